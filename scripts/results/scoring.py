"""Training an agent, and scoring one policy on one case, as jobs that each store their result in a file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from sdenv import agents, baselines, evaluate
from sdenv.aliases import FloatArray
from sdenv.envs.vector import make_vector
from sdenv.files.storage import write_json
from sdenv.files.text import read_json
from sdenv.kernels.runtime.threads import limited_threads
from sdenv.progress import unseen
from sdenv.scripts.results.plan import EVALUATION_SEED, RECIPES, TRAINING_SEEDS, Case, baseline_name

_TIMINGS = 3


def slug(name: str) -> str:
    """``name`` as a part of a file name."""
    return re.sub(r"[, =/°]+", "-", name.lower())


def run_path(out: Path, name: str, seed: int) -> Path:
    return out / "runs" / f"{slug(name)}-{seed}"


class Training(NamedTuple):
    """The job of training one of `RECIPES` with one seed."""

    out: Path  # the results' folder
    agent: str
    seed: int


class Job(NamedTuple):
    """The job of scoring one policy on one case."""

    folder: Path  # where the score is stored: a folder directly inside the results' folder
    case: Case
    policy: str
    seed: int = 0  # the seed that the policy was trained with

    @property
    def path(self) -> Path:
        return self.folder / f"{slug(self.case.title)}--{slug(self.policy)}-{self.seed}.json"


class Record(NamedTuple):
    """A policy's stored results, for each of its training seeds."""

    stored: list[dict[str, Any]]

    @classmethod
    def read(cls, folder: Path, case: Case, policy: str, seeds: Sequence[int] = (0,)) -> "Record":
        return cls([read_json(Job(folder, case, policy, seed).path) for seed in seeds])

    @property
    def samples(self) -> FloatArray:
        """The case's metric, with the shape (training seeds, episodes)."""
        return np.array([result["samples"] for result in self.stored])

    @property
    def settings(self) -> dict[str, float]:
        """What tuning chose for a baseline. It is empty for any other policy."""
        return dict(self.stored[0].get("settings", {}))

    def mean(self, key: str) -> float:
        """The mean of one result over the training seeds."""
        return float(np.mean([result[key] for result in self.stored]))


def jobs(folder: Path, cases: Sequence[Case]) -> list[Job]:
    """A job for each baseline of each case, and then one for each agent and training seed."""
    listed = [Job(folder, case, name) for case in cases for name in case.baselines]
    for case in cases:
        for name in case.agents:
            listed += [Job(folder, case, name, seed) for seed in TRAINING_SEEDS]
    return listed


def train(job: Training) -> None:
    folder = run_path(job.out, job.agent, job.seed)
    agents.train(folder, seed=job.seed, **RECIPES[job.agent])


def score(job: Job, seed: int = EVALUATION_SEED) -> None:
    """Evaluate an agent or a baseline and store the result, unless it is stored already.

    A baseline is first tuned on validation seeds.
    """
    if job.path.exists():
        return
    case = job.case
    task = case.task_of(job.policy)
    env = make_vector(task, 1, case.evaluation_scenario)
    settings = {} if job.policy in case.agents else baselines.tune(baseline_name(job.policy), env, progress=unseen)
    # The DPC bound is the same for every policy, so only the last baseline's job computes it
    bound = case.metric == "se" and job.policy == case.baselines[-1]
    result = evaluate_on_case(case, _make_policy(job, env, settings), seed, task, bound)
    write_json(job.path, result | {"settings": settings})


def evaluate_on_case(case: Case, policy: Any, seed: int, task: str, bound: bool = False) -> dict[str, Any]:
    """The policy's row of `sdenv.evaluate`, with the case's metric in each episode under ``samples``."""
    torch.set_num_threads(1)
    name = "it"
    evaluation = evaluate(
        {name: policy},
        case.evaluation_scenario,
        task=task,
        episodes=case.episodes,
        seed=seed,
        bound=bound,
        warm_up=case.warm_up,
    )
    samples = case.samples(evaluation.per_episode[name])
    return evaluation[name] | {"version": 1, "samples": samples.tolist(), "dpc": evaluation.dpc}


def time_decisions(job: Job) -> None:
    """Add ``alone_ms`` to a stored score: the time for a decision, in batches of 100 on one thread.

    The time that `score` stored was taken beside other workers, so run this while nothing else runs.
    """
    stored = read_json(job.path)
    if "alone_ms" in stored:
        return
    torch.set_num_threads(1)
    env = make_vector(job.case.task_of(job.policy), 1, job.case.scenario, slots=2)
    times_ms = []
    with limited_threads(1):
        policy = _make_policy(job, env, stored["settings"])
        for _ in range(_TIMINGS):
            evaluation = evaluate([policy], episodes=100, bound=False)
            times_ms.append(evaluation.results[0]["ms_per_decision"])
    write_json(job.path, stored | {"alone_ms": min(times_ms)})


def _make_policy(job: Job, env: Any, settings: dict[str, float]) -> Any:
    if job.policy in job.case.agents:
        return agents.load(run_path(job.folder.parent, job.policy, job.seed), env)
    return baselines.make(baseline_name(job.policy), env, **settings)
