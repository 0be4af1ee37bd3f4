"""Paths: the one form in which every channel reaches the array."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray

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
        """Fill in defaults and broadcast."""
        values = _DEFAULTS | given
        arrays = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
        return cls(
            **{
                name: np.array(array, complex if name.startswith("gain") else float, order="C")
                for name, array in arrays.items()
            }
        )

    def unfolded(self) -> "Paths":
        """Twice as many paths: these, and then their φ components as paths of their own."""
        second: dict[str, Any] = vars(self) | {"gain": self.gain_phi, "fading_power": self.fading_power_phi}
        return Paths(**{name: np.concatenate([value, second[name]], -1) for name, value in vars(self).items()})

    @property
    def mean_power(self) -> FloatArray:
        return np.where(self.fading_power > 0, self.fading_power, np.abs(self.gain) ** 2)


def checked_paths(given: object, lanes: int, users: int) -> Paths:
    """A user's mapping of (users, paths) or (lanes, users, paths) arrays."""
    if not isinstance(given, Mapping) or not {"azimuth_deg", "gain"} <= set(given):
        raise ValueError("paths must be a dict with at least 'azimuth_deg' and 'gain', each (users, paths)")
    arrays = {}
    for name, value in given.items():
        if name not in (known := [field.name for field in fields(Paths)]):
            raise limits.unknown("path field", name, known)
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"paths[{name!r}] has rows of different lengths; pad them with zero gains") from None
        if array.dtype.kind not in ("iufc" if name.startswith("gain") else "iuf"):
            raise ValueError(f"paths[{name!r}] must hold {'complex' if name.startswith('gain') else 'real'} numbers")
        if not np.all(np.abs(array) <= limits.GAIN ** (2 if name.startswith("fading") else 1)):
            raise ValueError(f"paths[{name!r}] must be finite and at most {limits.GAIN:g} in size")
        if name.startswith("fading") and np.any(array < 0):
            raise ValueError(f"paths[{name!r}] must not be negative")
        arrays[name] = array
    shape = arrays["gain"].shape
    if shape[:-1] not in ((users,), (lanes, users)) or not 1 <= shape[-1] <= limits.PATHS:
        raise ValueError(f"paths['gain'] has shape {shape}; expected ({users} users, 1 to {limits.PATHS} paths)")
    for name, array in arrays.items():
        if array.shape not in ((), shape):
            raise ValueError(f"paths[{name!r}] has shape {array.shape}, but 'gain' has {shape}")
    return Paths.of(**arrays | {"gain": np.broadcast_to(arrays["gain"], (lanes, *shape[-2:]))})


def concatenate(lanes: Sequence[Paths], paths: int) -> Paths:
    """Join batches, padding each to the scenario's ``paths``, so that no lane's draws depend on another's size."""
    if (most := max(one.gain.shape[-1] for one in lanes)) > paths:
        raise ValueError(f"the channel model returned {most} paths, but the scenario's paths is {paths}")
    padded = [
        {name: np.pad(x, [(0, 0), (0, 0), (0, paths - x.shape[-1])]) for name, x in vars(one).items()} for one in lanes
    ]
    return Paths(**{name: np.concatenate([one[name] for one in padded]) for name in padded[0]})
