"""The uniform line along x: the antenna that is exact at any spacing, and the fastest."""

from collections.abc import Sequence

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.elements import DIPOLE_WAVELENGTHS, Element, copper_loss
from sdenv.antenna.fitting import Geometry, PatternFit
from sdenv.antenna.interface import Antenna, Steering
from sdenv.antenna.line_modes import Recurrence, line_modes, steer
from sdenv.antenna.sources import open_coupling
from sdenv.backends import Backend, Twin
from sdenv.groups import ArraySettings
from sdenv.mathematics.modes import Modes

_COMPILED_STEER = Twin(steer, "line")


class UniformLine(Antenna):
    def __init__(
        self,
        modes: Modes,
        coupling: ComplexArray,
        scattering: ComplexArray | None,
        recurrence: Recurrence,
        elements: Sequence[Element],
    ) -> None:
        super().__init__(modes, coupling, scattering)
        self._recurrence, self._elements = recurrence, elements

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend) -> Steering:
        zenith = np.radians(zenith_deg)
        along_axis = np.sin(zenith) * np.cos(np.radians(azimuth_deg))
        shape, factor = backend.pick(_COMPILED_STEER)(self._recurrence, along_axis)
        if self._elements[0].length is not None:
            factor *= np.stack([element.field(np.cos(zenith)) for element in self._elements], axis=1)
        return Steering(shape, factor)

    def horizon_deg(self) -> FloatArray:
        """Half of the horizon, which the other half mirrors."""
        count = int((2 + self._recurrence.phase_step.max()) * self.modes.size) + 32
        return (np.arange(count) + 0.5) * 180 / count


class LineDesign:
    """The spacing is fixed in metres, and the loss grows with the root of the frequency."""

    def __init__(self, settings: ArraySettings, carrier_hz: float) -> None:
        self._settings, self._carrier_hz = settings, carrier_hz
        self.loss = copper_loss(carrier_hz) if settings.loss == "copper" else settings.loss
        geometry = Geometry(settings.elements, settings.spacing, carrier_hz, self._element_at)
        self._coupling = open_coupling(settings.coupling, geometry)
        self.fits: Sequence[PatternFit] = self._coupling.fits

    def at(self, frequencies_hz: FloatArray) -> UniformLine:
        relative = frequencies_hz / self._carrier_hz
        if not np.all((relative >= 0.01) & (relative <= 2)):
            raise ValueError(f"frequency_hz must lie between 0.01 and 2 times the carrier, {self._carrier_hz:g} Hz")
        elements = tuple(self._element_at(frequency) for frequency in frequencies_hz)
        spacing, loss = tuple(self._settings.spacing * relative), tuple(self.loss * np.sqrt(relative))
        modes, recurrence = line_modes(self._settings.elements, spacing, loss, elements)
        line = UniformLine(modes, *self._coupling.at(frequencies_hz, modes), recurrence, elements)
        line.scale_unchecked = self._coupling.unchecked
        return line

    def _element_at(self, frequency_hz: float) -> Element:
        dipole = self._settings.element == "dipole"
        return Element(DIPOLE_WAVELENGTHS * frequency_hz / self._carrier_hz if dipole else None)
