"""A manifest: a study with every setting resolved, and what it was made from."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.config.sources import named_code, named_files
from sdenv.evaluation.run import default_name, distinct
from sdenv.files.text import check_version
from sdenv.own_code import require_allowed
from sdenv.scripts.sweep.inputs import Packed
from sdenv.scripts.sweep.trainer import TRAINER, checked_settings, with_released_rule
from sdenv.tasks.registry import task_class
from sdenv.validation import IMPORT_NAME, Settings, naming

# Of a manifest and its points' results. Version 2 gave each point all its own settings and its rule's parameters, and
# says what it was made from.
RECORD_VERSION = 2
TRAINED = "trained"
TRAIN_SEED = "train_seed"
Seed = Annotated[int, Field(ge=0, le=2**128)]
WarmUp = Annotated[int, Field(ge=0, le=limits.SLOTS)]
_Seeds = Annotated[list[str], Field(min_length=1, max_length=100)]


class Played(Settings):
    """What a point takes from a study's file as it stands there."""

    policies: Annotated[list[str | _Seeds], Field(max_length=100)] = Field(default_factory=list)
    episodes: Annotated[int, Field(ge=1, le=limits.EPISODES)] = 200
    bound: bool = True
    metrics: dict[str, str] = Field(default_factory=dict)  # by a row's key, a function's module:name
    benchmark: str | None = None  # an entry, whose tests are played
    budget: Annotated[int, Field(ge=1, le=10**15)] | None = None  # of slots, for the trainer

    @property
    def specs(self) -> list[str]:
        """With each of a list's training seeds."""
        return [spec for one in self.policies for spec in ([one] if isinstance(one, str) else one)]


class Candidate(Settings):
    """One combination of a study's ``[tune]``."""

    values: dict[str, Any]  # as the user wrote them
    changes: dict[str, Any]  # to the point's scenario


class Point(Played):
    task: str
    values: dict[str, Any]  # the grid's columns, as the user wrote them
    seed: Seed
    warm_up: WarmUp
    scenario: dict[str, Any]  # every field; a file is named by its key in the manifest's inputs
    train: dict[str, Any] | None
    tune: list[Candidate] = Field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """Of its policies' rows."""
        return distinct([default_name(one) for one in self.policies])

    @property
    def trains(self) -> bool:
        return self.train is not None and TRAINED in self.policies

    @property
    def all_fields(self) -> list[dict[str, Any]]:
        return [self.scenario, *(candidate.changes for candidate in self.tune)]

    @property
    def files(self) -> list[str]:
        return [key for fields in self.all_fields for key in named_files(fields)]

    def resolved(self) -> Scenario:
        return task_class(self.task).scenario_class(**self.scenario)


class Layout(Settings):
    """How the results are shown. It may change without a point being played again."""

    labels: dict[str, str] = Field(default_factory=dict)  # by a policy's, a figure's or a column's name in lower case
    columns: Annotated[list[str], Field(min_length=1)] | None = None
    versus: dict[str, Any] = Field(default_factory=dict)
    across: str | None = None  # the grid's column whose values stand side by side
    together: list[list[str]] = Field(default_factory=list)  # the grid's columns that change as one

    def axes(self, columns: Any) -> list[list[str]]:
        """The ``columns``, in the groups that change independently."""
        groups = [next((group for group in self.together if name in group), [name]) for name in columns]
        return [[name for name in group if name in columns] for group in dict.fromkeys(map(tuple, groups))]


class Manifest(Settings):
    points: Annotated[list[Point], Field(min_length=1, max_length=limits.GRID_POINTS)]
    layout: Layout = Layout()
    inputs: dict[str, Packed]
    modules: dict[str, str] | None = None  # the digests of the user's own files; None where they were not kept
    versions: dict[str, str]
    released_rules: bool = False  # whether its baselines have the defaults of release 0.3

    @classmethod
    def read(cls, content: Any, path: Path) -> "Manifest":
        """From what `stored` gave in any release. Nothing that it names is imported."""
        if not isinstance(content, dict) or content.get("format") != "sdenv-sweep":
            raise ValueError(f"{path}: not the manifest of an sdenv sweep")
        check_version(path, content.get("version"), RECORD_VERSION)
        _require_allowed_tasks([content.get("task")], path)
        with naming(path):
            manifest = cls(**_migrated(content))
        _require_allowed_tasks({point.task for point in manifest.points}, path)
        with naming(path):
            manifest.definition()
        return manifest

    def stored(self) -> dict[str, Any]:
        inputs = {key: packed.model_dump(exclude_none=True) for key, packed in self.inputs.items()}
        return {"format": "sdenv-sweep", "version": RECORD_VERSION} | self.model_dump(mode="json") | {"inputs": inputs}

    def of_point(self, point: Point) -> "Manifest":
        """Cut down to one point and its inputs."""
        names = [*point.specs, *point.files]
        needed = {name: packed for name, packed in self.inputs.items() if name in names}
        return self.model_copy(update={"points": [point], "inputs": needed, "layout": Layout()})

    def without_files(self) -> "Manifest":
        """With only the digests of its inputs."""
        digests = {key: packed.model_copy(update={"files": None}) for key, packed in self.inputs.items()}
        return self.model_copy(update={"inputs": digests})

    def code(self) -> set[str]:
        """Every ``module:name`` that playing its points imports."""
        names: set[str] = set()
        for point in self.points:
            specs = [spec.partition("@")[0] for spec in point.specs if spec not in self.inputs]
            names.update(filter(IMPORT_NAME.fullmatch, [point.task, *specs, str((point.train or {}).get(TRAINER))]))
            names.update(point.metrics.values(), *map(named_code, point.all_fields))
        return names

    def definition(self) -> dict[str, Any]:
        """By name, what makes two studies the same. A field that a later release adds has its default in both."""
        points = self.points
        scenarios = [dict(point.resolved()) for point in points]
        plain = ("task", *Played.model_fields, "seed", "warm_up", "tune")
        fields = dict.fromkeys(name for scenario in scenarios for name in scenario)
        return {
            "grid": [point.values for point in points],
            **{name: _each([getattr(point, name) for point in points]) for name in plain},
            "train": [point.train and checked_settings(point.train, task_class(point.task)) for point in points],
            **{f"scenario field {name}": _each([one.get(name) for one in scenarios]) for name in fields},
            **{f"content of {key}": packed.sha256 for key, packed in self.inputs.items()},
        }

    def differences(self, other: "Manifest") -> list[str]:
        """The names of the settings, the inputs and the user's own modules in which the two differ."""
        ours = self.definition()
        theirs = other.definition()
        if self.modules is not None and other.modules is not None:
            ours |= {f"module {path}": digest for path, digest in self.modules.items()}
            theirs |= {f"module {path}": digest for path, digest in other.modules.items()}
        return [name for name in ours | theirs if ours.get(name) != theirs.get(name)]

    @property
    def release(self) -> str | None:
        """The version of sdenv that plays its points."""
        return self.versions.get("sdenv")


def _each(values: list[Any]) -> list[Any]:
    """What all points share does not differ merely because there are more of them."""
    return values[:1] if all(value == values[0] for value in values) else values


def _require_allowed_tasks(tasks: Any, path: Path) -> None:
    require_allowed(filter(IMPORT_NAME.fullmatch, map(str, tasks)), path)


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Its fields. Version 1 has one task and the like for all points, no rule's parameters, and fixed baselines."""
    fields = {name: value for name, value in content.items() if name not in ("format", "version")}
    points = fields.get("points")
    if content["version"] > 1 or not isinstance(points, list):
        return fields
    shared = {"task": "precoding", "warm_up": 0}
    shared |= {name: fields.pop(name) for name in (*shared, *Played.model_fields) if name in fields}
    task = task_class(str(shared["task"]))

    def migrated(point: Any) -> Any:
        if not isinstance(point, dict):
            return point
        if isinstance(point.get("train"), dict):
            point = point | {"train": with_released_rule(point["train"], task)}
        return point | shared

    return fields | {"points": list(map(migrated, points)), "released_rules": True}
