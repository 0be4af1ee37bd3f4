"""The agent scores the users on each subband, and the best-scored ones are served."""

from typing import Any

from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.features import LEVEL, SHARE, SIGNED, feature_space, knob_space
from sdenv.tasks.abilities import SlotKnowledge
from sdenv.tasks.channel_features import ChannelFeatures
from sdenv.tasks.pictures import BeamPicture
from sdenv.tasks.scheduling.base import ScheduledTask, Transmission
from sdenv.tasks.scheduling.flat import SchedulingFlat
from sdenv.tasks.scheduling.per_user import SchedulingPerUser


class Scheduling(ScheduledTask):
    """Choose who is served on every subband.

    The action is (K, U) scores, flattened. The ``streams`` highest positive scores among the users with something to
    send are served by the scenario's ``precoder``. The observation holds gains, correlations, queues, delays and
    average rates, and with ``reward="packets"`` the head packets. Keywords override scenario fields. See
    docs/scheduling.md.
    """

    default_scenario = "cell"
    baselines = {
        "round-robin": "sdenv.baselines:RoundRobin",
        "sus": "sdenv.baselines:SUS",
        "pf": "sdenv.baselines:ProportionalFair",
        "max-weight": "sdenv.baselines:MaxWeight",
        "m-lwdf": "sdenv.baselines:MLWDF",
        "edf": "sdenv.baselines:EDF",
        "packet-aware": "sdenv.baselines.packets:PacketAware",
        "ofdma": "sdenv.baselines:OFDMA",
        "greedy": "sdenv.baselines:Greedy",
        "exhaustive": "sdenv.baselines:Exhaustive",
    }
    usual_baselines = ("greedy", "pf", "max-weight", "m-lwdf", "edf", "sus", "round-robin", "ofdma")
    flat_forms = (None, SchedulingFlat)
    per_user_forms = (SchedulingPerUser,)
    _picture_class = BeamPicture
    known_wrappers = ("sdenv.envs.sequential:PickUsers",)
    agent_family = "scheduling"

    def spaces(self) -> tuple[Any, Any]:
        users = self.scenario.users
        each = self.scenario.subcarriers * users
        channel = {"gain": (each, LEVEL), "efficiency": (each, SHARE), "correlation": (each * users, SIGNED)}
        return feature_space(channel | self._user_features()), knob_space(each)

    def begin(self) -> None:
        super().begin()
        names = "gain", "efficiency", "correlation"
        self._features = ChannelFeatures(self.radio, names, self._precoder.describe)

    def advance(self) -> None:
        """Where pilots are scarce, users send theirs in turn, before the agent decides."""
        episode = self.radio.episode
        if episode.csi_buffer is not None:
            sounding = episode.csi_buffer.next_pilots(self.scenario.most_pilots)
            episode.csi_buffer = self.radio.downlink.heard(episode, sounding)

    def observe(self) -> Observation:
        return self._features.observe() | self._observe_users()

    @classmethod
    def is_bandit(cls, scenario: Scenario) -> bool:
        # Queues and averages carry over, and with scarce pilots an episode's first slots are unlike the others
        s = scenario
        return s.reward == "se" and not s.has_queues and not s.has_harq and s.sounding is None

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        fields = [*super().policy_fields(made_for, played), "rates", "mcs_margin_db"]
        if made_for.has_harq:
            fields.append("has_harq")
        if played.sounding is None:
            fields.append("sounding")
        return tuple(fields)

    def designed_beams(self, actions: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        return self._beams(self._scores(actions), knowledge)

    def _transmit(self, actions: FloatArray) -> Transmission:
        knowledge = self.slot_knowledge()
        allocation = self._allocate(self._servable(self._scores(actions), knowledge), knowledge.channel)
        outcome, served = self._precode(allocation)
        planned = outcome.expected_sinr[:, :, None]
        return self._transmission(allocation, outcome, served, planned, self.radio.episode.csi_buffer)

    def _scores(self, actions: FloatArray) -> FloatArray:
        return actions.reshape(self.lanes, self.scenario.subcarriers, self.scenario.users)
