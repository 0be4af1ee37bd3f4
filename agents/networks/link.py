"""The link task's residual policy: a recurrent network corrects the age-aware rule for each user."""

from typing import Any

import numpy as np
import torch

from sdenv.agents.networks.base import Agent
from sdenv.agents.networks.recurrent import Nodes, Recurrent
from sdenv.agents.networks.tensors import for_network
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.link import AgeAware, AgeAwareParameters
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram

# On the network's outputs, in the order of `AgeAware.choose`, so that a like change in each matters about as much
_SCALES = np.array([1.5, 2.0, 1.5, 0.5, 0.5, 0.5, 2.0])
_TINY = 1e-4
_FEATURES = 14


class LinkAgent(Agent):
    rule_parameters = AgeAwareParameters
    has_memory = True

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        self._rule = AgeAware(env, defaults=AgeAwareParameters(**settings.rule or {}))

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return Recurrent(settings, _FEATURES, outputs=len(_SCALES))

    def decide(self, observation: Observation, memory: FloatArray | None) -> tuple[FloatArray, FloatArray]:
        nodes = self._nodes(observation)
        output, kept = self.forward(nodes, self.network.remembered(nodes, memory))
        corrections = np.moveaxis(output.cpu().numpy().clip(-5, 5) * _SCALES, -1, 0)
        action = self._rule.choose(observation, corrections).knobs()
        return action.reshape(len(output), -1), kept.cpu().numpy()

    def _nodes(self, observation: Observation) -> Nodes:
        s = self.scenario
        status = BufferStatus(observation, s)
        overlap = observation["overlap"].reshape(-1, s.users, s.users) * (1 - np.eye(s.users, dtype=np.float32))
        mean_gain = observation["mean_gain"]
        average = np.log(status.average + RATE_FLOOR)
        gain = observation["gain"].reshape(-1, s.subcarriers, s.users).mean(1)
        queued = s.has_queues
        patience = s.user_terms.deadline_slots if s.has_deadlines else 1 + status.delay
        columns = (
            np.log(gram.linear(observation["age"]) + 0.5) - 1.3,
            0.5 * np.log(observation["error"] + _TINY) + 1.7,
            0.7 * np.log(observation["pace"] + _TINY) + 3.2,
            6 * observation["leakage"] - 0.7,
            10 * (mean_gain - mean_gain.mean(-1, keepdims=True)),
            (10 * (gain - mean_gain)).clip(-3, 3),
            (1.5 * (average - average.mean(-1, keepdims=True))).clip(-3, 3),
            0.5 * average.mean(-1, keepdims=True),
            overlap.sum(-1) * 10 / s.users - 2,
            2 * np.minimum(observation.get("feedback", 0.0), 0),
            2.0 * (status.resend > 0),
            queued * (np.log(status.queue + 0.3) - 0.5).clip(max=4),
            queued * (2 * status.delay / patience - 1),
            4 * observation["urgent"],
        )
        features = np.stack(np.broadcast_arrays(*columns), -1)
        edges = overlap / (1 + overlap.sum(-1, keepdims=True))
        return Nodes(*for_network([features, edges], self._device))
