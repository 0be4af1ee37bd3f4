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
TIE_BREAK = 1e-6  # of Shannon's rate is added to a ladder's, so that sets on the same rungs have an order
BETTER = 1 + 1e-9  # what an exchange has to gain, so that rounding cannot make the search go round in circles


class Objective(NamedTuple):
    """What selection maximises: Σ weight · min(rate, backlog) / (base + the user's rate so far)^alpha.

    Subbands are settled one after another, and each adds to the rates so far and takes from the backlog.
    """

    weight: FloatArray | float = 1.0  # (B, K, U)
    backlog: FloatArray | float = np.inf  # (B, U) in bit/s/Hz, summed over subbands
    base: FloatArray | float = 1.0  # (B, U)
    alpha: float = 0.0
    ladder: FloatArray | None = None  # the rates that can be delivered, as `mcs.ladder` gives them; else Shannon's
    top: float = np.inf  # the most rate that one subband can carry
    boost: FloatArray | None = None  # (B, K or 1, U) a factor on the gains

    def gains(self, gain: FloatArray) -> FloatArray:
        return gain if self.boost is None else gain * self.boost

    def arrays(self, shape: tuple[int, ...]) -> list[FloatArray]:
        """Fresh copies of the weight, backlog and base, in full for gains of that ``shape``."""
        parts = (self.weight, shape), (self.backlog, shape[::2]), (self.base, shape[::2])
        return [np.array(np.broadcast_to(value, full), float, order="C") for value, full in parts]


class Subband(NamedTuple):
    """One selection problem."""

    snr: FloatArray  # (U,) with the whole budget; 0 for users that are out of the question
    correlation: ComplexArray  # (U, U)
    weight: FloatArray
    cap: FloatArray  # the most rate that counts
    streams: int
    ladder: FloatArray | None

    def rates(self, sets: IntArray) -> FloatArray:
        """The members' rates (C, S) in each of C ``sets`` of S users."""
        inverse = np.linalg.inv(self.correlation[sets[:, :, None], sets[:, None, :]])
        sinr = self.snr[sets] / (sets.shape[1] * np.einsum("css->cs", inverse).real)
        if self.ladder is None:
            return shannon(sinr)
        return np.max(self.ladder[:, 1] * (sinr[..., None] > self.ladder[:, 0]), -1) + TIE_BREAK * shannon(sinr)

    def best_addition(self, members: list[int], allowed: IntArray) -> tuple[list[int], float]:
        """The best set of ``members`` and one of the ``allowed`` users, and its value; 0 if there is none."""
        apart = residual(self.correlation, members) > RESOLVED
        sets = np.array([[*members, user] for user in allowed if apart[user] and self.snr[user] > 0])
        if not len(sets):
            return members, 0.0
        values = np.sum(self.weight[sets] * np.minimum(self.rates(sets), self.cap[sets]), -1)
        return sets[values.argmax()].tolist(), float(values.max())


def check_subsets(users: int, streams: int) -> int:
    count = sum(comb(users, size) for size in range(1, min(streams, users) + 1))
    if count > limits.SUBSETS:
        raise ValueError(
            f"exhaustive would try {count:.3g} subsets of {users} users on every subcarrier, over its limit of "
            f"{limits.SUBSETS}; use greedy, or fewer users or streams"
        )
    return count


def unpacked(correlation: FloatArray) -> ComplexArray:
    full = gram.assemble(np.ones(correlation.shape[:-1]), correlation.astype(float))
    return np.where(np.eye(full.shape[-1], dtype=bool), 1, full)


def residual(correlation: ComplexArray, members: list[int]) -> FloatArray:
    """The share (U,) of each user's gain that lies outside the span of the ``members``."""
    lower = np.linalg.cholesky(correlation[np.ix_(members, members)])
    return 1 - power(np.linalg.solve(lower, correlation[members])).sum(0)
