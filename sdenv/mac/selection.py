"""User selection: greedy, exhaustive, semi-orthogonal (SUS), or by an agent's scores.

Inputs are linear gains (B, K, U), packed correlations (B, K, U, U) and the budget; see `gram.describe`.
"""

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, IntArray, Observation
from sdenv.backends import Backend, Twin
from sdenv.config.scenario import Scenario
from sdenv.phy import gram
from sdenv.phy.subsets import BETTER, RESOLVED, Objective, Subband, check_subsets, residual, unpacked


def select(
    gain: FloatArray,
    correlation: FloatArray,
    budget: float,
    streams: int,
    objective: Objective,
    exhaustive: bool = False,
) -> FloatArray:
    """The rates (B, K, U) in bit/s/Hz, positive for the at most ``streams`` users that are chosen on each subband.

    The search is greedy with exchanges, or ``exhaustive``.
    """
    streams = min(streams, gain.shape[-1])
    if exhaustive:
        check_subsets(gain.shape[-1], streams)
    weight, backlog, base = objective.arrays(gain.shape)
    full = unpacked(correlation)
    rates = np.zeros(gain.shape)
    gain = objective.gains(gain)
    for n, k in np.ndindex(gain.shape[:2]):
        worth = weight[n, k] / base[n] ** objective.alpha
        snr = gain[n, k] * budget * (worth > 0) * (backlog[n] > 0)
        subband = Subband(snr, full[n, k], worth, np.minimum(backlog[n], objective.top), streams, objective.ladder)
        members = _enumerate(subband) if exhaustive else _search(subband)
        if members:
            rates[n, k, members] = np.minimum(subband.rates(np.array([members]))[0], objective.top)
        base[n] += np.minimum(rates[n, k], backlog[n].clip(0))
        backlog[n] -= rates[n, k]
    return rates


def semi_orthogonal(gain: FloatArray, correlation: FloatArray, streams: int, threshold: float) -> FloatArray:
    """Yoo and Goldsmith's selection (B, K, U; 0 or 1): the largest residual next, among users whose correlation
    with every earlier residual is below ``threshold``."""
    full = unpacked(correlation)
    chosen = np.zeros(gain.shape)
    for n, k in np.ndindex(gain.shape[:2]):
        members: list[int] = []
        left = residual(full[n, k], members)
        eligible = (gain[n, k] > 0) & (left > RESOLVED)
        while len(members) < streams and eligible.any():
            members.append(int(np.argmax(gain[n, k] * left * eligible)))
            before = left
            left = residual(full[n, k], members)
            eligible &= (before - left < threshold**2) & (left > RESOLVED)
        chosen[n, k, members] = 1
    return chosen


def best_scored(scores: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """The users (B, K, ``count``) with the highest ``scores`` (B, K, U), and 1 where those are positive, else 0."""
    users = np.argsort(-scores, axis=-1, kind="stable")[..., :count]
    return users, (np.take_along_axis(scores, users, -1) > 0).astype(float)


def observed_users(observation: Observation, scenario: Scenario) -> tuple[FloatArray, FloatArray]:
    """Linear gains (lanes, K, U) and packed correlations (lanes, K, U, U)."""
    shape = (-1, scenario.subcarriers, scenario.users)
    return gram.linear(observation["gain"]).reshape(shape), observation["correlation"].reshape(*shape, scenario.users)


def scores(chosen: FloatArray | BoolArray) -> FloatArray:
    """The action that serves the ``chosen`` users."""
    return np.where(chosen > 0, 1.0, -1.0)


def _grow(subband: Subband, members: list[int], barred: int | None) -> tuple[list[int], float]:
    """Add the most valuable user, and go on while that pays."""
    allowed = np.flatnonzero(np.arange(len(subband.snr)) != barred)
    reached = 0.0
    while len(members) < subband.streams:
        larger, value = subband.best_addition(members, allowed)
        if value <= reached:
            break
        members = larger
        reached = value
    return members, reached


def _search(subband: Subband) -> list[int]:
    """Grow a set; then take each member out in turn and grow again, for as long as that finds a better one."""
    best, record = _grow(subband, [], None)
    position = 0
    # Without its newest member, the set is one whose every extension has just been tried
    while position < len(best) - 1:
        members, value = _grow(subband, best[:position] + best[position + 1 :], barred=best[position])
        position += 1
        if value > record * BETTER:
            best = members
            record = value
            position = 0
    return best


def _enumerate(subband: Subband) -> list[int]:
    users = np.arange(len(subband.snr))
    best: list[int] = []
    record = 0.0
    heads = [best]
    while heads:
        head = heads.pop()
        later = users[head[-1] + 1 :] if head else users
        members, value = subband.best_addition(head, later)
        if value > record:
            best = members
            record = value
        if len(head) + 1 < subband.streams:
            fits = (residual(subband.correlation, head) > RESOLVED) & (subband.snr > 0)
            heads += [[*head, int(user)] for user in later[::-1] if fits[user]]
    return best


_SELECT = Twin(select, "selection")
_SEMI_ORTHOGONAL = Twin(semi_orthogonal, "selection")
_BEST_SCORED = Twin(best_scored, "selection")


class UserSelection:
    """`select`, `semi_orthogonal` and `best_scored`, compiled if the ``backend`` is."""

    def __init__(self, backend: Backend) -> None:
        self.select = backend.pick(_SELECT)
        self.semi_orthogonal = backend.pick(_SEMI_ORTHOGONAL)
        self.best_scored = backend.pick(_BEST_SCORED)
