"""A manifest: a study with every setting resolved, and what it was made from."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.config.sources import named_code, named_files
from sdenv.files.text import check_version
from sdenv.own_code import require_allowed
from sdenv.scripts.sweep.inputs import Packed
from sdenv.scripts.sweep.trainer import TRAINER, checked_settings, with_released_rule
from sdenv.tasks.registry import task_class
from sdenv.validation import IMPORT_NAME, Settings

# Of a manifest and its points' results. Version 2 gave each point its own warm_up and its rule's parameters, and says
# what it was made from.
RECORD_VERSION = 2
TRAINED = "trained"
TRAIN_SEED = "train_seed"
Seed = Annotated[int, Field(ge=0, le=2**128)]
WarmUp = Annotated[int, Field(ge=0, le=limits.SLOTS)]


class Shared(Settings):
    """What a study's file gives for all its points."""

    policies: Annotated[list[str], Field(max_length=100)] = Field(default_factory=list)
    episodes: Annotated[int, Field(ge=1, le=limits.EPISODES)] = 200
    bound: bool = True
    metrics: dict[str, str] = Field(default_factory=dict)  # by a row's key, a function's module:name


class Point(Settings):
    values: dict[str, Any]  # the grid's fields, as the user wrote them
    seed: Seed
    warm_up: WarmUp
    scenario: dict[str, Any]  # every field; a file is named by its key in the manifest's inputs
    train: dict[str, Any] | None


class Manifest(Shared):
    task: str = "precoding"
    points: Annotated[list[Point], Field(min_length=1, max_length=limits.GRID_POINTS)]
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
        require_allowed(filter(IMPORT_NAME.fullmatch, [str(content.get("task"))]), path)
        try:
            manifest = cls(**_migrated(content))
            manifest.definition()
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        return manifest

    def stored(self) -> dict[str, Any]:
        inputs = {key: packed.model_dump(exclude_none=True) for key, packed in self.inputs.items()}
        return {"format": "sdenv-sweep", "version": RECORD_VERSION} | self.model_dump(mode="json") | {"inputs": inputs}

    @property
    def scenario_class(self) -> type[Scenario]:
        return task_class(self.task).scenario_class

    def of_point(self, index: int) -> "Manifest":
        """Cut down to one point and its inputs."""
        point = self.points[index]
        names = [*self.policies, *named_files(point.scenario)]
        needed = {name: packed for name, packed in self.inputs.items() if name in names}
        return self.model_copy(update={"points": [point], "inputs": needed})

    def without_files(self) -> "Manifest":
        """With only the digests of its inputs."""
        digests = {key: packed.model_copy(update={"files": None}) for key, packed in self.inputs.items()}
        return self.model_copy(update={"inputs": digests})

    def code(self) -> set[str]:
        """Every ``module:name`` that playing its points imports."""
        specs = [spec.partition("@")[0] for spec in self.policies if spec not in self.inputs]
        trainers = [str(point.train.get(TRAINER)) for point in self.points if point.train]
        names = set(filter(IMPORT_NAME.fullmatch, [self.task, *specs, *trainers]))
        return names.union(self.metrics.values(), *(named_code(point.scenario) for point in self.points))

    def definition(self) -> dict[str, Any]:
        """By name, what makes two studies the same. A field that a later release adds has its default in both."""
        task = task_class(self.task)
        scenarios = [self.scenario_class(**point.scenario) for point in self.points]
        return {
            **{name: getattr(self, name) for name in ("task", *Shared.model_fields)},
            "grid": [point.values for point in self.points],
            "seed": [point.seed for point in self.points],
            "warm_up": [point.warm_up for point in self.points],
            "train": [point.train and checked_settings(point.train, task) for point in self.points],
            **{f"scenario field {name}": [getattr(one, name) for one in scenarios] for name, _ in scenarios[0]},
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


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Its fields. Version 1 has one warm_up for all points, no parameters of a rule, and fixed baselines."""
    fields = {name: value for name, value in content.items() if name not in ("format", "version")}
    points = fields.get("points")
    if content["version"] > 1 or not isinstance(points, list):
        return fields
    warm_up = fields.pop("warm_up", 0)
    task = task_class(str(fields.get("task", "precoding")))

    def migrated(point: Any) -> Any:
        if not isinstance(point, dict):
            return point
        if isinstance(point.get("train"), dict):
            point = point | {"train": with_released_rule(point["train"], task)}
        return point | {"warm_up": warm_up}

    return fields | {"points": list(map(migrated, points)), "released_rules": True}
