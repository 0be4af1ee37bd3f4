"""The names under which tables give directions and complex amplitudes."""

import warnings

import numpy as np

from sdenv.aliases import FloatArray, Tensor
from sdenv.files.tables import Table

_RADIAN = 180 / np.pi
# Each column's name, and the factor that takes its values to degrees or to Hz
_AZIMUTHS = {"azimuth_deg": 1.0, "phi_deg": 1.0, "aod_deg": 1.0, "azimuth_rad": _RADIAN, "phi_rad": _RADIAN}
_ZENITHS = {"zenith_deg": 1.0, "theta_deg": 1.0, "zod_deg": 1.0, "zenith_rad": _RADIAN, "theta_rad": _RADIAN}
_ELEVATIONS = {"elevation_deg": 1.0, "elevation_rad": _RADIAN}
_PHASES = {"phase_deg": 1.0, "phase_rad": _RADIAN}
FREQUENCIES = {"freq_hz": 1.0, "frequency_hz": 1.0, "freq_mhz": 1e6, "freq_ghz": 1e9}
_LEVELS = ("gain_db", "power_db", "gain_dbi")

AZIMUTH = "|".join(_AZIMUTHS)
ZENITH = "|".join([*_ZENITHS, *_ELEVATIONS])


def amplitude_columns(real: str, imaginary: str) -> tuple[str, str]:
    """The two columns that `read_table` needs for a complex amplitude: its parts, or a level in dB and a phase."""
    return "|".join([real, *_LEVELS]), "|".join([imaginary, *_PHASES])


def amplitudes(table: Table, real: str, imaginary: str, largest: float) -> Tensor:
    """Each row's complex amplitude, from either pair of `amplitude_columns`. No part may exceed ``largest``."""
    if (real in table.cells) != (imaginary in table.cells):
        raise ValueError(f"{table.path}: give {real} with {imaginary}, or a level in dB with a phase")
    if real in table.cells:
        real_part = table.numbers(real, low=-largest, high=largest)
        imaginary_part = table.numbers(imaginary, low=-largest, high=largest)
        return real_part + 1j * imaginary_part
    level_db = table.scaled(dict.fromkeys(_LEVELS, 1.0), high=20 * np.log10(largest))
    phase_deg = table.scaled(_PHASES, low=-1e9, high=1e9)
    return 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))


def directions(table: Table, lowest_zenith: float) -> tuple[FloatArray, FloatArray]:
    """Zeniths and azimuths in degrees. An elevation counts up from the horizon."""
    azimuth = table.scaled(_AZIMUTHS, low=-720, high=720)
    if table.cells.keys() & _ELEVATIONS:
        zenith = 90 - table.scaled(_ELEVATIONS, low=-90.001, high=90.001)
    else:
        zenith = table.scaled(_ZENITHS, default=90.0, low=lowest_zenith, high=180.001)
    if _degrees_look_like_radians(table):
        warnings.warn(
            f"{table.path}: no angle is over 2π, so they seem to be radians; if so, end their columns' names in _rad",
            stacklevel=2,
        )
    return np.minimum(zenith, 180), azimuth


def _degrees_look_like_radians(table: Table) -> bool:
    """Whether all angles that claim to be degrees are under 2π, and several of them are no round numbers."""
    names = [name for name in (*_AZIMUTHS, *_ZENITHS, *_ELEVATIONS) if name in table.cells and "deg" in name]
    if not names:
        return False
    angles = np.concatenate([table.numbers(name) for name in names])
    not_round = np.unique(angles[angles % 0.5 != 0])
    return bool(np.all(np.abs(angles) < 6.3)) and len(not_round) >= 4
