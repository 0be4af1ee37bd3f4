"""Forms: how a task is shown to a learner."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from sdenv.aliases import FloatArray, Info
from sdenv.features import knob_space
from sdenv.tasks.abilities import mean_over_sites
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Step
from sdenv.tasks.spaces import checked_actions, checked_observation
from sdenv.validation import naming

LARGEST_FEATURE = 10.0


class Form:
    """A view of a batch of episodes. This one shows the task as it is."""

    options: ClassVar[tuple[str, ...]] = ()  # the keywords of gym.make that its constructor takes
    clips_actions = False  # to [-1, 1]
    feature_names: tuple[str, ...] = ()  # these two where the columns of its arrays have names
    action_names: tuple[str, ...] = ()
    lanes_are_sites = False  # then it has a lane for each site of the task's, without a wrapper

    def __init__(self, task: Task) -> None:
        self.task = task
        self.lanes = task.lanes  # that the learner has
        self.observation_space: Any = task.observation_space
        self.action_space: Any = task.action_space

    def steps_per_slot(self) -> int:
        return 1

    def show(self, observation: Any) -> Any:
        """The learner's observation for the task's."""
        return observation

    def checked(self, actions: Any, single: bool) -> np.ndarray:
        """One action, or one for each lane, as a valid array (lanes, ...)."""
        actions = checked_actions(actions, self.action_space, None if single else self.lanes)
        return actions.clip(-1, 1) if self.clips_actions else actions

    def slot_actions(self, actions: np.ndarray) -> np.ndarray:
        """The task's actions for the current slot, if `checked` ``actions`` came next. It changes no state."""
        return actions

    def take(self, actions: np.ndarray) -> np.ndarray | None:
        """Take in `checked` actions. Returns the task's, or None until they make up a whole slot."""
        return self.slot_actions(actions)

    def outcome(self, played: Step | None) -> Step:
        """The learner's step, from the task's if `take` has led to one."""
        assert played is not None
        observation, reward, info = played
        return self.show(observation), reward, info

    def credit(self, function: Callable[[Info], FloatArray], info: Info) -> FloatArray:
        """(lanes,): each lane's share in a ``function`` of one cell's info, for the ``info`` of `outcome`."""
        return mean_over_sites(self.task, function, info)

    def blank_info(self) -> Info:
        return self.task.blank_info()


class FormWrapper(Form):
    """It has the spaces and the lanes of the ``form`` inside, until a subclass sets others."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self.task = form.task
        self.lanes = form.lanes
        self.observation_space = form.observation_space
        self.action_space = form.action_space
        self.clips_actions = form.clips_actions

    def steps_per_slot(self) -> int:
        return self._form.steps_per_slot()

    def slot_actions(self, actions: np.ndarray) -> np.ndarray:
        return self._form.slot_actions(self._inner(actions))

    def take(self, actions: np.ndarray) -> np.ndarray | None:
        return self._form.take(self._inner(actions))

    def _inner(self, actions: np.ndarray) -> np.ndarray:
        """The actions for the form inside."""
        return actions


class FlatForm(Form, ABC):
    """A task as one small Box in and one small Box out, for learners that know nothing of it.

    The episodes, the reward and the info are the task's.

    Attributes:
        task: The `Task` that it shows.
    """

    clips_actions = True

    def __init__(self, _task: Task) -> None:
        super().__init__(_task)
        features, choices = self.sizes()
        self.observation_space = spaces.Box(-LARGEST_FEATURE, LARGEST_FEATURE, (features,), np.float32)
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

    def show(self, observation: Any) -> FloatArray:
        features = self.describe(observation)
        if not self.task.trusted:
            source = f"{type(self).__name__}.describe returned features"
            features = checked_observation(features, self.observation_space, self.task.lanes, source)
        return standardised(features)

    def slot_actions(self, actions: np.ndarray) -> np.ndarray:
        chosen = self.task_actions(actions)
        if self.task.trusted:
            return chosen
        with naming(f"{type(self).__name__}.task_actions"):
            return checked_actions(chosen, self.task.action_space, self.task.lanes)


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def standardised(features: FloatArray) -> FloatArray:
    """Features as a flat form's observation."""
    return features.clip(-LARGEST_FEATURE, LARGEST_FEATURE).astype(np.float32)
