"""The task of ``sdenv/Beamforming-v0``."""

from sdenv.aliases import ComplexArray, FloatArray, Info, Observation
from sdenv.features import LEVEL, SIGNED, Features
from sdenv.tasks.base import Known, Task

_NAMES = ("gain", "channel", "lossless_channel")


class Beamforming(Task):
    name = "beamforming"

    def _beams(self, actions: FloatArray, known: Known) -> ComplexArray:
        return self.downlink.backend.aim(actions, self.downlink.modes, self.downlink.budget)

    def _features(self) -> Features:
        each = self.scenario.subcarriers * self.scenario.users
        vectors = 2 * each * self.scenario.elements, SIGNED
        return dict(zip(_NAMES, ((each, LEVEL), vectors, vectors), strict=True))

    def _action_shape(self) -> tuple[int, ...]:
        return self.scenario.subcarriers, 2 * self.scenario.users * self.scenario.elements

    def _observe(self) -> Observation:
        return dict(zip(_NAMES, self._view(self.downlink.backend.show), strict=True))

    def _play(self, actions: FloatArray) -> Info:
        return self.report(*self.downlink.transmit(self.episode, self.beams(actions)))
