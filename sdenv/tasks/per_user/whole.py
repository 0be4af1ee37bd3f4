"""A lane for each network, in place of one for each site."""

from typing import Any

import numpy as np

from sdenv.aliases import Info, Observation
from sdenv.tasks.batch import Step
from sdenv.tasks.form import Form, FormWrapper
from sdenv.tasks.per_user.form import per_user_spaces
from sdenv.tasks.rewards import user_rewards


class WholeNetwork(FormWrapper):
    """A per-user ``form`` whose lanes are sites, with one site's known users after another's.

    ``pairs`` is zero between sites, and a user's part of the reward stands where its own site knows it.
    """

    task: Any

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self.lanes = form.task.lanes
        self._sites = form.task.scenario.all_sites
        self._known, features = form.observation_space["users"].shape
        users = self._sites * self._known
        self.observation_space, self.action_space = per_user_spaces(users, features, form.action_space.shape[1])

    def show(self, observation: Observation) -> Observation:
        return self._joined(self._form.show(observation))

    def outcome(self, played: Step | None) -> Step:
        assert played is not None
        observation, _, info = self._form.outcome(played)
        rows = self.task.by_site(played[2])
        own = user_rewards(self.task.scenario, rows, rows["site_reward"]) / self._sites
        parts = np.pad(own, [(0, 0), (0, self._known - own.shape[1])])
        return self._joined(observation), played[1], self._of_lanes(info | {"user_reward": parts})

    def blank_info(self) -> Info:
        return self._of_lanes(self._form.blank_info())

    def _inner(self, actions: np.ndarray) -> np.ndarray:
        return actions.reshape(self._form.lanes, self._known, -1)

    def _joined(self, observation: Observation) -> Observation:
        sites = np.arange(self._sites)
        pairs = np.zeros((self.lanes, self._sites, self._known, self._sites, self._known), np.float32)
        pairs[:, sites, :, sites] = self.task.by_lane(observation["pairs"]).swapaxes(0, 1)
        parts = observation | {"pairs": pairs}
        return {name: parts[name].reshape(self.lanes, *box.shape) for name, box in self.observation_space.items()}

    def _of_lanes(self, rows: Info) -> Info:
        return self.task.of_lanes(rows) | {"user_reward": rows["user_reward"].reshape(self.lanes, -1)}


def by_site(observation: Observation, sites: int) -> Observation:
    """The inverse of `WholeNetwork`'s joining, for an ``observation`` with one axis of lanes."""
    lanes, users, features = observation["users"].shape
    known = users // sites
    blocks = observation["pairs"].reshape(lanes, sites, known, sites, known)
    return {
        "users": observation["users"].reshape(-1, known, features),
        "pairs": np.einsum("nsusv->nsuv", blocks).reshape(-1, known, known),
        "active": observation["active"].reshape(-1, known),
    }
