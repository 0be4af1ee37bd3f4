"""All that the rest of sdenv knows of an antenna."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.fitting import PatternFit
from sdenv.backends import READABLE, Backend
from sdenv.mathematics.link import power
from sdenv.mathematics.modes import Modes

_ROUGHLY_PASSIVE = 1.1  # matrices that are fitted to real patterns stay below this


class Steering(NamedTuple):
    """The channels of unit-gain paths as shape × factor. A real shape halves the work of summing paths."""

    shape: FloatArray  # (lanes, K, D, M) in scaled modes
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

    def __init__(self, modes: Modes, coupling: ComplexArray, scattering: ComplexArray | None) -> None:
        self.modes, self.coupling, self.scattering = modes, coupling, scattering
        self.scale_unchecked = False  # set for a user's own coupling matrix

    @abstractmethod
    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend) -> Steering:
        """The response towards directions (lanes, D)."""

    @abstractmethod
    def horizon_deg(self) -> FloatArray:
        """Azimuths whose plain mean of a beam's power is its mean around the horizon."""

    def response(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> ComplexArray:
        """Channels (K, D, M) of unit-gain paths in directions (D,)."""
        shape, factor = self.steer(azimuth_deg[None], zenith_deg[None], READABLE)
        return shape[0] * factor[0, ..., None]

    def cost(self, drives: ComplexArray) -> Cost:
        """What port ``drives`` (..., K, U, M) cost."""
        by_mode = power(self.modes.beams(drives @ self.coupling.mT))
        radiated = np.sum(by_mode * self.modes.efficiency[:, None], -1)
        return Cost(radiated, by_mode.sum(-1), power(drives).sum(-1))

    def check_scale(self, affected: str) -> None:
        """Warn if a user's own coupling matrix creates power; only ``affected`` results depend on its scale."""
        if not self.scale_unchecked:
            return
        most = float(np.linalg.norm(self.modes.beams(self.coupling.mT), 2, axis=(1, 2)).max() ** 2)
        if most > _ROUGHLY_PASSIVE:
            warnings.warn(
                f"with this coupling matrix the ports can accept {most:.3g} times the incident power, which flatters "
                f"{affected}; dividing it by {most**0.5:.3g} makes it passive",
                stacklevel=3,
            )


class Design(Protocol):
    """An antenna before its frequencies are chosen."""

    loss: float  # r_loss / R_rad at the carrier
    fits: Sequence[PatternFit]

    def at(self, frequencies_hz: FloatArray) -> Antenna: ...
