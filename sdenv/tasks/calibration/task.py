"""The task of ``sdenv/Calibration-v0``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, Observation, Tensor
from sdenv.config.groups import CalibrationSettings, Frame, HardwareSettings, part
from sdenv.features import SHARE, Features
from sdenv.mac.selection import UserSelection, observed_users
from sdenv.phy import knobs
from sdenv.phy.arithmetic import as_like, root
from sdenv.phy.caution import cautious_basis
from sdenv.phy.hardware import Transmitter
from sdenv.phy.precoding import precode
from sdenv.phy.sinr import to_budget
from sdenv.phy.subsets import Objective
from sdenv.randomness import Draws, NormalSequence, Stream
from sdenv.tasks.base import Known, Task
from sdenv.tasks.calibration import reports

_DEVIATIONS = 5.0  # that a knob reaches
_LEAST_SPAN = np.log(10) / 20, np.radians(5)
_MOST_SPAN = np.inf, np.pi
PLAIN_CAUTION = 0.5  # the best without any correction, on the preset's validation seeds
_DB_PER_NEPER = 20 / np.log(10)


def spans(hardware: HardwareSettings) -> FloatArray:
    """What a knob of 1 means: (2,) in nepers and in radians."""
    return np.clip(_DEVIATIONS * hardware.port_spread, _LEAST_SPAN, _MOST_SPAN)


def decode(actions: Tensor, hardware: HardwareSettings) -> tuple[Tensor, Tensor]:
    """The corrections' logarithms (lanes, M) and the caution (lanes,) of ``actions`` (lanes, 2M + 1)."""
    actions = array_namespace(actions).clip(actions, -1.0, 1.0)
    gain, phase = spans(hardware).tolist()
    return gain * actions[:, :-1:2] + 1j * phase * actions[:, 1::2], (1 + actions[:, -1]) ** 4


def encode(correction: Tensor, caution: Tensor, hardware: HardwareSettings) -> Tensor:
    """Actions from a ``correction`` (lanes, 2M) in standard deviations of the errors, and a caution (lanes,)."""
    per_deviation = np.tile(hardware.port_spread / spans(hardware), correction.shape[-1] // 2)
    parts = correction * as_like(per_deviation, correction), root(root(caution))[:, None] - 1
    return array_namespace(correction).concat(parts, axis=-1).clip(-1, 1)


class Transmission(NamedTuple):
    """One slot's beams (lanes, K, U, M), as NumPy arrays or torch tensors."""

    designed: Tensor
    sent: Tensor
    served: BoolArray  # (lanes, K, U)
    residual: Tensor  # (lanes, M) the logarithm of each port's gain, with its correction


@dataclass
class _Ports:
    """An episode's state beside the radio's."""

    transmitter: Transmitter  # it has the errors of the first slot
    from_modes: ComplexArray  # (..., K, M, M) takes a channel to the ports, over the noise's amplitude
    error: ComplexArray  # (lanes, M) the logarithm of each port's gain now
    drift: NormalSequence
    reports: reports.Reports


class Calibration(Task):
    """A slot selects users greedily and nulls between them, in a metric that the caution sets."""

    name = default_scenario = picture = "calibration"
    has_oracle = True
    ports: _Ports  # from the first reset on

    def reseed(self, keys: Sequence[int]) -> None:
        super().reseed(keys)
        self.ports.drift.reseed(keys)
        self.ports.reports.reseed(keys)

    def blank_info(self) -> Info:
        info = super().blank_info()
        residuals = {name: np.zeros(self.lanes) for name in ("residual_db", "residual_deg")}
        return info | {"served": np.zeros(info["sinr"].shape, bool)} | residuals

    def advance(self) -> Observation:
        s = self.scenario
        ports = self.ports
        if s.error_drift:
            renewed = (next(ports.drift) * s.port_spread).view(complex)[..., 0]
            ports.error = np.sqrt(1 - s.error_drift**2) * ports.error + s.error_drift * renewed
        return super().advance()

    def transmission(self, actions: Tensor) -> Transmission:
        """What `checked` actions send in this slot. It changes no state, and passes gradients on to a tensor."""
        s = self.scenario
        ports = self.ports
        correction, caution = decode(actions, s)
        designed, served = self._design(caution)
        residual = correction if s.oracle else correction + as_like(ports.error, correction)
        trim = residual - as_like(ports.transmitter.error[:, 0, 0], residual)
        return Transmission(designed, ports.transmitter(designed, s.budget, trim), served, residual)

    def true_sinr(self, transmission: Transmission) -> tuple[FloatArray, FloatArray]:
        """With the radiation efficiency; both (lanes, K, U)."""
        return self._receive(self.episode.process.channel, transmission.sent)

    def _features(self) -> Features:
        return reports.features(self.scenario, self.scenario.elements) | {"time": (1, SHARE)}

    def _action_shape(self) -> tuple[int, ...]:
        return (2 * self.scenario.elements + 1,)

    def _begin(self, keys: Sequence[int]) -> None:
        s = self.scenario
        episode = self.episode
        transmitter = episode.transmitter or self.downlink.hardware(keys)[1]
        from_modes = self.downlink.modes.beams(episode.assumed_coupling.mT).mT / np.sqrt(s.noise)
        drift = NormalSequence(Draws(keys, Stream.DRIFT), (s.elements, 2), s.slots)
        inbox = reports.Reports(part(s, CalibrationSettings), part(s, Frame), s.elements, keys)
        self.ports = _Ports(transmitter, from_modes, transmitter.error[:, 0, 0], drift, inbox)

    def _observe(self) -> Observation:
        time = np.full((self.lanes, 1), min(self.episode.slot / self.scenario.slots, 1), np.float32)
        return {name: value.copy() for name, value in self.ports.reports.latest.items()} | {"time": time}

    def _beams(self, actions: FloatArray, known: Known) -> ComplexArray:
        """Always in the current slot, and with the correction."""
        correction, caution = decode(actions, self.scenario)
        beams = self._design(caution)[0]
        transmitter = self.ports.transmitter
        change = (beams @ transmitter.to_drives) * np.expm1(correction)[:, None, None]
        return to_budget(beams + change @ self.ports.from_modes.mT * np.sqrt(self.scenario.noise), self.scenario.budget)

    def _design(self, caution: Tensor) -> tuple[Tensor, BoolArray]:
        s = self.scenario
        downlink = self.downlink
        ports = self.ports
        channel = self.episode.known
        at_ports = as_like(channel @ ports.from_modes, caution)
        to_drives = as_like(ports.transmitter.to_drives, caution)
        basis = cautious_basis(at_ports, to_drives, caution * s.port_variance)
        seen = as_like(channel, caution) @ basis.mT
        plain = seen if isinstance(seen, np.ndarray) else seen.detach().cpu().numpy()
        level, _, correlation = downlink.backend.describe(plain, downlink.modes, s.noise, False)
        users = observed_users({"gain": level, "correlation": correlation}, s)
        served = UserSelection(downlink.backend).select(*users, s.budget, s.users, Objective()) > 0
        settings = knobs.corner("rinsp", 1.0 * served)
        if seen is plain:
            beams = downlink.beams(settings, seen)
        else:
            beams = precode(seen, as_like(settings, caution), downlink.modes, s.noise, s.budget)
        return to_budget(beams @ basis, s.budget), served

    def _play(self, actions: FloatArray) -> Info:
        ports = self.ports
        known = self.episode.known
        designed, _, served, residual = transmission = self.transmission(actions)
        info = self.report(*self.true_sinr(transmission))
        sources = known @ ports.from_modes, designed @ ports.transmitter.to_drives, actions[:, :-1].clip(-1, 1)
        ports.reports.add(info["sinr"], self._receive(known, designed)[0], *sources)
        turned = np.exp(1j * residual.imag)
        phase = np.angle(turned * turned.sum(-1, keepdims=True).conj())
        residuals = {"residual_db": _DB_PER_NEPER * residual.real.std(-1), "residual_deg": np.degrees(phase.std(-1))}
        return info | {"served": served} | residuals

    def _receive(self, channel: ComplexArray, beams: ComplexArray) -> tuple[FloatArray, FloatArray]:
        return self.downlink.backend.receive(channel, beams, self.downlink.modes, self.downlink.noise)
