"""The native vector environment."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from sdenv import limits
from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info
from sdenv.config.scenario import ScenarioLike
from sdenv.envs.core import METADATA, EnvBase
from sdenv.envs.single import lane
from sdenv.envs.views import View
from sdenv.tasks.registry import TaskLike


# skrl looks for Gymnasium's class only among a class's direct bases
class TaskVectorEnv(EnvBase, VectorEnv[Any, Any, Any]):
    """Lanes that start and end their episodes together. Lane i equals a single environment seeded with seed + i."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: "ScenarioLike | None" = None,
        *,
        task: TaskLike,
        flat_version: int | None = None,
        per_user_version: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        self.view = View.of(task, flat_version, per_user_version)
        form = self._open(scenario, num_envs, render_mode, backend, overrides)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self._limit = limits.SLOTS
        if max_episode_steps is not None:
            self._limit = limits.whole_number("max_episode_steps", max_episode_steps, 1, limits.SLOTS)
            self._check_time_limit()
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = form.lanes
        self.render_mode = render_mode
        self.single_observation_space = form.observation_space
        self.single_action_space = form.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[np.random.Generator] = []
        self._parent: np.random.Generator | None = None  # the np_random that those go with
        self._steps = 0  # since the last reset
        self._ended = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise ValueError("reset_mask must select every lane: the native lanes run in step")
        if seed is not None:
            self._seed(seed)
        observation, info = self.core.reset(self._lane_generators(), options)
        self._steps = 0
        self._ended = False
        return observation, _with_masks(info, self.num_envs)

    def step(self, actions: np.ndarray) -> tuple[Any, FloatArray, BoolArray, BoolArray, Info]:
        lanes = self.num_envs
        core = self.core
        if self._ended:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ValueError("the episodes have ended and autoreset is disabled; call reset()")
            observation, info = self.reset()
            return observation, np.zeros(lanes), np.zeros(lanes, bool), np.zeros(lanes, bool), info
        observation, reward, info = core.step(self._lane_generators(), actions, single=False)
        self._steps += 1
        truncated = core.batch.over or self._steps >= self._limit
        info = _with_masks(info, lanes)
        self._ended = truncated
        if self._ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = np.fromiter((lane(observation, index) for index in range(lanes)), object, lanes)
            ending = _with_masks({"final_obs": final, "final_info": info}, lanes)
            observation, info = self.reset()
            info |= ending
        return observation, reward, np.zeros(lanes, bool), np.full(lanes, truncated), info

    def port_drives(self, actions: np.ndarray) -> ComplexArray:
        """The incident waves (lanes, subcarriers, users, elements) that ``actions`` ask for in the current slot."""
        return self.core.port_drives(actions, single=False)

    def render(self) -> Any:
        """The first lane's picture, as a tuple of one."""
        frame = self.core.viewer.render()
        return None if frame is None else (frame,)

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "core"):  # Gymnasium 1.2 also closes an environment that could not be made
            self.core.viewer.close()

    def _check_time_limit(self) -> None:
        per_slot = self.core.form.steps_per_slot()
        length = per_slot * self.scenario.slots
        if self._limit > length:
            warnings.warn(
                f"max_episode_steps={self._limit} has no effect, because episodes end after {length}; "
                f"slots={math.ceil(self._limit / per_slot)} makes the task's that long",
                stacklevel=4,
            )

    def _seed(self, seed: int | Sequence[int | None]) -> None:
        """A lane whose seed is None keeps its generator."""
        episodes = self.core.batch.lanes
        if isinstance(seed, int | np.integer):
            seed = range(int(seed), int(seed) + self.num_envs)
        seeds = list(seed)
        if len(seeds) not in (episodes, self.num_envs):
            raise ValueError(f"got {len(seeds)} seeds for {self.num_envs} lanes")
        seeds = seeds[:episodes]  # where lanes share an episode, libraries still give a seed for each lane
        given = {i: limits.whole_number("seed", s, 0, 2**128) for i, s in enumerate(seeds) if s is not None}
        kept = self._lane_generators() if len(given) < episodes else []
        self._generators = [seeding.np_random(given[i])[0] if i in given else kept[i] for i in range(episodes)]
        super().reset(seed=next(iter(given.values()), None))
        self._parent = self.np_random

    def _lane_generators(self) -> list[np.random.Generator]:
        if self.np_random is not self._parent:
            self._parent = self.np_random
            self._generators = self.np_random.spawn(self.core.batch.lanes)
        return self._generators


# Saved specs of sdenv's first ids name these
PrecodingVectorEnv = partial(TaskVectorEnv, task="precoding")
BeamformingVectorEnv = partial(TaskVectorEnv, task="beamforming")
SchedulingVectorEnv = partial(TaskVectorEnv, task="scheduling")
LinkVectorEnv = partial(TaskVectorEnv, task="link")
CalibrationVectorEnv = partial(TaskVectorEnv, task="calibration")


def make_vector(task: TaskLike, lanes: int, scenario: "ScenarioLike | None" = None, **keywords: Any) -> TaskVectorEnv:
    return TaskVectorEnv(lanes, scenario, task=task, **keywords)


def _with_masks(info: Info, lanes: int) -> Info:
    """Add Gymnasium's ``_name`` entries, which say that every lane has a value."""
    if "context" in info:
        info = info | {"context": _with_masks(info["context"], lanes)}
    return info | {f"_{name}": np.ones(lanes, bool) for name in info}


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    modes = {member.value.lower(): member for member in AutoresetMode}
    name = str(getattr(mode, "value", mode)).lower().replace("_", "").replace("-", "")
    if name not in modes:
        raise limits.unknown("autoreset_mode", mode, [member.value for member in AutoresetMode])
    return modes[name]
