"""The table of options against tasks: are the rules in order and near their best, by default?"""

import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdenv import baselines, evaluate
from sdenv.config.fields import idle_fields
from sdenv.config.scenario import Scenario, preset_task
from sdenv.envs.vector import make_vector
from sdenv.files.storage import write_json
from sdenv.files.text import read_json
from sdenv.intervals import interval
from sdenv.progress import unseen
from sdenv.scripts.results import option_rows
from sdenv.scripts.results.option_rows import SLOTS, Option
from sdenv.scripts.results.page import markdown
from sdenv.scripts.results.plan import EVALUATION_SEED
from sdenv.scripts.results.scoring import slug

_EFFORT = 0.25  # of tuning, since there are hundreds of cells
# How far below its tuned self a rule may be
_OF_RATE = 0.03
_OF_LOSS = 0.1
_ROUNDING = 1e-6  # of a reward; rules that take the same actions differ by less


class Ladder(NamedTuple):
    """A task's plain rule, its best one and any oracle, and the episodes that they play."""

    task: str
    preset: str
    rules: tuple[str, ...]
    episodes: int
    slots: int
    rules_by_reward: Mapping[str, tuple[str, ...]] = {}
    digits: int = 1

    def rules_for(self, scenario: Scenario) -> tuple[str, ...]:
        return self.rules_by_reward.get(str(scenario.reward), self.rules)


_BY_REWARD = {"se": ("round-robin", "greedy"), "packets": ()} | dict.fromkeys(
    ("drops", "on-time"), ("round-robin", "edf")
)
_PACKETS_ALONE = dict.fromkeys(("drops", "on-time", "se", "proportional-fair"), ())
# By the title of their column. A reward without rules leaves a cell empty.
LADDERS = {
    "precoding": Ladder("precoding", "compact", ("rzf", "wmmse-greedy"), 64, 2),
    "beamforming": Ladder("beamforming", "compact", ("rzf", "wmmse-predict"), 8, 10),
    "scheduling": Ladder("scheduling", "cell-fair", ("round-robin", "pf"), 8, SLOTS, _BY_REWARD),
    "packets": Ladder("scheduling", "cell-xr", ("round-robin", "packet-aware"), 8, SLOTS, _PACKETS_ALONE, digits=2),
    "link": Ladder("link", "link", ("textbook", "age-aware", "oracle"), 8, SLOTS),
    "calibration": Ladder("calibration", "calibration", ("uncalibrated", "fit", "oracle"), 8, SLOTS),
    "network": Ladder("network", "road", ("selfish", "priced-subband", "central-wmmse"), 4, SLOTS),
}


class Cell(NamedTuple):
    """One option in one task."""

    rewards: dict[str, list[float]]  # each rule's mean reward in each episode; empty where the option does not apply
    tuned: Sequence[float] = ()  # the same for the best rule, once it is tuned
    shortfall: float = 0.0  # of the best rule from that: as a share of the rate, or of what is lost
    allowed: float = _OF_RATE

    @property
    def below(self) -> list[str]:
        """The rules that earn less than one that is lower on the ladder, beyond their paired interval."""
        names = list(self.rewards)
        return [
            name
            for place, name in enumerate(names)
            if any(_leads(self.rewards[lower], self.rewards[name]) for lower in names[:place])
        ]

    @property
    def falls_short(self) -> bool:
        return self.shortfall > self.allowed and _leads(self.tuned, list(self.rewards.values())[1])


class Job(NamedTuple):
    """The job of playing one option in every task."""

    folder: Path
    option: Option
    seed: int = EVALUATION_SEED
    tunes: bool = True

    @property
    def path(self) -> Path:
        return self.folder / f"{slug(self.option.title.replace(';', ''))}.json"

    def read(self) -> dict[str, Cell]:
        stored = read_json(self.path)
        return {column: Cell(**stored[column]) for column in LADDERS}


def jobs(folder: Path) -> list[Job]:
    option_rows.write_files(folder)
    return [Job(folder, option) for option in option_rows.all_rows()]


def measure(job: Job) -> None:
    """Store those of the option's cells that are not stored already."""
    stored: dict[str, Any] = read_json(job.path) if job.path.exists() else {"version": 2}
    for column in LADDERS:
        if column not in stored:
            stored[column] = play(column, job.option, job.folder, job.seed, job.tunes)._asdict()
            write_json(job.path, stored)


def play(column: str, option: Option, folder: Path, seed: int, tunes: bool = True) -> Cell:
    """A column's ladder with its default settings. The ``folder`` has the files that options replay."""
    ladder = LADDERS[column]
    env = environment(column, option, folder)
    rules = () if env is None else ladder.rules_for(env.scenario)
    if not rules:
        return Cell({})
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # `environment` has seen the scenario's
        policies = {name: baselines.make(name, env) for name in rules}
        settings = baselines.tune(rules[1], env, effort=_EFFORT, progress=unseen) if tunes else {}
        if settings:
            policies["tuned"] = baselines.make(rules[1], env, **settings)
        played = evaluate(policies, episodes=ladder.episodes, seed=seed, bound=False).per_episode
    rewards = {name: played[name]["reward"].tolist() for name in policies}
    tuned = rewards.pop("tuned", rewards[rules[1]])
    return Cell(rewards, tuned, *shortfall(float(np.mean(rewards[rules[1]])), float(np.mean(tuned)), env.scenario))


def shortfall(default: float, tuned: float, scenario: Scenario) -> tuple[float, float]:
    """With the most that is allowed. Of a utility, it is the share of the geometric mean rate."""
    if scenario.fairness is not None:
        return 1 - math.exp((default - tuned) / scenario.users), _OF_RATE
    is_loss = scenario.reward in ("drops", "packets")
    return (tuned - default) / max(abs(tuned), _ROUNDING), _OF_LOSS if is_loss else _OF_RATE


def _leads(first: Sequence[float], second: Sequence[float]) -> bool:
    return (interval(np.subtract(first, second))[0] or 0) > _ROUNDING


def table(listed: Sequence[Job]) -> str:
    """Each cell has the rules' mean rewards from the plain one up, and between them how they compare."""
    rows = []
    played = []
    for job in listed:
        cells = job.read()
        played += [cell for cell in cells.values() if cell.rewards]
        rows.append([job.option.title, *(_text(cell, LADDERS[column].digits) for column, cell in cells.items())])
    disordered = sum(bool(cell.below) for cell in played)
    short = sum(cell.falls_short for cell in played)
    counts = f"Of {len(played)} cells, {disordered} are out of order, and {short} too far from the tuned rule."
    return f"{markdown(['option', *LADDERS], rows)}\n{counts}\n"


def environment(column: str, option: Option, folder: Path) -> Any:
    """None if the column's task refuses the ``option``, or a field that it changes has no effect there."""
    ladder = LADDERS[column]
    fields = option.with_files_in(folder)
    preset = fields.pop("preset", ladder.preset)
    if preset_task(preset) != preset_task(ladder.preset):
        return None
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            env = make_vector(ladder.task, 1, preset, slots=ladder.slots, **fields)
        except ValueError:
            return None
    return None if idle_fields(env.scenario, option.changed.keys() - {"preset"}, env.core.task.field_usage()) else env


def _text(cell: Cell, digits: int) -> str:
    means = {name: f"{np.mean(rewards):z.{digits}f}" for name, rewards in cell.rewards.items()}
    text = next(iter(means.values()), "")
    for lower, name in pairwise(means):
        is_above = _leads(cell.rewards[name], cell.rewards[lower])
        sign = "**>**" if name in cell.below else "<" if is_above else "≈"
        text += f" {sign} {means[name]}"
    if cell.shortfall > cell.allowed:
        mark = "**" if cell.falls_short else ""
        text += f" ({mark}{np.mean(cell.tuned):z.{digits}f}{mark})"
    return text
