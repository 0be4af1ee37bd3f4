"""Reading a study's TOML file. Its keys have any letter case, but names that the user chose keep theirs."""

from pathlib import Path
from typing import Any

from sdenv.files.text import check_version, lower_keys, read_toml_as_given
from sdenv.scripts.sweep.trainer import TRAINER

FORMAT_VERSION = 1
TRAIN = "train_"  # begins a grid's key that varies a setting of the training


def read_study(path: Path) -> dict[str, Any]:
    content = _lowered(read_toml_as_given(path), path, has_trainer=False)
    check_version(path, content.pop("version", FORMAT_VERSION), FORMAT_VERSION)
    return content


def _lowered(table: dict[str, Any], path: Path, has_trainer: bool) -> dict[str, Any]:
    """The study, or a table of its grid."""
    train = next((value for name, value in table.items() if name.strip().lower() == "train"), None)
    has_trainer |= isinstance(train, dict) and TRAINER in map(str.lower, train)
    fields = _renamed(table, path, has_trainer)
    for name, value in fields.items():
        if not isinstance(value, dict):
            continue
        if name in ("grid", "tune"):
            choices = _renamed(value, path, has_trainer)
            fields[name] = {key: _choices(one, path, has_trainer) for key, one in choices.items()}
        elif name == "train" and has_trainer:
            fields[name] = {_trainers_key(key): one for key, one in value.items()}
        else:
            fields[name] = lower_keys(value, path)
    return fields


def _choices(given: Any, path: Path, has_trainer: bool) -> Any:
    def lowered(one: Any) -> Any:
        return _lowered(one, path, has_trainer) if isinstance(one, dict) else one

    if isinstance(given, dict):
        return {name: lowered(one) for name, one in given.items()}
    return list(map(lowered, given)) if isinstance(given, list) else given


def _renamed(table: dict[str, Any], path: Path, has_trainer: bool) -> dict[str, Any]:
    renamed = {}
    for name, value in table.items():
        is_trainers = has_trainer and name.lower().startswith(TRAIN)
        key = TRAIN + _trainers_key(name[len(TRAIN) :]) if is_trainers else name.strip().lower()
        if key in renamed:
            raise ValueError(f"{path}: {name!r} is given twice")
        renamed[key] = value
    return renamed


def _trainers_key(name: str) -> str:
    return name.lower() if name.lower() in (TRAINER, "seed") else name
