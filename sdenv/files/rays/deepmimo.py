"""DeepMIMO 4 scenarios: params.json, and a matrix for each quantity, transmitter and set of receivers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.aliases import FloatArray
from sdenv.files.archives import read_arrays
from sdenv.files.rays.traces import Rays, Trace, Wanted, by_link, chosen_transmitters, positions
from sdenv.files.text import read_json

_PARAMS = "params.json"
_FIELDS = ("power", "phase", "delay", "aod_az", "aod_el")
# Such as power_t001_tx000_r000.mat: the set of transmitters, the transmitter in it, and the set of receivers
_POWERS = re.compile(r"power_(?P<transmitter>t(?P<tx_set>\d+)_tx\d+)_r(?P<rx_set>\d+)\.(np[yz]|mat)")


def read_deepmimo(folder: Path, transmitter: Wanted) -> Trace:
    """The ``transmitter``'s paths to all users of the scenario in ``folder``."""
    params = read_json(folder / _PARAMS)
    settings = params.get("rt_params")
    if not isinstance(settings, dict) or not isinstance(settings.get("frequency"), int | float):
        raise ValueError(f"{folder / _PARAMS}: no rt_params.frequency, so not a DeepMIMO 4 scenario")
    by_transmitter = _power_files(folder, params)
    names = sorted(by_transmitter)
    names = [names[index] for index in chosen_transmitters(folder, names, transmitter)]
    receivers: dict[str, range] = {}  # the users of each set
    links = []
    parts = []
    for place, name in enumerate(names):
        for file in by_transmitter[name]:
            columns = [_read_matrix(_sibling(file, field)) for field in _FIELDS]
            if len({column.shape for column in columns}) > 1:
                raise ValueError(f"{file}: its phase, delay and angle files have other shapes")
            first = sum(map(len, receivers.values()))
            users = receivers.setdefault(_receiver_set(file), range(first, first + len(columns[0])))
            if len(users) != len(columns[0]):
                raise ValueError(f"{file}: has {len(columns[0])} users, but another transmitter has {len(users)}")
            valid = ~np.isnan(columns[0])  # NaN pads each user's paths
            user = users.start + np.nonzero(valid)[0]
            links.append(np.stack([np.full(len(user), place), user]))
            parts.append(np.stack([column[valid] for column in columns]))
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
    transmitters, user = np.hstack(links)
    a_file = {_receiver_set(file): file for name in names for file in by_transmitter[name]}
    return replace(
        by_link(folder, Rays(transmitters, user, fields), names, carrier),
        transmitter_position_m=_positions("tx_pos", {by_transmitter[name][0]: 1 for name in names}),
        user_position_m=_positions("rx_pos", {a_file[name]: len(users) for name, users in receivers.items()}),
    )


def is_deepmimo(path: Path) -> bool:
    return path.is_dir() and any(_POWERS.fullmatch(file.name) for file in path.iterdir())


def deepmimo_members(folder: Path) -> list[Path]:
    """The files that any transmitter's paths and positions are read from."""
    by_transmitter = _power_files(folder, read_json(folder / _PARAMS))
    fields = *_FIELDS, "tx_pos", "rx_pos"
    matrices = [_sibling(file, field) for files in by_transmitter.values() for file in files for field in fields]
    # A transmitter that lacks a file is refused when it is chosen, and only then
    return [folder / _PARAMS, *(file for file in matrices if file.is_file())]


def _sibling(power_file: Path, quantity: str) -> Path:
    """Its matrix for the same transmitter and receivers."""
    return power_file.with_name(power_file.name.replace("power", quantity, 1))


def _receiver_set(power_file: Path) -> str:
    return power_file.stem.rpartition("_")[2]


def _positions(quantity: str, rows_by_file: dict[Path, int]) -> FloatArray | None:
    """Those beside each of these matrices of power, joined; None unless all are there."""
    parts = []
    for file, rows in rows_by_file.items():
        path = _sibling(file, quantity)
        part = positions(path, quantity, _read_matrix(path) if path.is_file() else None, rows)
        if part is None:
            return None
        parts.append(part)
    return np.concatenate(parts)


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
