"""Frozen, validated settings whose errors are one line that names the field."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from sdenv.limits import unknown
from sdenv.own_code import import_module

IMPORT_NAME = re.compile(r"[^\W\d][\w.]*:(?!\d)[\w.<>]+")


class UnknownFieldError(ValueError):
    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name, value in values.items():
            if name not in fields:
                raise UnknownFieldError(str(unknown(f"{self._kind()} field", name, fields)), name)
            values[name] = _plain_value(name, value, fields[name].annotation)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise ValueError(_first_problem(error)) from None

    @classmethod
    def _kind(cls) -> str:
        """What messages call it. A user's subclass goes by the name of the class that it extends."""
        ours = next(base for base in cls.__mro__ if base.__module__.startswith("sdenv."))
        return ours.__name__.lower()


def _plain_value(name: str, value: Any, annotation: Any) -> Any:
    """NumPy's numbers and paths become Python's own, and a choice gets its usual spelling."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
        raise ValueError(f"{name}: {value} is not a value for this field")
    if isinstance(value, str) and get_origin(annotation) is Literal:
        choices = get_args(annotation)
        if value not in choices:
            value = value.strip().lower()
        if value not in choices:
            raise unknown(name, value, map(str, choices))
    return str(value) if isinstance(value, PurePath) else value


def _first_problem(error: ValidationError) -> str:
    first = error.errors()[0]
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    message = first["msg"][0].lower() + first["msg"][1:]
    given = "" if first["type"] == "missing" else f", not {str(first['input'])[:60]}"
    return f"{first['loc'][0]}: {message}{given}"


def assignments(words: Sequence[str], flag: str, names: Sequence[str] = ()) -> dict[str, Any]:
    """``name=value`` words, with each value read as JSON if it is that and as text otherwise.

    Names are made lower-case, unless they are among ``names`` as they stand.
    """
    values = {}
    for word in words:
        name, text = split_assignment(word, flag)
        try:
            value = json.loads(text)
        except (ValueError, RecursionError):
            value = text
        values[name if name in names else name.lower()] = value
    return values


def split_assignment(word: str, flag: str) -> tuple[str, str]:
    name, equals, text = word.partition("=")
    if not equals:
        raise ValueError(f"{flag} takes name=value, not {word!r}")
    return name.strip(), text


@contextmanager
def advising(advice: str) -> Iterator[None]:
    """Add ``advice``, if there is any, as a note to an error from a user's code. The error keeps its type."""
    try:
        yield
    except Exception as error:
        if advice:
            error.add_note(advice)
        raise


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin the message of any ValueError with its ``source``, such as a file."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def one_line(error: BaseException) -> str:
    """An error's message and its notes."""
    return " ".join(". ".join([str(error), *getattr(error, "__notes__", ())]).split())


def import_name(item: Any) -> str:
    """The ``module:name`` of a class or function, which `import_object` turns back into it."""
    named = item if hasattr(item, "__qualname__") else type(item)
    return f"{getattr(item, '__module__', named.__module__)}:{named.__qualname__}"


def import_object(name: str) -> Any:
    """The object that ``module:name`` names."""
    module, _, attribute = name.partition(":")
    try:
        found = import_module(module)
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


def checked_numbers(given: Any, source: str, kinds: str = "biufc", if_ragged: str = "", if_nan: str = "") -> np.ndarray:
    """A fresh array of the finite numbers, of NumPy's ``kinds``, that a user has ``given``.

    Errors begin with ``source``, and may end with advice.
    """
    try:
        values = np.array(given)
    except ValueError:
        raise ValueError(f"{source} rows of different lengths{if_ragged}") from None
    if values.dtype.kind not in kinds:
        raise ValueError(f"{source} {str(given)[:40]} in place of {'numbers' if 'c' in kinds else 'real numbers'}")
    if not np.isfinite(values).all():
        raise ValueError(f"{source} NaN or infinity{if_nan}")
    return values
