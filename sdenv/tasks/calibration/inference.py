"""Reading Calibration's observations back into evidence, and keeping the latest slots of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, IntArray, Observation
from sdenv.phy import gram, port_errors
from sdenv.phy.arithmetic import ratio
from sdenv.phy.sinr import shannon
from sdenv.simulator import Downlink
from sdenv.tasks.calibration.action import corrections

_NEPERS = np.log(10) / 10  # of power, in a decibel
_LEAST_NOISE_DB = 0.2  # the prediction is no better than this
_COPIES = 5  # of the records' size, while a fit works
_LARGEST = 1e6  # amplitudes beyond it would overflow single precision, and belong to arrays that no fit can save


class ReportWindow:
    """Works on a NumPy record for each lane, which holds the latest ``window`` slots in a ring.

    Errors are (lanes, 2M), in their own standard deviations: for each port, the gain and then the phase.
    """

    def __init__(self, downlink: Downlink, window: int, extra_noise_db: float = 0.0) -> None:
        self._scenario = s = downlink.scenario
        to_beams = downlink.modes.beams(downlink.nominal_coupling.mT)
        self._cost = (to_beams @ to_beams.conj().mT).astype(np.complex64)
        self.spread = np.tile(s.port_spread, s.elements)
        self.window = window
        in_db = s.report_noise_db**2 + s.report_step_db**2 / 12 + _LEAST_NOISE_DB**2 + extra_noise_db**2
        self._reporting = port_errors.Reporting(float(in_db * _NEPERS**2), s.port_spread, s.wideband_reports)
        self.backend = downlink.backend
        each = window, s.subcarriers, s.users
        self._fields: list[Any] = [
            ("channel", np.complex64, (*each, s.elements)),
            ("drive", np.complex64, (*each, s.elements)),
            ("correction", np.complex64, (window, s.elements)),
            ("report", np.float32, each),
            ("spending", np.complex64, (window, s.subcarriers, s.elements)),
            ("exposure", np.float32, each),
            ("slots", np.int64),  # that have been taken in
        ]

    def lane_bytes(self, more: Sequence[Any]) -> int:
        """For a record with ``more`` fields, and its copies."""
        return _COPIES * np.dtype([*self._fields, *more]).itemsize

    def records(self, lanes: int, more: Sequence[Any] = ()) -> np.ndarray:
        """Empty ones, with ``more`` fields."""
        needed = lanes * self.lane_bytes(more)
        if needed > limits.MEMORY_BYTES:
            raise ValueError(
                f"fitting {self.window} slots of reports in {lanes} lanes needs {needed / 2**30:.0f} GiB, over the "
                f"limit of {limits.MEMORY_BYTES >> 30} GiB; use fewer lanes, episodes or subcarriers"
            )
        return np.zeros(lanes, [*self._fields, *more])

    def take_in(self, record: np.ndarray, observation: Observation) -> port_errors.Evidence:
        """Put the observed slot in place of the oldest, and return it."""
        s = self._scenario
        shape = len(record), s.subcarriers, s.users

        def vectors(name: str, size: str) -> ComplexArray:
            length = np.minimum(np.sqrt(gram.linear(observation[size])), _LARGEST).astype(np.float32)
            unit = np.ascontiguousarray(observation[name]).view(np.complex64).reshape(*shape, -1)
            return unit * length.reshape(*shape, 1)

        correction = corrections(observation["correction"], s)
        sources = vectors("channel", "gain"), vectors("drive", "drive_power"), correction
        slot = self.backend.one_slot(*sources, gram.linear(observation["report"]).reshape(shape), self._cost)
        oldest = np.arange(len(record)), record["slots"] % self.window
        for name, value in slot._asdict().items():
            record[name][oldest] = value
        record["slots"] += 1
        return slot

    def residuals(
        self,
        record: np.ndarray,
        error: FloatArray,
        doubt: FloatArray,
        stray: port_errors.Stray | None = None,
        lanes: IntArray | None = None,
    ) -> port_errors.Residuals:
        """The kept slots' residuals, for an ``error`` that leaves a share ``doubt`` (lanes,) of leakage.

        With ``lanes``, they and the other arguments are for only those of the ``record``.
        """
        s = self._scenario
        lanes = np.arange(len(record)) if lanes is None else lanes
        slots = record["slots"][lanes]
        filled = min(int(slots.max()), self.window)
        evidence = port_errors.Evidence(*(record[name][:, :filled] for name in port_errors.Evidence._fields))
        guess = (error * self.spread).view(complex)
        variance = doubt[:, None].repeat(filled, 1)
        if s.error_drift:
            age = (slots[:, None] - 1 - np.arange(filled)) % self.window
            variance = variance + 2 * (1 - (1 - s.error_drift**2) ** (age / 2))
        if stray is not None:
            stray = port_errors.Stray(*(part[:, :filled] for part in stray))
        return self.backend.residuals(evidence, lanes, guess, variance * s.port_variance, self._reporting, stray)


def shortfall(observation: Observation) -> FloatArray:
    """How far the reported rates fell short of the expected ones (lanes,), in bit/s/Hz for each report."""
    expected, reported = shannon(gram.linear(np.array([observation["expected"], observation["report"]]))).sum(-1)
    reports = (observation["report"] > 0).sum(-1)
    return ratio(expected - reported, 1.0 * reports)
