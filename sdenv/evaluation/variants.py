"""The variants of a task that a policy's spaces give away: as it is, flattened, in a flat form, or behind a wrapper."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation

from sdenv.config.scenario import Scenario
from sdenv.envs.core import View
from sdenv.envs.single import TaskEnv
from sdenv.envs.vector import TaskVectorEnv
from sdenv.tasks.base import Task
from sdenv.validation import import_object

Wrap = Callable[[Any], Any]


class EnvFactory(NamedTuple):
    """How a policy meets the task."""

    build: Callable[[int], Any]  # an environment; only a ``native`` one has as many lanes as are asked for
    native: bool = False
    normalisers: Sequence[Any] = ()  # objects with ``normalize_obs``, from the inside out


class Variant(NamedTuple):
    view: View
    wrappers: tuple[Wrap, ...] = ()

    def single(self, scenario: Scenario) -> Any:
        env: Any = TaskEnv(scenario, **self.view._asdict())
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env

    def native(self, lanes: int, scenario: Scenario, **keywords: Any) -> TaskVectorEnv:
        """Without the wrappers."""
        return TaskVectorEnv(lanes, scenario, **self.view._asdict(), **keywords)

    def factory(self, scenario: Scenario) -> EnvFactory:
        if self.wrappers:
            return EnvFactory(lambda _: self.single(scenario))
        return EnvFactory(lambda lanes: self.native(lanes, scenario), native=True)


def variants(task: type[Task]) -> list[Variant]:
    plain = View(task)
    found = [Variant(plain), Variant(plain, (FlattenObservation,))]
    found += [Variant(View(task, version)) for version in range(len(task.flat_forms))]
    for wrapper in map(import_object, task.known_wrappers):
        found += [Variant(plain, (wrapper,)), Variant(plain, (wrapper, FlattenObservation))]
    return found


def exact_variant(holder: Any, task: type[Task], scenario: Scenario) -> Variant | None:
    """The variant whose spaces are those of ``holder``, a policy or an environment."""
    if not isinstance(getattr(holder, "observation_space", None), spaces.Space):
        return None
    wanted = _spaces(holder)
    return next((variant for variant in variants(task) if _spaces(variant.single(scenario)) == wanted), None)


def space_sizes(holder: Any) -> tuple[Any, ...]:
    """The shapes of the observations and of the actions, without their bounds."""
    return tuple(map(_size, _spaces(holder)))


def describe_spaces(holder: Any) -> str:
    return "observations {} and actions {}".format(*space_sizes(holder))


def warn_of_wrappers(name: str, problem: str) -> None:
    hint = f"wrap={{{name!r}: f}} plays it behind f(env)"
    warnings.warn(f"policy {name!r} {problem}, and may not play as it was trained; {hint}", stacklevel=2)


def _spaces(holder: Any) -> tuple[Any, Any]:
    """The observation and action space of one lane."""
    prefix = "single_" if isinstance(holder, gym.vector.VectorEnv) else ""
    return getattr(holder, f"{prefix}observation_space", None), getattr(holder, f"{prefix}action_space", None)


def _size(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _size(part) for key, part in space.items()}
    return int(space.n) if isinstance(space, spaces.Discrete) else getattr(space, "shape", None)
