"""The network task's agent: ``priced-wmmse`` for one site, with each step corrected by a network over its known users.

That network is the same for every user and subband, and sees only powers. So one set of weights serves any number of
sites, users, neighbours and elements.
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from sdenv.agents.networks.base import Agent
from sdenv.agents.networks.tensors import OnArrays, converted, start_near_zero
from sdenv.agents.settings import Architecture, Training
from sdenv.aliases import FloatArray, Observation
from sdenv.backends import READABLE
from sdenv.baselines.network import PricedParameters
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.mac.layer import RATE_FLOOR
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.network import wmmse
from sdenv.tasks.network.action import encode
from sdenv.tasks.network.planning import relative_error, usual_error_db
from sdenv.tasks.network.pricing import Pricing, greedy_iterate, priced_problem, usual_alpha
from sdenv.tasks.network.view import SiteView

_REPORTED = 13  # features of a user
_PLANNED = 6
_LARGEST_CORRECTION = 5.0  # of a logarithm


class _Round(nn.Module):
    """Updates each user's state from ``inputs`` more features and the others' states, and reads out corrections."""

    def __init__(self, width: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.embed = nn.Linear(inputs, width)
        self.own = nn.Linear(width, width, bias=False)
        self.linked = nn.Linear(width, width, bias=False)
        self.pooled = nn.Linear(2 * width, width, bias=False)
        self.update = nn.Linear(width, width)
        self.head = nn.Linear(width, outputs)
        start_near_zero(self.head)

    def forward(self, state: torch.Tensor, features: torch.Tensor, linked: torch.Tensor, users: int) -> Any:
        """``state`` and ``linked`` are (rows, K, V, width). Returns the next state, and logarithms of corrections."""
        means = torch.cat([state[:, :, :users].mean(2), state.mean(2)], -1)[:, :, None]
        mixed = self.embed(features) + self.own(state) + self.linked(linked) + self.pooled(means)
        state = state + self.update(nn.functional.silu(mixed))
        return state, _LARGEST_CORRECTION * torch.tanh(self.head(state) / _LARGEST_CORRECTION).double()


class SiteNetwork(nn.Module):
    def __init__(self, design: Architecture) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(_REPORTED, design.width), nn.SiLU())
        self.first = _Round(design.width, _REPORTED, 2)
        self.rounds = nn.ModuleList(_Round(design.width, _PLANNED, 4) for _ in range(design.depth))


class SiteAgent(Agent):
    rule_parameters = PricedParameters
    is_slow = True

    def __init__(self, env: Any, network: Any, settings: Training) -> None:
        super().__init__(env, network, settings)
        rule = PricedParameters(**settings.rule or {})
        self._modes = task_of(env).radio.downlink.modes
        self._pricing = Pricing(rule.price, usual_alpha(self.scenario, rule.alpha_share), rule.thrift)
        self._error = relative_error(usual_error_db(self.scenario, rule.error_share))

    @classmethod
    def untrained(cls, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return SiteNetwork(settings)

    def decide(self, observation: Observation, memory: None) -> tuple[torch.Tensor, None]:
        """Each row of the ``observation`` is one site's."""
        return self.actions(SiteView(observation, self.scenario)), None

    def actions(self, view: SiteView) -> torch.Tensor:
        """(rows, knobs)."""
        users = self.scenario.users
        network = self.network
        device = self._device
        arrays, unit = priced_problem(view, self._pricing)
        to_tensors = partial(converted, convert=partial(torch.as_tensor, device=device))
        problem = to_tensors(arrays)
        features = torch.as_tensor(_reported(view, self._pricing, unit), dtype=torch.float32, device=device)
        state = network.embed(features)
        state, correction = network.first(state, features, state.mean(1, keepdim=True), users)
        problem = _corrected(problem, correction)

        # The greedy start has no gradient, but it goes by the corrections that the later steps teach
        planner = view.planner(self._error, self._modes, self._backend)
        detached = converted(problem, lambda part: part.detach().cpu().numpy())
        iterate = to_tensors(greedy_iterate(view, detached, planner, self._selection))
        is_compiled = device.type == "cpu" and not torch.is_grad_enabled()
        twins = OnArrays(self._backend) if is_compiled else READABLE
        planner = planner.converted(to_tensors, twins)
        for one in network.rounds:
            gains = planner.gains(iterate.protection)
            planned, linked = _planned(problem, iterate, gains, state)
            state, correction = one(state, planned, linked, users)
            problem = _corrected(problem, correction)
            iterate = wmmse.step(problem, iterate, gains, torch.sigmoid(1 + correction[:, :, :users, 2]))
            iterate = iterate._replace(price=iterate.price * correction[..., 3].exp())
        return encode(iterate.plan(planner), problem.budget)


def _corrected(problem: wmmse.Problem, correction: torch.Tensor) -> wmmse.Problem:
    """Prices span decades, but the own users' weights need only small changes."""
    users = problem.weight.shape[-1]
    of_worth, of_disturbance = correction[..., :2].exp().unbind(-1)
    return problem._replace(
        weight=problem.weight * of_worth[..., :users] ** 0.25,
        disturbance=problem.disturbance * of_disturbance[..., :users],
        price=problem.price * of_worth[..., users:],
    )


def _reported(view: SiteView, pricing: Pricing, unit: FloatArray) -> FloatArray:
    """(rows, K, V, features) of about unit spread."""
    s = view.scenario
    gain = view.on_subbands("gain")
    sinr = view.on_subbands("sinr")
    disturbance = view.disturbance[:, None]
    is_own = np.arange(s.known_users) < s.users
    columns = (
        2.0 * is_own - 1,
        np.log(ratio(view.weight(pricing.alpha)[:, None], unit / pricing.thrift) + 0.01),
        np.log(view.everyone.average + RATE_FLOOR)[:, None].clip(-2) - 1.5,
        4 * view.served[:, None] - 3,
        np.log1p(s.budget * gain / disturbance) / 3 - 2,
        np.log((1 + gain) / (1 + view.mean_gain[:, None])),
        np.log(disturbance) / 2 - 1,
        np.log((1 + view.interference[:, None]) / disturbance),
        np.log((1 + view.on_subbands("interference")) / disturbance) / 2,
        2 * sinr / (1 + sinr) - 1,
        np.log1p(sinr) / 3 - 1,
        s.has_queues * np.log1p(view.everyone.queue)[:, None] / 3,
        1 / (1 + view.slot[:, None, None]),
    )
    return np.stack([np.broadcast_to(column, gain.shape) for column in columns], -1)


def _planned(problem: wmmse.Problem, iterate: wmmse.Iterate, gains: torch.Tensor, state: torch.Tensor) -> Any:
    """Features (rows, K, V, features) of the plan so far, and each user's mean state of those that it is linked to.

    A beam's user and another are linked by what the beam costs that other.
    """
    users = gains.shape[-1]
    neighbours = gains.shape[-2] - users
    for_all_known = partial(nn.functional.pad, pad=(0, 0, 0, neighbours))
    with torch.no_grad():
        others = 1 - torch.eye(users + neighbours, users, device=gains.device)
        harm = iterate.price[..., None] * gains * others
        cost = iterate.power_price + harm.sum(-2)
        sinr_per_power = torch.linalg.diagonal(gains[:, :, :users]) / problem.disturbance
        of_own = (
            torch.log(iterate.power * users / problem.budget + 0.01) / 2,
            torch.log(problem.weight * sinr_per_power / cost + 0.1) / 3 - 1,
            torch.log(cost / iterate.power_price),
        )
        of_all = (
            torch.log((harm * iterate.power[:, :, None]).sum(-1) + 1e-3) / 2 + 1,
            torch.log1p(iterate.protection * gains.amax(-1)) / 3,
            torch.log(iterate.power_price).expand_as(iterate.price),
        )
        features = torch.cat([for_all_known(torch.stack(of_own, -1)), torch.stack(of_all, -1)], -1)
        share = (harm / cost[:, :, None]).float()
    from_beams = share @ state[:, :, :users]
    from_victims = for_all_known(share.mT @ state)
    return features.float(), from_beams + from_victims
