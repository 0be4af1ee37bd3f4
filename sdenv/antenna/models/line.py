"""The uniform line along x: the antenna that is exact at any spacing, and the fastest."""

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.antenna.interface import Antenna, Steering, uncoupled
from sdenv.antenna.models.elements import Element
from sdenv.antenna.models.line_modes import line_modes, steer
from sdenv.backends import Backend, Twin

_COMPILED_STEER = Twin(steer, "line")


class UniformLine(Antenna):
    """A uniform linear array (ULA), without coupling until `with_ports` gives it some."""

    def __init__(self, size: int, spacing: FloatArray, loss: FloatArray, elements: tuple[Element, ...]) -> None:
        """``spacing`` (wavelengths), ``loss`` and ``elements`` are given for each frequency."""
        modes, self._recurrence = line_modes(size, tuple(spacing), tuple(loss), elements)
        super().__init__(modes, uncoupled(modes), None)
        self._elements = elements

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        zenith = np.radians(zenith_deg)
        along_axis = np.sin(zenith) * np.cos(np.radians(azimuth_deg))
        steer_line = backend.pick(_COMPILED_STEER)
        shape, factor = steer_line(self._recurrence, along_axis)
        if self._elements[0].length is not None:
            factor *= np.stack([element.field(np.cos(zenith)) for element in self._elements], axis=1)
        return Steering(shape, factor)

    def horizon_deg(self) -> FloatArray:
        """Half of the horizon, which the other half mirrors."""
        count = int((2 + self._recurrence.phase_step.max()) * self.modes.size) + 32
        return (np.arange(count) + 0.5) * 180 / count
