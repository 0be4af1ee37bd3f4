"""A Gymnasium vector environment as Stable-Baselines3 wants it."""

import copy
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from sdenv.aliases import BoolArray, FloatArray, Info
from sdenv.channels.paths import checked_paths, concatenate
from sdenv.envs.layers import beneath, in_workers, layers, task_of, wrappers_in_workers
from sdenv.envs.single import lane

_NOT_FOR_WORKERS = "reset", "step", "close"  # Gymnasium has them called on the vector environment
_LANE_SPACES = {"observation_space": "single_observation_space", "action_space": "single_action_space"}


class SB3VecEnv(VecEnv):
    """Wraps a vector environment of sdenv: native, sync or async, behind any of Gymnasium's vector wrappers, in any
    autoreset mode. It trains to the same weights as ``DummyVecEnv`` over single environments, and logs episodes as
    ``Monitor`` does.

    Args:
        envs: The vector environment.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise ValueError(f"SB3VecEnv wraps what gym.make_vec returns, not {type(envs).__name__}")
        self.envs: list[Any] = [envs]
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, int)
        self._begun = time.time()
        self._in_step = True

    def reset(self) -> Any:
        seeds = None if all(seed is None for seed in self._seeds) else self._seeds
        if all(data_equivalence(one, self._options[0], exact=True) for one in self._options):
            observation, info = self.envs[0].reset(seed=seeds, options=dict(self._options[0] or {}) or None)
        elif self._separate_lanes:
            observation, info = self._reset_each(seeds)
        else:
            observation, info = self.envs[0].reset(seed=seeds, options=self._stacked_paths())
        self.reset_infos = _by_lane(info, self.num_envs)
        self._forget(slice(None))
        self._reset_seeds()
        self._reset_options()
        return self._kept(observation)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, terminated, truncated, info = self.envs[0].step(self._actions)
        ended = terminated | truncated
        infos = _by_lane(info, self.num_envs)
        for own, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            own |= own.pop("final_info", {}) | {"TimeLimit.truncated": cut_short}
        self._log_episodes(reward, ended, infos)
        if self.envs[0].metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            for index in np.flatnonzero(ended):
                infos[index]["terminal_observation"] = infos[index].pop("final_obs")
            self._note_resets(ended, {name: value for name, value in info.items() if not name.startswith("final_")})
        elif ended.any():
            final = copy.deepcopy(observation)  # a vector environment may reuse its buffers
            for index in np.flatnonzero(ended):
                infos[index]["terminal_observation"] = lane(final, int(index))
            observation, info = self._restart(ended)
            self._note_resets(ended, info)
        return self._kept(observation), reward.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs[0].close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.envs[0].render() or ()

    def has_attr(self, attr_name: str) -> bool:
        return self._lanes_have(attr_name) or self._holder(attr_name) is not None

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each lane's own, or else what the lanes share."""
        if self._lanes_have(attr_name):
            values = self._core.call("get_wrapper_attr", attr_name)
            return [values[index] for index in self._get_indices(indices)]
        name = _LANE_SPACES.get(attr_name, attr_name)
        holder = self._holder(name)
        if holder is None:
            raise AttributeError(f"{type(self._core).__name__} has no attribute {attr_name!r}")
        return [getattr(holder, name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        chosen = self._chosen(indices)
        holder = self._holder(attr_name)
        if isinstance(self._core, SyncVectorEnv) and (holder is None or self._lanes_have(attr_name)):
            for index in chosen:
                self._core.envs[index].set_wrapper_attr(attr_name, value)
        elif self._separate_lanes and (holder is None or self._lanes_have(attr_name)):
            values = [value] * self.num_envs if len(set(chosen)) == self.num_envs else self.get_attr(attr_name)
            self._core.set_attr(attr_name, [value if index in chosen else old for index, old in enumerate(values)])
        elif len(set(chosen)) < self.num_envs:
            raise ValueError(f"{attr_name} can only be set for all lanes, which share it")
        else:
            setattr(self.envs[0] if holder is None else holder, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Native lanes are one object, so the method is called once, and only for all of them."""
        chosen = self._chosen(indices)
        lanes_have_it = self._lanes_have(method_name)
        if lanes_have_it and isinstance(self._core, SyncVectorEnv):
            results = [self._core.envs[index].get_wrapper_attr(method_name)(*args, **kwargs) for index in chosen]
        elif len(set(chosen)) < self.num_envs:
            raise ValueError(f"{method_name} can only be called on all lanes, unless vectorization_mode is 'sync'")
        elif lanes_have_it and method_name not in _NOT_FOR_WORKERS:
            each = self._core.call(method_name, *args, **kwargs)
            results = [each[index] for index in chosen]
        else:
            results = [getattr(self._holder(method_name) or self._core, method_name)(*args, **kwargs)] * len(chosen)
        if method_name == "reset":
            self._forget(chosen)
        return results

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Every lane counts as behind ``Monitor``, since its episodes are logged as that does it."""
        chosen = self._chosen(indices)
        shared = [layer for layer in layers(self.envs[0]) if isinstance(layer, VectorEnv)]
        if wrapper_class is Monitor or any(isinstance(layer, wrapper_class) for layer in shared):
            return [True] * len(chosen)
        if in_workers(self._core):
            return [wrapper_class.__name__ in (wrappers_in_workers(self._core) or ())] * len(chosen)
        lanes = beneath(self._core) or [self._core] * self.num_envs
        return [any(isinstance(layer, wrapper_class) for layer in layers(lanes[index])) for index in chosen]

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    def _lanes_have(self, name: str) -> bool:
        """Whether each lane is an environment of its own, with that attribute."""
        return self._separate_lanes and all(self._core.call("has_wrapper_attr", name))

    @property
    def _core(self) -> Any:
        return self.envs[0].unwrapped

    @property
    def _separate_lanes(self) -> bool:
        return isinstance(self._core, SyncVectorEnv | AsyncVectorEnv)

    def _holder(self, name: str) -> Any:
        """The outermost vector layer that has this attribute, or None."""
        vectors = (layer for layer in layers(self.envs[0]) if isinstance(layer, VectorEnv))
        return next((layer for layer in vectors if hasattr(layer, name)), None)

    def _restart(self, ended: BoolArray) -> tuple[Any, Info]:
        """SB3 expects a lane's next episode at once, where Gymnasium would spend a step on it."""
        self._in_step &= bool(ended.all())
        return self.envs[0].reset() if ended.all() else self._reset_some(ended, None, {})

    def _note_resets(self, ended: BoolArray, info: Info) -> None:
        if ended.any():
            fresh = _by_lane(info, self.num_envs)
            self.reset_infos = [fresh[index] if ended[index] else old for index, old in enumerate(self.reset_infos)]

    def _kept(self, observation: Any) -> Any:
        """SB3 keeps an observation through the next step, in which lanes with ``copy=False`` overwrite theirs."""
        return observation if getattr(self._core, "copy", True) else copy.deepcopy(observation)

    def _reset_some(self, mask: BoolArray, seeds: Any, options: Mapping[str, Any]) -> tuple[Any, Info]:
        return self.envs[0].reset(seed=seeds, options={**options, "reset_mask": mask})

    def _reset_each(self, seeds: Any) -> tuple[Any, Info]:
        observation, info = self.envs[0].reset(seed=seeds)
        for index, options in enumerate(self._options):
            if options:
                observation, _ = self._reset_some(np.arange(self.num_envs) == index, seeds, options)
        return observation, info

    def _stacked_paths(self) -> dict[str, Any]:
        if any(set(options or ()) != {"paths"} for options in self._options):
            raise ValueError(
                "native lanes run in step, so options that differ by lane must give 'paths', and only that, for "
                "every lane; vectorization_mode='sync' has no such limit"
            )
        users = task_of(self.envs[0]).scenario.users
        each = [checked_paths(options["paths"], 1, users) for options in self._options]
        return {"paths": vars(concatenate(each, max(paths.gain.shape[-1] for paths in each)))}

    def _log_episodes(self, reward: FloatArray, ended: BoolArray, infos: list[Info]) -> None:
        self._returns += reward
        self._lengths += 1
        for index in np.flatnonzero(ended):
            episode = {"r": float(self._returns[index]), "l": int(self._lengths[index]), "t": time.time() - self._begun}
            # RecordEpisodeStatistics may see truer rewards, but it forgets every lane's count when one is reset
            if "episode" not in infos[index] or not self._in_step:
                infos[index]["episode"] = episode
        self._forget(ended)

    def _forget(self, lanes: Any) -> None:
        """Those ``lanes`` begin to count a new episode."""
        self._returns[lanes] = 0
        self._lengths[lanes] = 0


def _by_lane(info: Info, lanes: int) -> list[Info]:
    """Gymnasium's columns, each with a ``_name`` mask of the lanes that have it, as one dict for each lane."""
    infos: list[Info] = [{} for _ in range(lanes)]
    for name, column in info.items():
        if not name.startswith("_"):
            values = _by_lane(column, lanes) if isinstance(column, dict) else column
            for own, value, present in zip(infos, values, info.get(f"_{name}", [True] * lanes), strict=True):
                if present:
                    own[name] = value
    return infos
