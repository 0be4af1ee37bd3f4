"""Algorithm 1 of Han and Yin (arXiv:2307.06958) as a plain loop: the reference for tests and benchmarks.

It works on element weights, so it is accurate only while Z or Z_R is well conditioned.
"""

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray


def impedance(elements: int, spacing: float, loss: float = 0.0) -> FloatArray:
    """Z_R (M, M) of isotropic elements ``spacing`` wavelengths apart."""
    index = np.arange(elements)
    return np.sinc(2 * spacing * (index[:, None] - index)) + loss * np.eye(elements)


def element_channel(elements: int, spacing: float, azimuth_deg: FloatArray, gain: ComplexArray) -> ComplexArray:
    """Channels (U, M) of paths (U, P) in the horizontal plane."""
    phase = 2 * np.pi * spacing * np.cos(np.radians(azimuth_deg))[..., None] * np.arange(elements)
    return (gain[..., None] * np.exp(1j * phase)).sum(axis=1)


def null_interference(channel: ComplexArray, z: FloatArray) -> ComplexArray:
    """Unit-power weights (U, M) for independent channels (U, M): INSP for Z, RINSP for Z_R."""
    users, elements = channel.shape
    weights = np.empty_like(channel)
    for user in range(users):
        others = np.delete(channel, user, axis=0)
        free = np.linalg.eigh(others.T @ others.conj())[1][:, : elements - users + 1]
        xi = free.conj().T @ z @ free
        eta = free.conj().T @ channel[user]
        weight = free.conj() @ np.linalg.solve(xi, eta).conj()  # the paper prints Ξ⁻¹η*, which needs a real Ξ
        weights[user] = weight / np.sqrt((weight.conj() @ z @ weight).real)
    return weights


def spectral_efficiency(channel: ComplexArray, weights: ComplexArray, noise: float) -> float:
    """Sum rate in bit/s/Hz of ``weights`` (U, M) on ``channel`` (U, M)."""
    received = np.abs(channel @ weights.T) ** 2
    signal = np.diag(received)
    return float(np.log2(1 + signal / (received.sum(axis=1) - signal + noise)).sum())
