"""Keeping a learner from being tested on the recorded or ray-traced channels that it was trained on."""

from typing import Any

from sdenv.config.scenario import Scenario, unmarked
from sdenv.envs.layers import definition_of
from sdenv.evaluation.sb3.models import has_learned_here, training_env


def is_rule(policy: Any) -> bool:
    """Whether it is one of sdenv's own baselines. Any other policy may have learned from data."""
    return type(policy).__module__.startswith("sdenv.baselines.")


def training_part(scenario: Scenario) -> Scenario:
    """What training and tuning may play, where ``scenario`` is to judge the result."""
    return unmarked(Scenario.of(scenario, split="train")) if scenario.split == "test" else scenario


def test_part(scenario: Scenario) -> Scenario:
    """What judges a learner that was trained on ``scenario``."""
    return unmarked(Scenario.of(scenario, split="test")) if scenario.split == "train" else scenario


def require_split(name: str, scenario: Scenario) -> None:
    """For a policy that is no built-in rule."""
    if scenario.reads_own_channels and scenario.split is None:
        raise ValueError(
            f"policy {name!r} may have been trained on the channels of {scenario.channel} that would test it; train "
            "with split='train' and evaluate with split='test', or set split='all' to play them all"
        )


def check_held_out(name: str, policy: Any, scenario: Scenario) -> None:
    if is_rule(policy):
        return
    require_split(name, scenario)
    trained = _training_scenario(policy)
    if trained is None or scenario.split != "test" or trained.to_dict()["channel"] != scenario.to_dict()["channel"]:
        return
    split, test_fraction = trained.used_part
    if trained.is_traced != scenario.is_traced:
        raise ValueError(
            f"policy {name!r} was trained on {scenario.channel} with deployment={trained.deployment!r}, which splits "
            "the users in another way, so it may have met this test split; use the same deployment, or set split='all'"
        )
    if split != "train" or test_fraction < scenario.test_fraction:
        raise ValueError(
            f"policy {name!r} was trained on split={split!r} of {scenario.channel}, with test_fraction="
            f"{test_fraction:g}, so it has met this test split; train it with split='train' and the same fraction, "
            "or set split='all'"
        )


def _training_scenario(policy: Any) -> Scenario | None:
    """None where the policy does not tell."""
    definition = definition_of(training_env(policy)) if has_learned_here(policy) else None
    scenario = getattr(policy, "trained_on", None) if definition is None else definition.scenario
    return scenario if isinstance(scenario, Scenario) else None
