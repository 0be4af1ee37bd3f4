"""What Gymnasium knows of how an environment was made."""

import inspect
from dataclasses import replace
from multiprocessing.reduction import ForkingPickler
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

_MARK = "sdenv_flat_form"


def mark_form(action_space: Any, version: int, options: dict[str, Any]) -> None:
    """The versions of a flat form share their spaces. A saved model keeps its action space, and so this mark."""
    setattr(action_space, _MARK, {"version": version, "options": dict(options)})


def marked_form(holder: Any) -> tuple[int, dict[str, Any]] | None:
    """The version and the options of the flat form that a model's or an environment's action space came from."""
    space = getattr(holder, "single_action_space", None) or getattr(holder, "action_space", None)
    mark = getattr(space, _MARK, None)
    return None if mark is None else (mark["version"], mark["options"])


def make_specs_portable(env: Any) -> None:
    """Let this process send ``env``'s spec through a pipe. A lambda among its keywords would end a worker otherwise."""
    ForkingPickler.register(EnvSpec, _reduce_spec)
    if env.spec is None:  # wrappers only list themselves in a spec that is there
        env.spec = EnvSpec("sdenv/Unregistered-v0")


def _reduce_spec(spec: EnvSpec) -> tuple[Any, tuple[bytes]]:
    try:
        content = cloudpickle.dumps(spec)
    except Exception:  # a keyword can fail to pickle in any way, and the names are enough
        wrappers = tuple(replace(wrapper, kwargs=None) for wrapper in spec.additional_wrappers)
        content = cloudpickle.dumps(replace(spec, kwargs={}, additional_wrappers=wrappers))
    return cloudpickle.loads, (content,)


def requested_time_limit() -> int | None:
    """The ``max_episode_steps`` of the `gym.make` that is building an environment, for a warning only.

    Gymnasium has no public route to it: the environment's own spec always says None, and registering a wrapper that
    could read the outer spec would make ``make_vec`` refuse the native vector environment.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not gym.make.__code__:
        frame = frame.f_back
    if frame is None:
        return None
    steps = frame.f_locals.get("max_episode_steps")
    if steps is None:
        steps = getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None)
    return steps if isinstance(steps, int) else None
