"""The link task's agent: a recurrent network corrects the age-aware rule for each user."""

from typing import Any

import numpy as np
import torch

from sdenv.agents.agent import Agent
from sdenv.agents.recurrent import Nodes, Recurrent
from sdenv.agents.settings import Architecture, Training
from sdenv.agents.tensors import for_network
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.link import AgeAware, AgeAwareParameters
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram

# On the network's outputs, in the order of `AgeAware.choose`, so that a like change in each matters about as much
_SCALES = np.array([1.5, 2.0, 1.5, 0.5, 0.5, 0.5, 2.0])
_TINY = 1e-4
_FEATURES = 14


def link_network(design: Architecture) -> Recurrent:
    return Recurrent(design, _FEATURES, outputs=len(_SCALES))


class LinkInterface:
    """The parts without weights, before and after the network."""

    def __init__(self, env: Any, settings: Training) -> None:
        self._rule = AgeAware(env, defaults=AgeAwareParameters(**settings.rule or {}))

    def nodes(self, observation: Observation, device: torch.device) -> Nodes:
        s = self._rule.scenario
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
        return Nodes(*for_network([features, edges], device))

    def action(self, observation: Observation, output: torch.Tensor) -> FloatArray:
        corrections = np.moveaxis(output.cpu().numpy().clip(-5, 5) * _SCALES, -1, 0)
        return self._rule.choose(observation, corrections).knobs().reshape(len(output), -1)


class LinkAgent(Agent):
    has_memory = True

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings.algo)
        self._interface = LinkInterface(env, settings)

    def _recall(self, observation: Observation, memory: Any) -> tuple[FloatArray, Any]:
        nodes = self._interface.nodes(observation, self._device)
        with torch.inference_mode():
            output, kept = self.network(nodes, self.network.remembered(nodes, memory))
        return self._interface.action(observation, output), kept.cpu().numpy()
