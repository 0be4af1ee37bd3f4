"""An episode's MAC layer: what the users have to send, what reaches them, and their average rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info, IntArray, Observation
from sdenv.backends import Backend
from sdenv.config.groups import Frame, ServiceSettings, part
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import UNLIMITED
from sdenv.features import LEVEL, SIGNED, Features
from sdenv.mac.block_queues import BlockQueues
from sdenv.mac.harq import Attempts, Grant, Harq
from sdenv.mac.link_adaptation import LARGEST_OFFSET_DB
from sdenv.mac.queues import Fates, HeadPackets, Queues
from sdenv.mac.traffic.base import Traffic
from sdenv.phy import gram
from sdenv.phy.mcs import adapted_rate
from sdenv.phy.sinr import over_tones, shannon
from sdenv.randomness import Draws, Stream

RATE_FLOOR = 0.01  # bit/s/Hz added to average rates in a utility, which would otherwise start at -∞
NO_DEADLINE = 10_000  # the slots that a user without a deadline is shown to have, and schedulers go by
_FULL_BUFFER = 1e4  # the backlog, in bit/s/Hz for one slot, that a full buffer shows
_LINK_STATE = "feedback", "offset"
PACKET_STATE = "head_bits", "head_slots", "priority", "last_arrival"
_BITS = "arrived", "delivered", "dropped", "queued"
_PACKETS = "arrived_packets", "delivered_packets", "lost_packets", "queued_packets"


class MacLayer:
    """With ideal codes, so the base station knows at once what has arrived.

    If all buffers are full, there is no traffic, and there are no queues. A full buffer beside queues has
    an empty one of its own, and its bits arrive as they are first sent.
    """

    def __init__(self, scenario: Scenario, keys: Sequence[int], traffic: Traffic | None, backend: Backend) -> None:
        self._scenario = scenario
        self._terms = scenario.user_terms
        self._any_full = bool(self._terms.full.any())
        self.traffic = traffic
        self._shape = len(keys), scenario.users
        self.average = np.zeros(self._shape)  # the rate in bit/s/Hz, averaged exponentially
        self.queues: Queues | None = None if traffic is None else self._queues(backend)

    @classmethod
    def features(cls, scenario: Scenario) -> Features:
        names = "queue", "urgent", "delay", "average_rate", *(PACKET_STATE if scenario.rewards_packets else ())
        return dict.fromkeys(names, (scenario.users, LEVEL))

    @classmethod
    def blank_info(cls, lanes: int, scenario: Scenario) -> Info:
        shape = lanes, scenario.users
        names = *_BITS, *(_PACKETS if scenario.has_queues else ())
        return {name: np.zeros(shape, np.int64) for name in names} | {"average_rate": np.zeros(shape)}

    @property
    def waiting(self) -> BoolArray | None:
        """Who has something to send (lanes, U); None if all always do."""
        return None if self.queues is None else self._sendable(self.queues) > 0

    def reseed(self, keys: Sequence[int]) -> None:
        if self.traffic is not None:
            self.traffic.reseed(keys)

    def observe(self) -> Observation:
        return _levels(self._amounts())

    def observe_packets(self) -> Observation:
        """The `PACKET_STATE`, which `observe` holds only under the reward that counts packets."""
        return _levels(self._packet_amounts())

    def likely_rate(self, grant: Grant) -> FloatArray:
        """The bit/s/Hz (lanes, U) that ``grant`` is expected to carry, however short the queue. It changes no state."""
        s = self._scenario
        sinr = over_tones(grant.sinr)
        rate = adapted_rate(over_tones(grant.planned), sinr, s.mcs_margin_db) if s.rates == "mcs" else shannon(sinr)
        return np.einsum("nku->nu", rate) * (grant.airtime[:, None] / rate.shape[1])

    def serve(self, grant: Grant, slot: int) -> Info:
        """Play one slot. With queues, only delivered bits count as rate."""
        rate = self.likely_rate(grant)
        symbols = self._scenario.symbols
        capacity = (rate * symbols).astype(np.int64)
        if self.traffic is None or self.queues is None:
            nothing = np.zeros(self._shape, np.int64)
            return self._account(rate, capacity, capacity.copy(), nothing, nothing.copy())
        arrivals = self.traffic.arrivals(slot)
        arrived = arrivals.bits
        fates = self.queues.step(capacity, arrivals)
        delivered = fates.delivered
        if self._any_full:
            arrived += capacity * self._terms.full
            delivered += capacity * self._terms.full
        info = self._account(delivered / symbols, arrived, delivered, fates.dropped, self.queues.queued)
        return info | _packet_info(fates, self.queues)

    def _queues(self, backend: Backend) -> Queues:
        return Queues(self._shape[0], self._terms, backend)

    def _sendable(self, queues: Queues) -> IntArray:
        """The bits (lanes, U) that have not been sent yet."""
        return np.where(self._terms.full, UNLIMITED, queues.queued) if self._any_full else queues.queued

    def _amounts(self) -> Observation:
        """What is observed as levels."""
        s = self._scenario
        queues = self.queues
        nothing = np.zeros(self._shape)
        amounts: Observation = {"queue": nothing + _FULL_BUFFER, "urgent": nothing, "delay": nothing}
        if queues is not None:
            amounts |= {"queue": queues.queued / s.symbols, "urgent": queues.urgent / s.symbols, "delay": queues.age}
            if self._any_full:
                amounts["queue"] += _FULL_BUFFER * self._terms.full
        amounts["average_rate"] = self.average
        return amounts | self._packet_amounts() if s.rewards_packets else amounts

    def _packet_amounts(self) -> Observation:
        if self.queues is None:
            return dict.fromkeys(PACKET_STATE, np.zeros(self._shape))
        head = self._head_packets(self.queues)
        amounts = (
            head.bits / self._scenario.symbols,
            slots_left(self._terms.deadline_slots, head.delay) * (head.bits > 0),
            self._terms.priority * head.alive,
            self.queues.slot - self.queues.last_arrival,
        )
        return dict(zip(PACKET_STATE, amounts, strict=True))

    def _head_packets(self, queues: Any) -> HeadPackets:
        return queues.head_packets()

    def _account(
        self, rate: FloatArray, arrived: IntArray, delivered: IntArray, dropped: IntArray, queued: IntArray
    ) -> Info:
        self.average = self.average + (rate - self.average) / self._scenario.fairness_slots
        bits = {"arrived": arrived, "delivered": delivered, "dropped": dropped, "queued": queued}
        return {"se": np.einsum("nu->n", rate), "rate": rate, **bits, "average_rate": self.average.copy()}


class HarqLayer(MacLayer):
    """With real codes and HARQ. Until a block's feedback comes, the base station takes it to have arrived."""

    queues: BlockQueues | None

    def __init__(self, scenario: Scenario, keys: Sequence[int], traffic: Traffic | None, backend: Backend) -> None:
        super().__init__(scenario, keys, traffic, backend)
        draws = Draws(keys, Stream.DECODING, backend)
        self.harq = Harq(part(scenario, ServiceSettings), part(scenario, Frame), draws, backend)
        self._believed = np.zeros(self._shape)  # the average rate, as far as the base station knows

    @classmethod
    def features(cls, scenario: Scenario) -> Features:
        users = scenario.users
        return super().features(scenario) | {"resend": (users, LEVEL)} | dict.fromkeys(_LINK_STATE, (users, SIGNED))

    @classmethod
    def blank_info(cls, lanes: int, scenario: Scenario) -> Info:
        shape = lanes, scenario.users
        flags = {name: np.zeros(shape, bool) for name in ("sent", "resent", "failed")}
        blocks = {"scheme": np.full(shape, -1), "likely_rate": np.zeros(shape)}
        return super().blank_info(lanes, scenario) | flags | blocks

    @property
    def waiting(self) -> BoolArray | None:
        return None if self.queues is None else (self._sendable(self.queues) > 0) | self.harq.refused.any(-1)

    def reseed(self, keys: Sequence[int]) -> None:
        super().reseed(keys)
        self.harq.reseed(keys)

    def observe(self) -> Observation:
        loop = np.array([self.harq.feedback, self.harq.olla.offset_db / LARGEST_OFFSET_DB], np.float32)
        return super().observe() | dict(zip(_LINK_STATE, loop, strict=True))

    def likely_rate(self, grant: Grant) -> FloatArray:
        return self._likely_rate(self._plan(grant))

    def serve(self, grant: Grant, slot: int) -> Info:
        blocks = self._plan(grant)
        symbols = self._scenario.symbols
        decoded, lost = self.harq.send(blocks)
        delivered = self._by_user(blocks, blocks.bits * decoded)
        dropped = self._by_user(blocks, blocks.bits * lost)
        arrived = self._by_user(blocks, blocks.bits * blocks.fresh) * self._terms.full
        counts: Info = {}
        if self.traffic is None or self.queues is None:
            queued: IntArray = np.zeros(self._shape, np.int64)
            nacked = self.harq.end_slot()
        else:
            from_queue = blocks.fresh & ~self._terms.full[blocks.at[1]]
            self.queues.pack(blocks.where(from_queue), blocks.bits[from_queue])
            self.queues.unpack(blocks.where(decoded), delivered=True)
            self.queues.unpack(blocks.where(lost), delivered=False)
            arrivals = self.traffic.arrivals(slot)
            fates, expired = self.queues.end_slot(arrivals)
            counts = _packet_info(fates, self.queues)
            arrived += arrivals.bits
            dropped = dropped + fates.dropped + expired.sum(-1)
            queued = self.queues.queued
            nacked = self.harq.end_slot(expired)
        self._believe(self._by_user(blocks, blocks.bits) / symbols, nacked / symbols)
        flags = {"sent": np.ones(len(decoded), bool), "resent": ~blocks.fresh, "failed": ~decoded}
        info = self._account(delivered / symbols, arrived, delivered, dropped, queued + self.harq.bits.sum(-1))
        info |= {name: self._by_user(blocks, flag) for name, flag in flags.items()}
        info["scheme"] = self._by_user(blocks, blocks.scheme + 1) - 1  # -1 for a user who is sent nothing
        info["likely_rate"] = self._likely_rate(blocks)
        return info | counts

    def _queues(self, backend: Backend) -> BlockQueues:
        return BlockQueues(self._shape[0], self._terms, backend, self._scenario.feedback_delay)

    def _head_packets(self, queues: BlockQueues) -> HeadPackets:
        return queues.head_packets_with(self.harq.refused)

    def _amounts(self) -> Observation:
        amounts = super()._amounts()
        harq = self.harq
        symbols = self._scenario.symbols
        if self.queues is not None:
            amounts["queue"] = amounts["queue"] + (harq.bits * harq.refused).sum(-1) / symbols
            amounts["delay"] = self._head_packets(self.queues).delay
        return amounts | {"average_rate": self._believed, "resend": harq.next_resend / symbols}

    def _plan(self, grant: Grant) -> Attempts:
        grant = grant._replace(planned=grant.planned * 10 ** (-self._scenario.mcs_margin_db / 10))
        return self.harq.plan(grant, None if self.queues is None else self._sendable(self.queues))

    def _believe(self, sent: FloatArray, nacked: FloatArray) -> None:
        """A NACK takes back what is left of its block's credit."""
        memory = self._scenario.fairness_slots
        withdrawn = nacked * (1 - 1 / memory) ** (self._scenario.feedback_delay - 1)
        self._believed = np.maximum(self._believed + (sent - withdrawn - self._believed) / memory, 0)

    def _likely_rate(self, blocks: Attempts) -> FloatArray:
        return self._by_user(blocks, (1 - blocks.error_rate) * blocks.bits / self._scenario.symbols)

    def _by_user(self, blocks: Attempts, values: np.ndarray) -> np.ndarray:
        everyone = np.zeros(self._shape, values.dtype)
        everyone[blocks.at[:2]] = values
        return everyone


def layer_class(scenario: Scenario) -> type[MacLayer]:
    return HarqLayer if scenario.has_harq else MacLayer


def _levels(amounts: Observation) -> Observation:
    levels = gram.level(np.array(list(amounts.values()), float))  # in one call, which is faster
    return dict(zip(amounts, levels.astype(np.float32), strict=True))


def _packet_info(fates: Fates, queues: Queues) -> Info:
    counts = fates.arrived_packets, fates.delivered_packets, fates.lost_packets, queues.waiting.copy()
    return dict(zip(_PACKETS, counts, strict=True))


def airtime(scenario: Scenario, pilots: IntArray) -> FloatArray:
    """The share of bandwidth × time that carries data, in slots with so many ``pilots``."""
    return scenario.data_share * (1 - scenario.pilot_overhead * pilots)


def slots_left(deadline_slots: IntArray, delay: np.ndarray) -> np.ndarray:
    """How many slots, this one included, are left to bits that would have that ``delay`` if they were sent now."""
    return np.where(deadline_slots < UNLIMITED, np.maximum(deadline_slots - delay, 0) + 1.0, NO_DEADLINE)


def utility(average_rate: FloatArray, alpha: float) -> FloatArray:
    """Each user's α-fair utility of its average rate in bit/s/Hz; the logarithm at α = 1."""
    logarithm = np.log(average_rate + RATE_FLOOR)
    return logarithm if alpha == 1 else np.expm1((1 - alpha) * logarithm) / (1 - alpha)
