"""Traffic that is known for a whole episode: the rows of a table, or of a user's function. A row is one packet."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.config.scenario import Scenario
from sdenv.files.caching import cached
from sdenv.files.traffic import LARGEST_PACKET, PacketRows, read_traffic
from sdenv.mac.traffic.base import Arrivals
from sdenv.randomness import Draws
from sdenv.validation import as_callable, checked_numbers, import_name


class _Runs(NamedTuple):
    """Runs of like packets, sorted by slot. Slots and users count from 0."""

    slot: IntArray
    lane: IntArray | None  # None where every lane has the same runs
    user: IntArray
    packets: IntArray
    size: IntArray


def _runs(slot: IntArray, lane: IntArray, user: IntArray, bits: IntArray) -> _Runs:
    """From a row for each packet. A user's packets of one slot keep their order, and a row of no bits is no packet."""
    order = np.lexsort((user, lane, slot))
    rows = np.stack([slot, lane, user, bits])[:, order[bits[order] > 0]]
    starts = np.flatnonzero(np.diff(rows, prepend=-1).any(0))
    count = np.diff(starts, append=rows.shape[1])
    slot, lane, user, size = rows[:, starts]
    return _Runs(slot, lane, user, count, size)


@cached
def _read(path: Path, users: int) -> _Runs:
    slot, user, bits = read_traffic(path, users)
    return _runs(slot, np.zeros_like(slot), user, bits)._replace(lane=None)


class Table:
    """A file's arrivals, which are the same in every episode."""

    def __init__(self, path: Path, users: int, slots: int) -> None:
        self._runs = runs = _read(path, users)
        late = runs.packets[np.searchsorted(runs.slot, slots) :].sum()
        if late:
            warnings.warn(
                f"{path}: {late} of its {runs.packets.sum()} packets come after the episode's {slots} slots, so they "
                f"never arrive; slots={runs.slot[-1] + 2} would include them",
                stacklevel=1,
            )

    def __call__(self, draws: Draws) -> _Runs:
        return self._runs


class Function:
    """A user's ``function(rng, scenario)``, which is called for each lane's episode."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._function = as_callable("traffic", scenario.traffic)
        name = scenario.traffic if isinstance(scenario.traffic, str) else import_name(scenario.traffic)
        self._source = f"{name}: the traffic function returned"

    def __call__(self, draws: Draws) -> _Runs:
        episodes = [self._checked(self._function(rng, self._scenario)) for rng in draws.generators]
        lane = np.repeat(np.arange(draws.lanes), [episode.shape[1] for episode in episodes])
        slot, user, bits = np.concatenate(episodes, axis=1)
        return _runs(slot, lane, user, bits)

    def _checked(self, result: Any) -> IntArray:
        """(3, packets): the slots, the users and the bits."""
        if not hasattr(result, "keys") or set(result.keys()) != set(PacketRows._fields):
            given = f"the keys {list(result.keys())}" if hasattr(result, "keys") else type(result).__name__
            raise ValueError(f"{self._source} {given}; expected a dict of slot, user and bits")
        slot = self._whole_numbers(result["slot"], "slot", limits.SLOTS)
        user = self._whole_numbers(result["user"], "user", self._scenario.users - 1)
        bits = self._whole_numbers(result["bits"], "bits", LARGEST_PACKET)
        shapes = {column.shape for column in (slot, user, bits)} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise ValueError(
                f"{self._source} slot, user and bits of shapes {slot.shape}, {user.shape} and {bits.shape}; "
                "each needs one entry for every packet, or one number for all"
            )
        packets = np.stack(np.broadcast_arrays(slot, user, bits)).reshape(3, -1)
        if packets[2].sum(dtype=float) > limits.EPISODE_BITS:
            raise ValueError(f"{self._source} more than the limit of 1e17 bits an episode")
        if np.any(slot >= self._scenario.slots):
            warnings.warn(f"{self._source} packets after the last slot, which never arrive", stacklevel=1)
        return packets

    def _whole_numbers(self, column: Any, name: str, largest: int) -> IntArray:
        values = checked_numbers(column, f"{self._source} a column {name!r} with", "iuf")
        wrong = values[(values < 0) | (values > largest) | (values % 1 != 0)]
        if wrong.size:
            raise ValueError(f"{self._source} {wrong[0]:g} in {name!r}; expected whole numbers from 0 to {largest}")
        return values.astype(np.int64)


class Replay:
    """Arrivals that a ``source`` gives for whole episodes."""

    def __init__(self, source: Callable[[Draws], _Runs], users: int, draws: Draws) -> None:
        self._source = source
        self._draws = draws
        self._users = users
        self._runs = source(draws)

    def reseed(self, keys: Sequence[int]) -> None:
        self._runs = self._source(self._draws.of(keys))

    def arrivals(self, slot: int) -> Arrivals:
        runs = self._runs
        now = slice(*np.searchsorted(runs.slot, [slot, slot + 1]))
        lanes = self._draws.lanes
        lane = np.arange(lanes)[:, None] if runs.lane is None else runs.lane[now]
        parts = np.broadcast_arrays(lane * self._users + runs.user[now], runs.packets[now], runs.size[now])
        queue, packets, size = (part.flatten() for part in parts)
        return Arrivals(queue, packets, size, (lanes, self._users))
