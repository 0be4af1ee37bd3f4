"""From whatever ``coupling=`` names to matrices on the wanted frequencies."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.files import DATA, patterns, touchstone
from sdenv.files.fitting import Geometry, fit_coupling, warn_if_doubtful
from sdenv.files.tables import has_columns, read_table
from sdenv.files.text import read_text
from sdenv.physics import coupling as physics
from sdenv.physics.modes import Modes

NAMES = ("none", "induced-emf", "dipoles-20")
_MATRIX_COLUMNS = ("element", "port", "re", "im")
_HELD_BAND = 0.02  # data at a single frequency stand for this relative distance around it


@dataclass(frozen=True)
class Coupling:
    """``at(frequencies, modes)`` gives C (K, M, M), and S where the source has it."""

    at: Callable[[FloatArray, Modes], tuple[ComplexArray, ComplexArray | None]]
    fits: list[physics.PatternFit] = field(default_factory=list)


def open_coupling(source: object, geometry: Geometry) -> Coupling:
    if not isinstance(source, str | Path):
        return _constant("coupling", source, geometry.size)
    if source == "none":
        return _constant("coupling", np.eye(geometry.size), geometry.size)
    if source == "induced-emf":
        return Coupling(lambda _, modes: (physics.induced_emf(modes.size, modes.phase_step / (2 * np.pi)), None))
    if source == "dipoles-20":
        if (geometry.size, geometry.spacing) != (20, 0.25):
            raise ValueError("coupling 'dipoles-20' is a full-wave array: it needs elements=20 and spacing=0.25")
        source = DATA / "dipoles_m20_d025_patterns.csv"
    path = Path(source)
    if not path.exists():
        raise ValueError(f"coupling: {str(source)!r} is neither a file nor one of {', '.join(NAMES)}")
    if touchstone.SUFFIX.fullmatch(path.suffix):
        return _from_touchstone(path, geometry)
    if path.is_file() and path.suffix.lower() != ".ffd" and has_columns(path, _MATRIX_COLUMNS):
        return _constant(str(path), _read_matrix(path, geometry.size), geometry.size)
    return _from_patterns(path, _read_patterns(path), geometry)


def _constant(name: str, values: object, size: int) -> Coupling:
    try:
        matrix = np.array(values, complex)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a name, a file or a matrix of numbers") from None
    if matrix.shape != (size, size):
        raise ValueError(f"{name}: wrong port count: the matrix is {matrix.shape}, the array has {size} elements")
    _check_invertible(name, matrix)
    return Coupling(lambda frequencies, _: (np.broadcast_to(matrix, (len(frequencies), size, size)), None))


def _check_invertible(name: object, matrices: ComplexArray) -> None:
    if not np.all(np.abs(matrices) < 1e12) or np.abs(matrices).max() < 1e-12:
        raise ValueError(f"{name}: the coupling matrix must be finite and not zero")
    if not np.all(np.linalg.cond(matrices) < 1e12):
        raise ValueError(f"{name}: the coupling matrix is singular, so most beams have no port drive")


def _read_matrix(path: Path, size: int) -> ComplexArray:
    table = read_table(path, _MATRIX_COLUMNS)
    element, port = table.labels("element"), table.labels("port")
    if len(set(zip(element, port, strict=True))) != len(port) or len(port) != size**2 or max(*element, *port) >= size:
        raise ValueError(f"{path}: wrong port count: expected one row for each of {size} × {size} entries")
    matrix = np.empty((size, size), complex)
    matrix[element, port] = table.numbers("re") + 1j * table.numbers("im")
    return matrix


def _interpolate(path: Path, known: FloatArray, values: ComplexArray, wanted: FloatArray) -> ComplexArray:
    slack = _HELD_BAND if len(known) == 1 else 1e-9
    if wanted.min() < known[0] * (1 - slack) or wanted.max() > known[-1] * (1 + slack):
        raise ValueError(
            f"{path}: frequency out of range: it covers {known[0] / 1e9:g} to {known[-1] / 1e9:g} GHz, "
            f"the array needs {wanted.min() / 1e9:g} to {wanted.max() / 1e9:g} GHz"
        )
    if len(known) == 1:
        return np.repeat(values, len(wanted), axis=0)
    from scipy.interpolate import CubicSpline

    return CubicSpline(known, values)(wanted)


def _from_touchstone(path: Path, geometry: Geometry) -> Coupling:
    known, scattering = touchstone.read_touchstone(path, geometry.size)

    def at(frequencies: FloatArray, modes: Modes) -> tuple[ComplexArray, ComplexArray]:
        interpolated = _interpolate(path, known, scattering, frequencies)
        touchstone.check_passive(path, frequencies, interpolated)
        matrices = physics.from_scattering(interpolated, modes)
        _check_invertible(path, matrices)
        return matrices, interpolated

    return Coupling(at)


def _read_patterns(path: Path) -> list[patterns.Patterns]:
    if path.suffix.lower() == ".ffd":
        raise ValueError(f"{path}: an .ffd file holds one port; name the set's index file (exportelement.txt)")
    files = [path] if path.is_file() else sorted(path.glob("*.[tT][xX][tT]"), key=_natural_order)
    texts = [read_text(file) for file in files]
    if indexes := [file for file, text in zip(files, texts, strict=True) if patterns.is_hfss_index(text)]:
        return patterns.read_hfss(indexes[0])
    if exports := [file for file, text in zip(files, texts, strict=True) if patterns.is_cst(text)]:
        return patterns.read_cst(exports)
    if path.is_dir():
        raise ValueError(f"{path}: holds neither an HFSS index file nor CST exports (*.txt)")
    return patterns.read_pattern_table(path)


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name.lower())]


def _from_patterns(path: Path, sets: list[patterns.Patterns], geometry: Geometry) -> Coupling:
    if (ports := sets[0].field.shape[-1]) != geometry.size:
        raise ValueError(f"{path}: wrong port count: it has {ports}, the array {geometry.size}")
    sets = sorted(sets, key=lambda one: one.frequency_hz or 0)
    known = np.array([one.frequency_hz or geometry.carrier_hz for one in sets])
    if known[0] <= 0 or np.any(np.diff(known) == 0):
        raise ValueError(f"{path}: its frequencies must be positive and distinct")
    _interpolate(path, known, known + 0j, np.array([geometry.carrier_hz]))
    matrices, fits = zip(*(fit_coupling(path, *pair, geometry) for pair in zip(sets, known, strict=True)), strict=True)
    _check_invertible(path, np.array(matrices))
    warn_if_doubtful(path, fits)
    return Coupling(lambda wanted, _: (_interpolate(path, known, np.array(matrices), wanted), None), list(fits))
