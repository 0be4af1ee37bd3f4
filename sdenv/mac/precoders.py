"""The precoder that serves the selected users: one that the scenario names, or a user's function.

Channels and beams are (lanes, K, S, M) in modes, for S streams. ``served`` (lanes, K, S) is 1 for a stream in use.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray
from sdenv.channels.hardware import ExpectedErrors
from sdenv.config.groups import PRECODERS
from sdenv.phy import gram, knobs
from sdenv.phy.arithmetic import power, ratio
from sdenv.phy.caution import cautious_basis
from sdenv.phy.sinr import shares, to_budget
from sdenv.simulator import Downlink, Episode, Outcome
from sdenv.validation import IMPORT_NAME, as_callable, checked_numbers, import_name

_CAUTION = 0.5  # the share of the expected leakage that the robust precoder plans for; the best on validation seeds


class Precoder(ABC):
    def __init__(self, downlink: Downlink) -> None:
        self._downlink = downlink

    @abstractmethod
    def beams(self, channels: ComplexArray, served: FloatArray) -> ComplexArray:
        """The beams for the known ``channels``, which spend the budget."""

    def describe(self, channels: ComplexArray) -> list[FloatArray]:
        """The gains, efficiencies and correlations to select users by, from all their ``channels`` (lanes, K, U, M)."""
        return self._downlink.describe(channels)

    def transmit(
        self, episode: Episode, channels: ComplexArray, served: FloatArray, users: IntArray
    ) -> tuple[Outcome, BoolArray]:
        """Send the beams to ``users`` (lanes, K, S). Also returns the streams that the precoder left on."""
        beams = self.beams(channels, served)
        return self._downlink.send(episode, beams, channels, users), np.any(beams != 0, axis=-1)


class _KnobPrecoder(Precoder):
    """One that Precoding's action can express, so that the compiled kernel designs and transmits in one pass."""

    @abstractmethod
    def _knobs(self, channels: ComplexArray, served: FloatArray) -> FloatArray:
        """(lanes, K, 2S + 1)."""

    def beams(self, channels: ComplexArray, served: FloatArray) -> ComplexArray:
        return self._downlink.beams(self._knobs(channels, served), channels)

    def transmit(
        self, episode: Episode, channels: ComplexArray, served: FloatArray, users: IntArray
    ) -> tuple[Outcome, BoolArray]:
        settings = self._knobs(channels, served)
        powers = settings[..., : served.shape[-1]]
        return self._downlink.precode(episode, settings, channels, users), powers > -1


class _Linear(_KnobPrecoder):
    """MRT, ZF, SP, INSP or RINSP, with equal powers."""

    def __init__(self, downlink: Downlink, name: str) -> None:
        super().__init__(downlink)
        self._name = name

    def _knobs(self, channels: ComplexArray, served: FloatArray) -> FloatArray:
        return knobs.corner(self._name, served)


class _RZF(_KnobPrecoder):
    """Each user is protected in proportion to its power, which is more the fewer are served."""

    def _knobs(self, channels: ComplexArray, served: FloatArray) -> FloatArray:
        streams = np.maximum(served.sum(-1, keepdims=True), 1)
        return knobs.encode(served, self._downlink.budget / streams)


class _WMMSE(_KnobPrecoder):
    def _knobs(self, channels: ComplexArray, served: FloatArray) -> FloatArray:
        downlink = self._downlink
        streams = served.shape[-1]
        level, _, correlation = downlink.describe(channels)
        gain = gram.linear(level).reshape(-1, streams)
        correlation = correlation.reshape(-1, streams, streams)
        share, protection = downlink.backend.wmmse(gain, correlation, served.reshape(-1, streams), downlink.budget)
        return knobs.encode(share, protection).reshape(*served.shape[:2], -1)


class _Robust(Precoder):
    """RINSP in the metric that also charges a beam for what the transmitter's errors are expected to leak."""

    def __init__(self, downlink: Downlink) -> None:
        super().__init__(downlink)
        modes = downlink.modes
        self._errors = ExpectedErrors(downlink.scenario, modes, downlink.nominal_coupling, np.eye(modes.size) + 0j)

    def describe(self, channels: ComplexArray) -> list[FloatArray]:
        """Gains and correlations are in the metric, as if any of the known users might be served."""
        downlink = self._downlink
        basis = self._basis(channels, np.asarray(channels.any(-1), float))
        gain, _, correlation = downlink.describe(channels @ basis.mT)
        whole, radiated = downlink.powers(channels)
        return [gain, ratio(radiated, whole).reshape(gain.shape).astype(np.float32), correlation]

    def beams(self, channels: ComplexArray, served: FloatArray) -> ComplexArray:
        downlink = self._downlink
        basis = self._basis(channels, served)
        beams = downlink.beams(knobs.corner("rinsp", served), channels @ basis.mT)
        return to_budget(beams @ basis, downlink.budget)

    def transmit(
        self, episode: Episode, channels: ComplexArray, served: FloatArray, users: IntArray
    ) -> tuple[Outcome, BoolArray]:
        """The expected SINR counts the errors too."""
        outcome, on = super().transmit(episode, channels, served, users)
        assert outcome.beams is not None
        return outcome._replace(expected_sinr=self._expected_sinr(channels, outcome.beams)), on

    def _basis(self, channels: ComplexArray, exposed: FloatArray) -> ComplexArray:
        """For the leakage to the ``exposed`` users (lanes, K, S; 0 or 1), among whom the budget is shared."""
        downlink = self._downlink
        share = shares(exposed, downlink.budget)
        leakage = np.einsum("nks,nksm->nkm", share, self._errors.leakage(channels)) / downlink.noise
        return cautious_basis(_CAUTION * leakage + self._errors.drive_cost, self._errors.to_drives)

    def _expected_sinr(self, channels: ComplexArray, beams: ComplexArray) -> FloatArray:
        downlink = self._downlink
        drive_power = power(beams @ self._errors.to_drives)
        others = 1 - np.eye(beams.shape[-2])
        leakage = (self._errors.leakage(channels) * (others @ drive_power)).sum(-1)
        received = power(channels @ beams.mT)
        interference = (received * others).sum(-1)
        # Beams that overspend are scaled back to the budget, which is as if the noise grew
        overspent = np.einsum("nksm,km->nk", drive_power, self._errors.drive_cost) / downlink.budget
        spent = np.maximum(overspent, 1) if downlink.scenario.charge_reflection else 1 + overspent
        return np.einsum("nkss->nks", received) / (interference + leakage + downlink.noise * spent[..., None])


class _Function(Precoder):
    """A user's ``function(channel, noise, budget)``, which works in Beamforming's basis."""

    def __init__(self, downlink: Downlink, function: Callable[..., Any] | str) -> None:
        super().__init__(downlink)
        self._function = as_callable("precoder", function)
        self._name = function if isinstance(function, str) else import_name(function)

    def beams(self, channels: ComplexArray, served: FloatArray) -> ComplexArray:
        downlink = self._downlink
        used = served[..., None] > 0
        shown = downlink.shown_channels(channels * used)
        result = self._function(shown, downlink.noise, downlink.budget)
        beams = checked_vectors(result, channels.shape, f"{self._name}: the precoder function returned")
        return spending_budget(downlink, beams * used)


_ADAPTIVE: dict[str, Callable[[Downlink], Precoder]] = {"rzf": _RZF, "wmmse": _WMMSE, "robust": _Robust}


def make_precoder(downlink: Downlink, precoder: Callable[..., Any] | str) -> Precoder:
    """From a name, a function or its ``module:name``."""
    if not isinstance(precoder, str) or IMPORT_NAME.fullmatch(precoder):
        return _Function(downlink, precoder)
    if precoder not in PRECODERS:
        raise limits.unknown("precoder", precoder, PRECODERS)
    if precoder == "robust" and downlink.scenario.ideal_hardware:  # there are no errors to plan for
        precoder = "rinsp"
    return _ADAPTIVE[precoder](downlink) if precoder in _ADAPTIVE else _Linear(downlink, precoder)


def checked_vectors(given: Any, shape: tuple[int, ...], source: str) -> ComplexArray:
    """A user's beams or channels as finite complex numbers of that ``shape``. Errors begin with ``source``."""
    advice = "; the rows of unused streams are zero, so do not divide by them"
    vectors = checked_numbers(given, source, if_ragged=f"; expected shape {shape}", if_nan=advice)
    if vectors.shape != shape:
        raise ValueError(f"{source} shape {vectors.shape}; expected {shape}: lanes, subcarriers, streams and elements")
    return vectors.astype(complex, copy=False)


def spending_budget(downlink: Downlink, shown: ComplexArray) -> ComplexArray:
    """Beams in modes that spend the budget on each subcarrier, from beams of any scale in Beamforming's basis."""
    largest = np.abs(shown).max((-1, -2), keepdims=True)
    scaled = shown / np.where(largest > 0, largest, 1)  # so that squares neither overflow nor vanish
    return to_budget(downlink.beams_in_modes(scaled), downlink.budget)
