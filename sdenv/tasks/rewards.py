"""From the field ``reward`` to a function of a slot's info."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sdenv.aliases import FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.tasks.abilities import HasSites
from sdenv.tasks.base import Task
from sdenv.tasks.callbacks import InfoFunction
from sdenv.tasks.queueing.rewards import USER_REWARDS
from sdenv.validation import IMPORT_NAME


def is_function(reward: Any) -> bool:
    """Whether the field holds a user's function or its ``module:name``, and not a reward's name."""
    return not isinstance(reward, str) or bool(IMPORT_NAME.fullmatch(reward))


def reward_function(task: Task) -> Callable[[Info], FloatArray]:
    reward: Any = task.scenario.reward
    if not is_function(reward):
        reward = task.rewards.get(reward)
    return _spectral_efficiency if reward is None else InfoFunction("the reward function", reward, task.scenario)


def lane_reward(task: Task) -> Callable[[Info], FloatArray]:
    """As `reward_function`, which is one cell's, but for any task. With sites it adds ``site_reward`` to the info."""
    of_cell = reward_function(task)
    return partial(_mean_site_reward, task, of_cell) if isinstance(task, HasSites) else of_cell


def user_rewards(scenario: Scenario, info: Info, reward: FloatArray) -> FloatArray:
    """Each user's part (rows, U) of the ``reward`` (rows,) for cells' ``info``; equal parts of a function's."""
    if scenario.reward == "se":
        return info["rate"].copy()
    if isinstance(scenario.reward, str) and scenario.reward in USER_REWARDS:
        return USER_REWARDS[scenario.reward](info, scenario)
    return (reward[:, None] / scenario.users).repeat(scenario.users, 1)


def _mean_site_reward(task: HasSites, of_cell: Callable[[Info], FloatArray], info: Info) -> FloatArray:
    info["site_reward"] = task.by_lane(of_cell(task.by_site(info)))
    return info["site_reward"].mean(1)


def _spectral_efficiency(info: Info) -> FloatArray:
    return info["se"].copy()
