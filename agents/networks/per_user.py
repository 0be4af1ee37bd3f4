"""One network for all per-user forms. It learns from nothing, and builds on no rule."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import torch
from torch import nn

from sdenv.agents.networks.base import Agent
from sdenv.agents.networks.tensors import for_network, start_near_zero
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.envs.core import EnvBase
from sdenv.envs.layers import layers
from sdenv.envs.registration import id_of
from sdenv.envs.views import View
from sdenv.tasks.base import Task
from sdenv.tasks.per_user.form import PerUserForm
from sdenv.tasks.per_user.whole import by_site
from sdenv.tasks.registry import task_class

KEYS = "users", "pairs", "active"


class _Linear(nn.Linear):
    """Its weights may have a first axis of members, each for as many rows in a row. That is faster than ``vmap``."""

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        if self.weight.ndim == 2:
            return super().forward(input)
        by_member = input.reshape(len(self.weight), -1, self.in_features)
        return torch.baddbmm(self.bias[:, None], by_member, self.weight.mT).reshape(*input.shape[:-1], -1)


class PerUserNetwork(nn.Module):
    """Each user's outputs (..., U, outputs), from its own features, its overlapping users' and the active users' mean.

    Permuting the users permutes the outputs, and absent users change nothing.
    """

    def __init__(self, features: int, outputs: int, width: int, depth: int) -> None:
        super().__init__()
        self.embed = _Linear(features, width)
        self.layers = nn.ModuleList(_Linear(3 * width, width) for _ in range(depth))
        self.head = _Linear(3 * width, outputs)
        self.skip = _Linear(features, outputs)
        nn.init.normal_(self.embed.weight, std=features**-0.5)
        start_near_zero(self.head, self.skip)

    def forward(self, users: torch.Tensor, pairs: torch.Tensor, active: torch.Tensor) -> torch.Tensor:
        # The square singles out the users who are hard to serve together. Messages add up until they crowd.
        edges = pairs * pairs
        edges = edges * (2 / (1 + edges.sum(-1, keepdim=True)))
        share = (active / active.sum(-1, keepdim=True).clamp(min=1))[..., None, :]

        def gathered(hidden: torch.Tensor) -> torch.Tensor:
            return torch.cat([hidden, edges @ hidden, (share @ hidden).expand_as(hidden)], -1)

        hidden = torch.tanh(self.embed(users))
        for layer in self.layers:
            hidden = hidden + torch.tanh(layer(gathered(hidden)))
        return self.head(gathered(hidden)) + self.skip(users)


class PerUserAgent(Agent):
    """It takes the observations of the per-user form, or the task's own, to which it then applies that form itself."""

    keeps_last = True  # the learning rate has fallen by then, and validation would only rank its own noise

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        view = self.view(self.task_class)
        self._form = cast(PerUserForm, view.set_up({}, self.scenario, 1, self._backend.name).inner)
        self._rows_of_network = self.scenario.all_sites * _rows_of_site(env, self.scenario)
        # The task itself shows head packets only under the reward that counts them
        self.form = id_of(view) if self.scenario.has_queues and not self.scenario.rewards_packets else None

    @classmethod
    def view(cls, task: type[Task]) -> View:
        return View(task, per_user_version=0)

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> nn.Module:
        features, actions = _names(settings, scenario)
        return PerUserNetwork(len(features), len(actions), settings.width, settings.depth)

    @classmethod
    def check_fit(cls, settings: Training, trained_on: Scenario, scenario: Scenario) -> None:
        features, actions = _names(settings, trained_on)
        cls.view(task_class(settings.task)).form_class.check_names(features + actions, scenario)

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[FloatArray, Any]:
        if isinstance(observation, Mapping) and observation.keys() == set(KEYS):
            return self._predict_on_form(observation), None
        if self.form is not None:
            raise ValueError(
                f"with traffic and reward={self.scenario.reward}, this agent needs the observations of {self.form}"
            )
        return super().predict(observation, state, episode_start, deterministic)

    def decide(self, observation: Observation, memory: None) -> tuple[FloatArray, None]:
        if "users" in observation:
            return self._actions(observation), None
        actions = self._form.task_actions(self._actions(self._form.describe(observation)).astype(float))
        return actions.reshape(len(observation["gain"]), -1), None

    def _actions(self, shown: Observation) -> FloatArray:
        output = self.forward(*for_network((shown[key] for key in KEYS), self._device))
        return output.cpu().numpy().clip(-1, 1)

    def _predict_on_form(self, observation: Observation) -> FloatArray:
        shown = as_batch(observation, len(self._form.feature_names))
        if shown["active"].shape[1] == self._rows_of_network:  # each site then decides on its own
            shown = by_site(shown, self.scenario.all_sites)
        return self._act(shown).reshape(*np.shape(observation["active"]), -1)


def as_batch(observation: Mapping[str, Any], features: int) -> Observation:
    """A per-user form's checked ``observation`` of any number of users, with one axis of lanes."""
    users, pairs, active = (np.asarray(observation[key], np.float32) for key in KEYS)
    if not active.ndim or users.shape != (*active.shape, features) or pairs.shape != (*active.shape, active.shape[-1]):
        raise ValueError(
            f"the observation has users {users.shape}, pairs {pairs.shape} and active {active.shape}; "
            f"this network takes (U, {features}), (U, U) and (U,)"
        )
    if not all(np.isfinite(part).all() for part in (users, pairs, active)):
        raise ValueError("the observation holds NaN or infinity")
    count = active.shape[-1]
    return {
        "users": users.reshape(-1, count, features),
        "pairs": pairs.reshape(-1, count, count),
        "active": active.reshape(-1, count),
    }


def _names(settings: Training, scenario: Scenario) -> tuple[list[str], list[str]]:
    form = PerUserAgent.view(task_class(settings.task)).form_class
    return list(form.feature_table(scenario)), list(form.action_table(scenario))


def _rows_of_site(env: Any, scenario: Scenario) -> int:
    """The users that a site knows, with any room for absent ones."""
    innermost = layers(env)[-1]
    largest = innermost.core.upcoming.largest if isinstance(innermost, EnvBase) else None
    return (scenario if largest is None else largest.task.scenario).known_users
