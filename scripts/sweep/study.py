"""A study file, and the manifest that it resolves to."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from sdenv import baselines, limits
from sdenv.config.presets import PRESETS
from sdenv.config.scenario import Scenario, named_task, preset_task
from sdenv.config.sources import anchor_files, with_files
from sdenv.evaluation.held_out import require_split, test_part
from sdenv.evaluation.metrics import metric_functions
from sdenv.evaluation.variants import named_variant
from sdenv.evaluation.window import checked_warm_up
from sdenv.files.storage import versions
from sdenv.files.text import check_version, read_json, read_toml
from sdenv.scripts.policies import check_name, is_run_folder, run_origins, with_forms
from sdenv.scripts.sweep import inputs
from sdenv.scripts.sweep.trainer import TRAINER, checked_settings
from sdenv.tasks.base import Task
from sdenv.tasks.registry import chosen_task, reference, task_class, task_scenario
from sdenv.validation import Settings, as_callable

FORMAT_VERSION = 1  # of a study's file, and of a point's result
MANIFEST_VERSION = 2  # it gave each point its own warm_up
TRAINED = "trained"
TRAIN_SEED = "train_seed"
_Seed = Annotated[int, Field(ge=0, le=2**128)]
_WarmUp = Annotated[int, Field(ge=0, le=limits.SLOTS)]


class _Shared(Settings):
    policies: Annotated[list[str], Field(max_length=100)] = Field(default_factory=list)
    episodes: Annotated[int, Field(ge=1, le=limits.EPISODES)] = 200
    bound: bool = True
    metrics: dict[str, str] = Field(default_factory=dict)  # by a row's key, a function's module:name


class Study(_Shared):
    task: str | None = None
    scenario: str | dict[str, Any] | None = None
    seed: _Seed = 0
    warm_up: _WarmUp | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    train: dict[str, Any] | None = None


class Point(Settings):
    values: dict[str, Any]  # the grid's fields, as the user wrote them
    seed: _Seed
    warm_up: _WarmUp
    scenario: dict[str, Any]  # every field; a file is named by its key in the manifest's inputs
    train: dict[str, Any] | None


class Manifest(_Shared):
    task: str = "precoding"
    points: Annotated[list[Point], Field(min_length=1, max_length=limits.GRID_POINTS)]
    inputs: dict[str, dict[str, Any]]
    versions: dict[str, str]

    @property
    def scenario_class(self) -> type[Scenario]:
        return task_class(self.task).scenario_class

    def stored(self) -> dict[str, Any]:
        return {"format": "sdenv-sweep", "version": MANIFEST_VERSION} | self.model_dump(mode="json")

    def definition(self) -> dict[str, Any]:
        """By name, what makes two studies the same. A field that a later release adds has its default in both."""
        task = task_class(self.task)
        scenarios = [self.scenario_class(**point.scenario) for point in self.points]
        return {
            **{name: getattr(self, name) for name in ("task", *_Shared.model_fields)},
            "grid": [point.values for point in self.points],
            "seed": [point.seed for point in self.points],
            "warm_up": [point.warm_up for point in self.points],
            "train": [point.train and checked_settings(point.train, task) for point in self.points],
            "inputs": {name: packed.get("sha256") for name, packed in self.inputs.items()},
            **{f"scenario field {name}": [getattr(one, name) for one in scenarios] for name, _ in scenarios[0]},
        }


def read_manifest(path: Path) -> Manifest:
    """A stored manifest, or the one that a study's TOML file resolves to."""
    stored = path.suffix.lower() == ".json"
    content = read_json(path) if stored else read_toml(path)
    if stored and content.pop("format", None) != "sdenv-sweep":
        raise ValueError(f"{path}: not the manifest of an sdenv sweep")
    version = content.pop("version", None if stored else FORMAT_VERSION)
    check_version(path, version, MANIFEST_VERSION if stored else FORMAT_VERSION)
    try:
        manifest = Manifest(**_migrated(content, version)) if stored else _resolve(Study(**content), path.parent)
        manifest.definition()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return manifest


def _migrated(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Version 1 has one warm_up for all points."""
    points = content.get("points")
    if version > 1 or not isinstance(points, list):
        return content
    shared = {"warm_up": content.pop("warm_up", 0)}
    return content | {"points": [point | shared if isinstance(point, dict) else point for point in points]}


def _resolve(study: Study, folder: Path) -> Manifest:
    """Check every value now, and take file names from the study file's folder."""
    for name, values in study.grid.items():
        if not isinstance(values, list) or not values or any(isinstance(value, dict) for value in values):
            raise ValueError(f"grid.{name} must be a list of one or more values")
        if name.startswith("train_") and study.train is None:
            raise ValueError(f"grid.{name} needs a [train] table")
    size = math.prod(map(len, study.grid.values()))
    if size > limits.GRID_POINTS:
        raise ValueError(f"grid: {size} points is over the limit of {limits.GRID_POINTS}")
    grid = [dict(zip(study.grid, values, strict=True)) for values in itertools.product(*study.grid.values())]
    study = _with_origins(study, folder)
    task = _task_of(study, grid, folder)

    policies = list(study.policies)
    if study.train is not None and TRAINED not in policies:
        policies.append(TRAINED)
    if not policies:
        raise ValueError(f"policies is missing; choose from {', '.join(baselines.names(task))}")
    packed: dict[str, dict[str, Any]] = {}
    for spec in policies:
        if spec == TRAINED and study.train is not None:
            continue
        if is_run_folder(spec, task, folder):
            check_name(str((folder / spec).resolve()), task)
            packed[spec] = inputs.pack(folder / spec)
        else:
            check_name(spec, task)
    metric_functions(task, study.metrics, Scenario())

    keys: dict[str, str] = {}
    points = [_point(study, task, values, folder, keys) for values in grid]
    packed |= {key: inputs.pack(Path(path)) for path, key in keys.items()}
    shared = {name: getattr(study, name) for name in _Shared.model_fields} | {"policies": policies}
    return Manifest(**shared, task=reference(task), points=points, inputs=packed, versions=versions())


def _with_origins(study: Study, folder: Path) -> Study:
    """With the task and the scenario of its first run folder, where it leaves those open."""
    given = _base_scenario(study.scenario, folder)
    origins = [] if "scenario" in study.grid else list(run_origins(study.policies, study.task, given, folder).values())
    if not origins:
        return study
    task, scenario = origins[0]
    assert task is not None
    assert scenario is not None
    own = test_part(scenario).to_dict()
    return study.model_copy(update={"task": study.task or reference(task), "scenario": study.scenario or own})


def _task_of(study: Study, grid: list[dict[str, Any]], folder: Path) -> type[Task]:
    """The one that the study names, or a policy's flat form, or else its scenarios."""
    forms = [named_variant(policy.form).view.task for policy in with_forms(study.policies).values()]
    named = study.task or next(iter(forms), None)
    if named:
        return task_class(named)
    bases = [_scenario_of(study, values, folder)[0] for values in grid]
    tasks = {task_class(own) for base in bases if (own := named_task(base) or preset_task(base))}
    if len(tasks) > 1:
        names = " and ".join(sorted(task.name for task in tasks))
        raise ValueError(f"the grid's scenarios are for the tasks {names}; name the task that plays them all")
    return chosen_task(next(iter(tasks), None), None)


def _scenario_of(study: Study, values: dict[str, Any], folder: Path) -> tuple[Any, dict[str, Any]]:
    """A point's scenario, and the fields that override it."""
    fields = {name: value for name, value in values.items() if not name.startswith("train_") and name != "seed"}
    base = _base_scenario(fields.pop("scenario", study.scenario), folder)
    return base, anchor_files(study.set | fields, folder)


def _base_scenario(base: Any, folder: Path) -> Any:
    """A study's ``scenario``, with file names taken from its folder."""
    if isinstance(base, dict):
        return anchor_files(base, folder)
    is_name = not isinstance(base, str) or base.lower() in PRESETS
    return folder / base if not is_name and (Path(base).suffix or (folder / base).is_file()) else base


def _point(study: Study, task: type[Task], values: dict[str, Any], folder: Path, keys: dict[str, str]) -> Point:
    """``keys`` collects the files that the scenario names."""
    base, fields = _scenario_of(study, values, folder)
    seed = values.get("seed", study.seed)
    resolved = task_scenario(task, base, **fields)
    warm_up = checked_warm_up(study.warm_up, resolved)
    rules = baselines.names()
    learners = [spec for spec in study.policies if spec.partition("@")[0].lower() not in rules]
    for spec in learners if study.train is None else [TRAINED]:
        require_split(spec, resolved)
    scenario = resolved.to_dict()
    scenario = with_files(scenario, lambda path: keys.setdefault(path, f"inputs/{len(keys)}/{Path(path).name}"))
    train = None
    if study.train is not None:
        varied = {name.removeprefix("train_"): value for name, value in values.items() if name.startswith("train_")}
        train = {"seed": seed} | study.train | varied
        if TRAINER not in train and "start_from" in train:
            raise ValueError("train.start_from is not for studies; call agents.train with it in a trainer of your own")
        train = checked_settings(train, task)
        if TRAINER in train:
            as_callable(f"train.{TRAINER}", train[TRAINER])
    return Point(values=values, seed=seed, warm_up=warm_up, scenario=scenario, train=train)
