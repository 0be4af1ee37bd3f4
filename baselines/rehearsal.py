"""A rule's default for flaws that it has no formula for: the value that does best in a short simulation.

The simulation draws its own episodes from the scenario, so the rule still knows nothing of those that it will play.
"""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from sdenv.config.scenario import Scenario, unmarked
from sdenv.config.sources import input_files, named_code
from sdenv.envs.vector import make_vector
from sdenv.evaluation.lanes import Trial
from sdenv.evaluation.run import play
from sdenv.files.arrays import stamp
from sdenv.own_code import own_sources
from sdenv.randomness import Purpose
from sdenv.tasks.base import Task


class Rehearsal(NamedTuple):
    """Tries the ``values`` of one ``setting`` in order, until two in a row have been no better."""

    setting: str
    values: tuple[float, ...]
    episodes: int
    slots: int

    def best(self, rule: type, task: type[Task], scenario: Scenario, **keywords: Any) -> float:
        """The value with which ``rule`` earns most, when it is made with that and the ``keywords``."""
        short = unmarked(scenario.model_copy(update={"slots": min(scenario.slots, self.slots)}))
        try:
            hash(short)
        except TypeError:  # a user's function or field that cannot be a key
            return _best.__wrapped__(self, rule, task, short, (), **keywords)
        return _best(self, rule, task, short, _stamps(short), **keywords)


@lru_cache(maxsize=32)  # tuning and training make a rule again and again
def _best(
    rehearsal: Rehearsal, rule: type, task: type[Task], scenario: Scenario, _stamps: Any, **keywords: Any
) -> float:
    rewards: dict[float, float] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the user's own environment has given them
        env = make_vector(task, 1, scenario)
        for value in rehearsal.values:
            policy = rule(env, **keywords, **{rehearsal.setting: value})
            played = play(policy, Trial(task, scenario), rehearsal.episodes, 0, Purpose.REHEARSAL)
            rewards[value] = float(played.values["reward"].mean())
            best = max(rewards, key=rewards.__getitem__)
            if len(rewards) - rehearsal.values.index(best) > 2:
                break
    return best


def _stamps(scenario: Scenario) -> tuple[Any, ...]:
    """They change when the scenario's files or modules do."""
    fields = dict(scenario)
    return *map(stamp, input_files(fields)), *own_sources(named_code(fields)).values()
