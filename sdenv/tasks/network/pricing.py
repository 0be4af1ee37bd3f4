"""The rule that prices interference: greedy users and their beams, in the metric I + Σ price · hᴴh.

A neighbour's price is what a unit of interference costs its weighted rate: a factor × its weight × how often it is
served / its reported noise and interference. With a factor of 0 the site ignores its neighbours.
"""

from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.config.scenario import Scenario
from sdenv.mac.selection import UserSelection
from sdenv.phy import gram
from sdenv.phy.arithmetic import ratio
from sdenv.phy.interference import own_reception
from sdenv.phy.sinr import shares
from sdenv.phy.subsets import Objective
from sdenv.tasks.network.action import within_budget
from sdenv.tasks.network.planning import Planner
from sdenv.tasks.network.view import SiteView
from sdenv.tasks.network.wmmse import Iterate, Problem

# They suit both road and city, on validation seeds.
PRICE = 0.5
THRIFT = 0.25
ALPHA_SHARE = 0.875


class Pricing(NamedTuple):
    """Each is one number, or (rows, 1)."""

    price: Any  # the factor on the neighbours' prices
    alpha: Any  # of the weights 1 / average rate^α
    thrift: Any = THRIFT  # the price of power, as a share of what the whole budget is worth to a site that is alone
    caution: Any = 1.0  # a factor on the noise and interference that is planned for


def usual_alpha(scenario: Scenario, share: float = ALPHA_SHARE) -> float:
    """A little under the α of a utility reward, since a low average recovers by itself; else 0."""
    return share * (scenario.fairness or 0.0)


def priced_problem(view: SiteView, pricing: Pricing, weight: FloatArray | None = None) -> tuple[Problem, FloatArray]:
    """The site's problem, and the unit (rows, 1, 1) of its weights and prices, which is the first price of power.

    A ``weight`` (rows, V) takes the place of the view's.
    """
    s = view.scenario
    weight = view.weight(pricing.alpha) if weight is None else weight
    worth = weight * view.served
    unit = pricing.thrift * worth[:, : s.users].sum(-1, keepdims=True) / s.budget
    price = ratio(pricing.price * worth / view.disturbance, unit)[:, None, s.users :]
    disturbance = pricing.caution * (1 + view.interference[:, : s.users])
    own_weight = ratio(weight[:, : s.users], unit)
    problem = Problem(
        own_weight[:, None], disturbance[:, None], price.repeat(s.subcarriers, 1), view.most_sinr(), s.budget
    )
    return problem, unit[:, None]


def price_beside_leak(
    weight: FloatArray, met: FloatArray, from_others: float, gains: FloatArray, iterate: Iterate
) -> FloatArray:
    """(rows, K, H): the slope of the neighbours' weighted rates, which falls as this site's own leak grows.

    Of the interference in what they have ``met``, the share ``from_others`` is taken to come from other sites.
    """
    leaked = np.einsum("nkvu,nku->nkv", gains[:, :, gains.shape[-1] :], iterate.power)
    return weight / (1 + from_others * (met - 1) + leaked)


def greedy_iterate(
    view: SiteView, problem: Problem, planner: Planner, selection: UserSelection, selfish: Any = False
) -> Iterate:
    """`greedy_start` as the rules have it: under a utility, a user's rate so far in the slot lowers its weight."""
    objective = view.own.objective(1.0 if view.scenario.fairness else 0.0)
    return greedy_start(view, problem, planner, selection, objective, selfish)[0]


def greedy_start(
    view: SiteView,
    problem: Problem,
    planner: Planner,
    selection: UserSelection,
    objective: Objective,
    selfish: Any = False,
) -> tuple[Iterate, FloatArray]:
    """Greedy selection, and water-filling over the chosen users. Power that would harm more than it brings is saved.

    The ``objective`` takes the problem's weights. A ``selfish`` site spends its whole budget; that is one flag, or
    (rows, 1, 1). Also returns the beams' `Planner.gains`.
    """
    s = view.scenario
    users = s.users
    # At a high SINR, a user's beam costs about its weight. For a selfish site, all of that cost is power.
    worth = (problem.weight * view.served[:, None, :users]).sum(-1, keepdims=True)
    allowance = np.where(selfish, s.budget, worth) * np.ones((s.subcarriers, 1))
    own_price = ratio(problem.weight * allowance, worth) / problem.disturbance

    of_neighbours = np.concatenate([np.zeros_like(own_price), problem.price], -1)
    exposed = np.concatenate([own_price * view.served[:, None, :users], problem.price], -1)
    gain, correlation = _gains_and_correlations(planner.gram(of_neighbours, exposed))
    objective = objective._replace(weight=problem.weight * (objective.base**objective.alpha)[:, None])
    chosen = selection.select(gain * allowance / problem.disturbance, correlation, 1.0, users, objective) > 0

    price = np.concatenate([own_price * chosen, problem.price], -1)
    gains = planner.gains(price)
    harm = own_reception((price[..., :users, None] * gains[..., :users, :]).mT)[1]
    cost = 1 + harm + np.einsum("nkv,nkvu->nku", problem.price, gains[..., users:, :])
    sinr_per_power = np.einsum("nkuu->nku", gains[..., :users, :]) / problem.disturbance
    power = _water_filled(problem.weight * chosen, sinr_per_power / cost, allowance) / cost
    useful = np.minimum(within_budget(power, s.budget), ratio(problem.most_sinr, sinr_per_power))
    power = np.where(selfish, shares(power, s.budget), useful)
    return Iterate(power, price, np.ones_like(allowance), power * sinr_per_power), gains


def _gains_and_correlations(matrix: Any) -> tuple[FloatArray, FloatArray]:
    """Of a Gram ``matrix`` (rows, K, U, U), as selection takes them."""
    gain = np.einsum("nkuu->nku", matrix).real.clip(0)
    inverse_norm = np.sqrt(ratio(1.0, gain))
    return gain, gram.packed(matrix * (inverse_norm[..., None] * inverse_norm[..., None, :])).astype(np.float32)


def _water_filled(weight: FloatArray, gain: FloatArray, budget: FloatArray) -> FloatArray:
    """The powers (..., U) that maximise Σ weight · log(1 + gain · power), and add up to the ``budget`` (..., 1)."""
    floor = ratio(1.0, gain)
    on = (weight > 0) & (gain > 0)
    while True:
        level = ratio(budget + (floor * on).sum(-1, keepdims=True), (weight * on).sum(-1, keepdims=True))
        power = (weight * level - floor) * on
        if not np.any(power < 0):
            return power
        on &= power >= 0
