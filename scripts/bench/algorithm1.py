"""Algorithm 1 of Han and Yin (arXiv:2307.06958) as a plain loop: the reference for tests and benchmarks.

It works on element weights, so it is accurate only while the impedance matrix is well conditioned: Z for a
lossless array, or Z_R with ohmic loss. Shapes count U users, M elements and P paths.
"""

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray


def impedance(elements: int, spacing: float, loss: float = 0.0) -> FloatArray:
    """Z_R (M, M) of isotropic elements ``spacing`` wavelengths apart."""
    index = np.arange(elements)
    separation = index[:, None] - index
    return np.sinc(2 * spacing * separation) + loss * np.eye(elements)


def element_channel(elements: int, spacing: float, azimuth_deg: FloatArray, gain: ComplexArray) -> ComplexArray:
    """Channels (U, M) of paths (U, P) in the horizontal plane."""
    phase_step = 2 * np.pi * spacing * np.cos(np.radians(azimuth_deg))
    steering = np.exp(1j * (phase_step[..., None] * np.arange(elements)))
    return (gain[..., None] * steering).sum(axis=1)


def null_interference(channel: ComplexArray, z: FloatArray) -> ComplexArray:
    """Unit-power weights (U, M) for independent channels (U, M): INSP for Z, RINSP for Z_R."""
    users, elements = channel.shape
    weights = np.empty_like(channel)
    for user in range(users):
        others = np.delete(channel, user, axis=0)
        _, eigenvectors = np.linalg.eigh(others.T @ others.conj())
        null_space = eigenvectors[:, : elements - users + 1]  # the eigenvalues ascend, so the zeros come first
        xi = null_space.conj().T @ z @ null_space
        eta = null_space.conj().T @ channel[user]
        weight = null_space.conj() @ np.linalg.solve(xi, eta).conj()  # the paper prints Ξ⁻¹η*, which needs a real Ξ
        power = (weight.conj() @ z @ weight).real
        weights[user] = weight / np.sqrt(power)
    return weights


def spectral_efficiency(channel: ComplexArray, weights: ComplexArray, noise: float) -> float:
    """Sum rate in bit/s/Hz of ``weights`` (U, M) on ``channel`` (U, M)."""
    received = np.abs(channel @ weights.T) ** 2
    signal = np.diag(received)
    interference = received.sum(axis=1) - signal
    sinr = signal / (interference + noise)
    return float(np.log2(1 + sinr).sum())
