"""Precoding's per-user form: one subcarrier a step, with greedy selection under the learner's weights."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, Info, Observation
from sdenv.config.scenario import Scenario
from sdenv.phy import gram, knobs
from sdenv.phy.sinr import shares
from sdenv.phy.subsets import Objective
from sdenv.tasks.batch import Step
from sdenv.tasks.per_user.features import FeatureTable, cell_mean, relative
from sdenv.tasks.per_user.form import MARGIN_DB, WEIGHT, Column, PerUserForm, mean_of
from sdenv.tasks.radio import slot_info
from sdenv.tasks.rewards import is_function, user_rewards

_LOADING_SPAN = 5.0  # the logarithm of the range that the loading is spread evenly over


class _Subcarriers(NamedTuple):
    """Each is a row. Gains are levels."""

    gain: FloatArray  # (rows, U)
    clear_gain: FloatArray
    efficiency: FloatArray
    correlation: FloatArray  # (rows, U, U), packed
    overlap: FloatArray  # (rows, U, U)


_FEATURES: FeatureTable = {
    "gain": lambda s: 6 * relative(s.gain),
    "cell_gain": lambda s: 4 * cell_mean(s.gain) - 2.5,
    "clear_gain": lambda s: 5 * relative(s.clear_gain),
    "cell_clear_gain": lambda s: 4 * cell_mean(s.clear_gain) - 1,
    "efficiency": lambda s: 8 * s.efficiency - 7,
    "overlap": lambda s: 3 * np.log1p(s.overlap.sum(-1)) - 2.5,
    "largest_overlap": lambda s: 4 * reduce(np.maximum, s.overlap.swapaxes(0, 1)) - 2.5,  # faster than max
}


class PrecodingPerUser(PerUserForm):
    """The chosen users get regularised zero forcing, which the other columns move."""

    _rows: _Subcarriers  # of the slot that is being decided
    _shown_slot: Observation  # (lanes, K, ...)
    _knobs: FloatArray  # (lanes, K, 2U + 1). Subcarriers that have not had their turn are silent.
    _subcarrier = 0
    _info: Info  # of the last subcarrier

    @classmethod
    def feature_table(cls, scenario: Scenario) -> FeatureTable:
        return _FEATURES

    @classmethod
    def action_table(cls, scenario: Scenario) -> dict[str, Column]:
        logarithms = {"weight": WEIGHT, "power": Column(1, 4), "protection": Column(3, 12)}
        return logarithms | {"margin": MARGIN_DB._replace(slope=10), "loading": Column(1, 1)}

    def steps_per_slot(self) -> int:
        return self.task.scenario.subcarriers

    def describe(self, observation: Observation) -> Observation:
        users = self.users
        by_user = (observation[name].reshape(-1, users) for name in ("gain", "clear_gain", "efficiency"))
        correlation = observation["correlation"].reshape(-1, users, users)
        overlap = (correlation**2 + correlation.mT**2) * (1 - np.eye(users, dtype=np.float32))
        rows = self._rows = _Subcarriers._make([*by_user, correlation, overlap])
        return self._shown(rows, overlap, rows.gain > 0)

    def task_actions(self, actions: FloatArray) -> FloatArray:
        return self._solved(actions, slice(None))

    def show(self, observation: Observation) -> Observation:
        shape = self.lanes, self.steps_per_slot()
        self._shown_slot = {name: x.reshape(*shape, *x.shape[1:]) for name, x in self.describe(observation).items()}
        self._knobs = np.full((*shape, 2 * self.users + 1), -1.0)
        self._subcarrier = 0
        return self._shown_subcarrier()

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        chosen = self._knobs.copy()
        chosen[:, self._subcarrier] = self._solved(actions, slice(self._subcarrier, None, self.steps_per_slot()))
        return chosen

    def take(self, actions: FloatArray) -> FloatArray | None:
        radio = self.task.radio
        k = self._subcarrier
        self._knobs[:, k] = solved = self._solved(actions, slice(k, None, self.steps_per_slot()))
        known = radio.episode.known.take([k], 1)
        outcome = radio.downlink.precode(radio.episode, solved[:, None], known, subcarrier=k)
        self._info = slot_info(outcome.sinr, outcome.efficiency)
        return self._knobs if k + 1 == self.steps_per_slot() else None

    def outcome(self, played: Step | None) -> Step:
        """A slot's steps add up to the task's reward. A function of the whole slot is paid in the last."""
        s = self.task.scenario
        info = self._info
        if is_function(s.reward):
            reward = np.zeros(self.lanes) if played is None else played[1]
            parts = user_rewards(s, info, reward)
        else:
            reward = info["se"] / s.subcarriers
            parts = info["rate"] / s.subcarriers
        self._subcarrier += 1
        observation = self._shown_subcarrier() if played is None else self.show(played[0])
        return observation, reward, info | {"user_reward": parts}

    def blank_info(self) -> Info:
        shape = self.lanes, 1, self.users
        return super().blank_info() | slot_info(np.zeros(shape), np.zeros(shape))

    def _shown_subcarrier(self) -> Observation:
        return {name: value[:, self._subcarrier].copy() for name, value in self._shown_slot.items()}

    def _solved(self, actions: FloatArray, rows: slice) -> FloatArray:
        """The knobs (rows, 2U + 1) of those ``rows``."""
        budget = self.task.scenario.budget
        chosen = self._quantities(actions)
        gain = gram.linear(self._rows.gain[rows]) * 10 ** (-chosen["margin"] / 10)
        correlation = np.ascontiguousarray(self._rows.correlation[rows])
        objective = Objective(np.exp(chosen["weight"])[:, None])
        select = self.task.radio.selection.select
        served = select(gain[:, None], correlation[:, None], budget, self.users, objective)[:, 0] > 0
        power = shares(served * np.exp(chosen["power"]), budget)
        solved = knobs.encode(power, power * np.exp(chosen["protection"]))
        solved[:, -1:] = _loading_knob(mean_of(chosen["loading"], gain > 0))
        return solved


def _loading_knob(action: FloatArray) -> FloatArray:
    """Above 0 the task's knob is flat at first, which would hide from a learner that more loading pays."""
    loading = np.expm1(_LOADING_SPAN * action.clip(0)) / np.expm1(_LOADING_SPAN)
    return np.where(action > 0, loading**0.25, action)
