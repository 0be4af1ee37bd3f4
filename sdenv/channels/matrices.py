"""Channels that are given on the ports, without paths: replayed from a file, or independent Rayleigh fading."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.antenna.interface import Antenna
from sdenv.backends import Backend
from sdenv.channels import layout
from sdenv.config.array import ArraySettings
from sdenv.config.groups import ChannelSettings, Frame
from sdenv.files.channels import splits
from sdenv.files.channels.gaps import evenly, listed
from sdenv.files.channels.recordings import Recording
from sdenv.files.doubts import doubt
from sdenv.intervals import Pool
from sdenv.phy.arithmetic import power
from sdenv.randomness import Draws, NormalSequence, Stream

_SAMPLED = {"episode": 8, "slot": 8, "subcarrier": 8, "user": 512}  # the most that the median power is taken over


class PortProcess(ABC):
    """One episode's true channels, where they are given on the ports. ``channel`` is (lanes, K, U, M) in modes."""

    drifts = False
    static: bool

    def __init__(self, antenna: Antenna, first: ComplexArray, strength: FloatArray, correlation: FloatArray) -> None:
        self._from_ports = antenna.from_ports()
        self._strength = strength
        self._correlation = correlation
        self.channel: ComplexArray = first @ self._from_ports

    @abstractmethod
    def advance(self) -> None:
        """Move ``channel`` on by a slot."""

    @abstractmethod
    def reseed(self, keys: Sequence[int]) -> None:
        """Take later slots' fading from other random keys."""

    @abstractmethod
    def past(self, slots: int) -> Iterator[ComplexArray]:
        """The channels 1, 2, … slots before the first."""

    def tones(self) -> Iterator[ComplexArray]:
        """Without the paths' delays, a subband has one tone."""
        yield self.channel

    def coherence(self, age: IntArray) -> FloatArray:
        """The share (lanes, U) of a user's power that its channel of ``age`` slots ago predicts."""
        return self._correlation[..., 0] ** (2 * age)

    def covariance_factor(self, averaged: bool) -> ComplexArray:
        """(lanes, K, U, M, M). Without paths, all that is known of a user is its mean power at a port."""
        return np.sqrt(self._strength)[:, None, :, None, None] * self._from_ports[:, None]

    def first_paths(self) -> tuple[FloatArray, FloatArray]:
        """Azimuths and powers (U, 1) for a picture: zeros, since there are no paths."""
        nothing = np.zeros((self.channel.shape[2], 1))
        return nothing, nothing


class Rayleigh(PortProcess):
    """Every entry has unit variance, and fades by itself with the scenario's ``correlation``."""

    def __init__(
        self, settings: ChannelSettings, frame: Frame, antenna: Antenna, backend: Backend, keys: Sequence[int]
    ) -> None:
        shape = frame.subcarriers, frame.users, antenna.modes.size
        self._keys = keys
        self._at_ports = Draws(keys, Stream.PATHS, backend).complex_normal(*shape)
        self._noise = NormalSequence(Draws(keys, Stream.FADING, backend), (*shape, 2), frame.slots)
        correlation = layout.correlations(settings, frame.users, keys)
        self.static = bool(np.all(correlation == 1))
        super().__init__(antenna, self._at_ports, np.ones((len(keys), frame.users)), correlation)

    def advance(self) -> None:
        if not self.static:
            self._at_ports = self._faded(self._at_ports, next(self._noise))
            self.channel = self._at_ports @ self._from_ports

    def reseed(self, keys: Sequence[int]) -> None:
        self._noise.reseed(keys)

    def past(self, slots: int) -> Iterator[ComplexArray]:
        earlier = self._at_ports
        draws = Draws(self._keys, Stream.HISTORY)
        for _ in range(slots):
            earlier = self._faded(earlier, draws.normal(*earlier.shape[1:], 2))
            yield earlier @ self._from_ports

    def _faded(self, at_ports: ComplexArray, noise: FloatArray) -> ComplexArray:
        kept = self._correlation[:, None]
        renewed = np.sqrt((1 - kept**2) / 2)
        return kept * at_ports + renewed * noise.view(complex)[..., 0]


class _Takes(NamedTuple):
    """What each lane replays."""

    episodes: IntArray
    first_slots: IntArray  # as places among the slots that the scenario may use
    users: IntArray  # (lanes, U)


class ChannelDataset:
    """The part of a file of channel matrices that a scenario may use.

    An episode begins ``csi_delay`` slots into its stretch of the file, so that its first CSI is that old too.
    """

    def __init__(self, settings: ChannelSettings, frame: Frame, array: ArraySettings, csi_delay: int) -> None:
        self._trusted = array.trust_files
        self._recording = Recording(str(settings.channel), settings.channel_axes, self._trusted)
        sizes = self._recording.sizes
        path = self._recording.path
        split = settings.used_part
        self.static = sizes["slot"] <= 1
        # A file is split by its episodes if it has several, or else by its slots, or else by its users
        pools: dict[str, IntArray] = {axis: np.arange(sizes[axis]) for axis in ("episode", "subcarrier", "user")}
        if sizes["episode"] > 1:
            pools["episode"] = splits.scattered(sizes["episode"], *split)
        elif self.static:
            pools["user"] = splits.scattered(sizes["user"], *split)
        pools["slot"] = np.array(splits.slot_range(sizes, *split), int)
        self.correlation = 1.0 if self.static else settings.typical_correlation  # only what the base station assumes
        if sizes["port"] != array.elements:
            raise ValueError(f"{path}: wrong port count: it has {sizes['port']}, the array {array.elements}")
        self._lead = 0 if self.static else csi_delay
        slots = 1 if self.static else frame.slots + csi_delay
        needs = {"user": frame.users, "subcarrier": frame.subcarriers, "slot": slots, "episode": 1}
        for axis, wanted in needs.items():
            if wanted > len(pools[axis]):
                held = f"split {split[0]!r} holds only {len(pools[axis])}"
                why = f" (slots, and csi_delay={self._lead} before them)" if axis == "slot" and self._lead else ""
                raise ValueError(f"{path}: {wanted} {axis}s are needed{why}, but {held}")
        self._pools = {axis: self._without_gaps(axis, pools[axis], wanted) for axis, wanted in needs.items()}
        # Blocks of one recording have the same users, in much the same places, so they are no independent samples
        self.pool = Pool(len(self._pools["user"]), frame.users, "recorded users")
        if sizes["episode"] > 1:
            self.pool = Pool(len(self._pools["episode"]), 1, "recorded episodes")
        self._scale = self._median_power() ** -0.5 if settings.normalise == "median" else 1.0
        for words in self._recording.doubts:
            doubt(f"{path}: {words}", self._trusted)
        for words in self._recording.remarks:
            warnings.warn(f"{path}: {words}", stacklevel=2)

    def draw(self, frame: Frame, keys: Sequence[int]) -> _Takes:
        """For each lane, one of the file's episodes from its start, or a block of slots if it has only one episode.

        A lane's users are distinct, and keep their order if all are needed.
        """
        playable = len(self._pools["slot"]) - self._lead
        blocks = 1 if self._recording.sizes["episode"] > 1 else max(playable // frame.slots, 1)
        generators = Draws(keys, Stream.PATHS).generators
        pool = self._pools["user"]
        everyone = len(pool) == frame.users
        episodes = np.array([rng.choice(self._pools["episode"]) for rng in generators])
        starts = np.array([self._lead + frame.slots * rng.integers(blocks) for rng in generators])
        users = np.array([pool if everyone else rng.choice(pool, frame.users, replace=False) for rng in generators])
        return _Takes(episodes, starts, users)

    def read(self, takes: _Takes, slot: int, subcarriers: int) -> ComplexArray:
        """(lanes, K, U, M). Beyond the end of the split, its last slot stands in."""
        slots = self._pools["slot"].take(takes.first_slots + slot, mode="clip")
        picked = _spread(self._pools["subcarrier"], subcarriers)
        matrices = self._recording.read(takes.episodes, slots, picked, takes.users)
        matrices *= self._scale
        return matrices

    def _without_gaps(self, axis: str, indices: IntArray, wanted: int) -> IntArray:
        """Those of the ``indices`` that hold any channel, unless that leaves fewer than are ``wanted``."""
        live = self._recording.live[axis][indices]
        if live.all():
            return indices
        empty = f"{self._recording.path}: {listed(axis, indices[~live])} empty"
        if live.sum() < wanted:
            doubt(f"{empty}, and would count as no channel; with {axis}s={live.sum()} they are left out", self._trusted)
            return indices
        warnings.warn(f"{empty}, and left out", stacklevel=3)
        return indices[live]

    def _median_power(self) -> float:
        """Of a user at one port, over a sample of the whole file, so that both splits get the same scale."""
        recording = self._recording
        sample = {axis: _spread(np.flatnonzero(recording.live[axis]), most) for axis, most in _SAMPLED.items()}
        slots = sample["slot"]
        users = np.tile(sample["user"], (len(slots), 1))
        by_episode = []
        for episode in sample["episode"]:
            channel = recording.read(np.full_like(slots, episode), slots, sample["subcarrier"], users)
            by_episode.append(power(channel).mean((0, 1, 3)))
        strength = np.array(by_episode)
        if not np.median(strength) > strength.max() * 1e-24:
            raise ValueError(f"{recording.path}: the median user has next to no power, so set normalise='none'")
        return float(np.median(strength))


class Replay(PortProcess):
    """Channels that are read from a file, slot by slot."""

    def __init__(self, dataset: ChannelDataset, frame: Frame, antenna: Antenna, keys: Sequence[int]) -> None:
        self._dataset = dataset
        self._takes = dataset.draw(frame, keys)
        self._subcarriers = frame.subcarriers
        self._slot = 0
        self.static = dataset.static
        first = dataset.read(self._takes, 0, frame.subcarriers)
        strength = power(first).mean((1, 3))
        correlation = np.full((1, 1, 1), dataset.correlation)
        super().__init__(antenna, first, strength, correlation)

    def advance(self) -> None:
        if not self.static:
            self.channel = self._at(self._slot + 1)
            self._slot += 1

    def reseed(self, keys: Sequence[int]) -> None:
        """A recording has only one future."""

    def past(self, slots: int) -> Iterator[ComplexArray]:
        return (self._at(-slot) for slot in range(1, slots + 1))

    def _at(self, slot: int) -> ComplexArray:
        return self._dataset.read(self._takes, slot, self._subcarriers) @ self._from_ports


def _spread(indices: IntArray, count: int) -> IntArray:
    """At most ``count`` of the ``indices``, from end to end."""
    return indices[evenly(len(indices), count)]
