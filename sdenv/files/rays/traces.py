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
    """Arrays (users, paths) under the names of `Paths`, padded with zero gains. Users without a path are left out."""

    fields: dict[str, NDArray[Any]]
    carrier_hz: float | None


def chosen_transmitter(path: Path, names: Sequence[str], wanted: int | str | None) -> int:
    """The place among a scene's transmitters of the one that the user names."""
    listed = ", ".join(names[:12]) + ", …" * (len(names) > 12)
    if wanted is None and len(names) > 1:
        raise ValueError(f"{path}: holds several transmitters; set transmitter to one of {listed}")
    if wanted is not None and str(wanted).casefold() not in names:
        raise ValueError(f"{path}: has no transmitter {wanted!r}; choose from {listed}")
    return 0 if wanted is None else names.index(str(wanted).casefold())


def by_user(path: Path, user: NDArray[Any], fields: dict[str, NDArray[Any]], carrier_hz: float | None) -> Trace:
    """Lay out flat lists of paths as one padded row for each user."""
    for name, values in fields.items():
        if not np.all(np.abs(values) <= limits.GAIN):
            raise ValueError(f"{path}: {name} holds values that are not finite or beyond {limits.GAIN:g}")
    if not (np.any(fields["gain"]) or np.any(fields.get("gain_phi", 0))):
        raise ValueError(f"{path}: no user has a path")
    order = np.argsort(user, kind="stable")
    _, starts, row, counts = np.unique(user[order], return_index=True, return_inverse=True, return_counts=True)
    if counts.max() > limits.PATHS or len(counts) * counts.max() > limits.FILE_BYTES // 8:
        raise ValueError(f"{path}: {len(counts)} users with up to {counts.max()} paths is over the limit")
    padded = {name: np.zeros((len(counts), counts.max()), values.dtype) for name, values in fields.items()}
    for name, values in fields.items():
        padded[name][row, np.arange(len(row)) - starts[row]] = values[order]
    return Trace(padded, carrier_hz)
