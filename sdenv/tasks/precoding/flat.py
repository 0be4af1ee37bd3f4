"""Precoding's flat form: one subcarrier a step."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sdenv.aliases import FloatArray, Info, IntArray, Observation
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Step
from sdenv.tasks.form import FlatForm, checked_flag, standardised
from sdenv.tasks.radio import slot_info
from sdenv.tasks.rewards import reward_function
from sdenv.tasks.shaping import SE_UNIT

_POWER_REACH = 2.0  # so that a noisy action can still switch a user fully off or on
_PROTECTION = 0.3  # between RZF's and an exact null
_PROTECTION_REACH = 0.4
_LOADING_REACH = 0.7  # upwards only: below Z_R the beams of a lossy array collapse


@dataclass
class _Slot:
    """The slot that is being decided. Subcarriers that have not had their turn hold the zero action."""

    order: IntArray  # (lanes, K, U): the users, from the most promising down
    features: FloatArray  # (lanes, K, size)
    knobs: FloatArray  # (lanes, K, 2U + 1)
    sinr: FloatArray  # (lanes, K, U) under those knobs
    efficiency: FloatArray
    reward: FloatArray  # (lanes,) the task's, for them
    subcarrier: int = 0


class PrecodingFlat(FlatForm):
    """A step is one subcarrier. Users are sorted by falling ``clear_gain``, so a place in the action keeps its meaning.

    Observed: U gains and U clear gains less their means, those two means, and the clear correlations above the
    diagonal, by rows. Knobs: U powers, where -0.5 switches a user off, one protection and one loading.

    The shaped reward is this subcarrier's gain over the zero action, which needs no lanes of its own. With
    ``shaping=False``, a slot's whole reward comes at its last subcarrier. ``info`` is that of one subcarrier.
    """

    options: ClassVar[tuple[str, ...]] = ("shaping",)
    _slot: _Slot  # from the first `describe` on
    _taken: tuple[FloatArray, Info]  # the last subcarrier's gain and info

    def __init__(self, task: Task, shaping: bool = True) -> None:
        self._shaping = checked_flag("shaping", shaping)
        self._pairs = np.triu_indices(task.scenario.users, 1)
        self._reward_function = reward_function(task)
        super().__init__(task)

    def sizes(self) -> tuple[int, int]:
        users = self.task.scenario.users
        return 2 * users + 2 + len(self._pairs[0]), users + 2

    def describe(self, observation: Observation) -> FloatArray:
        radio = self.task.radio
        s = self.task.scenario
        clear_gain = observation["clear_gain"].reshape(-1, s.subcarriers, s.users)
        order = np.argsort(-clear_gain, axis=-1, kind="stable")
        zero_action = np.zeros((*order.shape[:2], s.users + 2))
        knobs = _knobs(zero_action, order)
        outcome = radio.downlink.precode(radio.episode, knobs, radio.episode.known)
        reward = self._reward(outcome.sinr, outcome.efficiency)
        features = standardised(self._features(observation, order))
        self._slot = _Slot(order, features, knobs, outcome.sinr, outcome.efficiency, reward)
        return features[:, 0]

    def task_actions(self, actions: FloatArray) -> FloatArray:
        k = self._slot.subcarrier
        knobs = self._slot.knobs.copy()
        knobs[:, k] = _knobs(actions, self._slot.order[:, k])
        return knobs

    def steps_per_slot(self) -> int:
        return self.task.scenario.subcarriers

    def blank_info(self) -> Info:
        shape = self.task.lanes, 1, self.task.scenario.users
        return slot_info(np.zeros(shape), np.zeros(shape))

    def take(self, actions: FloatArray) -> FloatArray | None:
        radio = self.task.radio
        subcarriers = self.task.scenario.subcarriers
        slot = self._slot
        k = slot.subcarrier
        slot.knobs[:, k] = _knobs(actions, slot.order[:, k])
        known = radio.episode.known[:, [k]]
        outcome = radio.downlink.precode(radio.episode, slot.knobs[:, [k]], known, subcarrier=k)
        slot.sinr[:, [k]] = outcome.sinr
        slot.efficiency[:, [k]] = outcome.efficiency

        # The slot's reward moves by this subcarrier's share, which also holds for a reward that is no sum over them
        before = slot.reward
        slot.reward = self._reward(slot.sinr, slot.efficiency)
        self._taken = subcarriers * (slot.reward - before) / SE_UNIT, slot_info(outcome.sinr, outcome.efficiency)
        return slot.knobs if k + 1 == subcarriers else None

    def outcome(self, played: Step | None) -> Step:
        gain, info = self._taken
        if played is None:
            self._slot.subcarrier += 1
            observation = self._slot.features[:, self._slot.subcarrier].copy()
            reward = np.zeros_like(gain)
        else:
            observation, reward, _ = super().outcome(played)
        return observation, gain if self._shaping else reward, info

    def _reward(self, sinr: FloatArray, efficiency: FloatArray) -> FloatArray:
        return self._reward_function(slot_info(sinr.copy(), efficiency.copy()))

    def _features(self, observation: Observation, order: IntArray) -> FloatArray:
        """(lanes, K, size). Levels are split into their mean and the rest, which stays near 1 at any SNR."""
        gain = np.take_along_axis(observation["gain"].reshape(order.shape), order, -1)
        clear = np.take_along_axis(observation["clear_gain"].reshape(order.shape), order, -1)
        first, second = self._pairs
        pairs = order[..., first] * order.shape[-1] + order[..., second]
        overlap = np.take_along_axis(observation["clear_correlation"].reshape(*order.shape[:2], -1), pairs, -1)
        mean_gain = gain.mean(-1, keepdims=True)
        mean_clear = clear.mean(-1, keepdims=True)
        features = (
            6 * (gain - mean_gain),
            5 * (clear - mean_clear),
            4 * (mean_gain - 0.65),
            4 * (mean_clear - 0.25),
            3 * overlap - 0.5,
        )
        return np.concatenate(features, -1)


def _knobs(actions: FloatArray, order: IntArray) -> FloatArray:
    """The task's knobs (..., 2U + 1) for flat ``actions`` (..., U + 2) on the users in ``order`` (..., U)."""
    power = np.empty(order.shape)
    np.put_along_axis(power, order, np.clip(_POWER_REACH * actions[..., :-2], -1, 1), -1)
    protection = np.broadcast_to(_PROTECTION + _PROTECTION_REACH * actions[..., -2:-1], order.shape)
    loading = _LOADING_REACH * np.maximum(actions[..., -1:], 0)
    return np.concatenate([power, protection, loading], -1)
