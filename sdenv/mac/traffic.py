"""The bits that arrive for each user, slot by slot."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, IntArray
from sdenv.config.groups import Frame, TrafficSettings, part
from sdenv.config.scenario import Scenario
from sdenv.files.tables import read_table
from sdenv.randomness import Draws, Stream
from sdenv.validation import as_callable, import_name

_BLOCK = 32  # slots drawn at once; part of the dynamics, since it orders the draws
_COLUMNS = ("slot", "user", "bits")
_LARGEST_PACKET = 10**15
_MOST_BITS = 1e17  # in an episode, so that sums stay within 64 bits


class Traffic(Protocol):
    """The arrivals of a batch of episodes."""

    def arrivals(self, slot: int) -> IntArray:
        """Bits (lanes, U). Call it once for each slot, in order."""

    def reseed(self, keys: Sequence[int]) -> None:
        """Take what is still to come from other random keys."""


def traffic_source(scenario: Scenario) -> Callable[[Sequence[int]], Traffic] | None:
    """What starts the traffic of each episode from its random keys; None for full buffers."""
    kind = scenario.traffic_kind
    if kind == "full":
        return None
    if kind == "own":
        return partial(_Replay, _Function(scenario), scenario.users)
    if kind == "table":
        return partial(_Replay, _Table(Path(str(scenario.traffic)), scenario.users), scenario.users)
    return partial(_Poisson, part(scenario, TrafficSettings), part(scenario, Frame))


class _Block(NamedTuple):
    """Draws (lanes, slots, U) for the coming slots."""

    bits: IntArray
    switches: FloatArray | None


class _Poisson:
    """Poisson packets, in bursts if a two-state Markov chain switches each user on and off."""

    def __init__(self, settings: TrafficSettings, frame: Frame, keys: Sequence[int]) -> None:
        self._users = frame.users
        self._bits = settings.packet_bits
        self._duty = settings.burst_duty if settings.traffic == "bursty" else 1.0
        self._stop = 1 / settings.burst_slots
        per_slot = settings.load * frame.bandwidth_hz * frame.slot_s / frame.users
        self._rate = per_slot / self._bits / self._duty
        self._draws = Draws(keys, Stream.TRAFFIC)
        self._on = self._draws.uniform(self._users) < self._duty
        self._block: _Block | None = None

    def reseed(self, keys: Sequence[int]) -> None:
        self._draws = Draws(keys, Stream.TRAFFIC)
        self._block = None

    def arrivals(self, slot: int) -> IntArray:
        if slot % _BLOCK == 0 or self._block is None:
            counts = np.array([rng.poisson(self._rate, (_BLOCK, self._users)) for rng in self._draws.generators])
            switches = self._draws.uniform(_BLOCK, self._users) if self._duty < 1 else None
            self._block = _Block(counts * self._bits, switches)
        if self._block.switches is not None:
            switch = self._block.switches[:, slot % _BLOCK]
            start = self._stop * self._duty / (1 - self._duty)
            self._on = np.where(self._on, switch >= self._stop, switch < start)
        return self._block.bits[:, slot % _BLOCK] * self._on


class _Arrivals(NamedTuple):
    """Rows that are sorted by slot. Slots and users count from 0."""

    slot: IntArray
    lane: IntArray | None  # None where every lane has the same rows
    user: IntArray
    bits: IntArray


class _Table:
    """A file's arrivals, which are the same in every episode."""

    def __init__(self, path: Path, users: int) -> None:
        table = read_table(path, _COLUMNS)
        slot = table.integers("slot", 0, limits.SLOTS)
        user = table.integers("user", 0, users - 1)
        bits = table.integers("bits", 0, _LARGEST_PACKET)
        if bits.sum(dtype=float) > _MOST_BITS:
            raise ValueError(f"{table.path}: over the limit of 1e17 bits an episode")
        order = np.argsort(slot)
        self._rows = _Arrivals(slot[order], None, user[order], bits[order])

    def __call__(self, keys: Sequence[int]) -> _Arrivals:
        return self._rows


class _Function:
    """A user's ``function(rng, scenario)``, which is called for each lane's episode."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._function = as_callable("traffic", scenario.traffic)
        name = scenario.traffic if isinstance(scenario.traffic, str) else import_name(scenario.traffic)
        self._source = f"{name}: the traffic function returned"

    def __call__(self, keys: Sequence[int]) -> _Arrivals:
        generators = Draws(keys, Stream.TRAFFIC).generators
        episodes = [self._checked(self._function(rng, self._scenario)) for rng in generators]
        lane = np.repeat(np.arange(len(keys)), [episode.shape[1] for episode in episodes])
        slot, user, bits = np.concatenate(episodes, axis=1)
        order = np.argsort(slot)
        return _Arrivals(slot[order], lane[order], user[order], bits[order])

    def _checked(self, result: Any) -> IntArray:
        """(3, packets): the slots, the users and the bits."""
        if not hasattr(result, "keys") or set(result.keys()) != set(_COLUMNS):
            given = f"the keys {list(result.keys())}" if hasattr(result, "keys") else type(result).__name__
            raise ValueError(f"{self._source} {given}; expected a dict of slot, user and bits")
        slot = self._whole_numbers(result["slot"], "slot", limits.SLOTS)
        user = self._whole_numbers(result["user"], "user", self._scenario.users - 1)
        bits = self._whole_numbers(result["bits"], "bits", _LARGEST_PACKET)
        shapes = {column.shape for column in (slot, user, bits)} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise ValueError(
                f"{self._source} slot, user and bits of shapes {slot.shape}, {user.shape} and {bits.shape}; "
                "each needs one entry for every packet, or one number for all"
            )
        packets = np.stack(np.broadcast_arrays(slot, user, bits)).reshape(3, -1)
        if packets[2].sum(dtype=float) > _MOST_BITS:
            raise ValueError(f"{self._source} more than the limit of 1e17 bits an episode")
        if np.any(slot >= self._scenario.slots):
            warnings.warn(f"{self._source} packets after the last slot, which never arrive", stacklevel=1)
        return packets

    def _whole_numbers(self, column: Any, name: str, largest: int) -> IntArray:
        try:
            values = np.asarray(column)
        except ValueError:
            raise ValueError(f"{self._source} rows of different lengths in {name!r}") from None
        if values.dtype.kind not in "iuf":
            raise ValueError(f"{self._source} {str(column)[:40]} as {name!r}; expected whole numbers")
        if not np.isfinite(values).all():
            raise ValueError(f"{self._source} NaN or infinity in {name!r}")
        wrong = values[(values < 0) | (values > largest) | (values % 1 != 0)]
        if wrong.size:
            raise ValueError(f"{self._source} {wrong[0]:g} in {name!r}; expected whole numbers from 0 to {largest}")
        return values.astype(np.int64)


class _Replay:
    """Arrivals that a ``source`` gives for whole episodes."""

    def __init__(self, source: Callable[[Sequence[int]], _Arrivals], users: int, keys: Sequence[int]) -> None:
        self._source = source
        self._shape = len(keys), users
        self._rows = source(keys)

    def reseed(self, keys: Sequence[int]) -> None:
        self._rows = self._source(keys)

    def arrivals(self, slot: int) -> IntArray:
        rows = self._rows
        now = slice(*np.searchsorted(rows.slot, [slot, slot + 1]))
        lanes: Any = slice(None) if rows.lane is None else rows.lane[now]
        bits = np.zeros(self._shape, np.int64)
        np.add.at(bits, (lanes, rows.user[now]), rows.bits[now])
        return bits
