"""Where the elements are."""

from pathlib import Path

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.antenna.models.elements import LIGHT_SPEED
from sdenv.config.array import ArraySettings
from sdenv.files.positions import read_positions

_NEAREST = 1e-3  # wavelengths between two elements
_FARTHEST = 1100.0  # wavelengths from the origin


def positions_of(settings: ArraySettings, carrier_hz: float) -> FloatArray:
    """Element positions (M, 3) in wavelengths at the carrier. Lines and grids start at the origin; rings circle it."""
    size = settings.elements
    if isinstance(settings.positions, str):
        positions = read_positions(Path(settings.positions))
        return _checked(positions.in_wavelengths(LIGHT_SPEED / carrier_hz), size)
    if settings.positions is not None:
        return _checked(np.array(settings.positions), size)
    index = np.arange(size)
    if settings.layout == "ring" and size > 1:
        chord = 2 * np.sin(np.pi / size)  # between neighbours on the unit circle
        place = np.exp(2j * np.pi * index / size) / chord
        x = place.real
        y = place.imag
    else:
        rows = _grid_rows(settings) if settings.layout == "grid" else 1
        y, x = np.divmod(index, size // rows)
    return settings.spacing * np.column_stack([x, y, np.zeros(size)])


def line_spacing(positions: FloatArray) -> float:
    """The spacing if these are a uniform line along x from the origin, up to rounding; else 0."""
    spacing = float(positions[1, 0]) if len(positions) > 1 else 0.25
    line = np.outer(np.arange(len(positions)), [spacing, 0, 0])
    is_uniform = 0 < spacing <= 4 and np.allclose(positions, line, rtol=1e-14, atol=0)
    return spacing if is_uniform else 0.0


def distances(positions: FloatArray) -> FloatArray:
    """The distances (M, M) between all pairs of ``positions`` (M, 3)."""
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def _grid_rows(settings: ArraySettings) -> int:
    """The user's number of rows, or else the one that makes the grid most nearly square."""
    size = settings.elements
    divisors = [count for count in range(1, int(size**0.5) + 1) if size % count == 0]
    rows = settings.rows or max(divisors)
    if size % rows:
        raise ValueError(f"rows: {size} elements do not fill {rows} equal rows")
    return rows


def _checked(positions: FloatArray, size: int) -> FloatArray:
    if len(positions) != size:
        raise ValueError(f"positions has {len(positions)} rows, but elements is {size}; leave elements out")
    if np.abs(positions).max() > _FARTHEST:
        raise ValueError(f"positions must lie within {_FARTHEST:g} wavelengths of the origin; are they in millimetres?")
    too_close = distances(positions) < _NEAREST * (1 - 1e-9)
    pairs = np.argwhere(np.triu(too_close, 1))
    if len(pairs):
        first, second = pairs[0]
        raise ValueError(f"positions: elements {first} and {second} are under {_NEAREST:g} wavelength apart")
    return positions
