"""The training distribution: scenario variants, and subcarriers as samples of their own."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from sdenv.agents.settings import Training
from sdenv.aliases import BoolArray, FloatArray, Info, Observation
from sdenv.config.scenario import Scenario
from sdenv.envs.randomisation import Ranges
from sdenv.envs.vector import make_vector
from sdenv.features import first_part
from sdenv.phy.sinr import shannon
from sdenv.tasks.base import Task
from sdenv.tasks.registry import make_batch, task_class

BANDIT_SLOTS = 4  # where actions have no future, fresh users teach more than further slots of the same ones
_REWARD_UNIT = 20.0  # bit/s/Hz
_PAIRS = ("correlation", "clear_correlation")


def for_training(task: type[Task], scenario: Scenario) -> Scenario:
    """With short episodes, if it is a contextual bandit."""
    return Scenario.of(scenario, slots=min(scenario.slots, BANDIT_SLOTS)) if task.is_bandit(scenario) else scenario


def variant(scenario: Scenario, settings: Training, rng: np.random.Generator) -> Scenario:
    """The scenario with its randomised fields drawn, as an environment would draw them."""
    return Scenario.of(scenario, **Ranges(settings.randomise, scenario).draw(rng))


class Variants(VectorEnv[Any, np.ndarray, np.ndarray]):
    """Lanes for SB3. Each episode is a new variant of the scenario, and rewards are in units of ``reward_unit``."""

    def __init__(self, settings: Training, scenario: Scenario, lanes: int, reward_unit: float) -> None:
        scenario = for_training(task_class(settings.task), scenario)
        self._settings = settings
        self._scenario = scenario
        self._lanes = lanes
        self._reward_unit = reward_unit
        self._env = make_vector(settings.task, lanes, scenario)
        self.num_envs = lanes
        self.single_observation_space = self._env.single_observation_space
        self.single_action_space = self._env.single_action_space

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        if seed is not None:
            self._rng = np.random.default_rng(np.ravel(seed)[0])
        if self._settings.randomise:
            scenario = variant(self._scenario, self._settings, self._rng)
            self._env = make_vector(self._settings.task, self._lanes, scenario)
        if seed is not None or self._settings.randomise:
            seed = int(self._rng.integers(2**62))
        return self._shown(self._env.reset(seed=seed)[0]), {}

    def step(self, actions: np.ndarray) -> tuple[Any, FloatArray, BoolArray, BoolArray, Info]:
        observation, reward, _, ended, info = self._env.step(actions)
        ended = np.repeat(ended, self.num_envs // self._lanes)
        return self._shown(observation), self._reward(reward, info) / self._reward_unit, np.zeros_like(ended), ended, {}

    def _reward(self, reward: FloatArray, info: Info) -> FloatArray:
        return reward

    def _shown(self, observation: Any) -> Any:
        return observation


class Samples(Variants):
    """Each variant is padded with silent users to the largest.

    If subcarriers are ``separable``, each is a lane with its own reward.
    """

    def __init__(self, settings: Training, scenario: Scenario, lanes: int, separable: bool) -> None:
        super().__init__(settings, scenario, lanes, _REWARD_UNIT)
        self.users = int(settings.randomise.get("users", (0, scenario.users))[1])
        self._folds = scenario.subcarriers if separable else 1
        largest = make_batch(settings.task, scenario, 1, users=self.users).task
        self.num_envs = lanes * self._folds
        self.single_action_space = first_part(largest.action_space, self._folds)
        self.single_observation_space = first_part(largest.observation_space, self._folds)

    def step(self, actions: np.ndarray) -> tuple[Any, FloatArray, BoolArray, BoolArray, Info]:
        s = self._env.scenario
        actions = actions.reshape(self._lanes, s.subcarriers, -1)
        if s.users < self.users:
            index = np.arange(actions.shape[-1])
            actions = actions[..., index % self.users < s.users]
        return super().step(actions.reshape(self._lanes, -1))

    def _reward(self, reward: FloatArray, info: Info) -> FloatArray:
        return shannon(info["sinr"]).sum(-1).ravel() if self._folds > 1 else reward

    def _shown(self, observation: Observation) -> Observation:
        users = self._env.scenario.users
        shown = {}
        for name, value in observation.items():
            if users < self.users and name != "time":
                axes = 2 if name in _PAIRS else 1
                by_user = value.reshape(-1, *[users] * axes)
                value = np.pad(by_user, [(0, 0)] + [(0, self.users - users)] * axes)
            shown[name] = value.reshape(self.num_envs, -1)
        return shown
