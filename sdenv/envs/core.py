"""What the single and the vector environments share: a task in a form, its picture, and the scenario to come."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.vector.utils import CloudpickleWrapper

from sdenv import limits
from sdenv.aliases import ComplexArray, Info
from sdenv.config.scenario import Scenario, ScenarioLike
from sdenv.envs.specs import make_specs_portable, mark_form
from sdenv.envs.viewer import Viewer
from sdenv.randomness import episode_key
from sdenv.tasks.abilities import HasBeams, HasSites
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Batch, Step
from sdenv.tasks.form import Form, checked_flag
from sdenv.tasks.per_site import PerSite
from sdenv.tasks.registry import TaskLike, make_batch, task_class
from sdenv.tasks.shaping import Shapeable, Shaped
from sdenv.validation import UnknownFieldError

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 10}
_WRAPPERS_OPTION = "minari_autoseed"  # meant for Minari's recorder, which passes it on


class UnknownKeywordError(ValueError, TypeError):
    """Libraries such as TorchRL try keywords out, and drop those that raise Python's own TypeError."""


class View(NamedTuple):
    """A task as it is, or in one version of its flat form."""

    task: type[Task]
    flat_version: int | None = None

    @classmethod
    def of(cls, task: TaskLike, flat_version: int | None = None) -> "View":
        kind = task_class(task)
        if flat_version is not None and not kind.flat_forms:
            raise ValueError(f"the {kind.name} task has no flat form")
        if flat_version is not None:
            versions = kind.flat_versions()
            limits.whole_number("flat_version", flat_version, versions[0], versions[-1])
        return cls(kind, flat_version)

    @property
    def form_class(self) -> type[Form]:
        return Form if self.flat_version is None else self.task.flat_forms[self.flat_version]

    @property
    def options(self) -> tuple[str, ...]:
        """The keywords of ``gym.make`` that are the form's or its wrappers', and no scenario's."""
        shaping = ("shaping",) if issubclass(self.form_class, Shapeable) else ()
        per_site = ("per_site",) if issubclass(self.task, HasSites) else ()
        return *shaping, *self.form_class.options, *per_site


class Definition(NamedTuple):
    """All that it takes to make an environment again."""

    view: View
    options: dict[str, Any]  # the form's
    scenario: Scenario
    backend: str


class _Setup(NamedTuple):
    batch: Batch
    form: Form


def _set_up(
    view: View,
    options: dict[str, Any],
    scenario: "ScenarioLike | None",
    lanes: int,
    backend: str,
    fields: dict[str, Any],
) -> _Setup:
    is_shaped = issubclass(view.form_class, Shapeable) and checked_flag("shaping", options.get("shaping", True))
    batch = make_batch(view.task, scenario, lanes, backend, 2 if is_shaped else 1, **fields)
    inner = view.form_class(batch.task, **{name: options[name] for name in view.form_class.options if name in options})
    form = PerSite(inner) if checked_flag("per_site", options.get("per_site", False)) else inner
    if is_shaped:
        form = Shaped(form, cast(Shapeable, inner).shaping())
    if view.flat_version is not None:
        mark_form(form.action_space, view.flat_version, options)
    return _Setup(batch, form)


class EnvCore:
    def __init__(self, view: View, options: dict[str, Any], setup: _Setup, render_mode: str | None) -> None:
        self.view = view
        self.options = options
        self.batch, self.form = setup
        self.upcoming = setup  # what the next reset starts
        self.viewer = Viewer(render_mode)
        self._generator: np.random.Generator | None = None

    @property
    def task(self) -> Task:
        return self.batch.task

    def assign(self, scenario: ScenarioLike) -> None:
        """Check ``scenario`` now, and use it from the next reset."""
        task = self.task
        batch, form = _set_up(self.view, self.options, scenario, self.batch.lanes, task.radio.downlink.backend.name, {})
        if (form.observation_space, form.action_space) != (self.form.observation_space, self.form.action_space):
            changed = [name for name, value in batch.task.scenario if value != getattr(task.scenario, name)]
            sizes = [name for name in ("sites", "users", "subcarriers", "elements") if name in changed]
            raise ValueError(
                f"an assigned scenario must keep the environment's spaces, but this one has another "
                f"{' and '.join(sizes or changed)}; make a new environment for it"
            )
        self.upcoming = _Setup(batch, form)

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None) -> tuple[Any, Info]:
        options = {name: value for name, value in (options or {}).items() if name != _WRAPPERS_OPTION}
        batch, form = self.upcoming
        keys = [episode_key(generator) for generator in generators]
        observation = form.show(batch.reset(keys, options))
        self.batch = batch
        self.form = form
        self._generator = generators[0]
        self.viewer.begin(batch.task)
        return observation, form.blank_info()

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
        if slot_actions is None:
            return self.form.outcome(None)
        picture = self.viewer.picture
        if picture is not None:
            picture.before(slot_actions)
        played = self.batch.step(slot_actions)
        if picture is not None:
            picture.after(played[2])
            self.viewer.refresh()
        return self.form.outcome(played)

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
        return self.core.upcoming.batch.task.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        self.core.assign(scenario)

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
        fields = {name: value for name, value in fields.items() if name not in options}
        try:
            setup = _set_up(self.view, options, scenario, lanes, backend, fields)
        except UnknownFieldError as error:
            if error.field not in fields:
                raise
            raise UnknownKeywordError(f"{error} (unexpected keyword argument {error.field!r})") from None
        self.core = EnvCore(self.view, options, setup, render_mode)
        return self.core.form
