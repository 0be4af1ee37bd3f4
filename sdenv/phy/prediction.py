"""CSI prediction: a user's channel from its earlier ones."""

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.phy.arithmetic import power, ratio

_LEAST_NOISE = 1e-9  # of the channel's power: what float32 observations and the solve can resolve


def predict(
    history: ComplexArray, ahead: int, kept: float, noise: float, ridge: float
) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    """The vector (..., D) that comes ``ahead`` slots after ``history`` (..., T, D), which is oldest first and is
    padded in front with zeros.

    Each path fades and turns at its own rate, so the vector follows x[t + ahead] = A·x[t] + noise with an A of low
    rank: Prony's model, for vectors. A is fitted by ridge regression around ``kept``·I, which is right without
    Doppler. ``noise`` is the share of the power that no A explains, and ``ridge`` scales the pull towards the prior.

    Also returns each earlier prediction's leave-one-out error (..., T - ahead, D), and how many there are (...).
    """
    inputs = history[..., :-ahead, :]
    latest = history[..., -1:, :]
    strength = power(inputs).sum(-1)
    observed = strength > 0
    innovation = (history[..., ahead:, :] - kept * inputs) * observed[..., None]
    count = observed.sum(-1)
    total = strength.sum(-1)
    # The innovations' power well beyond the noise says how far A lies from the prior
    unexplained = ratio(power(innovation).sum((-1, -2)), total)
    turning = np.maximum(unexplained - 2 * noise, 0)
    scale = ratio(turning * count, total)[..., None, None]
    identity = np.eye(inputs.shape[-2])
    gram = scale * (inputs @ inputs.conj().mT) + (ridge * noise + _LEAST_NOISE) * identity
    # Few paths make the Gram matrix nearly singular, and a product with its inverse would lose three more digits
    sides = np.concatenate([innovation, np.broadcast_to(identity, gram.shape)], -1)
    solved, inverse = np.split(np.linalg.solve(gram, sides), [innovation.shape[-1]], -1)
    prediction = kept * latest + scale * (latest @ inputs.conj().mT) @ solved
    left_out_errors = solved / np.einsum("...ii->...i", inverse).real[..., None]
    return prediction[..., 0, :], left_out_errors, count
