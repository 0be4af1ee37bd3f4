"""The files and the modules that a scenario's fields name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sdenv.config import groups
from sdenv.config.array import COUPLINGS
from sdenv.config.deployment import DEPLOYMENTS
from sdenv.config.fields import looks_like_file
from sdenv.config.traffic import TRAFFIC
from sdenv.files.arrays import SHIPPED
from sdenv.files.channels.recordings import split_name
from sdenv.files.digests import digest
from sdenv.files.members import members
from sdenv.validation import IMPORT_NAME

# Fields that take a built-in name or a file
FILE_FIELDS = {
    "channel": groups.CHANNELS,
    "coupling": COUPLINGS,
    "assumed_coupling": COUPLINGS,
    "positions": ("none",),
    "patterns": ("none", SHIPPED),
    "touchstone": ("none", SHIPPED),
    "traffic": TRAFFIC,
    "deployment": DEPLOYMENTS,
}


def anchor_files(fields: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """``fields`` with relative file names taken from ``folder``."""

    def anchored(name: str) -> str:
        return str((folder / name).resolve()) if looks_like_file(name) or (folder / name).exists() else name

    return with_files(fields, anchored)


def with_files(fields: Mapping[str, Any], rename: Callable[[str], str]) -> dict[str, Any]:
    """``fields`` with ``rename(name)`` in place of each file's name, those of the classes too."""
    renamed = {field: rename(value) if _names_file(field, value) else value for field, value in fields.items()}
    classes = fields.get("classes")
    if isinstance(classes, list | tuple):
        renamed["classes"] = [with_files(one, rename) if isinstance(one, Mapping) else one for one in classes]
    return renamed


def named_files(fields: Mapping[str, Any]) -> list[str]:
    """The names of the files that checked ``fields`` refer to."""
    own = [value for field, value in fields.items() if _names_file(field, value)]
    return own + [name for one in fields.get("classes") or () for name in named_files(one)]


def input_files(fields: Mapping[str, Any]) -> list[Path]:
    """The files and folders behind those names."""
    return [split_name(name)[0] for name in named_files(fields)]


def input_digests(fields: Mapping[str, Any]) -> dict[str, str]:
    """By their paths."""
    return {str(path): digest(members(path)) for path in input_files(fields)}


def named_code(fields: Mapping[str, Any]) -> set[str]:
    """The functions that checked ``fields`` name as ``module:name``."""
    names = {value for value in fields.values() if isinstance(value, str) and IMPORT_NAME.fullmatch(value)}
    return names.union(*map(named_code, fields.get("classes") or ()))


def _names_file(field: str, value: Any) -> bool:
    """Whether a field's value is neither a built-in name nor code."""
    if field not in FILE_FIELDS or not isinstance(value, str):
        return False
    return value.strip().lower() not in FILE_FIELDS[field] and not IMPORT_NAME.fullmatch(value)
