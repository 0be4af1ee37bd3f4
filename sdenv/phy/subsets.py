"""What a set of users earns under RINSP with equal power, which is what user selection goes by.

Under exact nulls, a member of a set S gets the SINR gain · budget / |S| / (R_S⁻¹)_uu, where R_S holds the set's
correlations.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.phy import gram
from sdenv.phy.arithmetic import power
from sdenv.phy.sinr import shannon

RESOLVED = 1e-5  # of a user's gain; a smaller residual is float32 rounding, not a dimension of its own
TIE_BREAK = 1e-6  # this share of Shannon's rate is added to an MCS's, so that sets with the same MCSs have an order
BETTER = 1 + 1e-9  # what an exchange has to gain, so that rounding cannot make the search go round in circles


class Objective(NamedTuple):
    """What selection maximises: Σ weight · min(rate, backlog) / (base + the user's rate so far)^alpha.

    Subbands are settled one after another, and each adds to the rates so far and takes from the backlog.
    """

    weight: FloatArray | float = 1.0  # (B, K, U)
    backlog: FloatArray | float = np.inf  # (B, U) in bit/s/Hz, summed over subbands
    base: FloatArray | float = 1.0  # (B, U)
    alpha: float = 0.0
    ladder: FloatArray | None = None  # each MCS's SINR and rate, from `mcs.ladder`; None for Shannon's rates
    top: float = np.inf  # the most rate that one subband can carry
    boost: FloatArray | None = None  # (B, K or 1, U) a factor on the gains

    def gains(self, gain: FloatArray) -> FloatArray:
        """The linear ``gain`` (B, K, U) times the ``boost``, if there is one."""
        return gain if self.boost is None else gain * self.boost

    def arrays(self, shape: tuple[int, ...]) -> list[FloatArray]:
        """Fresh copies of the weight, backlog and base, in full for gains of that ``shape``."""
        weight = np.empty(shape)
        backlog = np.empty(shape[::2])  # (B, U)
        base = np.empty(shape[::2])
        weight[:] = self.weight
        backlog[:] = self.backlog
        base[:] = self.base
        return [weight, backlog, base]


class Subband(NamedTuple):
    """The problem of choosing at most ``streams`` users on one subband."""

    snr: FloatArray  # (U,) with the whole budget; 0 for users that are out of the question
    correlation: ComplexArray  # (U, U)
    weight: FloatArray
    cap: FloatArray  # the most rate that counts
    streams: int
    ladder: FloatArray | None

    def rates(self, sets: IntArray) -> FloatArray:
        """The members' rates (C, S) in each of C ``sets`` of S users."""
        correlations = self.correlation[sets[:, :, None], sets[:, None, :]]
        nulling_loss = np.einsum("css->cs", np.linalg.inv(correlations)).real
        sinr = self.snr[sets] / (sets.shape[1] * nulling_loss)
        if self.ladder is None:
            return shannon(sinr)
        thresholds, efficiencies = self.ladder.T
        reached = sinr[..., None] > thresholds
        mcs_rate = np.max(efficiencies * reached, -1)
        return mcs_rate + TIE_BREAK * shannon(sinr)

    def best_addition(self, members: list[int], allowed: IntArray) -> tuple[list[int], float]:
        """The best set of ``members`` and one of the ``allowed`` users, and its value; 0 if there is none."""
        apart = residual(self.correlation, members) > RESOLVED
        sets = np.array([[*members, user] for user in allowed if apart[user] and self.snr[user] > 0])
        if not len(sets):
            return members, 0.0
        useful_rates = np.minimum(self.rates(sets), self.cap[sets])
        values = np.sum(self.weight[sets] * useful_rates, -1)
        return sets[values.argmax()].tolist(), float(values.max())


def check_subsets(users: int, streams: int) -> int:
    """How many subsets an exhaustive search tries; an error if they are too many."""
    count = sum(comb(users, size) for size in range(1, min(streams, users) + 1))
    if count > limits.SUBSETS:
        raise ValueError(
            f"exhaustive would try {count:.3g} subsets of {users} users on every subcarrier, over its limit of "
            f"{limits.SUBSETS}; use greedy, or fewer users or streams"
        )
    return count


def unpacked(correlation: FloatArray) -> ComplexArray:
    """Hermitian matrices (..., U, U) with a unit diagonal, from correlations as `gram.describe` packs them."""
    unit_gains = np.ones(correlation.shape[:-1])
    full = gram.assemble(unit_gains, correlation.astype(float))
    diagonal = np.eye(full.shape[-1], dtype=bool)
    return np.where(diagonal, 1, full)


def residual(correlation: ComplexArray, members: list[int]) -> FloatArray:
    """The share (U,) of each user's gain that lies outside the span of the ``members``."""
    lower = np.linalg.cholesky(correlation[np.ix_(members, members)])
    projection = np.linalg.solve(lower, correlation[members])
    return 1 - power(projection).sum(0)
