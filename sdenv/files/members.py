"""The files that are read when a scenario names a file or a folder."""

from pathlib import Path

from sdenv.files.channels.recordings import SUFFIXES
from sdenv.files.patterns.formats import exports_of
from sdenv.files.rays.deepmimo import deepmimo_members, is_deepmimo


def members(path: Path) -> list[Path]:
    """Sorted. A study packs these, and a record keeps their digest. A folder that no reader takes has none."""
    if is_deepmimo(path):
        return sorted(deepmimo_members(path))
    if path.suffix.lower() in (*SUFFIXES, ".npz") and not path.is_dir():  # large, and never an index of other files
        return [path]
    exports = sorted(set(exports_of(path).used))
    return exports if exports or path.is_dir() else [path]
