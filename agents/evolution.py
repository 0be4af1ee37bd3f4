"""Evolution strategies for what a greedy scheduler selects by.

The selection has no gradient, and one user's weight is lost in a slot's noise. Two mirrored changes of the network
that play the very same episode cancel that noise.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from sdenv.agents.agent import select_by
from sdenv.agents.features import Graphs
from sdenv.agents.learners import DirectLearner
from sdenv.agents.link import LinkInterface
from sdenv.agents.packets import PacketInterface
from sdenv.agents.samples import variant
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.schedulers import FairParameters
from sdenv.config.scenario import Scenario
from sdenv.envs.vector import make_vector

_PAIRS = 32
_Actor = Callable[[Observation], FloatArray]


class _Evolution(DirectLearner):
    default_rate = 0.02
    spread = 0.05  # of the changes to the weights

    def __init__(self, settings: Training, scenario: Scenario, device: torch.device, network: torch.nn.Module) -> None:
        super().__init__(settings, scenario, device, network)
        self.round_steps = 2 * _PAIRS * scenario.slots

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
        each = partial(torch.vmap(partial(torch.func.functional_call, self.network)), population)

        env = make_vector(self.settings.task, 2 * _PAIRS, variant(self.scenario, self.settings, rng))
        seeds = rng.integers(2**62, size=_PAIRS).tolist()
        observation = env.reset(seed=seeds + seeds)[0]
        returns = np.zeros(2 * _PAIRS)
        act = self._actor(each, env)
        for _ in range(env.scenario.slots):
            observation, reward, *_ = env.step(act(observation))
            returns += reward

        lead = returns[:_PAIRS] - returns[_PAIRS:]
        scaled = torch.tensor(lead / (np.linalg.norm(lead) or 1), dtype=torch.float32, device=self.device)
        for name, weight in weights.items():
            weight.grad = -torch.tensordot(scaled, changes[name], 1)

    @abstractmethod
    def _actor(self, each: Callable[..., Any], env: Any) -> _Actor:
        """``each`` calls every lane's own network."""


class SchedulingEvolution(_Evolution):
    def _actor(self, each: Callable[..., Any], env: Any) -> _Actor:
        def act(observation: Observation) -> FloatArray:
            graph = self.network.graphs({k: torch.as_tensor(v, device=self.device) for k, v in observation.items()})
            output = each((Graphs(*(part[:, None] for part in graph)),))[:, 0]
            return select_by(
                output.cpu().numpy(), observation, env.scenario, FairParameters(**self.settings.rule or {})
            )

        return act


class LinkEvolution(_Evolution):
    def _actor(self, each: Callable[..., Any], env: Any) -> _Actor:
        interface = LinkInterface(env, self.settings)
        memory = None

        def act(observation: Observation) -> FloatArray:
            nonlocal memory
            nodes = interface.nodes(observation, self.device)
            output, memory = each((nodes, self.network.remembered(nodes) if memory is None else memory))
            return interface.action(observation, output)

        return act


class PacketEvolution(_Evolution):
    default_rate = 0.0075
    spread = 0.03

    def _actor(self, each: Callable[..., Any], env: Any) -> _Actor:
        interface = PacketInterface(env, self.settings)
        memory = None

        def act(observation: Observation) -> FloatArray:
            nonlocal memory
            action, memory = interface.act(observation, memory, lambda graph: each((graph,)), self.device)
            return action

        return act
