"""The files that define an array, by the names that a scenario gives them."""

import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.files import DATA
from sdenv.files.patterns.far_fields import Patterns
from sdenv.files.patterns.formats import read_patterns
from sdenv.files.tables import read_table

SHIPPED = "ring-6"
Stamp = tuple[Path, tuple[tuple[str, int, int], ...]]


def patterns_path(name: str) -> Path:
    return DATA / "ring_patterns.csv" if name == SHIPPED else Path(name)


def touchstone_path(name: str) -> Path:
    return DATA / "ring.s6p" if name == SHIPPED else Path(name)


def stamp(path: Path) -> Stamp:
    """What changes when the file does, or any that may belong to it."""
    folder = path if path.is_dir() else path.parent if path.suffix.lower() == ".txt" and path.exists() else None
    files = [file for file in (sorted(folder.iterdir()) if folder else [path]) if file.is_file()]
    return path.absolute(), tuple((file.name, file.stat().st_mtime_ns, file.stat().st_size) for file in files)


def cached_patterns(path: Path) -> list[Patterns]:
    """Pattern files are large, and every environment of a scenario reads them. Their warnings come every time."""
    sets, heard = _stamped_patterns(stamp(path))
    for message in heard:
        warnings.warn(message, stacklevel=2)
    return sets


def port_count(path: Path) -> int:
    return int(_stamped_patterns(stamp(path))[0][0].field.shape[-1])


@lru_cache(maxsize=4)
def _stamped_patterns(stamped: Stamp) -> tuple[list[Patterns], list[str]]:
    with warnings.catch_warnings(record=True, action="always") as heard:
        return read_patterns(stamped[0]), [str(one.message) for one in heard]


def read_positions(path: Path) -> FloatArray:
    """(M, 3) from a table with a row for each element; ``z`` may be left out."""
    table = read_table(path, ("x", "y"), ("z",))
    return np.column_stack([table.numbers(axis, low=-1e6, high=1e6) for axis in "xyz"])
