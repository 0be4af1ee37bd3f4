"""XR capacity (TR 38.838): the most users in a cell with at least 90 % of them satisfied."""

from pathlib import Path
from typing import Any, NamedTuple

from sdenv import baselines, evaluate
from sdenv.envs.vector import make_vector
from sdenv.files.storage import write_json
from sdenv.files.text import read_json
from sdenv.intervals import half_width
from sdenv.plots import charts
from sdenv.scripts.results.page import markdown
from sdenv.scripts.results.plan import CAPACITY, EVALUATION_SEED
from sdenv.scripts.results.scoring import Record

_SATISFIED = 0.9
_LEAST_SHOWN = 0.75
_EPISODES = 48
_SLOTS = 2040  # 120 frames count, so a satisfied user may lose one
_WARM_UP = 20


class Job(NamedTuple):
    """The job of measuring one rule's curve on one array. The ``folder`` holds its tuned settings."""

    folder: Path
    array: str
    rule: str

    @property
    def path(self) -> Path:
        return self.folder / f"capacity--{self.array}--{self.rule}.json"

    def read(self) -> list[dict[str, Any]]:
        return sorted(read_json(self.path)["points"], key=lambda point: point["users"])


def jobs(folder: Path) -> list[Job]:
    return [Job(folder, array, rule) for array, case in CAPACITY.items() for rule in case.baselines]


def measure(job: Job) -> None:
    """Add users two at a time until few are satisfied, and then try the number that decides the capacity."""
    if job.path.exists():
        return
    points = [_point(job, 2)]
    while points[-1]["satisfied"] >= _LEAST_SHOWN:
        points.append(_point(job, points[-1]["users"] + 2))
    points.append(_point(job, _capacity(points) + 1))
    write_json(job.path, {"version": 1, "points": points})


def table(folder: Path) -> str:
    rows = []
    for job in jobs(folder):
        points = job.read()
        users = _capacity(points)
        near = [point for point in points if point["users"] in (users, users + 1)]
        shares = [f"{p['satisfied']:.1%} ± {half_width(p['satisfied_ci']):.1%} of {p['users']}" for p in near]
        rows.append([job.array, f"`{job.rule}`", str(users), "; ".join(shares)])
    return f"### XR capacity\n\n{markdown(['array', 'rule', 'capacity, users', 'satisfied'], rows)}"


def save_figure(folder: Path) -> None:
    """An array has a colour, and a rule a kind of line."""
    figure, (axes,) = charts.panels(size=(6.4, 3.8))
    lines = {}
    for job in jobs(folder):
        points = job.read()
        style = charts.style(CAPACITY[job.array].baselines.index(job.rule))
        style["color"] = charts.COLOURS[list(CAPACITY).index(job.array)]
        users = [point["users"] for point in points]
        percent = [100 * point["satisfied"] for point in points]
        error = [100 * half_width(point["satisfied_ci"]) for point in points]
        name = f"{job.array}, {job.rule}: {_capacity(points)} users"
        lines[name] = axes.errorbar(users, percent, error, capsize=2, **style)[0]
    axes.axhline(100 * _SATISFIED, color="0.4", linewidth=0.8)
    axes.set_xticks(range(2, int(axes.get_xlim()[1]) + 1, 2))
    charts.label(axes, "Users of 30 Mbit/s XR video", "Satisfied users (%)")
    charts.legend(figure, lines, loc="outside lower center", ncols=2)
    charts.save(figure, folder.parent / "xr-capacity")


def _point(job: Job, users: int) -> dict[str, Any]:
    case = CAPACITY[job.array]
    env = make_vector(case.task, 1, case.scenario, users=users, slots=_SLOTS)
    policy = baselines.make(job.rule, env, **Record.read(job.folder, case, job.rule).settings)
    row = evaluate([policy], episodes=_EPISODES, seed=EVALUATION_SEED, bound=False, warm_up=_WARM_UP).results[0]
    return {"users": users} | {key: row[key] for key in ("satisfied", "satisfied_ci", "packet_loss")}


def _capacity(points: list[dict[str, Any]]) -> int:
    return max((point["users"] for point in points if point["satisfied"] >= _SATISFIED), default=0)
