"""The form of ``sdenv/PrecodingFlat-v0``."""

from dataclasses import dataclass

import numpy as np

from sdenv.aliases import FloatArray, Info, IntArray, Observation
from sdenv.tasks.base import Task
from sdenv.tasks.form import FlatForm, PlaySlot, standardised

_POWER_REACH = 2.0  # so that a noisy action can still switch a user fully off or on
_PROTECTION = 0.3
_PROTECTION_REACH = 0.4  # between RZF's and an exact null
_LOADING_REACH = 0.7  # upwards only: below Z_R the beams of a lossy array collapse
_REWARD_UNIT = 5.0  # bit/s/Hz


@dataclass
class _Slot:
    """The slot that is being decided. Subcarriers that have not had their turn hold the zero action."""

    order: IntArray  # (lanes, K, U): the users, from the most promising down
    features: FloatArray  # (lanes, K, size)
    knobs: FloatArray  # (lanes, K, 2U + 1)
    sinr: FloatArray  # (lanes, K, U) under those knobs
    efficiency: FloatArray
    worth: FloatArray  # (lanes,) the task's reward for them
    subcarrier: int = 0


class FlatPrecoding(FlatForm):
    """One subcarrier a step. Users are sorted by ``clear_gain``, so a place in the action has a steady meaning."""

    _slot: _Slot  # from `begin` on

    def __init__(self, task: Task) -> None:
        users = task.scenario.users
        self._pairs = np.triu_indices(users, 1)
        super().__init__(task, 2 * users + 2 + len(self._pairs[0]), users + 2)

    def begin(self, observation: Observation) -> FloatArray:
        task = self.task
        episode = self.task.episode
        shape = task.lanes, task.scenario.subcarriers, task.scenario.users
        order = np.argsort(-observation["clear_gain"].reshape(shape), axis=-1, kind="stable")
        knobs = _knobs(np.zeros((*shape[:2], shape[2] + 2)), order)
        sinr, efficiency, *_ = task.downlink.precode(episode, knobs, episode.csi.channel)
        features = self._describe(observation, order)
        worth = self._worth(sinr, efficiency)
        self._slot = _Slot(order, features, knobs, sinr, efficiency, worth)
        return self.observe()

    def observe(self) -> FloatArray:
        return self._slot.features[:, self._slot.subcarrier].copy()

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        knobs = self._slot.knobs.copy()
        k = self._slot.subcarrier
        knobs[:, k] = _knobs(actions, self._slot.order[:, k])
        return knobs

    def blank_info(self) -> Info:
        shape = self.task.lanes, 1, self.task.scenario.users
        return self.task.report(np.zeros(shape), np.zeros(shape))

    def step(self, actions: FloatArray, play: PlaySlot) -> tuple[FloatArray, FloatArray, Info]:
        task = self.task
        slot = self._slot
        k = self._slot.subcarrier
        subcarriers = self.task.scenario.subcarriers
        slot.knobs[:, k] = _knobs(actions, slot.order[:, k])
        known = task.episode.csi.channel[:, [k]]
        sinr, efficiency, *_ = task.downlink.precode(task.episode, slot.knobs[:, [k]], known, subcarrier=k)
        slot.sinr[:, [k]] = sinr
        slot.efficiency[:, [k]] = efficiency
        # The slot's reward moves by this subcarrier's share, which also holds for a reward that is no sum over them
        before = slot.worth
        slot.worth = self._worth(slot.sinr, slot.efficiency)
        reward = subcarriers * (slot.worth - before) / _REWARD_UNIT
        info = task.report(sinr, efficiency)
        if k + 1 == subcarriers:
            return self.begin(play(slot.knobs)[0]), reward, info
        slot.subcarrier += 1
        return self.observe(), reward, info

    def _worth(self, sinr: FloatArray, efficiency: FloatArray) -> FloatArray:
        return self.task.reward(self.task.report(sinr.copy(), efficiency.copy()))

    def _describe(self, observation: Observation, order: IntArray) -> FloatArray:
        """(lanes, K, size). Levels are split into their mean and the rest, which stays near 1 at any SNR."""
        users = order.shape[-1]
        gain, clear = (
            np.take_along_axis(observation[name].reshape(order.shape), order, -1) for name in ("gain", "clear_gain")
        )
        pairs = order[..., self._pairs[0]] * users + order[..., self._pairs[1]]
        overlap = np.take_along_axis(observation["clear_correlation"].reshape(*order.shape[:2], -1), pairs, -1)
        mean_gain = gain.mean(-1, keepdims=True)
        mean_clear = clear.mean(-1, keepdims=True)
        levels = 6 * (gain - mean_gain), 5 * (clear - mean_clear), 4 * (mean_gain - 0.65), 4 * (mean_clear - 0.25)
        return standardised(*levels, 3 * overlap - 0.5)


def _knobs(actions: FloatArray, order: IntArray) -> FloatArray:
    """The task's knobs (..., 2U + 1) for flat ``actions`` (..., U + 2) on the users in ``order`` (..., U)."""
    power = np.empty(order.shape)
    np.put_along_axis(power, order, np.clip(_POWER_REACH * actions[..., :-2], -1, 1), -1)
    protection = np.broadcast_to(_PROTECTION + _PROTECTION_REACH * actions[..., -2:-1], order.shape)
    return np.concatenate([power, protection, _LOADING_REACH * np.maximum(actions[..., -1:], 0)], -1)
