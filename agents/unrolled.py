"""Beamforming's network: the last steps of robust WMMSE, each corrected by a learned function of the users' powers.

That function is the same for every user and sees only powers. So permuting the users permutes the beams, turning a
user's phase or the array's basis turns them along, and one set of weights serves any number of users and elements.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import nn

from sdenv.agents.agent import Agent
from sdenv.agents.settings import Architecture, Training
from sdenv.agents.tensors import OnArrays, start_near_zero
from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.baselines.beliefs import FIELDS, Beliefs
from sdenv.baselines.robust import RobustParameters
from sdenv.envs.layers import task_of
from sdenv.phy import robust
from sdenv.phy.arithmetic import power
from sdenv.phy.sinr import shares, to_budget
from sdenv.simulator import Downlink

_FEATURES = 8
_LARGEST_CORRECTION = 3.0  # of a logarithm


class WarmStart:
    """The part without weights: what is believed of the channel, and WMMSE's steps before the learned ones."""

    def __init__(self, settings: Training, downlink: Downlink) -> None:
        self.rule = RobustParameters(**settings.rule or {})
        self._beliefs = Beliefs(downlink)
        self.backend = downlink.backend
        self.budget = downlink.budget
        self._starts_db = settings.guides or self.rule.starts_db(downlink.scenario)
        self._iterations = max(self.rule.iterations - settings.depth, 0)
        self.has_memory = downlink.scenario.csi_delay > 0

    def __call__(
        self, observations: Sequence[Observation], history: ComplexArray | None = None
    ) -> tuple[robust.Belief, robust.Plan, ComplexArray | None]:
        """For the last of the ``observations``. Also returns the history that the next slot needs."""
        if self.has_memory:
            history = self._beliefs.remember(history, observations, self.rule.window)
            belief = self._beliefs.from_history(history, self.rule.ridge)
        else:
            belief = self._beliefs.from_one(self._beliefs.channel(observations[-1]))
        return belief, self._beliefs.optimised(belief, self._starts_db, self._iterations), history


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
        self.design = design
        self.steps = nn.ModuleList(_Step(design.width) for _ in range(design.depth))

    def forward(self, belief: robust.Belief, plan: robust.Plan, start: WarmStart) -> torch.Tensor:
        """Actions (lanes, size) from a `WarmStart`'s results."""
        device = next(self.parameters()).device
        belief = robust.Belief(*(torch.as_tensor(part, device=device) for part in belief))
        share, *reception = (torch.as_tensor(part, device=device) for part in (plan.share, *plan.reception))
        plan = robust.Plan(torch.as_tensor(plan.beams, device=device), share, robust.Reception(*reception))
        twins = None if torch.is_grad_enabled() or device.type != "cpu" else OnArrays(start.backend)
        strength = power(belief.mean).sum(-1)
        doubt = belief.error.diagonal(0, -2, -1).real.sum(-1)
        for step in self.steps:
            protection, wanted = robust.weights(plan.reception)
            features = _features(plan, shares(protection, start.budget), strength, doubt)
            more_protection, more_power, more_error = step(features, (plan.share / start.budget).float()).unbind(-1)
            corrected = protection * more_protection, wanted * more_power
            plan = robust.plan(belief, *corrected, start.budget, twins=twins, wariness=more_error)
        return torch.view_as_real(to_budget(plan.sent, 1.0)).flatten(1)


class UnrolledAgent(Agent):
    plans_for = FIELDS

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings.algo)
        self._start = WarmStart(settings, task_of(env).radio.downlink)
        self.has_memory = self._start.has_memory

    def _recall(self, observation: Observation, memory: Any) -> tuple[FloatArray, Any]:
        belief, plan, memory = self._start([observation], memory)
        with torch.inference_mode():
            return self.network(belief, plan, self._start).cpu().numpy(), memory

    def _act(self, observation: Observation) -> FloatArray:
        return self._recall(observation, None)[0]


def _features(plan: robust.Plan, protection: torch.Tensor, strength: torch.Tensor, doubt: torch.Tensor) -> torch.Tensor:
    """(lanes, K, U, features) of about unit spread."""
    reception = plan.reception
    powers = reception.signal / reception.disturbance, reception.interference, reception.leakage, strength
    fractions = plan.share, protection, 30 * doubt / (1 + strength), 100 * reception.signal / (1 + strength)
    columns = [torch.log1p(value) / 3 - 1 for value in powers] + [torch.log(value + 0.05) for value in fractions]
    return torch.stack(columns, -1).float()
