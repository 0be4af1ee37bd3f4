"""One environment, as a batch of one."""

from numbers import Integral
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, Info, Observation
from sdenv.envs.beamforming import Beamforming
from sdenv.envs.precoding import Precoding
from sdenv.envs.scheduling import Scheduling
from sdenv.envs.task import Task
from sdenv.envs.viewer import Viewer
from sdenv.scenario import Scenario, ScenarioLike

TASKS: dict[str, type[Task]] = {task.name: task for task in (Precoding, Beamforming, Scheduling)}
METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 10}


def make_task(
    name: str, scenario: "ScenarioLike | None", lanes: int, backend: str = "numba", /, **overrides: Any
) -> Task:
    return TASKS[name](task_scenario(name, scenario, **overrides), lanes, backend)


def task_scenario(name: str, scenario: "ScenarioLike | None", /, **overrides: Any) -> Scenario:
    """The scenario, or the task's default one."""
    if name not in TASKS:
        raise limits.unknown("task", name, TASKS)
    return Scenario.of(TASKS[name].default_scenario if scenario is None else scenario, **overrides)


def is_bandit(task: str, scenario: Scenario) -> bool:
    """Whether no action affects a later reward. Channels never depend on actions; queues and averages do."""
    return task != "scheduling" or (scenario.reward == "se" and scenario.traffic == "full")


def task_of(env: Any) -> Task:
    """The task inside any sdenv environment: single, vector, wrapped, or a Stable-Baselines3 one."""
    inner = getattr(env, "unwrapped", env)
    if copies := getattr(inner, "envs", None):
        return task_of(copies[0])
    if not isinstance(task := getattr(inner, "_task", None), Task):
        raise ValueError(f"expected an sdenv environment, not {type(inner).__name__}")
    return task


def port_drives(task: Task, actions: Any, single: bool) -> ComplexArray:
    checked = task.checked(actions, single)
    task.require_episode()
    return task.simulator.modes.drives(task.beams(checked), task.simulator.assumed_coupling)


class _Environment(gym.Env[Observation, np.ndarray]):
    metadata = METADATA
    _task_name: ClassVar[str]

    def __init__(
        self,
        scenario: "ScenarioLike | None" = None,
        *,
        render_mode: str | None = None,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        self._task = make_task(self._task_name, scenario, 1, backend, **overrides)
        self._viewer = Viewer(self._task, render_mode)
        self.scenario, self.render_mode = self._task.scenario, render_mode
        self.observation_space, self.action_space = self._task.observation_space, self._task.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, Info]:
        super().reset(seed=int(seed) if isinstance(seed, Integral) else seed)
        observation = self._task.reset([self.np_random], options)
        self._viewer.clear()
        return {name: value[0] for name, value in observation.items()}, {}

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, Info]:
        observation, reward, info = self._viewer.step(self._task.checked(action, single=True))
        info = {name: value[0] for name, value in info.items()}
        info["se"] = float(info["se"])
        return {name: value[0] for name, value in observation.items()}, float(reward[0]), False, self._task.over, info

    def port_drives(self, action: np.ndarray) -> ComplexArray:
        """The incident waves (subcarriers, users, elements) that ``action`` asks for in the current slot."""
        return port_drives(self._task, action, single=True)[0]

    def render(self) -> Any:
        return self._viewer.render()

    def close(self) -> None:
        self._viewer.close()


class PrecodingEnv(_Environment):
    """Choose each user's power and protection, and one loading, on every subcarrier.

    The action is (K, 2U + 1) knobs in [-1, 1], flattened: U powers (-1 is off), U protections (-1 ignores the user,
    0 is as in RZF, 1 is an exact null) and the loading (-1 designs in Z, 0 in Z_R, 1 in the identity). The
    observation holds the users' gains and correlations. The reward is spectral efficiency in bit/s/Hz. Keywords
    override scenario fields. See docs/environments.md.
    """

    _task_name = "precoding"


class BeamformingEnv(_Environment):
    """Choose the beams themselves.

    The action and the observed ``channel`` are (K, U, M, 2) real and imaginary parts, flattened, in a basis where
    user u receives Σ channel[u]·beam and a beam costs its squared norm. The action is scaled to the power budget.
    The reward is spectral efficiency in bit/s/Hz. Keywords override scenario fields. See docs/environments.md.
    """

    _task_name = "beamforming"


class SchedulingEnv(_Environment):
    """Choose who is served on every subband.

    The action is (K, U) scores, flattened. The ``streams`` highest positive scores among the users with something to
    send are served by the scenario's ``precoder``. The observation holds gains, correlations, queues, delays and
    average rates. Keywords override scenario fields. See docs/scheduling.md.
    """

    _task_name = "scheduling"
