"""The form of ``sdenv/SchedulingFlat-v0``, and what Link's shares with it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info, Observation
from sdenv.config.groups import REWARDS
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.selection import UserSelection, observed_users, scores
from sdenv.mac.status import BufferStatus, slot_worth
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.form import FlatForm, PlaySlot, standardised
from sdenv.tasks.scheduling.task import Scheduling

# One reward cannot tell a stock learner what 24 separate weights did, so neighbours in the order share theirs
_KNOTS = 6
_REWARD_SCALE = 5.0


class SlotForm(FlatForm, ABC):
    """One slot a step, rewarded by what it is worth over the zero action."""

    task: Scheduling
    _now: BufferStatus  # these two from `begin` on
    _features: FloatArray

    def __init__(self, task: Scheduling, features: int, choices: int) -> None:
        super().__init__(task, features, choices)
        # Nothing is known of how a user's own reward looks ahead, so that is passed on, over whole episodes
        self.terminal = task.scenario.reward in REWARDS

    def begin(self, observation: Observation) -> FloatArray:
        self._now = BufferStatus(observation, self.task.scenario)
        self._features = self._describe(observation, self._now)
        return self.observe()

    def observe(self) -> FloatArray:
        return self._features.copy()

    def step(self, actions: FloatArray, play: PlaySlot) -> tuple[FloatArray, FloatArray, Info]:
        if not self.terminal:
            observation, reward, info = play(self.slot_actions(actions))
            return self.begin(observation), reward, info
        context = self._now, self.task.scenario
        plain = slot_worth(self.task.likely_rate(self.slot_actions(0 * actions)), *context)
        observation, _, info = play(self.slot_actions(actions))
        own = slot_worth(info["likely_rate" if self.task.scenario.has_harq else "rate"], *context)
        return self.begin(observation), _REWARD_SCALE * ratio(own - plain, own + plain), info

    @abstractmethod
    def _describe(self, observation: Observation, now: BufferStatus) -> FloatArray:
        """Take in the slot that is to be decided, and return the learner's observation."""


def knot_nearness(need: FloatArray, waiting: BoolArray, knots: int) -> FloatArray:
    """(lanes, U, knots): how near each user is to each knot, by falling ``need``. A waiting user's add up to 1."""
    rank = np.argsort(np.where(waiting, -need, np.inf), kind="stable").argsort()
    place = rank * (knots - 1) / np.maximum(waiting.sum(-1, keepdims=True) - 1, 1)
    return np.maximum(1 - np.abs(place[..., None] - np.arange(knots)), 0) * waiting[..., None]


class _Slot(NamedTuple):
    """The slot that is being decided."""

    gain: FloatArray
    correlation: FloatArray
    nearness: FloatArray  # (lanes, U, knots)


class FlatScheduling(SlotForm):
    """The waiting users are sorted by need, and observed and weighted at a few knots of that order."""

    _slot: _Slot  # from `begin` on

    def __init__(self, task: Scheduling) -> None:
        self._knots = min(_KNOTS, task.scenario.users)
        super().__init__(task, 4 * self._knots + 1, self._knots)

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        s = self.task.scenario
        slot = self._slot
        # A steeper utility calls for weights that lie further apart
        weight = np.exp(max(s.fairness or 0, 1) * (slot.nearness * actions[:, None]).sum(-1))
        aim = self._now.aim(s.fairness or 0.0)
        weight = weight * aim.base**aim.alpha  # so that only the rate gained within this slot lowers it
        problem = slot.gain, slot.correlation, s.budget, s.streams, aim._replace(weight=weight[:, None])
        return scores(UserSelection(self.task.downlink.backend).select(*problem))

    def _need(self, now: BufferStatus, level: FloatArray) -> FloatArray:
        s = self.task.scenario
        if s.fairness is None and s.traffic != "full":
            return now.delay + now.queue / (1 + now.queue)
        return level if s.reward in REWARDS and s.fairness is None else -now.average

    def _describe(self, observation: Observation, now: BufferStatus) -> FloatArray:
        s = self.task.scenario
        gain, correlation = observed_users(observation, s)
        level = observation["gain"].reshape(gain.shape).mean(1, dtype=float)
        nearness = knot_nearness(self._need(now, level), now.queue > 0, self._knots)
        self._slot = _Slot(gain, correlation, nearness)
        average = np.log(now.average + RATE_FLOOR)
        queued = s.traffic != "full"
        per_user = (
            (0.5 if queued else 2) * (average - np.median(average, axis=-1, keepdims=True)),
            7 * (level - level.mean(-1, keepdims=True)),
            queued * (np.log(now.delay) - 1 if s.deadline_slots is None else 3 * now.delay / s.deadline_slots - 1.5),
            queued * (np.log1p(now.queue) - 2),
        )
        shares = ratio(nearness, nearness.sum(1, keepdims=True))
        waiting = queued * (4 * (now.queue > 0).mean(-1, keepdims=True) - 2)
        return standardised(*((shares * feature[..., None]).sum(1) for feature in per_user), waiting)
