"""Scheduling's flat form, and what Link's shares with it: one slot a step, and users along an order."""

import math
from abc import abstractmethod
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, Info, Observation
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.selection import observed_users, scores
from sdenv.mac.status import BufferStatus
from sdenv.tasks.base import Task
from sdenv.tasks.form import Form
from sdenv.tasks.rewards import is_function
from sdenv.tasks.scheduling.knots import Knots
from sdenv.tasks.scheduling.packet_knobs import PacketKnobs
from sdenv.tasks.scheduling.potential import cell_potential
from sdenv.tasks.shaping import SE_UNIT, ShapedForm

_KNOTS = 6


class SlotForm(ShapedForm):
    """``fairness`` is the α that the zero action's weights and the users' order go by; 0 is none."""

    options: ClassVar[tuple[str, ...]] = ("shaping", "fairness")
    _status: BufferStatus  # of the slot that is being decided

    def __init__(self, task: Task, fairness: float | None = None) -> None:
        super().__init__(task)
        s = task.scenario
        self._alpha = self._default_fairness() if fairness is None else _checked_fairness(fairness)
        self.reward_unit = SE_UNIT if s.fairness is None else s.fairness_slots / 2

    @classmethod
    def make(cls, task: Task, shaping: bool = True, **options: Any) -> Form:
        own = cls.packet_form() if task.scenario.rewards_packets else cls
        return super().make(task, shaping, **options) if own is cls else own.make(task, shaping, **options)

    @classmethod
    def packet_form(cls) -> type["SlotForm"]:
        """The class that takes this one's place under ``reward="packets"``."""
        return cls

    def describe(self, observation: Observation) -> FloatArray:
        self._status = BufferStatus(observation, self.task.scenario)
        return self._describe(observation, self._status)

    def potential(self, info: Info) -> FloatArray:
        return cell_potential(self.task, info)

    def _default_fairness(self) -> float | None:
        """The built-in reward's, and proportional fairness under a function."""
        scenario = self.task.scenario
        return 1.0 if is_function(scenario.reward) else scenario.fairness

    @abstractmethod
    def _describe(self, observation: Observation, status: BufferStatus) -> FloatArray: ...


class PacketForm(SlotForm):
    """What the forms for packets share."""

    _packets: PacketKnobs  # of the slot that is being decided

    def __init__(self, task: Task, fairness: float | None = None) -> None:
        if fairness is not None:
            raise ValueError("fairness does not apply to reward=packets, whose weights go by the classes' priority")
        super().__init__(task)
        self.reward_unit = PacketKnobs.REWARD_UNIT

    def describe(self, observation: Observation) -> FloatArray:
        self._packets = PacketKnobs(observation, self.task.scenario)
        self._status = self._packets.status
        return self._describe(observation, self._status)

    def potential(self, info: Info) -> FloatArray:
        return self._packets.potential()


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


class _Slot(NamedTuple):
    """The slot that is being decided."""

    gain: FloatArray
    correlation: FloatArray
    knots: Knots


class SchedulingFlat(SlotForm):
    """The waiting users are sorted by need, and observed and weighted at a few knots of that order."""

    _slot: _Slot  # from the first `describe` on

    @classmethod
    def packet_form(cls) -> type[SlotForm]:
        return SchedulingPacketFlat

    def sizes(self) -> tuple[int, int]:
        knots = min(_KNOTS, self.task.scenario.users)
        return 4 * knots + 1, knots

    def reference_action(self) -> FloatArray:
        """Weights that fall along the order of need, wherever anyone has a need."""
        s = self.task.scenario
        if self._alpha is None and not s.has_queues:
            return super().reference_action()
        return np.linspace(0.5, -0.5, self.action_space.shape[0])

    def task_actions(self, actions: FloatArray) -> FloatArray:
        s = self.task.scenario
        slot = self._slot
        alpha = self._alpha or 0.0
        # A steeper utility calls for weights that lie further apart
        weight = np.exp(max(alpha, 1) * slot.knots.to_users(actions))
        objective = self._status.objective(alpha)
        weight = weight * objective.base**alpha  # so that only the rate gained within this slot lowers it
        objective = objective._replace(weight=weight[:, None])
        return scores(self.task.radio.selection.select(slot.gain, slot.correlation, s.budget, s.streams, objective))

    def _need(self, status: BufferStatus, level: FloatArray) -> FloatArray:
        s = self.task.scenario
        if self._alpha is not None:
            return -status.average
        if s.has_queues:
            return status.delay + status.queue / (1 + status.queue)
        return -status.average if is_function(s.reward) else level

    def _describe(self, observation: Observation, status: BufferStatus) -> FloatArray:
        s = self.task.scenario
        gain, correlation = observed_users(observation, s)
        level = observation["gain"].reshape(gain.shape).sum(1, dtype=float) / s.subcarriers
        waiting = status.queue > 0
        knots = Knots(self._need(status, level), waiting, self.action_space.shape[0], self.task.radio.downlink.backend)
        self._slot = _Slot(gain, correlation, knots)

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


class SchedulingPacketFlat(PacketForm):
    """The users are selected by the weights of `PacketKnobs`."""

    _channel: tuple[FloatArray, FloatArray]  # the gains and correlations of the slot that is being decided

    def sizes(self) -> tuple[int, int]:
        return PacketKnobs.FEATURES, PacketKnobs.KNOBS

    def task_actions(self, actions: FloatArray) -> FloatArray:
        s = self.task.scenario
        objective = self._status.objective()._replace(weight=self._packets.weight(actions)[:, None])
        return scores(self.task.radio.selection.select(*self._channel, s.budget, s.streams, objective))

    def _describe(self, observation: Observation, status: BufferStatus) -> FloatArray:
        self._channel = observed_users(observation, self.task.scenario)
        return self._packets.features()
