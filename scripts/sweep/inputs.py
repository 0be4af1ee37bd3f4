"""The files that a study reads, packed into its manifest so that neither a cluster nor a later reader needs them."""

import base64
import hashlib
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from sdenv import limits
from sdenv.files import patterns
from sdenv.files.text import read_bytes, read_text

_EMBEDDED_BYTES = 16 * 2**20  # a larger input is only named, with its digest


def pack(path: Path) -> dict[str, Any]:
    contents = _contents(path)
    packed: dict[str, Any] = {"sha256": _digest(contents), "entry": "." if path.is_dir() else path.name}
    if sum(map(len, contents.values())) > _EMBEDDED_BYTES:
        return packed | {"path": str(path.resolve())}
    return packed | {"files": {name: base64.b64encode(zlib.compress(data)).decode() for name, data in contents.items()}}


def unpack(packed: dict[str, Any], folder: Path) -> Path:
    """Restore an input in ``folder``, or find a large one where it was, and check that it is unchanged."""
    if "files" not in packed:
        path = Path(packed["path"])
    else:
        folder.mkdir()
        for name, text in packed["files"].items():
            data = zlib.decompressobj().decompress(base64.b64decode(text), limits.FILE_BYTES)
            (folder / PurePosixPath(name).name).write_bytes(data)
        path = folder / PurePosixPath(packed["entry"]).name
    if _digest(_contents(path)) != packed["sha256"]:
        raise ValueError(f"{path} has changed since the study began")
    return path


def _contents(path: Path) -> dict[str, bytes]:
    if path.is_dir():
        files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
    elif path.suffix.lower() == ".txt" and patterns.is_hfss_index(read_text(path)):
        files = [path, *patterns.hfss_members(path)[0]]
    else:
        files = [path]
    return {file.name: read_bytes(file) for file in sorted(files)}


def _digest(contents: dict[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name, data in contents.items():
        digest.update(name.encode() + hashlib.sha256(data).digest())
    return digest.hexdigest()
