"""MMSE channel estimation from uplink pilots that arrive through Cᵀ."""

from dataclasses import dataclass

import numpy as np

from sdenv.aliases import ComplexArray
from sdenv.phy.arithmetic import triangular_factor


def despread(channel: ComplexArray, sensing: ComplexArray, pilots: int) -> ComplexArray:
    """The ports' noiseless signal (..., K, pilots, M) on each pilot; user u sends pilot u mod ``pilots``.

    ``sensing`` (..., K, M, M) is CᵀE, from a channel in modes to the ports.
    """
    return _by_pilot(channel[..., None, :], pilots).sum((-3, -2)) @ sensing.mT


@dataclass(frozen=True)
class Estimator:
    """The paper's Kronecker-form estimator. Orthogonal pilots split it into one small problem for each pilot."""

    factor: ComplexArray  # (..., K, U, R, M)
    filter: ComplexArray  # (..., K, pilots, users on a pilot × R, M)

    @classmethod
    def build(cls, factor: ComplexArray, sensing: ComplexArray, pilots: int, noise: float) -> "Estimator":
        """For users of covariance Σ_r f fᴴ (``factor``), the assumed ``sensing``, and ``noise`` after despreading."""
        if factor.shape[-2] > factor.shape[-1]:
            factor = triangular_factor(factor)
        grouped = _by_pilot(factor, pilots)
        seen = grouped.reshape(*grouped.shape[:-3], -1, factor.shape[-1]) @ sensing.mT[..., None, :, :]
        rank, size = seen.shape[-2:]
        # The push-through identity gives the same filter from whichever side is smaller
        solved = (
            _regularised_solve(seen.conj(), noise) if rank <= size else _regularised_solve(seen.mT, noise).conj().mT
        )
        return cls(np.ascontiguousarray(factor, complex), np.ascontiguousarray(solved))

    def __call__(self, received: ComplexArray) -> ComplexArray:
        """Channel estimates (..., K, U, M) from the pilots' signals (..., K, pilots, M)."""
        users, rank = self.factor.shape[-3:-1]
        gains = (self.filter @ received[..., None]).reshape(*received.shape[:-1], -1, rank)
        gains = gains.swapaxes(-3, -2).reshape(*received.shape[:-2], -1, rank)[..., :users, None, :]
        return (gains @ self.factor)[..., 0, :]


def estimate(
    estimator: Estimator, channel: ComplexArray, sensing: ComplexArray, noise: ComplexArray, scale: float
) -> ComplexArray:
    """What ``estimator`` makes of ``channel``'s pilots, under ``scale`` times the ``noise`` (lanes, K, pilots, M)."""
    return estimator(despread(channel, sensing, noise.shape[-2]) + scale * noise)


def error_factor(factor: ComplexArray, sensing: ComplexArray, noise: float) -> ComplexArray:
    """Rows (..., K, U, R, M) whose Σ f fᴴ is the covariance of the estimator's error, for users on their own pilots."""
    seen = factor @ sensing.mT[..., None, :, :] / np.sqrt(noise)
    prior = np.broadcast_to(np.eye(seen.shape[-2]), (*seen.shape[:-1], seen.shape[-2]))
    precision = triangular_factor(np.concatenate([seen.mT, prior], axis=-2))
    return np.linalg.solve(precision.mT, factor)


def _regularised_solve(rows: ComplexArray, noise: float) -> ComplexArray:
    """(XXᴴ + noise·I)⁻¹X through a QR factorisation, which survives pilots far above the noise."""
    count, size = rows.shape[-2:]
    floor = np.broadcast_to(np.sqrt(noise) * np.eye(count), (*rows.shape[:-1], count))
    q = np.linalg.qr(np.concatenate([rows.conj().mT, floor], axis=-2))[0]
    return q[..., size:, :] @ q[..., :size, :].conj().mT / np.sqrt(noise)


def _by_pilot(per_user: ComplexArray, pilots: int) -> ComplexArray:
    """(..., U, R, M) as (..., pilots, users on a pilot, R, M), padded with silent users."""
    missing = -per_user.shape[-3] % pilots
    if missing:
        per_user = np.pad(per_user, [(0, 0)] * (per_user.ndim - 3) + [(0, missing), (0, 0), (0, 0)])
    return per_user.reshape(*per_user.shape[:-3], -1, pilots, *per_user.shape[-2:]).swapaxes(-4, -3)
