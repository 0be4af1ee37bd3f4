"""A task as features of each user in, and a few numbers for each user out."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from sdenv.aliases import BoolArray, FloatArray, Info, Observation
from sdenv.config.scenario import Scenario
from sdenv.mac.status import BufferStatus
from sdenv.phy.arithmetic import ratio
from sdenv.phy.subsets import Objective
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Step
from sdenv.tasks.form import LARGEST_FEATURE, Form
from sdenv.tasks.per_user.features import FeatureTable
from sdenv.tasks.rewards import user_rewards


class Column(NamedTuple):
    """How an action in [-1, 1] becomes a quantity: with a gentle ``slope`` at 0, and ±``reach`` at the ends."""

    slope: float
    reach: float

    def __call__(self, action: FloatArray) -> FloatArray:
        return action * (self.slope + (self.reach - self.slope) * action * action)


WEIGHT = Column(2, 8)  # its logarithm
SATIETY = Column(4, 6)  # the logarithm of a factor on _SATIETY
MARGIN_DB = Column(4, 20)
_SATIETY = 10.0  # bit/s/Hz within a slot, at which a weight has halved


class PerUserForm(Form, ABC):
    """A *row* is one problem for the inner solver: a cell in one slot, or in Precoding on one subcarrier.

    `describe` and `task_actions` read only the observation that they are given and the scenario, as a baseline does.
    """

    clips_actions = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.lanes = task.lanes * task.scenario.all_sites
        self._columns = self.action_table(task.scenario)
        self.feature_names = tuple(self.feature_table(task.scenario))
        self.action_names = tuple(self._columns)
        self.users = task.scenario.known_users
        self.observation_space, self.action_space = per_user_spaces(
            self.users, len(self.feature_names), len(self.action_names)
        )

    @classmethod
    @abstractmethod
    def feature_table(cls, scenario: Scenario) -> FeatureTable: ...

    @classmethod
    @abstractmethod
    def action_table(cls, scenario: Scenario) -> dict[str, Column]: ...

    @classmethod
    def check_names(cls, trained: Collection[str], scenario: Scenario) -> None:
        """Refuse a ``scenario`` unless it has just the features and actions that a network was ``trained`` on."""
        differing = ", ".join(sorted({*trained} ^ {*cls.feature_table(scenario), *cls.action_table(scenario)}))
        if differing:
            raise ValueError(f"it was trained on other features or actions than this scenario has: {differing}")

    @abstractmethod
    def describe(self, observation: Observation) -> Observation:
        """``users`` (rows, U, F), ``pairs`` (rows, U, U) and ``active`` (rows, U), for the task's ``observation``."""

    @abstractmethod
    def task_actions(self, actions: FloatArray) -> FloatArray:
        """The task's actions for the observation that was last described, from ``actions`` (rows, U, A)."""

    def show(self, observation: Observation) -> Observation:
        return self.describe(observation | self._unobserved())

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        return self.task_actions(actions)

    def outcome(self, played: Step | None) -> Step:
        observation, reward, info = super().outcome(played)
        return observation, reward, info | {"user_reward": user_rewards(self.task.scenario, info, reward)}

    def blank_info(self) -> Info:
        return super().blank_info() | {"user_reward": np.zeros((self.lanes, self.users))}

    def _unobserved(self) -> Observation:
        """The head packets, which the task itself shows only under the reward that counts them."""
        s = self.task.scenario
        return self.task.mac.layer.observe_packets() if s.has_queues and not s.rewards_packets else {}

    def _shown(self, slot: Any, pairs: FloatArray, active: BoolArray) -> Observation:
        features = np.empty((len(self.feature_names), *active.shape), np.float32)
        for index, feature in enumerate(self.feature_table(self.task.scenario).values()):
            features[index] = feature(slot)
        users = np.ascontiguousarray(np.moveaxis(features, 0, -1)).clip(-LARGEST_FEATURE, LARGEST_FEATURE)
        return {"users": users, "pairs": np.minimum(pairs, 1, dtype=np.float32), "active": active.astype(np.float32)}

    def _quantities(self, actions: FloatArray) -> dict[str, FloatArray]:
        """Each column's (rows, U)."""
        by_column = np.ascontiguousarray(np.moveaxis(actions, -1, 0))
        return {name: column(values) for (name, column), values in zip(self._columns.items(), by_column, strict=True)}


def per_user_spaces(users: int, features: int, actions: int) -> tuple[spaces.Dict, spaces.Box]:
    observations: dict[str, spaces.Space[Any]] = {
        "users": spaces.Box(-LARGEST_FEATURE, LARGEST_FEATURE, (users, features), np.float32),
        "pairs": spaces.Box(0, 1, (users, users), np.float32),
        "active": spaces.Box(0, 1, (users,), np.float32),
    }
    return spaces.Dict(observations), spaces.Box(-1, 1, (users, actions), np.float32)


def sated(status: BufferStatus, satiety: FloatArray, scenario: Scenario) -> Objective:
    """What selection maximises where weights fall as users get rate; the weights are yet to be times its ``base``."""
    return status.objective(alpha=1)._replace(base=_SATIETY * scenario.subcarriers * np.exp(satiety))


def mean_of(values: FloatArray, counted: BoolArray) -> FloatArray:
    """(rows, 1): the mean of the users' ``values`` where they are ``counted``, for what a whole row has in common."""
    return ratio((values * counted).sum(-1, keepdims=True), counted.sum(-1, keepdims=True))
