"""DeepMIMO 4 scenarios: params.json, and a matrix for each quantity, transmitter and set of receivers."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.files.archives import read_arrays
from sdenv.files.rays.traces import Trace, by_user, chosen_transmitter
from sdenv.files.text import read_json

_FIELDS = ("power", "phase", "delay", "aod_az", "aod_el")
_POWERS = re.compile(r"power_(t(\d+)_tx\d+)_r(\d+)\.(np[yz]|mat)")


def read_deepmimo(folder: Path, transmitter: int | str | None) -> Trace:
    params = read_json(folder / "params.json")
    settings = params.get("rt_params")
    if not isinstance(settings, dict) or not isinstance(settings.get("frequency"), int | float):
        raise ValueError(f"{folder / 'params.json'}: no rt_params.frequency, so not a DeepMIMO 4 scenario")
    files = _users_files(folder, params.get("txrx_sets"), transmitter)
    users = []
    parts = []
    count = 0
    for file in files:
        columns = [_matrix(file.with_name(file.name.replace("power", name, 1))) for name in _FIELDS]
        if len({column.shape for column in columns}) > 1:
            raise ValueError(f"{file}: its phase, delay and angle files have other shapes")
        valid = ~np.isnan(columns[0])
        users.append(count + np.nonzero(valid)[0])
        parts.append(np.stack([column[valid] for column in columns]))
        count += len(valid)
    power_db, phase_deg, delay, azimuth, zenith = np.hstack(parts)
    carrier = float(settings["frequency"])
    with np.errstate(all="ignore"):
        gain = 10 ** (power_db / 20) * np.exp(1j * np.radians(phase_deg))
        if "sionna" in str(settings.get("raytracer_name")).lower():  # this converter leaves out the carrier's phase
            gain = gain * np.exp(-2j * np.pi * carrier * delay)
    fields = {"azimuth_deg": azimuth, "zenith_deg": zenith, "gain": gain, "delay_s": delay}
    return by_user(folder, np.concatenate(users), fields, carrier)


def _matrix(path: Path) -> NDArray[Any]:
    arrays = list(read_arrays(path).values())
    if len(arrays) != 1 or arrays[0].ndim != 2 or np.iscomplexobj(arrays[0]):
        raise ValueError(f"{path}: expected one real (users, paths) array, as traced with single antennas")
    return arrays[0].astype(float)


def _users_files(folder: Path, sets: Any, transmitter: int | str | None) -> list[Path]:
    """One transmitter's matrices of power, without those whose receivers are themselves base stations."""
    matches = {path.stem: match for path in sorted(folder.iterdir()) if (match := _POWERS.fullmatch(path.name))}
    if not matches:
        raise ValueError(f"{folder}: holds no power_t*.mat or .npz")
    described = [one for one in sets.values() if isinstance(one, dict)] if isinstance(sets, dict) else []
    sending = [int(match[2]) for match in matches.values()] + [one.get("id") for one in described if one.get("is_tx")]
    to_users = [match for match in matches.values() if int(match[3]) not in sending] or list(matches.values())
    names = sorted({match[1] for match in to_users})
    if isinstance(transmitter, int) and transmitter < len(names):
        transmitter = names[transmitter]
    name = names[chosen_transmitter(folder, names, transmitter)]
    return [folder / match[0] for match in to_users if match[1] == name]
