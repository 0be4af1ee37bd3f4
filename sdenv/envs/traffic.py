"""The bits that arrive for each user, slot by slot."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.files.tables import read_table
from sdenv.randomness import Draws, Stream
from sdenv.scenario import Scenario

_BLOCK = 32  # slots drawn at once; part of the dynamics, since it orders the draws


class Packets:
    """Poisson packets, in bursts if a two-state Markov chain switches each user on and off."""

    def __init__(self, scenario: Scenario) -> None:
        self._users, self._bits = scenario.users, scenario.packet_bits
        self._duty = scenario.burst_duty if scenario.traffic == "bursty" else 1.0
        self._stop = 1 / scenario.burst_slots
        per_slot = scenario.load * scenario.bandwidth_hz * scenario.slot_s / scenario.users
        self._rate = per_slot / self._bits / self._duty

    def begin(self, keys: Sequence[int]) -> None:
        self.redraw(keys)
        self._on = self._draws.uniform(self._users) < self._duty

    def redraw(self, keys: Sequence[int]) -> None:
        self._draws, self._drawn = Draws(keys, Stream.TRAFFIC), False

    def arrivals(self, slot: int) -> IntArray:
        """Bits (lanes, U)."""
        if slot % _BLOCK == 0 or not self._drawn:
            self._drawn = True
            counts = np.array([rng.poisson(self._rate, (_BLOCK, self._users)) for rng in self._draws.generators])
            self._block = counts * self._bits
            if self._duty < 1:
                self._switches = self._draws.uniform(_BLOCK, self._users)
        if self._duty < 1:
            switch, start = self._switches[:, slot % _BLOCK], self._stop * self._duty / (1 - self._duty)
            self._on = np.where(self._on, switch >= self._stop, switch < start)
        return self._block[:, slot % _BLOCK] * self._on


class ArrivalTrace:
    """A table of ``slot, user, bits``, both counted from 0, that every episode replays."""

    def __init__(self, scenario: Scenario) -> None:
        table = read_table(Path(scenario.traffic), ("slot", "user", "bits"))
        slot = table.integers("slot", 0, limits.SLOTS)
        user, bits = table.integers("user", 0, scenario.users - 1), table.integers("bits", 0, 10**15)
        if bits.sum(dtype=float) > 1e17:
            raise ValueError(f"{table.path}: over the limit of 1e17 bits an episode")
        order = np.argsort(slot)
        self._slot, self._user, self._bits, self._users = slot[order], user[order], bits[order], scenario.users

    def begin(self, keys: Sequence[int]) -> None:
        self._lanes = len(keys)

    def redraw(self, keys: Sequence[int]) -> None:
        """A trace has only one future."""

    def arrivals(self, slot: int) -> IntArray:
        rows = slice(*np.searchsorted(self._slot, [slot, slot + 1]))
        bits = np.zeros(self._users, np.int64)
        np.add.at(bits, self._user[rows], self._bits[rows])
        return np.tile(bits, (self._lanes, 1))
