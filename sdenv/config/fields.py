"""What is written beside a scenario field: its meaning, its unit, when it applies, and the names that it takes."""

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from sdenv import limits
from sdenv.validation import IMPORT_NAME, import_name

_ACRONYMS = ("snr", "csi", "mcs", "harq", "bler")
_UNIT_SUFFIX = re.compile(r"_(db|dbm|deg_per_s|deg|hz|s|m|mps|w|slots|bits)$")


class Usage(NamedTuple):
    """What a task makes of the fields that not every task reads."""

    fields: Collection[str] = ()  # those that it reads
    buffers_csi: bool = False  # whether it keeps each user's last estimate, even if all can send pilots at once


NO_TASK = Usage()


class Need(NamedTuple):
    """What a field needs in order to have any effect."""

    words: str
    met: Callable[[Any, Usage], bool] = lambda *_: True  # by a scenario and a task
    listed: bool = False  # whether the task must also list the field in `Task.uses`


@dataclass(frozen=True)
class About:
    meaning: str
    unit: str = ""
    need: Need | None = None

    def label(self, name: str) -> str:
        """The field of that ``name`` on a plot's axis: its words, and its unit."""
        words = _UNIT_SUFFIX.sub("", name).split("_")
        text = " ".join(word.upper() if word in _ACRONYMS else word for word in words)
        unit = f" ({self.unit})" if self.unit else ""
        return text[0].upper() + text[1:] + unit


def about(field: FieldInfo) -> About:
    """A task's own field has at most pydantic's description."""
    notes = [note for note in field.metadata if isinstance(note, About)]
    return notes[0] if notes else About(field.description or "")


def warn_of_idle(settings: Any, chosen: Collection[str], usage: Usage = NO_TASK) -> None:
    """Warn of the ``chosen`` fields whose needs are not met."""
    idle = idle_fields(settings, chosen, usage)
    if idle:
        warnings.warn("; ".join(idle), stacklevel=3)


def idle_fields(settings: Any, chosen: Collection[str], usage: Usage = NO_TASK) -> list[str]:
    """What `warn_of_idle` says of each."""
    idle = []
    for name, field in type(settings).model_fields.items():
        need = about(field).need
        value = getattr(settings, name)
        if name not in chosen or value is None or need is None:
            continue
        if (need.listed and name not in usage.fields) or not need.met(settings, usage):
            shown = import_name(value) if callable(value) else value
            idle.append(f"{name}={shown} has no effect, because it needs {need.words}")
    return idle


def name_or_source(field: str, value: Any, names: Sequence[str], files: bool = True, code: bool = False) -> Any:
    """A built-in name in its usual spelling. Other text has to look like a file, or like ``module:name``."""
    if not isinstance(value, str):
        return value
    if value.strip().lower() in names:
        return value.strip().lower()
    if code and IMPORT_NAME.fullmatch(value):
        return value
    if files and looks_like_file(value):
        return value
    raise limits.unknown(field, value, names)


def looks_like_file(name: str) -> bool:
    return bool(name) and (any(mark in name for mark in "./\\") or Path(name[:200]).exists())


def none_by_name(value: Any) -> Any:
    """TOML has no null."""
    return None if isinstance(value, str) and value.strip().lower() == "none" else value


OR_NONE = BeforeValidator(none_by_name)
