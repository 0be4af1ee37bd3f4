"""The sum capacity with dirty-paper coding (DPC), through the dual multiple-access channel."""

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
    weighted = channel * np.sqrt(share)[..., None]
    r = triangular_factor(np.concatenate([weighted, identity], axis=1))
    log_determinant = np.log(power(np.einsum("bii->bi", r))).sum(-1)
    whitened = np.linalg.solve(r.mT, channel.mT)
    return log_determinant, power(whitened).sum(-2)


def water_fill(gain: FloatArray, budget: float) -> FloatArray:
    """Water-filling: the powers p (B, U) that add up to ``budget`` and maximise Σ ln(1 + p·gain)."""
    floor = 1 / np.maximum(gain, 1e-200)
    floor -= floor.min(-1, keepdims=True)
    active_users = np.arange(1, gain.shape[-1] + 1)
    levels = (budget + np.sort(floor, axis=-1).cumsum(-1)) / active_users
    water_level = levels.min(-1, keepdims=True)
    return np.maximum(water_level - floor, 0)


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
    unfinished = np.arange(len(channel))
    share = np.full((len(channel), users), budget / users)
    step = np.full(len(channel), 0.8)
    previous = np.full(len(channel), -np.inf)
    for _ in range(_ITERATIONS):
        rate, slope = marginal(channel, share)
        headroom = budget * slope.max(-1) - (share * slope).sum(-1)
        tangent = rate + np.maximum(headroom, 0)
        bound[unfinished] = np.minimum(bound[unfinished], tangent)
        going = bound[unfinished] - rate > GAP * np.log(2)
        if not going.any():
            break
        step = np.where(rate > previous, step, step / 2)
        # Each user's gain against the noise and the other users, without its own signal
        effective_gain = slope / np.maximum(1 - share * slope, 1e-15)
        share = share + step[:, None] * (water_fill(effective_gain, budget) - share)
        channel = channel[going]
        share = share[going]
        step = step[going]
        previous = rate[going]
        unfinished = unfinished[going]
    bits = bound / np.log(2)
    # Where a precoder attains the capacity, rounding must not lift its rate over the bound
    return (bits * (1 + 1e-7) + 1e-12).reshape(shape)
