"""Networks that share their weights over subcarriers, and optionally over users."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import nn

from sdenv.agents.networks.features import Graphs, Layout, Tensors
from sdenv.agents.networks.tensors import start_near_zero
from sdenv.agents.settings import Architecture


class Shape(NamedTuple):
    design: Architecture
    layout: Layout
    users: int  # only an mlp depends on it


class Equivariant(nn.Module):
    """Message passing between users. Permuting them permutes the outputs, and any number of them fits."""

    def __init__(self, design: Architecture, inputs: int, kinds: int, per_user: int) -> None:
        super().__init__()
        width = design.width
        self.embed = nn.Linear(inputs, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(design.depth))
        self.heard = nn.ModuleList(nn.Linear(kinds * width, width, bias=False) for _ in range(design.depth))
        self.pooled = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(design.depth))
        self.head = nn.Linear(width, per_user)
        self.skip = nn.Linear(inputs, per_user, bias=False)
        self.summary = nn.Linear(width, 1)
        start_near_zero(self.head, self.skip, self.summary)

    def forward(self, graph: Graphs) -> tuple[torch.Tensor, torch.Tensor]:
        share = graph.present / graph.present.sum(-2, keepdim=True).clamp(min=1)
        # Messages add up while users are few, and average where a crowd would swamp them
        edges = (graph.edges / (2 + graph.edges.sum(-1, keepdim=True))).flatten(-3, -2)
        hidden = nn.functional.silu(self.embed(graph.nodes))
        for own, heard, pooled in zip(self.own, self.heard, self.pooled, strict=True):
            messages = (edges @ hidden).reshape(*hidden.shape[:-1], -1)
            mean = (share * hidden).sum(-2, keepdim=True)
            hidden = hidden + nn.functional.silu(own(hidden) + 2 * heard(messages) + pooled(mean))
        return self.head(hidden) + self.skip(graph.nodes), self.summary((share * hidden).sum(-2))


class _Perceptron(nn.Module):
    def __init__(self, design: Architecture, inputs: int, kinds: int, per_user: int, users: int) -> None:
        super().__init__()
        widths = [users * inputs + kinds * users * (users - 1) // 2] + [design.width] * design.depth
        layers = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.SiLU())]
        self.body = nn.Sequential(*layers)
        self.head = nn.Linear(widths[-1], users * per_user + 1)
        self.head.weight.data *= 0.01

    def forward(self, graph: Graphs) -> tuple[torch.Tensor, torch.Tensor]:
        users = graph.nodes.shape[-2]
        row, column = torch.triu_indices(users, users, 1)
        pairs = graph.edges.transpose(-3, -2)[..., row, column]
        output = self.head(self.body(torch.cat([graph.nodes.flatten(-2), pairs.flatten(-2)], -1)))
        return output[..., 1:].unflatten(-1, (users, -1)), output[..., :1]


class _Network(nn.Module):
    def __init__(self, shape: Shape, more_inputs: int, per_user: int) -> None:
        super().__init__()
        self.design, self.layout, self.users = shape
        inputs = self.layout.node_features + more_inputs
        kinds = self.layout.edge_kinds if self.design.depth else 0
        self.body: nn.Module
        if self.design.network == "equivariant":
            self.body = Equivariant(self.design, inputs, kinds, per_user)
        else:
            self.body = _Perceptron(self.design, inputs, kinds, per_user, self.users)

    def graphs(self, observation: Tensors) -> Graphs:
        """An equivariant network reads the number of users from the observation."""
        users = self.users
        if self.design.network == "equivariant":
            users = observation["correlation"].shape[-1] // observation["gain"].shape[-1]
        return self.layout.graphs(observation, users, with_edges=self.design.depth > 0)


class Actor(_Network):
    """Unsquashed actions (lanes, size)."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, 0, shape.layout.user_outputs)

    def forward(self, observation: Tensors | Graphs) -> torch.Tensor:
        graph = observation if isinstance(observation, Graphs) else self.graphs(observation)
        return self.layout.action(*self.body(graph))


class Critic(_Network):
    """A value (lanes, 1) of an observation or, ``with_action``, of an action in it."""

    def __init__(self, shape: Shape, with_action: bool) -> None:
        action_inputs = shape.layout.user_outputs + shape.layout.shared_outputs
        super().__init__(shape, action_inputs if with_action else 0, 1)

    def forward(self, graph: Graphs, action: torch.Tensor | None = None) -> torch.Tensor:
        lanes, subcarriers, users, _ = graph.nodes.shape
        if action is not None:
            by_user = self.layout.by_user(action.reshape(lanes, subcarriers, -1), users)
            graph = graph._replace(nodes=torch.cat([graph.nodes, by_user], -1))
        per_user, shared = self.body(graph)
        return ((per_user * graph.present).sum(-2) + shared).mean(1)
