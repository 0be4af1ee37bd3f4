"""A study file, and the manifest that it resolves to."""

import sys
from pathlib import Path
from typing import Any

from pydantic import Field

from sdenv import baselines, limits
from sdenv.benchmarking.entries import ENTRIES, SEED, entry_names
from sdenv.config.presets import PRESETS
from sdenv.config.scenario import Scenario, named_task, preset_task
from sdenv.config.sources import anchor_files, named_files, with_files
from sdenv.envs.registration import make_env
from sdenv.evaluation.held_out import require_split, test_part
from sdenv.evaluation.metrics import metric_functions
from sdenv.evaluation.variants import named_variant
from sdenv.evaluation.window import checked_warm_up
from sdenv.files.storage import versions
from sdenv.files.text import read_json
from sdenv.policy_names import check_name, is_run_folder, run_origins, with_forms
from sdenv.scripts.sweep import inputs, modules
from sdenv.scripts.sweep.grid import Choice, expand
from sdenv.scripts.sweep.layout import checked_layout
from sdenv.scripts.sweep.manifest import TRAINED, Candidate, Layout, Manifest, Played, Point, Seed, WarmUp
from sdenv.scripts.sweep.study_file import TRAIN, read_study
from sdenv.scripts.sweep.trainer import TRAINER, checked_settings
from sdenv.tasks.base import Task
from sdenv.tasks.registry import chosen_task, reference, task_class, task_scenario
from sdenv.validation import as_callable, naming

_FIXED_BY_AN_ENTRY = {"task", "scenario", "set", "tune", "episodes", "seed", "warm_up", "metrics", "bound"}


class Plan(Played):
    """What a study's file gives for all its points, and a table of its grid for some."""

    task: str | None = None
    scenario: str | dict[str, Any] | None = None
    seed: Seed = 0
    warm_up: WarmUp | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    tune: dict[str, Any] = Field(default_factory=dict)
    train: dict[str, Any] | None = None


class Study(Plan):
    grid: dict[str, Any] = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    columns: list[str] | None = None
    versus: dict[str, Any] = Field(default_factory=dict)
    across: str | None = None


def is_manifest(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def read_manifest(path: Path) -> Manifest:
    """A stored manifest, or the one that a study's TOML file resolves to."""
    if is_manifest(path):
        return Manifest.read(read_json(path), path)
    content = read_study(path)
    with naming(path):
        return resolve_study(Study(**content), path.parent)


def resolve_study(study: Study, folder: Path) -> Manifest:
    """Check every value now, and take file names from ``folder``."""
    # A study is the user's own program, and its modules may import each other from here and from beside it
    for place in map(str, (Path.cwd(), folder.resolve())):
        if place not in sys.path:
            sys.path.append(place)
    grid = expand(study.grid, Scenario.model_fields)
    study = _with_origins(study, grid.points, folder)
    plans = [_plan(study, choice.changes) for choice in grid.points]
    common = _common_task([plan for plan in plans if not plan.task], folder)
    resolver = _Resolver(folder, [column for axis in grid.axes for column in axis])
    points = [
        resolver.point(plan, task_class(plan.task or common), choice.columns)
        for plan, choice in zip(plans, grid.points, strict=True)
    ]
    together = [axis for axis in grid.axes if len(axis) > 1]
    across = study.across and study.across.lower()
    layout = Layout(labels=study.labels, columns=study.columns, versus=study.versus, across=across, together=together)
    manifest = Manifest(
        points=points, layout=checked_layout(layout, points), inputs=inputs.pack(resolver.sources), versions=versions()
    )
    return manifest.model_copy(update={"modules": modules.digests(manifest.code())})


def _plan(study: Study, changes: dict[str, Any]) -> Plan:
    """The study, as one point of its grid changes it."""
    given = {name: getattr(study, name) for name in study.model_fields_set & Plan.model_fields.keys()}
    for name, value in changes.items():
        if name in ("set", "train") and isinstance(value, dict):
            given[name] = given.get(name, {}) | value
        elif name in Plan.model_fields:
            given[name] = value
        elif not name.startswith(TRAIN):
            given["set"] = given.get("set", {}) | {name: value}
    for name in [name for name in changes if name.startswith(TRAIN)]:
        if "train" not in given:
            raise ValueError(f"grid.{name} needs a [train] table")
        given["train"] = given["train"] | {name.removeprefix(TRAIN): changes[name]}
    plan = Plan(**given)
    if plan.budget and plan.train is None:
        raise ValueError("budget needs a [train] table")
    return plan if plan.benchmark is None else _of_entry(plan)


def _of_entry(plan: Plan) -> Plan:
    (name,) = entry_names(plan.benchmark)
    for key in sorted(plan.model_fields_set & _FIXED_BY_AN_ENTRY):
        raise ValueError(f"the benchmark's entry {name} fixes what is played, so leave out {key}")
    entry = ENTRIES[name]
    fixed = {"benchmark": name, "task": entry.task, "scenario": dict(entry.fields), "bound": False}
    train = None if plan.train is None else {"seed": 0} | plan.train
    return plan.model_copy(update=fixed | {"episodes": entry.episodes, "seed": SEED, "train": train})


def _with_origins(study: Study, points: list[Choice], folder: Path) -> Study:
    """With the task and the scenario of its first run folder, where it leaves those open."""
    varied = {name: None for choice in points for name in choice.changes}
    if study.benchmark or varied.keys() & {"scenario", "benchmark"}:
        return study
    given = _base_scenario(study.scenario, folder)
    origins = list(run_origins(study.specs, study.task, given, study.set | study.tune | varied, folder).values())
    if not origins:
        return study
    task, scenario = origins[0]
    assert task is not None
    known: dict[str, Any] = {"task": study.task or reference(task)}
    if scenario is not None:
        if named_files(scenario.to_dict()):  # they will be packed, so they must be files that it can read
            make_env(task, Scenario.of(scenario, **anchor_files(study.set, folder)))
        known["scenario"] = test_part(scenario).to_dict()
    return study.model_copy(update=known)


def _common_task(plans: list[Plan], folder: Path) -> type[Task]:
    """For the points that name none: that of a policy's form, or else of their scenarios."""
    for policy in with_forms(list({spec: None for plan in plans for spec in plan.specs})).values():
        return named_variant(policy.form).view.task
    bases = [_base_scenario(plan.scenario, folder) for plan in plans]
    tasks = {task_class(own) for base in bases if (own := named_task(base) or preset_task(base))}
    if len(tasks) > 1:
        names = " and ".join(sorted(task.name for task in tasks))
        raise ValueError(f"the grid's scenarios are for the tasks {names}; name the task that plays them all")
    return chosen_task(next(iter(tasks), None), None)


def _base_scenario(base: Any, folder: Path) -> Any:
    """A study's ``scenario``, with file names taken from its folder."""
    if isinstance(base, dict):
        return anchor_files(base, folder)
    is_name = not isinstance(base, str) or base.lower() in PRESETS
    return folder / base if not is_name and (Path(base).suffix or (folder / base).is_file()) else base


class _Resolver:
    """Turns plans into points, and collects the files that they name."""

    def __init__(self, folder: Path, columns: list[str]) -> None:
        self._folder = folder
        self._columns = columns
        self._keys: dict[str, str] = {}
        self._checked: set[tuple[str, type[Task]]] = set()
        self._scenarios = 0
        self.sources: dict[str, Path] = {}

    def point(self, plan: Plan, task: type[Task], columns: dict[str, Any]) -> Point:
        tuned = self._candidates(plan)
        base = _base_scenario(plan.scenario, self._folder)
        scenarios = [task_scenario(task, base, **anchor_files(plan.set | one.changes, self._folder)) for one in tuned]
        first, *_ = records = [with_files(scenario.to_dict(), self._key) for scenario in scenarios]
        tune = [
            Candidate(
                values=one.columns, changes={name: value for name, value in record.items() if value != first[name]}
            )
            for one, record in zip(tuned, records, strict=True)
        ]
        metric_functions(task, plan.metrics, scenarios[0])
        # Where a table leaves out a field that others set, its column has what is played
        usual = scenarios[0].to_dict() | {"scenario": plan.scenario or task.default_scenario, "task": reference(task)}
        train = _training(plan, task)
        usual |= {"seed": plan.seed} | {TRAIN + name: value for name, value in (train or {}).items()}
        return Point(
            **{name: getattr(plan, name) for name in Played.model_fields}
            | {"policies": self._policies(plan, task, scenarios)},
            task=reference(task),
            values={name: columns.get(name, usual.get(name)) for name in self._columns},
            seed=plan.seed,
            warm_up=min(checked_warm_up(plan.warm_up, scenario) for scenario in scenarios),
            scenario=first,
            train=train,
            tune=tune if plan.tune else [],
        )

    def _candidates(self, plan: Plan) -> list[Choice]:
        candidates = expand(plan.tune, Scenario.model_fields, "tune").points
        for name in plan.set.keys() & {name for one in candidates for name in one.changes}:
            raise ValueError(f"{name} is in [tune], so leave it out of [set] and [grid]")
        self._scenarios += len(candidates)
        if self._scenarios > limits.GRID_POINTS:
            raise ValueError(f"grid and tune: their combinations are over the limit of {limits.GRID_POINTS}")
        return candidates

    def _policies(self, plan: Plan, task: type[Task], scenarios: list[Scenario]) -> list[Any]:
        trains = plan.train is not None
        policies = [*plan.policies, *[TRAINED] * (trains and TRAINED not in plan.policies)]
        if not policies:
            raise ValueError(f"policies is missing; choose from {', '.join(baselines.names(task))}")
        given = plan.model_copy(update={"policies": [one for one in policies if not trains or one != TRAINED]}).specs
        for spec in given:
            if (spec, task) in self._checked:
                continue
            self._checked.add((spec, task))
            if is_run_folder(spec, task, self._folder):
                check_name(str((self._folder / spec).resolve()), task)
                self.sources[spec] = self._folder / spec
            else:
                check_name(spec, task)
        rules = baselines.names()
        for spec in [TRAINED] if trains else [spec for spec in given if spec.partition("@")[0].lower() not in rules]:
            for scenario in scenarios:
                require_split(spec, scenario)
        return policies

    def _key(self, path: str) -> str:
        key = self._keys.setdefault(path, f"inputs/{len(self._keys)}/{Path(path).name}")
        self.sources[key] = Path(path)
        return key


def _training(plan: Plan, task: type[Task]) -> dict[str, Any] | None:
    if plan.train is None:
        return None
    train = {"seed": plan.seed} | plan.train
    if TRAINER not in train and "start_from" in train:
        raise ValueError("train.start_from is not for studies; call agents.train with it in a trainer of your own")
    train = checked_settings(train, task)
    if TRAINER in train:
        as_callable(f"train.{TRAINER}", train[TRAINER])
    return train
