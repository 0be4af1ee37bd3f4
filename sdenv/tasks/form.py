"""Forms: how a task is shown to a learner."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from sdenv.aliases import FloatArray, Info
from sdenv.features import knob_space
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Step
from sdenv.tasks.spaces import checked_actions, checked_observation

PlaySlot = Callable[[Any], Step]
_LARGEST_FEATURE = 10.0


class Form:
    """A view of a batch of episodes. This one shows the task as it is."""

    options: ClassVar[tuple[str, ...]] = ()  # the keywords of gym.make that are the form's, and no scenario's

    def __init__(self, task: Task) -> None:
        self.task: Any = task
        self.lanes = task.lanes  # that the learner has
        self.observation_space = task.observation_space
        self.action_space = task.action_space

    @classmethod
    def copies(cls, **options: Any) -> int:
        """How many of the task's lanes play each of the learner's episodes."""
        return 1

    @classmethod
    def make(cls, task: Task, **options: Any) -> "Form":
        return cls(task, **options)

    def steps_per_slot(self) -> int:
        return 1

    def show(self, observation: Any) -> Any:
        """Take in the task's first observation of an episode, and return the learner's."""
        return self._shown(observation)

    def checked(self, actions: Any, single: bool) -> np.ndarray:
        """One action, or one for each lane, as a valid array (lanes, ...)."""
        return self._limited(checked_actions(actions, self.action_space, None if single else self.lanes))

    def slot_actions(self, actions: np.ndarray) -> np.ndarray:
        """The task's actions for the current slot, if `checked` ``actions`` came next."""
        return self._slot_actions(actions)

    def step(self, actions: np.ndarray, play: PlaySlot) -> Step:
        """Take `checked` actions, and call ``play`` with the task's once they make up a whole slot."""
        observation, reward, info = play(self._slot_actions(actions))
        return self._shown(observation), reward, info

    def blank_info(self) -> Info:
        return self.task.blank_info()

    def _shown(self, observation: Any) -> Any:
        return observation

    def _limited(self, actions: np.ndarray) -> np.ndarray:
        return actions

    def _slot_actions(self, actions: np.ndarray) -> np.ndarray:
        return actions


class FlatForm(Form, ABC):
    """A task as one small Box in and one small Box out, for learners that know nothing of it.

    The episodes, the reward and the info are the task's.

    Attributes:
        task: The `Task` that it shows.
    """

    def __init__(self, _task: Task) -> None:
        super().__init__(_task)
        features, choices = self.sizes()
        self.observation_space = spaces.Box(-_LARGEST_FEATURE, _LARGEST_FEATURE, (features,), np.float32)
        self.action_space = knob_space(choices)

    @abstractmethod
    def sizes(self) -> tuple[int, int]:
        """How many numbers the learner sees, and how many it chooses."""

    @abstractmethod
    def describe(self, observation: Any) -> FloatArray:
        """Features (lanes, size) of about unit spread from the task's ``observation``. They are clipped to ±10."""

    @abstractmethod
    def task_actions(self, actions: FloatArray) -> Any:
        """The task's actions for the slot that was last described, from the learner's ``actions`` in [-1, 1]."""

    def _shown(self, observation: Any) -> FloatArray:
        features = self.describe(observation)
        if not self.task.trusted:
            source = f"{type(self).__name__}.describe returned features"
            features = checked_observation(features, self.observation_space, self.task.lanes, source)
        return standardised(features)

    def _limited(self, actions: np.ndarray) -> np.ndarray:
        return actions.clip(-1, 1)

    def _slot_actions(self, actions: np.ndarray) -> np.ndarray:
        chosen = self.task_actions(actions)
        if self.task.trusted:
            return chosen
        try:
            return checked_actions(chosen, self.task.action_space, self.task.lanes)
        except ValueError as error:
            raise ValueError(f"{type(self).__name__}.task_actions: {error}") from None


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def standardised(features: FloatArray) -> FloatArray:
    """Features as a flat form's observation."""
    return features.clip(-_LARGEST_FEATURE, _LARGEST_FEATURE).astype(np.float32)
