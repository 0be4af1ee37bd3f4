"""Checks that a file's patterns or S-parameters can belong to the array that the user describes.

A small residual does not show that, because a dense array's fit absorbs any mistake.

A right C is symmetric, because antennas are reciprocal. It is largest on its diagonal, because a port drives its own
element most. And it accepts no more power than is incident. Each failed check tries the usual mistakes, to name one.
"""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, Tensor
from sdenv.antenna.measured.balance import accepted_by
from sdenv.antenna.measured.fitting import POOR_FIT, Geometry, PatternFit, fit_coupling
from sdenv.antenna.models.elements import DIPOLE_WAVELENGTHS, Element
from sdenv.config.array import ArraySettings
from sdenv.files.doubts import doubt
from sdenv.files.patterns.far_fields import Patterns
from sdenv.phy.arithmetic import power

_MOST_ASYMMETRY = 0.2  # ‖C - Cᵀ‖ / ‖C‖; under 0.01 on full-wave dipoles
_LEAST_DIAGONAL = 0.3  # the diagonal's share of C's power; over 0.5 on full-wave dipoles
_MOST_ACCEPTED = 1.2  # accepted over incident power; under 1 on full-wave dipoles
_MOST_IMBALANCE = 0.2  # see `_power_imbalance`; 0.14 to 0.19 on full-wave dipoles
_CLEARLY_PLAUSIBLE = 0.5  # the score under which a corrected fit names the mistake
_DIPOLE = Element(DIPOLE_WAVELENGTHS)
_STRETCHES = np.geomspace(0.25, 4, 113)  # factors on the array's size that are tried as the mistake
_FEED_PHASES = np.arange(72) * np.pi / 36  # round-trip phases of feed lines, tried likewise


def check_fit(
    path: Path, patterns: Patterns, matrix: ComplexArray, fit: PatternFit, geometry: Geometry, settings: ArraySettings
) -> None:
    """Doubt whatever is implausible in a coupling ``matrix`` that was fitted to ``patterns``."""
    doubts = []
    if fit.residual > POOR_FIT or _implausibility(matrix) > 1:
        cause = _likely_cause(path, patterns, fit, geometry, settings)
        if fit.residual > POOR_FIT:
            doubts.append(f"the coupling fit leaves a residual of {fit.residual:.0%}; {cause}")
        else:
            doubts.append(f"the coupling fit is not that of a reciprocal array; {cause}")
    elif fit.directional:
        warnings.warn(
            f"{path}: these elements are directional, so C is fitted relative to their mean embedded pattern (residual "
            f"{fit.residual:.2%}); gains are still those of the array's own element, unless it is given as patterns=",
            stacklevel=2,
        )
    else:
        most = _most_accepted(matrix, fit.frequency_hz, geometry)
        if most > _MOST_ACCEPTED:
            doubts.append(
                f"some drives would take {most:.3g} times their incident power, so the scale is wrong; "
                "for fields in volts, set stimulus_w"
            )
    if 1 < fit.directions <= geometry.size:
        doubts.append(f"its cut has only {fit.directions} directions, so any data would fit; export more")
    if not patterns.spherical:
        doubts.append("nothing shows the basis of its components; export Theta and Phi")
    if patterns.positions_m is not None and settings.array_axis != "x":
        warnings.warn(f"{path}: it gives its elements' positions, so array_axis has no effect", stacklevel=2)
    for words in doubts:
        doubt(f"{path}: {words}", settings.trust_files)


def check_scattering(path: Path, scattering: ComplexArray, geometry: Geometry, trusted: bool) -> None:
    """Doubt S unless the port currents I - S, on this geometry, radiate the power that the ports accept."""
    positions = geometry.positions
    if positions is None or geometry.size == 1 or _power_imbalance(scattering, positions) < _MOST_IMBALANCE:
        return
    de_embedded = min(_power_imbalance(scattering * np.exp(1j * phase), positions) for phase in _FEED_PHASES)
    stretched, stretch = min((_power_imbalance(scattering, positions * factor), factor) for factor in _STRETCHES[::2])
    stretch_fits = stretched < min(de_embedded, _MOST_IMBALANCE)
    if stretch_fits and geometry.spacing:
        cause = f"it fits about spacing={geometry.spacing * stretch:.2g}"
    elif stretch_fits:
        cause = f"it fits about {stretch:.2g} times these positions"
    elif de_embedded < _MOST_IMBALANCE:
        cause = "it seems to be measured through feed lines; de-embed those"
    else:
        cause = "it may be of another array or port order, or of other elements than dipoles"
    doubt(
        f"{path}: its port currents do not radiate the power that it accepts on this geometry; {cause}. "
        "With patterns= beside touchstone=, no geometry is needed",
        trusted,
    )


def _implausibility(matrix: ComplexArray) -> float:
    """A score that is over 1 for a C too asymmetric, or too weak on its diagonal, to be an antenna's."""
    asymmetry = np.linalg.norm(matrix - matrix.T) / np.linalg.norm(matrix)
    diagonal_share = power(np.diag(matrix)).sum() / power(matrix).sum()
    diagonal_score = 2.0 if diagonal_share < _LEAST_DIAGONAL else 0.0
    return float(max(asymmetry / _MOST_ASYMMETRY, diagonal_score))


def _most_accepted(matrix: ComplexArray, frequency_hz: float, geometry: Geometry) -> float:
    """The largest ratio of accepted to incident power that any drive has with this coupling ``matrix``.

    Elements are taken for dipoles, since a cut of those, fitted as isotropic ones, would seem to create power.
    """
    spacing = geometry.spacing * frequency_hz / geometry.carrier_hz
    positions: FloatArray = np.outer(np.arange(float(geometry.size)), [spacing, 0, 0])
    currents: Tensor = matrix * geometry.element(frequency_hz).field(0.0) / _DIPOLE.field(0.0)
    accepted = currents.conj().T @ _DIPOLE.radiation_matrix(positions) @ currents
    return float(np.linalg.eigvalsh(accepted)[-1])


def _likely_cause(path: Path, patterns: Patterns, fit: PatternFit, geometry: Geometry, settings: ArraySettings) -> str:
    """In words, the first usual mistake whose correction makes the fit plausible."""

    def score(patterns: Patterns, geometry: Geometry, axis: str = settings.array_axis) -> float:
        with suppress(ValueError):
            matrix, refit = fit_coupling(path, patterns, fit.frequency_hz, geometry, axis)
            return _implausibility(matrix) + refit.residual / POOR_FIT
        return np.inf

    conjugated = replace(patterns, field=patterns.field.conj())
    if score(conjugated, geometry) < _CLEARLY_PLAUSIBLE:
        other = "-jwt" if settings.time_convention == "+jwt" else "+jwt"
        return f"it fits with time_convention='{other}', or with its ports in reverse order"
    reversed_ports = replace(patterns, field=patterns.field[..., ::-1])
    if score(reversed_ports, geometry) < _CLEARLY_PLAUSIBLE:
        return "it fits with its ports in reverse order"
    for axis in "xyz":
        if axis != settings.array_axis and score(patterns, geometry, axis) < _CLEARLY_PLAUSIBLE:
            return f"it fits with array_axis='{axis}'"
    if geometry.size <= 32:  # beyond that the search is slow, and too coarse
        from scipy.optimize import minimize_scalar

        def score_at(spacing: float) -> float:
            respaced = replace(geometry, spacing=spacing)
            return min(score(patterns, respaced), 1e3)

        rough = min(geometry.spacing * _STRETCHES, key=score_at)
        best = minimize_scalar(score_at, bounds=(0.97 * rough, 1.03 * rough), options={"xatol": 1e-4})
        if best.fun < _CLEARLY_PLAUSIBLE:
            return f"it fits with spacing={best.x:.3g}"
    return "check spacing, carrier_hz, array_axis, time_convention, the ports' order and their common phase origin"


def _power_imbalance(scattering: ComplexArray, positions: FloatArray) -> float:
    """The relative difference between the power that S accepts and that its currents radiate, apart from scale.

    It is the smaller of those for dipoles and for isotropic elements at ``positions``.
    """
    accepted = accepted_by(scattering)
    currents = np.eye(len(scattering)) - scattering
    errors = []
    for element in (_DIPOLE, Element()):
        radiated = currents.conj().T @ element.radiation_matrix(positions) @ currents
        total_radiated = max(np.trace(radiated).real, 1e-30)
        scaled = radiated * np.trace(accepted).real / total_radiated
        errors.append(np.linalg.norm(scaled - accepted))
    return float(min(errors) / np.linalg.norm(accepted))
