"""A study file, and the manifest that it resolves to."""

import itertools
import math
import sys
from pathlib import Path
from typing import Any

from pydantic import Field

from sdenv import baselines, limits
from sdenv.config.presets import PRESETS
from sdenv.config.scenario import Scenario, named_task, preset_task
from sdenv.config.sources import anchor_files, named_files, with_files
from sdenv.envs.registration import make_env
from sdenv.evaluation.held_out import require_split, test_part
from sdenv.evaluation.metrics import metric_functions
from sdenv.evaluation.variants import named_variant
from sdenv.evaluation.window import checked_warm_up
from sdenv.files.storage import versions
from sdenv.files.text import check_version, lower_keys, read_json, read_toml_as_given
from sdenv.scripts.policies import check_name, is_run_folder, run_origins, with_forms
from sdenv.scripts.sweep import inputs, modules
from sdenv.scripts.sweep.manifest import TRAINED, Manifest, Point, Seed, Shared, WarmUp
from sdenv.scripts.sweep.trainer import TRAINER, checked_settings
from sdenv.tasks.base import Task
from sdenv.tasks.registry import chosen_task, reference, task_class, task_scenario
from sdenv.validation import as_callable

FORMAT_VERSION = 1
_TRAIN = "train_"  # begins a grid's key that varies a setting of the training


class Study(Shared):
    task: str | None = None
    scenario: str | dict[str, Any] | None = None
    seed: Seed = 0
    warm_up: WarmUp | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    train: dict[str, Any] | None = None


def is_manifest(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def read_manifest(path: Path) -> Manifest:
    """A stored manifest, or the one that a study's TOML file resolves to."""
    if is_manifest(path):
        return Manifest.read(read_json(path), path)
    content = _study_fields(path)
    check_version(path, content.pop("version", FORMAT_VERSION), FORMAT_VERSION)
    # A study's file is the user's own program, and its modules may import each other from here and from beside it
    for folder in map(str, (Path.cwd(), path.parent.resolve())):
        if folder not in sys.path:
            sys.path.append(folder)
    try:
        manifest = _resolve(Study(**content), path.parent)
        return manifest.model_copy(update={"modules": modules.digests(manifest.code())})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _study_fields(path: Path) -> dict[str, Any]:
    """With keys in lower case, but for the settings of a user's own trainer."""
    given = read_toml_as_given(path)
    tables = {name.strip().lower(): table for name, table in given.items() if isinstance(table, dict)}
    if TRAINER not in map(str.lower, tables.get("train", ())):
        return lower_keys(given, path)
    fields = lower_keys(
        {name: {} if name.strip().lower() in ("train", "grid") else one for name, one in given.items()}, path
    )
    fields["train"] = {_trainers_key(name): value for name, value in tables["train"].items()}
    for name, values in tables.get("grid", {}).items():
        is_trainers = name.lower().startswith(_TRAIN)
        key = _TRAIN + _trainers_key(name[len(_TRAIN) :]) if is_trainers else name.strip().lower()
        if key in fields["grid"]:
            raise ValueError(f"{path}: {name!r} is given twice")
        fields["grid"][key] = values
    return fields


def _trainers_key(name: str) -> str:
    return name.lower() if name.lower() in (TRAINER, "seed") else name


def _resolve(study: Study, folder: Path) -> Manifest:
    """Check every value now, and take file names from the study file's folder."""
    for name, values in study.grid.items():
        if not isinstance(values, list) or not values or any(isinstance(value, dict) for value in values):
            raise ValueError(f"grid.{name} must be a list of one or more values")
        if name.startswith(_TRAIN) and study.train is None:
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
    sources = {}
    for spec in policies:
        if spec == TRAINED and study.train is not None:
            continue
        if is_run_folder(spec, task, folder):
            check_name(str((folder / spec).resolve()), task)
            sources[spec] = folder / spec
        else:
            check_name(spec, task)
    metric_functions(task, study.metrics, Scenario())

    keys: dict[str, str] = {}
    points = [_point(study, task, values, folder, keys) for values in grid]
    packed = inputs.pack(sources | {key: Path(path) for path, key in keys.items()})
    shared = {name: getattr(study, name) for name in Shared.model_fields} | {"policies": policies}
    return Manifest(**shared, task=reference(task), points=points, inputs=packed, versions=versions())


def _with_origins(study: Study, folder: Path) -> Study:
    """With the task and the scenario of its first run folder, where it leaves those open."""
    given = _base_scenario(study.scenario, folder)
    origins = (
        []
        if "scenario" in study.grid
        else list(run_origins(study.policies, study.task, given, study.set | study.grid, folder).values())
    )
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
    fields = {name: value for name, value in values.items() if not name.startswith(_TRAIN) and name != "seed"}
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
        varied = {name.removeprefix(_TRAIN): value for name, value in values.items() if name.startswith(_TRAIN)}
        train = {"seed": seed} | study.train | varied
        if TRAINER not in train and "start_from" in train:
            raise ValueError("train.start_from is not for studies; call agents.train with it in a trainer of your own")
        train = checked_settings(train, task)
        if TRAINER in train:
            as_callable(f"train.{TRAINER}", train[TRAINER])
    return Point(values=values, seed=seed, warm_up=warm_up, scenario=scenario, train=train)
