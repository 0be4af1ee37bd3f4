"""A slot selects users greedily and nulls between them, through the agent's corrections of the ports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, Observation, Tensor
from sdenv.backends import Backend
from sdenv.config.groups import CalibrationSettings, Frame, part
from sdenv.config.scenario import Scenario
from sdenv.features import SHARE, feature_space, knob_space
from sdenv.mac.selection import observed_users
from sdenv.phy import knobs
from sdenv.phy.arithmetic import as_like, deviation
from sdenv.phy.caution import PortMaps
from sdenv.phy.hardware import Transmitter, Trim
from sdenv.phy.precoding import precode
from sdenv.phy.sinr import budget_factor, to_budget
from sdenv.phy.subsets import Objective
from sdenv.randomness import Draws, NormalSequence, Stream
from sdenv.tasks.abilities import SlotKnowledge
from sdenv.tasks.base import Task
from sdenv.tasks.beamforming.task import BASIS_FIELDS
from sdenv.tasks.calibration import reports
from sdenv.tasks.calibration.action import decode
from sdenv.tasks.calibration.flat import CalibrationFlat
from sdenv.tasks.radio import elapsed, slot_info, true_sinr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DB_PER_NEPER = 20 / np.log(10)
_CURVES = {"se": "SE (bit/s/Hz)", "residual_db": "Gain error\nleft (dB)", "residual_deg": "Phase error\nleft (°)"}


class Transmission(NamedTuple):
    """One slot's beams (lanes, K, U, M), as NumPy arrays or torch tensors."""

    designed: Tensor
    drives: Tensor  # of the designed beams
    sent: Tensor
    at_ports: ComplexArray  # the known channel, as `PortMaps.at_ports` gives it
    served: BoolArray  # (lanes, K, U)
    residual: Tensor  # (lanes, M) the logarithm of each port's gain, with its correction


@dataclass
class _Ports:
    """An episode's state beside the radio's."""

    transmitter: Transmitter  # it has the errors of the first slot
    maps: PortMaps
    error: ComplexArray  # (lanes, M) the logarithm of each port's gain now
    drift: NormalSequence
    reports: reports.Reports


class Calibration(Task):
    """Find the ports' gain and phase errors from what the users report, while serving them.

    The action is 2M + 1 knobs in [-1, 1]: a gain and a phase correction for each port, and the precoder's caution. The
    observation holds the reported and the expected SINRs, and the port channels and drives behind them. The reward is
    spectral efficiency in bit/s/Hz. Keywords override scenario fields. See docs/calibration.md.
    """

    default_scenario = "calibration"
    uses = (*CalibrationSettings.model_fields, "oracle")
    baselines = {
        "random": "sdenv.baselines:Random",
        "uncalibrated": "sdenv.baselines.calibration:Uncalibrated",
        "spsa": "sdenv.baselines.calibration:SPSA",
        "fit": "sdenv.baselines.calibration:Fit",
        "oracle": "sdenv.baselines.oracles:CalibrationOracle",
    }
    usual_baselines = ("uncalibrated", "spsa", "fit", "oracle")
    flat_forms = (None, CalibrationFlat)
    agent_family = "calibration"
    trusted = True
    ports: _Ports  # from the first reset on

    def spaces(self) -> tuple[Any, Any]:
        elements = self.scenario.elements
        features = reports.features(self.scenario, elements) | {"time": (1, SHARE)}
        return feature_space(features), knob_space(2 * elements + 1)

    def begin(self) -> None:
        s = self.scenario
        downlink = self.radio.downlink
        episode = self.radio.episode
        transmitter = episode.transmitter or downlink.hardware(episode.keys)[1]
        maps = PortMaps.of(transmitter.to_drives, downlink.modes.beams(episode.assumed_coupling.mT), s.noise)
        drift = NormalSequence(Draws(episode.keys, Stream.DRIFT), (s.elements, 2), s.slots)
        inbox = reports.Reports(
            part(s, CalibrationSettings), part(s, Frame), s.elements, episode.keys, downlink.backend
        )
        self.ports = _Ports(transmitter, maps, transmitter.error[:, 0, 0], drift, inbox)
        self.radio.streams |= {"drift": drift, "reports": inbox}

    def observe(self) -> Observation:
        observation = {name: value.copy() for name, value in self.ports.reports.latest.items()}
        return observation | {"time": elapsed(self.radio)}

    def play(self, actions: FloatArray) -> Info:
        ports = self.ports
        known = self.radio.episode.known
        transmission = self.transmission(actions)
        info = slot_info(*self._receive(self.radio.episode.process.channel, transmission.sent))
        ports.reports.add(
            sinr=info["sinr"],
            expected=self._receive(known, transmission.designed)[0],
            channel=transmission.at_ports,
            drive=transmission.drives,
            knobs=actions[:, :-1].clip(-1, 1),
        )
        return info | {"served": transmission.served} | _errors_left(transmission.residual)

    def advance(self) -> None:
        drift = self.scenario.error_drift
        if drift:
            renewed = (next(self.ports.drift) * self.scenario.port_spread).view(complex)[..., 0]
            self.ports.error = np.sqrt(1 - drift**2) * self.ports.error + drift * renewed

    def blank_info(self) -> Info:
        info = super().blank_info()
        info["served"] = np.zeros(info["sinr"].shape, bool)
        return info | {"residual_db": np.zeros(self.lanes), "residual_deg": np.zeros(self.lanes)}

    def draw(self, figure: "Figure", history: Mapping[str, Any]) -> None:
        from sdenv.plots.timeline import draw_curves

        draw_curves(figure, history, _CURVES)

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        return "users", "subcarriers", *BASIS_FIELDS, "amplitude_error_db", "phase_error_deg"

    def slot_knowledge(self) -> SlotKnowledge:
        return SlotKnowledge(self.radio.episode.known)

    def designed_beams(self, actions: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        """Always in the current slot, and with the correction."""
        transmission = self.transmission(actions)
        change = transmission.drives * np.expm1(decode(actions, self.scenario)[0])[:, None, None]
        return to_budget(transmission.designed + change @ self.ports.maps.to_beams, self.radio.budget)

    def differentiable_sinr(self, actions: Tensor) -> Tensor:
        return true_sinr(self.radio, self.transmission(actions).sent)

    def transmission(self, actions: Tensor) -> Transmission:
        """What ``actions`` send in this slot. It changes no state, and passes gradients on to a tensor."""
        s = self.scenario
        ports = self.ports
        correction, caution = decode(actions, s)
        backend = self.radio.downlink.backend_for(actions)
        at_ports = ports.maps.at_ports(self.radio.episode.known)
        designed, drives, served = self._design(at_ports, caution, backend)
        residual = correction if s.oracle else correction + as_like(ports.error, correction)
        trim = Trim(residual - as_like(ports.transmitter.error[:, 0, 0], residual), drives)
        sent = backend.send(ports.transmitter, designed, s.budget, trim)
        return Transmission(designed, drives, sent, at_ports, served, residual)

    def _design(self, at_ports: ComplexArray, caution: Tensor, backend: Backend) -> tuple[Tensor, Tensor, BoolArray]:
        """The beams in the metric that the ``caution`` sets, their drives, and who is served."""
        s = self.scenario
        downlink = self.radio.downlink
        known = self.radio.episode.known
        channel, restore = backend.in_cautious_metric(known, at_ports, caution * s.port_variance, self.ports.maps)
        has_gradients = not isinstance(channel, np.ndarray)

        plain = channel.detach().cpu().numpy() if has_gradients else channel
        level, _, correlation = downlink.describe(plain)
        gain, correlation = observed_users({"gain": level, "correlation": correlation}, s)
        served = self.radio.selection.select(gain, correlation, s.budget, s.users, Objective()) > 0

        settings = knobs.corner("rinsp", 1.0 * served)
        if has_gradients:
            beams = precode(channel, as_like(settings, caution), downlink.modes, s.noise, s.budget)
        else:
            beams = downlink.beams(settings, channel)
        beams, drives = restore(beams)
        factor = budget_factor(beams, s.budget)
        return beams * factor, drives * factor, served

    def _receive(self, channel: ComplexArray, beams: ComplexArray) -> tuple[FloatArray, FloatArray]:
        downlink = self.radio.downlink
        return downlink.backend.receive(channel, beams, downlink.modes, downlink.noise)


def _errors_left(residual: ComplexArray) -> Info:
    """The spread of the ports' gains and phases. What all ports have in common does no harm."""
    turned = np.exp(1j * residual.imag)
    phase = np.angle(turned * turned.sum(-1, keepdims=True).conj())
    gain_spread, phase_spread = deviation(np.array([residual.real, phase]))
    return {"residual_db": _DB_PER_NEPER * gain_spread, "residual_deg": np.degrees(phase_spread)}
