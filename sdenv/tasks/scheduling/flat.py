"""Scheduling's flat form, and what Link's shares with it: one slot a step, and users along an order."""

import math
from abc import abstractmethod
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from sdenv.aliases import FloatArray, Info, Observation
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.selection import observed_users, scores
from sdenv.mac.status import BufferStatus
from sdenv.tasks.base import Task
from sdenv.tasks.form import FlatForm
from sdenv.tasks.queueing.potential import cell_potential
from sdenv.tasks.rewards import is_function
from sdenv.tasks.scheduling.knots import Knots
from sdenv.tasks.scheduling.packet_knobs import PacketKnobs
from sdenv.tasks.shaping import SE_UNIT, Shaping

_KNOTS = 6


class SlotForm(FlatForm):
    """``fairness`` is the α that the zero action's weights and the users' order go by; 0 is none."""

    options: ClassVar[tuple[str, ...]] = ("fairness",)
    _packets: PacketKnobs | None = None  # of the slot that is being decided, under reward="packets"

    def __init__(self, task: Task, fairness: float | None = None) -> None:
        s = task.scenario
        if fairness is not None and s.rewards_packets:
            raise ValueError("fairness does not apply to reward=packets, whose weights go by the classes' priority")
        super().__init__(task)
        usual = 1.0 if is_function(s.reward) else s.fairness
        self._alpha = usual if fairness is None else _checked_fairness(fairness)

    def shaping(self) -> Shaping:
        s = self.task.scenario
        zero_action = np.zeros(self.action_space.shape)
        if s.rewards_packets:
            return Shaping(zero_action, PacketKnobs.REWARD_UNIT, self._packets_potential)
        unit = SE_UNIT if s.fairness is None else s.fairness_slots / 2
        return Shaping(zero_action, unit, partial(cell_potential, self.task))

    def describe(self, observation: Observation) -> FloatArray:
        s = self.task.scenario
        status = self.task.mac.status
        self._packets = PacketKnobs(observation, s, status) if s.rewards_packets else None
        return self._describe(observation, status)

    def _packets_potential(self, info: Info) -> FloatArray:
        assert self._packets is not None
        return self._packets.potential()

    @abstractmethod
    def _describe(self, observation: Observation, status: BufferStatus) -> FloatArray: ...


def _checked_fairness(fairness: Any) -> float | None:
    if isinstance(fairness, bool) or not isinstance(fairness, Real) or not 0 <= float(fairness) <= 10:
        raise ValueError(f"fairness must be an α from 0 to 10, where 1 is proportional fairness, not {fairness!r}")
    return float(fairness) or None


def relative_average_rate(status: BufferStatus, queued: bool) -> FloatArray:
    """The logarithm of each user's average rate, less their median, at about unit spread."""
    average = np.log(status.average + RATE_FLOOR)
    scale = 0.5 if queued else 2
    ascending = np.sort(average)  # `np.median` takes five times as long
    middle = (ascending.shape[-1] - 1) / 2
    median = (ascending[..., math.floor(middle), None] + ascending[..., math.ceil(middle), None]) / 2
    return scale * (average - median)


class SchedulingFlat(SlotForm):
    """Waiting users are sorted by need, with N = min(6, U) knots along that order: one reward cannot teach U weights.

    The neediest has the lowest average rate under ``fairness``, else the longest delay, or else the highest gain.
    Observed: N means each of the average rates, gains, delays and queues, and the share of the users with data. Knobs:
    N logarithms of weights. Under ``reward="packets"``, `PacketKnobs` take the place of both.
    """

    _channel: tuple[FloatArray, FloatArray]  # the gains and correlations of the slot that is being decided
    _knots: Knots  # likewise

    def sizes(self) -> tuple[int, int]:
        if self.task.scenario.rewards_packets:
            return PacketKnobs.FEATURES, PacketKnobs.KNOBS
        knots = min(_KNOTS, self.task.scenario.users)
        return 4 * knots + 1, knots

    def shaping(self) -> Shaping:
        """The reference's weights fall along the order of need, wherever anyone has a need."""
        s = self.task.scenario
        shaping = super().shaping()
        if s.rewards_packets or (self._alpha is None and not s.has_queues):
            return shaping
        return shaping._replace(reference=np.linspace(0.5, -0.5, self.action_space.shape[0]))

    def task_actions(self, actions: FloatArray) -> FloatArray:
        s = self.task.scenario
        alpha = self._alpha or 0.0
        objective = self.task.mac.status.objective(alpha)
        if self._packets is None:
            # A steeper utility calls for weights that lie further apart
            weight = np.exp(max(alpha, 1) * self._knots.to_users(actions))
            weight = weight * objective.base**alpha  # so that only the rate gained within this slot lowers it
        else:
            weight = self._packets.weight(actions)
        objective = objective._replace(weight=weight[:, None])
        return scores(self.task.radio.selection.select(*self._channel, s.budget, s.streams, objective))

    def _need(self, status: BufferStatus, level: FloatArray) -> FloatArray:
        s = self.task.scenario
        if self._alpha is not None:
            return -status.average
        if s.has_queues:
            return status.delay + status.queue / (1 + status.queue)
        return -status.average if is_function(s.reward) else level

    def _describe(self, observation: Observation, status: BufferStatus) -> FloatArray:
        s = self.task.scenario
        self._channel = observed_users(observation, s)
        if self._packets is not None:
            return self._packets.features()
        level = observation["gain"].reshape(self._channel[0].shape).sum(1, dtype=float) / s.subcarriers
        waiting = status.queue > 0
        knots = Knots(self._need(status, level), waiting, self.action_space.shape[0], self.task.radio.downlink.backend)
        self._knots = knots

        nothing = np.zeros(level.shape)
        lateness = nothing
        backlog = nothing
        load = nothing[:, :1]
        if s.has_queues:
            deadline = s.user_terms.deadline_slots
            lateness = 3 * status.delay / deadline - 1.5 if s.has_deadlines else np.log(status.delay) - 1
            backlog = np.log1p(status.queue) - 2
            load = 4 * waiting.mean(-1, keepdims=True) - 2
        strength = 7 * (level - level.sum(-1, keepdims=True) / s.users)
        per_user = relative_average_rate(status, s.has_queues), strength, lateness, backlog
        return np.concatenate([knots.means(per_user), load], -1)
