"""How each policy meets the task: as it is, in a form, or behind wrappers."""

from typing import Any

from sdenv.config.scenario import Scenario
from sdenv.envs.layers import sdenv_envs
from sdenv.envs.views import View
from sdenv.evaluation.sb3 import models, replicas
from sdenv.evaluation.sb3.training import as_trained
from sdenv.evaluation.variants import (
    EnvFactory,
    Variant,
    Wrap,
    check_features,
    describe_spaces,
    exact_variant,
    flat_variant,
    form_advice,
    marked_variant,
    named_variant,
    own_form,
    space_sizes,
)
from sdenv.policy import Policy
from sdenv.tasks.base import Task
from sdenv.validation import naming


def factory_for(name: str, policy: Any, wrap: Wrap | str | None, task: type[Task], scenario: Scenario) -> EnvFactory:
    """``wrap`` comes first, then a model's training environment, then the policy's ``form``, and then its spaces."""
    if wrap is None and models.training_env(policy) is None:
        wrap = own_form(policy)
    with naming(f"policy {name!r}"):
        if wrap is not None:
            return _as_told(policy, wrap, task, scenario)
        if models.is_model(policy):
            return as_trained(name, policy, task, scenario)
        variant = exact_variant(policy, task, scenario)
        if variant is not None:
            return variant.factory(scenario)
        advice = "" if isinstance(policy, Policy) else form_advice(name, task)
        return Variant(View(task)).seen_by(policy).factory(scenario)._replace(advice=advice)


def _as_told(policy: Any, wrap: Wrap | str, task: type[Task], scenario: Scenario) -> EnvFactory:
    if isinstance(wrap, str):
        factory = _form_of(wrap, task, scenario, policy).factory(scenario)
    else:
        beneath = _beneath_wrappers(policy, task, scenario)
        factory = EnvFactory(lambda _: replicas.freeze(wrap(beneath.single(scenario))))
    env = factory.build(1)
    if not sdenv_envs(env):
        raise ValueError(f"wrap must return the environment that it is given, wrapped; got {type(env).__name__}")
    if models.is_model(policy) and not models.fits_any_size(policy) and space_sizes(env) != space_sizes(policy):
        raise ValueError(f"the model has {describe_spaces(policy)}, but wrap gives {describe_spaces(env)}")
    return factory


def _form_of(name: str, task: type[Task], scenario: Scenario, policy: Any) -> Variant:
    """With the options that the policy was trained under, unless ``name`` gives others."""
    variant = named_variant(name)
    if variant.view.task is not task:
        raise ValueError(f"{name} is no form of the {task.name} task")
    check_features(policy, variant, scenario)
    trained = marked_variant(policy, task, scenario)
    if trained is not None and trained.view == variant.view:
        return variant._replace(options={**trained.options, **variant.options})
    return variant.seen_by(policy)


def _beneath_wrappers(policy: Any, task: type[Task], scenario: Scenario) -> Variant:
    """What a ``wrap`` function is given: the form that the policy names, came from or fits, or else the task."""
    form = own_form(policy)
    if form is not None:
        return _form_of(form, task, scenario, policy)
    marked = marked_variant(policy, task, scenario)
    if marked is not None:
        return marked
    if task.flat_forms:
        flat = flat_variant(task, scenario, 0).seen_by(policy)
        if space_sizes(flat.single(scenario)) == space_sizes(policy):
            return flat
    return Variant(View(task)).seen_by(policy)
