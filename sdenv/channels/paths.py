"""Paths: the one form in which every channel reaches the array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray
from sdenv.validation import checked_numbers

_DEFAULTS = {
    "delay_s": 0.0,
    "zenith_deg": 90.0,
    "doppler_hz": 0.0,
    "fading_power": 0.0,
    "gain_phi": 0.0,
    "fading_power_phi": 0.0,
}


@dataclass(frozen=True)
class Paths:
    """Arrays (lanes, users, paths). A path with ``fading_power`` fades with that mean power; others keep their size."""

    azimuth_deg: FloatArray
    gain: ComplexArray
    delay_s: FloatArray
    zenith_deg: FloatArray
    doppler_hz: FloatArray
    fading_power: FloatArray
    gain_phi: ComplexArray  # those above are for the θ polarisation
    fading_power_phi: FloatArray

    @classmethod
    def of(cls, **given: Any) -> "Paths":
        """Paths from fields that broadcast to one shape; those that are not ``given`` take their defaults."""
        values = _DEFAULTS | given
        arrays = {}
        for name, array in zip(values, np.broadcast_arrays(*values.values()), strict=True):
            dtype = complex if name.startswith("gain") else float
            arrays[name] = np.array(array, dtype, order="C")
        return cls(**arrays)

    def unfolded(self) -> "Paths":
        """Twice as many paths: these, and then their φ components as paths of their own."""
        second: dict[str, Any] = vars(self) | {"gain": self.gain_phi, "fading_power": self.fading_power_phi}
        return Paths(**{name: np.concatenate([value, second[name]], -1) for name, value in vars(self).items()})

    @property
    def mean_power(self) -> FloatArray:
        """Each path's power, averaged over its fading."""
        return np.where(self.fading_power > 0, self.fading_power, np.abs(self.gain) ** 2)


def checked_paths(given: object, lanes: int, users: int) -> Paths:
    """Paths from a caller's mapping of arrays, each (users, paths) or (lanes, users, paths)."""
    if not isinstance(given, Mapping) or not {"azimuth_deg", "gain"} <= set(given):
        raise ValueError("paths must be a dict with at least 'azimuth_deg' and 'gain', each (users, paths)")
    arrays = {name: _checked_field(name, value) for name, value in given.items()}
    shape = arrays["gain"].shape
    if shape[:-1] not in ((users,), (lanes, users)) or not 1 <= shape[-1] <= limits.PATHS:
        raise ValueError(f"paths['gain'] has shape {shape}; expected ({users} users, 1 to {limits.PATHS} paths)")
    for name, array in arrays.items():
        if array.shape not in ((), shape):
            raise ValueError(f"paths[{name!r}] has shape {array.shape}, but 'gain' has {shape}")
    arrays["gain"] = np.broadcast_to(arrays["gain"], (lanes, *shape[-2:]))
    return Paths.of(**arrays)


def _checked_field(name: str, value: Any) -> NDArray[Any]:
    known = [field.name for field in fields(Paths)]
    if name not in known:
        raise limits.unknown("path field", name, known)
    is_gain = name.startswith("gain")
    is_power = name.startswith("fading")
    kinds = "iufc" if is_gain else "iuf"
    array = checked_numbers(value, f"paths[{name!r}] has", kinds, if_ragged="; pad them with zero gains")
    largest = limits.GAIN**2 if is_power else limits.GAIN
    if not np.all(np.abs(array) <= largest):
        raise ValueError(f"paths[{name!r}] must be at most {limits.GAIN:g} in size")
    if is_power and np.any(array < 0):
        raise ValueError(f"paths[{name!r}] must not be negative")
    return array


def concatenate(lanes: Sequence[Paths], paths: int) -> Paths:
    """Join batches, padding each to the scenario's ``paths``, so that no lane's draws depend on another's size."""
    most = max(lane.gain.shape[-1] for lane in lanes)
    if most > paths:
        raise ValueError(f"the channel model returned {most} paths, but the scenario's paths is {paths}")
    joined = {}
    for name in vars(lanes[0]):
        padded = [np.pad(getattr(lane, name), [(0, 0), (0, 0), (0, paths - lane.gain.shape[-1])]) for lane in lanes]
        joined[name] = np.concatenate(padded)
    return Paths(**joined)
