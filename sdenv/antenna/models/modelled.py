"""Arrays that are given by their geometry. Positions are fixed in metres, and loss grows with the frequency's root."""

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.antenna.interface import Antenna, Design
from sdenv.antenna.measured.fitting import Geometry
from sdenv.antenna.measured.sources import from_touchstone, open_coupling
from sdenv.antenna.models.elements import DIPOLE_WAVELENGTHS, Element, copper_loss
from sdenv.antenna.models.layouts import line_spacing, positions_of
from sdenv.antenna.models.line import UniformLine
from sdenv.antenna.models.placed import PlacedArray
from sdenv.antenna.models.sector import SectorElement
from sdenv.antenna.networks import coupling
from sdenv.config.array import ArraySettings
from sdenv.files.arrays import touchstone_path
from sdenv.files.touchstone import PORT_OHM
from sdenv.phy.hermitian import gramian


class Modelled(Design):
    """The design of an array of identical elements, with its coupling from a formula or a file."""

    def __init__(self, settings: ArraySettings, carrier_hz: float) -> None:
        self._settings = settings
        self._carrier_hz = carrier_hz
        self._positions = positions_of(settings, carrier_hz)
        self.loss = copper_loss(carrier_hz) if settings.loss == "copper" else settings.loss
        lone_at_origin = settings.elements == 1 and not self._positions.any()
        spacing = settings.spacing if lone_at_origin else line_spacing(self._positions)
        self.geometry = Geometry(settings.elements, carrier_hz, self._element_at, self._positions, spacing)
        if settings.touchstone is None:
            self._coupling = open_coupling(settings.coupling, self.geometry, settings)
        else:
            self._coupling = from_touchstone(touchstone_path(settings.touchstone), self.geometry, settings.trust_files)
        self.fits = self._coupling.fits
        self.conventions = self._coupling.conventions
        self.checks = [
            f"the coupling fit at {fit.frequency_hz / 1e9:g} GHz leaves a residual of {fit.residual:.2%}"
            for fit in self.fits
        ]

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        scale = frequencies_hz / self._carrier_hz
        if not np.all((scale >= 0.01) & (scale <= 2)):
            raise ValueError(f"frequency_hz must lie between 0.01 and 2 times the carrier, {self._carrier_hz:g} Hz")
        loss = self.loss * np.sqrt(scale)
        elements = tuple(map(self._element_at, frequencies_hz))
        bare: Antenna
        if self.geometry.spacing and not elements[0].is_directional:
            bare = UniformLine(self.geometry.size, self.geometry.spacing * scale, loss, elements)
        else:
            bare = PlacedArray(self._positions, scale, loss, elements)
        coupling_matrix, scattering = self._coupling.at(frequencies_hz, bare.modes)
        antenna = bare.with_ports(coupling_matrix, scattering)
        antenna.scale_unchecked = self._coupling.unchecked
        return antenna

    def circuit(self, frequencies_hz: FloatArray) -> Antenna:
        """The antenna with an S that agrees with its modes, so that a matching network can be put in front.

        The resistances are those of Z_R, so the ports accept exactly what the elements radiate and lose. Only the
        reactances, and a file's level of resistance, come from the source of coupling.
        """
        antenna = self.at(frequencies_hz)
        scale = frequencies_hz / self._carrier_hz
        identity = np.eye(self.geometry.size)
        z_r = gramian(antenna.modes.to_elements.mT).real
        if self._settings.coupling == "induced-emf":
            resistance = np.full((len(scale), 1, 1), coupling.SELF_OHM)
            reactance = coupling.induced_impedance(self._positions, scale).imag
            reactance = reactance + coupling.self_reactance(scale) * identity
        elif antenna.scattering is not None:
            impedance = PORT_OHM * np.linalg.solve(identity - antenna.scattering, identity + antenna.scattering)
            total_resistance = np.einsum("kii->k", impedance).real
            resistance = total_resistance / np.einsum("kii->k", z_r)
            resistance = resistance[:, None, None]
            reactance = (impedance + impedance.mT).imag / 2  # symmetric, as reciprocity requires
        else:
            raise ValueError(
                f"matching {self._settings.matching!r} needs the ports' S-parameters; set coupling='induced-emf', "
                "or give a touchstone file"
            )
        impedance = resistance * z_r + 1j * reactance
        scattering = np.linalg.solve(impedance + PORT_OHM * identity, impedance - PORT_OHM * identity)
        return antenna.with_ports(coupling.from_impedance(impedance, resistance), scattering)

    def _element_at(self, frequency_hz: float) -> Element:
        if self._settings.element == "dipole":
            return Element(DIPOLE_WAVELENGTHS * frequency_hz / self._carrier_hz)
        return SectorElement() if self._settings.element == "3gpp" else Element()
