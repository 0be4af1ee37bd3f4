"""Training at a point of a study: with sdenv's own learners, or with a user's function."""

import copy
import json
import random
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.evaluation.run import validate
from sdenv.files.tables import read_table
from sdenv.tasks.base import Task
from sdenv.tasks.budget import Budget, counted, uncounted
from sdenv.validation import IMPORT_NAME, as_callable

TRAINER = "trainer"  # the key in a study's [train] that names a user's function
Curve = list[tuple[int, float]]  # steps, and the mean reward on the validation seeds


class Trained(NamedTuple):
    policy: Any
    curve: Curve
    slots: int  # that it played


class TrainingRun:
    """What a study's ``trainer`` function is given.

    Attributes:
        task: The class of the study's task.
        scenario: The point's `Scenario`.
        seed: The training seed. Python's, NumPy's and torch's global generators have been seeded with it.
        settings: The other keys of ``[train]``, with the grid's ``train_`` keys.
        folder: An empty folder, whose files are kept with the point.
        budget: The most slots that it may play, or None.
    """

    def __init__(
        self, task: type[Task], scenario: Scenario, seed: int, settings: dict[str, Any], folder: Path, budget: Budget
    ) -> None:
        self.task = task
        self.scenario = scenario
        self.seed = seed
        self.settings = settings
        self.folder = folder
        self.budget = budget.slots
        self.curve: Curve = []
        self.reported: Any = None  # the last policy
        self._budget = budget

    @property
    def slots_used(self) -> int:
        return self._budget.used

    def report(self, steps: int, policy: Any) -> float:
        """Add ``policy``'s mean reward on the validation seeds to the learning curve at ``steps``, and return it."""
        steps = limits.whole_number("run.report's steps", steps, 0, 10**15)
        if self.curve and steps <= self.curve[-1][0]:
            raise ValueError(f"run.report's steps must rise, but {steps} follows {self.curve[-1][0]}")
        if not callable(getattr(policy, "predict", None)):
            raise ValueError(f"run.report needs a policy with a predict method, not {type(policy).__name__}")
        with uncounted():
            score = validate(policy, self.task, self.scenario)
        self.reported = policy
        self.curve.append((steps, score))
        return score


def checked_settings(settings: Mapping[str, Any], task: type[Task]) -> dict[str, Any]:
    """A point's training settings, as its manifest stores them."""
    if TRAINER not in settings:
        from sdenv.agents.table import training_settings

        if "rule_version" in settings:  # as study files of release 0.3 name a rule
            settings = with_released_rule(settings, task)
        return training_settings(**{**settings, "task": task}).model_dump(mode="json")
    name = settings[TRAINER]
    if not isinstance(name, str) or not IMPORT_NAME.fullmatch(name):
        raise ValueError(f"train.{TRAINER} must name a function as MODULE:NAME, not {name!r}")
    limits.whole_number("train.seed", settings.get("seed"), 0, 2**128)
    for key, value in settings.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                f"train.{key}: a manifest cannot hold infinity, NaN or a date, so it could not repeat {value}; give a "
                "large number, or text that your trainer converts"
            ) from None
    return dict(settings)


def with_released_rule(settings: Mapping[str, Any], task: type[Task]) -> dict[str, Any]:
    """Training settings from before they held a rule's parameters, with those."""
    if TRAINER in settings:
        return dict(settings)
    from sdenv.agents import migration

    return migration.with_released_rule(settings, task)


def train(
    settings: Mapping[str, Any], task: type[Task], scenario: Scenario, folder: Path, slots: int | None
) -> Trained:
    """Within a budget of ``slots``, if there is one."""
    with counted(slots) as budget:
        policy, curve = (_by_user if TRAINER in settings else _by_sdenv)(settings, task, scenario, folder, budget)
    return Trained(policy, curve, budget.used)


def _by_sdenv(
    settings: Mapping[str, Any], task: type[Task], scenario: Scenario, folder: Path, budget: Budget
) -> tuple[Any, Curve]:
    from sdenv import agents
    from sdenv.agents.runs import CURVE

    agent = agents.train(folder, scenario, **settings)
    table = read_table(folder / CURVE, ("steps", "validation_reward"))
    steps = table.numbers("steps").astype(int).tolist()
    return agent, list(zip(steps, table.numbers("validation_reward").tolist(), strict=True))


def _by_user(
    settings: Mapping[str, Any], task: type[Task], scenario: Scenario, folder: Path, budget: Budget
) -> tuple[Any, Curve]:
    """A trainer that is stopped at its budget ends with the last policy that it reported."""
    name = settings[TRAINER]
    function = as_callable(f"train.{TRAINER}", name)
    others = {key: value for key, value in settings.items() if key not in (TRAINER, "seed")}
    run = TrainingRun(task, scenario, settings["seed"], copy.deepcopy(others), folder, budget)
    folder.mkdir(parents=True)
    _seed_globally(run.seed)
    try:
        policy = function(run)
    except Exception:
        if not budget.is_spent:
            raise
        stopped = f"the trainer {name} was stopped at its budget of {budget.slots:,} slots"
        if run.reported is None:
            raise ValueError(f"{stopped}; let it return before, or give run.report a policy to fall back on") from None
        warnings.warn(f"{stopped}, so the last policy that it reported is tested", stacklevel=1)
        policy = run.reported
    if not callable(getattr(policy, "predict", None)):
        raise ValueError(f"the trainer {name} must return a policy with a predict method, not {type(policy).__name__}")
    return policy, run.curve


def _seed_globally(seed: int) -> None:
    """So that a point's result depends neither on its worker nor on what that ran before."""
    import torch

    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    torch.manual_seed(seed % 2**64)
    torch.set_num_threads(1)
