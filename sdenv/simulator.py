"""The batched simulator under every environment: array, channels, CSI and transmitter."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.channels.knowledge import Knowledge
from sdenv.channels.models import channel_model
from sdenv.channels.paths import checked_paths
from sdenv.channels.process import ChannelProcess
from sdenv.physics.backends import BACKENDS
from sdenv.physics.hardware import Transmitter
from sdenv.physics.modes import Modes
from sdenv.randomness import Draws, Stream
from sdenv.scenario import Scenario


class Outcome(NamedTuple):
    """Per-user results (lanes, K, U) of one transmission."""

    sinr: FloatArray
    efficiency: FloatArray
    expected_sinr: FloatArray  # on the channel as known, with ideal hardware


class Simulator:
    """``lanes`` independent episodes that run in step."""

    def __init__(self, scenario: Scenario, lanes: int, backend: str = "numba") -> None:
        if backend not in BACKENDS:
            raise limits.unknown("backend", backend, BACKENDS)
        self.scenario, self.backend = scenario, BACKENDS[backend]
        self.lanes = limits.whole_number("num_envs", lanes, 1, limits.LANES)
        self.noise, self.budget = scenario.noise, float(scenario.users)
        self._model = channel_model(scenario)
        self._check_size(self._model.paths)
        self.band = scenario.array()._band(scenario.frequencies_hz)
        self.modes = self.band.modes
        self._single_modes: dict[int, Modes] = {}
        self.nominal_coupling = self.band.coupling
        if scenario.assumed_coupling is not None:
            believed = Scenario.of(scenario, coupling=scenario.assumed_coupling)
            self.nominal_coupling = believed.array()._band(scenario.frequencies_hz).coupling

    def reset(self, keys: Sequence[int], paths: object = None) -> None:
        """Start an episode in each lane from its random key, on the model's paths or on those given."""
        scenario = self.scenario
        if paths is None:
            drawn = self._model.draw(Draws(keys, Stream.PATHS))
        else:
            drawn = checked_paths(paths, self.lanes, scenario.users)
            self._check_size(drawn.gain.shape[-1])
        self.__dict__.pop("process", None)  # let go of the last episode first, to halve the peak memory
        self.__dict__.pop("knowledge", None)
        self.process = ChannelProcess(scenario, self.modes, self.backend, drawn, keys, as_given=paths is not None)
        self.assumed_coupling, self.transmitter = self._draw_hardware(keys)
        self.knowledge = Knowledge(scenario, self.band, self.assumed_coupling, self.process, keys)

    def advance(self) -> None:
        self.process.advance()
        self.knowledge.update()

    def redraw(self, keys: Sequence[int]) -> None:
        """Take the fading and the pilots' noise of later slots from other random keys."""
        self.process.redraw(keys)
        self.knowledge.redraw(keys)

    def precode(
        self, knobs: FloatArray, known: ComplexArray, users: IntArray | None = None, subcarrier: int | None = None
    ) -> Outcome:
        """Design on the ``known`` channel of ``users`` (lanes, K, S; all if None) and transmit.

        With ``subcarrier``, the arrays are for that one alone, and their K is 1.
        """
        ideal = self.transmitter is None and self.knowledge.channel is self.process.channel
        modes = self._modes_on(subcarrier)
        beams, expected, efficiency = self.backend.design(known, knobs, modes, self.noise, self.budget, not ideal)
        if beams is None:
            return Outcome(expected, efficiency, expected)
        return Outcome(*self.transmit(beams, users, subcarrier), expected)

    def beams(self, knobs: FloatArray, known: ComplexArray) -> ComplexArray:
        """The beams that ``knobs`` ask for on the ``known`` channel."""
        return cast(ComplexArray, self.backend.design(known, knobs, self.modes, self.noise, self.budget, True)[0])

    def transmit(
        self, beams: ComplexArray, users: IntArray | None = None, subcarrier: int | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The true SINR and radiation efficiency of ``beams`` (lanes, K, U, M), which keep to the budget."""
        channel, transmitter = self.process.channel, self.transmitter
        if subcarrier is not None:
            channel, transmitter = channel[:, [subcarrier]], transmitter and transmitter.on(subcarrier)
        if transmitter is not None:
            beams = transmitter(beams, self.budget)
        return self.backend.receive(select_users(channel, users), beams, self._modes_on(subcarrier), self.noise)

    def lane_bytes(self, paths: int | None = None) -> int:
        """Roughly the memory that one lane needs."""
        s, paths = self.scenario, paths or self._model.paths
        per_user = s.elements * (paths + 2 * s.csi_delay + 8) + 6 * paths + 2 * s.users
        if s.csi != "exact":
            per_user += 12 * s.elements * (paths if s.covariance == "known" else s.elements)
        return 8 * s.subcarriers * (s.users * per_user + (0 if s.ideal_hardware else 8 * s.elements**2))

    def _modes_on(self, subcarrier: int | None) -> Modes:
        if subcarrier is None:
            return self.modes
        if subcarrier not in self._single_modes:
            self._single_modes[subcarrier] = self.modes.on([subcarrier])
        return self._single_modes[subcarrier]

    def _check_size(self, paths: int) -> None:
        s = self.scenario
        needed = self.lanes * self.lane_bytes(paths) + 64 * s.subcarriers * s.elements**2
        if needed > limits.MEMORY_BYTES:
            raise ValueError(
                f"{self.lanes} lanes × {s.subcarriers} subcarriers × {s.users} users × {paths} paths × {s.elements} "
                f"elements needs {needed / 2**30:.0f} GiB, over the limit of {limits.MEMORY_BYTES >> 30} GiB"
            )

    def _draw_hardware(self, keys: Sequence[int]) -> tuple[ComplexArray, Transmitter | None]:
        """This episode's calibration errors: the C that the base station believes in, and its transmitter."""
        s, true, assumed = self.scenario, self.band.coupling, self.nominal_coupling
        if s.ideal_hardware:
            return assumed, None
        draws = Draws(keys, Stream.HARDWARE)
        spread = np.array([s.amplitude_error_db * np.log(10) / 20, 1j * np.radians(s.phase_error_deg)])
        gain = np.exp((draws.normal(1, 1, s.elements, 2) * spread).sum(-1))
        if s.coupling_error:
            typical = np.linalg.norm(assumed, axis=(1, 2), keepdims=True) / s.elements
            assumed = assumed + s.coupling_error * typical * draws.complex_normal(1, s.elements, s.elements)
        to_drives = self.modes.weights(np.eye(s.elements, dtype=complex)) @ np.linalg.inv(assumed).mT
        actual = true * gain
        miss = to_drives @ self.modes.beams((actual - assumed).mT)
        scattering = self.band.scattering
        return assumed, Transmitter(
            to_drives,
            self.modes.beams(actual.mT),
            miss if miss.any() else None,
            s.weight_bits,
            gain if s.charge_reflection else None,
            None if scattering is None else scattering.mT,
        )


def select_users(channel: ComplexArray, users: IntArray | None) -> ComplexArray:
    """The rows (lanes, K, S, M) of ``users`` (lanes, K, S); all rows if that is None."""
    if users is None:
        return channel
    lanes, subcarriers, count, size = channel.shape
    first = count * np.arange(lanes * subcarriers).reshape(lanes, subcarriers, 1)
    return channel.reshape(-1, size).take(first + users, axis=0)
