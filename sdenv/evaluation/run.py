"""Playing the same episodes with each policy."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.config.scenario import Scenario, ScenarioLike
from sdenv.envs.vector import make_vector
from sdenv.evaluation.acting import PolicyRunner, seeded, takes_batches
from sdenv.evaluation.factories import factory_for
from sdenv.evaluation.held_out import check_held_out
from sdenv.evaluation.lanes import Lanes, Trial
from sdenv.evaluation.metrics import Episodes, Metrics, Totals, metric_functions
from sdenv.evaluation.origins import settle
from sdenv.evaluation.pooling import SETTINGS
from sdenv.evaluation.results import Evaluation, summarise
from sdenv.evaluation.variants import EnvFactory, Wrap, is_central
from sdenv.evaluation.window import checked_warm_up, counted_slots
from sdenv.phy.capacity import sum_capacity
from sdenv.policy import Policy, typed_name
from sdenv.progress import Progress
from sdenv.randomness import Purpose, derive_seed, seeded_keys
from sdenv.simulator import Downlink, channels_of
from sdenv.tasks.abilities import HasSites
from sdenv.tasks.callbacks import InfoFunction
from sdenv.tasks.registry import TaskLike, task_class
from sdenv.validation import advising

_LANES = 256
_BATCH_BYTES = 2**29
_WRAPPED_LANES = 32  # each is an environment of its own, so more would only take longer to make


def evaluate(
    policies: Mapping[str, Any] | Sequence[Any],
    scenario: "ScenarioLike | None" = None,
    *,
    task: TaskLike | None = None,
    episodes: int = 200,
    seed: int = 0,
    bound: bool = True,
    progress: Progress | None = None,
    wrap: Mapping[str, Wrap | str] | None = None,
    warm_up: int | None = None,
    metrics: Metrics | None = None,
    **overrides: Any,
) -> Evaluation:
    """Play the same episodes with every policy, and return means with 95 % intervals.

    Args:
        policies: Objects with Stable-Baselines3's ``predict``, by name or in a list. Differences are paired against
            the first. A Stable-Baselines3 model plays behind the wrappers that it was trained behind. A list
            in a policy's place is one learner's training seeds, which are pooled into one row.
        scenario: A preset's name, a TOML file, a dict or a `Scenario`. By default the first that any policy knows.
            A built-in rule or agent that was made for another is made again for this one, with its settings.
        task: A name such as ``"precoding"``, a `Task` class or its ``MODULE:NAME``. By default the first that any
            policy knows, or else the preset's own, or else precoding.
        episodes: How many independent draws of the users each policy plays.
        seed: Chooses the episodes, which never include those of training or tuning.
        bound: Whether to compute the DPC sum capacity too.
        progress: Called as ``progress(name, fraction)`` while the work goes on.
        wrap: For a policy's name, a function of the environment to play it behind, or a flat form's id.
        warm_up: Slots to leave out at each end of an episode, which gives steady-state figures. By default up to a
            quarter of the episode with random traffic and 100 slots or more, and otherwise none.
        metrics: By name, a function of a slot's info that returns one number for each lane, or its ``MODULE:NAME``.
            Its mean joins each row under that name, with its interval.
        **overrides: Scenario fields.
    """
    named = _named(policies)
    wraps = _checked_wraps(wrap, named)
    members = _members(named)
    wraps = {label: wraps[name] for name in wraps for label in members[name]}
    each = {label: policy for pooled in members.values() for label, policy in pooled.items()}
    kind, resolved = settle(each, wraps, task, scenario, overrides)
    episodes = limits.whole_number("episodes", episodes, 1, limits.EPISODES)
    warm_up = checked_warm_up(warm_up, resolved)
    trial = Trial(kind, resolved, warm_up, metric_functions(kind, metrics, resolved), Downlink(resolved, 1).pool)
    each = {label: _ready(label, policy, trial) for label, policy in each.items()}
    factories = {label: factory_for(label, policy, wraps.get(label), kind, resolved) for label, policy in each.items()}
    results = {
        label: play(policy, trial, episodes, seed, progress=progress, name=label, factory=factories[label])
        for label, policy in each.items()
    }
    played = {name: [results[label] for label in pooled] for name, pooled in members.items()}
    capacity = dpc_capacity(resolved, episodes, seed, progress, warm_up) if bound else None
    return summarise(played, capacity, trial, seed)


def play(
    policy: Any,
    trial: Trial,
    episodes: int,
    seed: int,
    purpose: Purpose = Purpose.EVALUATION,
    progress: Progress | None = None,
    name: str = "policy",
    factory: EnvFactory | None = None,
) -> Episodes:
    """One policy's episodes. One that cannot take a batch plays them one after another."""
    if isinstance(policy, Policy):
        policy, scenario = policy.for_evaluation(trial.scenario)
        if scenario is not trial.scenario:
            trial = trial._replace(scenario=scenario)
            factory = None
    factory = factory or factory_for(name, policy, None, trial.task, trial.scenario)
    most_lanes = lanes_at_once(trial.scenario, episodes if factory.native else min(episodes, _WRAPPED_LANES), policy)
    batched = takes_batches(policy, Lanes(factory, min(most_lanes, 3), trial))
    if not batched:
        most_lanes = 1

    runner = PolicyRunner(policy, batched)
    first_seed = derive_seed(seed, purpose)
    slots = trial.scenario.slots
    sites = trial.scenario.all_sites
    parts: list[Totals] = []
    done = 0
    asked = 0
    decisions = 0
    with seeded(policy, derive_seed(seed, Purpose.POLICY) % 2**32):
        while done < episodes:
            if asked != min(most_lanes, episodes - done):
                asked = min(most_lanes, episodes - done)
                lanes = Lanes(factory, asked, trial)
            count = min(lanes.count, episodes - done)
            lanes.reset(first_seed + done)
            while lanes.slots < slots:
                _step(lanes, runner, name, factory.advice)
                if progress:
                    progress(name, (done + count * lanes.slots / slots) / episodes)
            parts += lanes.totals(count)
            done += count
            decisions += lanes.count * slots * sites
    labels: dict[str, Any] = {}
    if issubclass(trial.task, HasSites):
        labels = {"central": is_central(policy) or lanes.sites < sites, "oracle": getattr(policy, "is_oracle", False)}
    if isinstance(policy, Policy) and policy.is_unfinished:
        labels["unfinished"] = True
    if isinstance(policy, Policy) and policy.chosen_settings():
        labels[SETTINGS] = typed_name(getattr(policy, "name", name), policy.chosen_settings())
    return Episodes.join(parts, 1e3 * runner.seconds / decisions, sites, labels)


def validate(
    policy: Any, task: TaskLike, scenario: Scenario, share: float = 1.0, aim: Callable[..., Any] | None = None
) -> float:
    """The mean reward on a ``share`` of the validation episodes, which are the same for every policy.

    ``aim`` is a function of a slot's info, to take the reward's place.
    """
    kind = task_class(task)
    if not kind.is_bandit(scenario):
        episodes = math.ceil(64 / scenario.all_sites)  # each site is a cell's worth of users
    elif getattr(policy, "has_memory", False):
        episodes = 12  # whole ones, since its first slots are its worst
    else:
        scenario = Scenario.of(scenario, slots=min(scenario.slots, 2))
        episodes = 512
    metrics = {} if aim is None else {"reward": InfoFunction("the aim", aim, scenario)}
    played = play(policy, Trial(kind, scenario, 0, metrics), max(round(episodes * share), 1), 0, Purpose.VALIDATION)
    return float(played.values["reward"].mean())


def dpc_capacity(
    scenario: Scenario, episodes: int, seed: int, progress: Progress | None = None, warm_up: int = 0
) -> FloatArray:
    """Each evaluation episode's mean DPC sum capacity on the true channel, in bit/s/Hz.

    In a network it is the mean site's, as if no other sent anything.
    """
    lanes = lanes_at_once(scenario, episodes)
    first_seed = derive_seed(seed, Purpose.EVALUATION)
    means = []
    for done in range(0, episodes, lanes):
        count = min(lanes, episodes - done)
        downlink = Downlink(scenario, count)
        episode = downlink.start(seeded_keys(first_seed + done, count))
        process = episode.process
        opens, counted = counted_slots(episode.keys, scenario.slots, warm_up)
        problem = scenario.noise, scenario.budget, downlink.backend.marginal_rates
        slots = 1 if process.static else scenario.slots
        own = downlink.own_users(count * scenario.all_sites)
        total = np.zeros(count)
        for slot in range(slots):
            bound = np.concatenate([sum_capacity(channels_of(tone, own), *problem) for tone in process.tones()], -1)
            weight = counted if process.static else (opens <= slot) & (slot < opens + counted)
            total += bound.reshape(count, -1).mean(-1) * weight
            process.advance()
            if progress:
                progress("DPC bound", (done + count * (slot + 1) / slots) / episodes)
        means.append(scenario.data_share * total / counted)
    return np.concatenate(means)


def _ready(name: str, policy: Any, trial: Trial) -> Any:
    """The checked ``policy``. One of sdenv's own is made again if it was made for another scenario."""
    if not callable(getattr(policy, "predict", None)):
        hint = "; sdenv.baselines.make(name, env) makes one from a name" if isinstance(policy, str) else ""
        raise ValueError(f"policy {name!r} has no predict method{hint}")
    check_held_out(name, policy, trial.scenario)
    if not isinstance(policy, Policy):
        return policy
    for caveat in policy.caveats(trial.scenario):
        warnings.warn(f"policy {name!r} {caveat}", stacklevel=4)
    if policy.remake is not None and policy.task_class is trial.task and policy.scenario != trial.scenario:
        return policy.remake(make_vector(trial.task, 1, trial.scenario))
    mismatches = policy.mismatches(trial.task, trial.scenario)
    if mismatches:
        raise ValueError(f"policy {name!r} was made for another {', '.join(mismatches)}; make it for this scenario")
    return policy


def _step(lanes: Lanes, runner: PolicyRunner, name: str, advice: str) -> None:
    with advising(advice if lanes.slots == 0 else ""):
        actions = runner(lanes)
        try:
            lanes.step(actions)
        except ValueError as error:
            raise ValueError(f"policy {name!r}: {error}") from error


def _checked_wraps(wrap: Any, named: Mapping[str, Any]) -> Mapping[str, Wrap | str]:
    if wrap is None:
        return {}
    if not isinstance(wrap, Mapping) or not all(callable(f) or isinstance(f, str) for f in wrap.values()):
        raise ValueError("wrap must be a dict from policies' names to functions of the environment or flat forms' ids")
    for name in wrap:
        if str(name) not in named:
            raise limits.unknown("policy in wrap", name, named)
    return {str(name): f for name, f in wrap.items()}


def lanes_at_once(scenario: Scenario, episodes: int, policy: Any = None, budget_bytes: int = _BATCH_BYTES) -> int:
    """How many of the ``episodes`` fit side by side, with what the ``policy`` needs for each."""
    needed = Downlink(scenario, 1).lane_bytes() + (policy.lane_bytes() if isinstance(policy, Policy) else 0)
    if needed > limits.MEMORY_BYTES:
        raise ValueError(
            f"with its policy, one episode needs {needed / 2**30:.0f} GiB, over the limit of "
            f"{limits.MEMORY_BYTES >> 30} GiB; use fewer users, elements or subcarriers"
        )
    return max(1, min(episodes, _LANES, budget_bytes // needed))


def _members(named: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each row, its policies by the names that messages give them."""
    members = {}
    for name, policy in named.items():
        if not is_seed_list(policy):
            members[name] = {name: policy}
        elif policy:
            members[name] = {f"{name}[{index}]": one for index, one in enumerate(policy)}
        else:
            raise ValueError(f"policy {name!r} is an empty list")
    labels = [label for pooled in members.values() for label in pooled]
    if len(set(labels)) < len(labels):
        raise ValueError("a policy has the name of another's training seed; rename it")
    return members


def is_seed_list(policy: Any) -> bool:
    """Whether it lists one learner's training seeds. A named tuple that can predict is one policy."""
    return isinstance(policy, list | tuple) and not hasattr(policy, "predict")


def default_name(policy: Any) -> str:
    if isinstance(policy, str | Path):
        return str(policy)
    if is_seed_list(policy) and policy:
        return default_name(policy[0])
    return getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__)


def _named(policies: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
    else:
        listed = list(policies) if isinstance(policies, list | tuple) else [policies]
        names = [default_name(policy) for policy in listed]
        named = dict(zip(distinct(names), listed, strict=True))
    if not named:
        raise ValueError("policies is empty")
    return named


def distinct(names: Sequence[str]) -> list[str]:
    """``names``, with a count added to repeats."""
    labels = []
    for index, name in enumerate(names):
        earlier = names[:index].count(name)
        labels.append(f"{name} ({earlier + 1})" if earlier else name)
    return labels
