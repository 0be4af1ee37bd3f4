"""Giving tasks their Gymnasium ids."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, get_env_id, parse_env_id

from sdenv.config.scenario import Scenario
from sdenv.envs import single, vector
from sdenv.envs.views import View
from sdenv.tasks.base import Task
from sdenv.tasks.registry import TASKS, reference, task_class
from sdenv.validation import import_name

VIEWS: dict[str, View] = {}  # by their ids


def register_task(task: type[Task] | str, env_id: str | None = None) -> str:
    """Make a task known to ``gym.make`` and ``gym.make_vec``, and by its ``name`` to sdenv. Returns its id.

    Version N of its flat form gets an id too, such as ``sdenv/BeamTrainingFlat-vN``.

    Args:
        task: A subclass of `Task`, or its ``MODULE:NAME``.
        env_id: By default the class's name, as in ``sdenv/BeamTraining-v0``.
    """
    kind = task_class(task)
    env_id = env_id or f"sdenv/{kind.__name__}-v0"
    namespace, name, _ = parse_env_id(env_id)
    views = {env_id: View(kind)}
    for view in View.all_of(kind)[1:]:
        suffix = "PerUser" if view.flat_version is None else "Flat"
        views[get_env_id(namespace, name + suffix, view.version)] = view

    if not _same(TASKS.get(kind.name, kind), kind):
        raise ValueError(f"another task is already called {kind.name!r}; give {kind.__name__} a name of its own")
    for one in views.keys() & gym.registry.keys():
        if one not in VIEWS or not _same(VIEWS[one].task, kind):
            raise ValueError(f"{one} is already registered; give register_task another env_id")

    TASKS[kind.name] = kind
    VIEWS.update(views)
    for one, view in views.items():
        gym.registry.pop(one, None)
        gym.register(
            one,
            entry_point=import_name(single.TaskEnv),
            vector_entry_point=import_name(vector.TaskVectorEnv),
            kwargs=view._asdict() | {"task": reference(kind)},
        )
    return env_id


def id_of(view: View) -> str | None:
    return next((env_id for env_id, registered in VIEWS.items() if registered == view), None)


def make_env(task: type[Task], scenario: Scenario) -> gym.Env[Any, Any]:
    """What ``gym.make`` gives for the task, whether or not it is registered."""
    if env_id := id_of(View(task)):
        return gym.make(env_id, scenario=scenario)
    spec = EnvSpec("sdenv/Unregistered-v0", import_name(single.TaskEnv), kwargs={"task": reference(task)})
    return gym.make(spec, scenario=scenario)


def _same(first: type[Task], second: type[Task]) -> bool:
    """A notebook defines a class again, and a script may be imported under its own name as well."""
    modules = {first.__module__, second.__module__}
    is_script = bool(modules & {"__main__", "__mp_main__"}) and not any(m.startswith("sdenv.") for m in modules)
    return first.__qualname__ == second.__qualname__ and (len(modules) == 1 or is_script)
