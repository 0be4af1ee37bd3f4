"""From the field ``reward`` to a function of a slot's info."""

from collections.abc import Callable
from typing import Any

from sdenv.aliases import FloatArray, Info
from sdenv.callbacks import InfoFunction
from sdenv.tasks.base import Task
from sdenv.validation import IMPORT_NAME


def is_function(reward: Any) -> bool:
    """Whether the field holds a user's function or its ``module:name``, and not a reward's name."""
    return not isinstance(reward, str) or bool(IMPORT_NAME.fullmatch(reward))


def reward_function(task: Task) -> Callable[[Info], FloatArray]:
    reward = task.scenario.reward
    if not is_function(reward):
        reward = task.rewards.get(reward)
    return _spectral_efficiency if reward is None else InfoFunction("the reward function", reward, task.scenario)


def _spectral_efficiency(info: Info) -> FloatArray:
    return info["se"].copy()
