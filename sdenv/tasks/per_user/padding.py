"""A per-user form with room for more users than an episode has."""

import numpy as np

from sdenv.aliases import Info, Observation
from sdenv.tasks.batch import Step
from sdenv.tasks.form import Form, FormWrapper


class Padded(FormWrapper):
    """A ``form`` with the sizes of a ``larger`` one. Absent users come last, and have zeros everywhere."""

    def __init__(self, form: Form, larger: Form) -> None:
        super().__init__(form)
        self.observation_space = larger.observation_space
        self.action_space = larger.action_space
        self._shapes = {name: box.shape for name, box in larger.observation_space.items()}
        self._info_shapes = {name: zeros.shape[1:] for name, zeros in larger.blank_info().items()}

    def show(self, observation: Observation) -> Observation:
        return _padded(self._form.show(observation), self._shapes)

    def outcome(self, played: Step | None) -> Step:
        observation, reward, info = self._form.outcome(played)
        return _padded(observation, self._shapes), reward, _padded(info, self._info_shapes)

    def blank_info(self) -> Info:
        return _padded(self._form.blank_info(), self._info_shapes)

    def _inner(self, actions: np.ndarray) -> np.ndarray:
        return actions[:, : self._form.action_space.shape[0]]


def _padded(arrays: dict[str, np.ndarray], shapes: dict[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    padded = {}
    for name, values in arrays.items():
        padded[name] = np.zeros((len(values), *shapes[name]), values.dtype)
        padded[name][tuple(map(slice, values.shape))] = values
    return padded
