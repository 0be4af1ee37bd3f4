"""Field coupling: the matrix C with w = C·a for a port drive a of incident waves.

Every C made here is scaled so that wᴴZ_R w is the power that the ports accept.
"""

from typing import Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.models.elements import DIPOLE_WAVELENGTHS, WIRE_WAVELENGTHS, mutual_impedance, staggered_impedance
from sdenv.files.touchstone import PORT_OHM
from sdenv.phy.modes import Modes

SELF_OHM = 73.1
_REACTANCE_SLOPE_OHM = 365.0  # of a tuned half-wave dipole: its reactance over f/f_c - f_c/f


def induced_impedance(positions: FloatArray, scale: FloatArray) -> ComplexArray:
    """(K, M, M) in Ω of tuned half-wave dipoles along z, whose ``positions`` times ``scale`` (K,) are wavelengths."""
    first, second = np.triu_indices(len(positions), 1)
    apart = positions[first] - positions[second]
    across = np.linalg.norm(apart[:, :2], axis=-1)
    along = np.abs(apart[:, 2])
    level = along == 0
    if len(clash := np.flatnonzero(~level & (across < 2 * WIRE_WAVELENGTHS) & (along < DIPOLE_WAVELENGTHS))):
        raise ValueError(f"positions: the dipoles {first[clash[0]]} and {second[clash[0]]} run into each other")
    mutual = np.empty((len(scale), len(apart)), complex)
    mutual[:, level] = mutual_impedance(np.outer(scale, across[level]))
    if not level.all():
        mutual[:, ~level] = staggered_impedance(np.outer(scale, across[~level]), np.outer(scale, along[~level]))
    impedance: Any = np.tile(SELF_OHM * np.eye(len(positions), dtype=complex), (len(scale), 1, 1))
    impedance[:, first, second] = impedance[:, second, first] = mutual
    return impedance


def self_reactance(scale: FloatArray) -> FloatArray:
    """(K, 1, 1) in Ω, at ``scale`` times the frequency that the dipoles are tuned to."""
    return _REACTANCE_SLOPE_OHM * (scale - 1 / scale)[:, None, None]


def from_impedance(impedance: ComplexArray, radiation_ohm: Any = SELF_OHM) -> ComplexArray:
    """C (K, M, M): the currents behind 50 Ω sources, in units in which a lone element radiates |w|²."""
    return 2 * np.sqrt(radiation_ohm * PORT_OHM) * np.linalg.inv(impedance + PORT_OHM * np.eye(impedance.shape[-1]))


def from_scattering(scattering: ComplexArray, modes: Modes) -> ComplexArray:
    """C (K, M, M) from S: the port currents I - S, scaled so that the ports' mean accepted power is right."""
    currents = np.eye(modes.size) - scattering
    accepted = modes.size - np.linalg.norm(scattering, axis=(1, 2)) ** 2
    return currents * (np.sqrt(accepted) / np.linalg.norm(modes.beams(currents.mT), axis=(1, 2)))[:, None, None]
