"""Bytes to text, however an editor or spreadsheet saved them."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from sdenv import limits

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how .xlsx and .ods, and .xls, begin
# No-break spaces, the typographic minus, and invisible characters
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            cause = "not a regular file" if path.exists() else "no such file"
            raise ValueError(f"{path}: {cause}")
        if path.stat().st_size > limits.FILE_BYTES:
            raise ValueError(f"{path}: larger than the limit of {limits.FILE_BYTES >> 20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    """The file's text, with newlines as ``\\n``."""
    data = read_bytes(path)
    if data.startswith(_WORKBOOKS) and path.suffix.lower() != ".npz":
        raise ValueError(f"{path}: not a text file; if it is an Excel workbook, save the sheet as CSV and name that")
    # A short table of signs looks like noise to the library, and bytes are hardly ever UTF-8 by chance
    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0)
    decoded = max(readings, key=lambda reading: reading.encoding == "utf_8", default=None)
    text = str(decoded)
    if decoded is None or "\0" in text:
        raise ValueError(f"{path}: not a text file, or cut short; if it is text, save it as UTF-8")
    if not text.strip():
        raise ValueError(f"{path}: the file is empty")
    text = re.sub(r"\r+\n|\r", "\n", text)
    return text.translate(_LOOKALIKES)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file, with its keys in lower case."""
    return lower_keys(read_toml_as_given(path), path)


def read_toml_as_given(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "; decimals need a point, not a comma" if re.search(r"=\s*-?\d+,\d", text) else ""
        raise ValueError(f"{path}: not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise ValueError(f"{path}: nested too deeply") from None


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise ValueError(f"{path}: expected a JSON object")
    return content


def check_version(path: Path, found: object, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise ValueError(f"{path}: version must be a whole number from 1, not {found!r}")
    if found > newest:
        raise ValueError(f"{path}: format version {found} is newer than this sdenv reads ({newest}); upgrade sdenv")


def lower_keys(table: dict[str, Any], path: Path, depth: int = 0) -> dict[str, Any]:
    if depth > limits.NESTING:
        raise ValueError(f"{path}: nested too deeply")
    lowered = {}
    for key, value in table.items():
        name = key.strip().lower()
        if name in lowered:
            raise ValueError(f"{path}: {key!r} is given twice")
        lowered[name] = lower_keys(value, path, depth + 1) if isinstance(value, dict) else value
    return lowered


def natural_order(name: str) -> list[str]:
    """A key that sorts 2 before 10."""
    parts = re.split(r"(\d+)", name.lower())
    return [part.zfill(20) if part.isdecimal() else part for part in parts]


def differ_only_in_numbers(names: list[str]) -> bool:
    """Whether there are ``names``, and all are the same without their digits, as P2 and P10 are."""
    stems = {re.sub(r"\d+", "", name) for name in names}
    return len(stems) == 1
