"""The files that are read when a scenario names a file or a folder."""

from pathlib import Path

from sdenv.files.patterns import hfss
from sdenv.files.text import read_text


def members(path: Path) -> list[Path]:
    """Sorted. A study packs these, and a record keeps their digest."""
    if path.is_dir():
        return sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
    if path.suffix.lower() == ".txt" and hfss.is_hfss_index(read_text(path)):
        return sorted({path, *hfss.hfss_members(path)[0]})
    return [path]
