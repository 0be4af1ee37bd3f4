"""Writing files so that a kill or a full disk never leaves half of one."""

import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from sdenv import limits
from sdenv.files.outputs import check_replaceable

PARTIAL = ".partial"
LOCK = ".lock"


def write_atomic(path: Path, content: str | bytes) -> None:
    """Write to a hidden file beside ``path``, and rename that once it is complete.

    A symbolic link stays, and the earlier output that it points to is replaced.
    """
    data = content.encode() if isinstance(content, str) else content
    if path.is_char_device() or path.is_fifo():  # such as /dev/stdout
        path.write_bytes(data)
        return
    if path.is_symlink():
        check_replaceable(path)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name}{PARTIAL}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.unlink(missing_ok=True)
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def as_json(content: Any, path: Path) -> str:
    """The text of a record at ``path``. One that sdenv would refuse to read is refused now."""
    text = json.dumps(content, indent=1, allow_nan=False) + "\n"
    if len(text) > limits.FILE_BYTES:
        raise ValueError(f"{path} would be over the limit of {limits.FILE_BYTES >> 20} MiB; split the work into parts")
    return text


def write_json(path: Path, content: Any) -> None:
    write_atomic(path, as_json(content, path))


def refuse_occupied(folder: Path, marker: str, kind: str) -> None:
    """Raise unless ``folder`` is new, empty, or holds the file ``marker``."""
    if not folder.exists() or (folder / marker).exists():
        return
    empty = folder.is_dir() and all(file.name == LOCK or file.suffix == PARTIAL for file in folder.iterdir())
    if not empty:
        raise ValueError(f"{folder} already holds something that is not {kind}; choose another folder")


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Create ``folder`` and keep other sdenv processes out of it."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / LOCK, timeout=0).acquire()
    except Timeout:
        raise ValueError(f"{folder} is in use by another sdenv process") from None
    with held:
        yield


def versions() -> dict[str, str]:
    """The software that a stored result depends on."""
    packages = ("sdenv", "numpy", "scipy", "numba", "gymnasium", "torch", "stable-baselines3")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}
