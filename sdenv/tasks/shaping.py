"""Shaped rewards whose sum over an episode still rises with the task's score."""

from typing import Any, ClassVar

import numpy as np

from sdenv.aliases import FloatArray, Info
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Step
from sdenv.tasks.form import FlatForm, Form, PlaySlot, checked_flag

SE_UNIT = 5.0  # bit/s/Hz; the `ShapedForm.reward_unit` where rewards are rates


class ShapedForm(FlatForm):
    """A flat form that is rewarded against a *reference*: a constant action, played on the same draws in twin lanes.

    With d the task's reward less the reference's, and Φ the `potential` less the reference's, a step earns
    (d + Φ - the last step's Φ) / ``reward_unit``. Over an episode that adds up to the task's return, less a number that
    no action changes, plus the final Φ.
    """

    options: ClassVar[tuple[str, ...]] = ("shaping",)
    reward_unit = 1.0

    @classmethod
    def copies(cls, shaping: bool = True, **options: Any) -> int:
        return 2 if cls._has_reference(shaping) else 1

    @classmethod
    def make(cls, task: Task, shaping: bool = True, **options: Any) -> Form:
        form = cls.unshaped(task, **options)
        return _AgainstReference(form) if cls._has_reference(shaping) else form

    @classmethod
    def unshaped(cls, task: Task, **options: Any) -> Any:
        """The form itself, or one around it that has its reference, potential and reward unit."""
        return cls(task, **options)

    def reference_action(self) -> FloatArray:
        """(choices,). The nearer it is to a good policy, the more of the channel's luck it cancels."""
        return np.zeros(self.action_space.shape)

    def potential(self, info: Info) -> FloatArray:
        """(lanes,): what the state after a slot with that ``info`` is still worth, in the task's reward.

        It credits an action at once with what it would otherwise earn only in later slots. The second half of the lanes
        are the reference's.
        """
        return np.zeros(self.task.lanes)

    @classmethod
    def _has_reference(cls, shaping: Any) -> bool:
        return checked_flag("shaping", shaping)


class _AgainstReference(Form):
    """The learner has the first half of a form's lanes, and the reference the second."""

    def __init__(self, form: ShapedForm) -> None:
        super().__init__(form.task)
        self.observation_space = form.observation_space
        self.action_space = form.action_space
        self.lanes = form.lanes // 2
        self._form = form
        self._reference = np.tile(form.reference_action(), (self.lanes, 1))
        self._potential: FloatArray = np.zeros(self.lanes)

    def show(self, observation: Any) -> FloatArray:
        self._potential = np.zeros(self.lanes)
        return self._form.show(observation)[: self.lanes]

    def slot_actions(self, actions: np.ndarray) -> np.ndarray:
        return self._form.slot_actions(self._with_reference(actions))

    def step(self, actions: np.ndarray, play: PlaySlot) -> Step:
        observation, reward, info = self._form.step(self._with_reference(actions), play)
        potential = self._lead(self._form.potential(info))
        shaped = (self._lead(reward) + potential - self._potential) / self._form.reward_unit
        self._potential = potential
        return observation[: self.lanes], shaped, self._own(info)

    def blank_info(self) -> Info:
        return self._own(self._form.blank_info())

    def _limited(self, actions: np.ndarray) -> np.ndarray:
        return actions.clip(-1, 1)

    def _with_reference(self, actions: np.ndarray) -> np.ndarray:
        return np.concatenate([actions, self._reference])

    def _lead(self, values: FloatArray) -> FloatArray:
        return values[: self.lanes] - values[self.lanes :]

    def _own(self, info: Info) -> Info:
        return {name: value[: self.lanes] for name, value in info.items()}
