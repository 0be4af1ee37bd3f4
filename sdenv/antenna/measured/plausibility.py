"""Whether what was read can be this array. A small residual does not say so: a dense array's fit absorbs any mistake.

A right C is symmetric, because antennas are reciprocal. It is largest on its diagonal, because a port drives its own
element most. And it accepts no more power than is incident. Each failed check tries the usual mistakes, to name one.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, Tensor
from sdenv.antenna.measured.fitting import POOR_FIT, Geometry, PatternFit, fit_coupling
from sdenv.antenna.models.elements import DIPOLE_WAVELENGTHS, Element, radiation_matrix
from sdenv.config.array import ArraySettings
from sdenv.files.patterns.far_fields import Patterns
from sdenv.phy.arithmetic import power
from sdenv.phy.hermitian import gramian

_ASYMMETRY = 0.2
_DIAGONAL = 0.3
_ACCEPTED = 1.2  # on full-wave dipoles: under 0.01, over 0.5 and under 1
_MISMATCH = 0.2  # between the power that S accepts and that its currents radiate; under 0.05 on those dipoles
_DIPOLE = Element(DIPOLE_WAVELENGTHS)
_STRETCHES = np.geomspace(0.25, 4, 113)


def check_fit(
    path: Path, patterns: Patterns, matrix: ComplexArray, fit: PatternFit, geometry: Geometry, settings: ArraySettings
) -> None:
    doubts = []
    if fit.residual > POOR_FIT or _oddness(matrix) > 1:
        found = (
            f"leaves a residual of {fit.residual:.0%}"
            if fit.residual > POOR_FIT
            else "is not that of a reciprocal array"
        )
        doubts.append(f"the coupling fit {found}; {_likely_cause(path, patterns, fit, geometry, settings)}")
    elif fit.directional:
        doubts.append(
            f"these elements are directional, so C is fitted relative to their mean embedded pattern (residual "
            f"{fit.residual:.2%}); gains are still those of the array's own element, unless it is given as patterns="
        )
    elif (most := _most_accepted(matrix, fit.frequency_hz, geometry)) > _ACCEPTED:
        doubts.append(
            f"some drives would take {most:.3g} times their incident power, so the scale is wrong; "
            "for fields in volts, set stimulus_w"
        )
    if 1 < fit.directions <= geometry.size:
        doubts.append(f"its cut has only {fit.directions} directions, so any data would fit; export more")
    if not patterns.spherical:
        doubts.append("its components are not Theta and Phi, so the stronger one is fitted as it is")
    if patterns.positions_m is not None and settings.array_axis != "x":
        doubts.append("it gives its elements' positions, so array_axis has no effect")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=2)


def check_scattering(path: Path, scattering: ComplexArray, geometry: Geometry) -> None:
    """The currents I - S, on this geometry, have to radiate what the ports accept."""
    if geometry.positions is None or geometry.size == 1 or _mismatch(scattering, geometry.positions) < _MISMATCH:
        return
    turned = min(_mismatch(scattering * np.exp(1j * turn), geometry.positions) for turn in np.arange(72) * np.pi / 36)
    stretched, stretch = min((_mismatch(scattering, geometry.positions * one), one) for one in _STRETCHES[::2])
    cause = "it may be of another array or port order, or of other elements than dipoles"
    if stretched < min(turned, _MISMATCH):
        size = (
            f"spacing={geometry.spacing * stretch:.2g}" if geometry.spacing else f"{stretch:.2g} times these positions"
        )
        cause = f"it fits about {size}"
    elif turned < _MISMATCH:
        cause = "it seems to be measured through feed lines; de-embed those"
    warnings.warn(
        f"{path}: its port currents do not radiate the power that it accepts on this geometry; {cause}. "
        "With patterns= beside touchstone=, no geometry is needed",
        stacklevel=2,
    )


def _oddness(matrix: ComplexArray) -> float:
    """Over 1 for a C that is no antenna's."""
    asymmetry = np.linalg.norm(matrix - matrix.T) / np.linalg.norm(matrix)
    diagonal = power(np.diag(matrix)).sum() / power(matrix).sum()
    return float(max(asymmetry / _ASYMMETRY, 2.0 if diagonal < _DIAGONAL else 0.0))


def _most_accepted(matrix: ComplexArray, frequency_hz: float, geometry: Geometry) -> float:
    """Elements are taken for dipoles, since a cut of those, fitted as isotropic ones, would seem to create power."""
    places: FloatArray = np.outer(
        np.arange(float(geometry.size)), [geometry.spacing * frequency_hz / geometry.carrier_hz, 0, 0]
    )
    currents: Tensor = matrix * geometry.element(frequency_hz).field(0.0) / _DIPOLE.field(0.0)
    return float(np.linalg.eigvalsh(currents.conj().T @ radiation_matrix(places, _DIPOLE) @ currents)[-1])


def _likely_cause(path: Path, patterns: Patterns, fit: PatternFit, geometry: Geometry, settings: ArraySettings) -> str:
    def readings() -> Iterator[tuple[str, Patterns, Geometry, str]]:
        other = "-jwt" if settings.time_convention == "+jwt" else "+jwt"
        mirrored = f"it fits with time_convention='{other}', or with its ports in reverse order"
        yield mirrored, replace(patterns, field=patterns.field.conj()), geometry, settings.array_axis
        yield (
            "it fits with its ports in reverse order",
            replace(patterns, field=patterns.field[..., ::-1]),
            geometry,
            settings.array_axis,
        )
        for axis in "xyz".replace(settings.array_axis, ""):
            yield f"it fits with array_axis='{axis}'", patterns, geometry, axis

    def oddness(one: Patterns, shape: Geometry, axis: str) -> float:
        with suppress(ValueError):
            matrix, other = fit_coupling(path, one, fit.frequency_hz, shape, axis)
            return _oddness(matrix) + other.residual / POOR_FIT
        return np.inf

    for words, one, shape, axis in readings():
        if oddness(one, shape, axis) < 0.5:
            return words
    if geometry.size <= 32:  # beyond that the search is slow, and too coarse
        from scipy.optimize import minimize_scalar

        def at(spacing: float) -> float:
            return min(oddness(patterns, replace(geometry, spacing=spacing), settings.array_axis), 1e3)

        rough = min(geometry.spacing * _STRETCHES, key=at)
        best = minimize_scalar(at, bounds=(0.97 * rough, 1.03 * rough), options={"xatol": 1e-4})
        if best.fun < 0.5:
            return f"it fits with spacing={best.x:.3g}"
    return "check spacing, carrier_hz, array_axis, time_convention, the ports' order and their common phase origin"


def _mismatch(scattering: ComplexArray, positions: FloatArray) -> float:
    accepted = np.eye(len(scattering)) - gramian(scattering)
    currents = np.eye(len(scattering)) - scattering
    forms = (currents.conj().T @ radiation_matrix(positions, element) @ currents for element in (_DIPOLE, Element()))
    scaled = (form * np.trace(accepted).real / max(np.trace(form).real, 1e-30) for form in forms)
    return float(min(np.linalg.norm(form - accepted) for form in scaled) / np.linalg.norm(accepted))
