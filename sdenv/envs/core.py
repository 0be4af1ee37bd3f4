"""What the single and the vector environments share: a task in a form, its picture, and the scenario to come."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from gymnasium.vector.utils import CloudpickleWrapper

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, Info
from sdenv.config.scenario import Scenario, ScenarioLike
from sdenv.envs.viewer import Viewer
from sdenv.randomness import episode_key
from sdenv.tasks.base import Task
from sdenv.tasks.form import Form
from sdenv.tasks.registry import make_task
from sdenv.validation import UnknownFieldError

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 10}
_WRAPPERS_OPTION = "minari_autoseed"  # meant for Minari's recorder, which passes it on


class UnknownKeywordError(ValueError, TypeError):
    """Libraries such as TorchRL try keywords out, and drop those that raise Python's own TypeError."""


class Definition(NamedTuple):
    """All that it takes to make an environment again."""

    task: str
    scenario: Scenario
    flat: bool
    backend: str


class EnvCore:
    def __init__(self, form: Form, render_mode: str | None) -> None:
        self.form = self.upcoming = form
        self.viewer = Viewer(form.task, render_mode)
        self.steps = 0  # since the last reset
        self._generator: np.random.Generator | None = None
        self._restart_info: Info = {}

    @property
    def task(self) -> Task:
        return self.form.task

    def assign(self, scenario: ScenarioLike) -> None:
        """Check ``scenario`` now, and use it from the next reset."""
        task = self.task
        form = type(self.form)(make_task(task.name, scenario, task.lanes, task.downlink.backend.name))
        if (form.observation_space, form.action_space) != (self.form.observation_space, self.form.action_space):
            sizes = ("users", "subcarriers", "elements")
            changed = [name for name in sizes if getattr(form.task.scenario, name) != getattr(task.scenario, name)]
            raise ValueError(
                f"an assigned scenario must keep the environment's spaces, but this one has another "
                f"{' and '.join(changed)}; make a new environment for it"
            )
        self.upcoming = form

    def reset(
        self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None, seeded: bool
    ) -> tuple[Any, Info]:
        follows_step = self.steps > 0 and not seeded
        # That is how vector environments restart a lane, and there zeros would pass for a step's figures
        info = dict(self._restart_info) if follows_step and not options else self.upcoming.blank_info()
        options = {name: value for name, value in (options or {}).items() if name != _WRAPPERS_OPTION}
        unchanged = self.upcoming is self.form and generators[0] is self._generator and not options
        if self.form.terminal and follows_step and unchanged and not self.task.over:
            observation = self.form.observe()
        else:
            observation = self.upcoming.begin(self.upcoming.task.reset(generators, options))
            self.form = self.upcoming
            self._generator = generators[0]
            self.viewer.begin(self.task)
        self.steps = 0
        return observation, info

    def step(
        self, generators: Sequence[np.random.Generator], actions: Any, single: bool
    ) -> tuple[Any, FloatArray, Info]:
        """New ``generators`` in mid-episode give the episode a new future."""
        checked = self.form.checked(actions, single)
        self.task.require_episode()
        if generators[0] is not self._generator:
            self.task.reseed([episode_key(generator) for generator in generators])
            self._generator = generators[0]
        observation, reward, info = self.form.step(checked, self.viewer.step)
        self.steps += 1
        if self.form.terminal:  # with a restart after every step, the figures would otherwise never show
            self._restart_info = {name: value.copy() for name, value in info.items()}
        return observation, reward, info

    def port_drives(self, actions: Any, single: bool) -> ComplexArray:
        checked = self.form.checked(actions, single)
        coupling = self.task.episode.assumed_coupling
        return self.task.downlink.modes.drives(self.task.beams(self.form.slot_actions(checked)), coupling)

    def check_time_limit(self, steps: int | None) -> None:
        slots = self.task.scenario.slots
        if steps is None or steps <= (1 if self.form.terminal else slots):
            return
        ending = "every step of this flat form ends an episode" if self.form.terminal else f"episodes end after {slots}"
        warnings.warn(
            f"max_episode_steps={steps} has no effect, because {ending}; slots={steps} makes the task's that long",
            stacklevel=4,
        )


class EnvBase:
    """The part of an environment that is the same for one lane and for many."""

    task_name: ClassVar[str]
    form_class: ClassVar[type[Form]] = Form
    core: EnvCore

    @property
    def scenario(self) -> Scenario:
        """Assign another one with the same spaces, and it applies from the next reset."""
        return self.core.upcoming.task.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self.core.assign(scenario)

    @property
    def definition(self) -> Definition:
        return Definition(
            self.task_name, self.scenario, self.form_class is not Form, self.core.task.downlink.backend.name
        )

    def packed_definition(self) -> CloudpickleWrapper:
        """A function that returns `definition`, and survives a worker's pipe even if the scenario holds a lambda."""
        definition: Any = self.definition
        return CloudpickleWrapper(lambda: definition)

    def _open(
        self, scenario: "ScenarioLike | None", lanes: int, render_mode: str | None, backend: str, fields: dict[str, Any]
    ) -> Form:
        try:
            task = make_task(self.task_name, scenario, lanes, backend, **fields)
        except UnknownFieldError as error:
            if error.field not in fields:
                raise
            raise UnknownKeywordError(f"{error} (unexpected keyword argument {error.field!r})") from None
        self.core = EnvCore(self.form_class(task), render_mode)
        return self.core.form


_Host = TypeVar("_Host", bound=EnvBase)


def pick_class(classes: Sequence[type[_Host]], task: str, flat: bool) -> type[_Host]:
    by_task = {cls.task_name: cls for cls in classes if (cls.form_class is not Form) == flat}
    if task not in by_task:
        raise limits.unknown("task", task, by_task)
    return by_task[task]
