"""``sdenv results``: train every agent on three seeds, judge them, and write the manual's tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sdenv import limits
from sdenv.evaluation.run import Progress
from sdenv.files.storage import exclusive, refuse_occupied, write_atomic
from sdenv.scripts import workers as pools
from sdenv.scripts.results import calibration, figures, front_end, learners, page, scoring
from sdenv.scripts.results.plan import CALIBRATION, LINK, PRECODING, SCHEDULING, TRAINING_SEEDS, TRANSFER, Case


class _Work(NamedTuple):
    out: Path
    workers: int
    progress: Progress

    @property
    def scores(self) -> Path:
        return self.out / "scores"

    def run(self, function: Callable[[Any], None], jobs: Sequence[Any], workers: int | None = None) -> None:
        results = pools.run_local(function, dict(enumerate(jobs)), workers or self.workers)
        for count, (_, error) in enumerate(results, 1):
            if error is not None:
                raise error
            self.progress(function.__name__.strip("_"), count / len(jobs))

    def judge(self, cases: Sequence[Case]) -> None:
        agents = dict.fromkeys(name for case in cases for name in case.agents)
        self.run(scoring.train, [(self.out, name, seed) for seed in TRAINING_SEEDS for name in agents])
        self.run(scoring.judge, scoring.jobs(self.scores, cases))
        self.run(learners.measure, [job for case in cases for job in learners.beside_rivals(self.scores, case)])
        figures.save_curves(self.out)


def regenerate(out: Path, workers: int, progress: Progress, only: str | None = None) -> str:
    """Returns the tables as Markdown. Whatever ``out`` already holds is not done again."""
    pools.check_workers(workers)
    if only not in (None, *_PARTS):
        raise limits.unknown("--only", only, _PARTS)
    refuse_occupied(out, "runs", "these results")
    tables = []
    with exclusive(out):
        (out / "runs").mkdir(exist_ok=True)
        for name in [only] if only else _PARTS:
            tables.append(_PARTS[name](_Work(out, workers, progress)))
            write_atomic(out / f"{name}.md", tables[-1])
    return "\n".join(tables)


def _precoding(work: _Work) -> str:
    work.judge(PRECODING + TRANSFER)
    work.run(scoring.time_decisions, [job for job in scoring.jobs(work.scores, PRECODING) if not job.seed], workers=1)
    figures.save_speeds(work.scores)
    return f"{page.tables(work.scores, PRECODING)}\n{page.transfer_table(work.scores)}"


def _tables(work: _Work, cases: Sequence[Case]) -> str:
    work.judge(cases)
    return page.tables(work.scores, cases)


def _calibration(work: _Work) -> str:
    table = _tables(work, [CALIBRATION])
    work.run(calibration.measure, calibration.jobs(work.scores))
    return f"{table}\n{calibration.publish(work.scores)}"


def _learners(work: _Work) -> str:
    work.run(learners.measure, learners.jobs(work.out / "stock"))
    return learners.table(work.out / "stock")


_PARTS: dict[str, Callable[[_Work], str]] = {
    "precoding": _precoding,
    "scheduling": lambda work: _tables(work, SCHEDULING),
    "link": lambda work: _tables(work, LINK),
    "calibration": _calibration,
    "learners": _learners,
    "front-end": lambda work: front_end.measure(work.out, work.progress),
}
