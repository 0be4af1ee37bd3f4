"""Which slots of an episode an evaluation scores."""

from collections.abc import Sequence

import numpy as np

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import RANDOM_TRAFFIC

_SHORT = 100  # an episode of fewer slots has no time to settle
_SETTLING_SLOTS = 100
_SETTLING_DEADLINES = 3


def checked_warm_up(warm_up: int | None, scenario: Scenario) -> int:
    """The slots to leave out at each end of an episode. None stands for the default."""
    if warm_up is None:
        return _default_warm_up(scenario)
    warm_up = limits.whole_number("warm_up", warm_up, 0, limits.SLOTS)
    if 2 * warm_up >= scenario.slots:
        raise ValueError(f"warm_up={warm_up} at each end leaves none of the {scenario.slots} slots; raise slots")
    return warm_up


def counted_slots(keys: Sequence[int], slots: int, warm_up: int) -> tuple[IntArray, int]:
    """The first slot that counts in each episode, and how many do.

    The window starts at random, 1 to 1.5 ``warm_up`` into the episode, and ends at least half of that before the end.
    No policy can know where it closes, so none gains by putting off its losses.
    """
    return np.array([warm_up + key % (warm_up // 2 + 1) for key in keys]), slots - 2 * warm_up


def _default_warm_up(scenario: Scenario) -> int:
    """Only the built-in random models are known to be alike in every slot. Any other traffic is scored whole."""
    s = scenario
    queued = [one for one in s.user_classes if one.traffic != "full"]
    if not queued or s.slots < _SHORT or any(one.traffic_kind not in RANDOM_TRAFFIC for one in queued):
        return 0
    longest_wait = max(one.deadline_in_slots(s.slot_s) or s.slots for one in queued)
    return min(s.slots // 4, max(_SETTLING_SLOTS, _SETTLING_DEADLINES * longest_wait))
