"""Evolution strategies, for actions that have no gradient.

One user's weight is lost in a slot's noise. Two mirrored changes of the network that play the very same episode cancel
that noise.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from sdenv.agents.algorithms.base import DirectLearner
from sdenv.agents.networks.tensors import converted
from sdenv.agents.samples import for_training, variant
from sdenv.aliases import FloatArray
from sdenv.envs.vector import make_vector
from sdenv.envs.views import View
from sdenv.evaluation.variants import Variant, named_variant
from sdenv.tasks.registry import task_class


class Evolution(DirectLearner):
    default_rate = 0.02
    spread = 0.05  # of the changes to the weights
    pairs = 32

    def _set_up(self) -> None:
        self.round_steps = 2 * self.pairs * self.scenario.slots

    @torch.no_grad()
    def descend(self, rng: np.random.Generator) -> None:
        weights = dict(self.network.named_parameters())
        changes = {
            name: torch.tensor(rng.standard_normal((self.pairs, *weight.shape), np.float32), device=self.device)
            for name, weight in weights.items()
        }
        population = {
            name: weights[name] + self.spread * torch.cat([change, -change]) for name, change in changes.items()
        }
        returns = self._returns(population, rng)
        lead = returns[: self.pairs] - returns[self.pairs :]
        scaled = torch.tensor(lead / (np.linalg.norm(lead) or 1), dtype=torch.float32, device=self.device)
        for name, weight in weights.items():
            weight.grad = -torch.tensordot(scaled, changes[name], 1)

    def _returns(self, population: dict[str, torch.Tensor], rng: np.random.Generator) -> FloatArray:
        """Of one episode for each member. The two of a pair play the same one."""
        scenario = variant(self.scenario, self.settings, rng)
        agent = self.agent(make_vector(self.settings.task, 1, scenario))
        agent.forward = self._with_weights(population)
        played = Variant(View(agent.task_class)) if agent.form is None else named_variant(agent.form)
        env = played.seen_by(agent).native(2 * self.pairs, scenario)
        seeds = rng.integers(2**62, size=self.pairs).tolist()
        observation = env.reset(seed=seeds + seeds)[0]
        returns = np.zeros(env.num_envs)
        memory = None
        for _ in range(scenario.slots):
            action, memory = agent.decide(observation, memory)
            observation, reward, *_ = env.step(action)
            returns += reward
        return returns.reshape(2 * self.pairs, -1).mean(1)  # over a network's sites

    def _with_weights(self, population: dict[str, torch.Tensor]) -> Callable[..., Any]:
        """The network, where each lane has its own weights."""
        return partial(self._by_lane, population)

    def _by_lane(self, population: dict[str, torch.Tensor], *inputs: Any) -> Any:
        batches_of_one = converted(inputs, lambda part: part[:, None])
        outputs = torch.vmap(partial(torch.func.functional_call, self.network))(population, batches_of_one)
        return converted(outputs, lambda part: part[:, 0])


class SmallStepEvolution(Evolution):
    """For rewards that count rare losses."""

    default_rate = 0.0075
    spread = 0.03


class PerUserEvolution(Evolution):
    """From nothing. A longer run has both more rounds and more pairs in each: 16 for 10,000 episodes."""

    default_rate = 0.008
    spread = 0.015

    def _set_up(self) -> None:
        self.scenario = for_training(task_class(self.settings.task), self.scenario)
        episodes = self.settings.steps / self.scenario.slots
        self.pairs = int(np.clip(round(0.16 * episodes**0.5), 4, 64))
        super()._set_up()

    def _with_weights(self, population: dict[str, torch.Tensor]) -> Callable[..., Any]:
        network = copy.deepcopy(self.network)
        for name, weight in network.named_parameters():
            weight.data = population[name]
        return network
