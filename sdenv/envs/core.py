"""What the single and the vector environments share: a task in a form, its picture, and the scenario to come."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector.utils import CloudpickleWrapper

from sdenv.aliases import ComplexArray, Info
from sdenv.config.scenario import Scenario, ScenarioLike
from sdenv.envs.randomisation import Context, Ranges
from sdenv.envs.specs import make_specs_portable, mark_form
from sdenv.envs.viewer import Viewer
from sdenv.envs.views import Setup, View
from sdenv.randomness import Purpose, derive_seed, episode_key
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
        self.view, self.options, scenario, self._backend = definition
        self._lanes = lanes
        self._ranges = Ranges({} if randomise is None else randomise, scenario)
        self.upcoming, self._largest = self._prepared(scenario)  # what the next reset starts from
        self.batch, self.form, _ = self.upcoming
        self._context: Info = {}  # this episode's values of the randomised fields
        self.viewer = Viewer(render_mode)
        self._generator: np.random.Generator | None = None

    @property
    def task(self) -> Task:
        return self.batch.task

    def assign(self, scenario: ScenarioLike) -> None:
        """Check ``scenario`` now, and use it from the next reset."""
        resolved = task_scenario(self.view.task, scenario)
        setup, largest = self._prepared(resolved)
        if not _same_spaces(setup, self.upcoming):
            changed = [name for name, value in resolved if value != getattr(self.upcoming.batch.task.scenario, name)]
            sizes = [name for name in ("sites", "users", "subcarriers", "elements") if name in changed]
            raise ValueError(
                f"an assigned scenario must keep the environment's spaces, but this one has another "
                f"{' and '.join(sizes or changed)}; make a new environment for it"
            )
        self.upcoming = setup
        self._largest = largest

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None) -> tuple[Any, Info]:
        options = {name: value for name, value in (options or {}).items() if name != _WRAPPERS_OPTION}
        keys = [episode_key(generator) for generator in generators]
        batch, form, _ = self.upcoming
        context = {}
        if self._ranges.ends:
            context = self._ranges.draw(np.random.default_rng(derive_seed(keys[0], Purpose.CONTEXT)))
            batch, form, _ = self._drawn(batch.task.scenario, context, self._lanes, self._largest)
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

    def _prepared(self, scenario: Scenario) -> tuple[Setup, Form | None]:
        """The setup of ``scenario``, and the form of the most users if their number is drawn. Checks the ranges."""
        corners = self._ranges.corners()
        largest = None
        if "users" in self._ranges.ends and self.view.per_user_version is not None:
            largest = self._drawn(scenario, corners[0], 1, None).inner
            scenario = Scenario.of(scenario, users=min(scenario.users, largest.task.scenario.users))
        setup = self.view.set_up(self.options, scenario, self._lanes, self._backend, largest)
        for corner in corners:
            if not _same_spaces(self._drawn(scenario, corner, 1, largest), setup):
                raise ValueError(self._why_spaces_change(scenario, corner, setup, largest))
        if self.view.is_form:
            mark_form(setup.form.action_space, self.view, self.options, setup.inner)
        return setup, largest

    def _drawn(self, scenario: Scenario, context: Context, lanes: int, largest: Form | None) -> Setup:
        try:
            return self.view.set_up(self.options, Scenario.of(scenario, **context), lanes, self._backend, largest)
        except ValueError as error:
            values = ", ".join(f"{name}={value:g}" for name, value in context.items())
            raise ValueError(f"randomise: with {values}: {error}") from None

    def _why_spaces_change(self, scenario: Scenario, corner: Context, setup: Setup, largest: Form | None) -> str:
        alone = {name: self._drawn(scenario, {name: value}, 1, largest) for name, value in corner.items()}
        culprits = [name for name, changed in alone.items() if not _same_spaces(changed, setup)] or list(corner)
        advice = "; only the per-user forms take any number of users" if "users" in culprits else ""
        return f"randomise: {' and '.join(culprits)} would change the environment's spaces{advice}"

    def _with_context(self, info: Info) -> Info:
        if not self._context:
            return info
        return info | {"context": {name: np.full(self.form.lanes, value) for name, value in self._context.items()}}


def _same_spaces(first: Setup, second: Setup) -> bool:
    def of(setup: Setup) -> tuple[Any, ...]:
        form = setup.form
        return form.observation_space, form.action_space, setup.inner.feature_names, form.task.scenario.sites

    return of(first) == of(second)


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
    def feature_names(self) -> tuple[str, ...]:
        """On a per-user form, the columns of ``obs["users"]``; otherwise empty."""
        return self.core.upcoming.inner.feature_names

    @property
    def action_names(self) -> tuple[str, ...]:
        """On a per-user form, the action's columns; otherwise empty."""
        return self.core.upcoming.inner.action_names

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
