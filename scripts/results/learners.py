"""Stable-Baselines3's stock learners on the flat forms.

A flat form does part of the work itself. To show how much, the learners are compared with its zero action and with its
best constant action.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from sdenv.agents.adapter import SB3VecEnv
from sdenv.aliases import FloatArray
from sdenv.envs.single import TaskEnv
from sdenv.evaluation.run import validate
from sdenv.evaluation.variants import lane_spaces, local_options
from sdenv.files.storage import write_json
from sdenv.scripts.results import page
from sdenv.scripts.results.plan import (
    CONSTANT,
    EVALUATION_SEED,
    FLAT_CASES,
    LEARNERS_SEED,
    STOCK,
    ZERO,
    Case,
)
from sdenv.scripts.results.scoring import Job, Record, evaluate_on_case, score
from sdenv.tasks.registry import task_class
from sdenv.validation import import_object

_STRIDES = (0.5, 0.2, 0.1, 0.05)  # of the pattern search, from coarse to fine
_NETWORKS = 8  # that a stock learner plays at once
_ROLLOUT = 128  # steps of each of their sites between updates


class Constant:
    """A policy that takes the same action whatever it observes."""

    def __init__(self, env: Any, action: FloatArray) -> None:
        self.observation_space, self.action_space = lane_spaces(env)
        self.action = action

    def predict(self, observation: Any) -> FloatArray:
        features = observation["gain"] if isinstance(observation, dict) else observation
        batch_shape = features.shape[:-1]
        return np.broadcast_to(self.action, (*batch_shape, len(self.action)))


def jobs(folder: Path) -> list[Job]:
    """The jobs behind `table`. Those that need no training come first."""
    listed = []
    for case in FLAT_CASES:
        listed += [Job(folder, case, policy) for policy in (ZERO, CONSTANT, *case.baselines)]
    for name, learner in STOCK.items():
        import_object(learner.algorithm)  # so that a missing library is reported before hours of work
        for case in FLAT_CASES:
            if name in case.agents:
                listed += [Job(folder, case, name, seed) for seed in _seeds(case, name)]
    return listed


def reference_jobs(folder: Path, cases: Sequence[Case]) -> list[Job]:
    """The jobs behind the rows for constant actions in the tables of ``cases``."""
    listed = []
    for case in cases:
        for policy, seeds in case.references.items():
            listed += [Job(folder, case, policy, seed) for seed in seeds]
    return listed


def measure(job: Job) -> None:
    """Train, tune or search for the job's policy and store its score, unless that is stored already."""
    if job.policy in job.case.baselines:
        score(job, LEARNERS_SEED)
        return
    if job.path.exists():
        return
    torch.set_num_threads(1)
    policy = _make_policy(job)
    action = policy.action.round(2).tolist() if isinstance(policy, Constant) else None
    # A reference row must meet the same episodes as the agents and baselines in its table
    seed = EVALUATION_SEED if job.case.stock or not job.case.flat_id else LEARNERS_SEED
    result = evaluate_on_case(job.case, policy, seed, job.case.task)
    write_json(job.path, result | {"action": action})


def best_constant(env: Any, task: str, directions: FloatArray | None = None) -> Constant:
    """The constant action with the highest validation reward that a pattern search finds.

    By default the search runs along every axis, from the best of a few profiles over the users' order. Given
    ``directions`` (count, action size), a cheaper search runs along those from zero, on half the episodes.
    """
    size = env.action_space.shape[-1]
    strides: Sequence[float]
    if directions is None:
        directions = np.eye(size)
        starts = _profiles(size)
        strides = _STRIDES
        episode_share = 1.0
    else:
        starts = [np.zeros(size)]
        strides = _STRIDES[:-1]
        episode_share = 0.5

    @cache
    def reward(action: tuple[float, ...]) -> float:
        return validate(Constant(env, np.array(action)), task, env.scenario, episode_share)

    def best_of(actions: Sequence[FloatArray]) -> FloatArray:
        # Rounding lets the cache recognise an action that is reached a second time
        candidates = [action.clip(-1, 1).round(6) for action in actions]
        return max(candidates, key=lambda action: reward(tuple(action)))

    best = best_of(starts)
    for stride in strides:
        improved = True
        while improved:
            previous = best
            for move in stride * directions:
                best = best_of([best, best + move, best - move])
            improved = not np.array_equal(best, previous)
    return Constant(env, best)


def table(folder: Path) -> str:
    """Every policy of `FLAT_CASES`, with its paired difference from the best constant action."""
    rows = []
    for case in FLAT_CASES:
        constant = Record.read(folder, case, CONSTANT).samples
        for policy in (ZERO, CONSTANT, *case.agents, *case.baselines):
            seeds = _seeds(case, policy)
            record = Record.read(folder, case, policy, seeds)
            samples = record.samples
            title = f"`{case.title}`: {page.METRIC_TITLES[case.metric]}" if policy == ZERO else ""
            difference = "" if policy == CONSTANT else page.estimate(samples - constant, "+.2f")
            seed_means = [f"{mean:.2f}" for mean in samples.mean(axis=1)]
            each_seed = ", ".join(seed_means) if len(seeds) > 1 else ""
            rows.append([title, _row_label(case, policy, record), page.estimate(samples, ".2f"), difference, each_seed])
    return page.markdown(["scenario", "policy", "score", "vs the best constant", "each seed"], rows)


def _seeds(case: Case, policy: str) -> Sequence[int]:
    return STOCK[policy].seeds[: case.most_seeds] if policy in STOCK else (0,)


def _row_label(case: Case, policy: str, record: Record) -> str:
    if policy in case.agents:
        return f"**{policy}** (γ {case.gamma:g})" if STOCK[policy].sets_gamma else f"**{policy}**"
    if policy in case.baselines:
        return page.baseline_label(policy, record)
    return policy


def _profiles(size: int) -> list[FloatArray]:
    """Actions that fall along the users' order: linearly, or in one step from 1 to -1."""
    ramps = [np.linspace(top, -top, size) for top in (0, 0.25, 0.5, 1)]
    steps = [np.where(np.arange(size) < count, 1.0, -1.0) for count in range(1, size)]
    return [*ramps, *steps]


def _make_policy(job: Job) -> Any:
    case = job.case
    if job.policy in STOCK:
        learner = STOCK[job.policy]
        settings = {"gamma": case.gamma} if learner.sets_gamma else {}
        env = _flat_env(case, _NETWORKS)
        if isinstance(env, gym.vector.VectorEnv):
            env = SB3VecEnv(env)
            settings |= {"n_steps": _ROLLOUT}
        algorithm = import_object(learner.algorithm)
        model = algorithm(learner.policy, env, seed=job.seed, policy_kwargs=dict(learner.policy_kwargs), **settings)
        return model.learn(learner.steps)
    if not case.flat_id and case.task_directions is not None:
        task_env = TaskEnv(case.scenario, task=case.task)
        return best_constant(task_env, case.task, case.task_directions(task_env.scenario.users))

    flat_env = _flat_env(case, 1).unwrapped
    size = flat_env.action_space.shape[-1]
    if job.policy == ZERO:
        return Constant(flat_env, np.zeros(size))
    return best_constant(flat_env, case.task, None if case.flat_knobs is None else np.eye(size)[case.flat_knobs])


def _flat_env(case: Case, networks: int) -> Any:
    """A single environment, or where the task has sites, that many ``networks`` with a lane for each site."""
    local = local_options(task_class(case.task))
    if local:
        return gym.make_vec(case.flat_id, networks, scenario=case.scenario, **local)
    return gym.make(case.flat_id, scenario=case.scenario)
