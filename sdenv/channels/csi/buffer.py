"""What the base station has when pilots are scarce: each user's last estimate, its age, and how wrong it may be."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray
from sdenv.channels.csi.estimates import SrsEstimator
from sdenv.channels.process import Process
from sdenv.phy.arithmetic import power, ratio, root, triangular_factor


class ChannelStatistics:
    """The users' long-term statistics, which do not depend on their fading. Powers are over the noise."""

    def __init__(self, process: Process, sounding: SrsEstimator | None, averaged: bool, noise: float) -> None:
        self._process = process
        self._source = sounding, averaged, noise
        factor = process.covariance_factor(averaged)
        self._factor = triangular_factor(factor) if factor.shape[-2] > factor.shape[-1] else factor
        # Rows (lanes, K, U, sources, R, M) of the covariance of each source of error: fading, and pilots' noise
        sources = [self._factor] + ([] if sounding is None else [sounding.error_factor(self._factor)])
        self.rows = np.stack(sources, 3) / np.sqrt(noise)
        self.powers = power(self.rows).sum((-1, -2))

    def now(self) -> "ChannelStatistics":
        """They change only where angles drift."""
        return ChannelStatistics(self._process, *self._source) if self._process.drifts else self

    def coherence(self, age: IntArray) -> FloatArray:
        return self._process.coherence(age)

    @cached_property
    def gain(self) -> FloatArray:
        """Each user's mean gain (lanes, U)."""
        return self.powers[..., 0].mean(1)

    @cached_property
    def pace(self) -> FloatArray:
        """The share (lanes, U) of a user's power that an estimate of one slot ago misses."""
        return 1 - self.coherence(np.ones(self.gain.shape, int))

    @cached_property
    def overlap(self) -> FloatArray:
        """(lanes, U, U) the mean squared correlation of two users' channels, on the middle subband."""
        rows = self._factor[:, self._factor.shape[1] // 2]
        covariance = (rows.mT @ rows.conj()).reshape(*rows.shape[:2], -1).view(float)
        covariance = ratio(covariance, power(rows).sum((-1, -2))[..., None])
        return (covariance @ covariance.mT).clip(0, 1)


@dataclass(frozen=True)
class CsiBuffer:
    """One slot's record. Ageing and hearing make a new one, so an action can be tried out."""

    statistics: ChannelStatistics
    channel: ComplexArray  # (lanes, K, U, M) the last estimates; zero for users that were never heard
    age: IntArray  # (lanes, U) in slots
    heard: BoolArray  # (lanes, U) ever
    sounded: BoolArray  # (lanes, U) in this slot
    aside: FloatArray  # (lanes, K, U, sources) each source's power off the estimate's direction, where no null reaches

    @classmethod
    def empty(cls, statistics: ChannelStatistics, delay: int) -> "CsiBuffer":
        lanes, subbands, users, *_, size = statistics.rows.shape
        nobody = np.zeros((lanes, users), bool)
        channel = np.zeros((lanes, subbands, users, size), complex)
        return cls(statistics, channel, np.full((lanes, users), delay + 1), nobody, nobody, statistics.powers)

    def aged(self) -> "CsiBuffer":
        return replace(self, statistics=self.statistics.now(), age=self.age + 1, sounded=np.zeros_like(self.sounded))

    def next_pilots(self, count: int, priority: FloatArray | None = None) -> BoolArray:
        """The ``count`` users of the highest ``priority`` (lanes, U) above -1. Among equals, the oldest go first."""
        priority = np.zeros(self.age.shape) if priority is None else priority
        chosen = np.zeros_like(self.heard)
        np.put_along_axis(chosen, np.lexsort((-self.age, -priority))[:, :count], True, -1)
        return chosen & (priority > -1)

    def hear(self, users: BoolArray, estimates: ComplexArray, delay: int) -> "CsiBuffer":
        """After pilots from ``users`` (lanes, U), which give their rows of ``estimates``, ``delay`` slots old."""
        lane, user = np.nonzero(users)
        fresh = estimates[lane, :, user]
        channel = self.channel.copy()
        aside = self.aside.copy()
        unit = fresh.conj() * root(ratio(1.0, power(fresh).sum(-1, keepdims=True)))
        along = power(np.einsum("nksrm,nkm->nksr", self.statistics.rows[lane, :, user], unit)).sum(-1)
        channel[lane, :, user] = fresh
        aside[lane, :, user] = np.maximum(self.statistics.powers[lane, :, user] - along, 0)
        return CsiBuffer(self.statistics, channel, np.where(users, delay, self.age), self.heard | users, users, aside)

    @cached_property
    def coherence(self) -> FloatArray:
        """The share (lanes, U) of each user's power that has not faded away since its estimate."""
        return self.statistics.coherence(self.age) * self.heard

    @cached_property
    def _shares(self) -> FloatArray:
        """(lanes, U, sources): the error's covariance is the sum of each source's times this."""
        return np.stack([1 - self.coherence, self.coherence][: self.aside.shape[-1]], -1)

    @property
    def error(self) -> FloatArray:
        """The expected error (lanes, U), as a share of the user's mean power."""
        missed = (self.statistics.powers.mean(1) * self._shares).sum(-1)
        return np.minimum(ratio(missed, self.statistics.gain), 1)

    @property
    def exposure(self) -> FloatArray:
        """The expected error's gain (lanes, K, U) in the directions that a null on the estimate leaves open."""
        return np.einsum("nkus,nus->nku", self.aside, self._shares)

    def leakage(self, users: IntArray, beams: ComplexArray) -> FloatArray:
        """The mean power (lanes, K, S) over the noise that each of ``users`` (lanes, K, S) gets through its error from
        the others' ``beams`` (lanes, K, S, M)."""
        lanes, subbands, count = users.shape
        lane = np.arange(lanes)[:, None, None]
        rows = self.statistics.rows[lane, np.arange(subbands)[:, None], users]
        received = power(rows.reshape(lanes, subbands, -1, beams.shape[-1]) @ beams.mT)
        by_source = np.einsum("nkusrj,uj->nkus", received.reshape(*rows.shape[:-1], count), 1 - np.eye(count))
        return (by_source * self._shares[lane, users]).sum(-1)
