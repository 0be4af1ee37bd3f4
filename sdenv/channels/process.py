"""One episode's true channels, slot by slot: fading, Doppler and drifting angles."""

from collections.abc import Iterator, Sequence

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.channels import layout
from sdenv.channels.paths import Paths
from sdenv.physics.backends import Backend
from sdenv.physics.modes import Modes, direction_cosine
from sdenv.randomness import Draws, NormalSequence, Stream
from sdenv.scenario import Scenario


class ChannelProcess:
    """``channel`` is (lanes, K, U, M). With ``as_given``, the scenario's orientation and motion do not apply."""

    def __init__(
        self, scenario: Scenario, modes: Modes, backend: Backend, paths: Paths, keys: Sequence[int], as_given: bool
    ) -> None:
        self.paths, self._modes, self._backend, self._keys = paths, modes, backend, keys
        self.azimuth_deg = paths.azimuth_deg - (0 if as_given else scenario.orientation_deg)
        self._offsets_hz = scenario.frequencies_hz - scenario.carrier_hz
        self._drift_deg: FloatArray | None = None
        doppler = paths.doppler_hz
        if not as_given and (scenario.speed_mps or scenario.drift_deg_per_s):
            motion = Draws(keys, Stream.MOTION)
            drift = motion.normal(scenario.users, 1) * scenario.drift_deg_per_s * scenario.slot_s
            self._drift_deg = drift if scenario.drift_deg_per_s else None
            arrival = 2 * np.pi * motion.uniform(*paths.gain.shape[1:])
            clarke = layout.greatest_doppler_hz(scenario) * np.cos(arrival)
            doppler = np.where(doppler.any(axis=(1, 2), keepdims=True), doppler, clarke)

        self._keep = np.where(paths.fading_power > 0, scenario.correlation, 1.0).astype(complex)
        self._renew = np.sqrt((1 - scenario.correlation**2) / 2 * paths.fading_power)
        self._noise: NormalSequence | None = None
        if self._renew.any():
            self._noise = NormalSequence(Draws(keys, Stream.FADING), (*paths.gain.shape[1:], 2), scenario.slots)
        if doppler.any():
            self._keep *= np.exp(2j * np.pi * scenario.slot_s * doppler)
        self.static = self._noise is None and self._drift_deg is None and not doppler.any()
        self.gain = paths.gain.copy()
        self._steering = self._steer(self.azimuth_deg)
        self.channel = backend.fade_and_sum(self.gain, self._keep, self._renew, None, *self._steering)

    @property
    def drifts(self) -> bool:
        return self._drift_deg is not None

    def advance(self) -> None:
        if self.static:
            return
        if self._drift_deg is not None:
            self.azimuth_deg = self.azimuth_deg + self._drift_deg
            self._steering = self._steer(self.azimuth_deg)
        noise = np.zeros((*self.gain.shape, 2)) if self._noise is None else next(self._noise)
        self.channel = self._backend.fade_and_sum(self.gain, self._keep, self._renew, noise, *self._steering)

    def redraw(self, keys: Sequence[int]) -> None:
        if self._noise is not None:
            self._noise.redraw(Draws(keys, Stream.FADING))

    def past(self, slots: int) -> Iterator[ComplexArray]:
        """The channels 1, 2, … slots before the first. The fading process is reversible, so it is run backwards."""
        gain, steering, draws = self.gain.copy(), self._steering, Draws(self._keys, Stream.HISTORY)
        for slot in range(1, slots + 1):
            if self._drift_deg is not None:
                steering = self._steer(self.azimuth_deg - slot * self._drift_deg)
            noise = draws.normal(*gain.shape[1:], 2)
            yield self._backend.fade_and_sum(gain, self._keep.conj(), self._renew, noise, *steering)

    def covariance_factor(self) -> ComplexArray:
        """(lanes, K, U, P, M): each path's channel at its mean power."""
        shape, phase = self._steering
        return shape * (phase * np.sqrt(self.paths.mean_power)[:, None])[..., None]

    def _steer(self, azimuth_deg: FloatArray) -> tuple[FloatArray, ComplexArray]:
        lanes, zenith = len(azimuth_deg), self.paths.zenith_deg
        shape, phase = self._backend.steer(self._modes, direction_cosine(azimuth_deg, zenith).reshape(lanes, -1))
        phase *= np.exp(-2j * np.pi * self._offsets_hz[:, None] * self.paths.delay_s.reshape(lanes, 1, -1))
        if self._modes.elements[0].length is not None:
            phase *= self._modes.field(zenith.reshape(lanes, -1))
        per_path = (lanes, -1, *azimuth_deg.shape[1:])
        return shape.reshape(*per_path, self._modes.size), phase.reshape(per_path)
