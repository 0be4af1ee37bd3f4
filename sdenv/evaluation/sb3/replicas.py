"""Copies of a model's training wrappers around fresh environments, so that evaluation never disturbs training."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from sdenv.envs.layers import beneath, in_workers, layers, wrappers_in_workers

# These change neither observations nor actions. Many hold files, and a time limit would cut the episodes short.
_PASSIVE = {
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics", "DataCollector"),
    *("OrderEnforcing", "PassiveEnvChecker", "VecCheckNan", "TimeLimit", "Autoreset"),
    *("RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection"),
    *("NormalizeReward", "TransformReward", "ClipReward"),
}
_CONTAINERS = {"DummyVecEnv", "SyncVectorEnv", "SB3VecEnv", "ParallelSites"}
_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "sdenv")


def _library_name(layer: Any) -> str | None:
    """None for a user's own class, whatever it is called."""
    return type(layer).__name__ if type(layer).__module__.partition(".")[0] in _LIBRARIES else None


def is_normaliser(layer: Any) -> bool:
    return _library_name(layer) == "VecNormalize"


def holds_agents(layer: Any) -> bool:
    """Whether it makes lanes of a PettingZoo environment's agents, as SuperSuit does, with one lane's spaces."""
    return isinstance(layer, gym.vector.VectorEnv) and not hasattr(layer, "single_observation_space")


def active_wrappers(env: Any) -> list[Any]:
    """The layers in this process that may change what a model sees or does, from the outside in."""
    wrappers = [layer for layer in layers(env)[:-1] if _library_name(layer) not in _PASSIVE | _CONTAINERS]
    return [layer for layer in wrappers if not any(map(holds_agents, (layer, *beneath(layer))))]


def active_wrappers_in_workers(env: Any) -> list[str]:
    """The names of those inside the workers of ``env``, from the outside in."""
    names = wrappers_in_workers(env) if in_workers(env) else []
    if names is None:
        return ["wrappers that Gymnasium cannot list"]
    return [name for name in names if name not in _PASSIVE]


def replica(env: Any, renew: Callable[[Any], Any]) -> Any:
    """``env``'s active wrappers, with their state, around ``renew(env)`` for each environment at its bottom."""
    copies: dict[int, Any] = {}

    def rebuild(layer: Any) -> Any:
        inner = [rebuild(one) for one in beneath(layer)]
        if not inner:
            made = renew(layer)
        elif _library_name(layer) in _PASSIVE:
            made = inner[0]
        else:
            # Attribute by attribute, because SB3's wrappers drop or recurse on what a plain deepcopy looks for
            made = object.__new__(type(layer))
            copies[id(layer)] = made
            state = {name: value for name, value in vars(layer).items() if name != "class_attributes"}
            vars(made).update(vars(layer) | copy.deepcopy(state, copies))
        copies[id(layer)] = made
        return made

    return rebuild(env)


def freeze(env: Any) -> Any:
    """Stop the running statistics that ``env`` has gathered from following the evaluation."""
    if hasattr(env, "normalize_obs") and "venv" in vars(env):
        env.training = False
    elif isinstance(env, gym.wrappers.NormalizeObservation | gym.wrappers.vector.NormalizeObservation):
        env.update_running_mean = env.obs_rms.count < 1
    for inner in beneath(env):
        freeze(inner)
    return env
