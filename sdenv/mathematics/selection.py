"""Choosing users for RINSP with equal power: greedy, exhaustive and semi-orthogonal selection.

Inputs are linear gains (B, K, U), packed correlations (B, K, U, U) and the budget; see `gram.describe`. Under exact
nulls, a member of a set S gets the SINR gain · budget / |S| / (R_S⁻¹)_uu, where R_S holds the set's correlations.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.mathematics import gram
from sdenv.mathematics.link import power, shannon

RESOLVED = 1e-5  # of a user's gain; a smaller residual is float32 rounding, not a dimension of its own
TIE_BREAK = 1e-6  # of Shannon's rate is added to a ladder's, so that sets on the same rungs have an order
BETTER = 1 + 1e-9  # what an exchange has to gain, so that rounding cannot make the search go round in circles


class Aim(NamedTuple):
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


class _Subband(NamedTuple):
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
        apart = _residual(self.correlation, members) > RESOLVED
        sets = np.array([[*members, user] for user in allowed if apart[user] and self.snr[user] > 0])
        if not len(sets):
            return members, 0.0
        values = np.sum(self.weight[sets] * np.minimum(self.rates(sets), self.cap[sets]), -1)
        return sets[values.argmax()].tolist(), float(values.max())


def select(
    gain: FloatArray, correlation: FloatArray, budget: float, streams: int, aim: Aim, exhaustive: bool = False
) -> FloatArray:
    """The rates (B, K, U) in bit/s/Hz, positive for the at most ``streams`` users that are chosen on each subband.

    The search is greedy with exchanges, or ``exhaustive``.
    """
    streams = min(streams, gain.shape[-1])
    if exhaustive:
        check_subsets(gain.shape[-1], streams)
    (weight, backlog, base), full, rates = aim.arrays(gain.shape), _unpacked(correlation), np.zeros(gain.shape)
    gain = aim.gains(gain)
    for n, k in np.ndindex(gain.shape[:2]):
        worth = weight[n, k] / base[n] ** aim.alpha
        snr = gain[n, k] * budget * (worth > 0) * (backlog[n] > 0)
        subband = _Subband(snr, full[n, k], worth, np.minimum(backlog[n], aim.top), streams, aim.ladder)
        if members := (_enumerate if exhaustive else _search)(subband):
            rates[n, k, members] = np.minimum(subband.rates(np.array([members]))[0], aim.top)
        base[n] += np.minimum(rates[n, k], backlog[n].clip(0))
        backlog[n] -= rates[n, k]
    return rates


def semi_orthogonal(gain: FloatArray, correlation: FloatArray, streams: int, threshold: float) -> FloatArray:
    """Yoo and Goldsmith's selection (B, K, U; 0 or 1): the largest residual next, among users whose correlation
    with every earlier residual is below ``threshold``."""
    full, chosen = _unpacked(correlation), np.zeros(gain.shape)
    for n, k in np.ndindex(gain.shape[:2]):
        members: list[int] = []
        left, eligible = _residual(full[n, k], members), gain[n, k] > 0
        while len(members) < streams and (eligible := eligible & (left > RESOLVED)).any():
            members.append(int(np.argmax(gain[n, k] * left * eligible)))
            before, left = left, _residual(full[n, k], members)
            eligible &= before - left < threshold**2
        chosen[n, k, members] = 1
    return chosen


def best_scored(scores: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """The users (B, K, ``count``) with the highest ``scores`` (B, K, U), and 1 where those are positive, else 0."""
    users = np.argsort(-scores, axis=-1, kind="stable")[..., :count]
    return users, (np.take_along_axis(scores, users, -1) > 0).astype(float)


def check_subsets(users: int, streams: int) -> int:
    count = sum(comb(users, size) for size in range(1, min(streams, users) + 1))
    if count > limits.SUBSETS:
        raise ValueError(
            f"exhaustive would try {count:.3g} subsets of {users} users on every subcarrier, over its limit of "
            f"{limits.SUBSETS}; use greedy, or fewer users or streams"
        )
    return count


def _unpacked(correlation: FloatArray) -> ComplexArray:
    full = gram.assemble(np.ones(correlation.shape[:-1]), correlation.astype(float))
    return np.where(np.eye(full.shape[-1], dtype=bool), 1, full)


def _residual(correlation: ComplexArray, members: list[int]) -> FloatArray:
    """The share (U,) of each user's gain that lies outside the span of the ``members``."""
    lower = np.linalg.cholesky(correlation[np.ix_(members, members)])
    return 1 - power(np.linalg.solve(lower, correlation[members])).sum(0)


def _grow(subband: _Subband, members: list[int], barred: int | None) -> tuple[list[int], float]:
    """Add the most valuable user, and go on while that pays."""
    allowed, reached = np.flatnonzero(np.arange(len(subband.snr)) != barred), 0.0
    while len(members) < subband.streams:
        larger, value = subband.best_addition(members, allowed)
        if value <= reached:
            break
        members, reached = larger, value
    return members, reached


def _search(subband: _Subband) -> list[int]:
    """Grow a set; then take each member out in turn and grow again, for as long as that finds a better one."""
    (best, record), position = _grow(subband, [], None), 0
    # Without its newest member, the set is one whose every extension has just been tried
    while position < len(best) - 1:
        members, value = _grow(subband, best[:position] + best[position + 1 :], barred=best[position])
        best, record, position = (members, value, 0) if value > record * BETTER else (best, record, position + 1)
    return best


def _enumerate(subband: _Subband) -> list[int]:
    users = np.arange(len(subband.snr))
    best: list[int] = []
    record, heads = 0.0, [best]
    while heads:
        head = heads.pop()
        later = users[head[-1] + 1 :] if head else users
        members, value = subband.best_addition(head, later)
        if value > record:
            best, record = members, value
        if len(head) + 1 < subband.streams:
            fits = (_residual(subband.correlation, head) > RESOLVED) & (subband.snr > 0)
            heads += [[*head, int(user)] for user in later[::-1] if fits[user]]
    return best
