"""The task of ``sdenv/Precoding-v0``."""

from sdenv.aliases import ComplexArray, FloatArray, Info, Observation
from sdenv.features import LEVEL, SHARE, SIGNED, Features
from sdenv.tasks.base import Known, Task

_NAMES = ("gain", "efficiency", "correlation", "clear_gain", "clear_correlation")


class Precoding(Task):
    name = "precoding"

    def _beams(self, actions: FloatArray, known: Known) -> ComplexArray:
        return self.downlink.beams(actions, known.channel)

    def _features(self) -> Features:
        each = self.scenario.subcarriers * self.scenario.users
        pairs = each * self.scenario.users
        layout = (each, LEVEL), (each, SHARE), (pairs, SIGNED), (each, LEVEL), (pairs, SHARE)
        return dict(zip(_NAMES, layout, strict=True))

    def _action_shape(self) -> tuple[int, ...]:
        return self.scenario.subcarriers, 2 * self.scenario.users + 1

    def _observe(self) -> Observation:
        return dict(zip(_NAMES, self._view(self.downlink.backend.describe, True), strict=True))

    def _play(self, actions: FloatArray) -> Info:
        outcome = self.downlink.precode(self.episode, actions, self.episode.csi.channel)
        return self.report(outcome.sinr, outcome.efficiency)
