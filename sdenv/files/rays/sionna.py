"""Sionna RT's paths, saved with NumPy under their own names."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.files.archives import read_arrays
from sdenv.files.rays.traces import Rays, Trace, Wanted, by_link, chosen_transmitters, positions

_GEOMETRY = ("tau", "theta_t", "phi_t", "valid", "doppler")
_STATED_GAINS = ("a_cir", "a_paths")  # names for those of cir(), which have the carrier's phase, and for Paths.a
_BATCHED_RANKS = (4, 6)  # of a tau that starts with a batch axis, without and with the antennas' axes


def read_sionna(path: Path, transmitter: Wanted) -> Trace:
    """The ``transmitter``'s paths to all receivers, between the first antenna at each end."""
    arrays = read_arrays(path)
    gain_name = next((name for name in _STATED_GAINS if name in arrays), "a")
    missing = [name for name in (gain_name, "tau", "theta_t", "phi_t", "frequency") if name not in arrays]
    if missing:
        raise ValueError(
            f"{path}: not an archive of Sionna RT paths: it has no {', '.join(missing)}; for matrices, set channel_axes"
        )
    tau = arrays["tau"]
    if tau.ndim < 2 or not tau.size or arrays["frequency"].size != 1:
        raise ValueError(f"{path}: tau must be (receivers, ..., paths) and frequency one number")
    batched = tau.ndim in _BATCHED_RANKS
    gain, has_time_axis = _first_time_step(arrays[gain_name], batched)
    given = {"a": gain} | {name: arrays[name] for name in _GEOMETRY if name in arrays}
    full = {name: _five_axes(path, name, values, tau.shape) for name, values in given.items()}
    receivers, _, transmitters, *_ = full["tau"].shape
    chosen = chosen_transmitters(path, list(map(str, range(transmitters))), transmitter)
    link = _first_antennas(path, full, chosen)

    carrier = float(arrays["frequency"].real.item())
    delay = link["tau"]
    valid = ~(delay < 0)  # a negative delay marks padding; NaN stays, to be reported
    if "valid" in link:
        valid &= link["valid"] != 0
    zenith = link["theta_t"][valid]
    azimuth = link["phi_t"][valid]
    doppler = link.get("doppler", np.zeros(delay.shape))
    in_degrees = np.any(np.abs(zenith) > 3.15) or np.any(np.abs(azimuth) > 6.3)
    if in_degrees:
        warnings.warn(
            f"{path}: its angles are too large for Sionna's radians, so they are taken as degrees", stacklevel=2
        )
    gain = link["a"]
    like_cir = gain_name == "a" and (has_time_axis or _starts_at_zero(full["tau"], full["a"]))
    if like_cir and batched:
        raise ValueError(
            f"{path}: before Sionna 1.0, Paths.a and cir() look alike, but only cir() has the carrier's phase; "
            "save a as a_paths or as a_cir"
        )
    has_carrier_phase = like_cir or gain_name == "a_cir"
    with np.errstate(all="ignore"):  # whatever is not finite is reported by name in `by_link`
        if not in_degrees:
            zenith = np.degrees(zenith)
            azimuth = np.degrees(azimuth)
        if not has_carrier_phase:
            gain = gain * np.exp(-2j * np.pi * carrier * delay)
    fields = {
        "azimuth_deg": azimuth,
        "zenith_deg": zenith,
        "gain": gain[valid],
        "delay_s": delay[valid],
        "doppler_hz": doppler[valid],
    }
    user, place, _ = np.nonzero(valid)
    trace = by_link(path, Rays(place, user, fields), list(map(str, chosen)), carrier)
    of_transmitters = positions(path, "tx_pos", arrays.get("tx_pos"), transmitters)
    return replace(
        trace,
        transmitter_position_m=None if of_transmitters is None else of_transmitters[chosen],
        user_position_m=positions(path, "rx_pos", arrays.get("rx_pos"), receivers),
    )


def _first_time_step(gain: NDArray[Any], batched: bool) -> tuple[NDArray[Any], bool]:
    """The complex gains without any axis of time, and whether they had one, as those of cir() do."""
    if gain.shape[:1] == (2,) and np.isrealobj(gain):  # Paths.a is a pair of real and imaginary parts
        gain = gain[0] + 1j * gain[1]
    rank_with_time = 7 if batched else 6
    if gain.ndim == rank_with_time and gain.size > 0:
        return gain[..., 0], True
    return gain, False


def _starts_at_zero(tau: NDArray[Any], gain: NDArray[Any]) -> bool:
    """Whether every link's first path has no delay, as cir() leaves it by default. Both are on `_five_axes`."""
    is_path = (gain != 0).any((1, 3), keepdims=True) & (tau >= 0)
    first = np.where(is_path, tau, np.inf).min((1, 3, 4))
    return bool(np.all(first[np.isfinite(first)] == 0))


def _first_antennas(path: Path, arrays: dict[str, NDArray[Any]], chosen: list[int]) -> dict[str, NDArray[Any]]:
    """Arrays (receivers, ``chosen`` transmitters, paths), out of those from `_five_axes`."""
    _, rx_antennas, _, tx_antennas, _ = arrays["a"].shape
    if rx_antennas > 1 or tx_antennas > 1:
        warnings.warn(
            f"{path}: the paths are taken between the first antennas; the array is the scenario's", stacklevel=3
        )
    counts = {values.shape[::2] for values in arrays.values()}
    if len(counts) > 1:
        raise ValueError(f"{path}: its arrays disagree on the numbers of receivers, transmitters or paths")
    link = {}
    for name, values in arrays.items():
        dtype = complex if name == "a" else float
        link[name] = values[:, 0, :, 0][:, chosen].astype(dtype)
    return link


def _five_axes(path: Path, name: str, values: NDArray[Any], tau_shape: tuple[int, ...]) -> NDArray[Any]:
    """``values`` as (receivers, their antennas, transmitters, their antennas, paths).

    The receivers of each entry in a batch count as further users.
    """
    if (name != "a" and np.iscomplexobj(values)) or not values.size:
        raise ValueError(f"{path}: {name} is empty, or complex")
    batched = len(tau_shape) in _BATCHED_RANKS
    receivers = tau_shape[0] * tau_shape[1] if batched else tau_shape[0]
    paths = tau_shape[-1]
    if values.size == receivers * paths:
        return values.reshape(receivers, 1, 1, 1, paths)
    if batched and values.ndim in _BATCHED_RANKS:
        values = values.reshape(-1, *values.shape[2:])
    if values.ndim not in (3, 5):
        raise ValueError(f"{path}: {name} has shape {values.shape}, which is none of Sionna's for a tau of {tau_shape}")
    if values.ndim == 3:  # traced as a synthetic array, without the antennas' axes
        return values[:, None, :, None]
    return values
