"""The residual policy for packets: messages between spatially correlated users correct the packet-aware rule."""

from typing import Any

import numpy as np
import torch

from sdenv.agents.networks.base import Agent
from sdenv.agents.networks.features import Graphs
from sdenv.agents.networks.layers import Equivariant
from sdenv.agents.networks.tensors import for_network
from sdenv.agents.settings import Training
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.packets import Corrections, PacketAware, PacketAwareParameters
from sdenv.config.scenario import Scenario
from sdenv.mac.outlook import Outlook
from sdenv.tasks.scheduling.base import ScheduledTask

_FEATURES = 16
_SCALES = np.array([1.0, 4.0, 2.0])  # on the network's outputs, so that a like change in each matters about as much
_MEMORY_SLOTS = 20


class PacketAgent(Agent):
    rule_parameters = PacketAwareParameters
    keeps_last = True  # losses are so rare that the validation's noise exceeds what late checkpoints gain
    also_plays = (ScheduledTask,)
    has_memory = True

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        self._rule = PacketAware(env, defaults=PacketAwareParameters(**settings.rule or {}))

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return Equivariant(settings, _FEATURES, kinds=1, per_user=len(Corrections._fields))

    def decide(self, observation: Observation, memory: FloatArray | None) -> tuple[FloatArray, FloatArray]:
        outlook = self._rule.outlook(observation)
        memory = _remembered(outlook, memory)
        parts = self._graph(outlook, memory)
        output, _ = self.forward(Graphs(*for_network(parts, self._device)))
        corrections = np.moveaxis(output.cpu().numpy().clip(-5, 5) * _SCALES, -1, 0)
        action = self._rule.choose(observation, outlook, Corrections(*corrections))
        return action.reshape(len(action), -1), memory

    def _graph(self, outlook: Outlook, memory: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """As in `Graphs`, without the axis of subcarriers. Only users who have a packet are heard."""
        head = outlook.head
        present = (head.bits > 0).astype(np.float32)
        usual_rate = memory[..., 1]
        usual_likeness = memory[..., 2:] ** 2
        service = np.minimum(outlook.service, 5)
        columns = (
            4 * np.minimum(outlook.need, 1.5) - 1.5,
            service - 1.5,
            np.log(service + 0.1),
            np.minimum(head.slots, 15) / 3 - 2,
            2 * np.log(np.minimum(head.slots, 15)) - 3,
            2.0 * (head.slots == 1),
            (outlook.rate / 1.5 - 6.7).clip(-4, 4),
            (outlook.rate - usual_rate).clip(-4, 4),
            np.log(head.priority + 0.1).clip(max=3),
            (self._rule.hope(outlook) / 4 - 2).clip(-4, 2),
            3 * outlook.crowding - 1,
            3 * outlook.coming - 1,
            outlook.load.sum(-1, keepdims=True).clip(max=7) - 3,
            outlook.likeness.sum(-1).clip(max=4) - 1,
            4 * np.vecdot(usual_likeness, outlook.due[:, None]).clip(max=1.5),
            4 * np.vecdot(usual_likeness - outlook.likeness, present[:, None]),
        )
        nodes = np.stack(np.broadcast_arrays(*columns), -1, dtype=np.float32)
        edges = 2 * outlook.likeness * present[:, None]
        return nodes, edges[:, :, None], present[..., None]


def _remembered(outlook: Outlook, memory: FloatArray | None) -> FloatArray:
    """(lanes, U, 2 + U): the slots so far, and running means of each user's rate and overlaps. It starts as zeros."""
    now = np.concatenate([np.zeros((*outlook.rate.shape, 1)), outlook.rate[..., None], outlook.overlap], -1, dtype="f")
    memory = np.zeros_like(now) if memory is None else memory.reshape(now.shape)
    slots = np.minimum(memory[..., :1] + 1, _MEMORY_SLOTS)
    kept = memory + (now - memory) / slots
    kept[..., :1] = slots
    return kept
