"""The rewards of the tasks that have queues and average rates."""

from collections.abc import Callable

from sdenv.aliases import FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import utility


def proportional_fair(info: Info) -> FloatArray:
    return utility(info["average_rate"], 1.0).sum(-1)


def alpha_fair(info: Info, scenario: Scenario) -> FloatArray:
    return utility(info["average_rate"], scenario.alpha).sum(-1)


def on_time(info: Info, scenario: Scenario) -> FloatArray:
    """The delivered bits, in bit/s/Hz."""
    return info["delivered"].sum(-1) / scenario.symbols


def drops(info: Info, scenario: Scenario) -> FloatArray:
    """Minus the dropped bits, in bit/s/Hz."""
    return -info["dropped"].sum(-1) / scenario.symbols


REWARDS: dict[str, Callable[..., FloatArray]] = {
    "proportional-fair": proportional_fair,
    "alpha-fair": alpha_fair,
    "on-time": on_time,
    "drops": drops,
}
