"""One environment, as a batch of one."""

from functools import partial
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np

from sdenv.aliases import ComplexArray, Info
from sdenv.config.scenario import ScenarioLike
from sdenv.envs.core import METADATA, EnvBase
from sdenv.envs.views import View
from sdenv.tasks.registry import TaskLike


class TaskEnv(EnvBase, gym.Env[Any, Any]):
    """What ``gym.make`` takes for every id.

    Args:
        scenario: A preset's name, a TOML file, a dict or a `Scenario`; by default the task's own.
        task: A task, which the id gives.
        flat_version: Of its flat form; None for the task as it is.
        per_user_version: Likewise, of its per-user form.
        render_mode: ``"rgb_array"`` or ``"human"``.
        backend: ``"numba"``, or ``"numpy"`` for the readable code.
        **overrides: Scenario fields, the form's options, and ``randomise``: for some fields, the lowest and the
            highest value, between which every reset draws one.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: "ScenarioLike | None" = None,
        *,
        task: TaskLike,
        flat_version: int | None = None,
        per_user_version: int | None = None,
        render_mode: str | None = None,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        self.view = View.of(task, flat_version, per_user_version)
        form = self._open(scenario, 1, render_mode, backend, overrides)
        if form.lanes > 1:
            raise ValueError(f"these keywords give {form.lanes} lanes, so use gym.make_vec or sdenv.parallel_env")
        self.observation_space = form.observation_space
        self.action_space = form.action_space
        self.render_mode = render_mode
        self.metadata = dict(self.metadata)  # Gymnasium 1.2's vector environments write into it

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        super().reset(seed=int(seed) if isinstance(seed, Integral) else seed)
        observation, info = self.core.reset([self.np_random], options)
        return lane(observation, 0), _own_info(info)

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, Info]:
        core = self.core
        observation, reward, info = core.step([self.np_random], action, single=True)
        return lane(observation, 0), float(reward[0]), False, core.batch.over, _own_info(info)

    def port_drives(self, action: np.ndarray) -> ComplexArray:
        """The incident waves (subcarriers, users, elements) that ``action`` asks for in the current slot."""
        return self.core.port_drives(action, single=True)[0]

    def render(self) -> Any:
        return self.core.viewer.render()

    def close(self) -> None:
        self.core.viewer.close()


def lane(batch: Any, index: Any) -> Any:
    """One lane of an array, or of a dict of such."""
    return {name: lane(value, index) for name, value in batch.items()} if isinstance(batch, dict) else batch[index]


def _own_info(info: Info) -> Info:
    return {name: float(value[0]) if name == "se" else lane(value, 0) for name, value in info.items()}


# Saved specs of sdenv's first ids name these
PrecodingEnv = partial(TaskEnv, task="precoding")
BeamformingEnv = partial(TaskEnv, task="beamforming")
SchedulingEnv = partial(TaskEnv, task="scheduling")
LinkEnv = partial(TaskEnv, task="link")
CalibrationEnv = partial(TaskEnv, task="calibration")
