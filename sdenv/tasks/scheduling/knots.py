"""Users along an order, observed and steered at a few evenly spaced knots of it.

One reward cannot tell a stock learner what 24 separate weights did, so neighbours in the order share theirs.
"""

from collections.abc import Sequence

import numpy as np

from sdenv.aliases import BoolArray, FloatArray
from sdenv.backends import Backend, Twin
from sdenv.phy.arithmetic import ratio


class Knots:
    """``count`` knots along the ``waiting`` users (lanes, U), by falling ``need``."""

    def __init__(self, need: FloatArray, waiting: BoolArray, count: int, backend: Backend) -> None:
        self._backend = backend
        self._nearness = backend.pick(_KNOT_NEARNESS)(need, waiting, count)

    def means(self, per_user: Sequence[FloatArray]) -> FloatArray:
        """(lanes, features × knots): each feature (lanes, U), averaged over the users around each knot."""
        return self._backend.pick(_KNOT_MEANS)(np.array(per_user, float), self._nearness)

    def to_users(self, values: FloatArray) -> FloatArray:
        """``values`` (lanes, knots), interpolated to each user (lanes, U)."""
        return np.matvec(self._nearness, values)


def knot_nearness(need: FloatArray, waiting: BoolArray, knots: int) -> FloatArray:
    """(lanes, U, knots): how near each user is to each knot. A waiting user's add up to 1."""
    rank = np.where(waiting, -need, np.inf).argsort(kind="stable").argsort()
    last_rank = np.maximum(waiting.sum(-1, keepdims=True) - 1, 1)
    place = rank * (knots - 1) / last_rank
    distance = np.abs(place[..., None] - np.arange(knots))
    return np.maximum(1 - distance, 0) * waiting[..., None]


def knot_means(per_user: FloatArray, nearness: FloatArray) -> FloatArray:
    """`Knots.means` of ``per_user`` (features, lanes, U); 0 at a knot that nobody is near."""
    shares = ratio(nearness, nearness.sum(1, keepdims=True))
    return np.einsum("fnu,nuk->nfk", per_user, shares).reshape(len(nearness), -1)


_KNOT_NEARNESS = Twin(knot_nearness, "knots")
_KNOT_MEANS = Twin(knot_means, "knots")
