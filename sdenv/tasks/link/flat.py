"""The form of ``sdenv/LinkFlat-v0``."""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.form import standardised
from sdenv.tasks.link.task import Link, LinkAction
from sdenv.tasks.scheduling.flat import SlotForm, knot_nearness

_KNOTS = 3
_FEATURES = 6  # at each knot
_TINY = 1e-4  # keeps the logarithm of an error finite


class _Slot(NamedTuple):
    """The slot that is being decided."""

    age: FloatArray
    pace: FloatArray
    nearness: FloatArray  # (lanes, U, knots)


class FlatLink(SlotForm):
    """One slot a step. The zero action is the textbook rule, and users are sorted from the best known down."""

    task: Link
    _slot: _Slot  # from `begin` on

    def __init__(self, task: Link) -> None:
        super().__init__(task, _FEATURES * _KNOTS + 1, 2 * _KNOTS + 4)

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        now = self._now
        slot = self._slot
        weight, margin = ((slot.nearness * part[:, None]).sum(-1) for part in np.split(actions[:, : 2 * _KNOTS], 2, -1))
        selection, rate, distrust, pace = actions[:, 2 * _KNOTS :].T[..., None]
        plain = LinkAction.textbook(now, self.task.scenario, now.weight())
        turn = np.log(slot.age + 1) + 0.5 * pace * np.log(slot.pace + _TINY)
        return LinkAction(
            np.where(now.queue > 0, turn / 40, plain.priority),
            plain.weight * np.exp(0.5 * weight),
            8 * selection.clip(0),
            4 * rate.clip(0),
            0.5 * margin - (4 * distrust).clip(0, 1) * now.offset_db,
        ).knobs()

    def _describe(self, observation: Observation, now: BufferStatus) -> FloatArray:
        s = self.task.scenario
        age = gram.linear(observation["age"]).round()
        pace = observation["pace"].astype(float)
        error = observation["error"].astype(float)
        waiting = now.queue > 0
        # Those whose turn it is will be known best
        in_turn = np.argsort(np.where(waiting, -age, np.inf), kind="stable").argsort() < s.most_pilots
        error = np.where(in_turn, 0.0, error)
        self._slot = _Slot(age, pace, nearness := knot_nearness(-error, waiting, _KNOTS))
        average = np.log(now.average + RATE_FLOOR)
        per_user = (
            0.5 * np.log(error + _TINY) + 2.5,
            10 * (observation["mean_gain"] - observation["mean_gain"].mean(-1, keepdims=True)),
            (2 if s.traffic == "full" else 0.5) * (average - np.median(average, axis=-1, keepdims=True)),
            now.offset_db / 3,
            10.0 * (now.resend > 0) - 1,
            np.log(now.delay),
        )
        shares = ratio(nearness, nearness.sum(1, keepdims=True))
        unheard = 4 * (observation["error"] == 1).mean(-1, keepdims=True)
        return standardised(*((shares * feature[..., None]).sum(1) for feature in per_user), unheard)
