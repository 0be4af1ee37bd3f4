"""What is written beside a scenario field: its meaning, its unit, when it applies, and the names that it takes."""

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pydantic.fields import FieldInfo

from sdenv import limits
from sdenv.validation import IMPORT_NAME

_ACRONYMS = ("snr", "csi", "mcs", "harq", "bler")
_UNIT_SUFFIX = re.compile(r"_(db|deg_per_s|deg|hz|s|mps|w|slots|bits)$")


class Need(NamedTuple):
    """What a field needs in order to have any effect."""

    words: str
    met: Callable[[Any, str], bool]  # by a scenario and a task's name


@dataclass(frozen=True)
class About:
    meaning: str
    unit: str = ""
    need: Need | None = None

    def label(self, name: str) -> str:
        """The field of that ``name`` on a plot's axis: its words, and its unit."""
        words = " ".join(word.upper() if word in _ACRONYMS else word for word in _UNIT_SUFFIX.sub("", name).split("_"))
        return words[0].upper() + words[1:] + (f" ({self.unit})" if self.unit else "")


def about(field: FieldInfo) -> About:
    return next(note for note in field.metadata if isinstance(note, About))


def warn_of_idle(settings: Any, chosen: Collection[str], task: str = "") -> None:
    """Warn of the ``chosen`` fields whose needs are not met."""
    idle = []
    for name, field in type(settings).model_fields.items():
        need = about(field).need
        value = getattr(settings, name)
        if name in chosen and value is not None and need is not None and not need.met(settings, task):
            idle.append(f"{name}={value} has no effect, because it needs {need.words}")
    if idle:
        warnings.warn("; ".join(idle), stacklevel=3)


def name_or_source(field: str, value: Any, names: Sequence[str], files: bool = True, code: bool = False) -> Any:
    """A built-in name in its usual spelling. Other text has to look like a file, or like ``module:name``."""
    if not isinstance(value, str):
        return value
    if value.strip().lower() in names:
        return value.strip().lower()
    if (code and IMPORT_NAME.fullmatch(value)) or (files and looks_like_file(value)):
        return value
    raise limits.unknown(field, value, names)


def looks_like_file(name: str) -> bool:
    return bool(name) and (any(mark in name for mark in "./\\") or Path(name[:200]).exists())


def none_by_name(value: Any) -> Any:
    """TOML has no null."""
    return None if isinstance(value, str) and value.strip().lower() == "none" else value
