"""The task of ``sdenv/Scheduling-v0``."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, Info, IntArray, Observation
from sdenv.channels.csi.buffer import CsiBuffer
from sdenv.config.groups import Frame, TrafficSettings, buffers_csi, part
from sdenv.config.scenario import Scenario
from sdenv.features import LEVEL, SHARE, SIGNED, Features
from sdenv.mac.harq import Grant
from sdenv.mac.layer import HarqMac, Mac, utility
from sdenv.mac.selection import UserSelection
from sdenv.mac.traffic import traffic_source
from sdenv.phy import gram, knobs
from sdenv.phy.sinr import over_tones
from sdenv.simulator import Outcome, select_users
from sdenv.tasks.base import Known, Task


class Radio(NamedTuple):
    """One slot's transmission."""

    grant: Grant
    efficiency: FloatArray  # (lanes, K, U)
    held: CsiBuffer | None  # after this slot's pilots


class Plan(NamedTuple):
    """The S best-scored users on each subband."""

    users: IntArray  # (lanes, K, S)
    channels: ComplexArray  # (lanes, K, S, M) as known
    knobs: FloatArray  # that serve those with a positive score

    def for_all(self, values: np.ndarray, users: int) -> np.ndarray:
        """These users' ``values`` (lanes, K, ..., S) among zeros for the others, (lanes, K, ..., ``users``)."""
        chosen = self.users.reshape(-1, 1, values.shape[-1])
        first = np.arange(0, values.size // values.shape[-1] * users, users).reshape(len(chosen), -1, 1)
        everyone = np.zeros((*values.shape[:-1], users), values.dtype)
        everyone.reshape(-1)[(first + chosen).ravel()] = values.ravel()
        return everyone


class Scheduling(Task):
    name = "scheduling"
    default_scenario = "cell"
    mac: Mac  # from the first reset on

    def __init__(self, scenario: Scenario, lanes: int, backend: str = "numba") -> None:
        self._mac_class = HarqMac if scenario.has_harq else Mac
        self._buffers_csi = buffers_csi(scenario, self.name)
        super().__init__(scenario, lanes, backend)
        self._start_traffic = traffic_source(part(scenario, TrafficSettings), part(scenario, Frame))

    def reseed(self, keys: Sequence[int]) -> None:
        super().reseed(keys)
        self.mac.reseed(keys)

    def known(self) -> Known:
        return Known(self.episode.known, self.mac.waiting)

    def advance(self) -> Observation:
        self.episode.advance()
        self._open_slot()
        return self._observe()

    def blank_info(self) -> Info:
        info = super().blank_info()
        shape = self.lanes, self.scenario.users
        info |= {"served": np.zeros(info["sinr"].shape, bool)} | self._mac_class.blank_info(*shape)
        return info | ({"sounded": np.zeros(shape, bool), "age": np.zeros(shape, int)} if self._buffers_csi else {})

    def likely_rate(self, actions: FloatArray) -> FloatArray:
        """The rates (lanes, U) that `checked` actions are expected to carry in this slot. It changes no state."""
        return self.mac.likely_rate(self._transmit(actions).grant)

    def _check_scenario(self) -> None:
        """Traffic, codes and scarce pilots all apply here."""

    def _features(self) -> Features:
        users = self.scenario.users
        each = self.scenario.subcarriers * users
        radio = {"gain": (each, LEVEL), "efficiency": (each, SHARE), "correlation": (each * users, SIGNED)}
        staleness = {"age": (users, LEVEL), "error": (users, SHARE)} if self._buffers_csi else {}
        return radio | staleness | self._mac_class.features(users) | {"time": (1, SHARE)}

    def _action_shape(self) -> tuple[int, ...]:
        return self.scenario.subcarriers, self.scenario.users

    def _begin(self, keys: Sequence[int]) -> None:
        traffic = None if self._start_traffic is None else self._start_traffic(keys)
        self.mac = self._mac_class(self.scenario, keys, traffic, self.downlink.backend)
        if self._buffers_csi:
            self.downlink.start_csi_buffer(self.episode)
        self._open_slot()

    def _open_slot(self) -> None:
        """Users send their pilots in turn, before the agent decides."""
        if (held := self.episode.csi_buffer) is not None:
            self.episode.csi_buffer = self.downlink.heard(self.episode, held.next_pilots(self.scenario.most_pilots))

    def _observe(self) -> Observation:
        radio = self._view(self.downlink.backend.describe, False)
        return dict(zip(("gain", "efficiency", "correlation"), radio, strict=True)) | self._observe_users()

    def _observe_users(self) -> Observation:
        held = self.episode.csi_buffer
        elapsed = min(self.episode.slot / self.scenario.slots, 1)
        staleness = {} if held is None else {"age": gram.level(1.0 * held.age), "error": held.error}
        shown = {name: value.astype(np.float32) for name, value in staleness.items()} | self.mac.observe()
        return shown | {"time": np.full((self.lanes, 1), elapsed, np.float32)}

    def _beams(self, actions: FloatArray, known: Known) -> ComplexArray:
        plan = self._plan(actions, known)
        beams = np.zeros_like(known.channel)
        np.put_along_axis(beams, plan.users[..., None], self.downlink.beams(plan.knobs, plan.channels), axis=-2)
        return beams

    def _plan(self, scores: FloatArray, known: Known) -> Plan:
        downlink = self.downlink
        s = self.scenario
        if known.waiting is not None:
            scores = np.where(known.waiting[:, None], scores, 0.0)
        if self._buffers_csi:  # nothing can be aimed at a user that was never heard
            scores = np.where(known.channel.any(-1), scores, 0.0)
        users, served = UserSelection(downlink.backend).best_scored(scores, s.streams)
        channels = select_users(known.channel, users)
        if s.precoder == "rzf":
            protection = downlink.budget / np.maximum(served.sum(-1, keepdims=True), 1)
            return Plan(users, channels, knobs.encode(served, protection))
        if s.precoder != "wmmse":
            return Plan(users, channels, knobs.corner(s.precoder, served))
        count = users.shape[-1]
        gain, _, correlation = downlink.backend.describe(channels, downlink.modes, downlink.noise, False)
        problem = gram.linear(gain).reshape(-1, count), correlation.reshape(-1, count, count), served.reshape(-1, count)
        optimised = knobs.encode(*downlink.backend.wmmse(*problem, downlink.budget))
        return Plan(users, channels, optimised.reshape(*users.shape[:2], -1))

    def _transmit(self, actions: FloatArray) -> Radio:
        """What `checked` actions achieve in the current slot. It changes no state."""
        plan = self._plan(actions, self.known())
        outcome = self.downlink.precode(self.episode, plan.knobs, plan.channels, plan.users)
        return self._radio(plan, outcome, outcome.expected_sinr[:, :, None], self.episode.csi_buffer)

    def _radio(self, plan: Plan, outcome: Outcome, planned: FloatArray, held: CsiBuffer | None) -> Radio:
        """From the planned users' results to everyone's. ``planned`` is as in `Grant`."""
        s = self.scenario
        served = plan.for_all(plan.knobs[..., : plan.users.shape[-1]] > -1, s.users)
        pilots = np.full(self.lanes, s.most_pilots) if held is None else held.sounded.sum(-1)
        sinrs = plan.for_all(planned, s.users), plan.for_all(outcome.by_tone, s.users)
        grant = Grant(served, *sinrs, 1 - s.pilot_overhead * pilots)
        return Radio(grant, plan.for_all(outcome.efficiency, s.users), held)

    def _play(self, actions: FloatArray) -> Info:
        grant, efficiency, held = self._transmit(actions)
        self.episode.csi_buffer = held
        info = self.mac.serve(grant, self.episode.slot)
        info |= {"sinr": over_tones(grant.sinr), "efficiency": efficiency, "served": grant.served}
        return info if held is None else info | {"sounded": held.sounded.copy(), "age": held.age.copy()}

    def _reward(self, info: Info) -> FloatArray:
        if self.scenario.reward == "on-time":
            return info["delivered"].sum(-1) / self.scenario.symbols
        if self.scenario.reward == "drops":
            return -info["dropped"].sum(-1) / self.scenario.symbols
        alpha = self.scenario.fairness
        return super()._reward(info) if alpha is None else utility(self.mac.average, alpha).sum(-1)
