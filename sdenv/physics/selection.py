"""Choosing users for RINSP with equal power: greedy, exhaustive and semi-orthogonal selection.

All three grow a set one user at a time and keep, for every other user, its projection on the set. They branch too
much for NumPy, so they exist only in compiled form, with eight candidates to a pack; tests check them by brute force.

Inputs are linear gains (B, K, U), packed float32 correlations (B, K, U, U) and the budget; see `gram.describe`.
"""

from math import comb
from typing import Any

import numba
import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.physics.kernels.compiling import helper, kernel
from sdenv.physics.kernels.simd import (
    WIDTH,
    anywhere,
    complexes,
    gather,
    imag,
    join,
    log1p,
    member,
    pack,
    real,
    reals,
    square,
    where,
)
from sdenv.physics.kernels.threads import spread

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
def _at(packs: Any, user: int) -> float:
    return member(packs[user // WIDTH], user % WIDTH)


@helper
def _begin(space: Any, correlation: Any) -> None:
    """Unpack a subband's correlations into rows of packs, and start from the empty set."""
    _, _, _, left, rows, scratch = space
    users = len(correlation)
    for i in range(users):
        for j in range(users):
            scratch[j, 0] = correlation[min(i, j), max(i, j)]
            scratch[j, 1] = correlation[i, j] if j < i else -correlation[j, i]
        scratch[i, 1] = 0.0
        for p in range(rows.shape[1]):
            rows[i, p] = join(gather(scratch, p * WIDTH, 0), gather(scratch, p * WIDTH, 1))
    for p in range(rows.shape[1]):
        left[0, p] = pack(1.0)


@helper
def _add(space: Any, size: int, new: int) -> None:
    """Fill in the set of ``size`` + 1 members from the one of ``size``."""
    members, inverse, mix, left, rows, _ = space
    shrink, home, place = 1 / _at(left[size], new), new // WIDTH, new % WIDTH
    members[size], inverse[size + 1, size] = new, shrink
    for p in range(rows.shape[1]):
        fresh = rows[new, p]
        for s in range(size):
            fresh -= _broadcast(rows[new, members[s] // WIDTH], members[s] % WIDTH) * mix[size, s, p]
        left[size + 1, p] = left[size, p] - square(fresh) * shrink
        mix[size + 1, size, p] = fresh * shrink
    for s in range(size):
        own = _broadcast(mix[size, s, home], place)
        inverse[size + 1, s] = inverse[size, s] + member(square(own), 0) * shrink
        for p in range(rows.shape[1]):
            mix[size + 1, s, p] = mix[size, s, p] - own * mix[size + 1, size, p]


@helper
def _broadcast(z: Any, place: int) -> Any:
    return join(member(real(z), place), member(imag(z), place))


@helper
def _best_addition(space: Any, size: int, problem: Any, lowest: int, barred: int) -> tuple[int, float]:
    """The user from ``lowest`` on who adds most to the set of ``size`` members, and the value then; -1 if none can."""
    members, inverse, mix, left, _, _ = space
    snr, weight, cap, plain = problem
    share, choice, reached = 1 / (size + 1), -1, 0.0
    for p in range(lowest // WIDTH, len(snr)):
        shrink, gained = 1.0 / left[size, p], snr[p] * share * left[size, p]
        total = gained if plain else weight[p] * _least(log1p(gained), cap[p])
        for s in range(size):
            user = members[s]
            gained = _at(snr, user) * share / (inverse[size, s] + square(mix[size, s, p]) * shrink)
            if plain:  # an unweighted sum of rates ranks sets as Π(1 + SINR) - 1 does
                total += gained + total * gained
            else:
                total += _at(weight, user) * _least(log1p(gained), _at(cap, user))
        total = where(left[size, p] > _RESOLVED, where(snr[p] > 0.0, total, 0.0), 0.0)
        if anywhere(total > reached):
            for place in range(WIDTH):
                user = p * WIDTH + place
                if member(total, place) > reached and user >= lowest and user != barred:
                    choice, reached = user, member(total, place)
    return choice, reached


@helper
def _least(a: Any, b: Any) -> Any:
    return where(a > b, b, a)


@helper
def _keep(best: Any, members: Any, size: int, last: int) -> None:
    """Record a set as its count and then its members."""
    best[0], best[size + 1] = size + 1, last
    for s in range(size):
        best[s + 1] = members[s]


@helper
def _grow(space: Any, size: int, record: float, best: Any, problem: Any, barred: int) -> float:
    """Add the most valuable user until that stops paying, and keep any set that beats ``record``."""
    members, reached = space[0], 0.0
    while size < len(members):
        choice, value = _best_addition(space, size, problem, 0, barred)
        if value <= reached:
            break
        if value > record:
            record = value
            _keep(best, members, size, choice)
        _add(space, size, choice)
        size, reached = size + 1, value
    return record


@helper
def _search(space: Any, best: Any, problem: Any, refine: bool) -> None:
    """Grow a set; then take each member out in turn and grow again, for as long as that finds a better one."""
    record, position, size, barred = 0.0, -1, 0, -1
    while True:
        threshold = record * (1 + 1e-9)
        value = _grow(space, size, threshold, best, problem, barred)
        if value > threshold:
            record, position = value, -1
        position += 1
        # Without its newest member, the greedy set is one whose every extension has just been tried
        if not refine or position >= best[0] - 1:
            return
        size, barred = 0, best[position + 1]
        for s in range(best[0]):
            if s != position:
                if s >= position - 1 or position == 0:  # earlier members are still in place from the last round
                    _add(space, size, best[s + 1])
                size += 1


@helper
def _enumerate(space: Any, best: Any, problem: Any, users: int) -> None:
    """Depth first through every subset, in ascending order of users."""
    members, left = space[0], space[3]
    size, user, record, entered = 0, 0, 0.0, True
    while True:
        if entered:
            choice, value = _best_addition(space, size, problem, user, -1)
            if value > record:
                record = value
                _keep(best, members, size, choice)
        entered = False
        if user + 1 < users and size + 1 < len(members):
            if _at(left[size], user) > _RESOLVED and _at(problem[0], user) > 0:
                _add(space, size, user)
                size, entered = size + 1, True
            user += 1
        elif size:
            size -= 1
            user = members[size] + 1
        else:
            return


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _workspace(streams: int, users: int) -> Any:
    """For the set of each size: its members, the diagonal of its inverse correlation matrix, and for every user the
    coefficients of its projection on the members and the share of its gain that is left. Then the correlations."""
    count = -(-users // WIDTH)
    sets = np.zeros(streams, np.int64), np.zeros((streams + 1, streams))
    projections = complexes((streams + 1, streams, count)), reals((streams + 1, count))
    return sets[0], sets[1], projections[0], projections[1], complexes((users, count)), np.zeros((count * WIDTH, 2))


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
    count = space[3].shape[1]
    table, snr, weight, cap = np.zeros((count * WIDTH, 3)), reals((count,)), reals((count,)), reals((count,))
    for n in range(start, stop):
        for k in range(subbands):
            plain, strongest = True, 1.0
            for u in range(users):
                worth = weights[n, k, u] / base[n, u] ** alpha if alpha else weights[n, k, u]
                table[u, 0] = gain[n, k, u] * budget if worth > 0 and backlog[n, u] > 0 else 0.0
                table[u, 1], table[u, 2] = worth, backlog[n, u] * np.log(2.0)
                plain = plain and (table[u, 0] == 0 or (worth == 1 and backlog[n, u] == np.inf))
                strongest = max(strongest, table[u, 0])
            for p in range(count):
                snr[p], weight[p] = gather(table, p * WIDTH, 0), gather(table, p * WIDTH, 1)
                cap[p] = gather(table, p * WIDTH, 2)
            problem = snr, weight, cap, plain and np.log10(1 + strongest) * streams < 300
            _begin(space, correlation[n, k])
            best[0] = 0
            if exhaustive:
                _enumerate(space, best, problem, users)
            else:
                _search(space, best, problem, refine)
            size = best[0]
            for s in range(size):
                _add(space, s, best[s + 1])
            for s in range(size):
                user = best[s + 1]
                rate = np.log1p(table[user, 0] / (size * space[1][size, s])) / np.log(2.0)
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
            _begin(space, correlation[n, k])
            eligible[:] = True
            for size in range(streams):
                choice, largest = -1, 0.0
                for u in range(users):
                    residual = _at(left[size], u)
                    if eligible[u] and residual > _RESOLVED and gain[n, k, u] * residual > largest:
                        choice, largest = u, gain[n, k, u] * residual
                if choice < 0:
                    break
                chosen[n, k, choice] = 1.0
                _add(space, size, choice)
                for u in range(users):
                    eligible[u] &= _at(left[size], u) - _at(left[size + 1], u) < threshold**2
