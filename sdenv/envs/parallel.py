"""A task with sites as a PettingZoo environment. Only `sdenv.parallel_env` imports this, and so PettingZoo."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from sdenv.aliases import Info
from sdenv.config.scenario import Scenario
from sdenv.envs.core import METADATA
from sdenv.envs.single import lane
from sdenv.envs.vector import TaskVectorEnv
from sdenv.tasks.spaces import checked_actions
from sdenv.validation import naming

_TESTS_OPTION = "options"  # PettingZoo's own API test passes it to every environment


class ParallelSites(ParallelEnv[str, Any, Any]):
    """Each lane of ``venv``, which holds one network, is an agent."""

    metadata = METADATA | {"name": "sdenv_network_v0", "is_parallelizable": True}

    def __init__(self, venv: TaskVectorEnv) -> None:
        self.venv = venv
        self.render_mode = venv.render_mode
        self.possible_agents = [f"site_{site}" for site in range(venv.num_envs)]
        self.agents: list[str] = []
        # Each has its own spaces, so that seeding or sampling one leaves the others be
        self.observation_spaces = {agent: deepcopy(venv.single_observation_space) for agent in self.possible_agents}
        self.action_spaces = {agent: deepcopy(venv.single_action_space) for agent in self.possible_agents}
        one_site: Any = spaces.flatten_space(venv.single_observation_space)
        self.state_space = spaces.Box(np.tile(one_site.low, venv.num_envs), np.tile(one_site.high, venv.num_envs))
        self._state: np.ndarray | None = None
        self._is_fresh_copy = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._is_fresh_copy = self._state is not None

    @property
    def scenario(self) -> Scenario:
        return self.venv.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        self.venv.scenario = scenario

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.venv.feature_names

    @property
    def action_names(self) -> tuple[str, ...]:
        return self.venv.action_names

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        if self._is_fresh_copy and seed is None:
            warnings.warn(
                "this copy of a network that had been reset plays the same episodes as every other copy; give each "
                "its own seed, or copy the environment before its first reset",
                stacklevel=2,
            )
        self._is_fresh_copy = False
        options = {name: value for name, value in (options or {}).items() if name != _TESTS_OPTION}
        observation, info = self.venv.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observed(observation), self._infos(info)

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        if not self.agents:
            raise ResetNeeded("no episode is running; call reset()")
        self._is_fresh_copy = False  # it goes on from a checkpoint
        observation, reward, terminated, truncated, info = self.venv.step(self._stacked(actions))
        if truncated.any():
            self.agents = []
        rewards = self._by_agent(reward)
        terminations = self._by_agent(terminated)
        truncations = self._by_agent(truncated)
        return self._observed(observation), rewards, terminations, truncations, self._infos(info)

    def state(self) -> np.ndarray:
        """Every site's observation, flattened, one site after another."""
        if self._state is None:
            raise ResetNeeded("no episode has started; call reset() first")
        return self._state.copy()

    def render(self) -> Any:
        return self.venv.core.viewer.render()

    def close(self) -> None:
        self.venv.close()

    def _stacked(self, actions: Any) -> np.ndarray:
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            given = f"the keys {list(actions)}" if isinstance(actions, Mapping) else type(actions).__name__
            raise ValueError(f"step needs a dict with an action for each of {', '.join(self.agents)}, not {given}")
        rows = []
        for agent in self.agents:
            with naming(agent):
                rows.append(checked_actions(actions[agent], self.action_spaces[agent], None))
        return np.concatenate(rows)

    def _by_agent(self, values: np.ndarray) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values.tolist(), strict=True))

    def _observed(self, observation: Any) -> dict[str, Any]:
        space = self.venv.single_observation_space
        parts = [observation[name] for name in space] if isinstance(space, spaces.Dict) else [observation]
        self._state = np.concatenate([part.reshape(len(part), -1) for part in parts], 1).ravel()
        # A copy holds nothing of the other sites
        return {agent: deepcopy(lane(observation, site)) for site, agent in enumerate(self.possible_agents)}

    def _infos(self, info: Info) -> dict[str, Info]:
        columns = _unmasked(info)
        return {agent: lane(columns, site) for site, agent in enumerate(self.possible_agents)}


def _unmasked(info: Info) -> Info:
    own = {name: value for name, value in info.items() if not name.startswith("_")}
    return {name: _unmasked(value) if isinstance(value, dict) else value for name, value in own.items()}
