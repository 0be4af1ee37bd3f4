"""The agents whose network works on each subcarrier's graph of users."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch

from sdenv.agents.networks.base import SB3Agent
from sdenv.agents.networks.features import BeamformingLayout, Layout, PrecodingLayout, SchedulingLayout
from sdenv.agents.networks.layers import Actor, Shape
from sdenv.agents.policies import EquivariantPolicy, EquivariantSACPolicy
from sdenv.agents.samples import Samples
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.schedulers import FairParameters
from sdenv.config.scenario import Scenario
from sdenv.mac.selection import observed_users, scores
from sdenv.mac.status import BufferStatus
from sdenv.tasks.registry import task_class


class GraphAgent(SB3Agent):
    """Its network gives the action itself."""

    separable: ClassVar[bool] = True  # whether the SE is a mean over subcarriers that do not affect each other

    @classmethod
    @abstractmethod
    def layout(cls, settings: Training, scenario: Scenario) -> Layout: ...

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return Actor(Shape(settings, cls.layout(settings, scenario), scenario.users))

    @classmethod
    def sb3_setup(cls, settings: Training, scenario: Scenario) -> tuple[Any, int, dict[str, Any]]:
        ppo = settings.algo == "ppo"
        # About 1,000 subcarriers a step for PPO, and fewer where episodes are long or every step is learned from
        subcarriers = 1024 if ppo and task_class(settings.task).is_bandit(scenario) else 160
        lanes = math.ceil(subcarriers / scenario.subcarriers)
        samples = Samples(settings, scenario, lanes, cls.separable and scenario.reward == "se")
        # A batch holds about 256 subcarriers, whether or not they are lanes of their own
        batch = max(256 * samples.num_envs // (lanes * scenario.subcarriers), 8)
        shape = Shape(settings, cls.layout(settings, scenario), samples.users)
        policy = EquivariantPolicy if ppo else EquivariantSACPolicy
        return samples, batch, {"policy": policy, "policy_kwargs": {"_custom": shape}}

    @classmethod
    def actor_of(cls, model: Any) -> torch.nn.Module:
        return model.policy.network

    def lane_bytes(self) -> int:
        s = self.scenario
        return 40 * s.subcarriers * s.users * (2 * s.users + self.network.design.width)

    def decide(self, observation: Observation, memory: None) -> tuple[Any, None]:
        output = self._output(observation)
        return output.clamp(-1, 1) if self._algo == "ppo" else output.tanh(), None

    def _output(self, observation: Observation) -> torch.Tensor:
        tensors = {name: torch.tensor(value, device=self._device) for name, value in observation.items()}
        return self.forward(self.network.graphs(tensors))


class PrecodingAgent(GraphAgent):
    takes_guides = True

    @classmethod
    def layout(cls, settings: Training, scenario: Scenario) -> Layout:
        return PrecodingLayout(settings.guides)


class BeamformingAgent(GraphAgent):
    mlp_fields = ("users", "elements")

    @classmethod
    def layout(cls, settings: Training, scenario: Scenario) -> Layout:
        return BeamformingLayout(scenario.elements)


class SchedulingAgent(GraphAgent):
    separable = False

    @classmethod
    def layout(cls, settings: Training, scenario: Scenario) -> Layout:
        return SchedulingLayout(scenario.rewards_packets)


class WeightingAgent(SchedulingAgent):
    """A residual policy: greedy selection, with each user's weight on each subband multiplied by a learned one.

    Zero output is the ``pf`` baseline if the reward is a utility, and ``greedy`` otherwise.
    """

    rule_parameters = FairParameters

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        self._rule = FairParameters(**settings.rule or {})

    def decide(self, observation: Observation, memory: None) -> tuple[FloatArray, None]:
        s = self.scenario
        gain, correlation = observed_users(observation, s)
        alpha = self._rule.alpha_share * (s.fairness or 0.0)
        weight = np.exp(self._output(observation).cpu().numpy().clip(-20, 20)).reshape(gain.shape)
        objective = BufferStatus(observation, s).objective(alpha, self._rule.lookahead)._replace(weight=weight)
        rates = self._selection.select(gain, correlation, s.budget, s.streams, objective)
        return scores(rates).reshape(len(rates), -1), None
