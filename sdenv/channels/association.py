"""Which site a user belongs to: on each mast the array that faces it best, and of those the strongest."""

import numpy as np

from sdenv.aliases import FloatArray, IntArray


def serving_site(gain: FloatArray, facing: FloatArray, mast: IntArray) -> IntArray:
    """(...) from each link's ``gain`` and ``facing`` (..., S), for sites on those masts (S,). More is better."""
    offered = np.full(gain.shape, -np.inf)
    for members in (np.flatnonzero(mast == one) for one in np.unique(mast)):
        is_best = facing[..., members].argmax(-1)[..., None] == np.arange(len(members))
        offered[..., members] = np.where(is_best, gain[..., members], -np.inf)
    return offered.argmax(-1)


def colours(nearness: FloatArray, count: int) -> IntArray:
    """One of ``count`` colours for each site. Each in turn takes the one of least ``nearness`` (S, S) so far."""
    colour = np.zeros(len(nearness), int)
    for site in range(1, len(colour)):
        crowding = np.bincount(colour[:site], nearness[site, :site], count)
        colour[site] = np.argmin(crowding > crowding.min() * (1 + 1e-9))  # the first, so that rounding has no say
    return colour
