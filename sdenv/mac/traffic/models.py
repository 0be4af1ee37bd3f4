"""Random traffic: Poisson packets, and 3GPP's XR video and VoIP. Each is in steady state from its first slot."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.config.groups import Frame
from sdenv.config.traffic import UserClass
from sdenv.mac.traffic.base import Arrivals
from sdenv.randomness import Draws

_BLOCK = 32  # slots drawn at once; part of the dynamics, since it orders the draws

# TR 38.838's truncated normal distributions
_SIZE_SPREAD = 0.105  # of the mean size
_SIZE_RANGE = 0.5
_JITTER_SPREAD_S = 2e-3
_JITTER_RANGE_S = 4e-3

_VOICE_PERIOD_S = 20e-3
_VOICE_BITS = 40 * 8
_SPURT_S = 2.0  # the mean length of a talk spurt, and of a silence
_SILENCE_PERIODS = 8  # from one silence descriptor to the next
_SILENCE_BITS = 15 * 8


class Poisson:
    """Poisson packets, in bursts if a two-state Markov chain switches each user on and off."""

    def __init__(self, settings: UserClass, frame: Frame, draws: Draws) -> None:
        self._users = settings.users
        self._size = np.full((draws.lanes, self._users, 1), settings.packet_bits)
        self._duty = settings.burst_duty if settings.traffic == "bursty" else 1.0
        self._stop = 1 / settings.burst_slots
        per_slot = settings.load * frame.bandwidth_hz * frame.slot_s / self._users
        self._rate = per_slot / settings.packet_bits / self._duty
        self._draws = draws
        self._generators = draws.generators
        self._on = draws.uniform(self._users) < self._duty
        self._counts: IntArray | None = None  # (lanes, slots, U) for the coming slots

    def reseed(self, keys: Sequence[int]) -> None:
        self._draws = self._draws.of(keys)
        self._generators = self._draws.generators
        self._counts = None

    def arrivals(self, slot: int) -> Arrivals:
        if slot % _BLOCK == 0 or self._counts is None:
            self._counts = np.array([rng.poisson(self._rate, (_BLOCK, self._users)) for rng in self._generators])
            self._switches = self._draws.uniform(_BLOCK, self._users) if self._duty < 1 else None
        if self._switches is not None:
            switch = self._switches[:, slot % _BLOCK]
            start = self._stop * self._duty / (1 - self._duty)
            self._on = np.where(self._on, switch >= self._stop, switch < start)
        count = self._counts[:, slot % _BLOCK] * self._on
        return Arrivals.of(count[..., None], self._size)


class Video:
    """XR video: frames at a fixed rate, each user at its own phase, with random sizes and jitter.

    Jitter can change the frames' order, so each user holds as many coming frames as could be next.
    """

    def __init__(self, settings: UserClass, frame: Frame, draws: Draws) -> None:
        self._draws = draws
        self._mean_bits = settings.packet_bits
        self._slot_s = frame.slot_s
        self._now_s = 0.0
        period_s = 1 / settings.frames_per_s
        held = math.ceil((2 * _JITTER_RANGE_S + frame.slot_s) / period_s)
        self._stride_s = held * period_s
        phase = draws.uniform(settings.users, 1)
        self._nominal_s = (phase + np.arange(-held, 0)) * period_s  # (lanes, U, held)
        self._arrival_s = np.zeros(self._nominal_s.shape)
        self._size = np.ones(self._nominal_s.shape, np.int64)
        self._draw(np.ones(self._size.shape, bool), -np.inf)
        # A frame that is due before the episode may be late enough to arrive in it, and its successor too early to
        for _ in range(2):
            self._replace(self._arrival_s < 0)

    def reseed(self, keys: Sequence[int]) -> None:
        self._draws = self._draws.of(keys)
        self._draw(np.ones(self._size.shape, bool), self._now_s)

    def arrivals(self, slot: int) -> Arrivals:
        self._now_s = (slot + 1) * self._slot_s
        due = self._arrival_s < self._now_s
        arrivals = Arrivals.of(due.astype(np.int64), self._size)
        self._replace(due)
        return arrivals

    def _replace(self, gone: BoolArray) -> None:
        self._nominal_s += self._stride_s * gone
        self._draw(gone, -np.inf)

    def _draw(self, frames: BoolArray, earliest_s: float) -> None:
        """The size and arrival of those ``frames``. All have a draw, so that no lane's depends on another's."""
        for_size, for_jitter = self._draws.uniform(*frames.shape[1:], 2)[frames].T
        deviation = _truncated_normal(for_size, _SIZE_SPREAD, -_SIZE_RANGE, _SIZE_RANGE)
        self._size[frames] = np.maximum(np.round(self._mean_bits * (1 + deviation)), 1)
        nominal_s = self._nominal_s[frames]
        least_s = np.maximum(earliest_s - nominal_s, -_JITTER_RANGE_S)
        self._arrival_s[frames] = nominal_s + _truncated_normal(for_jitter, _JITTER_SPREAD_S, least_s, _JITTER_RANGE_S)


def _truncated_normal(uniform: FloatArray, spread: float, low: FloatArray | float, high: float) -> FloatArray:
    """Normal about 0 with the standard deviation ``spread``, given that it lies from ``low`` to ``high``."""
    below = ndtr(low / spread)
    within = ndtr(high / spread) - below
    return spread * ndtri(below + uniform * within)


class Voice:
    """VoIP: in every period a user sends speech, or is silent and in every eighth period says so.

    A two-state Markov chain switches between talk spurts and silences.
    """

    def __init__(self, settings: UserClass, frame: Frame, draws: Draws) -> None:
        self._draws = draws
        self._slot_s = frame.slot_s
        self._periods = math.ceil(frame.slot_s / _VOICE_PERIOD_S)  # that can begin in one slot
        phase, state, cycle = draws.uniform(3, settings.users).swapaxes(0, 1)
        self._talking = state < 0.5
        self._period = (cycle * _SILENCE_PERIODS).astype(np.int64)  # the next one's number
        self._origin_s = (phase - self._period) * _VOICE_PERIOD_S  # when number 0 began

    def reseed(self, keys: Sequence[int]) -> None:
        self._draws = self._draws.of(keys)

    def arrivals(self, slot: int) -> Arrivals:
        lanes, users = self._talking.shape
        packets, size = np.zeros((2, lanes, users, self._periods), np.int64)
        for run in range(self._periods):
            due = self._origin_s + self._period * _VOICE_PERIOD_S < (slot + 1) * self._slot_s
            switches = self._draws.uniform(users) < _VOICE_PERIOD_S / _SPURT_S
            self._talking ^= due & switches
            packets[..., run] = due & (self._talking | (self._period % _SILENCE_PERIODS == 0))
            size[..., run] = np.where(self._talking, _VOICE_BITS, _SILENCE_BITS)
            self._period += due
        return Arrivals.of(packets, size)
