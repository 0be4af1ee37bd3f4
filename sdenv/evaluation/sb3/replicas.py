"""Copies of a model's training wrappers around fresh environments, so that evaluation never disturbs training."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from sdenv.envs.layers import beneath, call_worker, in_workers, layers

# These change neither observations nor actions. Many hold files, and a time limit would cut the episodes short.
_PASSIVE = {
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics", "DataCollector"),
    *("OrderEnforcing", "PassiveEnvChecker", "VecCheckNan", "TimeLimit", "Autoreset"),
    *("RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection"),
    *("NormalizeReward", "TransformReward", "ClipReward"),
}
_CONTAINERS = {"DummyVecEnv", "SyncVectorEnv", "SB3VecEnv"}
_LIBRARIES = ("gymnasium", "stable_baselines3", "minari", "sdenv")


def _library_name(layer: Any) -> str | None:
    """None for a user's own class, whatever it is called."""
    return type(layer).__name__ if type(layer).__module__.partition(".")[0] in _LIBRARIES else None


def is_normaliser(layer: Any) -> bool:
    return _library_name(layer) == "VecNormalize"


def active_wrappers(env: Any) -> list[Any]:
    """The layers in this process that may change what a model sees or does, from the outside in."""
    return [layer for layer in layers(env)[:-1] if _library_name(layer) not in _PASSIVE | _CONTAINERS]


def active_wrappers_in_workers(env: Any) -> list[str]:
    """The names of those inside the workers of ``env``, from the outside in, as its first lane's spec lists them."""
    if not in_workers(env) or env.closed or not call_worker(env, "has_wrapper_attr", "share_spec"):
        return []
    call_worker(env, "share_spec")
    spec = call_worker(env, "get_wrapper_attr", "spec")
    if spec is None:
        return ["wrappers that Gymnasium cannot list"]
    return [wrapper.name for wrapper in reversed(spec.additional_wrappers) if wrapper.name not in _PASSIVE]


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
