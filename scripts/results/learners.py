"""Stock learners on the flat forms, beside what the forms give away: their zero and their best constant action."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3
import torch

from sdenv.agents import SB3VecEnv
from sdenv.aliases import FloatArray
from sdenv.envs.single import make_single
from sdenv.envs.vector import vector_class
from sdenv.evaluation.run import validate
from sdenv.files.storage import write_json
from sdenv.scripts.results import page
from sdenv.scripts.results.plan import (
    EVALUATION_SEED,
    FLAT_CASES,
    FLAT_CONSTANT,
    LEARNERS_SEED,
    STOCK,
    STOCK_PPO,
    TASK_CONSTANT,
    Case,
)
from sdenv.scripts.results.scoring import Job, Record, judge, score

ZERO = "zero action"
CONSTANT = "best constant action"
_STRIDES = (0.5, 0.2, 0.1, 0.05)
_LANES = 16


class Constant:
    """One action, whatever is shown."""

    def __init__(self, env: Any, action: FloatArray) -> None:
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self.action = action

    def predict(self, observation: Any) -> FloatArray:
        shown = observation["gain"] if isinstance(observation, dict) else observation
        return np.broadcast_to(self.action, (*shown.shape[:-1], len(self.action)))


def jobs(folder: Path) -> list[Job]:
    fixed = [Job(folder, case, policy) for case in FLAT_CASES for policy in (ZERO, CONSTANT, *case.rivals)]
    return fixed + [Job(folder, case, algo, seed) for algo in STOCK for seed in STOCK[algo][1] for case in FLAT_CASES]


def beside_rivals(folder: Path, case: Case) -> list[Job]:
    return [Job(folder, case, policy, seed) for policy, seeds in case.others.items() for seed in seeds]


def measure(job: Job) -> None:
    if job.policy in job.case.rivals:
        judge(job, LEARNERS_SEED)
    elif not job.path.exists():
        torch.set_num_threads(1)
        policy = _policy(job)
        action = policy.action.round(2).tolist() if isinstance(policy, Constant) else None
        seed = EVALUATION_SEED if job.case.stock_steps else LEARNERS_SEED
        write_json(job.path, score(job.case, policy, seed, job.case.task) | {"action": action})


def best_constant(env: Any, moves: FloatArray | None = None) -> FloatArray:
    """A pattern search on the validation seeds: from zero along the rows of ``moves``, or else along every axis from
    the best of the ramps and steps along the users' order."""
    size = env.action_space.shape[0]
    share = 1.0 if moves is None else 0.5

    @cache
    def earned(action: tuple[float, ...]) -> float:
        return validate(Constant(env, np.array(action)), env.task_name, env.scenario, share)

    def best_of(actions: Sequence[FloatArray]) -> FloatArray:
        return max((action.clip(-1, 1).round(6) for action in actions), key=lambda action: earned(tuple(action)))

    ramps = [np.linspace(top, -top, size) for top in (0, 0.25, 0.5, 1)]
    steps = [np.where(np.arange(size) < count, 1.0, -1.0) for count in range(1, size)]
    best = best_of(ramps + steps if moves is None else ramps[:1])
    for stride in _STRIDES if moves is None else _STRIDES[:-1]:
        start: Any = None
        while not np.array_equal(best, start):
            start = best
            for move in stride * (np.eye(size) if moves is None else moves):
                best = best_of([best, best + move, best - move])
    return best


def table(folder: Path) -> str:
    rows = []
    for case in FLAT_CASES:
        constant = Record.read(folder, case, CONSTANT).samples
        for policy in (ZERO, CONSTANT, *case.agents, *case.rivals):
            record = Record.read(folder, case, policy, STOCK[policy][1] if policy in STOCK else [0])
            own = record.samples
            label = f"**{policy}**" if policy in case.agents else policy
            label = page.rival_label(policy, record) if policy in case.rivals else label
            lead = "" if policy == CONSTANT else page.estimate(own - constant, "+.2f")
            each = ", ".join(f"{mean:.2f}" for mean in own.mean(1)) if len(own) > 1 else ""
            title = f"`{case.title}`: {page.TITLES[case.metric]}" if policy == ZERO else ""
            rows.append([title, label, page.estimate(own, ".2f"), lead, each])
    return page.markdown(["scenario", "policy", "score", "vs the best constant", "each seed"], rows)


def _policy(job: Job) -> Any:
    env: Any = make_single(job.case.task, job.case.scenario, flat=job.policy != TASK_CONSTANT)
    size = env.action_space.shape[-1]
    if job.policy == STOCK_PPO:  # one update still takes 2,048 steps
        lanes = SB3VecEnv(vector_class(job.case.task, flat=True)(_LANES, job.case.scenario))
        model = stable_baselines3.PPO("MlpPolicy", lanes, n_steps=2048 // _LANES, seed=job.seed)
        return model.learn(job.case.stock_steps)
    if job.policy == TASK_CONSTANT:  # users are alike, so they share their cautions and their margin
        return Constant(env, best_constant(env, np.eye(5).repeat(env.scenario.users, -1)[2:]))
    if job.policy == FLAT_CONSTANT:  # and so are ports
        return Constant(env, best_constant(env, np.eye(size)[-2 if job.case.task == "calibration" else 0 :]))
    if job.policy in STOCK:
        return getattr(stable_baselines3, job.policy)("MlpPolicy", env, seed=job.seed).learn(STOCK[job.policy][0])
    return Constant(env, best_constant(env) if job.policy == CONSTANT else np.zeros(size))
