"""Choosing who sends a pilot, one user after another."""

import numpy as np

from sdenv.aliases import BoolArray, FloatArray
from sdenv.phy.arithmetic import ratio


def spread_pilots(worth: FloatArray, overlap: FloatArray, apart: FloatArray | float, count: int) -> BoolArray:
    """The ``count`` users (lanes, U) of the highest ``worth``, which is a logarithm.

    Each one that is chosen takes up to ``apart`` off the worth of the others, by Link's observed ``overlap``.
    """
    lanes = np.arange(len(worth))
    sounded = np.zeros(worth.shape, bool)
    overlap = overlap.reshape(*worth.shape, -1)
    size = np.sqrt(np.einsum("nuu->nu", overlap))
    for _ in range(count):
        user = np.where(sounded, -np.inf, worth).argmax(-1)
        sounded[lanes, user] = True
        likeness = ratio(overlap[lanes, user], size * size[lanes, user, None])
        worth = worth - apart * likeness
    return sounded
