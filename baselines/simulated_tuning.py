"""The short tuning simulation that finds the defaults which a rule has no formula for.

It draws its own episodes from the scenario, so the rule still knows nothing of those that it will play.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.baselines.search import Search, Settings
from sdenv.config.scenario import Scenario, unmarked
from sdenv.config.sources import input_files, named_code
from sdenv.envs.vector import make_vector
from sdenv.evaluation.held_out import training_part
from sdenv.evaluation.run import lanes_at_once
from sdenv.files.caching import stamp
from sdenv.own_code import own_sources
from sdenv.randomness import Purpose, derive_seed
from sdenv.tasks.base import Task
from sdenv.tasks.budget import uncounted


class TuningSimulation(NamedTuple):
    """How much is played, and how the search goes. Neither depends on the clock, so it always ends alike."""

    episodes: int
    slots: int
    climbs: tuple[tuple[int, int], ...] = ((2, 2), (1, 1), (1, 1))  # the stride and the patience of each `Search.climb`
    caution: float = 0.5

    def best(
        self, rule: type, task: type[Task], scenario: Scenario, start: Settings, grids: Mapping[str, Sequence[Any]]
    ) -> Settings:
        """The keywords from ``start`` on with which ``rule`` earns most. Those that have ``grids`` are searched."""
        played = unmarked(training_part(scenario))
        question = self, rule, task, played, tuple(start.items()), tuple((name, tuple(grids[name])) for name in grids)
        try:
            hash(played)
        except TypeError:  # a user's function or field that cannot be a key
            return _best.__wrapped__(*question, ())
        return _best(*question, _stamps(played))

    def slot_weights(self, slots: int) -> FloatArray:
        """What each played slot counts for, in an episode of ``slots``. The second half stands for those left out."""
        weights = np.ones(min(slots, self.slots))
        second_half = weights[len(weights) // 2 :]
        second_half += (slots - len(weights)) / len(second_half)
        return weights / weights.sum()


def first_peak(
    rule: type, task: type[Task], scenario: Scenario, setting: str, values: Sequence[float], size: Any, **keywords: Any
) -> float:
    """One ``setting``, in a simulation of ``size`` episodes and slots. Stored agents rely on just this search."""
    episodes, slots = size
    simulation = TuningSimulation(episodes, slots, climbs=((1, 2),), caution=0.0)
    short = training_part(scenario).model_copy(update={"slots": min(scenario.slots, slots)})
    return simulation.best(rule, task, short, keywords | {setting: min(values)}, {setting: sorted(values)})[setting]


@lru_cache(maxsize=256)  # tuning, training and studies make a rule again and again
def _best(
    simulation: TuningSimulation, rule: type, task: type[Task], scenario: Scenario, start: Any, grids: Any, _stamps: Any
) -> Settings:
    weights = simulation.slot_weights(scenario.slots)
    first_seed = derive_seed(0, Purpose.SELF_TUNING)

    def rewards(settings: Settings) -> FloatArray:
        policy = rule(env, **settings)
        seeds = range(first_seed, first_seed + simulation.episodes, env.num_envs)
        return np.concatenate([weights @ _played(policy, env, seed, len(weights)) for seed in seeds])

    search = Search(rewards, simulation.caution)
    best = dict(start)
    with warnings.catch_warnings(), uncounted():
        warnings.simplefilter("ignore", UserWarning)  # the user's own environment has given them
        first = rule(make_vector(task, 1, scenario), **best)
        env = make_vector(task, lanes_at_once(scenario, simulation.episodes, first), scenario)
        for stride, patience in simulation.climbs:
            best = search.climb(best, dict(grids), stride, patience)
    return best


def _played(policy: Any, env: Any, seed: int, slots: int) -> FloatArray:
    """The rewards (slots, lanes) at the start of the episodes from ``seed`` on."""
    observation, _ = env.reset(seed=seed)
    state = None
    rewards = []
    for slot in range(slots):
        action, state = policy.predict(observation, state, slot == 0)
        observation, reward, *_ = env.step(action)
        rewards.append(reward)
    return np.array(rewards)


def _stamps(scenario: Scenario) -> tuple[Any, ...]:
    """They change when the scenario's files or modules do."""
    fields = dict(scenario)
    return *map(stamp, input_files(fields)), *own_sources(named_code(fields)).values()
