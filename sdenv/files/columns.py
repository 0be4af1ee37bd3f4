"""The names under which tables give directions and complex amplitudes."""

import warnings

import numpy as np

from sdenv.aliases import FloatArray, Tensor
from sdenv.files.tables import Table

_RADIAN = 180 / np.pi
_AZIMUTHS = dict.fromkeys(("azimuth_deg", "phi_deg", "aod_deg"), 1.0) | dict.fromkeys(
    ("azimuth_rad", "phi_rad"), _RADIAN
)
_ZENITHS = dict.fromkeys(("zenith_deg", "theta_deg", "zod_deg"), 1.0) | dict.fromkeys(
    ("zenith_rad", "theta_rad"), _RADIAN
)
_ELEVATIONS = {"elevation_deg": 1.0, "elevation_rad": _RADIAN}
_LEVELS = "gain_db", "power_db", "gain_dbi"
_PHASES = {"phase_deg": 1.0, "phase_rad": _RADIAN}
FREQUENCIES = {"freq_hz": 1.0, "frequency_hz": 1.0, "freq_mhz": 1e6, "freq_ghz": 1e9}

AZIMUTH = "|".join(_AZIMUTHS)
ZENITH = "|".join([*_ZENITHS, *_ELEVATIONS])


def amplitude_columns(real: str, imaginary: str) -> tuple[str, str]:
    """Two parts, or a level in dB and a phase."""
    return "|".join([real, *_LEVELS]), "|".join([imaginary, *_PHASES])


def amplitudes(table: Table, real: str, imaginary: str, largest: float) -> Tensor:
    if (real in table.cells) != (imaginary in table.cells):
        raise ValueError(f"{table.path}: give {real} with {imaginary}, or a level in dB with a phase")
    if real in table.cells:
        return table.numbers(real, low=-largest, high=largest) + 1j * table.numbers(
            imaginary, low=-largest, high=largest
        )
    level = table.scaled(dict.fromkeys(_LEVELS, 1.0), high=20 * np.log10(largest))
    return 10 ** (level / 20) * np.exp(1j * np.radians(table.scaled(_PHASES, low=-1e9, high=1e9)))


def directions(table: Table, lowest_zenith: float) -> tuple[FloatArray, FloatArray]:
    """Zeniths and azimuths in degrees. An elevation counts up from the horizon."""
    azimuth = table.scaled(_AZIMUTHS, low=-720, high=720)
    if table.cells.keys() & _ELEVATIONS:
        zenith = 90 - table.scaled(_ELEVATIONS, low=-90.001, high=90.001)
    else:
        zenith = table.scaled(_ZENITHS, 90.0, lowest_zenith, 180.001)
    in_degrees = [
        table.numbers(name) for name in (*_AZIMUTHS, *_ZENITHS, *_ELEVATIONS) if name in table.cells and "deg" in name
    ]
    angles = np.concatenate([np.empty(0), *in_degrees])
    if np.all(np.abs(angles) < 6.3) and len(np.unique(angles[angles % 0.5 != 0])) >= 4:
        warnings.warn(
            f"{table.path}: no angle is over 2π, so they seem to be radians; if so, end their columns' names in _rad",
            stacklevel=2,
        )
    return np.minimum(zenith, 180), azimuth
