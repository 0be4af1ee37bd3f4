"""The Precoding action: per subcarrier, U power knobs, U protection knobs and one loading knob, each in [-1, 1]."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sdenv.aliases import FloatArray, Tensor
from sdenv.phy.arithmetic import namespace, ratio, root

# name: (λ, the loading knob)
CORNERS = {"mrt": (0, 1), "zf": (np.inf, 1), "sp": (0, -1), "insp": (np.inf, -1), "rinsp": (np.inf, 0), "rzf": (1, 0)}


def power_shares(knobs: Tensor) -> Tensor:
    """Unnormalised, from 0 to 4."""
    return (1 + knobs) ** 2


def power_knobs(shares: Tensor) -> Tensor:
    """The inverse of `power_shares`, up to the common factor of ``shares`` (..., U)."""
    largest = namespace(shares).max(shares, axis=-1, keepdims=True)
    return 2 * root(ratio(shares, largest)) - 1


def protection_fraction(knobs: Tensor) -> tuple[Tensor, Tensor]:
    """The numerator and denominator of λ = ((1 + b) / (1 - b))², which is 0, 1 and ∞ at the knobs b = -1, 0 and 1."""
    return (1 + knobs) ** 2, (1 - knobs) ** 2


def protection_knobs(protection: Tensor) -> Tensor:
    """For λ in [0, ∞]."""
    return 1 - 2 / (1 + root(protection))


def decode(knobs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Power shares, λ as a numerator and a denominator (all (..., U)), and the loading knob (...)."""
    xp = namespace(knobs)
    knobs = xp.clip(knobs, -1.0, 1.0)
    users = knobs.shape[-1] // 2
    share = power_shares(knobs[..., :users])
    numerator, denominator = protection_fraction(knobs[..., users:-1])
    numerator = xp.where(share > 0, numerator, 0.0)  # a user without power needs no protection
    return share, numerator, denominator, knobs[..., -1]


def blend(loading: Tensor, loss: Tensor) -> Tensor:
    """The diagonal loading t in the metric (1 - t)Z + tI, for a ``loading`` knob.

    The knobs -1, 0 and 1 give Z, a multiple of Z_R, and I. Useful loadings span decades, hence the powers.
    """
    matched = loss / (1 + loss)
    above = matched + (1 - matched) * loading**4
    below = matched * (1 + loading) ** 2
    return namespace(loading).where(loading > 0, above, below)


def encode(share: FloatArray, protection: ArrayLike, loading: float = 0.0) -> FloatArray:
    """Knobs (..., 2U + 1) for power shares (..., U), protections λ in [0, ∞] and a loading knob."""
    return _joined(power_knobs(share), protection_knobs(np.asarray(protection, float)), loading)


def corner(name: str, served: FloatArray, loading: float | None = None, snr_share: float = 1.0) -> FloatArray:
    """Knobs (..., 2U + 1) of a named precoder that shares power equally among the ``served`` (..., U; 0 or 1).

    ``loading`` replaces the precoder's own, and ``snr_share`` scales RZF's λ.
    """
    protection, own_loading = CORNERS[name]
    if loading is None:
        loading = own_loading
    return _joined(2.0 * served - 1, _protection_knob(protection * snr_share), loading)


@lru_cache(maxsize=64)
def _protection_knob(protection: float) -> float:
    return float(protection_knobs(np.array(protection, float)))


def _joined(power: FloatArray, protection: FloatArray | float, loading: float) -> FloatArray:
    users = power.shape[-1]
    knobs = np.empty((*power.shape[:-1], 2 * users + 1))
    knobs[..., :users] = power
    knobs[..., users:-1] = protection
    knobs[..., -1] = loading
    return knobs
