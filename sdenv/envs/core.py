"""What the single and the vector environments share: a task in a form, its picture, and the scenario to come."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector.utils import CloudpickleWrapper

from sdenv.aliases import ComplexArray, Info
from sdenv.config.scenario import Scenario, ScenarioLike
from sdenv.envs.plans import Plan, spaces_of
from sdenv.envs.randomisation import Context
from sdenv.envs.specs import make_specs_portable
from sdenv.envs.viewer import Viewer
from sdenv.envs.views import View
from sdenv.randomness import episode_key
from sdenv.tasks.abilities import HasBeams, HasSites
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Step
from sdenv.tasks.form import Form
from sdenv.tasks.registry import task_scenario
from sdenv.validation import UnknownFieldError

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 10}
_WRAPPERS_OPTION = "minari_autoseed"  # meant for Minari's recorder, which passes it on


class UnknownKeywordError(ValueError, TypeError):
    """Libraries such as TorchRL try keywords out, and drop those that raise Python's own TypeError."""


class Definition(NamedTuple):
    """All that it takes to make an environment again."""

    view: View
    options: dict[str, Any]  # the form's
    scenario: Scenario
    backend: str


class EnvCore:
    def __init__(self, definition: Definition, lanes: int, randomise: Any, render_mode: str | None) -> None:
        self.view, self.options, scenario, backend = definition
        self._planned = partial(Plan, self.view, self.options, lanes=lanes, backend=backend, randomise=randomise)
        self.upcoming = self._planned(scenario)  # what the next reset starts
        self.batch, self.form, _ = self.upcoming.setup
        self._context: Context = {}  # this episode's values of the randomised fields
        self.viewer = Viewer(render_mode)
        self._generator: np.random.Generator | None = None

    @property
    def task(self) -> Task:
        return self.batch.task

    def assign(self, scenario: ScenarioLike) -> None:
        """Check ``scenario`` now, and use it from the next reset."""
        plan = self._planned(task_scenario(self.view.task, scenario))
        if spaces_of(plan.setup) != spaces_of(self.upcoming.setup):
            changed = [name for name, value in plan.scenario if value != getattr(self.upcoming.scenario, name)]
            sizes = [name for name in ("sites", "sectors", "users", "subcarriers", "elements") if name in changed]
            raise ValueError(
                f"an assigned scenario must keep the environment's spaces, but this one has another "
                f"{' and '.join(sizes or changed)}; make a new environment for it"
            )
        self.upcoming = plan

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None) -> tuple[Any, Info]:
        options = {name: value for name, value in (options or {}).items() if name != _WRAPPERS_OPTION}
        keys = [episode_key(generator) for generator in generators]
        (batch, form, _), context = self.upcoming.draw(keys[0])
        observation = form.show(batch.reset(keys, options))
        self.batch = batch
        self.form = form
        self._context = context
        self._generator = generators[0]
        self.viewer.begin(batch.task)
        return observation, self._with_context(form.blank_info())

    def step(self, generators: Sequence[np.random.Generator], actions: Any, single: bool) -> Step:
        """Check the actions, let the form turn them, play the task's slot, draw it, and let the form describe it.

        New ``generators`` in mid-episode give the episode a new future.
        """
        checked = self.form.checked(actions, single)
        self.batch.require_episode()
        if generators[0] is not self._generator:
            self.batch.reseed([episode_key(generator) for generator in generators])
            self._generator = generators[0]
        slot_actions = self.form.take(checked)
        played = None
        if slot_actions is not None:
            picture = self.viewer.picture
            if picture is not None:
                picture.before(slot_actions)
            played = self.batch.step(slot_actions)
            if picture is not None:
                picture.after(played[2])
                self.viewer.refresh()
        observation, reward, info = self.form.outcome(played)
        return observation, reward, self._with_context(info)

    def port_drives(self, actions: Any, single: bool) -> ComplexArray:
        checked = self.form.checked(actions, single)
        self.batch.require_episode()
        task = self.batch.task
        if not isinstance(task, HasBeams):
            raise ValueError(f"the {task.name} task does not say which beams an action asks for")
        beams = task.designed_beams(self.form.slot_actions(checked), task.slot_knowledge())
        drives = task.radio.downlink.modes.drives(beams, task.radio.episode.assumed_coupling)
        by_lane = task.by_lane(drives) if isinstance(task, HasSites) else drives
        return by_lane[: self.batch.lanes]

    def _with_context(self, info: Info) -> Info:
        if not self._context:
            return info
        return info | {"context": {name: np.full(self.form.lanes, value) for name, value in self._context.items()}}


class EnvBase:
    """The part of an environment that is the same for one lane and for many."""

    view: View
    core: EnvCore

    @property
    def task_name(self) -> str:
        return self.view.task.name

    @property
    def scenario(self) -> Scenario:
        """Assign another one with the same spaces, and it applies from the next reset."""
        return self.core.upcoming.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self.core.assign(scenario)

    @property
    def feature_names(self) -> tuple[str, ...]:
        """On a per-user form, the columns of ``obs["users"]``; otherwise empty."""
        return self.core.upcoming.setup.inner.feature_names

    @property
    def action_names(self) -> tuple[str, ...]:
        """On a per-user form, the action's columns; otherwise empty."""
        return self.core.upcoming.setup.inner.action_names

    @property
    def definition(self) -> Definition:
        return Definition(self.view, self.core.options, self.scenario, self.core.batch.radio.downlink.backend.name)

    def packed_definition(self) -> CloudpickleWrapper:
        """A function that returns `definition`, and survives a worker's pipe even if the scenario holds a lambda."""
        definition: Any = self.definition
        return CloudpickleWrapper(lambda: definition)

    def share_spec(self) -> None:
        """Call this in a worker before asking for its ``spec``, which lists the wrappers."""
        make_specs_portable(self)

    def _open(
        self, scenario: "ScenarioLike | None", lanes: int, render_mode: str | None, backend: str, fields: dict[str, Any]
    ) -> Form:
        options = {name: value for name, value in fields.items() if name in self.view.options}
        overrides = {name: value for name, value in fields.items() if name not in (*options, "randomise")}
        try:
            resolved = task_scenario(self.view.task, scenario, **overrides)
        except UnknownFieldError as error:
            if error.field not in overrides:
                raise
            raise UnknownKeywordError(f"{error} (unexpected keyword argument {error.field!r})") from None
        definition = Definition(self.view, options, resolved, backend)
        self.core = EnvCore(definition, lanes, fields.get("randomise"), render_mode)
        return self.core.form
