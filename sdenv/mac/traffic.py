"""The bits that arrive for each user, slot by slot."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, IntArray
from sdenv.config.groups import TRAFFIC, Frame, TrafficSettings
from sdenv.files.tables import read_table
from sdenv.randomness import Draws, Stream

_BLOCK = 32  # slots drawn at once; part of the dynamics, since it orders the draws


class Traffic(Protocol):
    """The arrivals of a batch of episodes."""

    def arrivals(self, slot: int) -> IntArray:
        """Bits (lanes, U). Call it once for each slot, in order."""

    def reseed(self, keys: Sequence[int]) -> None:
        """Take what is still to come from other random keys."""


def traffic_source(settings: TrafficSettings, frame: Frame) -> Callable[[Sequence[int]], Traffic] | None:
    """What starts the traffic of each episode from its random keys; None for full buffers."""
    if settings.traffic == "full":
        return None
    if settings.traffic in TRAFFIC:
        return partial(_Packets, settings, frame)
    return partial(_Replay, _read_trace(Path(settings.traffic), frame.users), frame.users)


class _Block(NamedTuple):
    """Draws (lanes, slots, U) for the coming slots."""

    bits: IntArray
    switches: FloatArray | None


class _Packets:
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


class _Trace(NamedTuple):
    """A table's rows, sorted by slot. Slots and users count from 0."""

    slot: IntArray
    user: IntArray
    bits: IntArray


def _read_trace(path: Path, users: int) -> _Trace:
    table = read_table(path, ("slot", "user", "bits"))
    slot = table.integers("slot", 0, limits.SLOTS)
    user = table.integers("user", 0, users - 1)
    bits = table.integers("bits", 0, 10**15)
    if bits.sum(dtype=float) > 1e17:
        raise ValueError(f"{table.path}: over the limit of 1e17 bits an episode")
    order = np.argsort(slot)
    return _Trace(slot[order], user[order], bits[order])


class _Replay:
    def __init__(self, trace: _Trace, users: int, keys: Sequence[int]) -> None:
        self._trace = trace
        self._users = users
        self._lanes = len(keys)

    def reseed(self, keys: Sequence[int]) -> None:
        """A trace has only one future."""

    def arrivals(self, slot: int) -> IntArray:
        rows = slice(*np.searchsorted(self._trace.slot, [slot, slot + 1]))
        bits = np.zeros(self._users, np.int64)
        np.add.at(bits, self._trace.user[rows], self._trace.bits[rows])
        return np.tile(bits, (self._lanes, 1))
