"""Tasks by name, and the scenarios that they accept."""

import inspect
from collections.abc import Mapping
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

from sdenv import limits
from sdenv.config.groups import NEUTRAL
from sdenv.config.presets import PRESETS
from sdenv.config.scenario import Scenario, ScenarioLike, for_task, named_task, nearest_preset, preset_task, unmarked
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Batch
from sdenv.tasks.rewards import is_function
from sdenv.validation import IMPORT_NAME, import_name, import_object

TaskLike: TypeAlias = str | type[Task]
TASKS: dict[str, type[Task]] = {}  # `register_task` fills it, and the first is the default
_REFERRED_TO: WeakValueDictionary[str, type[Task]] = WeakValueDictionary()  # a notebook's classes cannot be imported


def task_class(task: TaskLike) -> type[Task]:
    """From a registered task's name, a ``module:name`` or the class itself."""
    found: Any = task
    if isinstance(task, str) and IMPORT_NAME.fullmatch(task):
        found = _REFERRED_TO.get(task) or import_object(task)
    elif isinstance(task, str):
        found = TASKS.get(task.strip().lower())
        if found is None:
            raise limits.unknown("task", task, [*TASKS, "MODULE:NAME"])
    if not (inspect.isclass(found) and issubclass(found, Task)):
        raise ValueError(f"task must be a task's name, a subclass of sdenv.Task or its MODULE:NAME, not {task!r}")
    if inspect.isabstract(found):
        raise ValueError(f"the task {found.__name__} has yet to define {', '.join(sorted(found.__abstractmethods__))}")
    return found


def reference(kind: type[Task]) -> str:
    """What stored files and other processes call a task: one of sdenv's own by name, any other as ``module:name``."""
    if kind.__module__.startswith("sdenv."):
        return kind.name
    name = import_name(kind)
    _REFERRED_TO[name] = kind
    return name


def forget_classes() -> None:
    """Let `task_class` import users' tasks anew, whose modules have changed."""
    _REFERRED_TO.clear()


def chosen_task(
    task: TaskLike | None, scenario: "ScenarioLike | None", overrides: Mapping[str, Any] | None = None
) -> type[Task]:
    """``task``, or the one that the scenario's file names, or its preset's own, or else the default.

    A `Scenario` that is no preset, and that the default task refuses, takes the task of the nearest preset.
    """
    named = task or named_task(scenario) or preset_task(scenario)
    if named:
        return task_class(named)
    default = next(iter(TASKS.values()))
    if isinstance(scenario, Scenario) and refusal(default, quiet_scenario(default, scenario, overrides or {})):
        return task_class(PRESETS[nearest_preset(scenario)[0]].task or default)
    return default


def task_scenario(task: TaskLike, scenario: "ScenarioLike | None", /, **overrides: Any) -> Scenario:
    """The scenario, or the task's default one, with the task's own fields. Warns of those that are set to no effect."""
    kind = task_class(task)
    return for_task(quiet_scenario(kind, scenario, overrides), kind.scenario_class, kind.field_usage())


def quiet_scenario(kind: type[Task], scenario: "ScenarioLike | None", overrides: Any) -> Scenario:
    """`task_scenario`, before it warns."""
    if scenario is None:
        scenario = kind.default_scenario
        if not isinstance(scenario, str):  # the task's own defaults are no choice of the user's
            scenario = unmarked(kind.scenario_class.of(scenario))
    return kind.scenario_class.of(scenario, **overrides)


def refusal(kind: type[Task], scenario: Scenario) -> str | None:
    """Why the task cannot play ``scenario``; None if it can."""
    for field, neutral in NEUTRAL.items():
        value = getattr(scenario, field)
        if field not in kind.uses and value != neutral:
            hint = "; set transmitter to play one" if field == "sites" and scenario.is_traced else ""
            return _is_for(field, value, [other for other in TASKS.values() if field in other.uses], kind) + hint
    reward = scenario.reward
    if is_function(reward) or reward in ("se", *kind.rewards):
        return None
    return _is_for("reward", reward, [other for other in TASKS.values() if reward in other.rewards], kind)


def make_batch(
    task: TaskLike,
    scenario: "ScenarioLike | None",
    lanes: int,
    backend: str = "numba",
    copies: int = 1,
    /,
    **overrides: Any,
) -> Batch:
    kind = task_class(task)
    resolved = task_scenario(kind, scenario, **overrides)
    problem = refusal(kind, resolved)
    if problem:
        raise ValueError(problem)
    return Batch(kind, resolved, lanes, backend, copies)


def _is_for(field: str, value: Any, others: list[type[Task]], kind: type[Task]) -> str:
    shown = import_name(value) if callable(value) else value
    setting = field if isinstance(value, tuple) else f"{field}={shown!r}"
    where = "another task"
    if others:
        where = " and for ".join([f"the {others[0].name} task", *(other.name for other in others[1:])])
    return f"{setting} is for {where}, not for {kind.name}"
