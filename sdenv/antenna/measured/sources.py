"""From whatever ``coupling=`` names to matrices on the wanted frequencies."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.measured import balance
from sdenv.antenna.measured.fitting import Geometry, PatternFit, fit_coupling
from sdenv.antenna.measured.plausibility import check_fit, check_scattering
from sdenv.antenna.measured.reading import load_patterns
from sdenv.antenna.networks.coupling import from_impedance, from_overlap, from_scattering, induced_impedance
from sdenv.config.array import COUPLINGS, ArraySettings
from sdenv.files import DATA, touchstone
from sdenv.files.coupling import holds_matrix, read_matrix
from sdenv.files.touchstone import Sweep
from sdenv.phy.modes import Modes

_PASSIVITY_TOLERANCE = 1e-3
_SINGLE_FREQUENCY_BAND = 0.02  # data at a single frequency stand for this relative distance around it
_Matrices = tuple[ComplexArray, ComplexArray | None]


@dataclass(frozen=True)
class Coupling:
    """A source of mutual coupling. ``at(frequencies, modes)`` gives C (K, M, M), and S where the source has it."""

    at: Callable[[FloatArray, Modes], _Matrices]  # no closure, so that it can be pickled
    unchecked: bool = False  # a user's own matrix, whose scale nothing vouches for
    fits: list[PatternFit] = field(default_factory=list)
    conventions: list[str] = field(default_factory=list)


def open_coupling(source: object, geometry: Geometry, settings: ArraySettings) -> Coupling:
    """The coupling that ``source`` stands for: a matrix, a model's or a shipped set's name, or a file."""
    if not isinstance(source, str | Path):
        return _constant("coupling", source, geometry.size)
    if source == "none":
        return Coupling(partial(_constant_at, np.eye(geometry.size, dtype=complex)))
    if source == "induced-emf":
        return _induced_emf(geometry)
    if source == "dipoles-20":
        if (geometry.size, geometry.spacing) != (20, 0.25):
            raise ValueError("coupling 'dipoles-20' is a full-wave array: it needs elements=20 and spacing=0.25")
        settings = ArraySettings(elements=20)  # the settings for files are for the user's own
        source = DATA / "dipoles_m20_d025_patterns.csv"
    path = Path(source)
    if not path.exists():
        raise ValueError(f"coupling: {str(source)!r} is neither a file nor one of {', '.join(COUPLINGS)}")
    if touchstone.SUFFIX.fullmatch(path.suffix):
        return from_touchstone(path, geometry, settings.trust_files)
    if holds_matrix(path):
        return _constant(str(path), read_matrix(path, geometry.size), geometry.size)
    if not geometry.spacing:
        raise ValueError(f"coupling: {path} can only be fitted to a uniform line; patterns= takes any array as it is")
    return _from_patterns(path, geometry, settings)


def _induced_emf(geometry: Geometry) -> Coupling:
    positions = geometry.positions
    if positions is None:
        raise ValueError("coupling 'induced-emf' needs the elements' positions, which patterns do not give")
    if geometry.element(geometry.carrier_hz).is_directional:
        return Coupling(_overlap_at)
    return Coupling(partial(_induced_emf_at, positions, geometry.carrier_hz))


def _induced_emf_at(positions: FloatArray, carrier_hz: float, frequencies: FloatArray, _: Modes) -> _Matrices:
    return from_impedance(induced_impedance(positions, frequencies / carrier_hz)), None


def _overlap_at(frequencies: FloatArray, modes: Modes) -> _Matrices:
    return from_overlap(modes), None


def _constant(name: str, values: object, size: int) -> Coupling:
    """One matrix C for all frequencies. Errors call it ``name``."""
    matrix = np.array(values, complex)
    if matrix.shape != (size, size):
        raise ValueError(f"{name}: wrong port count: the matrix is {matrix.shape}, the array has {size} elements")
    _check_invertible(name, matrix)
    return Coupling(partial(_constant_at, matrix), unchecked=True)


def _constant_at(matrix: ComplexArray, frequencies: FloatArray, _: Modes) -> _Matrices:
    return np.broadcast_to(matrix, (len(frequencies), *matrix.shape)), None


def _check_invertible(name: object, matrices: ComplexArray) -> None:
    if not np.all(np.abs(matrices) < 1e12) or np.abs(matrices).max() < 1e-12:
        raise ValueError(f"{name}: the coupling matrix must be finite and not zero")
    if not np.all(np.linalg.cond(matrices) < 1e12):
        raise ValueError(f"{name}: the coupling matrix is singular, so most beams have no port drive")


def _check_passive(path: Path, frequencies: FloatArray, scattering: ComplexArray, noise: float) -> None:
    """Raise if S (K, M, M) reflects more than is incident, beyond its ``noise``, or if it reflects everything."""
    largest = np.linalg.norm(scattering, 2, axis=(1, 2))
    if largest.max() > 1 + _PASSIVITY_TOLERANCE + noise:
        where = frequencies[largest.argmax()] / 1e9
        raise ValueError(f"{path}: not passive: S has a singular value of {largest.max():.4g} at {where:g} GHz")
    reflected = np.linalg.norm(scattering, axis=(1, 2)) ** 2  # summed over a unit wave into each port
    if np.any(reflected >= scattering.shape[1]):
        raise ValueError(f"{path}: its ports accept no power, so it is not an antenna")


def covered_band(known: FloatArray) -> tuple[float, float]:
    """The lowest and highest frequency for which data at the ascending ``known`` frequencies may be used."""
    slack = _SINGLE_FREQUENCY_BAND if len(known) == 1 else 1e-9
    return known[0] * (1 - slack), known[-1] * (1 + slack)


def check_in_band(path: Path, known: FloatArray, wanted: FloatArray) -> None:
    lowest, highest = covered_band(known)
    if wanted.min() < lowest or wanted.max() > highest:
        raise ValueError(
            f"{path}: frequency out of range: it covers {known[0] / 1e9:g} to {known[-1] / 1e9:g} GHz, "
            f"the array needs {wanted.min() / 1e9:g} to {wanted.max() / 1e9:g} GHz"
        )


def interpolate(path: Path, known: FloatArray, values: ComplexArray, wanted: FloatArray) -> ComplexArray:
    """``values`` (F, ...) at the ``known`` frequencies, taken to the ``wanted`` ones by a cubic spline."""
    check_in_band(path, known, wanted)
    if len(known) == 1:
        return np.repeat(values, len(wanted), axis=0)
    from scipy.interpolate import CubicSpline

    return CubicSpline(known, values)(wanted)


def _scattering_at(sweep: Sweep, wanted: FloatArray, noisy: bool = False) -> ComplexArray:
    """S on the ``wanted`` frequencies. Where a spline overshoots its resonances, the smoother impedance is used.

    It must be passive, or if it may be ``noisy``, within three times the noise that its asymmetry shows.
    """
    known, scattering, _, path = sweep
    interpolated = interpolate(path, known, scattering, wanted)
    overshoots = np.linalg.norm(interpolated, 2, axis=(1, 2)) > 1 + _PASSIVITY_TOLERANCE
    identity = np.eye(scattering.shape[-1])
    currents = identity - scattering
    if overshoots.any() and np.all(np.linalg.cond(currents) < 1e6):
        impedance = np.linalg.inv(currents)  # (Z + 50 Ω) / 100 Ω, which is itself what is interpolated
        impedance = interpolate(path, known, impedance, wanted[overshoots])
        interpolated[overshoots] = identity - np.linalg.inv(impedance)
    noise = max(balance.noise_in(matrix) for matrix in interpolated) if noisy else 0.0
    _check_passive(path, wanted, interpolated, 3 * noise)
    return interpolated


def measured_ports(sweep: Sweep, wanted: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """A real antenna's S, and its port currents I - S per incident wave. Both are (K, M, M)."""
    scattering = _scattering_at(sweep, wanted, noisy=True)
    currents = np.eye(scattering.shape[-1]) - scattering
    _check_invertible(sweep.path, currents)
    return scattering, currents


def from_touchstone(path: Path, geometry: Geometry, trusted: bool) -> Coupling:
    """The coupling of an array of this ``geometry``, from its S-parameters."""
    sweep = touchstone.read_touchstone(path, geometry.size, linear=geometry.spacing > 0)
    at_carrier = _scattering_at(sweep, np.array([geometry.carrier_hz]))
    check_scattering(path, at_carrier[0], geometry, trusted)
    conventions = ["its ports are the elements, in their order, with no feed lines between"]
    return Coupling(partial(_touchstone_at, sweep), conventions=conventions)


def _touchstone_at(sweep: Sweep, frequencies: FloatArray, modes: Modes) -> _Matrices:
    interpolated = _scattering_at(sweep, frequencies)
    matrices = from_scattering(interpolated, modes)
    _check_invertible(sweep.path, matrices)
    return matrices, interpolated


def _from_patterns(path: Path, geometry: Geometry, settings: ArraySettings) -> Coupling:
    """The coupling of a uniform line, fitted to its embedded element patterns on each of their frequencies."""
    sets, known = load_patterns(path, settings, geometry.carrier_hz)
    check_in_band(path, known, np.array([geometry.carrier_hz]))
    matrices = []
    fits = []
    for patterns, frequency_hz in zip(sets, known, strict=True):
        matrix, fit = fit_coupling(path, patterns, frequency_hz, geometry, settings.array_axis)
        matrices.append(matrix)
        fits.append(fit)
    _check_invertible(path, np.array(matrices))
    # The matrix nearest the carrier is checked, but with the worst residual of any frequency
    nearest = int(np.abs(known - geometry.carrier_hz).argmin())
    worst = max(fits, key=lambda fit: fit.residual)
    worst = replace(worst, frequency_hz=known[nearest])
    check_fit(path, sets[nearest], matrices[nearest], worst, geometry, settings)
    conventions = list(sets[nearest].notes)
    if sets[nearest].positions_m is None:
        conventions.append(f"the elements lie along its {settings.array_axis} axis (array_axis)")
    return Coupling(partial(_fitted_at, path, known, np.array(matrices)), fits=fits, conventions=conventions)


def _fitted_at(path: Path, known: FloatArray, matrices: ComplexArray, frequencies: FloatArray, _: Modes) -> _Matrices:
    return interpolate(path, known, matrices, frequencies), None
