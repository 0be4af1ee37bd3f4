"""The buffer status in an observation, as the linear quantities that schedulers go by."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, IntArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import UserTerms
from sdenv.mac.layer import RATE_FLOOR, slots_left
from sdenv.mac.link_adaptation import LARGEST_OFFSET_DB
from sdenv.phy import bler, gram, mcs
from sdenv.phy.subsets import Objective

URGENCY = 0.375  # a sent bit is worth (slots left to its queue's deadline)^-this, as tuned EDF has it


class HeadPacket(NamedTuple):
    """Each queue's first packet (lanes, U)."""

    bits: FloatArray  # still to be sent, in bit/s/Hz for one slot
    slots: FloatArray  # left to its deadline, this one included
    priority: FloatArray  # 0 if it is lost already, or there is none


class BufferStatus:
    """The queues and history (lanes, U) in an observation. Amounts are in bit/s/Hz for one slot.

    ``users`` (lanes, V) says which of a cell's users each entry is like, where they are not just those in order.
    """

    def __init__(self, observation: Observation, scenario: Scenario, users: IntArray | None = None) -> None:
        self._scenario = scenario
        terms = scenario.user_terms
        self.terms = terms if users is None else UserTerms._make(values[users] for values in terms)
        self._observation = observation
        self.queue = gram.linear(observation["queue"])
        self.average = gram.linear(observation["average_rate"])
        self.resend: FloatArray = np.zeros(self.queue.shape)  # the block that HARQ would send again
        self.offset_db = np.zeros(self.queue.shape)  # OLLA's
        if scenario.has_harq:
            self.resend = gram.linear(observation["resend"])
            self.offset_db = LARGEST_OFFSET_DB * observation["offset"].astype(float)

    @cached_property
    def delay(self) -> FloatArray:
        """In slots, of each queue's oldest bit if it is sent now."""
        return np.maximum(np.rint(gram.linear(self._observation["delay"])), 1)

    @property
    def backlog(self) -> FloatArray:
        """What can be sent now, as rate summed over subbands: a refused block alone, or else the queue."""
        s = self._scenario
        queue = self.queue if s.has_queues else np.inf
        return np.where(self.resend > 0, self.resend, queue) * s.subcarriers / s.data_share

    @property
    def slots_left(self) -> FloatArray:
        """How many slots, this one included, each queue's oldest bit has before its deadline."""
        return slots_left(self.terms.deadline_slots, self.delay)

    @property
    def head(self) -> HeadPacket:
        """Where the observation does not show packets, each queue stands for one."""
        if "head_bits" not in self._observation:
            bits = self.queue * ~self.terms.full
            return HeadPacket(bits, self.slots_left, self.terms.priority * (bits > 0))
        bits, slots, priority = (
            gram.linear(self._observation[name]) for name in ("head_bits", "head_slots", "priority")
        )
        return HeadPacket(bits, np.maximum(slots.round(), 1), priority)

    @property
    def urgency(self) -> FloatArray:
        """1 / the slots left, or the head-of-line delay if there is no deadline."""
        return 1 / self.slots_left if self._scenario.has_deadlines else self.delay

    def weight(
        self, fairness: float | None, alpha: FloatArray | float | None = None, exponent: float | None = None
    ) -> FloatArray:
        """urgency^exponent / average rate^α. By default, α is ``fairness``, and urgency counts if that is None."""
        alpha = (fairness or 0.0) if alpha is None else alpha
        if exponent is None and fairness is not None:
            exponent = 0.0
        if exponent is None:
            exponent = URGENCY if self._scenario.has_deadlines else 1.0
        return self.urgency**exponent / self._faded**alpha

    @property
    def _faded(self) -> FloatArray:
        """What the utility would go by if this slot gave nothing."""
        return self.average * (1 - 1 / self._scenario.fairness_slots) + RATE_FLOOR

    def objective(self, alpha: float = 0.0, lookahead: float = 1.0) -> Objective:
        """Weights 1 / average rate^α on what is queued; ``lookahead`` of this slot's rate joins the average."""
        s = self._scenario
        ladder = mcs.ladder(s.mcs_margin_db) if s.rates == "mcs" else None
        base = self._faded * s.fairness_slots * s.subcarriers / lookahead / s.data_share
        objective = Objective(1.0, self.backlog, base, alpha, ladder)
        if not s.has_harq:
            return objective
        # One MCS spans a user's subbands, so each of them is rated by the smooth curve through the schemes
        backoff = 10 ** (-(self.offset_db + s.mcs_margin_db)[:, None] / 10)
        return objective._replace(top=bler.TOP, boost=backoff / bler.GAP)
