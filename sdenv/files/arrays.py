"""The files that define an array, by the names that a scenario gives them."""

import warnings
from pathlib import Path

from sdenv.files import DATA
from sdenv.files.caching import cached
from sdenv.files.patterns.formats import read_patterns

SHIPPED = "ring-6"
cached_patterns = cached(read_patterns)


def patterns_path(name: str) -> Path:
    return DATA / "ring_patterns.csv" if name == SHIPPED else Path(name)


def touchstone_path(name: str) -> Path:
    return DATA / "ring.s6p" if name == SHIPPED else Path(name)


def port_count(path: Path) -> int:
    """The number of ports in a file of patterns. Its warnings are left to the array that is made of it."""
    with warnings.catch_warnings(action="ignore"):
        return int(cached_patterns(path)[0].field.shape[-1])
