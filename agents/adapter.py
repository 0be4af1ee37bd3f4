"""A Gymnasium vector environment as Stable-Baselines3 wants it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn


class SB3VecEnv(VecEnv):
    """Wraps one of sdenv's vector environments, in any autoreset mode. It trains to the same weights as
    ``DummyVecEnv`` over single environments."""

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        self.envs: list[Any] = [envs]
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        seeds = None if self._seeds[0] is None else self._seeds
        observation, _ = self.envs[0].reset(seed=seeds, options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, _, ended, info = self.envs[0].step(self._actions)
        final = info.get("final_obs")
        columns = {name: value for name, value in info.get("final_info", info).items() if not name.startswith("_")}
        columns["TimeLimit.truncated"] = ended.tolist()
        if ended.any():  # the lanes end together
            if final is None:
                final = [dict(zip(observation, row, strict=True)) for row in zip(*observation.values(), strict=True)]
                observation, _ = self.envs[0].reset()
            columns["terminal_observation"] = final
        infos = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return observation, reward.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs[0].close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.envs[0].render() or ()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs[0], attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.envs[0], attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Calls the method once, since all lanes are one object."""
        result = getattr(self.envs[0], method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
