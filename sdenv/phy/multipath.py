"""Multipath channels: the paths' fading and delays, and their sum."""

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray

BLOCK = 8  # slots that `fade_block` works out at once


def faded(gain: ComplexArray, keep: ComplexArray, renew: FloatArray, noise: FloatArray) -> ComplexArray:
    """The gains a slot later, by a Gauss-Markov step. The last axis of ``noise`` holds real and imaginary parts."""
    return keep * gain + renew * (noise[..., 0] + 1j * noise[..., 1])


def delayed(factor: ComplexArray, offsets_hz: FloatArray, delay_s: FloatArray) -> ComplexArray:
    """``factor`` (lanes, K, D) with the phase that a delay (lanes, D) has at each frequency (K,) off the carrier."""
    return factor * np.exp(-2j * np.pi * offsets_hz[:, None] * delay_s[:, None])


def fade_and_sum(
    gain: ComplexArray,
    keep: ComplexArray,
    renew: FloatArray,
    noise: FloatArray | None,
    shape: FloatArray,
    phase: ComplexArray,
) -> ComplexArray:
    """Move the gains on by a slot, in place, and return the channels (lanes, K, U, M).

    ``gain`` (lanes, U, P) becomes keep·gain + renew·noise, where ``noise`` (lanes, U, P, 2) holds real and imaginary
    parts; None leaves it as it is. A path adds gain · ``phase`` (lanes, K, U, P) · ``shape`` (lanes, K, U, P, M).
    """
    if noise is not None:
        gain[...] = faded(gain, keep, renew, noise)
    return np.einsum("nkup,nkupm->nkum", gain[:, None] * phase, shape)


def fade_block(
    gain: ComplexArray, keep: ComplexArray, renew: FloatArray, noise: FloatArray, shape: FloatArray, phase: ComplexArray
) -> ComplexArray:
    """`fade_and_sum` for each slot of ``noise`` (lanes, `BLOCK`, U, P, 2). Returns (`BLOCK`, lanes, K, U, M)."""
    return np.stack([fade_and_sum(gain, keep, renew, noise[:, slot], shape, phase) for slot in range(BLOCK)])
