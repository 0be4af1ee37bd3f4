"""Frozen, validated settings whose errors are one line that names the field."""

import importlib
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from sdenv.limits import unknown

IMPORT_NAME = re.compile(r"[^\W\d][\w.]*:(?!\d)[\w.<>]+")


class UnknownFieldError(ValueError):
    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        kind = type(self).__name__.lower()
        fields = type(self).model_fields
        for name, value in values.items():
            if name not in fields:
                raise UnknownFieldError(str(unknown(f"{kind} field", name, fields)), name)
            value = value.item() if isinstance(value, np.generic) else value
            if isinstance(value, bool) and fields[name].annotation is not bool:
                raise ValueError(f"{name}: {value} is not a value for this field")
            if isinstance(value, str) and get_origin(fields[name].annotation) is Literal:
                value = value.strip().lower()
                if value not in (choices := get_args(fields[name].annotation)):
                    raise unknown(name, value, choices)
            values[name] = str(value) if isinstance(value, PurePath) else value
        try:
            super().__init__(**values)
        except ValidationError as error:
            first = error.errors()[0]
            if first["type"] == "value_error":
                raise ValueError(str(first["ctx"]["error"])) from None
            got = "" if first["type"] == "missing" else f", not {str(first['input'])[:60]}"
            raise ValueError(f"{first['loc'][0]}: {first['msg'][0].lower()}{first['msg'][1:]}{got}") from None


def import_object(name: str) -> Any:
    """The object that ``module:name`` names."""
    module, _, attribute = name.partition(":")
    try:
        found = importlib.import_module(module)
        for part in attribute.split("."):
            found = getattr(found, part)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise ValueError(f"cannot import {name!r}: {error}") from None
    return found


def as_callable(field: str, value: Callable[..., Any] | str) -> Callable[..., Any]:
    found = import_object(value) if isinstance(value, str) else value
    if not callable(found):
        raise ValueError(f"{field}: {value!r} is not callable")
    return found
