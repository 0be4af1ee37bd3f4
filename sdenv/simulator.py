"""The batched simulator under every environment: a `Downlink` is what a scenario fixes, an `Episode` what changes.

With S sites, every array's first axis has a row for each site of each lane, and its channels reach all sites' users.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray, Tensor
from sdenv.antenna import coverage
from sdenv.antenna.designs import open_design
from sdenv.antenna.interface import Antenna
from sdenv.antenna.measured.sources import open_coupling
from sdenv.antenna.networks.matching import Users
from sdenv.backends import READABLE, Backend, backend_named
from sdenv.channels.csi.buffer import ChannelStatistics, CsiBuffer
from sdenv.channels.csi.estimates import Csi, SrsEstimator
from sdenv.channels.drops import Deployment
from sdenv.channels.hardware import draw_hardware
from sdenv.channels.matrices import ChannelDataset, Rayleigh, Replay
from sdenv.channels.models import channel_model
from sdenv.channels.paths import Paths, checked_paths
from sdenv.channels.process import ChannelProcess, Process
from sdenv.channels.traced_sites import TracedDeployment
from sdenv.config import sizes
from sdenv.config.array import ArraySettings
from sdenv.config.groups import SCATTERED, ChannelSettings, CsiSettings, Frame, HardwareSettings, part
from sdenv.config.scenario import Scenario
from sdenv.intervals import Pool
from sdenv.phy.arithmetic import power, root
from sdenv.phy.hardware import Transmitter
from sdenv.phy.modes import Modes
from sdenv.phy.sinr import over_tones
from sdenv.randomness import Draws, Purpose, Stream, derive_seed, seeded_keys, site_keys

_TUNING_PATHS = 512  # for each user
_TUNING_TONES = 3
_SAMPLED_PATHS = 1024  # that show where the users are
_SAMPLED_USERS = 16


class Outcome(NamedTuple):
    """Per-user results (lanes, K, U) of one transmission."""

    by_tone: FloatArray  # (lanes, K, T, U) the true SINR
    efficiency: FloatArray
    expected_sinr: FloatArray  # on the channel as known, with ideal hardware
    beams: ComplexArray | None  # (lanes, K, U, M) as designed; None where nothing can go wrong with them

    @property
    def sinr(self) -> FloatArray:
        """With several tones, the one that would give their mean Shannon rate."""
        return over_tones(self.by_tone)


@dataclass
class Episode:
    """The radio's whole state in a batch of episodes that run in step."""

    keys: list[int]  # each lane's random key
    process: Process
    csi: Csi
    assumed_coupling: ComplexArray
    transmitter: Transmitter | None
    sites: int = 1
    slot: int = 0
    csi_buffer: CsiBuffer | None = None  # where pilots are scarce, `csi` is only what a pilot would reveal now

    @property
    def known(self) -> ComplexArray:
        """The channel (lanes, K, U, M) that the base station goes by."""
        return self.csi.channel if self.csi_buffer is None else self.csi_buffer.channel

    def advance(self) -> None:
        self.slot += 1
        self.process.advance()
        self.csi.update()
        if self.csi_buffer is not None:
            self.csi_buffer = self.csi_buffer.aged()

    def reseed(self, keys: Sequence[int]) -> None:
        """Take the fading and the pilots' noise of later slots from other random keys."""
        self.keys = list(keys)
        self.process.reseed(site_keys(keys, self.sites))
        self.csi.reseed(site_keys(keys, self.sites))


class Downlink:
    """The antenna, the channel model and the transmitter of a scenario, for ``lanes`` episodes at a time."""

    def __init__(self, scenario: Scenario, lanes: int, backend: str = "numba") -> None:
        self.scenario = scenario
        self.backend = backend_named(backend)
        self.lanes = limits.whole_number("num_envs", lanes, 1, limits.LANES)
        self.noise = scenario.noise
        self.budget = scenario.budget
        self._sites = scenario.all_sites
        self._frame = part(scenario, Frame, users=scenario.all_users, snr_db=scenario.unit_snr_db)
        self._channel = part(scenario, ChannelSettings)
        self.deployment = open_deployment(scenario, self.backend) if scenario.is_deployed else None
        self._csi = part(scenario, CsiSettings)
        self._hardware = part(scenario, HardwareSettings)
        self._flawless = scenario.is_flawless
        self._model = None
        if scenario.has_paths:
            self._model = self.deployment or channel_model(self._channel, self._frame, scenario)
            self._paths = self._model.paths
        else:  # an estimator treats each port as a path
            self._paths = 1 if scenario.csi == "exact" else scenario.elements
        sizes.check_memory(scenario, self.lanes, self._paths)
        array = part(scenario, ArraySettings)
        self._dataset = None
        if scenario.channel_kind == "matrices":
            self._dataset = ChannelDataset(self._channel, self._frame, array, scenario.csi_delay)
        self.design = open_design(array, scenario.carrier_hz, self._typical_users(), scenario.has_paths)
        self.antenna = self.design.at(scenario.frequencies_hz)
        if self.antenna.has_phi and scenario.channel_kind in SCATTERED:
            coverage.warn_if_deaf(self.antenna)
        if scenario.patterns or (scenario.downtilt_deg and scenario.has_paths):
            self._check_pointing()
        self.modes = self.antenna.modes
        self.nominal_coupling = self.antenna.coupling
        if scenario.csi != "exact" or scenario.charge_reflection:
            self.antenna.check_scale("pilots and charged reflection", scenario.trust_files)
        self._single_modes: dict[int, Modes] = {}
        if scenario.assumed_coupling is not None:
            believed = open_coupling(scenario.assumed_coupling, self.design.geometry, array)
            bare = self.antenna.radiators().modes
            self.nominal_coupling = self.antenna.drives_for(believed.at(scenario.frequencies_hz, bare)[0])

    @property
    def pool(self) -> Pool | None:
        """What the episodes draw their channels from; None if a model makes new ones for each."""
        source = self._dataset or self._model
        return None if source is None else source.pool

    def draw_paths(self, keys: Sequence[int], given: object = None) -> Paths | None:
        """The model's paths for these random keys, or the ``given`` ones once they are checked; None for matrices."""
        if self._model is None:
            if given is not None:
                raise ValueError("channel matrices come without the array's patterns, so paths cannot be given")
            return None
        if given is None:
            return self._model.draw(Draws(keys, Stream.PATHS, self.backend))
        paths = checked_paths(given, len(keys) * self._sites, self._frame.users)
        sizes.check_memory(self.scenario, self.lanes, paths.gain.shape[-1])
        return paths

    def start(self, keys: Sequence[int], paths: Paths | None = None, as_given: bool = False) -> Episode:
        """An episode for each random key. With ``as_given``, the scenario's orientation and motion do not apply."""
        channel = self._channel
        frame = self._frame
        antenna = self.antenna
        if as_given:
            channel = part(channel, ChannelSettings, orientation_deg=0.0, speed_mps=0.0, drift_deg_per_s=0.0)
        rows = site_keys(keys, self._sites)
        process = self._process(channel, frame, antenna, rows, paths or self.draw_paths(keys), self._sites)
        assumed = self.nominal_coupling
        transmitter = None
        if not self._hardware.ideal_hardware:
            assumed, transmitter = self.hardware(rows)
        estimator = None
        if self._csi.csi != "exact":
            estimator = SrsEstimator(self._csi, frame, antenna, assumed, Draws(rows, Stream.PILOTS, self.backend))
        csi = Csi(process, self._csi.csi_delay, estimator)
        return Episode(list(keys), process, csi, assumed, transmitter, self._sites)

    def hardware(self, keys: Sequence[int]) -> tuple[ComplexArray, Transmitter]:
        """The coupling that is believed in and the transmitter, for each random key."""
        return draw_hardware(
            self._hardware, self.antenna, self.nominal_coupling, Draws(keys, Stream.HARDWARE, self.backend)
        )

    def start_csi_buffer(self, episode: Episode) -> None:
        """From now on, the base station knows a user's channel only from pilots that it asks for."""
        estimator = None if self._csi.oracle else episode.csi.estimator
        averaged = self._csi.covariance == "averaged"
        statistics = ChannelStatistics(episode.process, estimator, averaged, self.noise, self.backend)
        episode.csi_buffer = CsiBuffer.empty(statistics, self._csi.csi_delay)

    def heard(self, episode: Episode, users: BoolArray) -> CsiBuffer:
        """The CSI buffer after pilots (SRS) from ``users`` (lanes, U) in this slot."""
        assert episode.csi_buffer is not None
        return episode.csi_buffer.hear(users, episode.csi.channel, self._csi.csi_delay)

    def precode(
        self,
        episode: Episode,
        knobs: FloatArray,
        known: ComplexArray,
        users: IntArray | None = None,
        subcarrier: int | None = None,
    ) -> Outcome:
        """Design on the ``known`` channel of ``users`` (lanes, K, S; all if None) and transmit.

        With ``subcarrier``, the arrays are for that one alone, and their K is 1.
        """
        modes = self._modes_on(subcarrier)
        flawless = self._flawless and episode.csi_buffer is None
        beams, expected, efficiency = self.backend.design(known, knobs, modes, self.noise, self.budget, not flawless)
        if flawless:
            return Outcome(expected[:, :, None], efficiency, expected, None)
        return Outcome(*self._transmit(episode, beams, users, subcarrier), expected, beams)

    def send(self, episode: Episode, beams: ComplexArray, known: ComplexArray, users: IntArray | None) -> Outcome:
        """Transmit ``beams`` (lanes, K, S, M), which keep to the budget and were made for the ``known`` channel."""
        expected = self.backend.receive(known, beams, self.modes, self.noise)[0]
        return Outcome(*self._transmit(episode, beams, users, None), expected, beams)

    def beams(self, knobs: FloatArray, known: ComplexArray) -> ComplexArray:
        """The beams that ``knobs`` ask for on the ``known`` channel."""
        return self.backend.design(known, knobs, self.modes, self.noise, self.budget, True)[0]

    def transmit(self, episode: Episode, beams: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """The true SINR and radiation efficiency of ``beams`` (lanes, K, U, M), which keep to the budget."""
        by_tone, efficiency = self._transmit(episode, beams, None, None)
        return over_tones(by_tone), efficiency

    def through_hardware(self, episode: Episode, beams: Tensor) -> Tensor:
        """What leaves the arrays for NumPy's or torch's ``beams`` (rows, K, U, M). It spends as much as they do."""
        if episode.transmitter is None:
            return beams
        spent = power(beams).sum((-1, -2)) / self.budget
        sent = self.backend_for(beams).send(episode.transmitter, beams, self.budget)
        return sent * root(spent)[..., None, None]

    def backend_for(self, values: Tensor) -> Backend:
        """Only the readable code passes on a tensor's gradients."""
        return self.backend if isinstance(values, np.ndarray) else READABLE

    def powers(self, beams: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """What each of ``beams`` (rows, K, U, M) costs, and how much of that it radiates."""
        by_mode = power(beams)
        return np.einsum("nkum->nku", by_mode), np.einsum("nkum,km->nku", by_mode, self.modes.efficiency)

    def mean_gain(self, episode: Episode) -> FloatArray:
        """Each user's gain (rows, N) over the noise, without its fading. The channel must be one of paths."""
        assert isinstance(episode.process, ChannelProcess)
        return episode.process.mean_gain() / self.noise

    def own_users(self, rows: int) -> IntArray | None:
        """Each site's users (rows, 1, U), for `channels_of`; None if it is the only one."""
        users = self.scenario.users
        return None if self._sites == 1 else np.arange(rows * users).reshape(rows, 1, users) % self._frame.users

    def describe(self, channels: ComplexArray, clear: bool = False) -> list[FloatArray]:
        """The features of ``channels`` (lanes, K, U, M) that `gram.describe` lists."""
        return self.backend.describe(channels, self.modes, self.noise, clear)

    def show(self, channels: ComplexArray) -> list[FloatArray]:
        """``channels`` (lanes, K, U, M) as Beamforming observes them."""
        return self.backend.show(channels, self.modes, self.noise)

    def shown_channels(self, channels: ComplexArray) -> ComplexArray:
        """``channels`` (..., K, U, M) in Beamforming's basis, which unlike the modes is the same on every machine."""
        return channels @ self.modes.rotation.mT

    def channels_in_modes(self, shown: ComplexArray) -> ComplexArray:
        return shown @ self.modes.rotation.conj()

    def shown_beams(self, beams: ComplexArray) -> ComplexArray:
        """The same for ``beams``, so that a user still receives Σ channel·beam."""
        return beams @ self.modes.rotation.conj().mT

    def beams_in_modes(self, shown: ComplexArray) -> ComplexArray:
        return shown @ self.modes.rotation

    def lane_bytes(self) -> int:
        """Roughly the memory that one lane needs."""
        return sizes.lane_bytes(self.scenario, self._paths)

    def _transmit(
        self, episode: Episode, beams: ComplexArray, users: IntArray | None, subcarrier: int | None
    ) -> tuple[FloatArray, FloatArray]:
        """The true SINR (lanes, K, T, S) and the efficiency (lanes, K, S)."""
        tones = list(episode.process.tones())
        transmitter = episode.transmitter
        modes = self._modes_on(subcarrier)
        if subcarrier is not None:
            tones = [tone[:, [subcarrier]] for tone in tones]
            transmitter = None if transmitter is None else transmitter.on(subcarrier)
        if transmitter is not None:
            beams = self.backend.send(transmitter, beams, self.budget)
        received = [self.backend.receive(channels_of(tone, users), beams, modes, self.noise) for tone in tones]
        return np.concatenate([sinr[:, :, None] for sinr, _ in received], 2), received[0][1]

    def _process(
        self,
        channel: ChannelSettings,
        frame: Frame,
        antenna: Antenna,
        keys: Sequence[int],
        paths: Paths | None,
        sites: int = 1,
    ) -> Process:
        if self._dataset is not None:
            return Replay(self._dataset, frame, antenna, keys)
        if paths is None:
            return Rayleigh(channel, frame, antenna, self.backend, keys)
        return ChannelProcess(channel, frame, antenna, self.backend, paths, keys, sites)

    def _typical_users(self) -> Users:
        """A site's own users, from draws that are part of the array's definition and so depend on no seed."""
        subcarriers = min(self._frame.subcarriers, _TUNING_TONES)
        frame = part(self._frame, Frame, users=self.scenario.users, subcarriers=subcarriers, tones=1, slots=1)

        def channels(antenna: Antenna) -> ComplexArray:
            lanes = math.ceil(max(_TUNING_PATHS // self._paths, 16) / self._sites)
            keys = seeded_keys(derive_seed(0, Purpose.DESIGN), lanes)
            rows = site_keys(keys, self._sites)
            process = self._process(self._channel, frame, antenna, rows, self._own_paths(keys))
            return process.channel / np.sqrt(self.noise)

        return Users(frame.frequencies_hz, channels)

    def _check_pointing(self) -> None:
        """Check that the array points at a sample of the users, which depends on no seed."""
        wanted = max(_SAMPLED_PATHS // self._paths, _SAMPLED_USERS)
        lanes = math.ceil(wanted / self._frame.users)
        paths = self._own_paths(seeded_keys(derive_seed(0, Purpose.DESIGN), lanes))
        assert paths is not None
        azimuth = paths.azimuth_deg - self._channel.orientation_deg
        powers = paths.mean_power + power(paths.gain_phi)
        by_user = (values.reshape(-1, values.shape[-1])[:wanted] for values in (azimuth, paths.zenith_deg, powers))
        coverage.check_pointing(self.design.at(np.array([self.scenario.carrier_hz])), self.scenario, *by_user)

    def _own_paths(self, keys: Sequence[int]) -> Paths | None:
        """`draw_paths`, without those from each site to the others' users."""
        paths = self.draw_paths(keys)
        own = self.own_users(len(keys) * self._sites)
        if paths is None or own is None:
            return paths
        return Paths(**{name: np.take_along_axis(value, own.mT, 1) for name, value in vars(paths).items()})

    def _modes_on(self, subcarrier: int | None) -> Modes:
        if subcarrier is None:
            return self.modes
        if subcarrier not in self._single_modes:
            self._single_modes[subcarrier] = self.modes.on([subcarrier])
        return self._single_modes[subcarrier]


def open_deployment(scenario: Scenario, backend: Backend = READABLE) -> Deployment | TracedDeployment:
    return TracedDeployment(scenario) if scenario.is_traced else Deployment(scenario, backend)


def channels_of(channel: ComplexArray, users: IntArray | None) -> ComplexArray:
    """The rows (lanes, K, S, M) of ``users`` (lanes, K or 1, S); all rows if that is None."""
    if users is None:
        return channel
    *_, count, size = channel.shape
    return channel.reshape(-1, size).take(row_starts(channel.shape[:2], count) + users, axis=0)


@lru_cache(maxsize=16)
def row_starts(rows: tuple[int, ...], length: int) -> IntArray:
    """Where each row (*rows, 1) of that ``length`` starts, once their array is flattened."""
    starts = length * np.arange(math.prod(rows)).reshape(*rows, 1)
    starts.flags.writeable = False
    return starts
