"""Playing the same episodes with each policy."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.config.scenario import Scenario, ScenarioLike, unmarked
from sdenv.envs.single import FLAT_IDS
from sdenv.evaluation.acting import PolicyRunner, seeded, takes_batches
from sdenv.evaluation.factories import EnvFactory, Wrap, exact_shape, factory_for
from sdenv.evaluation.lanes import Lanes
from sdenv.evaluation.metrics import Episodes, counted_slots
from sdenv.evaluation.results import Evaluation, summarise
from sdenv.evaluation.sb3 import models
from sdenv.phy.capacity import sum_capacity
from sdenv.policy import Policy
from sdenv.randomness import Purpose, derive_seed, seeded_keys
from sdenv.simulator import Downlink
from sdenv.tasks.registry import TASKS, is_bandit, task_scenario

_LANES = 256
_BATCH_BYTES = 2**29
_WRAPPED_LANES = 32  # each is an environment of its own, so more would only take longer to make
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
    wrap: Mapping[str, Wrap | str] | None = None,
    warm_up: int = 0,
    **overrides: Any,
) -> Evaluation:
    """Play the same episodes with every policy, and return means with 95 % intervals.

    Args:
        policies: Objects with Stable-Baselines3's ``predict``, by name or in a list. Differences are paired against
            the first. A Stable-Baselines3 model plays behind the wrappers that it was trained behind.
        scenario: A preset's name, a TOML file, a dict or a `Scenario`. By default the first that any policy knows.
        task: Such as ``"precoding"``. By default the first that any policy knows, or else precoding.
        episodes: How many independent draws of the users each policy plays.
        seed: Chooses the episodes, which never include those of training or tuning.
        bound: Whether to compute the DPC sum capacity too.
        progress: Called as ``progress(name, fraction)`` while the work goes on.
        wrap: For a policy's name, a function of the environment to play it behind, or a flat form's id.
        warm_up: Slots to leave out at each end of an episode, which gives steady-state figures.
        **overrides: Scenario fields.
    """
    named = _named(policies)
    wraps = _checked_wraps(wrap, named)
    task, resolved = settle(named, wraps, task, scenario, overrides)
    episodes = limits.whole_number("episodes", episodes, 1, limits.EPISODES)
    warm_up = limits.whole_number("warm_up", warm_up, 0, limits.SLOTS)
    if 2 * warm_up >= resolved.slots:
        raise ValueError(f"warm_up={warm_up} at each end leaves none of the {resolved.slots} slots; raise slots")
    for name, policy in named.items():
        if not callable(getattr(policy, "predict", None)):
            hint = "; sdenv.baselines.make(name, env) makes one from a name" if isinstance(policy, str) else ""
            raise ValueError(f"policy {name!r} has no predict method{hint}")
        if isinstance(policy, Policy) and (mismatches := policy.mismatches(task, resolved)):
            raise ValueError(f"policy {name!r} was made for another {', '.join(mismatches)}; make it for this scenario")
        planned = policy.plans_for if isinstance(policy, Policy) else ()
        if other := [field for field in planned if getattr(policy.scenario, field) != getattr(resolved, field)]:
            warnings.warn(f"policy {name!r} plans for another {', '.join(other)}, which weakens it", stacklevel=2)
    factories = {name: factory_for(name, policy, wraps.get(name), task, resolved) for name, policy in named.items()}
    played = {
        name: play(
            policy,
            task,
            resolved,
            episodes,
            seed,
            progress=progress,
            name=name,
            factory=factories[name],
            warm_up=warm_up,
        )
        for name, policy in named.items()
    }
    capacity = dpc_capacity(resolved, episodes, seed, progress, warm_up) if bound else None
    return summarise(played, capacity, task, resolved, seed, warm_up)


def play(
    policy: Any,
    task: str,
    scenario: Scenario,
    episodes: int,
    seed: int,
    purpose: Purpose = Purpose.EVALUATION,
    progress: Progress | None = None,
    name: str = "policy",
    factory: EnvFactory | None = None,
    warm_up: int = 0,
) -> Episodes:
    """One policy's episodes. One that cannot take a batch plays them one after another."""
    if isinstance(policy, Policy) and (seat := policy.for_evaluation(scenario))[0] is not policy:
        policy, scenario = seat
        factory = None
    factory = factory or factory_for(name, policy, None, task, scenario)
    first = derive_seed(seed, purpose)
    lanes = Lanes(factory, 3, task, scenario)
    batched = takes_batches(policy, lanes)
    most = _lanes(scenario, episodes if factory.native else min(episodes, _WRAPPED_LANES)) if batched else 1
    decide = PolicyRunner(policy, batched)
    parts = defaultdict(list)
    start = 0
    asked = 0
    decided = 0
    with seeded(policy, derive_seed(seed, Purpose.POLICY) % 2**32):
        while start < episodes:
            if asked != min(most, episodes - start):
                asked = min(most, episodes - start)
                lanes = Lanes(factory, asked, task, scenario)
            count = min(lanes.count, episodes - start)
            lanes.reset(first + start, warm_up)
            while lanes.slots < scenario.slots:
                actions = decide(lanes)
                try:
                    lanes.step(actions)
                except ValueError as error:
                    raise ValueError(f"policy {name!r}: {error}") from None
                if progress:
                    progress(name, (start + count * lanes.slots / scenario.slots) / episodes)
            for totals in lanes.totals(count):
                for key, value in totals.items():
                    parts[key].append(value)
            start = start + count
            decided = decided + lanes.count * scenario.slots
    return Episodes.join(parts, 1e3 * decide.seconds / decided)


def validate(policy: Any, task: str, scenario: Scenario, share: float = 1.0) -> float:
    """The mean reward on a ``share`` of the validation episodes, which are the same for every policy."""
    if not is_bandit(task, scenario):
        episodes = 64
    elif getattr(policy, "has_memory", False):
        episodes = 12  # whole ones, since its first slots are its worst
    else:
        scenario = Scenario.of(scenario, slots=min(scenario.slots, 2))
        episodes = 512
    return float(
        play(policy, task, scenario, max(round(episodes * share), 1), 0, Purpose.VALIDATION).values["reward"].mean()
    )


def dpc_capacity(
    scenario: Scenario, episodes: int, seed: int, progress: Progress | None = None, warm_up: int = 0
) -> FloatArray:
    """Each evaluation episode's mean DPC sum capacity on the true channel, in bit/s/Hz."""
    lanes = _lanes(scenario, episodes)
    first = derive_seed(seed, Purpose.EVALUATION)
    means = []
    for start in range(0, episodes, lanes):
        count = min(lanes, episodes - start)
        downlink = Downlink(scenario, count)
        total = np.zeros(count)
        episode = downlink.start(seeded_keys(first + start, count))
        process = episode.process
        opens, counted = counted_slots(episode.keys, scenario.slots, warm_up)
        slots = 1 if process.static else scenario.slots
        for slot in range(slots):
            problem = scenario.noise, scenario.budget, downlink.backend.marginal_rates
            bound = np.concatenate([sum_capacity(tone, *problem) for tone in process.tones()], -1)
            total += bound.mean(-1) * (counted if process.static else (opens <= slot) & (slot < opens + counted))
            process.advance()
            if progress:
                progress("DPC bound", (start + count * (slot + 1) / slots) / episodes)
        means.append(total / counted)
    return np.concatenate(means)


def settle(
    named: Mapping[str, Any],
    wraps: Mapping[str, Wrap | str],
    task: str | None,
    scenario: "ScenarioLike | None",
    overrides: Mapping[str, Any],
) -> tuple[str, Scenario]:
    """The task and scenario of a comparison."""
    if not task or scenario is None:
        origins = {name: models.origin(policy) for name, policy in named.items()}
        task = task or models.first_known_task(origins)
        scenario = models.first_known_scenario(origins, overrides) if scenario is None else scenario
    task = task or _implied_task(named, wraps, scenario, overrides)
    return task, task_scenario(task, scenario, **overrides)


def _implied_task(
    named: Mapping[str, Any],
    wraps: Mapping[str, Wrap | str],
    scenario: "ScenarioLike | None",
    overrides: Mapping[str, Any],
) -> str:
    """The task that a flat form's id or a loaded model's spaces give away."""
    for name, policy in named.items():
        if isinstance(form := wraps.get(name), str) and form in FLAT_IDS:
            return FLAT_IDS[form]
        for task in TASKS:
            with suppress(ValueError):  # the scenario may be none for this task
                trial = Scenario.of(TASKS[task].default_scenario if scenario is None else scenario, **overrides)
                if exact_shape(policy, task, unmarked(trial)):
                    return task
    return "precoding"


def _checked_wraps(wrap: Any, named: Mapping[str, Any]) -> Mapping[str, Wrap | str]:
    if wrap is None:
        return {}
    if not isinstance(wrap, Mapping) or not all(callable(f) or isinstance(f, str) for f in wrap.values()):
        raise ValueError("wrap must be a dict from policies' names to functions of the environment or flat forms' ids")
    for name in wrap:
        if str(name) not in named:
            raise limits.unknown("policy in wrap", name, named)
    return {str(name): f for name, f in wrap.items()}


def _lanes(scenario: Scenario, episodes: int) -> int:
    return max(1, min(episodes, _LANES, _BATCH_BYTES // Downlink(scenario, 1).lane_bytes()))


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
