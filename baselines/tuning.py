"""Tuning a baseline's settings on validation seeds, which evaluation never uses."""

from functools import cache
from typing import Any

from sdenv.baselines.registry import make, settings_of
from sdenv.envs.layers import task_of
from sdenv.evaluation.run import validate
from sdenv.scenario import Scenario

_GRIDS: dict[str, tuple[float, ...]] = {
    "served": (1, 2, 3, 4, 5, 6, 8, 12, 16),
    "protection": (-1, -0.5, -0.2, 0, 0.2, 0.5, 0.8, 1),
    "noise_db": (-3, 0, 2, 4, 6, 8, 10, 13, 16, 20, 25),
    "loading": (-0.5, 0, 0.15, 0.25, 0.35, 0.45, 0.55, 0.7, 0.85, 1),
    "streams": (1, 2, 3, 4, 5, 6, 7, 8, 12, 16),
    "threshold": (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1),
    "exponent": (0.0625, 0.125, 0.25, 0.375, 0.5, 0.75, 1, 2),
    "lookahead": (0.25, 0.5, 1, 2, 4),
    "alpha": (0, 0.25, 0.5, 0.65, 0.75, 0.85, 1, 1.5, 2),
}


def tune(name: str, env: Any, *, fewest_drops: bool = False) -> dict[str, float]:
    """The settings for `make` that earn the most reward in the environment's scenario, by coordinate search."""
    task = task_of(env)
    if fewest_drops and task.scenario.traffic == "full":
        raise ValueError("fewest_drops needs a scenario with traffic")
    judged = Scenario.of(task.scenario, reward="drops") if fewest_drops else task.scenario
    tunable = _tunable(name, task.name, task.scenario)
    grids = {setting: grid for setting, grid in _GRIDS.items() if setting in tunable}

    @cache
    def score(settings: frozenset[tuple[str, float]]) -> float:
        return validate(make(name, env, **dict(settings)), task.name, judged)

    best: dict[str, float] = {}
    while True:
        start = best
        for setting, grid in grids.items():
            best = max([best, *(best | {setting: value} for value in grid)], key=lambda s: score(frozenset(s.items())))
        if best == start:
            return best


def _tunable(name: str, task: str, scenario: Scenario) -> set[str]:
    settings = set(settings_of(name))
    if task == "scheduling":
        settings -= {"loading"} | ({"noise_db"} if scenario.exact_csi and scenario.ideal_hardware else set())
    return settings
