"""The task of ``sdenv/Beamforming-v0``.

Channels and beams are shown in the polynomial basis, whitened symmetrically by Z_R. A symmetric matrix function does
not depend on how an SVD happened to turn its clustered vectors, so the basis is the same on every machine.
"""

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, Info, Observation
from sdenv.envs.task import LEVEL, SIGNED, Task
from sdenv.physics import gram
from sdenv.physics.link import power, ratio, to_budget
from sdenv.physics.modes import Modes


class Beamforming(Task):
    name = "beamforming"

    def beams(self, actions: FloatArray) -> ComplexArray:
        largest = np.abs(actions).max(-1, keepdims=True)
        beams = _as_complex(actions / np.where(largest > 0, largest, 1), self.simulator.modes)
        return to_budget(beams @ self.simulator.modes.rotation, self.simulator.budget)

    def _features(self) -> dict[str, tuple[int, tuple[float, float]]]:
        each = self.scenario.subcarriers * self.scenario.users
        vectors = 2 * each * self.scenario.elements
        return {"gain": (each, LEVEL), "channel": (vectors, SIGNED), "lossless_channel": (vectors, SIGNED)}

    def _choices(self) -> int:
        return 2 * self.scenario.users * self.scenario.elements

    def _observe(self) -> Observation:
        modes = self.simulator.modes
        gain, unit = gram.directions(self.simulator.knowledge.channel, self.simulator.noise)
        lossless = gram.directions(unit / np.sqrt(modes.efficiency)[:, None], 1.0)[1]
        return {
            "gain": gram.level(gain).astype(np.float32).reshape(self.lanes, -1),
            "channel": _as_real(unit, modes),
            "lossless_channel": _as_real(lossless, modes),
        }

    def _play(self, actions: FloatArray) -> Info:
        return self._report(*self.simulator.transmit(self.beams(actions)))


def observed_channel(observation: Observation, modes: Modes, noise: float) -> ComplexArray:
    """The channel (lanes, K, U, M) in modes. The lossless form is read because it keeps the weak modes in float32."""
    shape = _as_complex(observation["lossless_channel"].astype(float), modes) @ modes.projection
    gain = gram.linear(observation["gain"]).reshape(shape.shape[:-1])
    return shape * np.sqrt(ratio(gain * noise, power(shape).sum(-1)))[..., None]


def beam_action(beams: ComplexArray, modes: Modes) -> FloatArray:
    """The action (lanes, size) for ``beams`` (lanes, K, U, M) in modes."""
    return _as_real(to_budget(beams, 1.0), modes)


def _as_complex(values: FloatArray, modes: Modes) -> ComplexArray:
    return values.view(complex).reshape(len(values), len(modes.loss), -1, modes.size)


def _as_real(vectors: ComplexArray, modes: Modes) -> FloatArray:
    return (vectors @ modes.rotation.mT).astype(np.complex64).view(np.float32).reshape(len(vectors), -1)
