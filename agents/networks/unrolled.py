"""Beamforming's network: the last steps of robust WMMSE, each corrected by a learned function of the users' powers.

That function is the same for every user and sees only powers. So permuting the users permutes the beams, turning a
user's phase or the array's basis turns them along, and one set of weights serves any number of users and elements.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import nn

from sdenv.agents.networks.base import Agent
from sdenv.agents.networks.tensors import OnArrays, start_near_zero
from sdenv.agents.settings import Architecture, Training
from sdenv.aliases import ComplexArray, Observation
from sdenv.baselines.beliefs import FIELDS
from sdenv.baselines.robust import RobustParameters
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.phy import robust
from sdenv.phy.arithmetic import power
from sdenv.phy.sinr import shares, to_budget

_FEATURES = 8
_LARGEST_CORRECTION = 3.0  # of a logarithm


class _Step(nn.Module):
    """For each user, factors on its protection, its power and its error, from its features and the others' mean."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Linear(_FEATURES, width)
        self.mix = nn.Linear(2 * width, width)
        self.head = nn.Linear(width, 3)
        start_near_zero(self.head)

    def forward(self, features: torch.Tensor, share: torch.Tensor) -> torch.Tensor:
        own = nn.functional.silu(self.embed(features))
        everyone = (own * share[..., None]).sum(-2, keepdim=True).expand_as(own)
        output = self.head(nn.functional.silu(self.mix(torch.cat([own, everyone], -1))))
        return torch.exp(_LARGEST_CORRECTION * torch.tanh(output / _LARGEST_CORRECTION)).double()


class Unrolled(nn.Module):
    def __init__(self, design: Architecture) -> None:
        super().__init__()
        self.steps = nn.ModuleList(_Step(design.width) for _ in range(design.depth))


class UnrolledAgent(Agent):
    rule_parameters = RobustParameters
    takes_guides = True
    is_slow = True
    plans_for = FIELDS

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        self._rule = RobustParameters(**settings.rule or {})
        self._beliefs = self._rule.beliefs(task_of(env).radio.downlink)
        self._starts_db = settings.guides or self._rule.starts_db(self.scenario)
        self._plain_iterations = max(self._rule.iterations - settings.depth, 0)
        self.has_memory = self.scenario.csi_delay > 0

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return Unrolled(settings)

    def lane_bytes(self) -> int:
        """With the users' matrices that each step keeps for its gradient."""
        s = self.scenario
        steps = 64 * (len(self.network.steps) + 1) * s.subcarriers * s.users * s.elements**2
        return steps + self._beliefs.lane_bytes(self._rule.window * self.has_memory)

    def decide(self, observation: Observation, memory: ComplexArray | None) -> tuple[torch.Tensor, Any]:
        if not self.has_memory:
            return self._beams(self._beliefs.from_one(self._beliefs.channel(observation))), None
        history = self._beliefs.remember(memory, [observation], self._rule.window)
        return self._beams(self._beliefs.from_history(history, self._rule.ridge)), history

    def sample(self, slots: Iterator[Observation], rng: np.random.Generator) -> torch.Tensor:
        # With memory it is met at any point of an episode, and beyond its window all are alike
        slot = min(int(rng.integers(self.scenario.slots)), self._rule.window + self.scenario.csi_delay)
        history = None
        if self.has_memory and slot:
            history = self._beliefs.remember(None, list(islice(slots, slot)), self._rule.window)
        return self.decide(next(slots), history)[0]

    def _beams(self, belief: robust.Belief) -> torch.Tensor:
        """Actions (lanes, size): WMMSE's plain steps, and then the corrected ones."""
        device = self._device
        budget = self.scenario.budget
        plan = self._beliefs.optimised(belief, self._starts_db, self._plain_iterations)
        belief = robust.Belief(*(torch.as_tensor(part, device=device) for part in belief))
        share, *reception = (torch.as_tensor(part, device=device) for part in (plan.share, *plan.reception))
        plan = robust.Plan(torch.as_tensor(plan.beams, device=device), share, robust.Reception(*reception))
        twins = None if torch.is_grad_enabled() or device.type != "cpu" else OnArrays(self._backend)
        strength = power(belief.mean).sum(-1)
        doubt = belief.error.diagonal(0, -2, -1).real.sum(-1)
        for step in self.network.steps:
            protection, wanted = robust.weights(plan.reception)
            features = _features(plan, shares(protection, budget), strength, doubt)
            more_protection, more_power, more_error = step(features, (plan.share / budget).float()).unbind(-1)
            corrected = protection * more_protection, wanted * more_power
            plan = robust.plan(belief, *corrected, budget, twins=twins, wariness=more_error)
        return torch.view_as_real(to_budget(plan.sent, 1.0)).flatten(1)


def _features(plan: robust.Plan, protection: torch.Tensor, strength: torch.Tensor, doubt: torch.Tensor) -> torch.Tensor:
    """(lanes, K, U, features) of about unit spread."""
    reception = plan.reception
    powers = reception.signal / reception.disturbance, reception.interference, reception.leakage, strength
    fractions = plan.share, protection, 30 * doubt / (1 + strength), 100 * reception.signal / (1 + strength)
    columns = [torch.log1p(value) / 3 - 1 for value in powers] + [torch.log(value + 0.05) for value in fractions]
    return torch.stack(columns, -1).float()
