"""Evolution strategies, for actions that have no gradient.

One user's weight is lost in a slot's noise. Two mirrored changes of the network that play the very same episode cancel
that noise.
"""

from functools import partial
from typing import Any

import numpy as np
import torch

from sdenv.agents.algorithms.base import DirectLearner
from sdenv.agents.networks.tensors import converted
from sdenv.agents.samples import variant
from sdenv.envs.vector import make_vector

_PAIRS = 32


class Evolution(DirectLearner):
    default_rate = 0.02
    spread = 0.05  # of the changes to the weights

    def _set_up(self) -> None:
        self.round_steps = 2 * _PAIRS * self.scenario.slots

    @torch.no_grad()
    def descend(self, rng: np.random.Generator) -> None:
        weights = dict(self.network.named_parameters())
        changes = {
            name: torch.tensor(rng.standard_normal((_PAIRS, *weight.shape), np.float32), device=self.device)
            for name, weight in weights.items()
        }
        population = {
            name: weights[name] + self.spread * torch.cat([change, -change]) for name, change in changes.items()
        }

        env = make_vector(self.settings.task, 2 * _PAIRS, variant(self.scenario, self.settings, rng))
        seeds = rng.integers(2**62, size=_PAIRS).tolist()
        observation = env.reset(seed=seeds + seeds)[0]
        returns = np.zeros(2 * _PAIRS)
        agent = self.agent(env)
        agent.forward = partial(self._by_lane, population)
        memory = None
        for _ in range(env.scenario.slots):
            action, memory = agent.decide(observation, memory)
            observation, reward, *_ = env.step(action)
            returns += reward

        lead = returns[:_PAIRS] - returns[_PAIRS:]
        scaled = torch.tensor(lead / (np.linalg.norm(lead) or 1), dtype=torch.float32, device=self.device)
        for name, weight in weights.items():
            weight.grad = -torch.tensordot(scaled, changes[name], 1)

    def _by_lane(self, population: dict[str, torch.Tensor], *inputs: Any) -> Any:
        """The network's outputs for ``inputs`` (lanes, ...), where each lane has its own weights."""
        batches_of_one = converted(inputs, lambda part: part[:, None])
        outputs = torch.vmap(partial(torch.func.functional_call, self.network))(population, batches_of_one)
        return converted(outputs, lambda part: part[:, 0])


class SmallStepEvolution(Evolution):
    """For rewards that count rare losses."""

    default_rate = 0.0075
    spread = 0.03
