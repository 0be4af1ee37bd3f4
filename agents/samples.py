"""The training distribution: scenario variants, and subcarriers as samples of their own."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv

from sdenv.agents.settings import Training
from sdenv.aliases import BoolArray, FloatArray, Info, Observation
from sdenv.config.scenario import Scenario
from sdenv.envs.vector import make_vector
from sdenv.phy.sinr import shannon
from sdenv.tasks.registry import is_bandit, make_task

BANDIT_SLOTS = 4  # where actions have no future, fresh users teach more than further slots of the same ones
_PAIRS = ("correlation", "clear_correlation")


def variant(scenario: Scenario, settings: Training, rng: np.random.Generator) -> Scenario:
    """The scenario with its randomised fields drawn: uniformly, and the loss on a log scale."""
    drawn: dict[str, Any] = {}
    for name, (low, high) in sorted(settings.randomise.items()):
        if name == "users":
            drawn[name] = rng.integers(int(low), int(high), endpoint=True)
        else:
            drawn[name] = np.exp(rng.uniform(np.log(low), np.log(high))) if name == "loss" else rng.uniform(low, high)
    return Scenario.of(scenario, **drawn)


class Samples(VectorEnv[Observation, np.ndarray, np.ndarray]):
    """Lanes for SB3. Each episode is a new variant, padded with silent users to the largest.

    Where the reward is a mean over subcarriers, each subcarrier is a lane with its own reward. Rewards are scaled to
    about one.
    """

    def __init__(self, settings: Training, scenario: Scenario, lanes: int) -> None:
        self._settings = settings
        self._lanes = lanes
        bandit = is_bandit(settings.task, scenario)
        self._scenario = Scenario.of(scenario, slots=min(scenario.slots, BANDIT_SLOTS)) if bandit else scenario
        self.users = int(settings.randomise.get("users", (0, scenario.users))[1])
        self._folds = scenario.subcarriers if settings.task != "scheduling" and scenario.reward == "se" else 1
        self._env = make_vector(settings.task, lanes, self._scenario)
        one = make_task(settings.task, scenario, 1, users=self.users)
        self.num_envs = lanes * self._folds
        self.single_action_space = self._folded(one.action_space)
        self.single_observation_space = spaces.Dict(
            {name: self._folded(space) for name, space in one.observation_space.items()}
        )

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Observation, Info]:
        if seed is not None:
            self._rng = np.random.default_rng(np.ravel(seed)[0])
        if self._settings.randomise:
            self._env = make_vector(
                self._settings.task, self._lanes, variant(self._scenario, self._settings, self._rng)
            )
        fresh = seed is not None or self._settings.randomise
        return self._shown(self._env.reset(seed=int(self._rng.integers(2**62)) if fresh else None)[0]), {}

    def step(self, actions: np.ndarray) -> tuple[Observation, FloatArray, BoolArray, BoolArray, Info]:
        s = self._env.scenario
        actions = actions.reshape(self._lanes, s.subcarriers, -1)
        if s.users < self.users:
            index = np.arange(actions.shape[-1])
            actions = actions[..., index % self.users < s.users]
        observation, reward, _, ended, info = self._env.step(actions.reshape(self._lanes, -1))
        if self._folds > 1:
            reward = shannon(info["sinr"]).sum(-1).ravel()
        ended = np.repeat(ended, self._folds)
        return self._shown(observation), reward / 20, np.zeros_like(ended), ended, {}

    def _folded(self, box: spaces.Box) -> spaces.Box:
        size = box.shape[0] // self._folds
        return spaces.Box(box.low[:size], box.high[:size])

    def _shown(self, observation: Observation) -> Observation:
        users = self._env.scenario.users
        shown = {}
        for name, value in observation.items():
            if users < self.users and name != "time":
                axes = 2 if name in _PAIRS else 1
                value = np.pad(value.reshape(-1, *[users] * axes), [(0, 0)] + [(0, self.users - users)] * axes)
            shown[name] = value.reshape(self.num_envs, -1)
        return shown
