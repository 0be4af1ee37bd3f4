"""Link's per-user form. The task's own action is by user already, and its solver is greedy selection."""

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.tasks.link.action import LinkAction
from sdenv.tasks.link.pilots import spread_pilots
from sdenv.tasks.per_user.features import TINY, FeatureTable, Slot, mac_features, relative
from sdenv.tasks.per_user.form import WEIGHT, Column, PerUserForm

_CAUTION = Column(np.log(16), np.log(16))  # its logarithm
_MARGIN_DB = Column(2, 20)

_FEATURES: FeatureTable = {
    "mean_gain": lambda s: 10 * relative(s.observation["mean_gain"]),
    "pace": lambda s: 0.7 * np.log(s.observation["pace"] + TINY) + 3.2,
    "leakage": lambda s: 6 * s.observation["leakage"] - 1,
    "unheard": lambda s: 3.0 * (s.mean_gain == 0),
    "turn": lambda s: 2.5 * (np.argsort(-s.observation["age"], kind="stable").argsort() < s.scenario.most_pilots) - 0.5,
}


class LinkPerUser(PerUserForm):
    """Pilots go to the users whose CSI is oldest, after the learner's factor on each one's age."""

    _slot: Slot  # that is being decided

    @classmethod
    def feature_table(cls, scenario: Scenario) -> FeatureTable:
        return mac_features(scenario, is_stale=True) | _FEATURES

    @classmethod
    def action_table(cls, scenario: Scenario) -> dict[str, Column]:
        columns = {
            "weight": WEIGHT,
            "pilot": Column(3, 8),
            "pilot_spread": Column(8, 8),
            "selection_caution": _CAUTION,
            "rate_caution": _CAUTION,
            "margin": _MARGIN_DB,
            "stale_margin": _MARGIN_DB,
        }
        return columns | {"olla": Column(3, 3)} if scenario.has_harq else columns

    def describe(self, observation: Observation) -> Observation:
        slot = self._slot = Slot(observation, self.task.scenario)
        return self._shown(slot, slot.outlook.overlap, np.ones(slot.waiting.shape, bool))

    def task_actions(self, actions: FloatArray) -> FloatArray:
        slot = self._slot
        chosen = self._quantities(actions)
        worth = np.log1p(slot.linear("age").round()) + chosen["pilot"]
        wanted = actions[..., self.action_names.index("pilot")] > -1
        worth = np.where(wanted, worth, -np.inf)
        overlap = slot.observation["overlap"]
        sounded = wanted & spread_pilots(worth, overlap, chosen["pilot_spread"], slot.scenario.most_pilots)
        margin_db = chosen["margin"] + chosen["stale_margin"] * ~sounded
        if "olla" in chosen:
            margin_db += chosen["olla"].clip(-1, 1) * slot.status.offset_db
        return LinkAction(
            priority=np.where(sounded, 0.0, -1.0),
            weight=np.exp(chosen["weight"]),
            selection_caution=np.exp(chosen["selection_caution"]),
            rate_caution=np.exp(chosen["rate_caution"]),
            margin_db=margin_db,
        ).knobs()
