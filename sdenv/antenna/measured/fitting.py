"""From a solver's patterns to C: finding the array's axis, the cut to use and the phase origin."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.antenna.models.elements import LIGHT_SPEED, Element
from sdenv.files.patterns.far_fields import Patterns
from sdenv.phy.arithmetic import power

POOR_FIT = 0.1
_LEAST_RIDGE = 1e-4
_MOST_RIDGE = 0.1


@dataclass(frozen=True)
class Geometry:
    """Lengths are in wavelengths at the carrier."""

    size: int
    carrier_hz: float
    element: Callable[[float], Element] = lambda _: Element()  # at a frequency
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
            shared = (field * steering.conj()).mean(axis=1, keepdims=True)
            if np.linalg.norm(shared) > 0.1 * np.linalg.norm(field[:, 0]):
                matrix, fit = fit_patterns(shared * steering, field, frequency_hz)
                fits.append((matrix, replace(fit, directional=True)))
    # A later reading has to be clearly better than the plainer ones before it
    matrix, fit = min(enumerate(fits), key=lambda pair: pair[1][1].residual * 2 ** pair[0])[1]
    return matrix, replace(fit, directions=len(np.unique(u.round(9))))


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
    noise = np.linalg.norm(patterns - left @ (left.conj().T @ patterns)) / norm
    ridge = float(np.clip(noise, _LEAST_RIDGE, _MOST_RIDGE))
    inverse = (right.conj().T * (singular / (singular**2 + (ridge * singular[0]) ** 2))) @ left.conj().T
    seen = inverse @ steering
    prior = np.trace(inverse @ patterns) / np.trace(seen)
    matrix = inverse @ patterns + prior * (np.eye(len(seen)) - seen)
    residual = float(np.linalg.norm(patterns - steering @ matrix) / norm)
    condition = float(singular[0] / max(singular[-1], 1e-300))
    return matrix * np.exp(-1j * np.angle(np.trace(matrix))), PatternFit(frequency_hz, residual, condition, ridge)


def _strongest_cut(
    path: Path, patterns: Patterns, frequency_hz: float, geometry: Geometry, axis_name: str
) -> tuple[FloatArray, ComplexArray]:
    """Direction cosines (D,) and fields (D, ports) of the strongest well-sampled plane through the axis."""
    axis = _axis(path, patterns.positions_m, geometry, axis_name)
    directions = unit_vectors(patterns.zenith_deg, patterns.azimuth_deg)
    distinct = np.unique(directions.round(9) + 0.0, axis=0, return_index=True)[1]
    fields = common_origin(patterns, frequency_hz)
    cuts = []
    for normal in np.eye(3)[::-1]:
        cut = distinct[np.abs(directions[distinct] @ normal) < 1e-6]
        u = directions[cut] @ axis
        if abs(normal @ axis) < 0.5 and (count := len(np.unique(u.round(9)))) >= geometry.size:
            cuts += [(count, u, field) for field in _in_cut(patterns, fields, cut, normal)]
    if not cuts:
        raise ValueError(
            f"{path}: no cut through the array's axis has enough directions to fit C; is array_axis right?"
        )
    # A cut of a few directions fits anything, and may well be the strongest
    enough = min(max(count for count, *_ in cuts), 2 * geometry.size + 4)
    return max(((u, field) for count, u, field in cuts if count >= enough), key=lambda cut: power(cut[1]).mean())


def _in_cut(patterns: Patterns, fields: ComplexArray, cut: IntArray, normal: FloatArray) -> list[ComplexArray]:
    """The components across and along a plane. Unlike θ and φ, they do not change sign where it passes a pole."""
    if len(fields) == 1 or not patterns.spherical:
        return list(fields[:, cut])
    zenith = patterns.zenith_deg[cut]
    azimuth = patterns.azimuth_deg[cut]
    down = unit_vectors(zenith + 90, azimuth) @ normal
    around = unit_vectors(0 * zenith + 90, azimuth + 90) @ normal
    theta, phi = fields[:, cut]
    return [down[:, None] * theta + around[:, None] * phi, down[:, None] * phi - around[:, None] * theta]


def _axis(path: Path, positions_m: FloatArray | None, geometry: Geometry, axis_name: str) -> FloatArray:
    if positions_m is None or len(positions_m) == 1:
        return np.eye(3)["xyz".index(axis_name)]
    step = positions_m[-1] / (len(positions_m) - 1)
    length = float(np.linalg.norm(step))
    if not np.linalg.norm(positions_m - np.outer(np.arange(len(positions_m)), step), axis=1).max() < 0.01 * length:
        raise ValueError(f"{path}: not a linear array: the elements are not evenly spaced, in order, on one line")
    spacing = length * geometry.carrier_hz / LIGHT_SPEED
    if abs(spacing / geometry.spacing - 1) > 0.005:
        raise ValueError(
            f"{path}: its elements are {spacing:.4g} wavelengths apart at {geometry.carrier_hz / 1e9:g} GHz, "
            f"but spacing is {geometry.spacing:g}"
        )
    return step / length


def unit_vectors(zenith_deg: FloatArray, azimuth_deg: FloatArray) -> FloatArray:
    theta = np.radians(zenith_deg)
    phi = np.radians(azimuth_deg)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def common_origin(patterns: Patterns, frequency_hz: float) -> ComplexArray:
    """The fields, with HFSS's phases (each about its own element) referred to the first element."""
    if patterns.positions_m is None:
        return patterns.field
    advance = unit_vectors(patterns.zenith_deg, patterns.azimuth_deg) @ patterns.positions_m.T
    return patterns.field * np.exp(2j * np.pi * frequency_hz / LIGHT_SPEED * advance)
