"""Tuning a baseline's settings on validation seeds, which evaluation never uses."""

import inspect
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from sdenv.baselines.registry import CLASSES, make, settings_of
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.evaluation.run import validate

Settings = dict[str, float]
_GRIDS: dict[str, tuple[float, ...]] = {
    "served": (1, 2, 3, 4, 5, 6, 8, 12, 16, 256),
    "protection": (-1, -0.5, -0.2, 0, 0.2, 0.5, 0.8, 1),
    "noise_db": (-30, -20, -14, -10, -6, -3, 0, 2, 4, 6, 8, 10, 13, 16, 20, 25, 40),
    "loading": (-1, -0.75, -0.5, -0.25, 0, 0.15, 0.25, 0.35, 0.45, 0.55, 0.7, 0.85, 1),
    "streams": (1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 256),
    "threshold": (0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1),
    "exponent": (0, 0.0625, 0.125, 0.25, 0.375, 0.5, 0.75, 1, 2, 4),
    "lookahead": (0.05, 0.25, 0.5, 1, 2, 4, 10, 100),
    "alpha": (0, 0.125, 0.25, 0.5, 0.65, 0.75, 0.85, 1, 1.5, 2, 4, 10),
    "error_db": (-12, -8, -5, -3, -1.5, 0, 1.5, 3, 5, 8, 12),
    "ridge": (0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1000, 1e6),
    "margin_db": (-20, -4, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2, 4, 8, 20),
    "resend_db": (0, 5, 10, 20),
    "pilots": (1, 2, 3, 4, 6, 8, 12, 16, 256),
    "selection": (0, 0.5, 1, 2, 4, 8, 16),
    "rate": (0, 0.5, 1, 1.5, 2, 3, 5, 8, 16),
    "fade_db": (0, 1, 2, 4, 8, 20),
    "trust": (0, 0.25, 0.5, 1),
    "pace": (-2, -0.5, 0, 0.15, 0.3, 0.5, 1, 2),
    "need": (0, 0.25, 0.5, 1, 2, 4),
    "apart": (0, 0.25, 0.5, 1, 2, 10),
    "caution": (0, 0.125, 0.25, 0.5, 1, 2, 4, 16),
    "probe": (0, 0.025, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.2, 4),
    "step": (0, 0.025, 0.05, 0.1, 0.2, 0.4, 1, 4),
    "doubt": (0, 1, 1.5, 2, 3, 5, 10, 100),
    "misfit_db": (0, 0.5, 1, 2, 4, 20),
}
# The other grids end where their settings do
_OPEN_ENDS = {"noise_db": (-30, 40), "exponent": (4,), "lookahead": (0.05,), "error_db": (-12, 12), "ridge": (0.01,)}


def tune(name: str, env: Any, *, fewest_drops: bool = False) -> dict[str, float]:
    """The settings for `make` that earn the most reward, by a coordinate search on validation seeds.

    Args:
        name: A baseline's.
        env: An environment with the task and scenario to tune for.
        fewest_drops: Whether to go by dropped bits in place of the scenario's reward.
    """
    task = task_of(env)
    if fewest_drops and task.scenario.traffic == "full":
        raise ValueError("fewest_drops needs a scenario with traffic")
    judged = Scenario.of(task.scenario, reward="drops") if fewest_drops else task.scenario
    tunable = _tunable(name, task.name, task.scenario)

    @cache
    def score(settings: frozenset[tuple[str, float]]) -> float:
        return validate(make(name, env, **dict(settings)), task.name, judged)

    def better(*options: Settings) -> Settings:
        return max(options, key=lambda settings: score(frozenset(settings.items())))

    best: Settings = {}
    start = None
    while best != start:
        start = best
        for setting in (setting for setting in _GRIDS if setting in tunable):
            default = inspect.signature(CLASSES[name]).parameters[setting].default
            # These are too slow to try a whole grid, once a place on it is known
            if ("error_db" in tunable or task.name in ("link", "calibration")) and best.get(
                setting, default
            ) is not None:
                best = _climb(best, setting, default, better)
            else:
                best = better(best, *(best | {setting: value} for value in _GRIDS[setting]))
    for setting, value in best.items():
        if value in _OPEN_ENDS.get(setting, ()):
            warnings.warn(
                f"{name}'s best {setting} is {value:g}, the end of its grid; more may be better", stacklevel=2
            )
    return best


def _climb(best: Settings, setting: str, default: Any, better: Callable[..., Settings]) -> Settings:
    """Move ``setting`` along its grid for as long as that pays."""
    grid = _GRIDS[setting]
    for stride in (1, -1):
        while 0 <= (place := grid.index(best.get(setting, default)) + stride) < len(grid):
            moved = best | {setting: grid[place]}
            if grid[place] == default:
                del moved[setting]
            if better(best, moved) is best:
                break
            best = moved
    return best


def _tunable(name: str, task: str, scenario: Scenario) -> set[str]:
    """The settings that can matter. Those that only buy more computation, such as ``iterations``, have no grid."""
    settings = set(settings_of(name))
    flawless = scenario.exact_csi and scenario.ideal_hardware
    if task == "calibration":
        return set() if name == "oracle" else settings
    if task == "link":
        idle = {"pilots": not scenario.pilot_overhead, "exponent": scenario.traffic == "full"}
        idle |= dict.fromkeys(("resend_db", "trust"), not scenario.has_harq)
        return settings - {setting for setting, is_idle in idle.items() if is_idle}
    if task == "scheduling":
        settings -= {"loading"} | ({"noise_db"} if flawless and scenario.precoder == "rinsp" else set())
    if "noise_db" in settings_of(name) and (task != "scheduling" or scenario.precoder in ("rinsp", "rzf", "wmmse")):
        settings -= {"streams"}  # a rule that rates its sets as they are served finds their size by itself
    return settings - (set() if scenario.csi_delay else {"ridge"})
