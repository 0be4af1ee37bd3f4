"""Choosing users for RINSP with equal power: greedy, exhaustive and semi-orthogonal selection.

All three grow a set one user at a time and keep, for every other user, its projection on the set. They are scalar,
branching code, so they exist only in compiled form; tests check them against brute force.

Inputs are linear gains (B, K, U), packed float32 correlations (B, K, U, U) and the budget; see `gram.describe`.
"""

from math import comb
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.physics.kernels.launch import helper, kernel, spread

_RESOLVED = 1e-5  # of a user's gain; a smaller residual is float32 rounding, not a dimension of its own


def weighted(
    gain: FloatArray,
    correlation: FloatArray,
    budget: float,
    streams: int,
    *,
    weight: FloatArray | None = None,
    backlog: FloatArray | None = None,
    utility: tuple[FloatArray, float] | None = None,
    exhaustive: bool = False,
    refine: bool = False,
) -> FloatArray:
    """The rates (B, K, U), positive for the chosen users, that maximise Σ weight·rate, one subband after another.

    ``weight`` is (B, K, U). No user counts for more than its ``backlog`` (B, U), in bit/s/Hz summed over subbands.
    With ``utility`` = (base (B, U), α), weights are divided by (base + the user's rate so far)^α. ``refine`` adds a
    local search to the greedy choice.
    """
    lanes, _, users = gain.shape
    streams = min(streams, users)
    subsets = check_subsets(users, streams) if exhaustive else 8 * streams
    base, alpha = utility or (np.ones((lanes, users)), 0.0)
    weight = np.ones(gain.shape) if weight is None else np.array(np.broadcast_to(weight, gain.shape), float, order="C")
    backlog = np.full((lanes, users), np.inf) if backlog is None else np.array(backlog, float)
    rates = np.zeros(gain.shape)
    problem = gain, _packed(correlation), float(budget), streams, weight, backlog, np.array(base, float), float(alpha)
    spread(_select, lanes, 40 * gain.size * subsets, *problem, exhaustive, refine, rates)
    return rates


def semi_orthogonal(gain: FloatArray, correlation: FloatArray, streams: int, threshold: float) -> FloatArray:
    """Yoo and Goldsmith's selection (B, K, U; 0 or 1): the largest residual next, among users whose correlation
    with every earlier residual is below ``threshold``."""
    chosen = np.zeros(gain.shape)
    spread(
        _semi_orthogonal, len(gain), 40 * gain.size * streams, gain, _packed(correlation), streams, threshold, chosen
    )
    return chosen


def check_subsets(users: int, streams: int) -> int:
    count = sum(comb(users, size) for size in range(1, min(streams, users) + 1))
    if count > limits.SUBSETS:
        raise ValueError(
            f"exhaustive would try {count:.3g} subsets of {users} users on every subcarrier, over its limit of "
            f"{limits.SUBSETS}; use greedy, or fewer users or streams"
        )
    return count


def _packed(correlation: FloatArray) -> FloatArray:
    return np.ascontiguousarray(correlation, np.float32)


@helper
def _workspace(streams: int, users: int) -> Any:
    """For a set of each size: its members, the diagonal of its inverse correlation matrix, and for every user the
    coefficients of its projection on the members and the share of its gain that is left."""
    return (
        np.zeros(streams + 1, np.int64),
        np.zeros((streams + 1, streams)),
        np.zeros((streams + 1, 2, streams, users)),
        np.ones((streams + 1, users)),
    )


@helper
def _add(space: Any, size: int, new: int, correlation: Any) -> None:
    """Fill in the set of ``size`` + 1 members from the one of ``size``."""
    members, inverse, mix, left = space
    users, shrink = left.shape[1], 1 / left[size, new]
    members[size] = new
    for j in range(users):
        mix[size + 1, 0, size, j] = correlation[min(new, j), max(new, j)]
        mix[size + 1, 1, size, j] = correlation[new, j] if j < new else -correlation[j, new]
    mix[size + 1, 1, size, new] = 0.0
    for s in range(size):
        other = members[s]
        re = correlation[min(new, other), max(new, other)]
        im = correlation[new, other] if other < new else -correlation[other, new]
        for j in range(users):
            mix[size + 1, 0, size, j] -= re * mix[size, 0, s, j] - im * mix[size, 1, s, j]
            mix[size + 1, 1, size, j] -= re * mix[size, 1, s, j] + im * mix[size, 0, s, j]
    for j in range(users):
        re, im = mix[size + 1, 0, size, j], mix[size + 1, 1, size, j]
        left[size + 1, j] = left[size, j] - (re * re + im * im) * shrink
        mix[size + 1, 0, size, j], mix[size + 1, 1, size, j] = re * shrink, im * shrink
    for s in range(size):
        re, im = mix[size, 0, s, new], mix[size, 1, s, new]
        inverse[size + 1, s] = inverse[size, s] + (re * re + im * im) * shrink
        for j in range(users):
            a, b = mix[size + 1, 0, size, j], mix[size + 1, 1, size, j]
            mix[size + 1, 0, s, j] = mix[size, 0, s, j] - (re * a - im * b)
            mix[size + 1, 1, s, j] = mix[size, 1, s, j] - (re * b + im * a)
    inverse[size + 1, size] = shrink


@helper
def _value(space: Any, size: int, new: int, snr: Any, weight: Any, cap: Any, plain: bool) -> float:
    """The weighted sum rate of the set of ``size`` members with user ``new`` added; -1 if that user cannot join."""
    members, inverse, mix, left = space
    if left[size, new] < _RESOLVED or snr[new] <= 0 or weight[new] <= 0 or cap[new] <= 0:
        return -1.0
    share, shrink = 1 / (size + 1), 1 / left[size, new]
    product = 1 + snr[new] * share * left[size, new]
    total = 0.0 if plain else weight[new] * min(np.log2(product), cap[new])
    for s in range(size):
        user = members[s]
        cost = inverse[size, s] + (mix[size, 0, s, new] ** 2 + mix[size, 1, s, new] ** 2) * shrink
        growth = 1 + snr[user] * share / cost
        if not plain:
            total += weight[user] * min(np.log2(growth), cap[user])
        elif product < 1e200:  # one logarithm serves an unweighted sum
            product *= growth
        else:
            total, product = total + np.log2(product), growth
    return total + np.log2(product) if plain else total


@helper
def _grow(space: Any, size: int, record: float, best: Any, problem: Any, barred: int) -> float:
    """Add the most valuable user until that stops paying. ``best`` (count, then members) keeps any new record."""
    correlation, snr, weight, cap, plain = problem
    members, streams, reached = space[0], len(space[0]) - 1, 0.0
    while size < streams:
        choice = -1
        for user in range(len(snr)):
            value = _value(space, size, user, snr, weight, cap, plain)
            if value > reached and user != barred:
                reached, choice = value, user
        if choice < 0:
            break
        _add(space, size, choice, correlation)
        size += 1
        if reached > record:
            record, best[0] = reached, size
            for s in range(size):
                best[s + 1] = members[s]
    return record


@helper
def _refine(space: Any, record: float, best: Any, problem: Any) -> None:
    """Take each member out in turn and grow again without it, for as long as that finds a better set."""
    position = 0
    while position < best[0] and best[0] > 1:
        size = 0
        for s in range(best[0]):
            if s != position:
                _add(space, size, best[s + 1], problem[0])
                size += 1
        better = _grow(space, size, record * (1 + 1e-9), best, problem, best[position + 1])
        record, position = (better, 0) if better > record * (1 + 1e-9) else (record, position + 1)


@helper
def _enumerate(space: Any, best: Any, problem: Any) -> None:
    """Depth first through every subset, in ascending order of users."""
    correlation, snr, weight, cap, plain = problem
    members, streams = space[0], len(space[0]) - 1
    size, user, record = 0, 0, 0.0
    while size > 0 or user < len(snr):
        if user == len(snr):
            size -= 1
            user = members[size] + 1
            continue
        value = _value(space, size, user, snr, weight, cap, plain)
        if value > record:
            record, best[0], best[size + 1] = value, size + 1, user
            for s in range(size):
                best[s + 1] = members[s]
        if value >= 0 and size + 1 < streams and user + 1 < len(snr):
            _add(space, size, user, correlation)
            size += 1
        user += 1


@kernel
def _select(
    start: int,
    stop: int,
    gain: Any,
    correlation: Any,
    budget: float,
    streams: int,
    weights: Any,
    backlog: Any,
    base: Any,
    alpha: float,
    exhaustive: bool,
    refine: bool,
    rates: Any,
) -> None:
    _, subbands, users = gain.shape
    space, best = _workspace(streams, users), np.zeros(streams + 1, np.int64)
    snr, weight = np.empty(users), np.empty(users)
    for n in range(start, stop):
        for k in range(subbands):
            plain = True
            for u in range(users):
                snr[u] = gain[n, k, u] * budget
                weight[u] = weights[n, k, u] / base[n, u] ** alpha if alpha else weights[n, k, u]
                plain = plain and weight[u] == 1 and (backlog[n, u] > 500 or backlog[n, u] <= 0)
            problem = correlation[n, k], snr, weight, backlog[n], plain
            best[0] = 0
            if exhaustive:
                _enumerate(space, best, problem)
            else:
                record = _grow(space, 0, 0.0, best, problem, -1)
                if refine:
                    _refine(space, record, best, problem)
            size = best[0]
            for s in range(size):
                _add(space, s, best[s + 1], correlation[n, k])
            for s in range(size):
                user = best[s + 1]
                rate = np.log1p(snr[user] / (size * space[1][size, s])) / np.log(2.0)
                rates[n, k, user] = rate
                base[n, user] += min(rate, backlog[n, user])
                backlog[n, user] -= rate


@kernel
def _semi_orthogonal(
    start: int, stop: int, gain: Any, correlation: Any, streams: int, threshold: float, chosen: Any
) -> None:
    _, subbands, users = gain.shape
    streams = min(streams, users)
    space, eligible = _workspace(streams, users), np.empty(users, np.bool_)
    left = space[3]
    for n in range(start, stop):
        for k in range(subbands):
            eligible[:] = True
            for size in range(streams):
                choice, largest = -1, 0.0
                for u in range(users):
                    if eligible[u] and left[size, u] > _RESOLVED and gain[n, k, u] * left[size, u] > largest:
                        choice, largest = u, gain[n, k, u] * left[size, u]
                if choice < 0:
                    break
                chosen[n, k, choice] = 1.0
                _add(space, size, choice, correlation[n, k])
                for u in range(users):
                    eligible[u] &= left[size, u] - left[size + 1, u] < threshold**2
