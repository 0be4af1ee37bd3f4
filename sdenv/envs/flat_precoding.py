"""The form of ``sdenv/PrecodingFlat-v0``."""

import numpy as np

from sdenv.aliases import FloatArray, Info, IntArray, Observation
from sdenv.envs.form import FlatForm, PlaySlot, standardised
from sdenv.envs.task import Task

_POWER_REACH = 2.0  # so that a noisy action can still switch a user fully off or on
_PROTECTION, _PROTECTION_REACH = 0.3, 0.4  # between RZF's and an exact null
_LOADING_REACH = 0.7  # upwards only: below Z_R the beams of a lossy array collapse
_REWARD_UNIT = 5.0  # bit/s/Hz


class FlatPrecoding(FlatForm):
    """One subcarrier a step. Users are sorted by ``clear_gain``, so a place in the action has a steady meaning."""

    def __init__(self, task: Task) -> None:
        users = task.scenario.users
        self._pairs = np.triu_indices(users, 1)
        super().__init__(task, 2 * users + 2 + len(self._pairs[0]), users + 2)

    def begin(self, observation: Observation) -> FloatArray:
        """Start a slot with the zero action on every subcarrier."""
        s, sim = self.task.scenario, self.task.simulator
        shape = self.task.lanes, s.subcarriers, s.users
        self._order = np.argsort(-observation["clear_gain"].reshape(shape), axis=-1, kind="stable")
        self._features, self._subcarrier = self._describe(observation), 0
        self._knobs = _knobs(np.zeros((*shape[:2], s.users + 2)), self._order)
        self._sinr, self._efficiency, _ = sim.precode(self._knobs, sim.knowledge.channel)
        self._worth = self._slot_reward()
        return self.observe()

    def observe(self) -> FloatArray:
        return self._features[:, self._subcarrier].copy()

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        knobs = self._knobs.copy()
        knobs[:, self._subcarrier] = _knobs(actions, self._order[:, self._subcarrier])
        return knobs

    def blank_info(self) -> Info:
        shape = self.task.lanes, 1, self.task.scenario.users
        return self.task.report(np.zeros(shape), np.zeros(shape))

    def step(self, actions: FloatArray, play: PlaySlot) -> tuple[FloatArray, FloatArray, Info]:
        sim, subcarriers, k = self.task.simulator, self.task.scenario.subcarriers, self._subcarrier
        self._knobs[:, k] = _knobs(actions, self._order[:, k])
        sinr, efficiency, _ = sim.precode(self._knobs[:, [k]], sim.knowledge.channel[:, [k]], subcarrier=k)
        self._sinr[:, [k]], self._efficiency[:, [k]] = sinr, efficiency
        # The slot's reward moves by this subcarrier's share, which also holds for a reward that is no sum over them
        before, self._worth = self._worth, self._slot_reward()
        reward, info = subcarriers * (self._worth - before) / _REWARD_UNIT, self.task.report(sinr, efficiency)
        if k + 1 == subcarriers:
            return self.begin(play(self._knobs)[0]), reward, info
        self._subcarrier += 1
        return self.observe(), reward, info

    def _slot_reward(self) -> FloatArray:
        return self.task.reward(self.task.report(self._sinr.copy(), self._efficiency.copy()))

    def _describe(self, observation: Observation) -> FloatArray:
        """(lanes, K, size). Levels are split into their mean and the rest, which stays near 1 at any SNR."""
        order, users = self._order, self._order.shape[-1]
        gain, clear = (
            np.take_along_axis(observation[name].reshape(order.shape), order, -1) for name in ("gain", "clear_gain")
        )
        pairs = order[..., self._pairs[0]] * users + order[..., self._pairs[1]]
        overlap = np.take_along_axis(observation["clear_correlation"].reshape(*order.shape[:2], -1), pairs, -1)
        mean_gain, mean_clear = gain.mean(-1, keepdims=True), clear.mean(-1, keepdims=True)
        levels = 6 * (gain - mean_gain), 5 * (clear - mean_clear), 4 * (mean_gain - 0.65), 4 * (mean_clear - 0.25)
        return standardised(*levels, 3 * overlap - 0.5)


def _knobs(actions: FloatArray, order: IntArray) -> FloatArray:
    """The task's knobs (..., 2U + 1) for flat ``actions`` (..., U + 2) on the users in ``order`` (..., U)."""
    power = np.empty(order.shape)
    np.put_along_axis(power, order, np.clip(_POWER_REACH * actions[..., :-2], -1, 1), -1)
    protection = np.broadcast_to(_PROTECTION + _PROTECTION_REACH * actions[..., -2:-1], order.shape)
    return np.concatenate([power, protection, _LOADING_REACH * np.maximum(actions[..., -1:], 0)], -1)
