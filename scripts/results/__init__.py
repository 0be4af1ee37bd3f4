"""``sdenv results``: train every agent on three seeds, judge them, and write the results page's tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sdenv import limits
from sdenv.evaluation.run import Progress
from sdenv.files.storage import exclusive, refuse_occupied, write_atomic
from sdenv.scripts import workers as pools
from sdenv.scripts.results import figures, front_end, judging, learners, page
from sdenv.scripts.results.plan import PRECODING, RECIPES, SCHEDULING, TRAINING_SEEDS, TRANSFER

_PARTS = ("agents", "learners", "front-end")


def regenerate(out: Path, workers: int, progress: Progress, only: str | None = None) -> str:
    """Returns the tables as Markdown. Whatever ``out`` already holds is not done again."""
    pools.check_workers(workers)
    if only not in (None, *_PARTS):
        raise limits.unknown("--only", only, _PARTS)
    refuse_occupied(out, "runs", "these results")
    with exclusive(out):
        (out / "runs").mkdir(exist_ok=True)
        tables = [_agents(out, workers, progress)] if only in (None, "agents") else []
        if only in (None, "learners"):
            _run_all(learners.measure, learners.jobs(out / "stock"), workers, progress)
            tables.append(learners.table(out / "stock"))
            write_atomic(out / "learners.md", tables[-1])
        if only in (None, "front-end"):
            tables.append(front_end.measure(out, progress))
            write_atomic(out / "front-end.md", tables[-1])
    return "\n".join(tables)


def _agents(out: Path, workers: int, progress: Progress) -> str:
    folder = out / "scores"
    _run_all(judging.train, [(out, name, seed) for seed in TRAINING_SEEDS for name in RECIPES], workers, progress)
    _run_all(judging.judge, judging.jobs(folder, PRECODING + SCHEDULING + TRANSFER), workers, progress)
    _run_all(judging.time_decisions, [job for job in judging.jobs(folder, PRECODING) if not job.seed], 1, progress)
    tables = page.tables(folder)
    write_atomic(out / "results.md", tables)
    figures.save_curves(out)
    figures.save_speeds(folder)
    return tables


def _run_all(function: Callable[[Any], None], jobs: Sequence[Any], workers: int, progress: Progress) -> None:
    for count, (_, error) in enumerate(pools.run_local(function, dict(enumerate(jobs)), workers), 1):
        if error is not None:
            raise error
        progress(function.__name__.strip("_"), count / len(jobs))
