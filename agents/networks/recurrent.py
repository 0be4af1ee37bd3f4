"""A network with a memory for each user or port, and messages between them. Any number of them fits."""

from typing import NamedTuple

import torch
from torch import nn

from sdenv.agents.networks.tensors import start_near_zero
from sdenv.agents.settings import Architecture
from sdenv.aliases import FloatArray


class Nodes(NamedTuple):
    features: torch.Tensor  # (lanes, N, features) of about unit spread
    edges: torch.Tensor  # (lanes, N, N) how much each hears from each other


class Recurrent(nn.Module):
    """Its outputs correct a rule, and start near zero."""

    def __init__(self, design: Architecture, inputs: int, outputs: int) -> None:
        super().__init__()
        self.design = design
        width = design.width
        self.embed = nn.Linear(inputs, width)
        self.recall = nn.Linear(width, width, bias=False)
        self.rounds = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(design.depth))
        self.write = nn.Linear(width, width)
        self.gate = nn.Parameter(torch.linspace(-3, 1, width))
        self.head = nn.Linear(width, outputs)
        self.skip = nn.Linear(inputs, outputs, bias=False)
        start_near_zero(self.head, self.skip)

    def remembered(self, nodes: Nodes, memory: FloatArray | None = None) -> torch.Tensor:
        """A stored ``memory`` as `forward` takes it; an empty one if that is None."""
        empty = nodes.features.new_zeros(*nodes.features.shape[:-1], self.design.width)
        return empty if memory is None else empty.new_tensor(memory).reshape(empty.shape)

    def forward(self, nodes: Nodes, memory: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Outputs (lanes, N, outputs), and the next ``memory`` (lanes, N, width)."""
        hidden = nn.functional.silu(self.embed(nodes.features) + self.recall(memory))
        for layer in self.rounds:
            heard = hidden, nodes.edges @ hidden, hidden.mean(-2, keepdim=True).expand_as(hidden)
            hidden = hidden + nn.functional.silu(layer(torch.cat(heard, -1)))
        # Each feature of the memory forgets at its own rate
        memory = memory + self.gate.sigmoid() * (self.write(hidden).tanh() - memory)
        return self.head(hidden) + self.skip(nodes.features), memory
