"""Stray leakage: the interference that wrong CSI, rounding and a wrong coupling matrix cause, whatever the ports do."""

from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, IntArray
from sdenv.baselines.base import NO_PORT_ERRORS
from sdenv.baselines.beliefs import Beliefs
from sdenv.config.scenario import Scenario
from sdenv.phy import port_errors
from sdenv.phy.arithmetic import power, ratio
from sdenv.simulator import Downlink

_LARGEST = 1e12  # single precision must hold its square


def has_other_flaws(scenario: Scenario) -> bool:
    """Whether faultless ports would still not give the SINR that the base station expects."""
    return not (scenario.exact_csi and scenario.model_copy(update=NO_PORT_ERRORS).ideal_hardware)


class StrayLeakage:
    """The ``beliefs`` of faultless ports give each report's share of it, and the reports set its overall scale.

    It keeps its `fields` in the records of a `ReportWindow` of ``window`` slots. `FitParameters` explains the rest.
    """

    def __init__(
        self, downlink: Downlink, beliefs: Beliefs, window: int, memory: int, unstated: float, precision: float
    ) -> None:
        s = downlink.scenario
        self._beliefs = beliefs
        self._window = window
        self._memory = memory
        self._unstated = unstated
        self._precision = precision
        self._port_variance = s.port_variance
        self.fields: list[Any] = [
            ("stray_covariance", np.complex64, (s.subcarriers, s.users, s.elements, s.elements)),
            *[(name, np.float32, (window, s.subcarriers, s.users)) for name in ("stray", "wobble")],
            ("stray_scale", float),  # its logarithm
        ]

    def take_in(self, record: np.ndarray, slot: port_errors.Evidence) -> None:
        """Add the ``slot`` that the window has just taken in."""
        errors = self._beliefs.errors
        # A channel and a beam change their basis by each other's inverse
        channel = slot.channel @ errors.to_drives.mT
        beams = slot.drive @ errors.to_ports.mT
        belief = self._beliefs.from_one(channel)
        share = 1 / np.minimum(record["slots"], self._memory)[:, None, None, None, None]
        covariance = (1 - share) * record["stray_covariance"] + share * belief.error
        record["stray_covariance"] = covariance

        spill = self._beliefs.backend.spill(belief._replace(error=covariance), beams)
        own = np.eye(spill.shape[-1], dtype=bool)
        leakage = (spill * ~own).sum(-1) + self._unstated * self._port_variance * slot.exposure
        signal = power((channel * beams).sum(-1))
        newest = np.arange(len(record)), (record["slots"] - 1) % self._window
        record["stray"][newest] = np.minimum(leakage, _LARGEST)
        # A small error moves the signal's logarithm by twice its real part; Rayleigh fading is the worst
        record["wobble"][newest] = np.minimum(2 * ratio(spill[..., own], signal), np.pi**2 / 6)

    def expected(self, record: np.ndarray) -> port_errors.Stray:
        scale = np.exp(record["stray_scale"]).astype(np.float32)
        return port_errors.Stray(scale[:, None, None, None] * record["stray"], record["wobble"])

    def share(self, record: np.ndarray) -> FloatArray:
        """Its share (lanes,) of all that the kept slots would have leaked with no correction."""
        served = record["report"] > 0
        stray = (self.expected(record).leakage * served).sum((1, 2, 3), dtype=float)
        from_ports = self._port_variance * (record["exposure"] * served).sum((1, 2, 3), dtype=float)
        return ratio(stray, stray + from_ports)

    def rescale(self, record: np.ndarray, lanes: IntArray, found: port_errors.Residuals) -> port_errors.Residuals:
        """Take a Gauss-Newton step in the scale of those ``lanes``, and return what that leaves unexplained."""
        slope = found.stray_slope
        assert slope is not None
        scale = record["stray_scale"][lanes]
        pull = (slope * found.miss).sum((1, 2)) - self._precision * scale
        step = (pull / ((slope**2).sum((1, 2)) + self._precision)).clip(-1, 1)
        record["stray_scale"][lanes] = (scale + step).clip(-10, 10)
        return found._replace(miss=found.miss - step[:, None, None] * slope)
