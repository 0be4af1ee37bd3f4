"""The files that a study reads, packed into its manifest so that neither a cluster nor a later reader needs them."""

import base64
import hashlib
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from sdenv import limits
from sdenv.files.channels.recordings import split_name
from sdenv.files.members import members
from sdenv.files.text import read_bytes

_EMBEDDED_BYTES = 16 * 2**20  # a larger input is only named, with its digest


def pack(source: Path) -> dict[str, Any]:
    path, array = split_name(str(source))
    files = members(path)
    packed: dict[str, Any] = {"sha256": _digest(files), "entry": "." if path.is_dir() else path.name}
    packed |= {} if array is None else {"array": array}
    if sum(file.stat().st_size for file in files) > _EMBEDDED_BYTES:
        return packed | {"path": str(path.resolve())}
    return packed | {"files": {file.name: base64.b64encode(zlib.compress(read_bytes(file))).decode() for file in files}}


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
    if _digest(members(path)) != packed["sha256"]:
        raise ValueError(f"{path} has changed since the study began")
    return Path(f"{path}#{packed['array']}") if "array" in packed else path


def _digest(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        if not file.is_file():
            raise ValueError(f"{file}: no such file")
        with file.open("rb") as stream:
            digest.update(file.name.encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
