"""Field coupling: the matrix C with w = C·a for a port drive a of incident waves.

Every C made here is scaled so that wᴴZ_R w is the power that the ports accept.
"""

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.elements import mutual_impedance
from sdenv.files.touchstone import PORT_OHM
from sdenv.mathematics.modes import Modes

_SELF_OHM = 73.1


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
