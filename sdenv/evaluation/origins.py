"""The task and the scenario of a comparison, where the user leaves them to the policies."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sdenv.config.scenario import Scenario, ScenarioLike, changed_fields, named_task, unmarked
from sdenv.envs.layers import definition_of
from sdenv.envs.specs import marked_form
from sdenv.evaluation.held_out import is_rule, test_part
from sdenv.evaluation.sb3.models import training_env
from sdenv.evaluation.variants import Wrap, exact_variant, named_variant, own_form
from sdenv.tasks.base import Task
from sdenv.tasks.registry import TASKS, TaskLike, chosen_task, quiet_scenario, task_class, task_scenario


class Origin(NamedTuple):
    """What a policy was made for, as far as it knows."""

    task: type[Task] | None
    scenario: Scenario | None


def settle(
    policies: Mapping[str, Any],
    wraps: Mapping[str, Wrap | str],
    task: TaskLike | None,
    scenario: "ScenarioLike | None",
    overrides: Mapping[str, Any],
) -> tuple[type[Task], Scenario]:
    """What the user names comes first, then what the policies know, what their forms give away, and `chosen_task`."""
    task = task or named_task(scenario)
    if not task or scenario is None:
        origins = {name: _origin(policy) for name, policy in policies.items()}
        task = task or _first_known_task(origins)
        scenario = _inherited_scenario(policies, origins, overrides) if scenario is None else scenario
    kind = chosen_task(task or _implied_task(policies, wraps, scenario, overrides), scenario, overrides)
    return kind, task_scenario(kind, scenario, **overrides)


def _origin(policy: Any) -> Origin:
    if isinstance(policy, Origin):  # it stands for a policy that is not made yet
        return policy
    env = training_env(policy)
    definition = None if env is None else definition_of(env)
    if definition is not None:
        return Origin(definition.view.task, definition.scenario)
    task = None
    named: Any = getattr(policy, "task_class", None) or getattr(policy, "task", None)
    if named is not None:
        with suppress(ValueError):  # a user's policy may mean something else by that attribute
            task = task_class(named)
    scenario = getattr(policy, "scenario", None)
    if not isinstance(scenario, Scenario | Mapping | Path | str):
        return Origin(task, None)
    return Origin(task, (task.scenario_class if task else Scenario).of(scenario))


def _first_known_task(origins: Mapping[str, Origin]) -> type[Task] | None:
    tasks = {name: origin.task for name, origin in origins.items() if origin.task is not None}
    if not tasks:
        return None
    first, chosen = next(iter(tasks.items()))
    for name, task in tasks.items():
        if task is not chosen:
            _warn(f"policy {name!r} was made for the {task.name} task, but {first!r} sets {chosen.name}", "task")
    return chosen


def _inherited_scenario(
    policies: Mapping[str, Any], origins: Mapping[str, Origin], overrides: Mapping[str, Any]
) -> Scenario | None:
    """The first that a policy knows. Fields that ``overrides`` set are nothing to disagree on."""
    scenarios = {name: origin.scenario for name, origin in origins.items() if origin.scenario is not None}
    if "split" not in overrides and not all(map(is_rule, policies.values())):
        scenarios = {name: test_part(scenario) for name, scenario in scenarios.items()}
    if not scenarios:
        return None
    first, chosen = next(iter(scenarios.items()))
    for name, scenario in scenarios.items():
        changed = {field: value for field, value in changed_fields(scenario, chosen).items() if field not in overrides}
        if changed:
            listed = ", ".join(f"{field}={str(value)[:40]}" for field, value in changed.items())
            _warn(f"policy {name!r} was made for {listed}, but plays in the scenario of {first!r}", "scenario")
    return chosen


def _implied_task(
    policies: Mapping[str, Any],
    wraps: Mapping[str, Wrap | str],
    scenario: "ScenarioLike | None",
    overrides: Mapping[str, Any],
) -> type[Task] | None:
    """The task that a form's id or a loaded model's spaces give away."""
    for name, policy in policies.items():
        wrap = wraps.get(name)
        form = wrap if isinstance(wrap, str) else own_form(policy)
        if form is not None:
            return named_variant(form).view.task
        mark = marked_form(policy)
        if mark is not None and mark.task in TASKS:
            return TASKS[mark.task]
        for task in TASKS.values():
            with suppress(ValueError):  # the scenario may be none for this task
                if exact_variant(policy, task, unmarked(quiet_scenario(task, scenario, overrides))):
                    return task
    return None


def _warn(message: str, keyword: str) -> None:
    warnings.warn(f"{message}; name the {keyword} to choose", stacklevel=5)
