"""The antenna array as an engineer meets it: gains, port drives and figures of merit."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray
from sdenv.files.coupling import open_coupling
from sdenv.files.fitting import Geometry
from sdenv.physics.coupling import PatternFit
from sdenv.physics.elements import DIPOLE_WAVELENGTHS, Element, copper_loss
from sdenv.physics.link import power
from sdenv.physics.modes import Modes
from sdenv.validation import Settings

_WIDEST_SPACING = 4.0


class ArraySettings(Settings):
    elements: Annotated[int, Field(ge=1, le=limits.ELEMENTS)] = 20
    spacing: Annotated[float, Field(ge=1e-3, le=_WIDEST_SPACING)] = 0.25
    element: Literal["isotropic", "dipole"] = "isotropic"
    loss: Annotated[float, Field(ge=0, le=1e3)] | Literal["copper"] = "copper"
    carrier_hz: Annotated[float, Field(ge=1e3, le=1e13)] = 1.6e9

    @field_validator("loss", mode="before")
    @classmethod
    def _copper_in_any_case(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().isalpha() and value.strip().lower() != "copper":
            raise ValueError(f"loss must be a ratio or 'copper', not {value!r}")
        return value.strip().lower() if isinstance(value, str) else value


class Performance(NamedTuple):
    """Figures of merit of one port drive, all linear."""

    directivity: Any
    gain: Any  # directivity × efficiency
    realised_gain: Any  # gain × the share of incident power that the ports accept
    efficiency: float  # radiated over accepted power
    sensitivity: Any  # ‖w‖² / |eᵀw|²: times the variance of relative weight errors, the pattern's error floor


@dataclass(frozen=True)
class Band:
    """An array on K frequencies."""

    modes: Modes
    coupling: ComplexArray  # (K, M, M)
    scattering: ComplexArray | None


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
        given = ArraySettings(elements=elements, spacing=spacing, loss=loss, element=element, carrier_hz=carrier_hz)
        self.elements, self.spacing, self.element = given.elements, given.spacing, given.element
        self.carrier_hz = given.carrier_hz
        self.loss = copper_loss(self.carrier_hz) if given.loss == "copper" else given.loss
        geometry = Geometry(self.elements, self.spacing, self.carrier_hz, self._element_at)
        self._coupling = open_coupling(coupling, geometry)
        self._band_at(None)

    @property
    def fit(self) -> PatternFit | None:
        """The residual and conditioning of the pattern fit nearest the carrier; None for other kinds of coupling."""
        return min(self._coupling.fits, key=lambda fit: abs(fit.frequency_hz - self.carrier_hz), default=None)

    def coupling_matrix(self, *, frequency_hz: float | None = None) -> ComplexArray:
        """C (M, M), with element weights w = C·a for a port drive a."""
        return self._band_at(frequency_hz).coupling[0].copy()

    def max_gain(
        self, azimuth_deg: ArrayLike = 0.0, zenith_deg: ArrayLike = 90.0, *, frequency_hz: float | None = None
    ) -> Any:
        """The highest gain (linear) towards a direction; an array of them for arrays of angles."""
        return power(self._response(azimuth_deg, zenith_deg, frequency_hz)).sum(-1)[()]

    def excitation(
        self, azimuth_deg: ArrayLike = 0.0, zenith_deg: ArrayLike = 90.0, *, frequency_hz: float | None = None
    ) -> ComplexArray:
        """The incident waves (..., M) that attain `max_gain`, scaled so that wᴴZ_R w = 1."""
        band, response = self._band_at(frequency_hz), self._response(azimuth_deg, zenith_deg, frequency_hz)
        norm = np.linalg.norm(response, axis=-1, keepdims=True)
        if not norm.all():
            raise ValueError("a dipole does not radiate along its wire: zenith_deg must lie between 0 and 180")
        beams = (response.conj() / norm).reshape(1, -1, self.elements)
        return band.modes.drives(beams, band.coupling).reshape(response.shape)

    def performance(
        self,
        drive: ArrayLike,
        azimuth_deg: ArrayLike = 0.0,
        zenith_deg: ArrayLike = 90.0,
        *,
        frequency_hz: float | None = None,
    ) -> Performance:
        """What the incident waves ``drive`` (M,) achieve towards a direction, or arrays of directions."""
        band, drive = self._band_at(frequency_hz), np.asarray(drive, complex)
        if drive.shape != (self.elements,) or not np.isfinite(drive).all() or not drive.any():
            raise ValueError(f"drive must be {self.elements} finite numbers, not all zero")
        drive = drive / np.abs(drive).max()
        weights = band.coupling[0] @ drive
        beam = band.modes.beams(weights[None, None])[0, 0]
        accepted, incident = power(beam).sum(), power(drive).sum()
        received = power(self._response(azimuth_deg, zenith_deg, frequency_hz) @ beam)
        efficiency = float(power(beam) @ band.modes.efficiency[0] / accepted)
        taken = accepted if band.scattering is None else incident - power(band.scattering[0] @ drive).sum()
        gain = received / accepted
        element = self._element_at(frequency_hz or self.carrier_hz).field(np.cos(np.radians(zenith_deg))) ** 2
        sensitivity = np.divide(power(weights).sum() * element, received, np.full(gain.shape, np.inf), where=gain > 0)
        return Performance(gain / efficiency, gain, gain * np.clip(taken / incident, 0, 1), efficiency, sensitivity[()])

    def _band(self, frequencies_hz: FloatArray) -> Band:
        relative = frequencies_hz / self.carrier_hz
        if not np.all((relative >= 0.01) & (relative <= 2)):
            raise ValueError(f"frequency_hz must lie between 0.01 and 2 times the carrier, {self.carrier_hz:g} Hz")
        elements = tuple(self._element_at(frequency) for frequency in frequencies_hz)
        modes = _modes(self.elements, tuple(self.spacing * relative), tuple(self.loss * np.sqrt(relative)), elements)
        return Band(modes, *self._coupling.at(frequencies_hz, modes))

    def _band_at(self, frequency_hz: float | None) -> Band:
        return self._band(np.array([self.carrier_hz if frequency_hz is None else frequency_hz], float))

    def _element_at(self, frequency_hz: float) -> Element:
        return Element(DIPOLE_WAVELENGTHS * frequency_hz / self.carrier_hz if self.element == "dipole" else None)

    def _response(self, azimuth_deg: ArrayLike, zenith_deg: ArrayLike, frequency_hz: float | None) -> ComplexArray:
        azimuth, zenith = np.broadcast_arrays(np.asarray(azimuth_deg, float), np.asarray(zenith_deg, float))
        if not (np.isfinite(azimuth).all() and np.isfinite(zenith).all()):
            raise ValueError("azimuth_deg and zenith_deg must be finite")
        response = self._band_at(frequency_hz).modes.response(azimuth.ravel(), zenith.ravel())
        return response.reshape(*azimuth.shape, self.elements)


@lru_cache(maxsize=32)
def _modes(size: int, spacing: tuple[float, ...], loss: tuple[float, ...], elements: tuple[Element, ...]) -> Modes:
    return Modes.build(size, np.array(spacing), np.array(loss), elements)
