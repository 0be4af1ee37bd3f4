"""Digests of the inputs that a record was made from."""

import hashlib
from collections.abc import Iterable
from pathlib import Path


def digest(files: Iterable[Path]) -> str:
    """Of the names and contents of ``files``, wherever they lie."""
    together = hashlib.sha256()
    for file in files:
        if not file.is_file():
            raise ValueError(f"{file}: no such file")
        with file.open("rb") as stream:
            together.update(file.name.encode() + hashlib.file_digest(stream, "sha256").digest())
    return together.hexdigest()
