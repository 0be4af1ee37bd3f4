"""Where the elements are."""

from pathlib import Path

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.config.array import ArraySettings
from sdenv.files.arrays import read_positions

_NEAREST = 1e-3
_FARTHEST = 1100.0  # wavelengths


def positions_of(settings: ArraySettings) -> FloatArray:
    """(M, 3) in wavelengths at the carrier. Lines and grids start at the origin, and rings lie around it."""
    if settings.positions is not None:
        given = settings.positions
        return _checked(read_positions(Path(given)) if isinstance(given, str) else np.array(given), settings.elements)
    size = settings.elements
    index = np.arange(settings.elements)
    if settings.layout == "ring" and size > 1:
        place = np.exp(2j * np.pi * index / size) / (2 * np.sin(np.pi / size))
    else:
        rows = _rows(settings) if settings.layout == "grid" else 1
        place = index % (size // rows) + 1j * (index // (size // rows))
    return settings.spacing * np.column_stack([place.real, place.imag, np.zeros(size)])


def line_spacing(positions: FloatArray) -> float:
    """The spacing if these are a uniform line along x from the origin, up to rounding; else 0."""
    spacing = float(positions[1, 0]) if len(positions) > 1 else 0.25
    line = np.outer(np.arange(len(positions)), [spacing, 0, 0])
    return spacing if 0 < spacing <= 4 and np.allclose(positions, line, rtol=1e-14, atol=0) else 0.0


def distances(positions: FloatArray) -> FloatArray:
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def _rows(settings: ArraySettings) -> int:
    size = settings.elements
    rows = settings.rows or max(count for count in range(1, int(size**0.5) + 1) if size % count == 0)
    if size % rows:
        raise ValueError(f"rows: {size} elements do not fill {rows} equal rows")
    return rows


def _checked(positions: FloatArray, size: int) -> FloatArray:
    if len(positions) != size:
        raise ValueError(f"positions has {len(positions)} rows, but elements is {size}; leave elements out")
    if np.abs(positions).max() > _FARTHEST:
        raise ValueError(f"positions must lie within {_FARTHEST:g} wavelengths of the origin; are they in millimetres?")
    close = np.argwhere(np.triu(distances(positions) < _NEAREST * (1 - 1e-9), 1))
    if len(close):
        raise ValueError(f"positions: elements {close[0, 0]} and {close[0, 1]} are under {_NEAREST:g} wavelength apart")
    return positions
