"""One policy on one case, as a job whose result is a file."""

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
from sdenv.scripts.results.plan import EVALUATION_SEED, RECIPES, TRAINING_SEEDS, Case


def slug(name: str) -> str:
    return re.sub(r"[, =/]+", "-", name.lower())


def run_path(out: Path, name: str, seed: int) -> Path:
    return out / "runs" / f"{slug(name)}-{seed}"


class Job(NamedTuple):
    folder: Path  # inside the results' folder
    case: Case
    policy: str
    seed: int = 0  # of training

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
        """(training seeds, episodes)."""
        return np.array([one["samples"] for one in self.stored])

    def mean(self, key: str) -> float:
        return float(np.mean([one[key] for one in self.stored]))


def jobs(folder: Path, cases: Sequence[Case]) -> list[Job]:
    rivals = [Job(folder, case, name) for case in cases for name in case.rivals]
    return rivals + [Job(folder, case, name, s) for case in cases for name in case.agents for s in TRAINING_SEEDS]


def train(job: tuple[Path, str, int]) -> None:
    agents.train(run_path(*job), seed=job[2], **RECIPES[job[1]])


def judge(job: Job, seed: int = EVALUATION_SEED) -> None:
    """A baseline is tuned on validation seeds, and also scored with its defaults."""
    if job.path.exists():
        return
    env = make_vector(job.case.task_of(job.policy), 1, job.case.judged_scenario)
    settings = {} if job.policy in job.case.agents else baselines.tune(job.policy.removeprefix("beams/"), env)
    result = score(job.case, _policy(job, env, settings), seed, env.task_name, bound=job.policy == job.case.rivals[-1])
    untuned = score(job.case, _policy(job, env, {}), seed, env.task_name) if settings else result
    write_json(job.path, result | {"settings": settings, "untuned": float(np.mean(untuned["samples"]))})


def score(case: Case, policy: Any, seed: int, task: str, bound: bool = False) -> dict[str, Any]:
    torch.set_num_threads(1)
    settings: dict[str, Any] = {"episodes": case.episodes, "seed": seed, "warm_up": case.warm_up}
    bound = bound and case.metric == "se"
    evaluation = evaluate({"it": policy}, case.judged_scenario, task=task, bound=bound, **settings)
    samples = case.samples(evaluation.per_episode["it"]).tolist()
    return evaluation["it"] | {"version": 1, "samples": samples, "dpc": evaluation.dpc}


def time_decisions(job: Job) -> None:
    """Time a judged policy again, in batches of 100, while nothing else runs."""
    stored = read_json(job.path)
    if "alone_ms" not in stored:
        torch.set_num_threads(1)
        env = make_vector(job.case.task_of(job.policy), 1, job.case.scenario, slots=2)
        with limited_threads(1):
            policy = _policy(job, env, stored["settings"])
            times = [evaluate([policy], episodes=100, bound=False).results[0]["ms_per_decision"] for _ in range(3)]
        write_json(job.path, stored | {"alone_ms": min(times)})


def _policy(job: Job, env: Any, settings: dict[str, float]) -> Any:
    if job.policy in job.case.agents:
        return agents.load(run_path(job.folder.parent, job.policy, job.seed), env)
    return baselines.make(job.policy.removeprefix("beams/"), env, **settings)
