"""Observations as a network takes them: one graph of users for each subcarrier."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from sdenv.agents.settings import Architecture
from sdenv.backends import COMPILED
from sdenv.mac.selection import UserSelection
from sdenv.phy import gram
from sdenv.phy.sinr import power_budget
from sdenv.phy.subsets import Objective

Tensors = Mapping[str, torch.Tensor]


class Graphs(NamedTuple):
    nodes: torch.Tensor  # (lanes, K, U, features)
    edges: torch.Tensor  # (lanes, K, U, kinds, U), zero on the diagonal
    present: torch.Tensor  # (lanes, K, U, 1): 0 for silent users, which is how fewer users are padded


def layout(space: spaces.Space) -> tuple[str, int]:
    """The task and the number of users that an observation space belongs to."""
    if not isinstance(space, spaces.Dict) or not {"gain", "correlation"} <= set(space.spaces):
        raise ValueError("the equivariant policies are for sdenv's precoding and scheduling environments")
    task = "scheduling" if "queue" in space.spaces else "precoding"
    return task, spaces.flatdim(space["correlation"]) // spaces.flatdim(space["gain"])


def sizes(design: Architecture, elements: int) -> tuple[int, int]:
    """The number of node features and of edge kinds."""
    nodes = {"precoding": 3 + 2 * len(design.guides), "beamforming": 1 + 2 * elements, "scheduling": 9}
    return nodes[design.task], {"precoding": 3, "beamforming": 0, "scheduling": 2}[design.task] if design.depth else 0


def graphs(observation: Tensors, design: Architecture, users: int) -> Graphs:
    gain = observation["gain"].reshape(len(observation["gain"]), -1, users)
    if gain.min() < 0:
        _report_normalised(design)
    present = (gain != 0).to(gain.dtype)[..., None]
    centred = 3 * gain - 2
    no_edges = gain.new_zeros(*gain.shape, 0, users)
    if design.task == "beamforming":
        nodes = torch.cat([centred[..., None], 4 * observation["channel"].reshape(*gain.shape, -1)], -1)
        return Graphs(nodes, no_edges, present)

    correlation = observation["correlation"].reshape(*gain.shape, users)
    columns = [centred, 4 * (1 - observation["efficiency"].reshape(gain.shape))]
    if design.task == "precoding":
        columns.append(4 * observation["clear_gain"].reshape(gain.shape) - 1)
        for noise_db in design.guides:
            rates = _greedy_rates(gain, correlation, noise_db)
            columns += [2 * rates.sign() - 1, rates / 8]
    else:
        queue, urgent, delay, average = (observation[n][:, None] for n in ("queue", "urgent", "delay", "average_rate"))
        waited = (10 ** (gram.DECADES * delay.clamp(max=0.33)) - 1) / 5 - 1
        own = 4 * queue.clamp(max=0.6) - 1, 4 * urgent, 8 * delay.clamp(max=0.5) - 1, waited, 20 * average - 2
        columns += [centred.mean(1, keepdim=True), *own, 0.5 * torch.log(average.clamp(min=0) + 1e-3) + 1.2]
    nodes = torch.stack(torch.broadcast_tensors(*columns), -1)
    return Graphs(nodes, _edges(observation, correlation) if design.depth else no_edges, present)


def _report_normalised(design: Architecture) -> None:
    advice = "the equivariant policies standardise observations themselves, so give VecNormalize norm_obs=False"
    if design.guides:
        raise ValueError(f"guides cannot select users from normalised observations; {advice}")
    warnings.warn(f"normalised observations blur the users' correlations; {advice}", stacklevel=1)


def _edges(observation: Tensors, correlation: torch.Tensor) -> torch.Tensor:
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
