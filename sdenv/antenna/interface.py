"""All that the rest of sdenv knows of an antenna."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Tensor
from sdenv.antenna.measured.fitting import Geometry, PatternFit
from sdenv.backends import READABLE, Backend
from sdenv.files.doubts import doubt
from sdenv.phy.arithmetic import power
from sdenv.phy.modes import Modes

_ROUGHLY_PASSIVE = 1.1  # accepted over incident power; coupling matrices fitted to real patterns stay below this


class Steering(NamedTuple):
    """The channels of unit-gain paths as shape × factor. A real shape halves the work of summing paths."""

    shape: Tensor  # (lanes, K, D, M) in scaled modes
    factor: ComplexArray  # (lanes, K, D)


class Cost(NamedTuple):
    """The powers (..., K, U) that port drives take."""

    radiated: FloatArray
    accepted: FloatArray  # radiated, and lost in the elements
    incident: FloatArray  # accepted, and reflected


class Antenna(ABC):
    """M ports on K frequencies.

    A port drive a of incident waves gives the element weights w = C·a, with C (K, M, M) in ``coupling``.
    ``scattering`` is S (K, M, M), where that is known.
    """

    has_phi = False

    def __init__(self, modes: Modes, coupling: ComplexArray, scattering: ComplexArray | None) -> None:
        self.modes = modes
        self.coupling = coupling
        self.scattering = scattering
        self.scale_unchecked = False  # set for a user's own coupling matrix

    @abstractmethod
    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        """The response towards directions (lanes, D), in the θ polarisation, or ``phi`` if the antenna `has_phi`."""

    @abstractmethod
    def horizon_deg(self) -> FloatArray:
        """Quadrature nodes in azimuth: a beam's mean power over them equals its mean power around the horizon."""

    def response(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, phi: bool = False) -> ComplexArray:
        """Channels (K, D, M) of unit-gain paths in directions (D,)."""
        if phi and not self.has_phi:
            return np.zeros((len(self.coupling), len(azimuth_deg), self.modes.size), complex)
        shape, factor = self.steer(azimuth_deg[None], zenith_deg[None], READABLE, phi)
        return shape[0] * factor[0, ..., None]

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        """Whether the response is known in each direction."""
        return np.ones(azimuth_deg.shape, bool)

    def covered_horizon(self, azimuth_deg: FloatArray) -> FloatArray:
        """Those of these azimuths on the horizon that it `covers`; all of them, if that is none."""
        covered = self.covers(azimuth_deg, np.full(len(azimuth_deg), 90.0))
        return azimuth_deg[covered] if covered.any() else azimuth_deg

    def with_ports(self, coupling: ComplexArray, scattering: ComplexArray | None) -> Self:
        """A copy of this antenna with the same radiation modes, but another C and S."""
        changed = copy.copy(self)
        changed.coupling = coupling
        changed.scattering = scattering
        changed.scale_unchecked = False
        return changed

    def radiators(self) -> "Antenna":
        """The antenna without any network in front."""
        return self

    def port_beams(self) -> ComplexArray:
        """Rows (K, M, M): the beam of a unit drive at each port."""
        return self.modes.beams(self.coupling.mT)

    def from_ports(self) -> ComplexArray:
        """Matrices (K, M, M) that take a channel, as a row over the radiators' own ports, into the modes."""
        return np.linalg.solve(self.radiators().coupling, self.modes.to_weights.mT)

    def drives_for(self, coupling: ComplexArray) -> ComplexArray:
        """This antenna's C, if its radiators had that ``coupling`` at their own ports."""
        return coupling

    def cost(self, drives: ComplexArray) -> Cost:
        """The radiated, accepted and incident power of port ``drives`` (..., K, U, M)."""
        weights = drives @ self.coupling.mT
        accepted_by_mode = power(self.modes.beams(weights))
        radiated_by_mode = accepted_by_mode * self.modes.efficiency[:, None]
        return Cost(radiated_by_mode.sum(-1), accepted_by_mode.sum(-1), power(drives).sum(-1))

    def check_scale(self, affected: str, trusted: bool) -> None:
        """Doubt a user's own coupling matrix that creates power; only ``affected`` results depend on its scale."""
        if not self.scale_unchecked:
            return
        largest_singular = np.linalg.norm(self.port_beams(), 2, axis=(1, 2)).max()
        most = float(largest_singular**2)  # accepted over incident power, for the worst drive
        if most > _ROUGHLY_PASSIVE:
            doubt(
                f"with this coupling matrix the ports can accept {most:.3g} times the incident power, which flatters "
                f"{affected}; dividing it by {most**0.5:.3g} makes it passive",
                trusted,
            )


class Design(ABC):
    """An antenna before its frequencies are chosen."""

    loss: float  # r_loss / R_rad at the carrier
    geometry: Geometry
    fits: Sequence[PatternFit] = ()
    checks: Sequence[str] = ()  # lines for the user on what was found in the array's files
    conventions: Sequence[str] = ()  # and on what was taken for the things that they leave open

    @abstractmethod
    def at(self, frequencies_hz: FloatArray) -> Antenna:
        """The antenna on these frequencies (K,)."""

    @abstractmethod
    def circuit(self, frequencies_hz: FloatArray) -> Antenna:
        """As `at`, but its ports accept exactly the power that its S says, so that a network can be put in front."""


def uncoupled(modes: Modes) -> ComplexArray:
    """The coupling matrix C = I (K, M, M), for elements whose weights are their port drives."""
    return np.broadcast_to(np.eye(modes.size, dtype=complex), modes.to_elements.shape)


def whole_horizon(electrical_radius: float) -> FloatArray:
    """`Antenna.horizon_deg` for an antenna that fits within k·r = ``electrical_radius`` radians of its origin."""
    count = int(3 * electrical_radius) + 48
    return np.linspace(0, 360, count, endpoint=False)


def known_response(antenna: Antenna, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> ComplexArray:
    """The θ and φ responses (2, K, D, M) in directions (D,), with zeros wherever they are not known."""
    response = np.zeros((2, len(antenna.coupling), len(zenith_deg), antenna.modes.size), complex)
    known = antenna.covers(azimuth_deg, zenith_deg)
    if known.any():
        response[:, :, known] = [antenna.response(azimuth_deg[known], zenith_deg[known], phi) for phi in (False, True)]
    return response


def horizon_response(antenna: Antenna, azimuth_deg: FloatArray) -> ComplexArray:
    """`known_response` at D azimuths on the horizon."""
    return known_response(antenna, azimuth_deg, np.full(len(azimuth_deg), 90.0))
