"""The agent sets each user's power and protection, and a precoder of the paper's family makes the beams."""

from functools import partial
from typing import Any

from sdenv.aliases import ComplexArray, FloatArray, Info, Observation, Tensor
from sdenv.config.scenario import Scenario
from sdenv.features import LEVEL, SHARE, SIGNED, feature_space, knob_space
from sdenv.phy.arithmetic import as_like
from sdenv.phy.precoding import precode
from sdenv.tasks.abilities import SlotKnowledge
from sdenv.tasks.base import Task
from sdenv.tasks.channel_features import ChannelFeatures
from sdenv.tasks.pictures import BeamPicture, Picture
from sdenv.tasks.precoding.flat import PrecodingFlat
from sdenv.tasks.precoding.per_user import PrecodingPerUser
from sdenv.tasks.radio import slot_info, through_hardware, true_sinr

_NAMES = ("gain", "efficiency", "correlation", "clear_gain", "clear_correlation")


class BanditTask(Task):
    """What Precoding and Beamforming share: they show only the known channel, and no action affects a later slot."""

    trusted = True
    _features: ChannelFeatures  # from `begin` on

    def observe(self) -> Observation:
        return self._features.observe()

    def picture(self) -> Picture:
        return BeamPicture(self)

    @classmethod
    def is_bandit(cls, scenario: Scenario) -> bool:
        return True

    def slot_knowledge(self) -> SlotKnowledge:
        return SlotKnowledge(self.radio.episode.known)


class Precoding(BanditTask):
    """Choose each user's power and protection, and one loading, on every subcarrier.

    The action is (K, 2U + 1) knobs in [-1, 1], flattened: U powers (-1 is off), U protections (-1 ignores the user,
    0 is as in RZF, 1 is an exact null) and the loading (-1 designs in Z, 0 in Z_R, 1 in the identity). The
    observation holds the users' gains and correlations. The reward is spectral efficiency in bit/s/Hz. Keywords
    override scenario fields. See docs/precoding.md.
    """

    baselines = {
        "mrt": "sdenv.baselines:MRT",
        "zf": "sdenv.baselines:ZF",
        "sp": "sdenv.baselines:SP",
        "insp": "sdenv.baselines:INSP",
        "rinsp": "sdenv.baselines:RINSP",
        "rzf": "sdenv.baselines:RZF",
        "wmmse": "sdenv.baselines:WMMSE",
        "wmmse-greedy": "sdenv.baselines:WMMSEGreedy",
        "fixed": "sdenv.baselines:Fixed",
        "greedy": "sdenv.baselines:Greedy",
        "exhaustive": "sdenv.baselines:Exhaustive",
    }
    usual_baselines = ("rinsp", "mrt", "zf", "rzf", "wmmse", "greedy")
    flat_forms = (None, PrecodingFlat)
    per_user_forms = (PrecodingPerUser,)
    agent_family = "precoding"

    def spaces(self) -> tuple[Any, Any]:
        s = self.scenario
        each = s.subcarriers * s.users
        pairs = each * s.users
        features = (each, LEVEL), (each, SHARE), (pairs, SIGNED), (each, LEVEL), (pairs, SHARE)
        return feature_space(dict(zip(_NAMES, features, strict=True))), knob_space(2 * each + s.subcarriers)

    def begin(self) -> None:
        self._features = ChannelFeatures(self.radio, _NAMES, partial(self.radio.downlink.describe, clear=True))

    def play(self, actions: FloatArray) -> Info:
        episode = self.radio.episode
        outcome = self.radio.downlink.precode(episode, self._knobs(actions), episode.known)
        return slot_info(outcome.sinr, outcome.efficiency)

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        return "users", "subcarriers"

    def designed_beams(self, actions: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        return self.radio.downlink.beams(self._knobs(actions), knowledge.channel)

    def differentiable_sinr(self, actions: Tensor) -> Tensor:
        radio = self.radio
        known = as_like(radio.episode.known, actions)
        beams = precode(known, self._knobs(actions), radio.downlink.modes, radio.noise, radio.budget)
        return true_sinr(radio, through_hardware(radio, beams))

    def _knobs(self, actions: Tensor) -> Tensor:
        """(lanes, K, 2U + 1)."""
        return actions.reshape(self.lanes, self.scenario.subcarriers, -1)
