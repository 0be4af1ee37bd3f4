"""Playing a Stable-Baselines3 model in the form, and behind the wrappers, that it was trained with."""

from functools import partial
from typing import Any

import gymnasium as gym

from sdenv.config.scenario import Scenario
from sdenv.envs.core import EnvBase
from sdenv.envs.layers import in_workers, layers
from sdenv.envs.views import View
from sdenv.evaluation.sb3 import models, replicas
from sdenv.evaluation.variants import (
    EnvFactory,
    Variant,
    check_features,
    describe_spaces,
    exact_variant,
    lost_wrappers,
    marked_variant,
    space_sizes,
    variants,
)
from sdenv.tasks.base import Task


def as_trained(name: str, model: Any, task: type[Task], scenario: Scenario) -> EnvFactory:
    env = models.training_env(model)
    _check_normalisation(name, model, [] if env is None else layers(env))
    if env is None:
        return _variant_of(name, model, model, task, scenario).factory(scenario)

    innermost = layers(env)[-1]
    _check_workers_wrappers(name, innermost, task, scenario)
    if isinstance(innermost, EnvBase) and innermost.view.task is not task:
        raise ValueError(f"the model was trained on the {innermost.task_name} task, not on {task.name}")
    active = replicas.active_wrappers(env)
    normalisers = [layer for layer in reversed(active) if replicas.is_normaliser(layer)]
    is_of_agents = any(map(replicas.holds_agents, layers(env)))
    if len(normalisers) == len(active):
        holder = model if is_of_agents else innermost
        has_fixed_size = any(normaliser.norm_obs for normaliser in normalisers)
        variant = _variant_of(name, holder, None if has_fixed_size else model, task, scenario)
        return variant.factory(scenario)._replace(normalisers=normalisers)
    if is_of_agents:
        listed = ", ".join(type(layer).__name__ for layer in active)
        raise lost_wrappers(name, f"was trained behind {listed}, which cannot be copied from PettingZoo's agents")

    renew = partial(_renewed, _variant_of(name, innermost, None, task, scenario), scenario)
    factory = EnvFactory(lambda _: replicas.freeze(replicas.replica(env, renew)))
    try:
        factory.build(1)
    except (TypeError, RuntimeError, RecursionError) as error:
        raise lost_wrappers(name, f"was trained behind wrappers that cannot be copied ({error})") from None
    return factory


def _check_normalisation(name: str, model: Any, stack: list[Any]) -> None:
    """A model may have been loaded without its VecNormalize, or with a new one that has seen nothing."""
    normalisers = [layer for layer in stack if hasattr(layer, "normalize_obs")]
    if models.saw_normalised_observations(model) and all(map(models.is_blank, normalisers)):
        raise lost_wrappers(name, "was trained behind VecNormalize, whose statistics it does not hold")


def _check_workers_wrappers(name: str, innermost: Any, task: type[Task], scenario: Scenario) -> None:
    seen_in_spaces = {wrapper.__name__ for variant in variants(task, scenario) for wrapper in variant.wrappers}
    unseen = [kind for kind in replicas.active_wrappers_in_workers(innermost) if kind not in seen_in_spaces]
    if unseen:
        listed = ", ".join(unseen)
        raise lost_wrappers(name, f"was trained behind {listed} in worker processes, from which none can be copied")


def _renewed(variant: Variant, scenario: Scenario, innermost: Any) -> Any:
    """What stands for a training environment's ``innermost`` layer, with the same interface and lanes."""
    if isinstance(innermost, gym.Env):
        return variant.single(scenario)
    makers = [partial(variant.single, scenario)] * innermost.num_envs
    if not isinstance(innermost, gym.vector.VectorEnv):
        from stable_baselines3.common.vec_env import DummyVecEnv

        return DummyVecEnv(list(makers))
    mode = innermost.metadata["autoreset_mode"]
    if in_workers(innermost) or variant.wrappers:
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=mode)
    episodes = innermost.core.batch.lanes if isinstance(innermost, EnvBase) else innermost.num_envs
    return variant.native(episodes, scenario, autoreset_mode=mode)


def _variant_of(name: str, holder: Any, model: Any, task: type[Task], scenario: Scenario) -> Variant:
    """The variant with ``holder``'s spaces. A ``model`` that fits any size needs none."""
    marked = marked_variant(holder, task, scenario)
    if marked is not None:
        check_features(holder, marked, scenario)
    exact = exact_variant(holder, task, scenario)
    if exact is not None:
        return exact
    plain = Variant(View(task))
    sizes = space_sizes(holder)
    keys = set(sizes[0]) if isinstance(sizes[0], dict) else None
    unsized = marked or plain
    if models.fits_any_size(model) and keys == set(space_sizes(unsized.single(scenario))[0]):
        return unsized
    if any(space_sizes(variant.single(scenario)) == sizes for variant in variants(task, scenario, holder)):
        raise lost_wrappers(
            name, "has other bounds on its spaces than sdenv gives, and lacks the wrapper that set them"
        )
    raise ValueError(
        f"it was trained on {describe_spaces(holder)}, which no form of the {task.name} task has with "
        f"users={scenario.users} and subcarriers={scenario.subcarriers}; name the task and scenario that it is for, "
        "and its wrappers with wrap=. If it was trained with a randomised number of users, it fits only the highest"
    )
