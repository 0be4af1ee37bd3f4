"""Reading a file once, for all the environments of a scenario."""

import warnings
from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar

Contents = TypeVar("Contents")
# A path, and the name, modification time and size of each file that it stands for
Stamp = tuple[Path, tuple[tuple[str, int, int], ...]]


def stamp(path: Path) -> Stamp:
    """A cache key that changes when the file does, or when any file that may belong to it does."""
    if path.is_dir():
        candidates = sorted(path.iterdir())
    elif path.suffix.lower() == ".txt" and path.exists():  # an HFSS index names other files in its folder
        candidates = sorted(path.parent.iterdir())
    else:
        candidates = [path]
    files = [file for file in candidates if file.is_file()]
    states = tuple((file.name, file.stat().st_mtime_ns, file.stat().st_size) for file in files)
    return path.absolute(), states


def cached(read: Callable[..., Contents]) -> Callable[..., Contents]:
    """``read(path, ...)`` for as long as the file is unchanged. Every call repeats the warnings that reading gave."""

    @lru_cache(maxsize=8)
    def recorded(stamped: Stamp, *arguments: Any) -> tuple[Contents, list[str]]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            contents = read(stamped[0], *arguments)
        return contents, [str(warning.message) for warning in caught]

    @wraps(read)
    def repeated(path: Path, *arguments: Any) -> Contents:
        contents, messages = recorded(stamp(path), *arguments)
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return contents

    return repeated
