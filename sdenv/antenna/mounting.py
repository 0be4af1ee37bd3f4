"""An antenna that is turned: stood upright, tilted down, or brought from a file's own axes to the users'."""

import numpy as np

from sdenv.aliases import BoolArray, FloatArray
from sdenv.antenna.interface import Antenna, Design, Steering
from sdenv.antenna.models.sector import sector_gain_db
from sdenv.backends import Backend
from sdenv.config.array import ArraySettings
from sdenv.directions import seen_in

_LEAST_NODES = 180  # on the horizon


def _about_y(angle_deg: float) -> FloatArray:
    """The rotation that takes z towards x, and so x downwards."""
    cosine = np.cos(np.radians(angle_deg))
    sine = np.sin(np.radians(angle_deg))
    return np.array([[cosine, 0, sine], [0, 1, 0], [-sine, 0, cosine]])


# The least turn that takes each axis to +x. A panel in the xy-plane keeps its y axis, and its x axis becomes vertical.
_TO_FRONT: dict[str, FloatArray] = {
    "+x": np.eye(3),
    "-x": np.diag([-1.0, -1, 1]),
    "+y": np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
    "-y": np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "+z": _about_y(90).round(),
    "-z": _about_y(-90).round(),
}


def mounted_axes(facing: str, downtilt_deg: float) -> FloatArray:
    """A matrix (3, 3) whose columns are an antenna's own x, y and z, in the users' coordinates."""
    return _about_y(downtilt_deg) @ _TO_FRONT[facing]


class TurnedAntenna(Antenna):
    """An antenna whose own ``axes`` (3, 3) are turned. Its polarisation turns with it, as in TR 38.901, 7.1.3."""

    def __init__(self, inner: Antenna, axes: FloatArray) -> None:
        super().__init__(inner.modes, inner.coupling, inner.scattering)
        self.scale_unchecked = inner.scale_unchecked
        self.has_phi = inner.has_phi or abs(axes[2, 2]) < 1
        self._inner = inner
        self._axes = axes

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        local = seen_in(self._axes, zenith_deg, azimuth_deg)
        theta_share, phi_share = (share[:, None] for share in local.shares(phi))
        shape, factor = self._inner.steer(local.azimuth_deg, local.zenith_deg, backend)
        if not self._inner.has_phi:
            return Steering(shape, factor * theta_share)
        phi_shape, phi_factor = self._inner.steer(local.azimuth_deg, local.zenith_deg, backend, phi=True)
        both = shape * (factor * theta_share)[..., None] + phi_shape * (phi_factor * phi_share)[..., None]
        return Steering(both, np.ones(factor.shape, complex))

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        local = seen_in(self._axes, zenith_deg, azimuth_deg)
        return self._inner.covers(local.azimuth_deg, local.zenith_deg)

    def horizon_deg(self) -> FloatArray:
        """All around, since a turned line's two sides no longer mirror each other."""
        count = max(2 * len(self._inner.horizon_deg()), _LEAST_NODES)
        return self.covered_horizon(np.linspace(0, 360, count, endpoint=False))


class Turned(Design):
    """The design of a `TurnedAntenna`. Its geometry stays in the antenna's own coordinates."""

    def __init__(self, inner: Design, axes: FloatArray) -> None:
        self._inner = inner
        self._axes = axes
        self.loss = inner.loss
        self.geometry = inner.geometry
        self.fits = inner.fits
        self.checks = inner.checks
        self.conventions = inner.conventions

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        return TurnedAntenna(self._inner.at(frequencies_hz), self._axes)

    def circuit(self, frequencies_hz: FloatArray) -> Antenna:
        return TurnedAntenna(self._inner.circuit(frequencies_hz), self._axes)


def element_gain_db(array: ArraySettings, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> FloatArray:
    """What a user counts of the antenna, at azimuths from the array's x axis: a sector element's gain, or nothing."""
    if array.element != "3gpp" or array.patterns:
        return np.zeros(azimuth_deg.shape)
    local = seen_in(mounted_axes("+x", array.downtilt_deg), zenith_deg, azimuth_deg)
    return sector_gain_db(local.azimuth_deg, local.zenith_deg)
