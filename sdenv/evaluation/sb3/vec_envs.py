"""Stepping Stable-Baselines3's vector environments, whose interface is not Gymnasium's."""

from typing import Any

import numpy as np

from sdenv.aliases import BoolArray


class VecEnvDriver:
    def __init__(self, env: Any) -> None:
        self._env = env
        self.lanes: int = env.num_envs
        self.action_shape = env.action_space.shape

    def reset(self, seed: int) -> Any:
        self._env.seed(seed)
        return self._env.reset()

    def step(self, actions: Any) -> tuple[Any, BoolArray]:
        """The next observation, and which lanes have ended an episode."""
        observation, _, ended, _ = self._env.step(np.asarray(actions))
        return observation, ended

    def masks(self) -> BoolArray | None:
        return np.stack(self._env.env_method("action_masks")) if self._env.has_attr("action_masks") else None
