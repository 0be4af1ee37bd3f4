"""What every reader of ray-traced paths returns, and what they share."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdenv import limits
from sdenv.aliases import FloatArray, IntArray

EVERY = ...
Wanted: TypeAlias = int | str | EllipsisType | None  # one transmitter, `EVERY` one, or the only one


class Rays(NamedTuple):
    """Flat lists (R,) of paths, under the field names of `sdenv.channels.paths.Paths`."""

    transmitter: IntArray  # among those that were read
    user: IntArray
    fields: dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Trace:
    """The ``fields`` of `Rays` as arrays (users, transmitters, paths), padded with zero gains.

    Users without a path of any gain are left out. Positions are rows of x, y and z in metres, if the file has them.
    """

    fields: dict[str, NDArray[Any]]
    names: Sequence[str]  # of the transmitters
    user: IntArray  # each one's place among the file's
    carrier_hz: float | None
    transmitter_position_m: FloatArray | None = None
    user_position_m: FloatArray | None = None  # of all the file's


def chosen_transmitters(path: Path, names: Sequence[str], wanted: Wanted) -> list[int]:
    """The indices of the ``wanted`` ones in a scene's ``names``. Where no name is a number, an index will do."""
    listed = ", ".join(names[:12])
    if len(names) > 12:
        listed += ", …"
    if wanted is None and len(names) > 1:
        raise ValueError(
            f"{path}: holds several transmitters; set transmitter to one of {listed}, or play all in the network task "
            "with deployment='traced'"
        )
    if wanted is None or wanted is EVERY:
        return list(range(len(names)))
    if isinstance(wanted, int) and wanted < len(names) and not any(name[:1].isdecimal() for name in names):
        return [wanted]
    name = str(wanted).casefold()
    if name not in names:
        raise ValueError(f"{path}: has no transmitter {wanted!r}; choose from {listed}")
    return [names.index(name)]


def by_link(path: Path, rays: Rays, names: Sequence[str], carrier_hz: float | None) -> Trace:
    """Lay out the ``rays`` as one padded row for each user and transmitter."""
    fields = rays.fields
    for name, values in fields.items():
        if not np.all(np.abs(values) <= limits.GAIN):
            raise ValueError(f"{path}: {name} holds values that are not finite or beyond {limits.GAIN:g}")
    has_power = (fields["gain"] != 0) | (fields.get("gain_phi", 0) != 0)
    if not has_power.any():
        raise ValueError(f"{path}: no user has a path")
    users = np.unique(rays.user[has_power])
    reached = np.flatnonzero(np.isin(rays.user, users))
    link = np.searchsorted(users, rays.user[reached]) * len(names) + rays.transmitter[reached]
    order = np.argsort(link, kind="stable")
    link = link[order]
    column = np.arange(len(link)) - np.searchsorted(link, link)  # each path's place among its link's
    links = len(users) * len(names)
    most_paths = int(column.max()) + 1
    if most_paths > limits.PATHS or links * most_paths > limits.FILE_BYTES // 8:
        raise ValueError(f"{path}: {links} links with up to {most_paths} paths is over the limit")
    padded = {}
    for name, values in fields.items():
        rows = np.zeros((links, most_paths), values.dtype)
        rows[link, column] = values[reached[order]]
        padded[name] = rows.reshape(len(users), len(names), most_paths)
    return Trace(padded, names, users, carrier_hz)


def positions(path: Path, name: str, values: NDArray[Any] | None, count: int) -> FloatArray | None:
    """The ``count`` rows of x, y and z that a file holds under that ``name``. Only maps need them."""
    if values is None:
        return None
    rows = values.reshape(-1, 3) if values.shape[-1:] == (3,) else values.T
    if rows.shape == (count, 3) and np.isrealobj(rows) and np.isfinite(rows).all():
        return rows.astype(float)
    warnings.warn(f"{path}: {name} is not {count} rows of finite x, y and z, so it is not used", stacklevel=2)
    return None
