"""Which of a file's arrays are the channel: one of them, all the cells of one, or a real and an imaginary part."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sdenv.files.hdf5 import UNREADABLE, is_numeric

_INDEX = re.compile(r"[({]([\d,]+)[)}]")
_POLAR = re.compile(r"(?i)(^|[._])(abs|mag|magnitude|amp|amplitude|phase|angle|arg)$")
_IMAGINARY = re.compile(r"(?i)(^|[._])(im|imag|imaginary)$")
_LISTED = 20


class Stack(NamedTuple):
    """Arrays of one shape, which lie side by side on axes of their own. A single array has no such axes."""

    names: tuple[str, ...]  # in C order
    shape: tuple[int, ...]  # of those axes


def select(arrays: Mapping[str, Any], wanted: str | None, file_name: str) -> tuple[Stack, ...]:
    """The whole channel, or its real and its imaginary part: those that the user named, or else the only matrix."""
    numeric = {name: array for name, array in arrays.items() if is_numeric(array.dtype)}
    groups: dict[str, list[str]] = {}
    for name in numeric:
        groups.setdefault(_INDEX.sub("", name), []).append(name)
    listed = ", ".join(list(groups)[:_LISTED]) or "none"
    unreadable = list(dict.fromkeys(_INDEX.sub("", name) for name, array in arrays.items() if array is UNREADABLE))
    if unreadable:
        listed += f"; {', '.join(unreadable[:_LISTED])} cannot be read, so save it as a plain, full array"
    how = f"name the array as {file_name}#NAME, one of: {listed}"
    wanted = re.sub(r"\s*([+,])\s*", r"\1", wanted or "").strip("/ ").replace("/", ".")
    if not wanted:
        return (_only_matrix(numeric, groups, unreadable, how),)
    whole = _stack(numeric, wanted)
    if whole is not None:
        return (whole,)
    real_name, _, imaginary_name = wanted.partition("+")
    real = _stack(numeric, real_name)
    imaginary = _stack(numeric, imaginary_name)
    if real is None or imaginary is None:
        raise ValueError(how)
    _check_parts(numeric, real, imaginary)
    return real, imaginary


def _only_matrix(numeric: Mapping[str, Any], groups: dict[str, list[str]], unreadable: list[str], how: str) -> Stack:
    def is_matrix(names: list[str]) -> bool:
        """MATLAB gives even numbers and vectors two axes."""
        return sum(size > 1 for size in (len(names), *numeric[names[0]].shape)) > 1

    candidates = [group for group, names in groups.items() if is_matrix(names)] or list(groups)
    if len(candidates) != 1 or unreadable:
        pair = "; a real and an imaginary part are joined as #REAL+IMAGINARY" if len(candidates) > 1 else ""
        raise ValueError(how + pair)
    stack = _stack(numeric, candidates[0])
    assert stack is not None
    return stack


def _stack(numeric: Mapping[str, Any], wanted: str) -> Stack | None:
    """The array of that name, or the cells or structs' fields that it names without their indices. None if none."""
    if wanted in numeric:
        return Stack((wanted,), ())
    # An index may have been left out wherever a field's name ends
    steps = re.split(r"(?=[.({])", wanted)
    pattern = re.compile("".join(re.escape(step) + r"((?:[({][\d,]+[)}])*?)" for step in steps))
    places = {}
    for name in numeric:
        if match := pattern.fullmatch(name):
            places[tuple(int(number) for number in re.findall(r"\d+", "".join(match.groups())))] = name
    if not wanted or not places:
        return None
    names = tuple(places[place] for place in sorted(places))
    shapes = {numeric[name].shape for name in names}
    extent = np.max(list(places), axis=0) if len({len(place) for place in places}) == 1 else np.zeros(1, int)
    if len(shapes) > 1 or extent.prod() != len(places):
        raise ValueError(f"the arrays in {wanted} differ in their shapes, or some are empty; name one, as {names[0]}")
    return Stack(names, tuple(int(size) for size in extent if size > 1))


def _check_parts(numeric: Mapping[str, Any], real: Stack, imaginary: Stack) -> None:
    names = [_INDEX.sub("", stack.names[0]) for stack in (real, imaginary)]
    first, second = (numeric[stack.names[0]] for stack in (real, imaginary))
    if real == imaginary or is_complex(first) or is_complex(second):
        raise ValueError(f"{' and '.join(names)} must be two real arrays, to be joined as real and imaginary part")
    if (real.shape, first.shape) != (imaginary.shape, second.shape):
        raise ValueError(f"{' and '.join(names)} differ in their shapes, so they are no real and imaginary part")
    if any(_POLAR.search(name) for name in names) or _IMAGINARY.search(names[0]):
        raise ValueError(f"{'+'.join(names)} must be the real part and then the imaginary one, as their names are not")


def is_complex(array: Any) -> bool:
    return array.dtype.kind == "c" or array.dtype.names is not None
