"""A set of users that grows one at a time, with every other user's projection on it; eight users to a pack."""

from typing import Any, NamedTuple

import numpy as np

from sdenv.kernels.algebra import add_product, broadcast, squared, times_real
from sdenv.kernels.runtime.compiling import allocating, helper
from sdenv.kernels.runtime.memory import at, complexes, put_at, reals
from sdenv.kernels.runtime.simd import join, pack, packs, square


class Sets(NamedTuple):
    """The set of each size on the way to the current one. P packs hold the U users."""

    members: Any  # (streams,)
    inverse: Any  # (size, member): the diagonal of the inverse of the members' correlations
    mix: Any  # (size, member, P): the coefficients of each user's projection on the members
    left: Any  # (size, P): the share of each user's gain outside that projection


class Correlations(NamedTuple):
    """A subband's. A user's row is unpacked only once that user joins a set, which most never do."""

    packed: Any  # (U, U)
    rows: Any  # (U, P)
    is_unpacked: Any  # (U,)


@allocating
def empty_sets(streams: int, users: int) -> Sets:
    """Room for sets of up to ``streams`` out of ``users``."""
    count = packs(users)
    members = np.zeros(streams, np.int64)
    inverse = np.zeros((streams + 1, streams))
    mix = complexes((streams + 1, streams, count))
    left = reals((streams + 1, count))
    for p in range(count):
        left[0, p] = pack(1.0)
    return Sets(members, inverse, mix, left)


@allocating
def empty_rows(users: int) -> tuple[Any, Any]:
    """The ``rows`` and ``is_unpacked`` of `Correlations`."""
    rows = complexes((users, packs(users)))
    for u in range(users):
        rows[u, -1] = join(0.0, 0.0)  # its surplus members stand for no user
    return rows, np.zeros(users, np.bool_)


@helper
def _unpack(correlations: Correlations, user: int) -> None:
    packed = correlations.packed
    row = correlations.rows[user]
    if not correlations.is_unpacked[user]:
        correlations.is_unpacked[user] = True
        for other in range(len(packed)):
            across = packed[user, other]
            down = packed[other, user]
            put_at(row, other, complex(down, across) if other < user else complex(across, -down))
        put_at(row, user, complex(packed[user, user], 0.0))


@helper
def add(sets: Sets, size: int, new: int, correlations: Correlations) -> None:
    """Fill in the set of ``size`` + 1 members from the one of ``size``."""
    members = sets.members
    _unpack(correlations, new)
    row = correlations.rows[new]
    mix = sets.mix[size]
    next_mix = sets.mix[size + 1]
    left = sets.left[size]
    shrink = 1 / at(left, new)
    members[size] = new
    for p in range(len(row)):
        fresh = row[p]
        for s in range(size):
            fresh = add_product(fresh, broadcast(-at(row, members[s])), mix[s, p])
        sets.left[size + 1, p] = left[p] - square(fresh) * shrink
        fresh = fresh * shrink
        next_mix[size, p] = fresh
        for s in range(size):
            next_mix[s, p] = add_product(mix[s, p], broadcast(-at(mix[s], new)), fresh)
    for s in range(size):
        sets.inverse[size + 1, s] = sets.inverse[size, s] + squared(at(mix[s], new)) * shrink
    sets.inverse[size + 1, size] = shrink


@helper
def remove(sets: Sets, size: int, position: int, smaller: Sets) -> None:
    """Give ``smaller`` the set of ``size`` without its member at ``position``. ``sets`` must have grown from none."""
    mix = sets.mix[size]
    shrink = 1 / sets.inverse[size, position]
    for p in range(mix.shape[1]):
        smaller.left[size - 1, p] = sets.left[size, p] + square(mix[position, p]) * shrink
    for place in range(size - 1):
        s = place + (place >= position)
        entry = _inverse_entry(sets, size, s, position)
        smaller.members[place] = sets.members[s]
        smaller.inverse[size - 1, place] = sets.inverse[size, s] - squared(entry) * shrink
        factor = broadcast(times_real(entry, -shrink))
        for p in range(mix.shape[1]):
            smaller.mix[size - 1, place, p] = add_product(mix[s, p], factor, mix[position, p])


@helper
def _inverse_entry(sets: Sets, size: int, i: int, j: int) -> complex:
    """Of the inverse of the members' correlations, for i ≠ j. Each member that joined added a term of rank one."""
    total = 0j
    for joined in range(max(i, j), size):
        user = sets.members[joined]
        first = at(sets.mix[joined, i], user) if i < joined else -1 + 0j
        second = at(sets.mix[joined, j], user) if j < joined else -1 + 0j
        total += times_real(first * second.conjugate(), sets.inverse[joined + 1, joined])
    return total
