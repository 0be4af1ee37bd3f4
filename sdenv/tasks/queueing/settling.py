"""Which figures of queues an evaluation cannot measure, because the queues have not settled."""

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import UNLIMITED, UserClass
from sdenv.intervals import interval

_LOSSES = ("drop_rate", "packet_loss", "satisfied")
_DELAYS = ("delay_mean", "delay_p95", "packet_delay", "packet_delay_p95")
# Shares of the arriving bits that may pile up. A whole episode starts with empty queues, so it always ends with more.
_STEADY_BACKLOG = 0.02
_WHOLE_BACKLOG = 0.1


def unsettled(backlog: FloatArray, dropped: bool, users: UserClass, scenario: Scenario, warm_up: int) -> dict[str, str]:
    """By their keys, why figures of these ``users`` say nothing. The share ``backlog`` (episodes,) has piled up."""
    deadline = users.deadline_in_slots(scenario.slot_s) or UNLIMITED
    if warm_up:
        has_settled = 2 * deadline <= warm_up  # no queue holds older bits
        if has_settled or not _exceeds(backlog, _STEADY_BACKLOG):
            return {}
        reason = "the queues are still growing (the cell is overloaded or needs more slots to settle)"
        return dict.fromkeys((*_LOSSES, *_DELAYS), reason)
    overflows = dropped and users.buffer_bits is not None
    if deadline < scenario.slots or overflows or not _exceeds(backlog, _WHOLE_BACKLOG):
        return {}
    return dict.fromkeys(
        _LOSSES, "much of the load is still queued at the end and no deadline falls within the episode"
    )


def _exceeds(backlog: FloatArray, tolerated: float) -> bool:
    """A queue also ends longer than it began by chance."""
    low, _ = interval(backlog)
    return bool(np.mean(backlog) > tolerated) and (low is None or low > 0)
