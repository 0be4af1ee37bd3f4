"""Field coupling: the matrix C with w = C·a for a port drive a of incident waves.

Every C made here is scaled so that wᴴZ_R w is the power that the ports accept.
"""

from dataclasses import dataclass

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.physics.elements import mutual_impedance
from sdenv.physics.modes import Modes

PORT_OHM = 50.0
_SELF_OHM = 73.1
_LEAST_RIDGE, _MOST_RIDGE = 1e-4, 0.1


@dataclass(frozen=True)
class PatternFit:
    """How well a coupling matrix explains the embedded patterns that it was fitted to."""

    frequency_hz: float
    residual: float  # relative, in the Frobenius norm
    condition: float  # of the steering vectors, before regularisation
    ridge: float  # relative to their largest singular value
    directional: bool = False  # whether the ports' mean pattern had to stand in for the element's


def induced_emf(size: int, spacing: FloatArray) -> ComplexArray:
    """C (K, M, M) of tuned half-wave dipoles at each ``spacing`` (K,) in wavelengths."""
    index = np.arange(size)
    by_offset = np.column_stack([np.full(len(spacing), _SELF_OHM), mutual_impedance(spacing[:, None] * index[1:])])
    impedance = by_offset[:, np.abs(index[:, None] - index)]
    return 2 * np.sqrt(_SELF_OHM * PORT_OHM) * np.linalg.inv(impedance + PORT_OHM * np.eye(size))


def from_scattering(scattering: ComplexArray, modes: Modes) -> ComplexArray:
    """C (K, M, M) from S: the port currents I - S, scaled so that the ports' mean accepted power is right."""
    currents = np.eye(modes.size) - scattering
    accepted = modes.size - np.linalg.norm(scattering, axis=(1, 2)) ** 2
    return currents * (np.sqrt(accepted) / np.linalg.norm(modes.beams(currents.mT), axis=(1, 2)))[:, None, None]


def fit_patterns(
    steering: ComplexArray, patterns: ComplexArray, frequency_hz: float
) -> tuple[ComplexArray, PatternFit]:
    """C (M, M) with ``patterns`` ≈ ``steering`` @ C, both (directions, M).

    A dense array's patterns leave part of C undetermined, so the fit is drawn towards a multiple of the identity,
    as hard as the patterns' own noise (the plain fit's residual) calls for. C's trace is made real and positive,
    which stands in for the isolated element's phase.
    """
    left, singular, right = np.linalg.svd(steering, full_matrices=False)
    norm = np.linalg.norm(patterns)
    noise = np.linalg.norm(patterns - left @ (left.conj().T @ patterns)) / norm
    ridge = float(np.clip(noise, _LEAST_RIDGE, _MOST_RIDGE))
    inverse = (right.conj().T * (singular / (singular**2 + (ridge * singular[0]) ** 2))) @ left.conj().T
    seen = inverse @ steering
    prior = np.trace(inverse @ patterns) / np.trace(seen)
    matrix = inverse @ patterns + prior * (np.eye(len(seen)) - seen)
    residual = float(np.linalg.norm(patterns - steering @ matrix) / norm)
    condition = float(singular[0] / max(singular[-1], 1e-300))
    return matrix * np.exp(-1j * np.angle(np.trace(matrix))), PatternFit(frequency_hz, residual, condition, ridge)
