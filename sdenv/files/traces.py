"""Users' paths from ray tracers: the path table, Sionna RT archives and DeepMIMO 4 folders."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv import limits
from sdenv.files.archives import read_arrays
from sdenv.files.tables import read_table
from sdenv.files.text import read_json

_PHI = ("gain_phi_re", "gain_phi_im")
_DEEPMIMO_FIELDS = ("power", "phase", "delay", "aod_az", "aod_el")


@dataclass(frozen=True)
class Trace:
    """Arrays (users, paths) under the names of `Paths`, padded with zero gains. Users without a path are left out."""

    fields: dict[str, NDArray[Any]]
    carrier_hz: float | None


def read_trace(path: Path) -> Trace:
    if path.is_dir():
        return _read_deepmimo(path)
    return _read_sionna(path) if path.suffix.lower() == ".npz" else _read_path_table(path)


def _read_path_table(path: Path) -> Trace:
    table = read_table(
        path, ("user", "azimuth_deg", "gain_re", "gain_im", "delay_s"), ("zenith_deg", "doppler_hz", *_PHI)
    )
    if len(table.cells.keys() & _PHI) == 1:
        raise ValueError(f"{path}: needs both {' and '.join(_PHI)}, or neither")
    parts = [table.numbers(name, low=-limits.GAIN, high=limits.GAIN) for name in ("gain_re", "gain_im", *_PHI)]
    fields = {
        "azimuth_deg": table.numbers("azimuth_deg", low=-720, high=720),
        "zenith_deg": table.numbers("zenith_deg", 90.0, low=0, high=180),
        "gain": parts[0] + 1j * parts[1],
        "gain_phi": parts[2] + 1j * parts[3],
        "delay_s": table.numbers("delay_s", low=0, high=1),
        "doppler_hz": table.numbers("doppler_hz", low=-1e9, high=1e9),
    }
    return _by_user(path, table.labels("user"), fields, None)


def _read_sionna(path: Path) -> Trace:
    arrays = read_arrays(path)
    if missing := [name for name in ("a", "tau", "theta_t", "phi_t", "frequency") if name not in arrays]:
        raise ValueError(f"{path}: not an archive of Sionna RT paths: it has no {', '.join(missing)}")
    if arrays["tau"].ndim < 2 or not arrays["tau"].size or arrays["frequency"].size != 1:
        raise ValueError(f"{path}: tau must be (receivers, ..., paths) and frequency one number")
    shape = len(arrays["tau"]), arrays["tau"].shape[-1]
    if arrays["a"].shape[:1] == (2,) and np.isrealobj(arrays["a"]):  # Paths.a is a pair of real and imaginary parts
        arrays["a"] = arrays["a"][0] + 1j * arrays["a"][1]
    for name in {"a", "tau", "theta_t", "phi_t", "valid", "doppler"} & set(arrays):
        if arrays[name].size != shape[0] * shape[1] or (name != "a" and np.iscomplexobj(arrays[name])):
            raise ValueError(
                f"{path}: {name} has shape {arrays[name].shape}; trace one transmitter and single antennas"
            )
        arrays[name] = arrays[name].reshape(shape).astype(complex if name == "a" else float)
    carrier, delay = float(arrays["frequency"].real.item()), arrays["tau"]
    valid = ~(delay < 0) & (arrays.get("valid", 1) != 0)
    with np.errstate(all="ignore"):  # whatever is not finite is reported by name below
        fields = {
            "azimuth_deg": np.degrees(arrays["phi_t"]),
            "zenith_deg": np.degrees(arrays["theta_t"]),
            "gain": arrays["a"] * np.exp(-2j * np.pi * carrier * delay),
            "delay_s": delay,
            "doppler_hz": arrays.get("doppler", np.zeros(shape)),
        }
    return _by_user(path, np.nonzero(valid)[0], {name: value[valid] for name, value in fields.items()}, carrier)


def _read_deepmimo(folder: Path) -> Trace:
    settings = read_json(folder / "params.json").get("rt_params")
    if not isinstance(settings, dict) or not isinstance(settings.get("frequency"), int | float):
        raise ValueError(f"{folder / 'params.json'}: no rt_params.frequency, so not a DeepMIMO 4 scenario")
    files = sorted(p for p in folder.iterdir() if re.fullmatch(r"power_t\d+_tx\d+_r\d+\.np[yz]", p.name))
    # A set whose receivers are the base stations themselves holds no users
    files = [p for p in files if not re.fullmatch(r"power_t(\d+)_tx\d+_r\1", p.stem)] or files
    if len({p.stem.rsplit("_", 1)[0] for p in files}) != 1:
        cause = "several transmitters; copy params.json and one's files to a folder" if files else "no power_t*.npz"
        raise ValueError(f"{folder}: holds {cause}")
    users, parts, count = [], [], 0
    for file in files:
        columns = [_matrix(file.with_name(file.name.replace("power", name, 1))) for name in _DEEPMIMO_FIELDS]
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
    return _by_user(folder, np.concatenate(users), fields, carrier)


def _matrix(path: Path) -> NDArray[Any]:
    arrays = list(read_arrays(path).values())
    if len(arrays) != 1 or arrays[0].ndim != 2 or np.iscomplexobj(arrays[0]):
        raise ValueError(f"{path}: expected one real (users, paths) array, as traced with single antennas")
    return arrays[0].astype(float)


def _by_user(path: Path, user: NDArray[Any], fields: dict[str, NDArray[Any]], carrier_hz: float | None) -> Trace:
    """Lay out flat lists of paths as one padded row for each user."""
    for name, values in fields.items():
        if not np.all(np.abs(values) <= limits.GAIN):
            raise ValueError(f"{path}: {name} holds values that are not finite or beyond {limits.GAIN:g}")
    if not (np.any(fields["gain"]) or np.any(fields.get("gain_phi", 0))):
        raise ValueError(f"{path}: no user has a path")
    order = np.argsort(user, kind="stable")
    _, starts, row, counts = np.unique(user[order], return_index=True, return_inverse=True, return_counts=True)
    if counts.max() > limits.PATHS or len(counts) * counts.max() > limits.FILE_BYTES // 8:
        raise ValueError(f"{path}: {len(counts)} users with up to {counts.max()} paths is over the limit")
    padded = {name: np.zeros((len(counts), counts.max()), values.dtype) for name, values in fields.items()}
    for name, values in fields.items():
        padded[name][row, np.arange(len(row)) - starts[row]] = values[order]
    return Trace(padded, carrier_hz)
