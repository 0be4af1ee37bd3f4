"""Forms: how a task is shown to a learner."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from sdenv.aliases import FloatArray, Info, Observation
from sdenv.tasks.base import Task, checked_actions

PlaySlot = Callable[[FloatArray], tuple[Observation, FloatArray, Info]]
_LARGEST_FEATURE = 10.0


class Form:
    """A view of a batch of episodes. This one shows the task as it is."""

    terminal = False  # whether every step ends the learner's episode, while the task's goes on

    def __init__(self, task: Task) -> None:
        self.task = task
        self.observation_space: Any = task.observation_space
        self.action_space = task.action_space

    def begin(self, observation: Observation) -> Any:
        """Take in the task's first observation of an episode, and return the learner's."""
        return observation

    def observe(self) -> Any:
        """The learner's current observation again, which only a ``terminal`` form is asked for."""
        raise NotImplementedError

    def checked(self, actions: Any, single: bool) -> FloatArray:
        return self.task.checked(actions, single)

    def step(self, actions: FloatArray, play: PlaySlot) -> tuple[Any, FloatArray, Info]:
        """Take `checked` actions, and call ``play`` with the task's once they make up a whole slot."""
        return play(actions)

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        """The task's actions (lanes, K, choices) for the current slot, if `checked` ``actions`` came next."""
        return actions

    def blank_info(self) -> Info:
        return self.task.blank_info()


class FlatForm(Form):
    """One small standardised Box in and one small Box out, for learners that know nothing of the task.

    Every step ends the learner's episode and is rewarded by its gain over the zero action. That frees the learner
    from finding that γ should be 0, and from the channel's luck, which is far larger than what an action changes.
    """

    terminal = True

    def __init__(self, task: Task, features: int, choices: int) -> None:
        super().__init__(task)
        self.observation_space = spaces.Box(-_LARGEST_FEATURE, _LARGEST_FEATURE, (features,), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, (choices,), np.float32)

    def checked(self, actions: Any, single: bool) -> FloatArray:
        return checked_actions(actions, self.action_space.shape[0], None if single else self.task.lanes).clip(-1, 1)


def standardised(*features: FloatArray) -> FloatArray:
    """Features (..., any size) of about unit spread as one observation of a flat form."""
    return np.concatenate(features, -1).clip(-_LARGEST_FEATURE, _LARGEST_FEATURE).astype(np.float32)
