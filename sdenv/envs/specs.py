"""What Gymnasium knows of how an environment was made."""

from dataclasses import replace
from multiprocessing.reduction import ForkingPickler
from typing import Any, NamedTuple

import cloudpickle
from gymnasium.envs.registration import EnvSpec

from sdenv.envs.views import View
from sdenv.tasks.form import Form

_MARK = "sdenv_flat_form"  # saved models have this name for it


class Mark(NamedTuple):
    """The form that an action space came from. A saved model keeps its action space, and so this."""

    version: int
    options: dict[str, Any]
    task: str | None = None  # its name; earlier releases kept none
    names: tuple[str, ...] = ()  # of a per-user form's features and actions


def mark_form(action_space: Any, view: View, options: dict[str, Any], form: Form) -> None:
    """A form's versions and options share their spaces, and other features can make the same."""
    assert view.version is not None
    mark = Mark(view.version, dict(options), view.task.name, form.feature_names + form.action_names)
    setattr(action_space, _MARK, mark._asdict())


def marked_form(holder: Any) -> Mark | None:
    """Of a model's or an environment's action space."""
    space = getattr(holder, "single_action_space", None) or getattr(holder, "action_space", None)
    mark = getattr(space, _MARK, None)
    return None if mark is None else Mark(**mark)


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
