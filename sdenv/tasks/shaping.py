"""Shaped rewards whose sum over an episode still rises with the task's score."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from sdenv.aliases import FloatArray, Info
from sdenv.tasks.batch import Step
from sdenv.tasks.form import Form, FormWrapper

SE_UNIT = 5.0  # bit/s/Hz; the `Shaping.unit` where rewards are rates


def no_potential(info: Info) -> FloatArray:
    return np.zeros(len(info["se"]))


class Shaping(NamedTuple):
    reference: FloatArray  # one cell's action; the nearer to a good policy, the more of the channel's luck it cancels
    unit: float  # of the shaped reward
    # What each cell's state after a slot with that info is still worth, in the task's reward. It credits an action at
    # once with what it would otherwise earn only in later slots. The second half of the cells are the reference's.
    potential: Callable[[Info], FloatArray] = no_potential


@runtime_checkable
class Shapeable(Protocol):
    """A form that `Shaped` can wrap."""

    def shaping(self) -> Shaping: ...


class Shaped(FormWrapper):
    """A form that is rewarded against a control variate: a constant *reference* action, with common random numbers.

    The learner has the first half of the form's lanes, and the reference the second. With d the task's reward less the
    reference's, and Φ the potential less the reference's, a step earns (d + Φ - the last step's Φ) / unit. Over an
    episode that adds up to the task's return, less a number that no action changes, plus the final Φ.
    """

    def __init__(self, form: Form, shaping: Shaping) -> None:
        super().__init__(form)
        self.lanes = form.lanes // 2
        self._shaping = shaping
        self._reference = np.resize(shaping.reference, (self.lanes, *form.action_space.shape))
        self._potential: FloatArray = np.zeros(self.lanes)

    def show(self, observation: Any) -> FloatArray:
        """Only at the start of an episode."""
        self._potential = np.zeros(self.lanes)
        return self._form.show(observation)[: self.lanes]

    def outcome(self, played: Step | None) -> Step:
        observation, reward, info = self._form.outcome(played)
        potential = self._lead(self._form.credit(self._shaping.potential, info))
        shaped = (self._lead(reward) + potential - self._potential) / self._shaping.unit
        self._potential = potential
        return observation[: self.lanes], shaped, self._own(info)

    def blank_info(self) -> Info:
        return self._own(self._form.blank_info())

    def _inner(self, actions: np.ndarray) -> np.ndarray:
        return np.concatenate([actions, self._reference])

    def _lead(self, values: FloatArray) -> FloatArray:
        return values[: self.lanes] - values[self.lanes :]

    def _own(self, info: Info) -> Info:
        return {name: value[: self.lanes] for name, value in info.items()}
