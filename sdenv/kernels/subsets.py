"""A set of users that grows one at a time, with every other user's projection on it; eight users to a pack."""

from typing import Any, NamedTuple

import numba
import numpy as np

from sdenv.kernels.runtime.compiling import helper
from sdenv.kernels.runtime.simd import WIDTH, complexes, gather, imag, join, member, pack, real, reals, square


class Sets(NamedTuple):
    """The set of each size on the way to the current one. P packs hold the U users."""

    members: Any  # (streams,)
    inverse: Any  # (size, member): the diagonal of the inverse of the members' correlations
    mix: Any  # (size, member, P): the coefficients of each user's projection on the members
    left: Any  # (size, P): the share of each user's gain outside that projection
    rows: Any  # (U, P): the correlations
    scratch: Any


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def allocate(streams: int, users: int) -> Sets:
    """Room for sets of up to ``streams`` out of ``users``."""
    count = -(-users // WIDTH)
    members = np.zeros(streams, np.int64)
    inverse = np.zeros((streams + 1, streams))
    mix = complexes((streams + 1, streams, count))
    left = reals((streams + 1, count))
    rows = complexes((users, count))
    scratch = np.zeros((count * WIDTH, 2))
    return Sets(members, inverse, mix, left, rows, scratch)


@helper
def at(packs: Any, user: int) -> float:
    """One user's number in a row of real ``packs``."""
    return member(packs[user // WIDTH], user % WIDTH)


@helper
def begin(sets: Sets, correlation: Any) -> None:
    """Unpack a subband's correlations into rows of packs, and start from the empty set."""
    left = sets.left
    rows = sets.rows
    scratch = sets.scratch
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
def add(sets: Sets, size: int, new: int) -> None:
    """Fill in the set of ``size`` + 1 members from the one of ``size``."""
    members = sets.members
    inverse = sets.inverse
    mix = sets.mix
    left = sets.left
    rows = sets.rows
    shrink = 1 / at(left[size], new)
    home = new // WIDTH
    place = new % WIDTH
    members[size] = new
    inverse[size + 1, size] = shrink
    for p in range(rows.shape[1]):
        fresh = rows[new, p]
        for s in range(size):
            user = members[s]
            correlation = _repeated(rows[new, user // WIDTH], user % WIDTH)
            fresh -= correlation * mix[size, s, p]
        left[size + 1, p] = left[size, p] - square(fresh) * shrink
        mix[size + 1, size, p] = fresh * shrink
    for s in range(size):
        own = _repeated(mix[size, s, home], place)
        inverse[size + 1, s] = inverse[size, s] + member(square(own), 0) * shrink
        for p in range(rows.shape[1]):
            mix[size + 1, s, p] = mix[size, s, p] - own * mix[size + 1, size, p]


@helper
def _repeated(z: Any, place: int) -> Any:
    """The member at ``place`` of a complex pack, in every member of a new one."""
    return join(member(real(z), place), member(imag(z), place))
