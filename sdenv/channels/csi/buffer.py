"""The base station's CSI when pilots (SRS) are scarce: each user's last estimate, its age, and how wrong it may be."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray
from sdenv.backends import Backend
from sdenv.channels.csi.estimates import SrsEstimator
from sdenv.channels.process import Process
from sdenv.phy.arithmetic import power, ratio, triangular_factor


class ChannelStatistics:
    """The users' long-term statistics, which do not depend on their fading. Powers are over the noise."""

    def __init__(
        self, process: Process, estimator: SrsEstimator | None, averaged: bool, noise: float, backend: Backend
    ) -> None:
        self.backend = backend
        self.process = process
        self._estimator = estimator
        self._averaged = averaged
        self._noise = noise
        factor = process.covariance_factor(averaged)
        if factor.shape[-2] > factor.shape[-1]:
            factor = triangular_factor(factor)
        self._factor = factor
        # Rows (lanes, K, U, sources, R, M) of the covariance of each source of error: fading, and pilots' noise
        sources = [factor]
        if estimator is not None:
            sources.append(estimator.error_factor(factor))
        self.rows = np.stack(sources, 3) / np.sqrt(noise)
        self.powers = power(self.rows).sum((-1, -2))
        self.mean_powers = self.powers.mean(1)

    def now(self) -> "ChannelStatistics":
        """The statistics in the process's current slot. They change only where angles drift."""
        if not self.process.drifts:
            return self
        return ChannelStatistics(self.process, self._estimator, self._averaged, self._noise, self.backend)

    @property
    def gain(self) -> FloatArray:
        """Each user's mean gain (lanes, U)."""
        return self.mean_powers[..., 0]

    @cached_property
    def pace(self) -> FloatArray:
        """The share (lanes, U) of a user's power that an estimate of one slot ago misses."""
        return 1 - self.process.coherence(np.ones(self.gain.shape, int))

    @cached_property
    def overlap(self) -> FloatArray:
        """(lanes, U, U) the mean squared correlation of two users' channels, on the middle subband."""
        rows = self._factor[:, self._factor.shape[1] // 2]
        covariance = rows.mT @ rows.conj()
        entries = covariance.reshape(*rows.shape[:2], -1).view(float)
        trace = power(rows).sum((-1, -2))
        return ratio(entries @ entries.mT, trace[..., None] * trace[:, None]).clip(0, 1)


@dataclass(frozen=True)
class CsiBuffer:
    """The stored CSI in one slot. `aged` and `hear` return a new buffer, so an action can be tried out."""

    statistics: ChannelStatistics
    channel: ComplexArray  # (lanes, K, U, M) the last estimates; zero for users that were never heard
    strength: FloatArray  # (lanes, K, U) their squared norms
    age: IntArray  # (lanes, U) in slots
    heard: BoolArray  # (lanes, U) whether the user has ever sent a pilot
    sounded: BoolArray  # (lanes, U) whether it has sent one in this slot
    aside: FloatArray  # (lanes, K, U, sources) each source's power off the estimate's direction, where no null reaches

    @classmethod
    def empty(cls, statistics: ChannelStatistics, delay: int) -> "CsiBuffer":
        """The buffer before any pilot, where estimates take ``delay`` slots to arrive."""
        lanes, subbands, users, *_, size = statistics.rows.shape
        nobody = np.zeros((lanes, users), bool)
        channel = np.zeros((lanes, subbands, users, size), complex)
        age = np.full((lanes, users), delay + 1)
        strength = np.zeros(channel.shape[:-1])
        return cls(statistics, channel, strength, age, heard=nobody, sounded=nobody, aside=statistics.powers)

    def aged(self) -> "CsiBuffer":
        """The buffer a slot later, before that slot's pilots."""
        nobody = np.zeros(self.age.shape, bool)
        return replace(self, statistics=self.statistics.now(), age=self.age + 1, sounded=nobody)

    def next_pilots(self, count: int, priority: FloatArray | None = None) -> BoolArray:
        """Who sends an SRS (lanes, U): the ``count`` users of the highest ``priority`` (lanes, U) above -1.

        Among equals, those with the oldest CSI go first.
        """
        if priority is None:
            priority = np.zeros(self.age.shape)
        order = np.lexsort((-self.age, -priority))
        chosen = np.zeros(self.age.shape, bool)
        chosen[np.arange(len(order))[:, None], order[:, :count]] = True
        return chosen & (priority > -1)

    def hear(self, users: BoolArray, estimates: ComplexArray, delay: int) -> "CsiBuffer":
        """The buffer after pilots from ``users`` (lanes, U). It stores their ``estimates``, ``delay`` slots old."""
        statistics = self.statistics
        channel = self.channel.copy()
        strength = self.strength.copy()
        aside = self.aside.copy()
        stored = channel, strength, aside
        statistics.backend.store_estimates(users, estimates, statistics.rows, statistics.powers, *stored)
        age = np.where(users, delay, self.age)
        return CsiBuffer(statistics, channel, strength, age, heard=self.heard | users, sounded=users, aside=aside)

    @cached_property
    def coherence(self) -> FloatArray:
        """The share (lanes, U) of each user's power that has not faded away since its estimate."""
        return self.statistics.process.coherence(self.age) * self.heard

    @cached_property
    def _shares(self) -> FloatArray:
        """The weight (lanes, U, sources) of each source's covariance in that of the CSI's error."""
        shares = self.coherence[..., None].repeat(self.aside.shape[-1], -1)  # that of the pilots' noise
        shares[..., 0] = 1 - self.coherence  # and that of fading
        return shares

    @property
    def error(self) -> FloatArray:
        """The expected error (lanes, U), as a share of the user's mean power."""
        missed = (self.statistics.mean_powers * self._shares).sum(-1)
        return np.minimum(ratio(missed, self.statistics.gain), 1)

    @property
    def exposure(self) -> FloatArray:
        """The expected error's gain (lanes, K, U) in the directions that a null on the estimate leaves open."""
        return np.einsum("nkus,nus->nku", self.aside, self._shares)

    def leakage(self, users: IntArray, beams: ComplexArray) -> FloatArray:
        """The mean power (lanes, K, S) over the noise that each of ``users`` (lanes, K, S) gets through its error from
        the others' ``beams`` (lanes, K, S, M); 0 for those without a beam."""
        return self.statistics.backend.leakage(self.statistics.rows, self._shares, users, beams)
