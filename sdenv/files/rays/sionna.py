"""Sionna RT's paths, saved with NumPy under their own names."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.files.archives import read_arrays
from sdenv.files.rays.traces import Trace, by_user, chosen_transmitter

_GEOMETRY = ("tau", "theta_t", "phi_t", "valid", "doppler")


def read_sionna(path: Path, transmitter: int | str | None) -> Trace:
    arrays = read_arrays(path)
    name = "a_cir" if "a_cir" in arrays and "a" not in arrays else "a"
    if missing := [one for one in (name, "tau", "theta_t", "phi_t", "frequency") if one not in arrays]:
        raise ValueError(
            f"{path}: not an archive of Sionna RT paths: it has no {', '.join(missing)}; for matrices, set channel_axes"
        )
    if arrays["tau"].ndim < 2 or not arrays["tau"].size or arrays["frequency"].size != 1:
        raise ValueError(f"{path}: tau must be (receivers, ..., paths) and frequency one number")
    gain = arrays[name]
    batched = arrays["tau"].ndim in (4, 6)
    if gain.shape[:1] == (2,) and np.isrealobj(gain):  # Paths.a is a pair of real and imaginary parts
        gain = gain[0] + 1j * gain[1]
    # Only cir() adds an axis of time, and the carrier's phase with it. Before Sionna 1.0, Paths.a had that axis too.
    timed = gain.ndim == 6 + batched and gain.size > 0
    if timed and batched and name == "a":
        warnings.warn(f"{path}: a is taken as Paths.a; if it came from cir(), save it as a_cir", stacklevel=2)
    has_phase = name == "a_cir" or (timed and not batched)
    given = {"a": gain[..., 0] if timed else gain} | {one: arrays[one] for one in _GEOMETRY if one in arrays}
    full = {one: _five_axes(path, one, values, arrays["tau"].shape) for one, values in given.items()}
    if max(full["a"].shape[1], full["a"].shape[3]) > 1:
        warnings.warn(
            f"{path}: the paths are taken between the first antennas; the array is the scenario's", stacklevel=2
        )
    sender = chosen_transmitter(path, [str(index) for index in range(full["tau"].shape[2])], transmitter)
    if len({values.shape[::2] for values in full.values()}) > 1:
        raise ValueError(f"{path}: its arrays disagree on the numbers of receivers, transmitters or paths")
    own = {one: values[:, 0, sender, 0].astype(complex if one == "a" else float) for one, values in full.items()}
    carrier = float(arrays["frequency"].real.item())
    delay = own["tau"]
    valid = ~(delay < 0) & (own.get("valid", 1) != 0)
    zenith = own["theta_t"][valid]
    azimuth = own["phi_t"][valid]
    in_degrees = np.any(np.abs(zenith) > 3.15) or np.any(np.abs(azimuth) > 6.3)
    if in_degrees:
        warnings.warn(
            f"{path}: its angles are too large for Sionna's radians, so they are taken as degrees", stacklevel=2
        )
    with np.errstate(all="ignore"):  # whatever is not finite is reported by name below
        fields = {
            "azimuth_deg": azimuth if in_degrees else np.degrees(azimuth),
            "zenith_deg": zenith if in_degrees else np.degrees(zenith),
            "gain": (own["a"] if has_phase else own["a"] * np.exp(-2j * np.pi * carrier * delay))[valid],
            "delay_s": delay[valid],
            "doppler_hz": own.get("doppler", np.zeros(delay.shape))[valid],
        }
    return by_user(path, np.nonzero(valid)[0], fields, carrier)


def _five_axes(path: Path, name: str, values: NDArray[Any], delays: tuple[int, ...]) -> NDArray[Any]:
    """(receivers, their antennas, transmitters, their antennas, paths). A batch's receivers are more users."""
    if (name != "a" and np.iscomplexobj(values)) or not values.size:
        raise ValueError(f"{path}: {name} is empty, or complex")
    receivers = delays[0] * (delays[1] if len(delays) in (4, 6) else 1)
    if values.size == receivers * delays[-1]:
        return values.reshape(receivers, 1, 1, 1, delays[-1])
    if len(delays) in (4, 6) and values.ndim in (4, 6):
        values = values.reshape(-1, *values.shape[2:])
    if values.ndim not in (3, 5):
        raise ValueError(f"{path}: {name} has shape {values.shape}, which is none of Sionna's for a tau of {delays}")
    return values if values.ndim == 5 else values[:, None, :, None]
