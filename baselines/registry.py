"""Policies from their names, their classes or their ``module:name``."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from sdenv import limits
from sdenv.envs.layers import task_of
from sdenv.envs.specs import marked_form
from sdenv.envs.views import View
from sdenv.evaluation.variants import Variant, form_advice, named_variant, own_form
from sdenv.policy import is_built_in
from sdenv.tasks.base import Task
from sdenv.tasks.registry import TASKS, TaskLike, task_class
from sdenv.validation import IMPORT_NAME, advising, import_name, import_object

Factory: TypeAlias = Callable[..., Any]  # a policy's class, or a function that makes a policy
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def names(task: TaskLike | None = None) -> list[str]:
    """The baselines' names: those for a ``task`` such as ``"link"``, or those of all registered tasks."""
    tasks = TASKS.values() if task is None else [task_class(task)]
    return list(dict.fromkeys(name for one in tasks for name in _listed(one)))


def make(name: str | Factory, env: Any, **settings: Any) -> Any:
    """A policy for an environment.

    Args:
        name: One of `names`, such as ``"wmmse"``; or your own policy's class, or its ``MODULE:NAME``.
        env: The environment that it will act in: single or vector, wrapped or not. A class that names a flat ``form``
            is given that form of it. In a network, one that is not ``central`` is given one with ``per_site=True``.
        **settings: The policy's own; ``sdenv list`` shows the baselines'.
    """
    task = task_of(env)
    factory = factory_of(name, type(task))
    label = label_of(name)
    check_settings(label, factory, settings)
    form = own_form(factory)
    is_ours = is_built_in(factory)
    if marked_form(env) is None:
        variant = (Variant(View(type(task))) if form is None else named_variant(form)).seen_by(factory)
        if form is not None or (variant.is_local and not is_ours):
            env = variant.single(task.scenario)
    arguments = [env] if _takes_environment(factory) else []
    with advising("" if is_ours or marked_form(env) else form_advice(label, type(task))):
        try:
            policy = factory(*arguments, **settings)
        except TypeError as error:
            raise ValueError(f"policy {label!r} cannot be made from an environment: {error}") from error
    if not hasattr(policy, "predict"):
        raise ValueError(f"policy {label!r} has no predict method")
    if form is not None:  # a function that makes policies speaks for them
        _introduce(policy, {"form": form})
    if name in _listed(type(task)):
        _introduce(policy, {"name": name, "task_class": type(task), "scenario": task.scenario})
    return policy


def factory_of(name: str | Factory, task: type[Task]) -> Factory:
    found: Any = name
    if isinstance(name, str) and not IMPORT_NAME.fullmatch(name):
        if name not in _listed(task):
            owners = [other.name for other in TASKS.values() if name in _listed(other)]
            if not owners:
                raise limits.unknown("policy", name, [*_listed(task), *names()])
            raise ValueError(
                f"policy {name!r} is for {' and '.join(owners)}, not for the {task.name} task; name the task to play"
            )
        found = _listed(task)[name]
    if isinstance(found, str):
        found = import_object(found)
    if not is_factory(found):
        raise ValueError(f"policy {label_of(name)!r} is no class or function, so it cannot be given settings or tuned")
    return found


def offers(task: type[Task], policy: Any) -> bool:
    """Whether ``policy`` is one of the task's baselines, or extends one."""
    factories = (factory_of(name, task) for name in _listed(task))
    return any(inspect.isclass(factory) and isinstance(policy, factory) for factory in factories)


def is_factory(policy: Any) -> bool:
    return callable(policy) and (inspect.isclass(policy) or not hasattr(policy, "predict"))


def label_of(name: str | Factory) -> str:
    return name if isinstance(name, str) else import_name(name)


def settings_of(factory: Factory) -> dict[str, Any]:
    """Each setting's default, which is ``inspect.Parameter.empty`` if it has none.

    A rule that takes any keywords has those of its ``rule_parameters``.
    """
    parameters = [p for p in inspect.signature(factory).parameters.values() if p.kind in _NAMED]
    named = {p.name: p.default for p in parameters[_takes_environment(factory) :]}
    if not (_takes_any(factory) and hasattr(factory, "rule_parameters")):
        return named
    named.pop("defaults", None)
    return {name: field.default for name, field in factory.rule_parameters.model_fields.items() if field.repr} | named


def accepts(factory: Factory, setting: str) -> bool:
    return setting in settings_of(factory) or (_takes_any(factory) and not hasattr(factory, "rule_parameters"))


def check_settings(label: str, factory: Factory, settings: Mapping[str, Any]) -> None:
    for setting in settings:
        if not accepts(factory, setting):
            raise limits.unknown(f"{label} setting", setting, settings_of(factory) or ["(it has none)"])


def _listed(task: type[Task]) -> dict[str, Any]:
    return {**task.baselines, "random": task.baselines.get("random", "sdenv.baselines:Random")}


def _takes_any(factory: Factory) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(factory).parameters.values())


def _takes_environment(factory: Factory) -> bool:
    parameters = inspect.signature(factory).parameters.values()
    positional = (p for p in parameters if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD))
    return any(p.name == "env" or p.default is p.empty for p in positional)


def _introduce(policy: Any, attributes: Mapping[str, Any]) -> None:
    """Let a task's own baseline tell `evaluate` what it was made for, as sdenv's do."""
    for attribute, value in attributes.items():
        if not hasattr(policy, attribute):
            with suppress(AttributeError):  # it may have slots
                setattr(policy, attribute, value)
