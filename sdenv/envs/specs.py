"""What Gymnasium knows of how an environment was made."""

from dataclasses import replace
from multiprocessing.reduction import ForkingPickler
from typing import Any

import cloudpickle
from gymnasium.envs.registration import EnvSpec

_MARK = "sdenv_flat_form"


def mark_form(action_space: Any, version: int, options: dict[str, Any]) -> None:
    """A form's versions and options share their spaces. A saved model keeps its action space, and so this mark."""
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
