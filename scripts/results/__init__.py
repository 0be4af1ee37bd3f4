"""``sdenv results``: train every agent on three seeds, judge them, and write the results page's tables."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch

from sdenv import agents, baselines, evaluate, limits
from sdenv.envs.vector import make_vector
from sdenv.evaluation.run import Progress
from sdenv.files.storage import exclusive, refuse_occupied, write_atomic, write_json
from sdenv.files.text import read_json
from sdenv.scripts import workers as pools
from sdenv.scripts.results import learners, page
from sdenv.scripts.results.plan import CASES, EVALUATION_SEED, RECIPES, TRAINING_SEEDS, TRANSFER, Case

_PARTS = ("agents", "learners")


def regenerate(out: Path, workers: int, progress: Progress, only: str | None = None) -> str:
    """Returns the tables as Markdown. Whatever ``out`` already holds is not done again."""
    pools.check_workers(workers)
    if only not in (None, *_PARTS):
        raise limits.unknown("--only", only, _PARTS)
    refuse_occupied(out, "runs", "these results")
    with exclusive(out):
        (out / "runs").mkdir(exist_ok=True)
        tables = [] if only == "learners" else [_agents(out, workers, progress)]
        if only != "agents":
            _run_all(learners.measure, learners.jobs(out), workers, progress)
            tables.append(learners.table(out))
            write_atomic(out / "learners.md", tables[-1])
    return "\n".join(tables)


def _agents(out: Path, workers: int, progress: Progress) -> str:
    _run_all(_train, [(out, name, seed) for seed in TRAINING_SEEDS for name in RECIPES], workers, progress)
    _run_all(_judge, [(out, case) for case in CASES + TRANSFER], workers, progress)
    tables = page.tables({case.title: read_json(_case_path(out, case)) for case in CASES + TRANSFER})
    write_atomic(out / "results.md", tables)
    page.save_curves({name: [_run_path(out, name, s) for s in TRAINING_SEEDS] for name in RECIPES}, out)
    return tables


def _run_all(function: Callable[[Any], None], jobs: Sequence[Any], workers: int, progress: Progress) -> None:
    for count, (_, error) in enumerate(pools.run_local(function, dict(enumerate(jobs)), workers), 1):
        if error is not None:
            raise error
        progress(function.__name__.strip("_"), count / len(jobs))


def _slug(name: str) -> str:
    return re.sub(r"[, =]+", "-", name.lower())


def _run_path(out: Path, name: str, seed: int) -> Path:
    return out / "runs" / f"{_slug(name)}-{seed}"


def _case_path(out: Path, case: Case) -> Path:
    return out / "cases" / f"{_slug(case.title)}.json"


def _train(job: tuple[Path, str, int]) -> None:
    agents.train(_run_path(*job), seed=job[2], **RECIPES[job[1]])


def _judge(job: tuple[Path, Case]) -> None:
    out, case = job
    if _case_path(out, case).exists():
        return
    torch.set_num_threads(1)
    env = make_vector(case.task, 1, case.judged_scenario)
    settings = {spec: baselines.tune(spec.split("@")[0], env) if "@" in spec else {} for spec in case.rivals}
    policies: dict[str, Any] = {spec: baselines.make(spec.split("@")[0], env, **settings[spec]) for spec in case.rivals}
    for name in case.agents:
        policies |= {f"{name}/{seed}": agents.load(_run_path(out, name, seed), env) for seed in TRAINING_SEEDS}
    episodes = 512 if case in TRANSFER else case.episodes
    evaluation = evaluate(policies, episodes=episodes, seed=EVALUATION_SEED, bound=case.metric == "se")
    samples = {name: case.samples(values) for name, values in evaluation.per_episode.items()}
    rows = {row["policy"]: row | {"samples": samples[row["policy"]].tolist()} for row in evaluation.results}
    write_json(_case_path(out, case), {"version": 1, "rows": rows, "settings": settings, "dpc": evaluation.dpc})
