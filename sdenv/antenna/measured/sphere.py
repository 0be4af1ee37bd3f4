"""Far fields between the directions in which they were sampled."""

from pathlib import Path

import numpy as np
from scipy.special import roots_legendre

from sdenv.aliases import BoolArray, ComplexArray, FloatArray
from sdenv.antenna.measured.fitting import unit_vectors
from sdenv.antenna.models.elements import LIGHT_SPEED
from sdenv.files.patterns.far_fields import Patterns
from sdenv.phy.arithmetic import power
from sdenv.phy.hermitian import gramian

_SAME_DEG = 1e-3
_NEGLIGIBLE = 1e-9  # of a pattern's power, in harmonics that a fine grid need not keep
_SMOOTH = 1e-4  # the same, in the highest harmonics of a grid that resolves its pattern
_CHUNK = 2**22  # numbers


class _Axis:
    """Samples along one angle: a Fourier series where they go evenly round, and else a spline between the ends."""

    def __init__(self, samples_deg: FloatArray, may_close: bool) -> None:
        self.samples_deg = samples_deg
        steps = np.diff(samples_deg)
        closing = samples_deg[0] + 360 - samples_deg[-1]
        self.closed = may_close and len(steps) > 2 and closing < 1.5 * steps.max()
        self.even = bool(self.closed and np.ptp(np.r_[steps, closing]) < 0.02 * closing)

    def offset(self, angle_deg: FloatArray) -> FloatArray:
        return (angle_deg - self.samples_deg[0] + _SAME_DEG) % 360 - _SAME_DEG

    def covers(self, angle_deg: FloatArray) -> BoolArray:
        return self.closed | (self.offset(angle_deg) <= np.ptp(self.samples_deg) + _SAME_DEG)

    def weights(self, angle_deg: FloatArray) -> FloatArray:
        """(D, samples): what each sample adds to the value at each of D angles."""
        count = len(self.samples_deg)
        known = self.samples_deg - self.samples_deg[0]
        wanted = self.offset(angle_deg)
        if self.even:
            turns = np.tile(np.exp(-1j * np.radians(wanted))[:, None], count // 2 + 1)
            turns[:, 0] = 1
            return np.fft.irfft(turns.cumprod(-1), count)
        if count == 1:
            return np.ones((len(wanted), 1))
        from scipy.interpolate import CubicSpline

        if self.closed:
            return CubicSpline(np.r_[known, 360], np.eye(count)[np.r_[:count, 0]], bc_type="periodic")(wanted)
        return CubicSpline(known, np.eye(count))(wanted)


class FarField:
    """All ports' embedded patterns at one frequency, on a grid of zenith and azimuth."""

    def __init__(self, path: Path, patterns: Patterns, frequency_hz: float, recentred: bool = False) -> None:
        if not patterns.spherical:
            raise ValueError(f"{path}: export the Theta and Phi components; another basis does not say where it points")
        zenith, azimuth, self._grid = _gridded(path, patterns)
        self._azimuth = _Axis(azimuth, may_close=True)
        self.whole = self._azimuth.closed and len(zenith) > 4 and np.ptp(zenith) > 180 - 1.01 * np.diff(zenith).max()
        centres = np.zeros((self._grid.shape[-1], 3))
        if recentred and self.whole:
            directions = unit_vectors(*np.meshgrid(zenith, azimuth, indexing="ij"))
            centres = np.array([_phase_centre(directions, port) for port in np.moveaxis(self._grid, -1, 0)])
            self._grid = self._grid * np.exp(-1j * directions @ centres.T)
        if self.whole:
            zenith = self._continue_over_poles(zenith)
        self._zenith = _Axis(zenith, may_close=self.whole)
        self.coarseness = max(self._trim("_zenith", 1), self._trim("_azimuth", 2))
        self.has_phi = bool(power(self._grid[1:]).sum() > _NEGLIGIBLE * power(self._grid).sum())
        self.says_phi = len(self._grid) == 2
        positions_m = np.zeros((self._grid.shape[-1], 3)) if patterns.positions_m is None else patterns.positions_m
        self._own_origins = centres + 2 * np.pi * frequency_hz / LIGHT_SPEED * positions_m
        self.order = max(self._grid.shape[1:3]) // 2 + int(np.linalg.norm(self._own_origins, axis=-1).max())

    @property
    def extent(self) -> str:
        ends = (f"{axis.samples_deg[0]:g}° to {axis.samples_deg[-1]:g}°" for axis in (self._zenith, self._azimuth))
        return "the whole sphere" if self.whole else "zenith {} and azimuth {}".format(*ends)

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        return self._azimuth.covers(azimuth_deg) & self._zenith.covers(zenith_deg)

    def at(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, phi: bool) -> ComplexArray:
        """(D, ports) in directions (D,) that it `covers`, about one phase origin."""
        grid = self._grid[int(phi)].view(float)
        around = self._azimuth.weights(azimuth_deg)
        rings, ring_of = np.unique(zenith_deg, return_inverse=True)
        down = self._zenith.weights(rings)
        if len(rings) == 1:
            field = around @ np.tensordot(down[0], grid, 1)
        else:
            parts = np.array_split(np.arange(len(around)), 1 + len(around) * grid[0].size // _CHUNK)
            field = np.concatenate([around[i, None] @ np.tensordot(down[ring_of[i]], grid, 1) for i in parts])[:, 0]
        if not self._own_origins.any():
            return field.view(complex)
        return field.view(complex) * np.exp(1j * unit_vectors(zenith_deg, azimuth_deg) @ self._own_origins.T)

    def _continue_over_poles(self, zenith: FloatArray) -> FloatArray:
        """Beyond a pole lies the opposite azimuth, with both components reversed. That makes the zenith periodic."""
        inner = np.flatnonzero((zenith > _SAME_DEG) & (zenith < 180 - _SAME_DEG))[::-1]
        opposite = self._azimuth.weights(self._azimuth.samples_deg + 180) @ self._grid[:, inner]
        self._grid = np.ascontiguousarray(np.concatenate([self._grid, -opposite], axis=1))
        return np.r_[zenith, 360 - zenith[inner]]

    def _trim(self, name: str, dimension: int) -> float:
        """Resample a needlessly fine axis. Returns the highest harmonics' share of the power, a sign of aliasing."""
        axis = getattr(self, name)
        count = self._grid.shape[dimension]
        if not axis.even:
            return 0.0
        spectrum = power(np.fft.fft(np.moveaxis(self._grid, dimension, -1))).sum((0, 1, 2))
        by_order = np.bincount(np.abs(np.fft.fftfreq(count, 1 / count)).round().astype(int), spectrum)
        beyond = by_order[::-1].cumsum()[::-1] / by_order.sum()
        if 4 < (needed := 2 * int(np.sum(beyond > _NEGLIGIBLE)) + 4) < count:
            fewer = axis.samples_deg[0] + np.arange(needed) * 360 / needed
            resampled = np.tensordot(axis.weights(fewer), self._grid, (1, dimension))
            self._grid = np.ascontiguousarray(np.moveaxis(resampled, 0, dimension))
            setattr(self, name, _Axis(fewer, may_close=True))
        return float(beyond[-2])


def far_field(path: Path, patterns: Patterns, frequency_hz: float) -> FarField:
    """A pattern's phase turns quickly about an origin far from its element. About its own centre it may be smooth."""
    plain = FarField(path, patterns, frequency_hz)
    if plain.coarseness < _SMOOTH:
        return plain
    return min(plain, FarField(path, patterns, frequency_hz, recentred=True), key=lambda field: field.coarseness)


def _phase_centre(directions: FloatArray, field: ComplexArray) -> FloatArray:
    """k·r (3,) that best explains the phase steps between neighbours on a grid (polarisations, zeniths, azimuths)."""
    steps = np.concatenate([np.diff(directions, axis=axis).reshape(-1, 3) for axis in (0, 1)])
    down = field[:, 1:] * field[:, :-1].conj()
    around = field[:, :, 1:] * field[:, :, :-1].conj()
    turns = np.r_[down.sum(0).ravel(), around.sum(0).ravel()]
    centre = np.zeros(3)
    weight = np.sqrt(np.abs(turns))
    for _ in range(10):  # each round unwraps more of the steps
        left = np.angle(turns * np.exp(-1j * steps @ centre))
        centre = centre + np.linalg.lstsq(weight[:, None] * steps, weight * left)[0]
    return centre


def overlap(fields: list[FarField]) -> ComplexArray:
    """The mean of E*Eᵀ over the sphere and both polarisations, for all ports of all ``fields`` side by side."""
    order = max(field.order for field in fields) + 2
    azimuth = np.arange(2 * order) * 180 / order
    total = np.zeros((), complex)
    for cosine, weight in zip(*roots_legendre(order), strict=True):
        zenith = np.full(len(azimuth), np.degrees(np.arccos(cosine)))
        for phi in range(1 + fields[0].says_phi):
            ring = np.hstack([field.at(azimuth, zenith, bool(phi)) for field in fields])
            total = total + weight / (4 * order) * gramian(ring)
    return total


def _gridded(path: Path, patterns: Patterns) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Ascending zeniths from 0° and azimuths, and the fields (polarisations, zeniths, azimuths, ports)."""
    zenith = (patterns.zenith_deg + 180) % 360 - 180
    field = patterns.field
    zenith = np.where(patterns.zenith_deg == 180, 180, zenith)
    behind = zenith < 0
    zenith = np.abs(zenith)
    azimuth = patterns.azimuth_deg + 180 * behind
    field = field * np.where(behind, -1, 1)[:, None]
    if behind.any():  # such a file has each pole for only half of the azimuths
        pole = zenith % 180 == 0
        zenith = np.r_[zenith[pole], zenith]
        azimuth = np.r_[azimuth[pole] + 180, azimuth]
        field = np.concatenate([-field[:, pole], field], axis=1)
    zeniths, row = np.unique(zenith.round(6), return_inverse=True)
    azimuths, column = np.unique((azimuth % 360).round(6) % 360, return_inverse=True)
    if len(zeniths) * len(azimuths) != len(np.unique(row * len(azimuths) + column)):
        raise ValueError(f"{path}: its directions do not fill a grid of zenith and azimuth")
    grid = np.empty((len(field), len(zeniths), len(azimuths), field.shape[-1]), complex)
    grid[:, row, column] = field
    if not power(grid).sum((0, 1, 2)).min() > 1e-24:
        raise ValueError(f"{path}: a port's pattern is zero")
    # A part of the circle starts after its widest gap, which need not be at 0°
    start = (np.diff(azimuths, append=azimuths[0] + 360).round(3)[::-1].argmax() * -1) % len(azimuths)
    return zeniths, np.r_[azimuths[start:], azimuths[:start] + 360], np.ascontiguousarray(np.roll(grid, -start, 2))
