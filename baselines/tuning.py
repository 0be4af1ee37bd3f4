"""Tuning a policy's settings on validation seeds, which evaluation never uses."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.baselines.base import Baseline, bounded
from sdenv.baselines.grids import Grid
from sdenv.baselines.registry import Factory, accepts, check_settings, factory_of, label_of, make, settings_of
from sdenv.baselines.search import Search, Settings
from sdenv.envs.layers import task_of
from sdenv.envs.registration import make_env
from sdenv.evaluation.held_out import training_part
from sdenv.evaluation.run import validate
from sdenv.policy import is_built_in
from sdenv.progress import Progress, on_standard_error


def tune(
    name: str | Factory, env: Any, *, fewest_drops: bool = False, effort: float = 1.0, progress: Progress | None = None
) -> dict[str, Any]:
    """The settings for `make` that earn the most reward, by a coordinate search on validation seeds.

    The search goes over the policy's ``grid``: a class attribute with a list of values for each setting. A built-in
    baseline's result leaves out the settings that stay at their defaults. With ``split="test"``, the search plays
    the training split.

    Args:
        name: A baseline's; or your own policy's class, or its ``MODULE:NAME``.
        env: An environment with the task and scenario to tune for.
        fewest_drops: Whether to go by dropped bits in place of the scenario's reward.
        effort: A factor on the number of episodes that each trial plays.
        progress: Called as ``progress(name, fraction)`` for each round through the settings. By default the progress
            is shown on standard error.
    """
    task = task_of(env)
    kind = type(task)
    if fewest_drops and not task.scenario.has_queues:
        raise ValueError("fewest_drops needs a scenario with traffic")
    aim = task.rewards["drops"] if fewest_drops else None
    factory = factory_of(name, kind)
    grids = grids_of(label_of(name), factory)
    scenario = training_part(task.scenario)
    if scenario is not task.scenario:
        env = make_env(kind, scenario)

    rule = factory if inspect.isclass(factory) and issubclass(factory, Baseline) else Baseline
    grids = {setting: grid for setting, grid in grids.items() if setting not in rule.idle_settings(kind, scenario)}
    share = rule.tuning_share * bounded("effort", effort, 0.001, 1000)
    is_ours = is_built_in(factory)
    start = _starting_point(grids, settings_of(factory) | (make(name, env).chosen_settings() if is_ours else {}))

    def rewards(settings: Settings) -> FloatArray:
        return np.array([validate(make(name, env, **settings), kind, scenario, share, aim)])

    with nullcontext(progress) if progress else on_standard_error() as report:
        best = _searched(Search(rewards), start, grids, rule.slow_to_tune, f"tuning {label_of(name)}", report)
    if is_ours:
        best = {setting: value for setting, value in best.items() if value != start[setting]}
    for setting, value in best.items():
        if value in grids[setting].open_ends:
            message = f"{label_of(name)}'s best {setting} is {value:g}, the end of its grid; more may be better"
            warnings.warn(message, stacklevel=2)
    return best


def _searched(
    search: Search, best: Settings, grids: Mapping[str, Grid], climbs: bool, title: str, report: Progress
) -> Settings:
    """Go through the settings in rounds, until none moves."""
    before = None
    rounds = 0
    while best != before:
        before = best
        rounds += 1
        for done, (setting, grid) in enumerate(grids.items()):
            report(f"{title}, round {rounds}", done / len(grids))
            if climbs and best[setting] is not None:
                best = search.climb(best, {setting: grid})
            else:
                best = search.scan(best, setting, grid)
    return best


def grids_of(label: str, factory: Factory) -> dict[str, Grid]:
    """The checked ``grid`` of a policy's class or function."""
    grid = getattr(factory, "grid", None)
    if not isinstance(grid, Mapping):
        raise ValueError(f'policy {label!r} has no grid to tune over; give its class grid = {{"setting": [values]}}')
    if "grid" in vars(factory):
        check_settings(label, factory, grid)
    grids = {}
    for setting, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Iterable) or not Grid.of(values):
            raise ValueError(f"policy {label!r}: grid[{setting!r}] must be a list of one or more values")
        if accepts(factory, setting):  # a subclass may have fixed a setting that it inherits
            grids[setting] = Grid.of(values)
    return grids


def _starting_point(grids: Mapping[str, Grid], defaults: Settings) -> Settings:
    """Each setting's default, or its first value if it has none."""
    missing = inspect.Parameter.empty
    start = {setting: defaults.get(setting, missing) for setting in grids}
    return {setting: grids[setting][0] if value is missing else value for setting, value in start.items()}
