"""Compiled twins of the user selection in `mac.selection`: greedy, exhaustive, semi-orthogonal (SUS) and by scores."""

from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, IntArray
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.memory import at, put_at, zero_row
from sdenv.kernels.runtime.series import log1p_ratio
from sdenv.kernels.runtime.simd import WIDTH, largest, member, pack, places, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.kernels.subsets import Correlations, Sets, add, empty_rows, empty_sets, remove
from sdenv.phy.subsets import BETTER, RESOLVED, TIE_BREAK, Objective, check_subsets

_NO_LADDER = np.empty((0, 2))


class Subband(NamedTuple):
    """One selection problem, in packs of users."""

    snr: Any
    correlations: Correlations
    weight: Any
    cap: Any  # in nats
    ladder: Any  # each MCS's SINR threshold and rate in nats; empty for Shannon's rates
    plain: bool  # whether the weights are 1 and no cap binds, so that no logarithm is needed


class Best(NamedTuple):
    """The most valuable set of users so far."""

    members: Any
    size: Any  # (1,), so that helpers can change it


def select(
    gain: FloatArray,
    correlation: FloatArray,
    budget: float,
    streams: int,
    objective: Objective,
    exhaustive: bool = False,
) -> FloatArray:
    streams = min(streams, gain.shape[-1])
    rates = np.zeros(gain.shape)
    subsets = check_subsets(gain.shape[-1], streams) if exhaustive else 8 * streams
    problem = objective.gains(gain), _packed(correlation), float(budget), streams
    weight, backlog, base = objective.arrays(gain.shape)
    ladder = _NO_LADDER if objective.ladder is None else objective.ladder * [1, np.log(2)]  # rates in nats
    valuation = weight, backlog, base, float(objective.alpha), ladder, float(objective.top)
    work = 40 * gain.size * subsets
    spread(_select, len(gain), work, *problem, *valuation, exhaustive, rates)
    return rates


def semi_orthogonal(gain: FloatArray, correlation: FloatArray, streams: int, threshold: float) -> FloatArray:
    chosen = np.zeros(gain.shape)
    work = 40 * gain.size * streams
    spread(_semi_orthogonal, len(gain), work, gain, _packed(correlation), streams, threshold, chosen)
    return chosen


def best_scored(scores: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    shape = *scores.shape[:-1], min(count, scores.shape[-1])
    users = np.empty(shape, np.int64)
    served = np.empty(shape)
    _best_scored(np.ascontiguousarray(scores, float), users, served)
    return users, served


def _packed(correlation: FloatArray) -> FloatArray:
    return np.ascontiguousarray(correlation, np.float32)


@helper
def _best_addition(sets: Sets, size: int, subband: Subband, lowest: int, barred: int) -> tuple[int, float]:
    """The user from ``lowest`` on who adds most to the set of ``size`` members, and the value then; 0 if none can."""
    values = pack(0.0)  # the best at each place of a pack
    choices = pack(0.0)
    for p in range(lowest // WIDTH, len(subband.snr)):
        value = _plain_values(sets, size, subband, p) if subband.plain else _values(sets, size, subband, p)
        users = places() + p * WIDTH
        value = where(subband.snr[p] > 0.0, value, 0.0)
        value = where(sets.left[size, p] > RESOLVED, value, 0.0)
        value = where(users > lowest - 1, value, 0.0)
        value = where((users - barred) * (users - barred) > 0.0, value, 0.0)
        choices = where(value > values, users, choices)
        values = where(value > values, value, values)
    reached = largest(values)
    first_among_equals = -largest(where(reached > values, -np.inf, 0.0 - choices))
    return int(first_among_equals), reached


@helper
def _values(sets: Sets, size: int, subband: Subband, p: int) -> Any:
    """The weighted sum of rates if each user of pack ``p`` joined the set."""
    share = 1 / (size + 1)
    left = sets.left[size, p]
    own_rate = _nats(subband.snr[p] * share * left, pack(1.0), subband.ladder)
    total = subband.weight[p] * _least(own_rate, subband.cap[p])
    for s in range(size):
        user = sets.members[s]
        signal, nulling_loss = _member_sinr(sets, size, s, p, at(subband.snr, user) * share)
        rate = _nats(signal, nulling_loss, subband.ladder)
        total += at(subband.weight, user) * _least(rate, at(subband.cap, user))
    return total


@helper
def _plain_values(sets: Sets, size: int, subband: Subband, p: int) -> Any:
    """Π(1 + SINR) - 1, which ranks sets as an unweighted sum of rates does."""
    share = 1 / (size + 1)
    total = subband.snr[p] * share * sets.left[size, p]
    for s in range(size):
        signal, nulling_loss = _member_sinr(sets, size, s, p, at(subband.snr, sets.members[s]) * share)
        sinr = signal / nulling_loss
        total += sinr + total * sinr
    return total


@helper
def _member_sinr(sets: Sets, size: int, s: int, p: int, snr: float) -> tuple[Any, Any]:
    """The numerator and denominator of member ``s``'s SINR if each user of pack ``p`` joined the set."""
    left = sets.left[size, p]
    return snr * left, sets.inverse[size, s] * left + square(sets.mix[size, s, p])


@helper
def _nats(top: Any, bottom: Any, ladder: Any) -> Any:
    """At the SINR top / bottom: the highest MCS's rate with a tie-break, or Shannon's if the ``ladder`` is empty."""
    shannon = log1p_ratio(top, bottom)
    if not len(ladder):
        return shannon
    rate = pack(0.0)
    for rung in range(len(ladder)):
        rate = where(top > ladder[rung, 0] * bottom, ladder[rung, 1], rate)
    return rate + shannon * TIE_BREAK


@helper
def _least(a: Any, b: Any) -> Any:
    return where(a > b, b, a)


@helper
def _raised(base: float, alpha: float) -> float:
    """The usual exponents are spared the call of libm."""
    if alpha == 0:
        return 1.0
    return base if alpha == 1 else base**alpha


@helper
def _keep(best: Best, members: Any, size: int, last: int) -> None:
    """Record the first ``size`` of ``members``, and the user ``last``, as the best set."""
    best.size[0] = size + 1
    best.members[size] = last
    for s in range(size):
        best.members[s] = members[s]


@helper
def _grow(sets: Sets, size: int, record: float, best: Best, subband: Subband, barred: int) -> float:
    """Add the most valuable user until that stops paying, and keep any set that beats ``record``."""
    members = sets.members
    reached = 0.0
    while size < len(members):
        choice, value = _best_addition(sets, size, subband, 0, barred)
        if value <= reached:
            break
        if value > record:
            record = value
            _keep(best, members, size, choice)
        add(sets, size, choice, subband.correlations)
        size += 1
        reached = value
    return record


@helper
def _build(sets: Sets, best: Best, subband: Subband) -> None:
    for s in range(best.size[0]):
        add(sets, s, best.members[s], subband.correlations)


@helper
def _search(sets: Sets, trial: Sets, best: Best, subband: Subband) -> None:
    """Grow a set; then take each member out in turn and grow again, for as long as that finds a better one.

    ``sets`` holds the best so far. It is built anew after an exchange, so that rounding errors do not add up.
    """
    record = _grow(sets, 0, 0.0, best, subband, -1)
    position = 0
    # Without its newest member, the set is one whose every extension has just been tried
    while position < best.size[0] - 1:
        size = best.size[0]
        remove(sets, size, position, trial)
        threshold = record * BETTER
        value = _grow(trial, size - 1, threshold, best, subband, best.members[position])
        position += 1
        if value > threshold:
            _build(sets, best, subband)
            record = value
            position = 0


@helper
def _enumerate(sets: Sets, best: Best, subband: Subband, users: int) -> None:
    """Depth first through every subset, in ascending order of users."""
    members = sets.members
    left = sets.left
    size = 0
    user = 0
    record = 0.0
    entered = True
    while True:
        if entered:
            choice, value = _best_addition(sets, size, subband, user, -1)
            if value > record:
                record = value
                _keep(best, members, size, choice)
        entered = False
        if user + 1 < users and size + 1 < len(members):
            if at(left[size], user) > RESOLVED and at(subband.snr, user) > 0:
                add(sets, size, user, subband.correlations)
                size += 1
                entered = True
            user += 1
        elif size:
            size -= 1
            user = members[size] + 1
        else:
            return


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
    ladder: Any,
    top: float,
    exhaustive: bool,
    rates: Any,
) -> None:
    _, subbands, users = gain.shape
    sets = empty_sets(streams, users)
    trial = empty_sets(streams, users)
    rows, is_unpacked = empty_rows(users)
    best = Best(np.zeros(streams, np.int64), np.zeros(1, np.int64))
    snr = zero_row(users)
    weight = zero_row(users)
    cap = zero_row(users)
    for n in range(start, stop):
        for k in range(subbands):
            plain = len(ladder) == 0 and top == np.inf
            strongest = 1.0
            for u in range(users):
                worth = weights[n, k, u] / _raised(base[n, u], alpha)
                wanted = worth > 0 and backlog[n, u] > 0
                own_snr = gain[n, k, u] * budget if wanted else 0.0
                put_at(snr, u, own_snr)
                put_at(weight, u, worth)
                put_at(cap, u, min(backlog[n, u], top) * np.log(2.0))
                if own_snr != 0:
                    plain = plain and worth == 1 and backlog[n, u] == np.inf
                strongest = max(strongest, own_snr)
            plain = plain and np.log10(1 + strongest) * streams < 300  # or Π(1 + SINR) could overflow
            is_unpacked[:] = False
            subband = Subband(snr, Correlations(correlation[n, k], rows, is_unpacked), weight, cap, ladder, plain)
            best.size[0] = 0
            if exhaustive:
                _enumerate(sets, best, subband, users)
                _build(sets, best, subband)
            else:
                _search(sets, trial, best, subband)
            size = best.size[0]
            for s in range(size):
                user = best.members[s]
                nats = member(_nats(pack(at(snr, user)), pack(size * sets.inverse[size, s]), ladder), 0)
                rate = min(nats / np.log(2.0), top)
                rates[n, k, user] = rate
                base[n, user] += min(rate, backlog[n, user])
                backlog[n, user] -= rate


@kernel
def _semi_orthogonal(
    start: int, stop: int, gain: Any, correlation: Any, streams: int, threshold: float, chosen: Any
) -> None:
    _, subbands, users = gain.shape
    streams = min(streams, users)
    sets = empty_sets(streams, users)
    rows, is_unpacked = empty_rows(users)
    eligible = np.empty(users, np.bool_)
    left = sets.left
    for n in range(start, stop):
        for k in range(subbands):
            is_unpacked[:] = False
            correlations = Correlations(correlation[n, k], rows, is_unpacked)
            eligible[:] = True
            for size in range(streams):
                choice = -1
                strongest = 0.0
                for u in range(users):
                    residual = at(left[size], u)
                    if eligible[u] and residual > RESOLVED and gain[n, k, u] * residual > strongest:
                        choice = u
                        strongest = gain[n, k, u] * residual
                if choice < 0:
                    break
                chosen[n, k, choice] = 1.0
                add(sets, size, choice, correlations)
                for u in range(users):
                    squared_correlation = at(left[size], u) - at(left[size + 1], u)
                    eligible[u] &= squared_correlation < threshold**2


@kernel
def _best_scored(scores: Any, users: Any, served: Any) -> None:
    """Each user's place is counted, which takes more comparisons than sorting but no unpredictable branches."""
    lanes, subbands, everyone = scores.shape
    order = np.empty(everyone, np.int64)
    for n in range(lanes):
        for k in range(subbands):
            row = scores[n, k]
            for u in range(everyone):
                place = 0
                for other in range(everyone):
                    higher = row[other] > row[u]
                    wins_tie = (row[other] == row[u]) & (other < u)
                    place += higher | wins_tie
                order[place] = u
            for place in range(users.shape[2]):
                users[n, k, place] = order[place]
                served[n, k, place] = row[order[place]] > 0
