"""The form of ``sdenv/SchedulingFlat-v0``."""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, Info, Observation
from sdenv.envs.form import FlatForm, PlaySlot, standardised
from sdenv.envs.scheduling import RATE_FLOOR, Scheduling, utility
from sdenv.envs.situation import Situation, observed_users, scores
from sdenv.groups import REWARDS
from sdenv.mathematics.link import ratio

# One reward cannot tell a stock learner what 24 separate weights did, so neighbours in the order share theirs
_KNOTS = 6
_URGENCY = 0.375  # a sent bit is worth (slots left to its queue's deadline)^-this, as tuned EDF has it
_REWARD_SCALE = 5.0


class _Slot(NamedTuple):
    """The slot that is being decided."""

    gain: FloatArray
    correlation: FloatArray
    now: Situation
    nearness: FloatArray  # (lanes, U, knots)
    features: FloatArray


class FlatScheduling(FlatForm):
    """One slot a step. The waiting users are sorted by need, and observed and weighted at a few knots of that order."""

    task: Scheduling
    _slot: _Slot  # from `begin` on

    def __init__(self, task: Scheduling) -> None:
        self._knots = min(_KNOTS, task.scenario.users)
        super().__init__(task, 4 * self._knots + 1, self._knots)
        # Nothing is known of how a user's own reward looks ahead, so that is passed on, over whole episodes
        self.terminal = task.scenario.reward in REWARDS

    def begin(self, observation: Observation) -> FloatArray:
        s = self.task.scenario
        (gain, correlation), now = observed_users(observation, s), Situation(observation, s)
        level = observation["gain"].reshape(gain.shape).mean(1, dtype=float)
        nearness = self._place_users(now, level)
        self._slot = _Slot(gain, correlation, now, nearness, self._describe(now, level, nearness))
        return self.observe()

    def observe(self) -> FloatArray:
        return self._slot.features.copy()

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        s, slot = self.task.scenario, self._slot
        # A steeper utility calls for weights that lie further apart
        weight = np.exp(max(s.fairness or 0, 1) * (slot.nearness * actions[:, None]).sum(-1))
        aim = slot.now.aim(s.fairness or 0.0)
        weight = weight * aim.base**aim.alpha  # so that only the rate gained within this slot lowers it
        problem = slot.gain, slot.correlation, s.budget, s.streams, aim._replace(weight=weight[:, None])
        return scores(self.task.downlink.backend.select(*problem))

    def step(self, actions: FloatArray, play: PlaySlot) -> tuple[FloatArray, FloatArray, Info]:
        if not self.terminal:
            observation, reward, info = play(self.slot_actions(actions))
            return self.begin(observation), reward, info
        plain = self._worth(self.task.transmit(self.slot_actions(0 * actions)).rate.mean(1))
        observation, _, info = play(self.slot_actions(actions))
        own = self._worth(info["rate"])
        return self.begin(observation), _REWARD_SCALE * ratio(own - plain, own + plain), info

    def _place_users(self, now: Situation, level: FloatArray) -> FloatArray:
        """(lanes, U, knots): how near each user is to each knot. A waiting user's entries add up to 1."""
        s = self.task.scenario
        need: FloatArray
        if s.fairness is None and s.traffic != "full":
            need = now.delay + now.queue / (1 + now.queue)
        else:
            need = level if s.reward in REWARDS and s.fairness is None else -now.average
        waiting = now.queue > 0
        rank = np.argsort(np.where(waiting, -need, np.inf), kind="stable").argsort()
        place = rank * (self._knots - 1) / np.maximum(waiting.sum(-1, keepdims=True) - 1, 1)
        return np.maximum(1 - np.abs(place[..., None] - np.arange(self._knots)), 0) * waiting[..., None]

    def _describe(self, now: Situation, level: FloatArray, nearness: FloatArray) -> FloatArray:
        s = self.task.scenario
        average, queued = np.log(now.average + RATE_FLOOR), s.traffic != "full"
        per_user = (
            (0.5 if queued else 2) * (average - np.median(average, axis=-1, keepdims=True)),
            7 * (level - level.mean(-1, keepdims=True)),
            queued * (np.log(now.delay) - 1 if s.deadline_slots is None else 3 * now.delay / s.deadline_slots - 1.5),
            queued * (np.log1p(now.queue) - 2),
        )
        shares = ratio(nearness, nearness.sum(1, keepdims=True))
        waiting = queued * (4 * (now.queue > 0).mean(-1, keepdims=True) - 2)
        return standardised(*((shares * feature[..., None]).sum(1) for feature in per_user), waiting)

    def _worth(self, rate: FloatArray) -> FloatArray:
        """What the users' ``rate`` (lanes, U) in this slot is worth (lanes,), over sending nothing."""
        s, now = self.task.scenario, self._slot.now
        sent = rate if s.traffic == "full" else np.minimum(rate, now.queue)
        if s.fairness is not None:
            faded = now.average * (1 - 1 / s.fairness_slots)
            return (utility(faded + sent / s.fairness_slots, s.fairness) - utility(faded, s.fairness)).sum(-1)
        return (sent if s.deadline_slots is None else sent * now.slots_left**-_URGENCY).sum(-1)
