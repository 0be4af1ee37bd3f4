"""What a policy or a Stable-Baselines3 model says about itself. Nothing here imports torch."""

import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gymnasium.utils.env_checker import data_equivalence

from sdenv.config.scenario import Scenario, changed_fields
from sdenv.envs.layers import definition_of
from sdenv.tasks.registry import TASKS


class Origin(NamedTuple):
    """What a policy was made for, as far as it knows."""

    task: str | None
    scenario: Scenario | None


def is_model(policy: Any) -> bool:
    """Whether it is a Stable-Baselines3 algorithm, or the network of one."""
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(policy, BaseAlgorithm | BasePolicy)


def training_env(policy: Any) -> Any:
    """A model's environment; None for other policies, and for a model that was loaded without one."""
    return getattr(policy, "env", None) if is_model(policy) else None


def saw_normalised_observations(model: Any) -> bool:
    """Behind VecNormalize a model keeps its last observation twice, and saves both."""
    original = getattr(model, "_last_original_obs", None)
    seen: Any = getattr(model, "_last_obs", None)
    if original is not None and getattr(model, "replay_buffer", None) is not None:
        # An off-policy model without VecNormalize keeps the step before there, so only a strange value tells
        first = {name: value[0] for name, value in seen.items()} if isinstance(seen, dict) else seen[0]
        return first not in model.observation_space
    return original is not None and not data_equivalence(original, seen, exact=True)


def fits_any_size(model: Any) -> bool:
    return getattr(getattr(model, "policy", model), "fits_any_size", False)


def origin(policy: Any) -> Origin:
    if (env := training_env(policy)) is not None and (definition := definition_of(env)):
        return Origin(definition.task, definition.scenario)
    task = getattr(policy, "task", None)
    scenario = getattr(policy, "scenario", None)
    return Origin(
        task if isinstance(task, str) and task in TASKS else None,
        Scenario.of(scenario) if isinstance(scenario, Scenario | Mapping | Path | str) else None,
    )


def first_known_task(origins: Mapping[str, Origin]) -> str | None:
    tasks = {name: one.task for name, one in origins.items() if one.task is not None}
    first = next(iter(tasks), None)
    for name, task in tasks.items():
        if first is not None and task != tasks[first]:
            _warn(f"policy {name!r} was made for the {task} task, but {first!r} sets {tasks[first]}", "task")
    return None if first is None else tasks[first]


def first_known_scenario(origins: Mapping[str, Origin], overrides: Mapping[str, Any]) -> Scenario | None:
    """Fields that ``overrides`` set are nothing to disagree on."""
    scenarios = {name: one.scenario for name, one in origins.items() if one.scenario is not None}
    first = next(iter(scenarios), None)
    if first is None:
        return None
    for name, scenario in scenarios.items():
        changed = {k: v for k, v in changed_fields(scenario, scenarios[first]).items() if k not in overrides}
        if changed:
            listed = ", ".join(f"{field}={str(value)[:40]}" for field, value in changed.items())
            _warn(f"policy {name!r} was made for {listed}, but plays in the scenario of {first!r}", "scenario")
    return scenarios[first]


def _warn(message: str, keyword: str) -> None:
    warnings.warn(f"{message}; name the {keyword} to choose", stacklevel=5)
