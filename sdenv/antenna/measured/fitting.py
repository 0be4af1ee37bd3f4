"""From a solver's patterns to C: finding the array's axis, the cut to use and the phase origin."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.antenna.models.elements import LIGHT_SPEED, Element
from sdenv.directions import tangents, unit_vectors
from sdenv.files.patterns.far_fields import Patterns
from sdenv.phy.arithmetic import power

POOR_FIT = 0.1  # relative residual
# Bounds on the Tikhonov regularisation, relative to the steering vectors' largest singular value
_LEAST_RIDGE = 1e-4
_MOST_RIDGE = 0.1


def _isotropic(frequency_hz: float) -> Element:
    return Element()


@dataclass(frozen=True)
class Geometry:
    """What is known of an array's shape. Lengths are in wavelengths at the carrier."""

    size: int
    carrier_hz: float
    element: Callable[[float], Element] = _isotropic  # at a frequency
    positions: FloatArray | None = None  # (M, 3); None where only the ports are known
    spacing: float = 0.0  # of a uniform line along x from the origin; 0 for any other array


@dataclass(frozen=True)
class PatternFit:
    """How well a coupling matrix explains the embedded patterns that it was fitted to."""

    frequency_hz: float
    residual: float  # relative, in the Frobenius norm
    condition: float  # of the steering vectors, before regularisation
    ridge: float  # relative to their largest singular value
    directional: bool = False  # whether the ports' mean pattern had to stand in for the element's
    directions: int = 0  # how many the cut has, not counting mirror images


def fit_coupling(
    path: Path, patterns: Patterns, frequency_hz: float, geometry: Geometry, axis: str
) -> tuple[ComplexArray, PatternFit]:
    """C (M, M) of a uniform line from its embedded ``patterns`` at one frequency, and how well it fits them.

    The line lies along the ``axis`` "x", "y" or "z", unless the file gives its elements' positions.
    """
    u, field = _strongest_cut(path, patterns, frequency_hz, geometry, axis)
    if not np.linalg.norm(field, axis=0).min() > 1e-12:
        raise ValueError(f"{path}: a port's pattern is zero")
    step = 2 * np.pi * geometry.spacing * frequency_hz / geometry.carrier_hz
    frequency_hz = float(frequency_hz)
    # Solvers put the phase origin at the first element or at the array's centre; only the right one fits
    origins = (0.0,) if patterns.positions_m is not None else (0.0, (geometry.size - 1) / 2)
    steerings: list[ComplexArray] = [
        np.exp(1j * step * np.outer(u, np.arange(geometry.size) - origin)) for origin in origins
    ]
    broadside = geometry.element(frequency_hz).field(0.0)
    fits = [fit_patterns(steering * broadside, field, frequency_hz) for steering in steerings]
    if min(fit.residual for _, fit in fits) > POOR_FIT:
        for steering in steerings:
            # The elements may be directional, so their mean embedded pattern is tried as the element's
            mean_pattern = (field * steering.conj()).mean(axis=1, keepdims=True)
            if np.linalg.norm(mean_pattern) > 0.1 * np.linalg.norm(field[:, 0]):
                matrix, fit = fit_patterns(mean_pattern * steering, field, frequency_hz)
                fits.append((matrix, replace(fit, directional=True)))
    # A later fit has to be clearly better than the plainer ones before it
    scores = [fit.residual * 2**rank for rank, (_, fit) in enumerate(fits)]
    matrix, fit = fits[scores.index(min(scores))]
    return matrix, replace(fit, directions=_count_distinct(u))


def fit_patterns(
    steering: ComplexArray, patterns: ComplexArray, frequency_hz: float
) -> tuple[ComplexArray, PatternFit]:
    """C (M, M) with ``patterns`` ≈ ``steering`` @ C, both (directions, M).

    A dense array's patterns leave part of C undetermined, so the fit is drawn towards a multiple of the identity,
    as hard as the patterns' own noise (the plain fit's residual) calls for. C's trace is made real and positive,
    which stands in for the isolated element's phase.
    """
    left, singular, right = np.linalg.svd(steering, full_matrices=False)
    norm = np.linalg.norm(patterns)
    plain_fit = left @ (left.conj().T @ patterns)
    noise = np.linalg.norm(patterns - plain_fit) / norm
    ridge = float(np.clip(noise, _LEAST_RIDGE, _MOST_RIDGE))
    damping = (ridge * singular[0]) ** 2
    damped_reciprocals = singular / (singular**2 + damping)
    pseudoinverse = (right.conj().T * damped_reciprocals) @ left.conj().T
    estimate = pseudoinverse @ patterns
    resolution = pseudoinverse @ steering  # the identity, where the patterns determine all of C
    prior = np.trace(estimate) / np.trace(resolution)
    matrix = estimate + prior * (np.eye(len(resolution)) - resolution)
    residual = float(np.linalg.norm(patterns - steering @ matrix) / norm)
    condition = float(singular[0] / max(singular[-1], 1e-300))
    phase = np.angle(np.trace(matrix))
    return matrix * np.exp(-1j * phase), PatternFit(frequency_hz, residual, condition, ridge)


def _strongest_cut(
    path: Path, patterns: Patterns, frequency_hz: float, geometry: Geometry, axis_name: str
) -> tuple[FloatArray, ComplexArray]:
    """Direction cosines (D,) and fields (D, ports) of the strongest well-sampled plane through the axis."""
    axis = patterns.in_grid(_array_axis(path, patterns.positions_m, geometry, axis_name))
    directions = unit_vectors(patterns.zenith_deg, patterns.azimuth_deg)
    rounded = directions.round(9) + 0.0  # adding 0 turns -0 into 0
    _, distinct = np.unique(rounded, axis=0, return_index=True)
    fields = common_origin(patterns, frequency_hz)
    cuts = []
    for normal in np.eye(3)[::-1]:
        in_plane = np.abs(directions[distinct] @ normal) < 1e-6
        cut = distinct[in_plane]
        u = directions[cut] @ axis
        count = _count_distinct(u)
        holds_axis = abs(normal @ axis) < 0.5
        if holds_axis and count >= geometry.size:
            cuts += [(count, u, field) for field in _cut_components(patterns, fields, cut, normal)]
    if not cuts:
        raise ValueError(
            f"{path}: no cut through the array's axis has enough directions to fit C; is array_axis right?"
        )
    # A cut of a few directions fits anything, and may well be the strongest
    most = max(count for count, _, _ in cuts)
    enough = min(most, 2 * geometry.size + 4)
    well_sampled = [(u, field) for count, u, field in cuts if count >= enough]
    return max(well_sampled, key=lambda cut: power(cut[1]).mean())


def _count_distinct(u: FloatArray) -> int:
    """The number of different direction cosines. Directions that mirror each other about the axis count once."""
    return len(np.unique(u.round(9)))


def _cut_components(patterns: Patterns, fields: ComplexArray, cut: IntArray, normal: FloatArray) -> list[ComplexArray]:
    """The field components (D, ports) across and along the plane with this ``normal``, in its directions ``cut``.

    Unlike θ and φ, they do not change sign where the plane passes a pole.
    """
    if len(fields) == 1 or not patterns.spherical:
        return list(fields[:, cut])
    theta_hat, phi_hat = tangents(patterns.zenith_deg[cut], patterns.azimuth_deg[cut])
    theta_across = (theta_hat @ normal)[:, None]
    phi_across = (phi_hat @ normal)[:, None]
    e_theta, e_phi = fields[:, cut]
    across = theta_across * e_theta + phi_across * e_phi
    along = theta_across * e_phi - phi_across * e_theta
    return [across, along]


def _array_axis(path: Path, positions_m: FloatArray | None, geometry: Geometry, axis_name: str) -> FloatArray:
    """The unit vector along the line. A file's own element positions take precedence, and must fit the geometry."""
    if positions_m is None or len(positions_m) == 1:
        return np.eye(3)["xyz".index(axis_name)]
    step = positions_m[-1] / (len(positions_m) - 1)
    length = float(np.linalg.norm(step))
    uniform_line = np.outer(np.arange(len(positions_m)), step)
    deviation = np.linalg.norm(positions_m - uniform_line, axis=1).max()
    if not deviation < 0.01 * length:
        raise ValueError(f"{path}: not a linear array: the elements are not evenly spaced, in order, on one line")
    spacing = length * geometry.carrier_hz / LIGHT_SPEED
    if abs(spacing / geometry.spacing - 1) > 0.005:
        raise ValueError(
            f"{path}: its elements are {spacing:.4g} wavelengths apart at {geometry.carrier_hz / 1e9:g} GHz, "
            f"but spacing is {geometry.spacing:g}"
        )
    return step / length


def common_origin(patterns: Patterns, frequency_hz: float) -> ComplexArray:
    """The fields, with phases about each port's own origin referred to the first port's."""
    if patterns.positions_m is None:
        return patterns.field
    advance = unit_vectors(patterns.zenith_deg, patterns.azimuth_deg) @ patterns.in_grid(patterns.positions_m).T
    return patterns.field * np.exp(2j * np.pi * frequency_hz / LIGHT_SPEED * advance)
