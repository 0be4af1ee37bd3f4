"""From the names that a user types to policy objects."""

import inspect
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sdenv import baselines, limits
from sdenv.baselines.registry import check_settings
from sdenv.envs.layers import task_of
from sdenv.evaluation.run import distinct
from sdenv.validation import IMPORT_NAME, import_object


def assignments(words: Sequence[str], flag: str) -> dict[str, Any]:
    """``name=value`` words, with each value read as JSON if it is that and as text otherwise."""
    values = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes name=value, not {word!r}")
        try:
            values[name.strip().lower()] = json.loads(text)
        except (ValueError, RecursionError):
            values[name.strip().lower()] = text
    return values


def is_run_folder(spec: str, within: Path = Path()) -> bool:
    """A baseline's name wins over a folder of that name; ``./name`` means the folder."""
    if spec.partition("@")[0].lower() in (*baselines.names(), "pretrained"):
        return False
    return bool(spec) and ((within / spec).exists() or "/" in spec)


def check_name(spec: str, task: str) -> None:
    """Raise now if ``spec`` can be no policy for the task, whatever the scenario."""
    name, *settings = spec.split("@")
    if name.lower() in baselines.names():
        if name.lower() not in baselines.names(task):
            raise ValueError(f"policy {name!r} is not for the {task} task")
        check_settings(name.lower(), _given(name, settings))
    elif is_run_folder(spec):
        from sdenv.agents.runs import Run

        Run.read(Path(spec)).network()
    elif IMPORT_NAME.fullmatch(spec):
        import_object(spec)
    elif spec.lower() != "pretrained":
        raise limits.unknown("policy", spec, [*baselines.names(task), "pretrained"])


def _given(name: str, settings: list[str]) -> dict[str, Any]:
    return assignments([setting for setting in settings if setting != "tuned"], f"{name}@")


def resolve(spec: str, env: Any) -> Any:
    """A baseline (``name``, ``name@tuned``, ``name@key=value``), ``pretrained``, a run folder or ``module:name``."""
    if (folder := is_run_folder(spec)) or spec.lower() == "pretrained":
        from sdenv import agents

        return agents.load(spec if folder else "pretrained", env)
    check_name(spec, task_of(env).name)
    name, *settings = spec.split("@")
    if name.lower() in baselines.names():
        tuned = baselines.tune(name.lower(), env) if "tuned" in settings else {}
        return baselines.make(name.lower(), env, **tuned | _given(name, settings))
    return _own_policy(spec, env)


def resolve_all(specs: Sequence[str], env: Any) -> dict[str, Any]:
    return {name: resolve(spec, env) for name, spec in zip(distinct(specs), specs, strict=True)}


def ready_made(specs: Sequence[str]) -> dict[str, Any]:
    """The users' policies that exist before any environment does, and so may know their own task and scenario."""
    found = {spec: import_object(spec) for spec in specs if IMPORT_NAME.fullmatch(spec) and not is_run_folder(spec)}
    return {spec: policy for spec, policy in found.items() if not _is_factory(policy)}


def _is_factory(policy: Any) -> bool:
    return callable(policy) and (inspect.isclass(policy) or not hasattr(policy, "predict"))


def _own_policy(spec: str, env: Any) -> Any:
    """An object with ``predict``, or a class or function that makes one, from the environment if it takes it."""
    policy = import_object(spec)
    if _is_factory(policy):
        try:
            policy = policy(env) if _takes_environment(policy) else policy()
        except TypeError as error:
            raise ValueError(f"policy {spec!r} cannot be made from an environment: {error}") from None
    if not hasattr(policy, "predict"):
        raise ValueError(f"policy {spec!r} has no predict method")
    return policy


def _takes_environment(factory: Any) -> bool:
    parameters = inspect.signature(factory).parameters.values()
    return any(p.name == "env" or (p.default is p.empty and p.kind != p.VAR_KEYWORD) for p in parameters)
