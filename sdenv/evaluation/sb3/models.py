"""What a Stable-Baselines3 model says about itself. Nothing here imports torch."""

import sys
from typing import Any

from gymnasium.utils.env_checker import data_equivalence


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


def has_learned_here(policy: Any) -> bool:
    """Whether a model has stepped its `training_env`. One that is loaded with an environment forgets its last step."""
    return training_env(policy) is not None and getattr(policy, "_last_obs", None) is not None


def saw_normalised_observations(model: Any) -> bool:
    """Behind VecNormalize a model keeps its last observation twice, and saves both."""
    original = getattr(model, "_last_original_obs", None)
    seen: Any = getattr(model, "_last_obs", None)
    if original is None:
        return False
    if getattr(model, "replay_buffer", None) is None:
        return not data_equivalence(original, seen, exact=True)
    if seen is None:
        return False
    # An off-policy model without VecNormalize keeps the step before there, so only a strange value tells
    first = {name: value[0] for name, value in seen.items()} if isinstance(seen, dict) else seen[0]
    return first not in model.observation_space


def is_blank(normaliser: Any) -> bool:
    """Whether a VecNormalize is to normalise observations, but has yet to gather any."""
    statistics = vars(normaliser).get("obs_rms", {})
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return any(part.count < 1 for part in parts)


def fits_any_size(model: Any) -> bool:
    return getattr(getattr(model, "policy", model), "fits_any_size", False)
