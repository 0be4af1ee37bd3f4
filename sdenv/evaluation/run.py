"""Playing the same episodes with each policy."""

import inspect
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, Observation
from sdenv.envs.registry import is_bandit, task_scenario
from sdenv.envs.vector import make_vector
from sdenv.evaluation.metrics import Episodes, Tally
from sdenv.evaluation.results import Evaluation, summarise
from sdenv.physics.capacity import sum_capacity
from sdenv.physics.kernels.capacity import marginal_rates
from sdenv.policy import Policy
from sdenv.randomness import Purpose, derive_seed, episode_key
from sdenv.scenario import Scenario, ScenarioLike
from sdenv.simulator import Simulator

_LANES, _BATCH_BYTES = 256, 2**29
Progress = Callable[[str, float], None]


def evaluate(
    policies: Mapping[str, Any] | Sequence[Any],
    scenario: "ScenarioLike | None" = None,
    *,
    task: str | None = None,
    episodes: int = 200,
    seed: int = 0,
    bound: bool = True,
    progress: Progress | None = None,
    **overrides: Any,
) -> Evaluation:
    """Play the same ``episodes`` with every policy: objects with ``predict``, by name or in a list.

    The task and scenario default to those the first policy was made for, or else to precoding on ``compact``. Other
    keywords override scenario fields. Differences are paired against the first policy. ``bound=False`` skips the
    DPC capacity. ``progress(name, fraction)`` is called as the work goes on.
    """
    named = _named(policies)
    first = next(iter(named.values()))
    task = task or getattr(first, "task", "precoding")
    resolved = task_scenario(task, getattr(first, "scenario", None) if scenario is None else scenario, **overrides)
    episodes = limits.whole_number("episodes", episodes, 1, limits.EPISODES)
    for name, policy in named.items():
        if not callable(getattr(policy, "predict", None)):
            hint = "; sdenv.baselines.make(name, env) makes one from a name" if isinstance(policy, str) else ""
            raise ValueError(f"policy {name!r} has no predict method{hint}")
        if isinstance(policy, Policy) and (misfit := policy.misfit(task, resolved)):
            raise ValueError(f"policy {name!r} was made for another {', '.join(misfit)}; make it for this scenario")
    played = {
        name: play(policy, task, resolved, episodes, seed, progress=progress, name=name)
        for name, policy in named.items()
    }
    capacity = dpc_capacity(resolved, episodes, seed, progress) if bound else None
    return summarise(played, capacity, task, resolved, seed)


def play(
    policy: Any,
    task: str,
    scenario: Scenario,
    episodes: int,
    seed: int,
    purpose: Purpose = Purpose.EVALUATION,
    progress: Progress | None = None,
    name: str = "policy",
) -> Episodes:
    """One policy's episodes. One that cannot take a batch plays them one after another."""
    lanes, first = _lanes(scenario, episodes), derive_seed(seed, purpose)
    batched = _takes_batches(policy, task, scenario)
    lanes = lanes if batched else 1
    if hasattr(policy, "set_random_seed"):
        policy.set_random_seed(derive_seed(seed, Purpose.POLICY) % 2**32)
    decide, parts, env = _Decider(policy, batched), defaultdict(list), None
    for start in range(0, episodes, lanes):
        count = min(lanes, episodes - start)
        env = env if env is not None and env.num_envs == count else make_vector(task, count, scenario)
        observation, tally = env.reset(seed=first + start)[0], Tally(env._task)
        for slot in range(scenario.slots):
            actions = decide(observation, starting=slot == 0)
            try:
                observation, reward, _, _, info = env.step(actions)
            except ValueError as error:
                raise ValueError(f"policy {name!r}: {error}") from None
            tally.add(reward, info)
            if progress:
                progress(name, (start + count * (slot + 1) / scenario.slots) / episodes)
        for key, value in tally.totals().items():
            parts[key].append(value)
    return Episodes.join(parts, 1e3 * decide.seconds / (episodes * scenario.slots))


def validate(policy: Any, task: str, scenario: Scenario, share: float = 1.0) -> float:
    """The mean reward on a ``share`` of the validation episodes, which are the same for every policy."""
    if is_bandit(task, scenario):
        scenario, episodes = Scenario.of(scenario, slots=min(scenario.slots, 2)), 512
    else:
        episodes = 64
    return float(play(policy, task, scenario, round(episodes * share), 0, Purpose.VALIDATION).values["reward"].mean())


def dpc_capacity(scenario: Scenario, episodes: int, seed: int, progress: Progress | None = None) -> FloatArray:
    """Each evaluation episode's mean DPC sum capacity on the true channel, in bit/s/Hz."""
    lanes, first, means = _lanes(scenario, episodes), derive_seed(seed, Purpose.EVALUATION), []
    for start in range(0, episodes, lanes):
        count = min(lanes, episodes - start)
        sim, total = Simulator(scenario, count), np.zeros(count)
        sim.reset([episode_key(np.random.default_rng(first + start + lane)) for lane in range(count)])
        slots = 1 if sim.process.static else scenario.slots
        for slot in range(slots):
            total += sum_capacity(sim.process.channel, sim.noise, sim.budget, marginal_rates).mean(-1)
            sim.process.advance()
            if progress:
                progress("DPC bound", (start + count * (slot + 1) / slots) / episodes)
        means.append(total / slots)
    return np.concatenate(means)


class _Decider:
    """Calls ``predict`` with the arguments that it takes, and times it."""

    def __init__(self, policy: Any, batched: bool) -> None:
        self._predict, self._batched = policy.predict, batched
        parameters = inspect.signature(policy.predict).parameters.values()
        self._accepted = {p.name for p in parameters}
        if any(p.kind is p.VAR_KEYWORD for p in parameters):
            self._accepted |= {"state", "episode_start", "deterministic"}
        self._state: Any = None
        self.seconds = 0.0

    def __call__(self, observation: Observation, starting: bool) -> Any:
        starts = np.full(len(observation["gain"]), starting)
        offered = {"state": None if starting else self._state, "episode_start": starts, "deterministic": True}
        keywords = {key: value for key, value in offered.items() if key in self._accepted}
        observation = observation if self._batched else {key: value[0] for key, value in observation.items()}
        begun = time.perf_counter()
        result = self._predict(observation, **keywords)
        self.seconds += time.perf_counter() - begun
        action, self._state = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        return action if self._batched else [action]


def _takes_batches(policy: Any, task: str, scenario: Scenario) -> bool:
    """Try three lanes. This also compiles and warms up whatever the policy uses before it is timed."""
    env = make_vector(task, 3, scenario)
    observation = env.reset(seed=0)[0]
    try:
        return np.shape(_Decider(policy, batched=True)(observation, starting=True)) == env.action_space.shape
    except Exception:  # if it is no matter of batches, the error comes back with a single observation
        return False


def _lanes(scenario: Scenario, episodes: int) -> int:
    return max(1, min(episodes, _LANES, _BATCH_BYTES // Simulator(scenario, 1).lane_bytes()))


def _named(policies: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
    else:
        listed = list(policies) if isinstance(policies, list | tuple) else [policies]
        names = [p if isinstance(p, str) else getattr(p, "name", type(p).__name__) for p in listed]
        named = dict(zip(distinct(names), listed, strict=True))
    if not named:
        raise ValueError("policies is empty")
    return named


def distinct(names: Sequence[str]) -> list[str]:
    """``names``, with a count added to repeats."""
    return [name if name not in names[:i] else f"{name} ({names[: i + 1].count(name)})" for i, name in enumerate(names)]
