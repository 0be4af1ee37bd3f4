"""What Scheduling and Link share: more users than streams, a precoder that serves the chosen ones, and a MAC layer."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, IntArray, Observation
from sdenv.channels.csi.buffer import CsiBuffer
from sdenv.config.groups import buffers_csi
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import DEADLINES
from sdenv.features import LEVEL, SHARE, Features
from sdenv.mac.harq import Grant
from sdenv.mac.layer import airtime
from sdenv.mac.precoders import make_precoder
from sdenv.phy import gram
from sdenv.simulator import Outcome, channels_of, row_starts
from sdenv.tasks.abilities import SlotKnowledge
from sdenv.tasks.base import Task
from sdenv.tasks.pictures import Picture, Timeline
from sdenv.tasks.queueing.picture import PacketPicture
from sdenv.tasks.radio import elapsed

_QUEUE_FIELDS = (
    "users",
    "subcarriers",
    "streams",
    "traffic",
    "classes",
    *DEADLINES,
    "slots",
    "fairness_slots",
    "fairness",
    "data_share",
)


class Transmission(NamedTuple):
    """What one slot's decision achieves."""

    grant: Grant
    efficiency: FloatArray  # (lanes, K, U)
    csi_buffer: CsiBuffer | None  # after this slot's pilots


class Allocation(NamedTuple):
    """The S best-scored users on each subband."""

    users: IntArray  # (lanes, K, S)
    channels: ComplexArray  # (lanes, K, S, M) as known
    served: FloatArray  # (lanes, K, S): 1 for those with a positive score, else 0

    def for_all(self, users: int, *parts: np.ndarray) -> list[np.ndarray]:
        """Each of these users' ``parts`` (lanes, K, T, S) among zeros for the others, (lanes, K, T, ``users``)."""
        lanes, subbands, _ = self.users.shape
        spread = []
        for values in parts:
            rows = lanes, subbands, values.shape[2]
            everyone = np.zeros((*rows, users), values.dtype)
            everyone.put(row_starts(rows, users) + self.users[:, :, None], values)
            spread.append(everyone)
        return spread


class ScheduledTask(Task):
    uses: ClassVar[tuple[str, ...]] = ("mac", "streams", "precoder", "sounding", "pilot_overhead")
    trusted = True
    _picture_class: ClassVar[type[Picture]] = Timeline

    def prepare(self) -> None:
        self._buffers_csi = buffers_csi(self.scenario, self.field_usage())
        self._precoder = make_precoder(self.radio.downlink, self.scenario.precoder)

    def begin(self) -> None:
        radio = self.radio
        if self._buffers_csi:
            radio.downlink.start_csi_buffer(radio.episode)
        self.advance()

    def play(self, actions: FloatArray) -> Info:
        episode = self.radio.episode
        grant, efficiency, csi_buffer = self._transmit(actions)
        episode.csi_buffer = csi_buffer
        info = self.mac.deliver(grant, efficiency)
        if csi_buffer is not None:
            info |= {"sounded": csi_buffer.sounded.copy(), "age": csi_buffer.age.copy()}
        return info

    def blank_info(self) -> Info:
        shape = self.lanes, self.scenario.users
        info = super().blank_info()
        if self._buffers_csi:
            info |= {"sounded": np.zeros(shape, bool), "age": np.zeros(shape, int)}
        return info

    @classmethod
    def default_baselines(cls, scenario: Scenario) -> tuple[str, ...]:
        return ("packet-aware", *cls.usual_baselines) if scenario.rewards_packets else cls.usual_baselines

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        # A policy needs the observations that it was made for, but can ignore more
        return (*_QUEUE_FIELDS, "rewards_packets") if made_for.rewards_packets else _QUEUE_FIELDS

    def picture(self) -> Picture:
        shows_packets = self.scenario.rewards_packets and self.scenario.has_queues
        return PacketPicture(self) if shows_packets else self._picture_class(self)

    def slot_knowledge(self) -> SlotKnowledge:
        return SlotKnowledge(self.radio.episode.known, self.mac.layer.waiting)

    @abstractmethod
    def _transmit(self, actions: FloatArray) -> Transmission:
        """What ``actions`` achieve in the current slot. It changes no state."""

    def _user_features(self) -> Features:
        users = self.scenario.users
        staleness = {"age": (users, LEVEL), "error": (users, SHARE)} if self._buffers_csi else {}
        return staleness | self.mac.features | {"time": (1, SHARE)}

    def _observe_users(self) -> Observation:
        episode = self.radio.episode
        observation = {}
        if episode.csi_buffer is not None:
            observation["age"] = gram.level(1.0 * episode.csi_buffer.age).astype(np.float32)
            observation["error"] = episode.csi_buffer.error.astype(np.float32)
        return observation | self.mac.observe() | {"time": elapsed(self.radio)}

    def _servable(self, scores: FloatArray, knowledge: SlotKnowledge) -> FloatArray:
        """The ``scores`` (lanes, K, U), with 0 for the users who cannot be served."""
        if knowledge.waiting is not None:
            scores = np.where(knowledge.waiting[:, None], scores, 0.0)
        if self._buffers_csi:  # nothing can be aimed at a user that was never heard
            scores = np.where(knowledge.channel.any(-1), scores, 0.0)
        return scores

    def _allocate(self, scores: FloatArray, known: ComplexArray) -> Allocation:
        """From the ``scores`` (lanes, K, U) of users who can be served."""
        users, served = self.radio.selection.best_scored(scores, self.scenario.streams)
        return Allocation(users, channels_of(known, users), served)

    def _beams(self, scores: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        """Every user's beam (lanes, K, U, M); zero for those who are not served."""
        allocation = self._allocate(self._servable(scores, knowledge), knowledge.channel)
        streams = self._precoder.beams(allocation.channels, allocation.served)
        beams = np.zeros_like(knowledge.channel)
        np.put_along_axis(beams, allocation.users[..., None], streams, axis=-2)
        return beams

    def _precode(self, allocation: Allocation) -> tuple[Outcome, BoolArray]:
        return self._precoder.transmit(self.radio.episode, allocation.channels, allocation.served, allocation.users)

    def _transmission(
        self,
        allocation: Allocation,
        outcome: Outcome,
        served: BoolArray,
        planned: FloatArray,
        csi_buffer: CsiBuffer | None,
    ) -> Transmission:
        """From the allocated users' results to everyone's. ``planned`` is as in `Grant`."""
        s = self.scenario
        pilots = np.full(self.lanes, s.most_pilots) if csi_buffer is None else csi_buffer.sounded.sum(-1)
        parts = served[:, :, None], planned, outcome.by_tone, outcome.efficiency[:, :, None]
        served, planned, sinr, efficiency = allocation.for_all(s.users, *parts)
        grant = Grant(served[:, :, 0], planned, sinr, airtime(s, pilots))
        return Transmission(grant, efficiency[:, :, 0], csi_buffer)
