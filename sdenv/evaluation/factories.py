"""How each policy meets the task: as it is, in a flat form, or behind wrappers."""

from typing import Any

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.envs.core import View
from sdenv.envs.layers import sdenv_envs
from sdenv.envs.registration import VIEWS
from sdenv.evaluation.sb3 import models, replicas
from sdenv.evaluation.sb3.training import as_trained
from sdenv.evaluation.variants import EnvFactory, Variant, Wrap, describe_spaces, exact_variant, space_sizes, variants
from sdenv.tasks.base import Task


def factory_for(name: str, policy: Any, wrap: Wrap | str | None, task: type[Task], scenario: Scenario) -> EnvFactory:
    try:
        if wrap is not None:
            return _as_told(policy, wrap, task, scenario)
        if models.is_model(policy):
            return as_trained(name, policy, task, scenario)
        return (exact_variant(policy, task, scenario) or Variant(View(task))).factory(scenario)
    except ValueError as error:
        raise ValueError(f"policy {name!r}: {error}") from None


def _as_told(policy: Any, wrap: Wrap | str, task: type[Task], scenario: Scenario) -> EnvFactory:
    if isinstance(wrap, str):
        factory = Variant(_flat_view(wrap, task)).factory(scenario)
    else:
        beneath = _beneath_wrappers(policy, task, scenario)
        factory = EnvFactory(lambda _: replicas.freeze(wrap(beneath.single(scenario))))
    env = factory.build(1)
    if not sdenv_envs(env):
        raise ValueError(f"wrap must return the environment that it is given, wrapped; got {type(env).__name__}")
    if models.is_model(policy) and not models.fits_any_size(policy) and space_sizes(env) != space_sizes(policy):
        raise ValueError(f"the model has {describe_spaces(policy)}, but wrap gives {describe_spaces(env)}")
    return factory


def _flat_view(env_id: str, task: type[Task]) -> View:
    flat = {name: view for name, view in VIEWS.items() if view.flat_version is not None}
    if env_id not in flat:
        raise limits.unknown("flat form", env_id, flat)
    if flat[env_id].task is not task:
        raise ValueError(f"{env_id} is no form of the {task.name} task")
    return flat[env_id]


def _beneath_wrappers(policy: Any, task: type[Task], scenario: Scenario) -> Variant:
    """What a ``wrap`` function is given: the flat form that has the policy's sizes, or else the task."""
    flat = [variant for variant in variants(task) if variant.view.flat_version is not None]
    fitting = (variant for variant in flat if space_sizes(variant.single(scenario)) == space_sizes(policy))
    return next(fitting, Variant(View(task)))
