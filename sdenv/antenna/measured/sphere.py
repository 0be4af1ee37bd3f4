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

_SAME_DEG = 1e-3  # angles this close are the same
_NEGLIGIBLE = 1e-9  # of a pattern's power, in harmonics that a fine grid need not keep
_SMOOTH = 1e-4  # of a pattern's power, in the highest harmonics of a grid that resolves it
_CHUNK = 2**22  # the most numbers that one step of the interpolation holds


class _AngleAxis:
    """Interpolation along one angle: by a Fourier series if the samples go evenly round, and else by a spline.

    ``periodic`` says that the samples go round the whole circle, and ``uniform`` that they do so in equal steps.
    """

    def __init__(self, samples_deg: FloatArray, may_close: bool) -> None:
        self.samples_deg = samples_deg
        steps = np.diff(samples_deg)
        closing_step = samples_deg[0] + 360 - samples_deg[-1]
        self.periodic = may_close and len(steps) > 2 and closing_step < 1.5 * steps.max()
        step_spread = np.ptp(np.r_[steps, closing_step])
        self.uniform = bool(self.periodic and step_spread < 0.02 * closing_step)

    def offset(self, angle_deg: FloatArray) -> FloatArray:
        """Degrees from the first sample, in [0, 360) but for rounding just below 0."""
        return (angle_deg - self.samples_deg[0] + _SAME_DEG) % 360 - _SAME_DEG

    def covers(self, angle_deg: FloatArray) -> BoolArray:
        span = np.ptp(self.samples_deg)
        return self.periodic | (self.offset(angle_deg) <= span + _SAME_DEG)

    def weights(self, angle_deg: FloatArray) -> FloatArray:
        """Interpolation weights (D, samples): what each sample adds to the value at each of D angles."""
        count = len(self.samples_deg)
        known = self.samples_deg - self.samples_deg[0]
        wanted = self.offset(angle_deg)
        if self.uniform:
            fundamental = np.exp(-1j * np.radians(wanted))
            factors = np.tile(fundamental[:, None], count // 2 + 1)
            factors[:, 0] = 1
            harmonics = factors.cumprod(-1)
            return np.fft.irfft(harmonics, count)
        if count == 1:
            return np.ones((len(wanted), 1))
        from scipy.interpolate import CubicSpline

        if self.periodic:
            first_again = np.r_[:count, 0]
            spline = CubicSpline(np.r_[known, 360], np.eye(count)[first_again], bc_type="periodic")
        else:
            spline = CubicSpline(known, np.eye(count))
        return spline(wanted)


class FarField:
    """All ports' embedded patterns at one frequency, on a grid of zenith and azimuth.

    Attributes:
        whole_sphere: Whether the grid covers every direction.
        aliasing: The share of the power in the grid's highest harmonics, which is large if it is too coarse.
        has_both_components: Whether the file gives the φ component beside θ.
        has_phi: Whether the φ component carries any power.
        order: The highest angular harmonic of the fields about their common phase origin.
    """

    def __init__(self, path: Path, patterns: Patterns, frequency_hz: float, recentred: bool = False) -> None:
        """With ``recentred``, each port's pattern is interpolated about its own phase centre."""
        if not patterns.spherical:
            raise ValueError(f"{path}: export the Theta and Phi components; another basis does not say where it points")
        zenith, azimuth, self._grid = _gridded(path, patterns)
        ports = self._grid.shape[-1]
        self._azimuth = _AngleAxis(azimuth, may_close=True)
        pole_to_pole = len(zenith) > 4 and np.ptp(zenith) > 180 - 1.01 * np.diff(zenith).max()
        self.whole_sphere = self._azimuth.periodic and pole_to_pole

        centres = np.zeros((ports, 3))
        if recentred and self.whole_sphere:
            directions = unit_vectors(*np.meshgrid(zenith, azimuth, indexing="ij"))
            by_port = np.moveaxis(self._grid, -1, 0)
            centres = np.array([_phase_centre(directions, field) for field in by_port])
            self._grid = self._grid * np.exp(-1j * directions @ centres.T)
        if self.whole_sphere:
            zenith = self._continue_over_poles(zenith)
        self._zenith = _AngleAxis(zenith, may_close=self.whole_sphere)

        self._zenith, zenith_aliasing = self._downsample(self._zenith, 1)
        self._azimuth, azimuth_aliasing = self._downsample(self._azimuth, 2)
        self.aliasing = max(zenith_aliasing, azimuth_aliasing)

        phi_power = power(self._grid[1:]).sum()
        self.has_phi = bool(phi_power > _NEGLIGIBLE * power(self._grid).sum())
        self.has_both_components = len(self._grid) == 2

        positions_m = np.zeros((ports, 3)) if patterns.positions_m is None else patterns.positions_m
        wavenumber = 2 * np.pi * frequency_hz / LIGHT_SPEED
        self._phase_origins = centres + wavenumber * positions_m  # (ports, 3) k·r, in radians
        farthest_origin = np.linalg.norm(self._phase_origins, axis=-1).max()
        grid_order = max(self._grid.shape[1:3]) // 2
        self.order = grid_order + int(farthest_origin)

    @property
    def extent(self) -> str:
        """The directions that the patterns cover, in words."""
        if self.whole_sphere:
            return "the whole sphere"
        zenith = self._zenith.samples_deg
        azimuth = self._azimuth.samples_deg
        return f"zenith {zenith[0]:g}° to {zenith[-1]:g}° and azimuth {azimuth[0]:g}° to {azimuth[-1]:g}°"

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        return self._azimuth.covers(azimuth_deg) & self._zenith.covers(zenith_deg)

    def at(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, phi: bool) -> ComplexArray:
        """The θ or ``phi`` component (D, ports) in directions (D,) that it `covers`, about one phase origin."""
        grid = self._grid[int(phi)].view(float)  # the weights are real, so real products do
        azimuth_weights = self._azimuth.weights(azimuth_deg)
        zeniths, zenith_index = np.unique(zenith_deg, return_inverse=True)
        zenith_weights = self._zenith.weights(zeniths)
        if len(zeniths) == 1:
            ring = np.tensordot(zenith_weights[0], grid, 1)
            field = azimuth_weights @ ring
        else:
            count = len(azimuth_weights)
            chunks = 1 + count * grid[0].size // _CHUNK
            parts = []
            for chunk in np.array_split(np.arange(count), chunks):
                rings = np.tensordot(zenith_weights[zenith_index[chunk]], grid, 1)
                parts.append(azimuth_weights[chunk, None] @ rings)
            field = np.concatenate(parts)[:, 0]
        if not self._phase_origins.any():
            return field.view(complex)
        directions = unit_vectors(zenith_deg, azimuth_deg)
        return field.view(complex) * np.exp(1j * directions @ self._phase_origins.T)

    def _continue_over_poles(self, zenith: FloatArray) -> FloatArray:
        """Extend the grid to zeniths up to 360°, which makes it periodic, and return those zeniths.

        Beyond a pole lies the opposite azimuth, with both components reversed.
        """
        off_poles = (zenith > _SAME_DEG) & (zenith < 180 - _SAME_DEG)
        mirrored = np.flatnonzero(off_poles)[::-1]
        to_opposite = self._azimuth.weights(self._azimuth.samples_deg + 180)
        opposite = to_opposite @ self._grid[:, mirrored]
        self._grid = np.ascontiguousarray(np.concatenate([self._grid, -opposite], axis=1))
        return np.r_[zenith, 360 - zenith[mirrored]]

    def _downsample(self, axis: _AngleAxis, dimension: int) -> tuple[_AngleAxis, float]:
        """Resample the grid along one ``dimension`` if it is needlessly fine there.

        Returns the axis that it then has, and the highest harmonics' share of the power, which is a sign of aliasing.
        """
        if not axis.uniform:
            return axis, 0.0
        count = self._grid.shape[dimension]
        harmonics = np.fft.fft(np.moveaxis(self._grid, dimension, -1))
        spectrum = power(harmonics).sum((0, 1, 2))
        signed_orders = np.fft.fftfreq(count, 1 / count)
        orders = np.abs(signed_orders).round().astype(int)
        by_order = np.bincount(orders, spectrum)
        tail_power = by_order[::-1].cumsum()[::-1]  # in each order and all above it
        tail_share = tail_power / by_order.sum()
        significant_orders = int(np.sum(tail_share > _NEGLIGIBLE))
        needed = 2 * significant_orders + 4
        if 4 < needed < count:
            fewer = axis.samples_deg[0] + np.arange(needed) * 360 / needed
            resampled = np.tensordot(axis.weights(fewer), self._grid, (1, dimension))
            self._grid = np.ascontiguousarray(np.moveaxis(resampled, 0, dimension))
            axis = _AngleAxis(fewer, may_close=True)
        return axis, float(tail_share[-2])


def far_field(path: Path, patterns: Patterns, frequency_hz: float) -> FarField:
    """The patterns as a `FarField`, about their phase centres if the grid resolves them better there.

    A pattern's phase turns quickly about an origin far from its element. About its own centre it may be smooth.
    """
    plain = FarField(path, patterns, frequency_hz)
    if plain.aliasing < _SMOOTH:
        return plain
    recentred = FarField(path, patterns, frequency_hz, recentred=True)
    return recentred if recentred.aliasing < plain.aliasing else plain


def _phase_centre(directions: FloatArray, field: ComplexArray) -> FloatArray:
    """One port's phase centre k·r (3,), fitted to the phase steps between neighbouring ``directions``.

    ``field`` is (polarisations, zeniths, azimuths), and ``directions`` (zeniths, azimuths, 3).
    """
    steps = np.concatenate([np.diff(directions, axis=axis).reshape(-1, 3) for axis in (0, 1)])
    along_zenith = field[:, 1:] * field[:, :-1].conj()
    along_azimuth = field[:, :, 1:] * field[:, :, :-1].conj()
    phasors = np.r_[along_zenith.sum(0).ravel(), along_azimuth.sum(0).ravel()]
    centre = np.zeros(3)
    weight = np.sqrt(np.abs(phasors))
    for _ in range(10):  # each round unwraps more of the steps
        residual = np.angle(phasors * np.exp(-1j * steps @ centre))
        correction = np.linalg.lstsq(weight[:, None] * steps, weight * residual)[0]
        centre = centre + correction
    return centre


def overlap(fields: list[FarField]) -> ComplexArray:
    """The mean of E*Eᵀ over the sphere and both polarisations, for all ports of all ``fields`` side by side."""
    order = max(field.order for field in fields) + 2
    azimuth = np.arange(2 * order) * 180 / order
    components = (False, True) if fields[0].has_both_components else (False,)
    total = np.zeros((), complex)
    for cosine, weight in zip(*roots_legendre(order), strict=True):
        zenith = np.full(len(azimuth), np.degrees(np.arccos(cosine)))
        for phi in components:
            ring = np.hstack([field.at(azimuth, zenith, phi) for field in fields])
            total = total + weight / (4 * order) * gramian(ring)
    return total


def _gridded(path: Path, patterns: Patterns) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Ascending zeniths from 0° and azimuths, and the fields (polarisations, zeniths, azimuths, ports)."""
    zenith, azimuth, field = _without_negative_zeniths(patterns)
    azimuth = (azimuth % 360).round(6) % 360  # rounding can reach 360 again
    zeniths, row = np.unique(zenith.round(6), return_inverse=True)
    azimuths, column = np.unique(azimuth, return_inverse=True)
    filled_cells = np.unique(row * len(azimuths) + column)
    if len(filled_cells) != len(zeniths) * len(azimuths):
        raise ValueError(f"{path}: its directions do not fill a grid of zenith and azimuth")
    grid = np.empty((len(field), len(zeniths), len(azimuths), field.shape[-1]), complex)
    grid[:, row, column] = field
    port_power = power(grid).sum((0, 1, 2))
    if not port_power.min() > 1e-24:
        raise ValueError(f"{path}: a port's pattern is zero")
    # A part of the circle starts after its widest gap, which need not be at 0°. Of equal gaps, the last counts.
    gaps = np.diff(azimuths, append=azimuths[0] + 360).round(3)
    widest = np.flatnonzero(gaps == gaps.max())[-1]
    start = (widest + 1) % len(azimuths)
    azimuths = np.r_[azimuths[start:], azimuths[:start] + 360]
    grid = np.ascontiguousarray(np.roll(grid, -start, 2))
    return zeniths, azimuths, grid


def _without_negative_zeniths(patterns: Patterns) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Zeniths (D,) from 0° to 180°, azimuths (D,) and fields (polarisations, D, ports).

    A negative zenith means the opposite azimuth, with both components reversed.
    """
    zenith = (patterns.zenith_deg + 180) % 360 - 180
    zenith = np.where(patterns.zenith_deg == 180, 180, zenith)
    negative = zenith < 0
    zenith = np.abs(zenith)
    azimuth = patterns.azimuth_deg + np.where(negative, 180, 0)
    sign = np.where(negative, -1, 1)
    field = patterns.field * sign[:, None]
    if negative.any():  # such a file has each pole for only half of the azimuths
        pole = zenith % 180 == 0
        zenith = np.r_[zenith[pole], zenith]
        azimuth = np.r_[azimuth[pole] + 180, azimuth]
        field = np.concatenate([-field[:, pole], field], axis=1)
    return zenith, azimuth, field
