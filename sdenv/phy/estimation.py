"""MMSE channel estimation from uplink pilots (SRS), which reach the ports through the transposed coupling Cᵀ."""

from dataclasses import dataclass

import numpy as np

from sdenv.aliases import ComplexArray
from sdenv.phy.arithmetic import triangular_factor


def despread(channel: ComplexArray, sensing: ComplexArray, pilots: int) -> ComplexArray:
    """The ports' noiseless signal (..., K, pilots, M) on each pilot; user u sends pilot u mod ``pilots``.

    ``sensing`` (..., K, M, M) is CᵀE, from a channel in modes to the ports.
    """
    superposed = _by_pilot(channel[..., None, :], pilots).sum((-3, -2))
    return superposed @ sensing.mT


@dataclass(frozen=True)
class Estimator:
    """The linear MMSE estimator of Han and Yin, arXiv:2307.06958.

    Orthogonal pilots split its Kronecker form into one small problem for each pilot.
    """

    factor: ComplexArray  # (..., K, U, R, M) rows f whose Σ f fᴴ is a user's covariance
    filter: ComplexArray  # (..., K, pilots, users on a pilot × R, M)

    @classmethod
    def build(cls, factor: ComplexArray, sensing: ComplexArray, pilots: int, noise: float) -> "Estimator":
        """For users of covariance Σ_r f fᴴ (``factor``), the assumed ``sensing``, and ``noise`` after despreading."""
        if factor.shape[-2] > factor.shape[-1]:
            factor = triangular_factor(factor)
        grouped = _by_pilot(factor, pilots)
        rows = grouped.reshape(*grouped.shape[:-3], -1, factor.shape[-1])
        at_ports = rows @ sensing.mT[..., None, :, :]
        rank, size = at_ports.shape[-2:]
        # The push-through identity gives the same filter from whichever side is smaller
        if rank <= size:
            mmse_filter = _regularised_solve(at_ports.conj(), noise)
        else:
            mmse_filter = _regularised_solve(at_ports.mT, noise).conj().mT
        return cls(np.ascontiguousarray(factor, complex), np.ascontiguousarray(mmse_filter))

    def __call__(self, received: ComplexArray) -> ComplexArray:
        """Channel estimates (..., K, U, M) from the pilots' signals (..., K, pilots, M)."""
        users, rank = self.factor.shape[-3:-1]
        by_pilot = (self.filter @ received[..., None]).reshape(*received.shape[:-1], -1, rank)
        by_user = by_pilot.swapaxes(-3, -2).reshape(*received.shape[:-2], -1, rank)
        gains = by_user[..., :users, None, :]  # without the silent users that fill up the pilots
        return (gains @ self.factor)[..., 0, :]


def estimate(
    estimator: Estimator, channel: ComplexArray, sensing: ComplexArray, noise: ComplexArray, scale: float
) -> ComplexArray:
    """The MMSE estimate of ``channel`` from pilots that meet ``scale`` times the ``noise`` (lanes, K, pilots, M)."""
    pilots = noise.shape[-2]
    received = despread(channel, sensing, pilots) + scale * noise
    return estimator(received)


def error_factor(factor: ComplexArray, sensing: ComplexArray, noise: float) -> ComplexArray:
    """Rows (..., K, U, R, M) whose Σ f fᴴ is the covariance of the estimator's error, for users on their own pilots."""
    at_ports = factor @ sensing.mT[..., None, :, :] / np.sqrt(noise)
    rank = at_ports.shape[-2]
    prior = np.broadcast_to(np.eye(rank), (*at_ports.shape[:-1], rank))
    precision = triangular_factor(np.concatenate([at_ports.mT, prior], axis=-2))
    return np.linalg.solve(precision.mT, factor)


def _regularised_solve(rows: ComplexArray, noise: float) -> ComplexArray:
    """(XXᴴ + noise·I)⁻¹X through a QR factorisation, which survives pilots far above the noise."""
    count, size = rows.shape[-2:]
    floor = np.broadcast_to(np.sqrt(noise) * np.eye(count), (*rows.shape[:-1], count))
    q, _ = np.linalg.qr(np.concatenate([rows.conj().mT, floor], axis=-2))
    top = q[..., :size, :]
    bottom = q[..., size:, :]
    return bottom @ top.conj().mT / np.sqrt(noise)


def _by_pilot(per_user: ComplexArray, pilots: int) -> ComplexArray:
    """(..., U, R, M) as (..., pilots, users on a pilot, R, M), padded with silent users."""
    missing = -per_user.shape[-3] % pilots
    if missing:
        padding = [(0, 0)] * per_user.ndim
        padding[-3] = (0, missing)
        per_user = np.pad(per_user, padding)
    grouped = per_user.reshape(*per_user.shape[:-3], -1, pilots, *per_user.shape[-2:])
    return grouped.swapaxes(-4, -3)
