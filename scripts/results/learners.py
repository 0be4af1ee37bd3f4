"""Stock learners on the flat forms, beside what the forms give away: their zero and their best constant action."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stable_baselines3
import torch

from sdenv import baselines, evaluate
from sdenv.aliases import FloatArray
from sdenv.envs.single import make_single
from sdenv.evaluation.run import validate
from sdenv.files.storage import write_json
from sdenv.files.text import read_json
from sdenv.scripts.results import page
from sdenv.scripts.results.plan import EVALUATION_SEED, FLAT_CASES, STOCK_STEPS, TRAINING_SEEDS, Case

ZERO, CONSTANT = "zero action", "best constant action"
_STRIDES = (0.5, 0.2, 0.1, 0.05)


class Job(NamedTuple):
    out: Path
    case: Case
    policy: str
    seed: int = 0

    @property
    def path(self) -> Path:
        return self.out / "learners" / f"{self.case.title}-{self.policy.replace(' ', '-')}-{self.seed}.json"


class Constant:
    """One action of a flat form, whatever it shows."""

    def __init__(self, env: Any, action: FloatArray) -> None:
        self.observation_space, self.action_space, self.action = env.observation_space, env.action_space, action

    def predict(self, observation: FloatArray) -> FloatArray:
        return np.broadcast_to(self.action, (*observation.shape[:-1], len(self.action)))


def jobs(out: Path) -> list[Job]:
    fixed = [Job(out, case, policy) for case in FLAT_CASES for policy in (ZERO, CONSTANT, *case.rivals)]
    return fixed + [Job(out, case, algo, s) for algo in STOCK_STEPS for s in TRAINING_SEEDS for case in FLAT_CASES]


def measure(job: Job) -> None:
    if job.path.exists():
        return
    torch.set_num_threads(1)
    case, policy = job.case, _policy(job)
    settings: dict[str, Any] = {"task": case.task, "episodes": case.episodes, "seed": EVALUATION_SEED, "bound": False}
    evaluation = evaluate({job.policy: policy}, case.judged_scenario, **settings)
    samples = case.samples(evaluation.per_episode[job.policy]).tolist()
    action = policy.action.round(2).tolist() if isinstance(policy, Constant) else None
    write_json(job.path, {"version": 1, "samples": samples, "action": action})


def best_constant(env: Any) -> FloatArray:
    """A pattern search on the validation seeds, from the best of the ramps and steps along the users' order."""
    size = env.action_space.shape[0]

    @cache
    def score(action: tuple[float, ...]) -> float:
        return validate(Constant(env, np.array(action)), env.task_name, env.scenario)

    def best_of(actions: Sequence[FloatArray]) -> FloatArray:
        return max((action.clip(-1, 1).round(6) for action in actions), key=lambda action: score(tuple(action)))

    ramps = [np.linspace(top, -top, size) for top in (0, 0.25, 0.5, 1)]
    best = best_of(ramps + [np.where(np.arange(size) < count, 1.0, -1.0) for count in range(1, size)])
    for stride in _STRIDES:
        start: Any = None
        while not np.array_equal(best, start):
            start = best
            for move in stride * np.eye(size):
                best = best_of([best, best + move, best - move])
    return best


def table(out: Path) -> str:
    def samples(case: Case, policy: str) -> FloatArray:
        seeds = TRAINING_SEEDS if policy in STOCK_STEPS else [0]
        return np.array([read_json(Job(out, case, policy, seed).path)["samples"] for seed in seeds])

    rows = []
    for case in FLAT_CASES:
        for policy in (ZERO, CONSTANT, *case.agents, *case.rivals):
            own = samples(case, policy)
            label = f"**{policy}**" if policy in case.agents else f"`{policy}`" if policy in case.rivals else policy
            lead = "" if policy == CONSTANT else page.estimate(own - samples(case, CONSTANT), "+.2f")
            each = ", ".join(f"{mean:.2f}" for mean in own.mean(1)) if len(own) > 1 else ""
            title = f"`{case.title}`: {page.TITLES[case.metric]}" if policy == ZERO else ""
            rows.append([title, label, page.estimate(own, ".2f"), lead, each])
    return page.markdown(["scenario", "policy", "score", "vs the best constant", "each seed"], rows)


def _policy(job: Job) -> Any:
    case = job.case
    if job.policy in case.rivals:
        env, (name, *tuned) = make_single(case.task, case.judged_scenario), job.policy.split("@")
        return baselines.make(name, env, **baselines.tune(name, env) if tuned else {})
    env = make_single(case.task, case.scenario, flat=True)
    if job.policy in STOCK_STEPS:
        return getattr(stable_baselines3, job.policy)("MlpPolicy", env, seed=job.seed).learn(STOCK_STEPS[job.policy])
    return Constant(env, best_constant(env) if job.policy == CONSTANT else np.zeros(env.action_space.shape or ()))
