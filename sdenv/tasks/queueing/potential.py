"""What a cell's average rates and queues are still worth, which the flat forms credit at once."""

from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, Info, IntArray
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import UNLIMITED
from sdenv.mac.layer import NO_DEADLINE, slots_left, utility
from sdenv.mac.status import URGENCY
from sdenv.tasks.rewards import is_function

# Gauss-Legendre quadrature from 0 to 1
_SHARES_LEFT = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
_SHARES_GONE = 1 - _SHARES_LEFT
_WEIGHTS_OVER_SHARES = np.array([5, 8, 5]) / 18 / _SHARES_LEFT


def cell_potential(task: Any, info: Info, disparity: float = 0.0) -> FloatArray:
    """`Shaping.potential`, for each cell of a task that has a ``mac``.

    A user's later rate is taken to be the reference's mean, moved by the share ``disparity`` to its own one there.
    """
    s = task.scenario
    if s.fairness is not None:
        return _utility_to_come(info["average_rate"], s, task.radio.slot, disparity)
    if not s.has_queues or is_function(s.reward):
        return np.zeros(len(info["se"]))
    queued = info["queued"].sum(-1) / s.symbols
    safe = _safe_bits(task.mac.layer.queues, info["queued"], s) / s.symbols
    return safe - queued if s.reward == "drops" else safe


def _utility_to_come(average: FloatArray, scenario: Any, slot: int, disparity: float) -> FloatArray:
    """What the ``average`` rates add to later slots' utilities as they fade.

    With x the share of an average that is left, that sum over slots is an integral over x.
    """
    slots = scenario.fairness_slots
    filled = 1 - (1 - 1 / slots) ** slot  # averages start from 0
    reference = average[len(average) // 2 :] / filled
    later = disparity * reference + (1 - disparity) * (reference.sum(-1, keepdims=True) / reference.shape[-1])
    later_rate = np.concatenate([later, later])[..., None]
    faded = _SHARES_LEFT * average[..., None] + _SHARES_GONE * later_rate
    added = utility(faded, scenario.fairness) - utility(later_rate, scenario.fairness)
    return (slots - 1) * added.sum(1) @ _WEIGHTS_OVER_SHARES


def _safe_bits(queues: Any, queued: IntArray, scenario: Scenario) -> FloatArray:
    """Of the ``queued`` bits (cells, U), those (cells,) that should arrive in time. Each is at risk by its urgency."""
    lanes = len(queued)
    if not scenario.has_deadlines:
        return np.zeros(lanes)
    is_due = queues.deadline < UNLIMITED
    safe = queued @ ((1 - NO_DEADLINE**-URGENCY) * ~is_due[: scenario.users])
    for span in queues.held(queues.all[is_due]):
        left = slots_left(queues.deadline[span.queue], queues.slot - span.runs.slot)
        safe += np.bincount(queues.lane[span.queue], span.bits * (1 - left**-URGENCY), lanes)
    return safe
