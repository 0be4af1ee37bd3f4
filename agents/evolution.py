"""Evolution strategies for the weights that a greedy scheduler selects by.

The selection has no gradient, and one user's weight is lost in a slot's noise. Two mirrored changes of the network
that play the very same episode cancel that noise.
"""

import numpy as np
import torch

from sdenv.agents.agent import select_by
from sdenv.agents.features import Graphs
from sdenv.agents.learners import DirectLearner
from sdenv.agents.samples import variant
from sdenv.agents.settings import Training
from sdenv.envs.vector import make_vector
from sdenv.scenario import Scenario

_PAIRS, _SPREAD = 32, 0.05


class Evolution(DirectLearner):
    default_rate = 0.02

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device) -> None:
        super().__init__(settings, scenario, device)
        self.round_steps = 2 * _PAIRS * scenario.slots

    @torch.no_grad()
    def descend(self, rng: np.random.Generator) -> None:
        weights = dict(self.network.named_parameters())
        changes = {
            name: torch.tensor(rng.standard_normal((_PAIRS, *weight.shape), np.float32), device=self.device)
            for name, weight in weights.items()
        }
        population = {name: weights[name] + _SPREAD * torch.cat([change, -change]) for name, change in changes.items()}
        each = torch.vmap(lambda own, graph: torch.func.functional_call(self.network, own, (graph,)))

        env = make_vector("scheduling", 2 * _PAIRS, variant(self.scenario, self.settings, rng))
        observation, returns = env.reset(seed=2 * rng.integers(2**62, size=_PAIRS).tolist())[0], np.zeros(2 * _PAIRS)
        for _ in range(env.scenario.slots):
            graph = self.network.graphs({k: torch.as_tensor(v, device=self.device) for k, v in observation.items()})
            output = each(population, Graphs(*(part[:, None] for part in graph)))[:, 0]
            observation, reward, *_ = env.step(select_by(output.cpu().numpy(), observation, env.scenario))
            returns += reward

        lead = returns[:_PAIRS] - returns[_PAIRS:]
        scaled = torch.tensor(lead / (np.linalg.norm(lead) or 1), dtype=torch.float32, device=self.device)
        for name, weight in weights.items():
            weight.grad = -torch.tensordot(scaled, changes[name], 1)
