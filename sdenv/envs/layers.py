"""Finding the sdenv environment inside any library's wrappers and vector environments."""

from typing import Any

import gymnasium as gym

from sdenv.envs.core import Definition, EnvBase
from sdenv.tasks.base import Task
from sdenv.tasks.registry import make_batch


def beneath(env: Any) -> list[Any]:
    """The environments that ``env`` directly holds in this process: one for a wrapper, one a lane for a vector."""
    held = getattr(env, "__dict__", {})  # not getattr, which Stable-Baselines3's wrappers forward
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return [env.env]
    # Stable-Baselines3's names for what they hold, and SuperSuit's
    one = [held[name] for name in ("venv", "par_env") if name in held]
    return one or list(held.get("envs") or held.get("vec_envs") or ())


def layers(env: Any) -> list[Any]:
    """``env`` and all that it holds for its first lane, from the outside in."""
    inner = beneath(env)
    unwrapped = getattr(env, "unwrapped", env) if not inner else env
    if unwrapped is not env:
        inner = [unwrapped]
    return [env, *layers(inner[0])] if inner else [env]


def sdenv_envs(env: Any) -> list[EnvBase]:
    """The sdenv environments at the bottom of ``env``, in the order of its lanes."""
    if isinstance(env, EnvBase):
        return [env]
    return [found for inner in beneath(env) for found in sdenv_envs(inner)]


def in_workers(env: Any) -> bool:
    """Whether this layer runs its lanes in other processes."""
    return "processes" in getattr(env, "__dict__", {})


def call_worker(env: Any, method: str, *arguments: Any) -> Any:
    """Call a method on the first lane of a layer that is `in_workers`."""
    if isinstance(env, gym.vector.AsyncVectorEnv):
        return env.call(method, *arguments)[0]
    return env.env_method(method, *arguments, indices=0)[0]


def wrappers_in_workers(env: Any) -> list[str] | None:
    """The names of the first lane's wrappers in a layer that is `in_workers`, from the outside in.

    None if Gymnasium cannot list them.
    """
    if env.closed or not call_worker(env, "has_wrapper_attr", "share_spec"):
        return []
    call_worker(env, "share_spec")
    spec = call_worker(env, "get_wrapper_attr", "spec")
    return None if spec is None else [wrapper.name for wrapper in reversed(spec.additional_wrappers)]


def definition_of(env: Any) -> Definition | None:
    """What the sdenv environment inside ``env`` is, or None if there is none, or its workers have ended."""
    innermost = layers(env)[-1]
    if isinstance(innermost, EnvBase):
        return innermost.definition
    if not in_workers(innermost) or innermost.closed:
        return None
    # Asking for an attribute that is not there would end the worker
    if not call_worker(innermost, "has_wrapper_attr", "packed_definition"):
        return None
    return call_worker(innermost, "packed_definition")()


def task_of(env: Any) -> Task:
    """The task of any sdenv environment: single, vector, wrapped, or in workers."""
    innermost = layers(env)[-1]
    if isinstance(innermost, EnvBase):
        return innermost.core.upcoming.setup.batch.task
    definition = definition_of(env)
    if definition is None:
        closed = "a closed " if in_workers(innermost) and innermost.closed else ""
        raise ValueError(f"expected an sdenv environment, not {closed}{type(innermost).__name__}")
    return make_batch(definition.view.task, definition.scenario, 1, definition.backend).task
