"""A site's action: Precoding's knobs, extended. Each subband has U + V + 2 in [-1, 1], for V known users.

They are U powers, V protections (the own users' first), the loading, and the share of the budget that is spent.
"""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import Tensor
from sdenv.backends import Backend
from sdenv.config.scenario import Scenario
from sdenv.phy.arithmetic import namespace, ratio, root
from sdenv.phy.knobs import power_knobs, power_shares, protection_fraction, protection_knobs
from sdenv.phy.modes import Modes
from sdenv.phy.precoding import whitening

_LEAST_SLACK = 1e-100  # keeps an exact null's λ finite


class Plan(NamedTuple):
    """What the knobs stand for."""

    power: Tensor  # (rows, K, U) of each beam; together at most the budget
    protection: Tensor  # (rows, K, V) λ, on channels over the noise's amplitude
    loading: Tensor = 0.0  # Precoding's knob: one number, or (rows, K)


def knob_count(scenario: Scenario) -> int:
    return scenario.subcarriers * (scenario.users + scenario.known_users + 2)


def decode(actions: Tensor, scenario: Scenario, servable: Tensor) -> Plan:
    """Users who are not ``servable`` (rows, K, U) leave their power to the others."""
    xp = namespace(actions)
    users = scenario.users
    knobs = actions.clip(-1.0, 1.0).reshape(*servable.shape[:2], -1)
    share = power_shares(knobs[..., :users]) * servable
    spent = scenario.budget * (power_shares(knobs[..., -1:]) / 4)
    numerator, denominator = protection_fraction(knobs[..., users:-2])
    protection = numerator / (denominator + _LEAST_SLACK)
    # As in Precoding, an own user without power needs no protection
    own = xp.where(share > 0, protection[..., :users], 0.0)
    protection = xp.concat([own, protection[..., users:]], axis=-1)
    return Plan(spent * ratio(share, share.sum(-1)[..., None]), protection, knobs[..., -2])


def encode(plan: Plan, budget: float) -> Tensor:
    """The actions (rows, knobs) that `decode` to ``plan``."""
    xp = namespace(plan.power)
    spent = plan.power.sum(-1)[..., None]
    loading = xp.zeros_like(spent[..., 0]) + plan.loading
    spending = (2 * root(spent / budget) - 1).clip(-1.0, 1.0)
    knobs = xp.concat(
        [power_knobs(plan.power), protection_knobs(plan.protection), loading[..., None], spending], axis=-1
    )
    return knobs.reshape(len(knobs), -1)


def within_budget(power: Tensor, budget: float) -> Tensor:
    """The beams' ``power`` (..., U), scaled down where it exceeds the budget."""
    return power * (budget / power.sum(-1)[..., None].clip(budget))


def beams(plan: Plan, channel: Tensor, modes: Modes, noise: float, backend: Backend) -> Tensor:
    """(rows, K, U, M) for the known ``channel`` (rows, K, V, M), both in modes."""
    is_plain = isinstance(plan.loading, np.ndarray) and not plan.loading.any()  # the usual case
    whiten = None if is_plain else whitening(plan.loading, modes)
    return backend.protected_beams(channel, plan.protection / noise, root(plan.power), whiten)[0]
