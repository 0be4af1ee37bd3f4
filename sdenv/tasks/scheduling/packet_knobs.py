"""What the flat forms show and ask under ``reward="packets"``."""

import numpy as np
from scipy.special import expit

from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.mac.outlook import Outlook
from sdenv.mac.status import BufferStatus
from sdenv.phy.arithmetic import ratio

_NEEDS = np.array([0, 0.25, 0.5, 0.75, 1])
_SLOTS_LEFT = np.array([1, 2, 4, 8])
# The zero action's logarithms of weights at those knots: for the needy short of the hopeless, and for the last slot
_PLAIN = np.array([-1, 0, 1, 1, -4, 4, 1, 0, -1])
_BEST_EFFORT = 0.01  # the priority that a full buffer's bits are sent with
# The chance of a packet's loss is taken to be a sigmoid of its need
_EVEN_NEED = 0.7
_STEEPNESS = 10.0


class PacketKnobs:
    """One slot's head packets, at fixed knots of their need (0 to 1, in quarters) and slots left (1, 2, 4, 8).

    Observed: the packets around each of those nine, and their crowding. Each knot's knob adds to the logarithm of their
    weights. The zero action already favours the needy and the last slot, and gives up the hopeless.
    """

    FEATURES = 2 * (len(_NEEDS) + len(_SLOTS_LEFT))
    KNOBS = len(_NEEDS) + len(_SLOTS_LEFT)
    REWARD_UNIT = 0.5  # packets

    def __init__(self, observation: Observation, scenario: Scenario, status: BufferStatus) -> None:
        self._terms = scenario.user_terms
        self._outlook = Outlook(observation, scenario, status=status)
        head = self._outlook.head
        by_need = _nearness(self._outlook.need, _NEEDS)
        by_slots = _nearness(np.log(head.slots), np.log(_SLOTS_LEFT))
        self._nearness = np.concatenate([by_need, by_slots], -1) * (head.bits > 0)[..., None]  # (lanes, U, knots)

    def features(self) -> FloatArray:
        """(lanes, `FEATURES`): each knot's packets, counted by priority, and how crowded they are on average."""
        packets = np.einsum("nuk,nu->nk", self._nearness, self._outlook.head.priority)
        crowding = np.einsum("nuk,nu->nk", self._nearness, self._outlook.crowding)
        return np.concatenate([2 * np.log1p(packets) - 1, 3 * ratio(crowding, self._nearness.sum(1)) - 1], -1)

    def weight(self, knobs: FloatArray) -> FloatArray:
        """(lanes, U), from ``knobs`` (lanes, `KNOBS`)."""
        priority = np.where(self._terms.full, _BEST_EFFORT, self._terms.priority + _BEST_EFFORT)
        finishing = 1 + ratio(1.0, self._outlook.status.queue)
        return priority * finishing * np.exp(np.einsum("nuk,nk->nu", self._nearness, _PLAIN + knobs))

    def potential(self) -> FloatArray:
        """(lanes,): minus the head packets that are expected to be lost, each times its priority."""
        outlook = self._outlook
        return -(outlook.head.priority * expit(_STEEPNESS * (outlook.need - _EVEN_NEED))).sum(-1)


def _nearness(values: FloatArray, knots: FloatArray) -> FloatArray:
    """(..., knots): linear interpolation's shares, for evenly spaced ``knots``. Beyond the last, that one has all."""
    distance = np.abs(np.minimum(values, knots[-1])[..., None] - knots) / (knots[1] - knots[0])
    return np.maximum(1 - distance, 0)
