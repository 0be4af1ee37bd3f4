"""The native vector environments."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from sdenv import limits
from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, Observation
from sdenv.envs.single import METADATA, make_task, port_drives
from sdenv.envs.viewer import Viewer
from sdenv.scenario import ScenarioLike


class _VectorEnvironment(VectorEnv[Observation, np.ndarray, np.ndarray]):
    """Lanes that start and end their episodes together. Lane i equals a single environment seeded with seed + i."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _task_name: ClassVar[str]

    def __init__(
        self,
        num_envs: int = 1,
        scenario: "ScenarioLike | None" = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        self._task = make_task(self._task_name, scenario, num_envs, backend, **overrides)
        self._viewer = Viewer(self._task, render_mode)
        self._mode = _autoreset_mode(autoreset_mode)
        self._limit = self._task.scenario.slots
        if max_episode_steps is not None:
            self._limit = min(self._limit, limits.whole_number("max_episode_steps", max_episode_steps, 1, limits.SLOTS))
        self.metadata = METADATA | {"autoreset_mode": self._mode}
        self.scenario, self.num_envs, self.render_mode = self._task.scenario, self._task.lanes, render_mode
        self.single_observation_space, self.single_action_space = self._task.observation_space, self._task.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[np.random.Generator] = []

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise ValueError("reset_mask must select every lane: the native lanes run in step")
        if seed is not None:
            seeds = [int(seed) + i for i in range(self.num_envs)] if isinstance(seed, int | np.integer) else list(seed)
            if len(seeds) != self.num_envs:
                raise ValueError(f"got {len(seeds)} seeds for {self.num_envs} lanes")
            self._generators = [seeding.np_random(limits.whole_number("seed", s, 0, 2**128))[0] for s in seeds]
            super().reset(seed=int(seeds[0]))
        elif not self._generators:
            self._generators = self.np_random.spawn(self.num_envs)
        observation = self._task.reset(self._generators, options)
        self._viewer.clear()
        return observation, {}

    def step(self, actions: np.ndarray) -> tuple[Observation, FloatArray, BoolArray, BoolArray, Info]:
        lanes = self.num_envs
        if self._ended:
            if self._mode is AutoresetMode.DISABLED:
                raise ValueError("the episodes have ended and autoreset is disabled; call reset()")
            return self.reset()[0], np.zeros(lanes), np.zeros(lanes, bool), np.zeros(lanes, bool), {}
        observation, reward, info = self._viewer.step(self._task.checked(actions, single=False))
        info, ended = _with_masks(info, lanes), self._ended
        if ended and self._mode is AutoresetMode.SAME_STEP:
            final = np.array([{name: value[i] for name, value in observation.items()} for i in range(lanes)])
            observation, info = self.reset()[0], _with_masks({"final_obs": final, "final_info": info}, lanes)
        return observation, reward, np.zeros(lanes, bool), np.full(lanes, ended), info

    def port_drives(self, actions: np.ndarray) -> ComplexArray:
        """The incident waves (lanes, subcarriers, users, elements) that ``actions`` ask for in the current slot."""
        return port_drives(self._task, actions, single=False)

    def render(self) -> Any:
        """The first lane's picture, as a tuple of one."""
        frame = self._viewer.render()
        return None if frame is None else (frame,)

    def close_extras(self, **kwargs: Any) -> None:
        self._viewer.close()

    @property
    def _ended(self) -> bool:
        return self._task.slot >= self._limit


class PrecodingVectorEnv(_VectorEnvironment):
    _task_name = "precoding"


class BeamformingVectorEnv(_VectorEnvironment):
    _task_name = "beamforming"


class SchedulingVectorEnv(_VectorEnvironment):
    _task_name = "scheduling"


def make_vector(task: str, lanes: int, scenario: "ScenarioLike | None" = None, **keywords: Any) -> _VectorEnvironment:
    """The vector environment of a task's name."""
    classes = {cls._task_name: cls for cls in (PrecodingVectorEnv, BeamformingVectorEnv, SchedulingVectorEnv)}
    if task not in classes:
        raise limits.unknown("task", task, classes)
    return classes[task](lanes, scenario, **keywords)


def _with_masks(info: Info, lanes: int) -> Info:
    """Add Gymnasium's ``_name`` entries, which say that every lane has a value."""
    return info | {f"_{name}": np.ones(lanes, bool) for name in info}


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    modes = {member.value.lower(): member for member in AutoresetMode}
    name = str(getattr(mode, "value", mode)).lower().replace("_", "").replace("-", "")
    if name not in modes:
        raise limits.unknown("autoreset_mode", mode, [member.value for member in AutoresetMode])
    return modes[name]
