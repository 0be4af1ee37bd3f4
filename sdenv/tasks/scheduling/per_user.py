"""Scheduling's per-user form: greedy selection under the learner's weights."""

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.mac.selection import observed_users, scores
from sdenv.tasks.per_user.features import FeatureTable, Slot, mac_features
from sdenv.tasks.per_user.form import MARGIN_DB, SATIETY, WEIGHT, Column, PerUserForm, sated


class SchedulingPerUser(PerUserForm):
    """Each user has a weight, a rate at which that halves within the slot, and a margin on its planned SINR."""

    _slot: Slot  # that is being decided

    @classmethod
    def feature_table(cls, scenario: Scenario) -> FeatureTable:
        return mac_features(scenario, is_stale=scenario.sounding is not None)

    @classmethod
    def action_table(cls, scenario: Scenario) -> dict[str, Column]:
        return {"weight": WEIGHT, "satiety": SATIETY, "margin": MARGIN_DB}

    def describe(self, observation: Observation) -> Observation:
        slot = self._slot = Slot(observation, self.task.scenario)
        return self._shown(slot, slot.outlook.overlap, slot.waiting & (slot.mean_gain > 0))

    def task_actions(self, actions: FloatArray) -> FloatArray:
        s = self.task.scenario
        chosen = self._quantities(actions)
        gain, correlation = observed_users(self._slot.observation, s)
        gain *= 10 ** (-chosen["margin"][:, None] / 10)
        objective = sated(self._slot.status, chosen["satiety"], s)
        objective = objective._replace(weight=(np.exp(chosen["weight"]) * objective.base)[:, None])
        return scores(self.task.radio.selection.select(gain, correlation, s.budget, s.streams, objective))
