"""The sum capacity with dirty-paper coding, through the dual multiple-access channel."""

from collections.abc import Callable

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.phy.arithmetic import power, triangular_factor

GAP = 1e-3  # bit/s/Hz
_ITERATIONS = 300


def marginal_rates(channel: ComplexArray, share: FloatArray) -> tuple[FloatArray, FloatArray]:
    """ln det(I + Σ p_u h_u* h_uᵀ) (B,) and its gradient in p (B, U), for ``channel`` (B, U, M) over unit noise."""
    size = channel.shape[-1]
    identity = np.broadcast_to(np.eye(size), (len(channel), size, size))
    r = triangular_factor(np.concatenate([channel * np.sqrt(share)[..., None], identity], axis=1))
    return np.log(power(np.einsum("bii->bi", r))).sum(-1), power(np.linalg.solve(r.mT, channel.mT)).sum(-2)


def water_fill(gain: FloatArray, budget: float) -> FloatArray:
    """The powers (B, U) that maximise Σ ln(1 + p·gain)."""
    floor = 1 / np.maximum(gain, 1e-200)
    floor -= floor.min(-1, keepdims=True)
    levels = (budget + np.sort(floor, axis=-1).cumsum(-1)) / np.arange(1, gain.shape[-1] + 1)
    return np.maximum(levels.min(-1, keepdims=True) - floor, 0)


def sum_capacity(
    channel: ComplexArray,
    noise: float,
    budget: float,
    marginal: Callable[[ComplexArray, FloatArray], tuple[FloatArray, FloatArray]] = marginal_rates,
) -> FloatArray:
    """An upper bound (...) on any scheme's sum rate over ``channel`` (..., U, M), in bit/s/Hz.

    Damped iterative water-filling. The objective is concave, so its tangent at any iterate certifies a bound;
    iteration stops once that is within `GAP` of a rate that is achieved.
    """
    shape = channel.shape[:-2]
    users, size = channel.shape[-2:]
    channel = channel.reshape(-1, users, size) / np.sqrt(noise)
    if users < size:
        channel = np.ascontiguousarray(triangular_factor(channel.mT).mT)
    bound = np.full(len(channel), np.inf)
    left = np.arange(len(channel))
    share = np.full((len(channel), users), budget / users)
    step = np.full(len(channel), 0.8)
    previous = np.full(len(channel), -np.inf)
    for _ in range(_ITERATIONS):
        rate, slope = marginal(channel, share)
        tangent = rate + np.maximum(budget * slope.max(-1) - (share * slope).sum(-1), 0)
        bound[left] = np.minimum(bound[left], tangent)
        going = bound[left] - rate > GAP * np.log(2)
        if not going.any():
            break
        step = np.where(rate > previous, step, step / 2)
        alone = slope / np.maximum(1 - share * slope, 1e-15)
        share = share + step[:, None] * (water_fill(alone, budget) - share)
        channel, share, step, previous, left = (x[going] for x in (channel, share, step, rate, left))
    # Where a precoder attains the capacity, rounding must not lift its rate over the bound
    return (bound / np.log(2) * (1 + 1e-7) + 1e-12).reshape(shape)
