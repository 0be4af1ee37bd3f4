"""The agent sees the channels, and chooses the beams themselves."""

from typing import Any

from sdenv.aliases import ComplexArray, FloatArray, Info, Tensor
from sdenv.config.array import ArraySettings
from sdenv.config.scenario import Scenario
from sdenv.features import LEVEL, SIGNED, feature_space, knob_space
from sdenv.phy.beams import aim
from sdenv.tasks.abilities import SlotKnowledge
from sdenv.tasks.channel_features import ChannelFeatures
from sdenv.tasks.precoding.task import BanditTask, Precoding
from sdenv.tasks.radio import slot_info, through_hardware, true_sinr

_NAMES = ("gain", "channel", "lossless_channel")
BASIS_FIELDS = (*ArraySettings.model_fields, "has_paths", "carrier_hz", "bandwidth_hz")  # that the modes depend on


class Beamforming(BanditTask):
    """Choose the beams themselves.

    The action and the observed ``channel`` are (K, U, M, 2) real and imaginary parts, flattened, in a basis where
    user u receives Σ channel[u]·beam and a beam costs its squared norm. The action is scaled to the power budget.
    The reward is spectral efficiency in bit/s/Hz. Keywords override scenario fields. See docs/beamforming.md.
    """

    baselines = {
        **Precoding.baselines,
        "narrowband": "sdenv.baselines:Narrowband",
        "wmmse-robust": "sdenv.baselines:WMMSERobust",
        "wmmse-predict": "sdenv.baselines:WMMSEPredict",
    }
    usual_baselines = ("rinsp", "narrowband", "mrt", "zf", "rzf", "wmmse", "greedy")
    agent_family = "beamforming"

    def spaces(self) -> tuple[Any, Any]:
        each = self.scenario.subcarriers * self.scenario.users
        parts = 2 * each * self.scenario.elements
        features = (each, LEVEL), (parts, SIGNED), (parts, SIGNED)
        return feature_space(dict(zip(_NAMES, features, strict=True))), knob_space(parts)

    def begin(self) -> None:
        self._features = ChannelFeatures(self.radio, _NAMES, self.radio.downlink.show)

    def play(self, actions: FloatArray) -> Info:
        beams = self.designed_beams(actions, self.slot_knowledge())
        return slot_info(*self.radio.downlink.transmit(self.radio.episode, beams))

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        return "users", "subcarriers", *BASIS_FIELDS

    def designed_beams(self, actions: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        downlink = self.radio.downlink
        return downlink.backend.aim(self._parts(actions), downlink.modes, downlink.budget)

    def differentiable_sinr(self, actions: Tensor) -> Tensor:
        downlink = self.radio.downlink
        beams = aim(self._parts(actions), downlink.modes, downlink.budget)
        return true_sinr(self.radio, through_hardware(self.radio, beams))

    def _parts(self, actions: Tensor) -> Tensor:
        """(lanes, K, 2·U·M)."""
        return actions.reshape(self.lanes, self.scenario.subcarriers, -1)
