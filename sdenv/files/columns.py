"""The names under which tables give directions and complex amplitudes."""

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
_SLACK_DEG = 0.05  # by which rounding may pass a pole, as 3.142 does
_GRID_DEG = 0.25  # the angles of a solver's or a range's grid are multiples of this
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
    if "phase_deg" in table.cells and np.ptp(phase_deg) > 1 and _look_like_radians(phase_deg):
        raise ValueError(
            f"{table.path}: no phase is over 2π, so they seem to be radians; if so, name their column phase_rad, and "
            "if they are degrees, add 360 to them"
        )
    return 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))


def directions(table: Table, lowest_zenith: float) -> tuple[FloatArray, FloatArray]:
    """Zeniths and azimuths in degrees. An elevation counts up from the horizon."""
    azimuth = _degrees(table, _AZIMUTHS, 0.0, -720, 720)
    if table.cells.keys() & _ELEVATIONS:
        zenith = 90 - _degrees(table, _ELEVATIONS, 0.0, -90, 90)
    else:
        zenith = _degrees(table, _ZENITHS, 90.0, lowest_zenith, 180)
    _refuse_radians_as_degrees(table)
    return zenith, azimuth


def _degrees(table: Table, factors: dict[str, float], default: float, low: float, high: float) -> FloatArray:
    """A column of angles. Those that are all a grid's but for the file's rounding become that grid's exactly."""
    angles = table.scaled(factors, default, low - _SLACK_DEG, high + _SLACK_DEG)
    factor = next((factors[name] for name in factors if name in table.cells), 1.0)
    on_grid = (angles / _GRID_DEG).round() * _GRID_DEG
    if np.all(np.abs(angles - on_grid) <= factor * _rounding(angles / factor)):
        angles = on_grid
    return angles.clip(low, high)


def _rounding(values: FloatArray) -> FloatArray:
    """The error that each value may have from single precision, and from being written with 3 to 7 decimals."""
    error = np.zeros(len(values))
    for decimals in range(7, 2, -1):
        is_short = np.abs(values - values.round(decimals)) < 1e-12
        error[is_short] = 0.5 * 10.0**-decimals
    return error + 3e-7 * np.abs(values)


def _refuse_radians_as_degrees(table: Table) -> None:
    names = [name for name in (*_AZIMUTHS, *_ZENITHS, *_ELEVATIONS) if name in table.cells]
    if not all("deg" in name for name in names):  # whoever names one in radians knows the difference
        return
    angles = np.concatenate([table.numbers(name) for name in names])
    # Small azimuths and elevations are those of end-fire, but hardly anything lies only overhead
    least_count = 1 if _ZENITHS.keys() & names else 4
    if _look_like_radians(angles, least_count):
        raise ValueError(
            f"{table.path}: no angle is over 2π, so they seem to be radians; if so, end their columns' names in _rad, "
            "and if they are degrees, add 360 to the azimuths"
        )


def _look_like_radians(angles: FloatArray, least_count: int = 4) -> bool:
    """Whether all of these are under 2π, and at least ``least_count`` different ones are no round numbers."""
    not_round = np.unique(angles[angles % 0.5 != 0])
    return bool(np.all(np.abs(angles) < 6.3)) and len(not_round) >= least_count
