"""Users drawn from a ray-traced data set."""

from pathlib import Path

import numpy as np

from sdenv.channels.paths import Paths
from sdenv.config.groups import ChannelSettings, Frame
from sdenv.files.channels.splits import scattered
from sdenv.files.rays.formats import read_trace
from sdenv.intervals import Pool
from sdenv.randomness import Draws

_CARRIER_TOLERANCE = 0.05  # relative


class TracedUsers:
    """The users of a ray-traced file that the scenario's split may use, each with its ``paths``."""

    def __init__(self, path: Path, settings: ChannelSettings, frame: Frame) -> None:
        trace = read_trace(path, settings.transmitter)
        if trace.carrier_hz is not None and not abs(trace.carrier_hz / frame.carrier_hz - 1) <= _CARRIER_TOLERANCE:
            raise ValueError(
                f"{path}: frequency out of range: traced at {trace.carrier_hz:g} Hz, "
                f"but carrier_hz is {frame.carrier_hz:g}"
            )
        fields = {"gain_phi": np.zeros_like(trace.fields["gain"])} | trace.fields
        strength = (np.abs(fields["gain"]) ** 2 + np.abs(fields["gain_phi"]) ** 2).sum(-1)
        if settings.normalise == "median":
            median = np.median(strength)
            if not median > strength.max() * 1e-24:
                raise ValueError(f"{path}: the median user has next to no power, so set normalise='none'")
            fields["gain"] = fields["gain"] / np.sqrt(median)
            fields["gain_phi"] = fields["gain_phi"] / np.sqrt(median)
        fields["fading_power"] = np.abs(fields["gain"]) ** 2
        fields["fading_power_phi"] = np.abs(fields["gain_phi"]) ** 2
        pool = scattered(len(strength), *settings.used_part)
        if len(pool) < frame.users:
            raise ValueError(
                f"{path}: users is {frame.users}, but split {settings.used_part[0]!r} holds only {len(pool)}"
            )
        self._fields = {name: values[pool] for name, values in fields.items()}
        self._users = frame.users
        self.pool = Pool(len(pool), frame.users, "ray-traced users")
        self.paths = fields["gain"].shape[1]

    def draw(self, draws: Draws) -> Paths:
        """Distinct users for each lane; a pool of just the right size keeps its order."""
        if self.pool.size == self._users:
            chosen = np.tile(np.arange(self._users), (draws.lanes, 1))
        else:
            chosen = np.array([rng.choice(self.pool.size, self._users, replace=False) for rng in draws.generators])
        return Paths.of(**{name: values[chosen] for name, values in self._fields.items()})
