"""``sdenv results``: train every agent on three seeds, evaluate them, and write the manual's tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sdenv import limits
from sdenv.files.storage import exclusive, refuse_occupied, versions, write_atomic, write_json
from sdenv.files.text import read_json
from sdenv.progress import Progress
from sdenv.scripts import workers as pools
from sdenv.scripts.results import (
    calibration,
    capacity,
    figures,
    front_end,
    learners,
    options,
    page,
    scoring,
    shipped,
    spacing,
)
from sdenv.scripts.results.plan import (
    CALIBRATION,
    CAPACITY,
    LINK,
    NETWORK,
    PACKETS,
    PER_USER,
    PRECODING,
    SCHEDULING,
    SPACINGS,
    TRAINING_SEEDS,
    TRANSFER,
    Case,
)

_MARKER = "sdenv-results.json"


class _Runner(NamedTuple):
    """Runs jobs on local workers, which store their results under ``out``."""

    out: Path
    workers: int
    progress: Progress

    @property
    def scores(self) -> Path:
        return self.out / "scores"

    def run(self, function: Callable[[Any], None], jobs: Sequence[Any], workers: int | None = None) -> None:
        """Call ``function`` with each job, and raise the first error that any of them meets."""
        outcomes = pools.run_local(function, dict(enumerate(jobs)), workers or self.workers)
        for finished, (_, error) in enumerate(outcomes, 1):
            if error is not None:
                raise error
            self.progress(function.__name__, finished / len(jobs))

    def train_and_score(self, cases: Sequence[Case]) -> None:
        """Train the agents of ``cases``, score every row of their tables, and draw the learning curves."""
        agents = dict.fromkeys(name for case in cases for name in case.agents)  # each once, in order
        trainings = [scoring.Training(self.out, name, seed) for seed in TRAINING_SEEDS for name in agents]
        self.run(scoring.train, trainings)
        self.run(scoring.score, scoring.jobs(self.scores, cases))
        self.run(learners.measure, learners.reference_jobs(self.scores, cases))
        figures.save_learning_curves(self.out)


def regenerate(out: Path, workers: int, progress: Progress, only: str | None = None) -> str:
    """Compute every part of the results, or ``only`` one, in ``out``, and return the tables as Markdown.

    Training runs and scores that ``out`` already holds are used as they are.
    """
    pools.check_workers(workers)
    if only not in (None, *_PARTS):
        raise limits.unknown("--only", only, _PARTS)
    refuse_occupied(out, _MARKER, "these results")
    runner = _Runner(out, workers, progress)
    names = [only] if only else list(_PARTS)
    tables = []
    with exclusive(out):
        _claim(out)
        for name in names:
            text = _PARTS[name](runner)
            write_atomic(out / f"{name}.md", text)
            tables.append(text)
    return "\n".join(tables)


def _claim(out: Path) -> None:
    """Scores of two versions of sdenv must not end in one table."""
    if not (out / _MARKER).exists():
        write_json(out / _MARKER, {"version": 1, "sdenv": versions()["sdenv"]})
    release = read_json(out / _MARKER).get("sdenv")
    if release != versions()["sdenv"]:
        raise ValueError(f"{out} holds results of sdenv {release}; choose another folder to start anew")


def _precoding(runner: _Runner) -> str:
    runner.train_and_score(PRECODING + TRANSFER)
    first_seed_jobs = [job for job in scoring.jobs(runner.scores, PRECODING) if job.seed == 0]
    runner.run(scoring.time_decisions, first_seed_jobs, workers=1)
    figures.save_se_against_time(runner.scores)
    return f"{page.tables(runner.scores, PRECODING)}\n{page.transfer_table(runner.scores)}"


def _tables(runner: _Runner, cases: Sequence[Case]) -> str:
    runner.train_and_score(cases)
    return page.tables(runner.scores, cases)


def _calibration(runner: _Runner) -> str:
    table = _tables(runner, [CALIBRATION])
    runner.run(calibration.measure, calibration.jobs(runner.scores))
    calibration.save_figure(runner.scores)
    return f"{table}\n{calibration.options_table(runner.scores)}"


def _packets(runner: _Runner) -> str:
    tables = _tables(runner, PACKETS)
    runner.run(scoring.score, scoring.jobs(runner.scores, CAPACITY))
    runner.run(capacity.measure, capacity.jobs(runner.scores))
    return f"{tables}\n{capacity.table(runner.scores)}"


def _network(runner: _Runner) -> str:
    tables = _tables(runner, NETWORK)
    runner.run(scoring.score, scoring.jobs(runner.scores, [case for cases in SPACINGS.values() for case in cases]))
    spacing.save_figure(runner.scores)
    return f"{tables}\n{spacing.table(runner.scores)}"


def _learners(runner: _Runner) -> str:
    folder = runner.out / "stock"
    runner.run(learners.measure, learners.jobs(folder))
    return learners.table(folder)


def _options(runner: _Runner) -> str:
    jobs = options.jobs(runner.out / "options")
    runner.run(options.measure, jobs)
    return options.table(jobs)


def _shipped(runner: _Runner) -> str:
    jobs = shipped.jobs(runner.out / "shipped")
    runner.run(shipped.measure, jobs)
    return shipped.table(jobs)


# The values of ``--only``. Each function computes its part and returns that part's tables.
_PARTS: dict[str, Callable[[_Runner], str]] = {
    "precoding": _precoding,
    "scheduling": lambda runner: _tables(runner, SCHEDULING),
    "link": lambda runner: _tables(runner, LINK),
    "packets": _packets,
    "network": _network,
    "calibration": _calibration,
    "per-user": lambda runner: _tables(runner, PER_USER),
    "options": _options,
    "shipped": _shipped,
    "learners": _learners,
    "front-end": lambda runner: front_end.measure(runner.out, runner.progress),
}
