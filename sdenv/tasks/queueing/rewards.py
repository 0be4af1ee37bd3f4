"""The rewards of the tasks that have queues and average rates."""

import warnings
from collections.abc import Callable

import numpy as np

from sdenv.aliases import FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import UNLIMITED
from sdenv.mac.layer import utility

UserReward = Callable[[Info, Scenario], FloatArray]  # each user's part (lanes, U) of a cell's reward


def proportional_fair(info: Info, scenario: Scenario) -> FloatArray:
    return utility(info["average_rate"], 1.0)


def alpha_fair(info: Info, scenario: Scenario) -> FloatArray:
    return utility(info["average_rate"], scenario.alpha)


def on_time(info: Info, scenario: Scenario) -> FloatArray:
    """The delivered bits, in bit/s/Hz."""
    return info["delivered"] / scenario.symbols


def drops(info: Info, scenario: Scenario) -> FloatArray:
    """Minus the dropped bits, in bit/s/Hz."""
    return -info["dropped"] / scenario.symbols


def packets(info: Info, scenario: Scenario) -> FloatArray:
    """Minus the lost packets, each times its class's priority."""
    if not scenario.has_queues:
        return np.zeros(info["rate"].shape)
    return 0.0 - info["lost_packets"] * scenario.user_terms.priority


def warn_of_idle_reward(scenario: Scenario) -> None:
    """A reward that counts losses is best met by silence, unless bits that wait can be lost."""
    s = scenario
    if s.reward not in ("drops", "packets"):
        return
    terms = s.user_terms
    counted = ~terms.full & ((terms.priority > 0) | (s.reward == "drops"))
    if np.any(counted & ((terms.deadline_slots < s.slots) | (terms.buffer_bits < UNLIMITED))):
        return
    remedy = f"set buffer_bits, or deadline_slots below slots ({s.slots})"
    if not counted.any():
        remedy = "give a class with traffic a priority above 0" if s.has_queues else "set traffic and deadline_slots"
    warnings.warn(
        f"reward={s.reward} counts what is dropped, but nothing that waits ever is, so sending nothing is the best "
        f"policy; {remedy}",
        stacklevel=1,
    )


class _OfCell:
    def __init__(self, of_users: UserReward) -> None:
        self._of_users = of_users

    def __call__(self, info: Info, scenario: Scenario) -> FloatArray:
        return self._of_users(info, scenario).sum(-1)


USER_REWARDS: dict[str, UserReward] = {
    "proportional-fair": proportional_fair,
    "alpha-fair": alpha_fair,
    "on-time": on_time,
    "drops": drops,
    "packets": packets,
}
REWARDS = {name: _OfCell(of_users) for name, of_users in USER_REWARDS.items()}
