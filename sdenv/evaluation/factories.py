"""How each policy meets the task: as it is, in its flat form, or behind the wrappers that it was trained behind."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.envs.core import EnvBase
from sdenv.envs.layers import hosts, in_workers, layers
from sdenv.envs.sequential import PickUsers
from sdenv.envs.single import FLAT_IDS, make_single
from sdenv.envs.vector import vector_class
from sdenv.evaluation.sb3 import models, replicas

Wrap = Callable[[Any], Any]
_SEEN_IN_SPACES = ("FlattenObservation", "PickUsers")


class EnvFactory(NamedTuple):
    build: Callable[[int], Any]  # an environment; only a ``native`` one has as many lanes as are asked for
    native: bool = False
    normalisers: Sequence[Any] = ()  # VecNormalize objects, from the inside out


class Shape(NamedTuple):
    """A way to show a task that a policy's spaces give away."""

    flat: bool = False
    wrappers: tuple[Wrap, ...] = ()

    def make(self, task: str, scenario: Scenario) -> Any:
        env = make_single(task, scenario, flat=self.flat)
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env

    def factory(self, task: str, scenario: Scenario) -> EnvFactory:
        if self.wrappers:
            return EnvFactory(lambda _: self.make(task, scenario))
        return EnvFactory(partial(vector_class(task, self.flat), scenario=scenario), native=True)


def factory_for(name: str, policy: Any, wrap: Wrap | str | None, task: str, scenario: Scenario) -> EnvFactory:
    try:
        if wrap is not None:
            return _as_told(policy, wrap, task, scenario)
        if not models.is_model(policy):
            return (exact_shape(policy, task, scenario) or Shape()).factory(task, scenario)
        env = models.training_env(policy)
        normalised = env is not None and any(hasattr(layer, "normalize_obs") for layer in layers(env))
        if models.saw_normalised_observations(policy) and not normalised:
            _warn(name, "was trained behind VecNormalize, whose statistics it does not hold")
        if env is None:
            return _shape_of(name, policy, policy, task, scenario).factory(task, scenario)
        return _as_trained(name, policy, env, task, scenario)
    except ValueError as error:
        raise ValueError(f"policy {name!r}: {error}") from None


def exact_shape(holder: Any, task: str, scenario: Scenario) -> Shape | None:
    """The shape whose spaces are those of ``holder``, a policy or an environment."""
    if not isinstance(getattr(holder, "observation_space", None), spaces.Space):
        return None
    return next((shape for shape in _shapes(task) if _spaces(shape.make(task, scenario)) == _spaces(holder)), None)


def _shapes(task: str) -> list[Shape]:
    shapes = [Shape(), Shape(wrappers=(FlattenObservation,))] + [Shape(flat=True)] * (task in FLAT_IDS.values())
    if task == "scheduling":
        shapes += [Shape(wrappers=(PickUsers,)), Shape(wrappers=(PickUsers, FlattenObservation))]
    return shapes


def _as_told(policy: Any, wrap: Wrap | str, task: str, scenario: Scenario) -> EnvFactory:
    if isinstance(wrap, str):
        if wrap not in FLAT_IDS:
            raise limits.unknown("flat form", wrap, FLAT_IDS)
        if FLAT_IDS[wrap] != task:
            raise ValueError(f"{wrap} is no form of the {task} task")
        factory = Shape(flat=True).factory(task, scenario)
    else:
        flat = task in FLAT_IDS.values() and _sizes(policy) == _sizes(make_single(task, scenario, flat=True))
        factory = EnvFactory(lambda _: replicas.freeze(wrap(make_single(task, scenario, flat=flat))))
    if not hosts(env := factory.build(1)):
        raise ValueError(f"wrap must return the environment that it is given, wrapped; got {type(env).__name__}")
    if models.is_model(policy) and not models.fits_any_size(policy) and _sizes(env) != _sizes(policy):
        raise ValueError(f"the model has {_describe(policy)}, but wrap gives {_describe(env)}")
    return factory


def _as_trained(name: str, model: Any, env: Any, task: str, scenario: Scenario) -> EnvFactory:
    core = layers(env)[-1]
    active = replicas.active_wrappers(env)
    if unseen := [kind for kind in replicas.active_wrappers_in_workers(core) if kind not in _SEEN_IN_SPACES]:
        _warn(name, f"was trained behind {', '.join(unseen)} in worker processes, from which wrappers cannot be copied")
    if isinstance(core, EnvBase) and core.task_name != task:
        raise ValueError(f"the model was trained on the {core.task_name} task, not on {task}")
    shape = _shape_of(name, core, None if active else model, task, scenario)
    if all(map(replicas.is_normaliser, active)):
        return shape.factory(task, scenario)._replace(normalisers=active[::-1])
    factory = EnvFactory(lambda _: replicas.freeze(replicas.replica(env, partial(_renewed, shape, task, scenario))))
    try:
        factory.build(1)
    except (TypeError, RuntimeError, RecursionError) as error:
        _warn(name, f"was trained behind wrappers that cannot be copied ({error})")
        normalisers = [layer for layer in reversed(active) if replicas.is_normaliser(layer)]
        return _shape_of(name, model, model, task, scenario).factory(task, scenario)._replace(normalisers=normalisers)
    return factory


def _renewed(shape: Shape, task: str, scenario: Scenario, core: Any) -> Any:
    """What stands for a training environment's ``core`` in the evaluation, with the same interface and lanes."""
    if isinstance(core, gym.Env):
        return shape.make(task, scenario)
    makers = [partial(shape.make, task, scenario)] * core.num_envs
    if not isinstance(core, gym.vector.VectorEnv):
        from stable_baselines3.common.vec_env import DummyVecEnv

        return DummyVecEnv(list(makers))
    mode = core.metadata["autoreset_mode"]
    if in_workers(core) or shape.wrappers:
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=mode)
    return vector_class(task, shape.flat)(core.num_envs, scenario, autoreset_mode=mode)


def _shape_of(name: str, holder: Any, model: Any, task: str, scenario: Scenario) -> Shape:
    """The shape with ``holder``'s spaces. A ``model`` that fits any size needs none."""
    if shape := exact_shape(holder, task, scenario):
        return shape
    plain = _sizes(make_single(task, scenario))
    own = _sizes(holder)
    if models.fits_any_size(model) and isinstance(own[0], dict) and own[0].keys() == plain[0].keys():
        return Shape()
    for shape in _shapes(task):
        if _sizes(shape.make(task, scenario)) == own:
            _warn(name, "has other bounds on its spaces than sdenv gives, so it was trained behind some wrapper")
            return shape
    raise ValueError(
        f"it was trained on {_describe(holder)}, which no form of the {task} task has with users={scenario.users} and "
        f"subcarriers={scenario.subcarriers}; name the task and scenario that it is for, and its wrappers with wrap="
    )


def _spaces(holder: Any) -> tuple[Any, Any]:
    """The observation and action space of one lane."""
    prefix = "single_" if isinstance(holder, gym.vector.VectorEnv) else ""
    return getattr(holder, f"{prefix}observation_space", None), getattr(holder, f"{prefix}action_space", None)


def _sizes(holder: Any) -> tuple[Any, ...]:
    def size(space: Any) -> Any:
        if isinstance(space, spaces.Dict):
            return {key: size(part) for key, part in space.items()}
        return int(space.n) if isinstance(space, spaces.Discrete) else getattr(space, "shape", None)

    return tuple(map(size, _spaces(holder)))


def _describe(holder: Any) -> str:
    return "observations {} and actions {}".format(*_sizes(holder))


def _warn(name: str, problem: str) -> None:
    hint = f"wrap={{{name!r}: f}} plays it behind f(env)"
    warnings.warn(f"policy {name!r} {problem}, and may not play as it was trained; {hint}", stacklevel=2)
