"""XR capacity (TR 38.838): the most users in a cell with at least 90 % of them satisfied."""

from pathlib import Path
from typing import Any, NamedTuple

from sdenv import baselines, evaluate
from sdenv.envs.vector import make_vector
from sdenv.files.storage import write_json
from sdenv.files.text import read_json
from sdenv.intervals import half_width
from sdenv.scripts.results.page import baseline_label, markdown
from sdenv.scripts.results.plan import CAPACITY, EVALUATION_SEED, Case
from sdenv.scripts.results.scoring import Record

_SATISFIED = 0.9
_EPISODES = 288
_SLOTS = 2040  # 120 frames count, so a satisfied user may lose one
_WARM_UP = 20


class Job(NamedTuple):
    """The job of finding one rule's capacity on one array. The ``folder`` holds its tuned settings."""

    folder: Path
    case: Case

    @property
    def rule(self) -> str:
        return self.case.baselines[0]

    @property
    def path(self) -> Path:
        return self.folder / f"capacity--{self.case.title}--{self.rule}.json"

    @property
    def tuned(self) -> Record:
        return Record.read(self.folder, self.case, self.rule)


def jobs(folder: Path) -> list[Job]:
    return [Job(folder, case) for case in CAPACITY]


def measure(job: Job) -> None:
    """From the users that the rule was tuned for, add or remove one at a time until the share crosses the threshold."""
    if job.path.exists():
        return
    points = [_point(job, job.case.scenario["users"])]
    is_carried = points[0]["satisfied"] >= _SATISFIED
    while (points[-1]["satisfied"] >= _SATISFIED) == is_carried:
        points.append(_point(job, points[-1]["users"] + (1 if is_carried else -1)))
    write_json(job.path, {"version": 1, "points": sorted(points[-2:], key=lambda point: point["users"])})


def table(folder: Path) -> str:
    rows = []
    for job in jobs(folder):
        points = read_json(job.path)["points"]
        shares = [f"{p['satisfied']:.1%} ± {half_width(p['satisfied_ci']):.1%} of {p['users']}" for p in points]
        array = f"{job.case.title}, at {job.case.scenario['orientation_deg']:g}°"
        rows.append([array, baseline_label(job.rule, job.tuned), str(points[0]["users"]), "; ".join(shares)])
    return f"### XR capacity\n\n{markdown(['array', 'rule', 'capacity, users', 'satisfied'], rows)}"


def _point(job: Job, users: int) -> dict[str, Any]:
    env = make_vector(job.case.task, 1, job.case.scenario, users=users, slots=_SLOTS)
    policy = baselines.make(job.rule, env, **job.tuned.settings)
    row = evaluate([policy], episodes=_EPISODES, seed=EVALUATION_SEED, bound=False, warm_up=_WARM_UP).results[0]
    return {"users": users} | {key: row[key] for key in ("satisfied", "satisfied_ci", "packet_loss")}
