"""From the names that a user types to policy objects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sdenv import baselines, limits
from sdenv.baselines.base import bounded
from sdenv.baselines.registry import check_settings, factory_of, is_factory, settings_of
from sdenv.baselines.tuning import grids_of
from sdenv.config.scenario import Scenario, ScenarioLike, named_task, preset_task
from sdenv.envs.layers import task_of
from sdenv.evaluation.origins import Origin, settle
from sdenv.evaluation.pooling import TUNED
from sdenv.evaluation.results import Evaluation
from sdenv.evaluation.run import distinct
from sdenv.evaluation.variants import own_form
from sdenv.policy import typed_name
from sdenv.progress import Progress
from sdenv.tasks.base import Task
from sdenv.tasks.registry import task_class
from sdenv.validation import IMPORT_NAME, assignments, import_object

PRETRAINED = "pretrained"
_SHIPPED = PRETRAINED, f"{PRETRAINED}@anyway"


class Resolved(NamedTuple):
    policy: Any
    tuned: str | None = None  # after ``@tuned``, what a user would type for the same policy without tuning it


def is_run_folder(spec: str, task: type[Task] | None = None, within: Path = Path()) -> bool:
    """A baseline's name wins over a folder of that name; ``./name`` means the folder."""
    name = spec.partition("@")[0]
    if name.lower() in (*baselines.names(), *baselines.names(task), PRETRAINED):
        return False
    is_path = "/" in spec and not IMPORT_NAME.fullmatch(name)
    return bool(spec) and (is_path or (within / spec).exists())


def is_shipped(spec: Any) -> bool:
    return isinstance(spec, str) and spec.lower() in _SHIPPED


def untuned(spec: str) -> str:
    return "@".join(word for word in spec.split("@") if word.partition("=")[0] != TUNED)


def check_name(spec: str, task: type[Task]) -> None:
    """Raise now if ``spec`` can be no policy for the task, whatever the scenario."""
    if is_run_folder(spec, task):
        from sdenv.agents.runs import Run

        Run.read(Path(spec), task).network()
    elif not is_shipped(spec) and not ready_made([spec]):
        _parse(spec, task)


def resolve(
    spec: str, env: Any, progress: Progress | None = None, make: Callable[..., Any] = baselines.make
) -> Resolved:
    """``pretrained``, a run folder, or a baseline or ``module:name`` with any ``@tuned`` and ``@setting=value``.

    ``make`` makes those of the last kind that are not tuned.
    """
    task = type(task_of(env))
    in_folder = is_run_folder(spec, task)
    if in_folder or is_shipped(spec):
        from sdenv import agents

        return Resolved(agents.load(spec if in_folder else PRETRAINED, env, anyway=spec.lower() != PRETRAINED))
    existing = ready_made([spec])
    if existing:
        return Resolved(existing[spec])
    name, effort, settings = _parse(spec, task)
    if effort is None:
        return Resolved(make(name, env, **settings))
    settings = baselines.tune(name, env, effort=effort, progress=progress) | settings
    return Resolved(baselines.make(name, env, **settings), typed_name(name, settings))


def resolve_all(specs: Sequence[str], env: Any) -> dict[str, Resolved]:
    return {name: resolve(spec, env) for name, spec in zip(distinct(specs), specs, strict=True)}


def with_tuning(evaluation: Evaluation, resolved: Mapping[str, Resolved]) -> Evaluation:
    """With the settings that tuning chose in the rows of the tuned policies."""
    tuned = {name: {TUNED: one.tuned} for name, one in resolved.items() if one.tuned}
    return replace(evaluation, results=[row | tuned.get(row["policy"], {}) for row in evaluation.results])


def settle_task(
    specs: Sequence[str], task: str | None, scenario: "ScenarioLike | None", overrides: Mapping[str, Any]
) -> tuple[type[Task], Scenario]:
    """The task and scenario for the policies that a user has typed."""
    existing = ready_made(specs) | with_forms(specs) | run_origins(specs, task, scenario, overrides)
    names = [spec if spec in existing else spec.partition("@")[0] for spec in specs]
    return settle({name: existing[name] for name in names if name in existing}, {}, task, scenario, overrides)


def run_origins(
    specs: Sequence[str],
    task: str | None,
    scenario: "ScenarioLike | None",
    overrides: Mapping[str, Any],
    within: Path = Path(),
) -> dict[str, Origin]:
    """What the run folders among ``specs`` were trained on, as far as ``task`` and ``scenario`` leave that open."""
    named = task or named_task(scenario) or preset_task(scenario)
    kind = task_class(named) if named else None
    origins: dict[str, Origin] = {}
    for spec in specs:
        if (named and scenario is not None) or not is_run_folder(spec, kind, within):
            continue
        from sdenv.agents.runs import Run

        run = Run.read(within / spec, kind)
        origins[spec] = Origin(run.task, run.own_scenario(overrides) if scenario is None else None)
    return origins


def with_forms(specs: Sequence[str]) -> dict[str, Any]:
    """The users' policies, classes and functions that name a flat form, and so their task."""
    names = [spec.partition("@")[0] for spec in specs if not is_run_folder(spec)]
    found = {name: import_object(name) for name in names if IMPORT_NAME.fullmatch(name)}
    return {name: policy for name, policy in found.items() if own_form(policy)}


def ready_made(specs: Sequence[str]) -> dict[str, Any]:
    """The users' policies that exist before any environment does, and so may know their own task and scenario."""
    policies = {}
    for spec in specs:
        if not IMPORT_NAME.fullmatch(spec) or is_run_folder(spec):
            continue
        found = import_object(spec)
        if is_factory(found):
            continue
        if not hasattr(found, "predict"):
            raise ValueError(f"policy {spec!r} has no predict method")
        policies[spec] = found
    return policies


def _parse(spec: str, task: type[Task]) -> tuple[str, float | None, dict[str, Any]]:
    """The policy's name, the effort of tuning it or None, and the checked settings that are given."""
    name, *words = spec.split("@")
    if not IMPORT_NAME.fullmatch(name):
        name = name.lower()
        if name not in (*baselines.names(), *baselines.names(task)):
            raise limits.unknown("policy", spec, [*baselines.names(task), *_SHIPPED])
    factory = factory_of(name, task)
    settings = assignments(untuned(spec).split("@")[1:], f"{name}@", list(settings_of(factory)))
    check_settings(name, factory, settings)
    tuning = [f"{TUNED}=1" if word == TUNED else word for word in words if word.partition("=")[0] == TUNED]
    if not tuning:
        return name, None, settings
    grids_of(name, factory)
    return name, bounded(TUNED, assignments(tuning[-1:], f"{name}@")[TUNED], 0.001, 1000), settings
