"""A lane for each site, in place of one for each network."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, Info
from sdenv.features import first_part
from sdenv.tasks.abilities import HasSites
from sdenv.tasks.batch import Step
from sdenv.tasks.form import Form, FormWrapper


class PerSite(FormWrapper):
    """A ``form`` of the whole network, cut up by site. The lanes of a network follow each other."""

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        assert isinstance(form.task, HasSites)
        self._network: HasSites = form.task
        self._sites = form.task.scenario.all_sites
        self.lanes = form.lanes * self._sites
        self.observation_space = first_part(form.observation_space, self._sites)
        self.action_space = first_part(form.action_space, self._sites)

    def show(self, observation: Any) -> Any:
        return self._by_site(self._form.show(observation))

    def outcome(self, played: Step | None) -> Step:
        observation, _, info = self._form.outcome(played)
        info = self._network.by_site(info)
        return self._by_site(observation), in_scope(self.task, info["site_reward"]), info

    def credit(self, function: Callable[[Info], FloatArray], info: Info) -> FloatArray:
        return in_scope(self.task, function(info))

    def blank_info(self) -> Info:
        return self._network.by_site(self._form.blank_info())

    def _inner(self, actions: np.ndarray) -> np.ndarray:
        return actions.reshape(self._form.lanes, -1)

    def _by_site(self, observation: Any) -> Any:
        if isinstance(observation, dict):
            return {name: self._by_site(value) for name, value in observation.items()}
        return observation.reshape(self.lanes, -1)


def in_scope(task: Any, own: FloatArray) -> FloatArray:
    """What each site is credited with, of a quantity that all have their ``own`` of (rows,)."""
    if task.scenario.reward_scope == "own":
        return own.copy()
    return task.by_lane(own).mean(1).repeat(task.scenario.all_sites)
