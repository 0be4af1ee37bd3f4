"""The task of ``sdenv/Scheduling-v0``."""

from collections.abc import Sequence

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, Info, IntArray, Observation
from sdenv.envs.queues import Queues
from sdenv.envs.task import LEVEL, SHARE, SIGNED, Task
from sdenv.envs.traffic import ArrivalTrace, Packets
from sdenv.physics import gram, knobs
from sdenv.physics.link import shannon
from sdenv.physics.mcs import adapted_rate
from sdenv.scenario import TRAFFIC, Scenario
from sdenv.simulator import select_users

RATE_FLOOR = 0.01  # bit/s/Hz added to average rates in a utility, which would otherwise start at -∞
_FULL_BUFFER = 1e4  # the backlog, in bit/s/Hz for one slot, that a full buffer shows


class Scheduling(Task):
    name = "scheduling"
    default_scenario = "cell"

    def __init__(self, scenario: Scenario, lanes: int, backend: str = "numba") -> None:
        super().__init__(scenario, lanes, backend)
        self._symbols = scenario.bandwidth_hz * scenario.slot_s
        source = Packets if scenario.traffic in TRAFFIC else ArrivalTrace
        self._traffic = None if scenario.traffic == "full" else source(scenario)
        self.queues: Queues | None = None

    def beams(self, actions: FloatArray) -> ComplexArray:
        sim = self.simulator
        users, known, settings = self._plan(actions)
        beams = np.zeros_like(sim.knowledge.channel)
        np.put_along_axis(beams, users[..., None], sim.beams(settings, known), axis=-2)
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
        self._average = np.zeros((self.lanes, s.users))
        if self._traffic is not None:
            self._traffic.begin(keys)
            self.queues = Queues(self.lanes, s.users, s.buffer_bits, s.deadline_slots)

    def _observe(self) -> Observation:
        s, queues = self.scenario, self.queues
        radio = self._view(self.simulator.backend.describe, False)
        state = np.zeros((4, self.lanes, s.users))
        state[0], state[3] = _FULL_BUFFER if queues is None else queues.queued / self._symbols, self._average
        if queues is not None:
            state[2] = queues.age
            if s.deadline_slots:
                state[1] = (queues.queued - queues.within(s.deadline_slots // 2)) / self._symbols
        time = np.full((self.lanes, 1), min(self.slot / s.slots, 1), np.float32)
        names = "gain", "efficiency", "correlation", "queue", "urgent", "delay", "average_rate", "time"
        return dict(zip(names, [*radio, *gram.level(state).astype(np.float32), time], strict=True))

    def _plan(self, scores: FloatArray) -> tuple[IntArray, ComplexArray, FloatArray]:
        """The best-scored users (lanes, K, streams), their known channels, and the knobs that serve the positive."""
        sim, s = self.simulator, self.scenario
        if self.queues is not None:
            scores = np.where(self.queues.queued[:, None] > 0, scores, 0.0)
        users = np.argsort(-scores, axis=-1, kind="stable")[..., : s.streams]
        served = (np.take_along_axis(scores, users, -1) > 0).astype(float)
        known = select_users(sim.knowledge.channel, users)
        if s.precoder == "rzf":
            return users, known, knobs.encode(served, sim.budget / np.maximum(served.sum(-1, keepdims=True), 1))
        if s.precoder != "wmmse":
            return users, known, knobs.corner(s.precoder, served)
        count = users.shape[-1]
        gain, _, correlation = sim.backend.describe(known, sim.modes, sim.noise, False)
        problem = gram.linear(gain).reshape(-1, count), correlation.reshape(-1, count, count), served.reshape(-1, count)
        return users, known, knobs.encode(*sim.backend.wmmse(*problem, sim.budget)).reshape(*users.shape[:2], -1)

    def _play(self, actions: FloatArray) -> Info:
        s = self.scenario
        users, known, settings = self._plan(actions)
        sinr, efficiency, expected = self.simulator.precode(settings, known, users)
        rates = adapted_rate(expected, sinr, s.mcs_margin_db) if s.rates == "mcs" else shannon(sinr)
        sending = settings[..., : users.shape[-1]] > -1
        everyone = np.zeros((4, actions.size))
        everyone[:, users + s.users * np.arange(actions.size // s.users).reshape(self.lanes, -1, 1)] = (
            sinr,
            efficiency,
            rates,
            sending,
        )
        sinr, efficiency, rates, sending = everyone.reshape(4, *actions.shape)
        info = self._report(sinr, efficiency, rates)
        info["served"] = sending > 0

        capacity = (info["rate"] * self._symbols).astype(np.int64)
        if self._traffic is None or self.queues is None:
            nothing = np.zeros_like(capacity)
            info |= {"arrived": capacity, "delivered": capacity.copy(), "dropped": nothing, "queued": nothing.copy()}
        else:
            arrived = self._traffic.arrivals(self.slot)
            delivered, dropped = self.queues.step(capacity, arrived)
            info |= {
                "arrived": arrived,
                "delivered": delivered,
                "dropped": dropped,
                "queued": self.queues.queued.copy(),
            }
            info["rate"] = delivered / self._symbols
            info["se"] = info["rate"].sum(-1)
        self._average = self._average + (info["rate"] - self._average) / s.fairness_slots
        info["average_rate"] = self._average.copy()
        return info

    def _reward(self, info: Info) -> FloatArray:
        if self.scenario.reward == "on-time":
            return info["delivered"].sum(-1) / self._symbols
        if self.scenario.reward == "drops":
            return -info["dropped"].sum(-1) / self._symbols
        alpha, rate = self.scenario.fairness, self._average + RATE_FLOOR
        if alpha is None:
            return super()._reward(info)
        return (np.log(rate) if alpha == 1 else np.expm1((1 - alpha) * np.log(rate)) / (1 - alpha)).sum(-1)
