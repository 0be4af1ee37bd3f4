"""The antenna array as an engineer meets it: gains, port drives and figures of merit."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdenv import limits
from sdenv.aliases import ComplexArray
from sdenv.antenna.designs import open_design
from sdenv.antenna.interface import Antenna
from sdenv.antenna.measured.fitting import PatternFit
from sdenv.config.array import SECTOR_LOSS, ArraySettings, Carrier
from sdenv.config.fields import warn_of_idle
from sdenv.phy.arithmetic import power


class Performance(NamedTuple):
    """Figures of merit of one port drive, all linear."""

    directivity: Any
    gain: Any  # directivity × efficiency
    realised_gain: Any  # gain × the share of incident power that the ports accept
    efficiency: float  # radiated over accepted power
    sensitivity: Any  # ‖w‖² / |eᵀw|²: times the variance of relative weight errors, the pattern's error floor


class Array:
    """An antenna array of M elements, on its own: what it can radiate, and with which port drives.

    Args:
        elements: How many; positions or files bring their own count.
        spacing: Between neighbours, in wavelengths.
        loss: Loss resistance over radiation resistance, or ``"copper"``. By default there is none, but element
            ``"3gpp"`` has the 0.523 that gives it 8 dBi.
        element: ``"isotropic"``, ``"dipole"``, or ``"3gpp"`` for the sector element of TR 38.901.
        coupling: ``"none"``, ``"induced-emf"``, a shipped set, a file, or a matrix C (M, M).
        carrier_hz: The frequency at which lengths are counted in wavelengths.
        layout: ``"line"`` (along x), ``"grid"`` or ``"ring"``.
        rows: Of a grid.
        positions: (M, 2) or (M, 3) in wavelengths, or a table of them, in place of a layout.
        patterns: A file of each port's measured far field, in place of a model.
        touchstone: A file of the ports' S-parameters.
        matching: What lies between amplifiers and ports: ``"ideal"``, ``"decoupling"``, ``"per-port"`` or ``"none"``.
        facing: The axis along which the panel points in the file of ``patterns``, such as ``"+z"``; it is turned to +x.
        downtilt_deg: The angle by which the array is then tilted, so that +x points below the horizon.
        array_axis: The axis, in a file's coordinates, along which a line lies.
        time_convention: A file's, ``"+jwt"`` or ``"-jwt"``.
        stimulus_w: The power in watts that drove each port, for fields in volts.
        trust_files: Whether files that seem to be misread are used as they are, with a warning, and not refused.
    """

    def __init__(
        self,
        elements: int | None = None,
        spacing: float | None = None,
        loss: float | str | None = None,
        *,
        element: str | None = None,
        coupling: str | Path | ArrayLike = "none",
        carrier_hz: float = 1.6e9,
        layout: str | None = None,
        rows: int | None = None,
        positions: str | Path | ArrayLike | None = None,
        patterns: str | Path | None = None,
        touchstone: str | Path | None = None,
        matching: str = "ideal",
        facing: str | None = None,
        downtilt_deg: float | None = None,
        array_axis: str | None = None,
        time_convention: str | None = None,
        stimulus_w: float | None = None,
        trust_files: bool = False,
    ) -> None:
        optional: dict[str, Any] = {
            "elements": elements,
            "spacing": spacing,
            "element": element,
            "layout": layout,
            "rows": rows,
            "facing": facing,
            "downtilt_deg": downtilt_deg,
            "array_axis": array_axis,
            "time_convention": time_convention,
            "stimulus_w": stimulus_w,
            "trust_files": trust_files or None,
        }
        chosen = {name: value for name, value in optional.items() if value is not None}
        files = {"positions": positions, "patterns": patterns, "touchstone": touchstone}
        if loss is None:
            loss = SECTOR_LOSS if str(element).strip().lower() == "3gpp" and not patterns else 0.0
        settings = ArraySettings(**chosen, **files, loss=loss, coupling=coupling, matching=matching)
        warn_of_idle(settings, chosen)
        self._trusted = settings.trust_files
        self.elements = settings.elements
        self.spacing = settings.spacing
        self.element = settings.element
        self.carrier_hz = Carrier(carrier_hz=carrier_hz).carrier_hz
        self._design = open_design(settings, self.carrier_hz)
        self.loss = self._design.loss
        self.positions = self._design.geometry.positions
        self._at(None)  # an array that cannot be built fails here, and not at its first use

    @property
    def checks(self) -> list[str]:
        """What was found in the array's files, such as their power balance and noise."""
        return list(self._design.checks)

    @property
    def conventions(self) -> list[str]:
        """What was taken for each thing that the array's files leave open, such as the ports' order and stimulus."""
        return list(self._design.conventions)

    @property
    def fit(self) -> PatternFit | None:
        """The residual and conditioning of the pattern fit nearest the carrier; None for other kinds of coupling."""
        return min(self._design.fits, key=lambda fit: abs(fit.frequency_hz - self.carrier_hz), default=None)

    def coupling_matrix(self, *, frequency_hz: float | None = None) -> ComplexArray:
        """C (M, M), with element weights w = C·a for a port drive a, at ``frequency_hz`` or else the carrier."""
        return self._at(frequency_hz).coupling[0].copy()

    def max_gain(
        self,
        azimuth_deg: ArrayLike = 0.0,
        zenith_deg: ArrayLike = 90.0,
        polarisation: str = "theta",
        *,
        frequency_hz: float | None = None,
    ) -> Any:
        """The highest gain (linear) towards a direction; an array of them for arrays of angles.

        It is over accepted power, or with any ``matching`` but ``ideal`` over the amplifiers' available power.

        Args:
            azimuth_deg: From the x axis, which is a line's end-fire; a number or an array.
            zenith_deg: From the z axis, so 90 is the horizon. It broadcasts with the azimuth.
            polarisation: ``"theta"`` or ``"phi"``.
            frequency_hz: By default the carrier.
        """
        response = _response(self._at(frequency_hz), azimuth_deg, zenith_deg, polarisation)
        gain = power(response).sum(-1)
        return gain[()]  # a number for a single direction

    def excitation(
        self,
        azimuth_deg: ArrayLike = 0.0,
        zenith_deg: ArrayLike = 90.0,
        polarisation: str = "theta",
        *,
        frequency_hz: float | None = None,
    ) -> ComplexArray:
        """The incident waves (..., M) that attain `max_gain`, scaled so that they take a power of 1.

        Args:
            azimuth_deg: From the x axis, which is a line's end-fire; a number or an array.
            zenith_deg: From the z axis, so 90 is the horizon. It broadcasts with the azimuth.
            polarisation: ``"theta"`` or ``"phi"``.
            frequency_hz: By default the carrier.
        """
        antenna = self._at(frequency_hz)
        response = _response(antenna, azimuth_deg, zenith_deg, polarisation)
        norm = np.linalg.norm(response, axis=-1, keepdims=True)
        if not norm.all():
            raise ValueError(
                f"no drive radiates {polarisation} there; a dipole sends no phi, and nothing along its wire"
            )
        beams = (response.conj() / norm).reshape(1, -1, self.elements)
        drives = antenna.modes.drives(beams, antenna.coupling)
        return drives.reshape(response.shape)

    def performance(
        self,
        drive: ArrayLike,
        azimuth_deg: ArrayLike = 0.0,
        zenith_deg: ArrayLike = 90.0,
        polarisation: str = "theta",
        *,
        frequency_hz: float | None = None,
    ) -> Performance:
        """What a port drive achieves towards a direction, or arrays of directions.

        Args:
            drive: Complex incident waves (M,), of any scale.
            azimuth_deg: From the x axis, which is a line's end-fire; a number or an array.
            zenith_deg: From the z axis, so 90 is the horizon. It broadcasts with the azimuth.
            polarisation: ``"theta"`` or ``"phi"``.
            frequency_hz: By default the carrier.

        Returns:
            ``directivity``, ``gain``, ``realised_gain``, ``efficiency`` and ``sensitivity``, all linear.
        """
        antenna = self._at(frequency_hz)
        drive = np.asarray(drive, complex)
        if drive.shape != (self.elements,) or not np.isfinite(drive).all() or not drive.any():
            raise ValueError(f"drive must be {self.elements} finite numbers, not all zero")
        antenna.check_scale("realised gain", self._trusted)
        drive = drive / np.abs(drive).max()
        weights = antenna.coupling[0] @ drive
        response = _response(antenna, azimuth_deg, zenith_deg, polarisation)
        radiated, accepted, incident = (part.item() for part in antenna.cost(drive[None, None]))
        beam = antenna.modes.beams(weights[None, None])[0, 0]
        received = power(response @ beam)
        gain = received / accepted
        efficiency = radiated / accepted
        directivity = gain / efficiency

        not_reflected = accepted
        if antenna.scattering is not None:
            reflected = power(antenna.scattering[0] @ drive).sum()
            not_reflected = incident - reflected
        mismatch_factor = np.clip(not_reflected / incident, 0, 1)
        realised_gain = gain * mismatch_factor

        mean_element_gain = power(response @ antenna.modes.to_elements[0].T).mean(-1)
        incoherent = power(weights).sum() * mean_element_gain
        sensitivity = np.divide(incoherent, received, out=np.full(gain.shape, np.inf), where=gain > 0)
        return Performance(directivity, gain, realised_gain, efficiency, sensitivity[()])

    def _at(self, frequency_hz: float | None) -> Antenna:
        """The antenna on one frequency, which is by default the carrier."""
        if frequency_hz is None:
            frequency_hz = self.carrier_hz
        return self._design.at(np.array([frequency_hz], float))


def _response(antenna: Antenna, azimuth_deg: ArrayLike, zenith_deg: ArrayLike, polarisation: str) -> ComplexArray:
    """Steering vectors (..., M) in the modes of an antenna on one frequency, for angles that broadcast."""
    azimuth, zenith = np.broadcast_arrays(np.asarray(azimuth_deg, float), np.asarray(zenith_deg, float))
    if not (np.isfinite(azimuth).all() and np.isfinite(zenith).all()):
        raise ValueError("azimuth_deg and zenith_deg must be finite")
    if polarisation not in ("theta", "phi"):
        raise limits.unknown("polarisation", polarisation, ("theta", "phi"))
    response = antenna.response(azimuth.ravel(), zenith.ravel(), polarisation == "phi")
    return response.reshape(*azimuth.shape, antenna.modes.size)
