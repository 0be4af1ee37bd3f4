"""DeepMIMO 4 scenarios: params.json, and a matrix for each quantity, transmitter and set of receivers."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.files.archives import read_arrays
from sdenv.files.rays.traces import Trace, by_user, chosen_transmitter
from sdenv.files.text import read_json

_PARAMS = "params.json"
_FIELDS = ("power", "phase", "delay", "aod_az", "aod_el")
# Such as power_t001_tx000_r000.mat: the set of transmitters, the transmitter in it, and the set of receivers
_POWERS = re.compile(r"power_(?P<transmitter>t(?P<tx_set>\d+)_tx\d+)_r(?P<rx_set>\d+)\.(np[yz]|mat)")


def read_deepmimo(folder: Path, transmitter: int | str | None) -> Trace:
    """One ``transmitter``'s paths to all users of the scenario in ``folder``."""
    params = read_json(folder / _PARAMS)
    settings = params.get("rt_params")
    if not isinstance(settings, dict) or not isinstance(settings.get("frequency"), int | float):
        raise ValueError(f"{folder / _PARAMS}: no rt_params.frequency, so not a DeepMIMO 4 scenario")
    by_transmitter = _power_files(folder, params)
    names = sorted(by_transmitter)
    if isinstance(transmitter, int) and transmitter < len(names):
        transmitter = names[transmitter]
    files = by_transmitter[names[chosen_transmitter(folder, names, transmitter)]]
    users = []
    parts = []
    count = 0
    for file in files:
        columns = [_read_matrix(sibling) for sibling in _siblings(file)]
        if len({column.shape for column in columns}) > 1:
            raise ValueError(f"{file}: its phase, delay and angle files have other shapes")
        valid = ~np.isnan(columns[0])  # NaN pads each user's paths
        users.append(count + np.nonzero(valid)[0])
        parts.append(np.stack([column[valid] for column in columns]))
        count += len(valid)
    power_db, phase_deg, delay, azimuth, zenith = np.hstack(parts)
    carrier = float(settings["frequency"])
    with np.errstate(all="ignore"):
        gain = 10 ** (power_db / 20) * np.exp(1j * np.radians(phase_deg))
        ray_tracer = str(settings.get("raytracer_name")).lower()
        if "sionna" in ray_tracer:  # DeepMIMO's converter for Sionna leaves out the carrier's phase
            gain = gain * np.exp(-2j * np.pi * carrier * delay)
        elif "matlab" in ray_tracer:  # its PhaseShift is a lag, and the converter copies it
            gain = gain.conj()
    fields = {"azimuth_deg": azimuth, "zenith_deg": zenith, "gain": gain, "delay_s": delay}
    return by_user(folder, np.concatenate(users), fields, carrier)


def is_deepmimo(path: Path) -> bool:
    return path.is_dir() and any(_POWERS.fullmatch(file.name) for file in path.iterdir())


def deepmimo_members(folder: Path) -> list[Path]:
    """The files that `read_deepmimo` reads for any transmitter."""
    by_transmitter = _power_files(folder, read_json(folder / _PARAMS))
    matrices = [sibling for files in by_transmitter.values() for file in files for sibling in _siblings(file)]
    # A transmitter that lacks a file is refused when it is chosen, and only then
    return [folder / _PARAMS, *(file for file in matrices if file.is_file())]


def _siblings(power_file: Path) -> list[Path]:
    """The matrix of each of `_FIELDS` for the same transmitter and receivers."""
    return [power_file.with_name(power_file.name.replace("power", name, 1)) for name in _FIELDS]


def _read_matrix(path: Path) -> NDArray[Any]:
    named = read_arrays(path)
    arrays = [array for name, array in named.items() if name.isidentifier()] or list(named.values())  # not in a struct
    if len(arrays) != 1 or arrays[0].ndim != 2 or np.iscomplexobj(arrays[0]):
        raise ValueError(f"{path}: expected one real (users, paths) array, as traced with single antennas")
    return arrays[0].astype(float)


def _power_files(folder: Path, params: dict[str, Any]) -> dict[str, list[Path]]:
    """Each transmitter's matrices of power, without those whose receivers are themselves base stations."""
    matches = {}  # by stem, so that a matrix that is there in two formats counts once
    for path in sorted(folder.iterdir()):
        match = _POWERS.fullmatch(path.name)
        if match:
            matches[path.stem] = match
    if not matches:
        raise ValueError(f"{folder}: holds no power_t*.mat or .npz")
    tx_sets: list[Any] = [int(match["tx_set"]) for match in matches.values()]
    sets = params.get("txrx_sets")
    if isinstance(sets, dict):
        tx_sets += [one.get("id") for one in sets.values() if isinstance(one, dict) and one.get("is_tx")]
    to_users = [match for match in matches.values() if int(match["rx_set"]) not in tx_sets]
    by_transmitter: dict[str, list[Path]] = {}
    for match in to_users or matches.values():
        by_transmitter.setdefault(match["transmitter"], []).append(folder / match[0])
    return by_transmitter
