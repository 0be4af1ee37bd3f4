"""Observations as a network takes them, one graph of users for each subcarrier, and its outputs as actions."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from sdenv.agents.settings import NO_GUIDES
from sdenv.backends import COMPILED
from sdenv.mac.layer import PACKET_STATE
from sdenv.mac.selection import UserSelection
from sdenv.phy import gram
from sdenv.phy.sinr import power_budget
from sdenv.phy.subsets import Objective

Tensors = Mapping[str, torch.Tensor]


class Graphs(NamedTuple):
    nodes: torch.Tensor  # (lanes, K, U, features)
    edges: torch.Tensor  # (lanes, K, U, kinds, U), zero on the diagonal
    present: torch.Tensor  # (lanes, K, U, 1): 0 for silent users, which is how fewer users are padded


class Layout(ABC):
    """How one task's observations and actions are laid over its users."""

    node_features: int
    edge_kinds: int
    user_outputs: int  # entries of an action for each user and subcarrier
    shared_outputs = 0  # and for each subcarrier
    guides: Sequence[float] = ()

    def graphs(self, observation: Tensors, users: int, with_edges: bool) -> Graphs:
        gain = observation["gain"].reshape(len(observation["gain"]), -1, users)
        if gain.min() < 0:
            self._report_normalised()
        nodes = self._nodes(observation, gain)
        edges = _edges(observation, gain) if with_edges and self.edge_kinds else gain.new_zeros(*gain.shape, 0, users)
        return Graphs(nodes, edges, (gain != 0).to(gain.dtype)[..., None])

    def action(self, per_user: torch.Tensor, shared: torch.Tensor) -> torch.Tensor:
        """(lanes, size), from outputs (lanes, K, U, ``user_outputs``) and (lanes, K, 1)."""
        return per_user.flatten(1)

    def by_user(self, action: torch.Tensor, users: int) -> torch.Tensor:
        """An ``action`` (lanes, K, size) as further features (lanes, K, U, outputs)."""
        return action.reshape(*action.shape[:2], users, -1)

    def action_kinds(self, users: int, size: int) -> torch.Tensor:
        """For each entry of an action, the index of its kind. Entries of one kind share their exploration noise."""
        return torch.zeros(size, dtype=torch.long)

    @abstractmethod
    def _nodes(self, observation: Tensors, gain: torch.Tensor) -> torch.Tensor:
        """(lanes, K, U, ``node_features``), of about unit spread."""

    def _report_normalised(self) -> None:
        advice = "the equivariant policies standardise observations themselves, so give VecNormalize norm_obs=False"
        if self.guides:
            raise ValueError(f"guides cannot select users from normalised observations; {advice}")
        warnings.warn(f"normalised observations blur the users' correlations; {advice}", stacklevel=1)


class PrecodingLayout(Layout):
    """An action has a power and a protection for each user, and one loading."""

    edge_kinds = 3
    user_outputs = 2
    shared_outputs = 1

    def __init__(self, guides: Sequence[float]) -> None:
        self.guides = guides
        self.node_features = 3 + 2 * len(guides)

    def action(self, per_user: torch.Tensor, shared: torch.Tensor) -> torch.Tensor:
        return torch.cat([per_user[..., 0], per_user[..., 1], shared], -1).flatten(1)

    def by_user(self, action: torch.Tensor, users: int) -> torch.Tensor:
        loading = action[..., -1:].expand(-1, -1, users)
        return torch.stack([action[..., :users], action[..., users:-1], loading], -1)

    def action_kinds(self, users: int, size: int) -> torch.Tensor:
        return torch.arange(size) % (2 * users + 1) // users

    def _nodes(self, observation: Tensors, gain: torch.Tensor) -> torch.Tensor:
        columns = [*_channel_columns(observation, gain), 4 * observation["clear_gain"].reshape(gain.shape) - 1]
        for noise_db in self.guides:
            rates = _greedy_rates(gain, observation["correlation"].reshape(*gain.shape, -1), noise_db)
            columns += [2 * rates.sign() - 1, rates / 8]
        return torch.stack(columns, -1)


class BeamformingLayout(Layout):
    edge_kinds = 0

    def __init__(self, elements: int) -> None:
        self.node_features = 1 + 2 * elements
        self.user_outputs = 2 * elements

    def _nodes(self, observation: Tensors, gain: torch.Tensor) -> torch.Tensor:
        return torch.cat([_centred(gain)[..., None], 4 * observation["channel"].reshape(*gain.shape, -1)], -1)


class SchedulingLayout(Layout):
    edge_kinds = 2
    user_outputs = 1

    def __init__(self, sees_packets: bool) -> None:
        self._packet_names = PACKET_STATE if sees_packets else ()
        self.node_features = 9 + len(self._packet_names)

    def _nodes(self, observation: Tensors, gain: torch.Tensor) -> torch.Tensor:
        delay = observation["delay"][:, None]
        average = observation["average_rate"][:, None]
        slots_waited = 10 ** (gram.DECADES * delay.clamp(max=0.33)) - 1
        columns = (
            *_channel_columns(observation, gain),
            _centred(gain).mean(1, keepdim=True),
            4 * observation["queue"][:, None].clamp(max=0.6) - 1,
            4 * observation["urgent"][:, None],
            8 * delay.clamp(max=0.5) - 1,
            slots_waited / 5 - 1,
            20 * average - 2,
            0.5 * torch.log(average.clamp(min=0) + 1e-3) + 1.2,
            *(8 * observation[name][:, None].clamp(max=0.6) - 1 for name in self._packet_names),
        )
        return torch.stack(torch.broadcast_tensors(*columns), -1)


def layout_of(space: spaces.Space, guides: Sequence[float]) -> tuple[Layout, int]:
    """The layout and the number of users that an observation space gives away."""
    if not isinstance(space, spaces.Dict) or not {"gain", "correlation"} <= set(space.spaces):
        raise ValueError("the equivariant policies are for sdenv's precoding and scheduling environments")
    users = spaces.flatdim(space["correlation"]) // spaces.flatdim(space["gain"])
    if "queue" not in space.spaces:
        return PrecodingLayout(guides), users
    if guides:
        raise ValueError(NO_GUIDES)
    return SchedulingLayout("head_bits" in space.spaces), users


def _centred(gain: torch.Tensor) -> torch.Tensor:
    return 3 * gain - 2


def _channel_columns(observation: Tensors, gain: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    return _centred(gain), 4 * (1 - observation["efficiency"].reshape(gain.shape))


def _edges(observation: Tensors, gain: torch.Tensor) -> torch.Tensor:
    correlation = observation["correlation"].reshape(*gain.shape, -1)
    others = 1 - torch.eye(correlation.shape[-1], device=correlation.device)
    squared = (correlation * others).square()
    overlap = (squared + squared.mT).clamp(max=1)
    # Near 1 it is the distance from 1 that sets what a null costs
    edges = [overlap, -0.25 * torch.log(1 - 0.999 * overlap)]
    if "clear_correlation" in observation:
        edges.append(observation["clear_correlation"].reshape(correlation.shape).clamp(min=0) * others)
    return torch.stack(edges, -2)


def _greedy_rates(level: torch.Tensor, correlation: torch.Tensor, noise_db: float) -> torch.Tensor:
    """What greedy selection would give each user if the noise were ``noise_db`` higher."""
    gain = gram.linear(level.cpu().numpy())
    # Padding users bring no budget, so each problem's own goes into its gains
    gain *= power_budget(np.count_nonzero(gain, axis=-1, keepdims=True)) * 10 ** (-noise_db / 10)
    rates = UserSelection(COMPILED).select(gain, correlation.cpu().numpy(), 1.0, gain.shape[-1], Objective())
    return torch.as_tensor(rates, dtype=level.dtype, device=level.device)
