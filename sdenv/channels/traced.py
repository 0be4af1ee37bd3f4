"""Users drawn from a ray-traced data set."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.aliases import FloatArray
from sdenv.channels.paths import Paths
from sdenv.config.groups import ChannelSettings, Frame
from sdenv.files.channels.splits import scattered
from sdenv.files.rays.formats import read_trace
from sdenv.files.rays.traces import Trace, Wanted
from sdenv.intervals import Pool
from sdenv.phy.arithmetic import power
from sdenv.randomness import Draws

_CARRIER_TOLERANCE = 0.05  # relative
Fields = dict[str, NDArray[Any]]


class TracedUsers:
    """The users of one transmitter that the scenario's split may use, each with its ``paths``."""

    def __init__(self, settings: ChannelSettings, frame: Frame) -> None:
        path = settings.trace_path
        trace = trace_at_carrier(path, settings.transmitter, frame.carrier_hz)
        fields = {name: values[:, 0] for name, values in trace.fields.items()}
        strength = path_powers(fields).sum(-1)
        self._unit = 1.0
        if settings.normalise == "median":
            self._unit = float(np.median(strength))
            if not self._unit > strength.max() * 1e-24:
                raise ValueError(f"{path}: the median user has next to no power, so set normalise='none'")
        pool = scattered(len(strength), *settings.used_part)
        if len(pool) < frame.users:
            raise ValueError(
                f"{path}: users is {frame.users}, but split {settings.used_part[0]!r} holds only {len(pool)}"
            )
        self._fields = {name: values[pool] for name, values in fields.items()}
        self.pool = Pool(len(pool), frame.users, "ray-traced users")
        self.paths = fields["gain"].shape[1]

    def draw(self, draws: Draws) -> Paths:
        chosen = np.array([distinct(rng, self.pool.size, self.pool.drawn) for rng in draws.generators])
        return fading_paths({name: values[chosen] for name, values in self._fields.items()}, self._unit)


def trace_at_carrier(path: Path, transmitter: Wanted, carrier_hz: float) -> Trace:
    trace = read_trace(path, transmitter)
    if trace.carrier_hz is not None and not abs(trace.carrier_hz / carrier_hz - 1) <= _CARRIER_TOLERANCE:
        raise ValueError(
            f"{path}: frequency out of range: traced at {trace.carrier_hz:g} Hz, but carrier_hz is {carrier_hz:g}"
        )
    return trace


def path_powers(fields: Fields) -> FloatArray:
    """In both polarisations."""
    return power(fields["gain"]) + (power(fields["gain_phi"]) if "gain_phi" in fields else 0)


def distinct(rng: np.random.Generator, size: int, count: int) -> NDArray[Any]:
    """``count`` of ``size`` users; a pool of just the right size keeps its order."""
    return np.arange(count) if size == count else rng.choice(size, count, replace=False)


def fading_paths(fields: Fields, unit: float) -> Paths:
    """Paths that start as traced and fade around that power, over the ``unit`` of power."""
    gain = fields["gain"] / np.sqrt(unit)
    gain_phi = fields.get("gain_phi", 0) / np.sqrt(unit)
    powers = {"fading_power": np.abs(gain) ** 2, "fading_power_phi": np.abs(gain_phi) ** 2}
    return Paths.of(**fields | powers | {"gain": gain, "gain_phi": gain_phi})
