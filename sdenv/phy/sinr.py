"""The power budget, and the SINR and rate that given beams bring. Works on NumPy arrays and torch tensors alike."""

import numpy as np
from array_api_compat import array_namespace, device

from sdenv.aliases import Tensor
from sdenv.phy.arithmetic import as_like, power, ratio, root


def power_budget(users: Tensor) -> Tensor:
    """What the beams of one subcarrier may cost together: one unit for each user, served or not."""
    return 1.0 * users


def to_budget(beams: Tensor, budget: float, spent: Tensor | None = None) -> Tensor:
    """Scale ``beams`` (..., U, M) by one factor so that they cost ``budget``; ``spent`` (...) overrides ‖beams‖²."""
    spent = power(beams).sum(-1).sum(-1) if spent is None else spent
    return beams * root(ratio(budget, spent))[..., None, None]


def receive(channel: Tensor, beams: Tensor, mode_efficiency: Tensor, noise: float) -> tuple[Tensor, Tensor]:
    """SINR (linear) of each user and radiation efficiency of its beam, both (..., K, U).

    ``channel`` and ``beams`` are (..., K, U, M) in scaled modes, and ``mode_efficiency`` is (K, M).
    """
    xp = array_namespace(channel)
    received = power(channel @ beams.mT)
    own = xp.eye(received.shape[-1], dtype=xp.bool, device=device(received))
    sinr = xp.where(own, received, 0.0).sum(-1) / (xp.where(own, 0.0, received).sum(-1) + noise)
    spent = power(beams)
    return sinr, ratio((spent * as_like(mode_efficiency, spent)[:, None, :]).sum(-1), spent.sum(-1))


def over_tones(sinr: Tensor) -> Tensor:
    """The SINR (..., U) whose Shannon rate is the mean of those of a NumPy array (..., T, U)."""
    return sinr[..., 0, :] if sinr.shape[-2] == 1 else np.expm1(np.log1p(sinr).mean(-2))


def over_subbands(sinr: Tensor, served: Tensor) -> Tensor:
    """As `over_tones`, for each user's ``served`` subbands of NumPy arrays (..., K, U), repeated on each."""
    total = (np.log1p(sinr) * served).sum(-2, keepdims=True)
    count = served.sum(-2, keepdims=True)
    return np.expm1(total / np.maximum(count, 1)).astype(sinr.dtype) * served


def shannon(sinr: Tensor) -> Tensor:
    """log₂(1 + SINR) in bit/s/Hz."""
    xp = np if isinstance(sinr, np.ndarray) else array_namespace(sinr)  # the look-up is 5 % of a single step
    return xp.log1p(sinr) * 1.4426950408889634
