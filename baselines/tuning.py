"""Tuning a policy's settings on validation seeds, which evaluation never uses."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sdenv.baselines.base import Baseline
from sdenv.baselines.grids import Grid
from sdenv.baselines.registry import Factory, accepts, check_settings, factory_of, label_of, make, settings_of
from sdenv.envs.layers import task_of
from sdenv.envs.registration import make_env
from sdenv.evaluation.held_out import training_part
from sdenv.evaluation.run import validate

Settings = dict[str, Any]


def tune(name: str | Factory, env: Any, *, fewest_drops: bool = False) -> dict[str, Any]:
    """The settings for `make` that earn the most reward, by a coordinate search on validation seeds.

    The search goes over the policy's ``grid``: a class attribute with a list of values for each setting. A built-in
    baseline's result leaves out the settings that stay at their defaults. With ``split="test"``, the search plays
    the training split.

    Args:
        name: A baseline's; or your own policy's class, or its ``MODULE:NAME``.
        env: An environment with the task and scenario to tune for.
        fewest_drops: Whether to go by dropped bits in place of the scenario's reward.
    """
    task = task_of(env)
    if fewest_drops and not task.scenario.has_queues:
        raise ValueError("fewest_drops needs a scenario with traffic")
    aim = task.rewards["drops"] if fewest_drops else None
    factory = factory_of(name, type(task))
    grids = grids_of(label_of(name), factory)
    defaults = settings_of(factory)
    best: Settings = {}
    climbs = False
    share = 1.0
    if inspect.isclass(factory) and issubclass(factory, Baseline):
        idle = factory.idle_settings(type(task), task.scenario)
        grids = {setting: grid for setting, grid in grids.items() if setting not in idle}
        defaults |= factory.starting_settings(task.scenario)
        climbs = factory.slow_to_tune
        share = factory.tuning_share
    else:
        best = _starting_point(grids, defaults)

    scenario = training_part(task.scenario)
    if scenario is not task.scenario:
        env = make_env(type(task), scenario)
    search = _Search(lambda settings: validate(make(name, env, **settings), type(task), scenario, share, aim))
    start = None
    while best != start:
        start = best
        for setting, grid in grids.items():
            default = defaults.get(setting)
            if climbs and best.get(setting, default) in grid:
                best = search.climb(best, setting, grid, default)
            else:
                best = search.best_of([best, *(best | {setting: value} for value in grid)])
    for setting, value in best.items():
        if value in grids[setting].open_ends:
            message = f"{label_of(name)}'s best {setting} is {value:g}, the end of its grid; more may be better"
            warnings.warn(message, stacklevel=2)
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


class _Search:
    """Compares settings by their ``score``, which is computed once for each."""

    def __init__(self, score: Callable[[Settings], float]) -> None:
        self._score = score
        self._scores: dict[str, float] = {}

    def best_of(self, options: Iterable[Settings]) -> Settings:
        """The first, among equals."""
        return max(options, key=self._remembered)

    def climb(self, best: Settings, setting: str, grid: Grid, default: Any) -> Settings:
        """Move ``setting`` along its grid for as long as that pays."""
        for stride in (1, -1):
            place = grid.index(best.get(setting, default)) + stride
            while 0 <= place < len(grid):
                moved = best | {setting: grid[place]}
                if grid[place] == default:
                    del moved[setting]
                if self.best_of([best, moved]) is best:
                    break
                best = moved
                place += stride
        return best

    def _remembered(self, settings: Settings) -> float:
        key = repr(sorted(settings.items()))  # values need not be hashable
        if key not in self._scores:
            self._scores[key] = self._score(settings)
        return self._scores[key]
