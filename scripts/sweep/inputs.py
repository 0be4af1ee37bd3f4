"""The files that a study reads, packed into its manifest so that neither a cluster nor a later reader needs them."""

import base64
import binascii
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Annotated

from pydantic import Field

from sdenv import limits
from sdenv.files.channels.recordings import split_name
from sdenv.files.digests import digest
from sdenv.files.members import members
from sdenv.files.text import read_bytes
from sdenv.validation import Settings

_FOLDER = "inputs"
_EMBEDDED_BYTES = 16 * 2**20  # a larger input is only named, with its digest
_ALL_EMBEDDED_BYTES = limits.FILE_BYTES // 4  # so that the manifest stays a file that can be read
_OF_A_RUN = "run.json", "weights.npz"  # all that an agent is loaded from


class Packed(Settings):
    sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    entry: str  # the name of the file to open, or "." for a folder
    array: str | None = None  # within that file
    files: dict[str, str] | None = None  # by name, compressed and in base 64
    path: str | None = None  # where an input lies that is not packed


def pack(sources: Mapping[str, Path]) -> dict[str, Packed]:
    """By the same keys. Once there is no room left, inputs are only named."""
    packed = {}
    room = _ALL_EMBEDDED_BYTES
    for key, source in sources.items():
        path, array = split_name(str(source))
        files = _files_read(path)
        common = {"sha256": digest(files), "entry": "." if path.is_dir() else path.name, "array": array}
        size = sum(file.stat().st_size for file in files)
        if size > min(_EMBEDDED_BYTES, room):
            packed[key] = Packed(**common, path=str(path.resolve()))
        else:
            room -= size
            texts = {file.name: base64.b64encode(zlib.compress(read_bytes(file))).decode() for file in files}
            packed[key] = Packed(**common, files=texts)
    return packed


def unpack(packed: Packed, top: Path, write: Callable[[Path, bytes], object] = Path.write_bytes) -> Path:
    """Restore an input below ``top``, or find a large one where it was, and check that it is unchanged."""
    if packed.files is None:
        path = Path(packed.path or "")
        # A manifest of version 1 has the digest of a folder's every file
        listings = [_files_read(path), sorted(filter(Path.is_file, path.glob("[!.]*")))]
    else:
        folder = top / _FOLDER / packed.sha256[:12]
        contents = {folder / PurePosixPath(name).name: _decoded(name, text) for name, text in packed.files.items()}
        if not folder.resolve().is_relative_to(top.resolve()):
            raise ValueError(f"{folder} is a link out of the study's folder, so its inputs are not written there")
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in contents.items():
            if not file.exists():
                write(file, content)
        path = folder / PurePosixPath(packed.entry).name
        listings = [sorted(contents)]
    if packed.sha256 not in map(digest, listings):
        raise ValueError(f"{path} has changed since the study began")
    return path if packed.array is None else Path(f"{path}#{packed.array}")


def _decoded(name: str, text: str) -> bytes:
    try:
        return zlib.decompressobj().decompress(base64.b64decode(text), limits.FILE_BYTES)
    except (binascii.Error, zlib.error):
        raise ValueError(f"the manifest's copy of {name} is damaged") from None


def _files_read(path: Path) -> list[Path]:
    return [path / name for name in _OF_A_RUN] if (path / _OF_A_RUN[0]).is_file() else members(path)
