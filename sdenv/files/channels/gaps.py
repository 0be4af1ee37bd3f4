"""What a recording lacks: empty guard and DC subcarriers, lost slots, dead ports and absent users."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray

AXES = ("episode", "slot", "subcarrier", "user", "port")
_EMPTY = 1e-6  # of the typical subcarrier's or port's power; what rounding leaves of nothing
_WEAK = 1e-2  # likewise; noise alone is usually below this
_LISTED = 12


class Gaps(NamedTuple):
    live: dict[str, BoolArray]  # for each of `AXES`, which of its indices hold any channel
    doubts: list[str]  # in words, the gaps that would pass for channels
    remarks: list[str]  # and on ports that send little or nothing, as the array's may really have done


def zero_missing(matrices: ComplexArray) -> None:
    """Sounders mark what they missed by NaN. Set it to zero in ``matrices`` (`AXES`), unless single entries are NaN."""
    missing = np.isnan(matrices)
    if missing.any() and not missing.all():
        whole_rows = missing.all(-1, keepdims=True)
        whole_ports = missing.all((2, 3), keepdims=True)
        matrices[whole_rows | whole_ports] = 0


def find_gaps(matrices: ComplexArray, sample: Mapping[str, IntArray], sizes: Mapping[str, int]) -> Gaps:
    """The gaps of a file with these ``sizes``. ``matrices`` (`AXES`) has its indices ``sample`` on some of the axes."""
    with np.errstate(all="ignore"):
        power = np.square(np.abs(matrices), dtype=float)
    power[~(power < 1e200)] = 0  # reading those is an error
    live = {axis: np.ones(sizes[axis], bool) for axis in AXES}
    if not power.any():
        only_zeros = "it holds only zeros" + " in a sample" * bool(sample)
        return Gaps(live, [] if np.isnan(matrices).any() else [only_zeros], [])
    doubts = []
    remarks = []
    for index, axis in enumerate(AXES):
        strength = power.mean(tuple(other for other in range(len(AXES)) if other != index))
        if axis in ("subcarrier", "port") and axis not in sample:
            live[axis], weak = _judged(strength)
            if weak.any():
                words = f"{listed(axis, np.flatnonzero(weak))} over 20 dB below the others, as if only noise"
                if axis == "port":
                    remarks.append(words)
                else:
                    doubts.append(f"{words}; set them to zero, and they are left out")
        elif not sample:
            live[axis] = strength > 0
    if not live["port"].all():
        remarks.append(f"{listed('port', np.flatnonzero(~live['port']))} dead, but still counted as elements")
    return Gaps(live, doubts + _holes(power, live, sample), remarks)


def _judged(strength: FloatArray) -> tuple[BoolArray, BoolArray]:
    """Which of these mean powers are not empty, and which of those are weak."""
    typical = np.median(strength[strength > _EMPTY * strength.max()])
    live = strength > _EMPTY * typical
    return live, live & (strength < _WEAK * typical)


def _holes(power: FloatArray, live: Mapping[str, BoolArray], sample: Mapping[str, IntArray]) -> list[str]:
    """In words, what is zero at some times or for some users only."""
    kept = [np.ones(len(sample[axis]), bool) if axis in sample else live[axis] for axis in AXES]
    heard = (power > 0)[np.ix_(*kept)]
    lost_slots = ~heard.any((2, 3, 4), keepdims=True)
    absent_users = ~heard.any((2, 4), keepdims=True)
    empty_subcarriers = ~heard.any(4, keepdims=True)
    silent_ports = ~heard.any(2, keepdims=True) if heard.shape[2] > 1 else ~heard.any((2, 3), keepdims=True)
    silent_ports &= ~silent_ports.all((0, 1), keepdims=True)  # one that never reaches a user has lost nothing
    shares = {
        "the slots are lost": lost_slots,
        "the users' slots are empty": absent_users & ~lost_slots,
        "the users' subcarriers are empty": empty_subcarriers & ~absent_users,
        "the ports' slots are empty": silent_ports & ~lost_slots & (~absent_users | (heard.shape[2] == 1)),
    }
    where = "in a sample, " * bool(sample)
    return [
        f"{where}{100 * holes.mean():.2g} % of {words}, and would count as no channel; cut them from the file"
        for words, holes in shares.items()
        if holes.any()
    ]


def listed(axis: str, indices: IntArray) -> str:
    """Such as "subcarriers 0 to 5, 32 (counted from 0) are"."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    words = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:_LISTED]]
    more = " and more" * (len(runs) > _LISTED)
    name, verb = (axis, "is") if len(indices) == 1 else (f"{axis}s", "are")
    return f"{name} {', '.join(words)}{more} (counted from 0) {verb}"


def evenly(size: int, count: int) -> IntArray:
    """At most ``count`` of range(size), from end to end; a single one is the middle."""
    count = min(count, size)
    if count <= 1:
        return np.array([size // 2])
    return np.linspace(0, size - 1, count).round().astype(int)
