"""The task of ``sdenv/Scheduling-v0``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, IntArray, Observation
from sdenv.envs.queues import Queues
from sdenv.envs.task import LEVEL, SHARE, SIGNED, Known, Task
from sdenv.envs.traffic import Traffic, traffic_source
from sdenv.groups import Frame, TrafficSettings, part
from sdenv.mathematics import gram, knobs
from sdenv.mathematics.link import shannon
from sdenv.mathematics.mcs import adapted_rate
from sdenv.scenario import Scenario
from sdenv.simulator import select_users

RATE_FLOOR = 0.01  # bit/s/Hz added to average rates in a utility, which would otherwise start at -∞
_FULL_BUFFER = 1e4  # the backlog, in bit/s/Hz for one slot, that a full buffer shows


class Radio(NamedTuple):
    """What one slot's transmission gives every user on every subband, (lanes, K, U)."""

    sinr: FloatArray
    efficiency: FloatArray
    rate: FloatArray  # bit/s/Hz, whether or not the user has that much to send
    served: BoolArray


@dataclass
class Demand:
    """The users' side of an episode's state. Full buffers have neither traffic nor queues."""

    average: FloatArray  # (lanes, U) the rate in bit/s/Hz, averaged exponentially
    traffic: Traffic | None = None
    queues: Queues | None = None


class Scheduling(Task):
    name = "scheduling"
    default_scenario = "cell"

    def __init__(self, scenario: Scenario, lanes: int, backend: str = "numba") -> None:
        super().__init__(scenario, lanes, backend)
        self._symbols = scenario.bandwidth_hz * scenario.slot_s
        self._start_traffic = traffic_source(part(scenario, TrafficSettings), part(scenario, Frame))
        self.demand = Demand(np.zeros((self.lanes, scenario.users)))

    def redraw(self, keys: Sequence[int]) -> None:
        super().redraw(keys)
        if self.demand.traffic is not None:
            self.demand.traffic.redraw(keys)

    def known(self) -> Known:
        queues = self.demand.queues
        return Known(self.episode.knowledge.channel, None if queues is None else queues.queued > 0)

    def blank_info(self) -> Info:
        info = super().blank_info()
        bits = {name: np.zeros(info["rate"].shape, np.int64) for name in ("arrived", "delivered", "dropped", "queued")}
        return info | {"served": np.zeros(info["sinr"].shape, bool), **bits, "average_rate": info["rate"].copy()}

    def transmit(self, scores: FloatArray) -> Radio:
        """What ``scores`` (lanes, K, U) achieve in the current slot. It changes no state."""
        s = self.scenario
        users, channels, settings = self._plan(scores, self.known())
        sinr, efficiency, expected = self.downlink.precode(self.episode, settings, channels, users)
        rate = adapted_rate(expected, sinr, s.mcs_margin_db) if s.rates == "mcs" else shannon(sinr)
        places = users + s.users * np.arange(scores.size // s.users).reshape(self.lanes, -1, 1)

        def for_everyone(chosen: np.ndarray) -> np.ndarray:
            everyone = np.zeros(scores.size, chosen.dtype)
            everyone[places] = chosen
            return everyone.reshape(scores.shape)

        return Radio(*map(for_everyone, (sinr, efficiency, rate, settings[..., : users.shape[-1]] > -1)))

    def _beams(self, actions: FloatArray, known: Known) -> ComplexArray:
        users, channels, settings = self._plan(actions, known)
        beams = np.zeros_like(known.channel)
        np.put_along_axis(beams, users[..., None], self.downlink.beams(settings, channels), axis=-2)
        return beams

    def _check_scenario(self) -> None:
        """Every scenario field applies here."""

    def _features(self) -> dict[str, tuple[int, tuple[float, float]]]:
        users = self.scenario.users
        each = self.scenario.subcarriers * users
        radio = {"gain": (each, LEVEL), "efficiency": (each, SHARE), "correlation": (each * users, SIGNED)}
        return (
            radio | dict.fromkeys(("queue", "urgent", "delay", "average_rate"), (users, LEVEL)) | {"time": (1, SHARE)}
        )

    def _choices(self) -> int:
        return self.scenario.users

    def _begin(self, keys: Sequence[int]) -> None:
        s = self.scenario
        self.demand = Demand(np.zeros((self.lanes, s.users)))
        if self._start_traffic is not None:
            self.demand.traffic = self._start_traffic(keys)
            self.demand.queues = Queues(self.lanes, s.users, s.buffer_bits, s.deadline_slots, self.downlink.backend)

    def _observe(self) -> Observation:
        s, queues = self.scenario, self.demand.queues
        radio = self._view(self.downlink.backend.describe, False)
        nothing = np.zeros((self.lanes, s.users))
        amounts: Observation = {"queue": nothing + _FULL_BUFFER, "urgent": nothing, "delay": nothing}
        if queues is not None:
            amounts |= {"queue": queues.queued / self._symbols, "delay": queues.age}
            if s.deadline_slots:
                amounts["urgent"] = (queues.queued - queues.within(s.deadline_slots // 2)) / self._symbols
        amounts["average_rate"] = self.demand.average
        levels = gram.level(np.array(list(amounts.values()), float)).astype(np.float32)
        time = np.full((self.lanes, 1), min(self.episode.slot / s.slots, 1), np.float32)
        return dict(zip(("gain", "efficiency", "correlation", *amounts, "time"), [*radio, *levels, time], strict=True))

    def _plan(self, scores: FloatArray, known: Known) -> tuple[IntArray, ComplexArray, FloatArray]:
        """The best-scored users (lanes, K, streams), their known channels, and the knobs that serve the positive."""
        downlink, s = self.downlink, self.scenario
        if known.waiting is not None:
            scores = np.where(known.waiting[:, None], scores, 0.0)
        users = np.argsort(-scores, axis=-1, kind="stable")[..., : s.streams]
        served = (np.take_along_axis(scores, users, -1) > 0).astype(float)
        channels = select_users(known.channel, users)
        if s.precoder == "rzf":
            return users, channels, knobs.encode(served, downlink.budget / np.maximum(served.sum(-1, keepdims=True), 1))
        if s.precoder != "wmmse":
            return users, channels, knobs.corner(s.precoder, served)
        count = users.shape[-1]
        gain, _, correlation = downlink.backend.describe(channels, downlink.modes, downlink.noise, False)
        problem = gram.linear(gain).reshape(-1, count), correlation.reshape(-1, count, count), served.reshape(-1, count)
        return (
            users,
            channels,
            knobs.encode(*downlink.backend.wmmse(*problem, downlink.budget)).reshape(*users.shape[:2], -1),
        )

    def _play(self, actions: FloatArray) -> Info:
        radio = self.transmit(actions)
        info = self.report(radio.sinr, radio.efficiency, radio.rate) | {"served": radio.served}
        info |= self._deliver((info["rate"] * self._symbols).astype(np.int64))
        self.demand.average = self.demand.average + (info["rate"] - self.demand.average) / self.scenario.fairness_slots
        return info | {"average_rate": self.demand.average.copy()}

    def _deliver(self, capacity: IntArray) -> Info:
        """Serve each user up to ``capacity`` (lanes, U) bits. With queues, only delivered bits count as rate."""
        traffic, queues = self.demand.traffic, self.demand.queues
        if traffic is None or queues is None:
            nothing = np.zeros_like(capacity)
            return {"arrived": capacity, "delivered": capacity.copy(), "dropped": nothing, "queued": nothing.copy()}
        arrived = traffic.arrivals(self.episode.slot)
        delivered, dropped = queues.step(capacity, arrived)
        bits = {"arrived": arrived, "delivered": delivered, "dropped": dropped, "queued": queues.queued.copy()}
        rate = delivered / self._symbols
        return bits | {"rate": rate, "se": rate.sum(-1)}

    def _reward(self, info: Info) -> FloatArray:
        if self.scenario.reward == "on-time":
            return info["delivered"].sum(-1) / self._symbols
        if self.scenario.reward == "drops":
            return -info["dropped"].sum(-1) / self._symbols
        alpha = self.scenario.fairness
        return super()._reward(info) if alpha is None else utility(self.demand.average, alpha).sum(-1)


def utility(average_rate: FloatArray, alpha: float) -> FloatArray:
    """Each user's α-fair utility of its average rate in bit/s/Hz; the logarithm at α = 1."""
    logarithm = np.log(average_rate + RATE_FLOOR)
    return logarithm if alpha == 1 else np.expm1((1 - alpha) * logarithm) / (1 - alpha)
