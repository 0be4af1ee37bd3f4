"""The antenna array as an engineer meets it: gains, port drives and figures of merit."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdenv.aliases import ComplexArray
from sdenv.antenna.designs import open_design
from sdenv.antenna.fitting import PatternFit
from sdenv.antenna.interface import Antenna
from sdenv.groups import ArraySettings, Frame
from sdenv.mathematics.link import power


class Performance(NamedTuple):
    """Figures of merit of one port drive, all linear."""

    directivity: Any
    gain: Any  # directivity × efficiency
    realised_gain: Any  # gain × the share of incident power that the ports accept
    efficiency: float  # radiated over accepted power
    sensitivity: Any  # ‖w‖² / |eᵀw|²: times the variance of relative weight errors, the pattern's error floor


class Array:
    """A uniform linear array along x, with azimuth 0 at end-fire.

    ``spacing`` is in wavelengths at ``carrier_hz``. ``loss`` is r_loss / R_rad there, or ``"copper"``. ``element`` is
    ``"isotropic"`` or ``"dipole"``. ``coupling`` is ``"none"``, ``"induced-emf"``, a matrix C, or a file of
    S-parameters or embedded patterns. Methods work at the carrier unless given ``frequency_hz``.
    """

    def __init__(
        self,
        elements: int = 20,
        spacing: float = 0.25,
        loss: float | str = 0.0,
        *,
        element: str = "isotropic",
        coupling: str | Path | ArrayLike = "none",
        carrier_hz: float = 1.6e9,
    ) -> None:
        given = ArraySettings(elements=elements, spacing=spacing, loss=loss, element=element, coupling=coupling)
        self.elements, self.spacing, self.element = given.elements, given.spacing, given.element
        self.carrier_hz = Frame(carrier_hz=carrier_hz).carrier_hz
        self._design = open_design(given, self.carrier_hz)
        self.loss = self._design.loss
        self._at(None)

    @property
    def fit(self) -> PatternFit | None:
        """The residual and conditioning of the pattern fit nearest the carrier; None for other kinds of coupling."""
        return min(self._design.fits, key=lambda fit: abs(fit.frequency_hz - self.carrier_hz), default=None)

    def coupling_matrix(self, *, frequency_hz: float | None = None) -> ComplexArray:
        """C (M, M), with element weights w = C·a for a port drive a."""
        return self._at(frequency_hz).coupling[0].copy()

    def max_gain(
        self, azimuth_deg: ArrayLike = 0.0, zenith_deg: ArrayLike = 90.0, *, frequency_hz: float | None = None
    ) -> Any:
        """The highest gain (linear) towards a direction; an array of them for arrays of angles."""
        return power(self._response(azimuth_deg, zenith_deg, frequency_hz)).sum(-1)[()]

    def excitation(
        self, azimuth_deg: ArrayLike = 0.0, zenith_deg: ArrayLike = 90.0, *, frequency_hz: float | None = None
    ) -> ComplexArray:
        """The incident waves (..., M) that attain `max_gain`, scaled so that wᴴZ_R w = 1."""
        antenna, response = self._at(frequency_hz), self._response(azimuth_deg, zenith_deg, frequency_hz)
        norm = np.linalg.norm(response, axis=-1, keepdims=True)
        if not norm.all():
            raise ValueError("a dipole does not radiate along its wire: zenith_deg must lie between 0 and 180")
        beams = (response.conj() / norm).reshape(1, -1, self.elements)
        return antenna.modes.drives(beams, antenna.coupling).reshape(response.shape)

    def performance(
        self,
        drive: ArrayLike,
        azimuth_deg: ArrayLike = 0.0,
        zenith_deg: ArrayLike = 90.0,
        *,
        frequency_hz: float | None = None,
    ) -> Performance:
        """What the incident waves ``drive`` (M,) achieve towards a direction, or arrays of directions."""
        antenna, drive = self._at(frequency_hz), np.asarray(drive, complex)
        if drive.shape != (self.elements,) or not np.isfinite(drive).all() or not drive.any():
            raise ValueError(f"drive must be {self.elements} finite numbers, not all zero")
        antenna.check_scale("realised gain")
        drive = drive / np.abs(drive).max()
        weights, response = antenna.coupling[0] @ drive, self._response(azimuth_deg, zenith_deg, frequency_hz)
        radiated, accepted, incident = (part.item() for part in antenna.cost(drive[None, None]))
        received = power(response @ antenna.modes.beams(weights[None, None])[0, 0])
        taken = accepted if antenna.scattering is None else incident - power(antenna.scattering[0] @ drive).sum()
        gain, efficiency = received / accepted, radiated / accepted
        element = power(response) @ antenna.modes.cost[0] / self.elements  # one element's gain, on average
        sensitivity = np.divide(power(weights).sum() * element, received, np.full(gain.shape, np.inf), where=gain > 0)
        return Performance(gain / efficiency, gain, gain * np.clip(taken / incident, 0, 1), efficiency, sensitivity[()])

    def _at(self, frequency_hz: float | None) -> Antenna:
        return self._design.at(np.array([self.carrier_hz if frequency_hz is None else frequency_hz], float))

    def _response(self, azimuth_deg: ArrayLike, zenith_deg: ArrayLike, frequency_hz: float | None) -> ComplexArray:
        azimuth, zenith = np.broadcast_arrays(np.asarray(azimuth_deg, float), np.asarray(zenith_deg, float))
        if not (np.isfinite(azimuth).all() and np.isfinite(zenith).all()):
            raise ValueError("azimuth_deg and zenith_deg must be finite")
        response = self._at(frequency_hz).response(azimuth.ravel(), zenith.ravel())
        return response.reshape(*azimuth.shape, self.elements)
