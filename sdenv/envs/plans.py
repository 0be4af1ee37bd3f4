"""What an environment's episodes start from: one scenario, or draws around it."""

from typing import Any

import numpy as np

from sdenv.config.scenario import Scenario, unmarked
from sdenv.envs.randomisation import Context, Ranges, blaming
from sdenv.envs.specs import mark_form
from sdenv.envs.views import Setup, View
from sdenv.randomness import Purpose, derive_seed
from sdenv.tasks.form import Form
from sdenv.tasks.registry import task_scenario


class Plan:
    """A ``view`` of a ``scenario``, of which ``randomise`` varies some fields. It checks their ranges at once.

    Attributes:
        setup: Of the scenario itself, which gives the spaces.
        largest: The form of the most users, if their number is drawn and the view has room for that.
    """

    def __init__(
        self, view: View, options: dict[str, Any], scenario: Scenario, lanes: int, backend: str, randomise: Any
    ) -> None:
        self._view = view
        self._options = options
        self._lanes = lanes
        self._backend = backend
        self._ranges = Ranges({} if randomise is None else randomise, scenario)
        self.largest: Form | None = None
        if self._ranges.ends:
            scenario = self._checked(scenario)
        self.setup = view.set_up(options, scenario, lanes, backend, self.largest)
        if view.is_form:
            mark_form(self.setup.form.action_space, view, options, self.setup.inner)

    @property
    def scenario(self) -> Scenario:
        return self.setup.batch.task.scenario

    def draw(self, key: int) -> tuple[Setup, Context]:
        """For episodes whose first has that random ``key``."""
        if not self._ranges.ends:
            return self.setup, {}
        context = self._ranges.draw(np.random.default_rng(derive_seed(key, Purpose.CONTEXT)))
        return self._with(self.scenario, context, self._lanes), context

    def _checked(self, scenario: Scenario) -> Scenario:
        """The ``scenario``, with the highest values in place of its own if it is unlike the draws."""
        highest = self._ranges.highest
        task_scenario(self._view.task, scenario, **highest)  # it warns of a field that has no effect
        reference = self._with(scenario, highest, 1)
        if "users" in highest and self._view.per_user_version is not None:
            self.largest = reference.inner
        for trial in self._ranges.trials():
            if _shapes(self._with(scenario, trial, 1)) != _shapes(reference):
                raise ValueError(self._why_shapes_change(scenario, trial, reference))
        has_room = scenario.users <= reference.batch.task.scenario.users
        is_alike = has_room and _shapes(self._with(scenario, {}, 1)) == _shapes(reference)
        return scenario if is_alike else unmarked(Scenario.of(scenario, **highest))

    def _with(self, scenario: Scenario, context: Context, lanes: int) -> Setup:
        with blaming(context):
            drawn = unmarked(Scenario.of(scenario, **context))
            return self._view.set_up(self._options, drawn, lanes, self._backend, self.largest)

    def _why_shapes_change(self, scenario: Scenario, trial: Context, reference: Setup) -> str:
        alone = {name: self._with(scenario, self._ranges.highest | {name: trial[name]}, 1) for name in trial}
        culprits = [name for name, setup in alone.items() if _shapes(setup) != _shapes(reference)] or list(trial)
        values = " and ".join(f"{name}={trial[name]:g}" for name in culprits)
        advice = "; only the per-user forms take any number of users" if "users" in culprits else ""
        return f"randomise: {values} would change the environment's spaces, or the shapes in its info{advice}"


def spaces_of(setup: Setup) -> tuple[Any, ...]:
    """With all else that a learner takes for granted."""
    _, form, inner = setup
    return (
        form.observation_space,
        form.action_space,
        inner.feature_names,
        inner.action_names,
        form.task.scenario.all_sites,
    )


def _shapes(setup: Setup) -> tuple[Any, ...]:
    return spaces_of(setup), {name: zeros.shape for name, zeros in setup.form.blank_info().items()}
