"""What every reader of ray-traced paths returns, and what they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv import limits


@dataclass(frozen=True)
class Trace:
    """Ray-traced paths as arrays (users, paths), under the field names of `sdenv.channels.paths.Paths`.

    Rows are padded with zero gains, and users without a path of any gain are left out.
    """

    fields: dict[str, NDArray[Any]]
    carrier_hz: float | None


def chosen_transmitter(path: Path, names: Sequence[str], wanted: int | str | None) -> int:
    """The index of the ``wanted`` transmitter in a scene's ``names``. None will do if the scene has only one."""
    listed = ", ".join(names[:12])
    if len(names) > 12:
        listed += ", …"
    if wanted is None:
        if len(names) > 1:
            raise ValueError(f"{path}: holds several transmitters; set transmitter to one of {listed}")
        return 0
    name = str(wanted).casefold()
    if name not in names:
        raise ValueError(f"{path}: has no transmitter {wanted!r}; choose from {listed}")
    return names.index(name)


def by_user(path: Path, user: NDArray[Any], fields: dict[str, NDArray[Any]], carrier_hz: float | None) -> Trace:
    """Lay out flat lists of paths as one padded row for each user."""
    for name, values in fields.items():
        if not np.all(np.abs(values) <= limits.GAIN):
            raise ValueError(f"{path}: {name} holds values that are not finite or beyond {limits.GAIN:g}")
    has_power = (fields["gain"] != 0) | (fields.get("gain_phi", 0) != 0)
    if not has_power.any():
        raise ValueError(f"{path}: no user has a path")
    reached = np.flatnonzero(np.isin(user, user[has_power]))
    order = reached[np.argsort(user[reached], kind="stable")]
    _, starts, row, counts = np.unique(user[order], return_index=True, return_inverse=True, return_counts=True)
    users = len(counts)
    most_paths = counts.max()
    if most_paths > limits.PATHS or users * most_paths > limits.FILE_BYTES // 8:
        raise ValueError(f"{path}: {users} users with up to {most_paths} paths is over the limit")
    column = np.arange(len(row)) - starts[row]  # each path's place among its user's
    padded = {}
    for name, values in fields.items():
        padded[name] = np.zeros((users, most_paths), values.dtype)
        padded[name][row, column] = values[order]
    return Trace(padded, carrier_hz)
