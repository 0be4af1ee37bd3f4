"""Which site a user belongs to: on each mast the array that faces it best, and of those the strongest."""

import numpy as np

from sdenv.aliases import FloatArray, IntArray
from sdenv.antenna.models.sector import sector_gain_db
from sdenv.antenna.mounting import mounted_axes
from sdenv.config.array import ArraySettings
from sdenv.directions import seen_in


def element_gain_db(array: ArraySettings, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> FloatArray:
    """What a user counts of the antenna, at azimuths from the array's x axis: a sector element's gain, or nothing."""
    if array.element != "3gpp" or array.patterns:
        return np.zeros(azimuth_deg.shape)
    local = seen_in(mounted_axes("+x", array.downtilt_deg), zenith_deg, azimuth_deg)
    return sector_gain_db(local.azimuth_deg, local.zenith_deg)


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
