"""From paths to channels."""

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray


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
        gain[...] = keep * gain + renew * (noise[..., 0] + 1j * noise[..., 1])
    return np.einsum("nkup,nkupm->nkum", gain[:, None] * phase, shape)
