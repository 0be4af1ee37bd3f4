"""How well a guess of the ports' errors explains the SINRs that users reported, and how to improve it.

Errors are logarithms of gains: the real part in nepers, the imaginary part in radians. Everything is in single
precision, as it is observed. W is a number of slots.
"""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.phy.arithmetic import power
from sdenv.phy.sinr import over_subbands

TINY = 1e-20
OUTLIER = 6.0  # Student's degrees of freedom
SCATTER = 0.3  # the relative variance of a user's leakage, which is a sum over a few beams
# Stray leakage fades, and what the model gets wrong of its mean repeats from slot to slot. With this factor, a fit's
# uncertainty matches its true error on validation seeds.
STRAY_SCATTER = 4.0
SWAMPED = 1e3  # stray leakage over all else; beyond it, a report says nothing


class Evidence(NamedTuple):
    """Slots that were reported on. User u received Σ channel[u]·gain·drive[j] from beam j, over unit noise."""

    channel: ComplexArray  # (lanes, W, K, U, M)
    drive: ComplexArray  # (lanes, W, K, U, M) before the correction
    correction: ComplexArray  # (lanes, W, M)
    report: FloatArray  # (lanes, W, K, U) the linear SINR; 0 where there is none
    spending: ComplexArray  # (lanes, W, K, M) each port's part of the budget; they add up to 1
    exposure: FloatArray  # (lanes, W, K, U) the others' leakage for a unit variance of every port's gain


class Stray(NamedTuple):
    """What other flaws than the ports' errors are expected to do. Both are (lanes, W, K, U)."""

    leakage: FloatArray  # the mean power from the others' beams
    wobble: FloatArray  # the variance of the signal's logarithm


class Reporting(NamedTuple):
    """What is the same for all reports."""

    noise: float  # the variance of a report's logarithm
    deviations: FloatArray  # (2,) of a port's gain and phase, which are the units of the slopes
    wideband: bool


class Residuals(NamedTuple):
    """Both are divided by each report's standard deviation, and zero where there is no report."""

    miss: FloatArray  # (lanes, W, K·U) the report's logarithm less the prediction's
    slope: FloatArray  # (lanes, W, K·U, 2M) of that prediction: by port, along the real and then the imaginary part
    stray_slope: FloatArray | None = None  # (lanes, W, K·U) along the logarithm of the stray leakage


def one_slot(
    channel: ComplexArray, drive: ComplexArray, correction: ComplexArray, report: FloatArray, cost: ComplexArray
) -> Evidence:
    """Evidence without the axis W. A drive a takes the power a·``cost``·aᴴ, with (K, M, M)."""
    spent = (drive * (drive.conj() @ cost.mT)).sum(-2)
    total = spent.sum(-1, keepdims=True).real
    spending = spent / np.maximum(total, TINY)
    sent = power(drive)
    sent_to_others = sent.sum(-2, keepdims=True) - sent
    exposure = (power(channel) * sent_to_others).sum(-1)
    return Evidence(channel, drive, correction, report, spending, exposure)


def leakage_form(slot: Evidence) -> FloatArray:
    """Q (lanes, 2M, 2M) such that port errors e would have leaked the power eᵀQe in a ``slot`` from `one_slot`."""
    # A user who was served alone met no leakage, and its terms below would cancel only to rounding
    exposed = (slot.report > 0) & (slot.exposure > 0)
    channel = slot.channel * exposed[..., None]
    own = (channel * slot.drive).reshape(len(channel), -1, channel.shape[-1])
    from_all_beams = (channel.conj().mT @ channel) * (slot.drive.conj().mT @ slot.drive)
    form = from_all_beams.sum(1) - own.conj().mT @ own
    rows = np.stack([form.conj(), 1j * form.conj()], 2)
    return rows.reshape(len(form), -1, form.shape[-1]).view(np.float32)


def residuals(
    evidence: Evidence,
    lanes: IntArray,
    error: ComplexArray,
    doubt: FloatArray,
    reporting: Reporting,
    stray: Stray | None = None,
) -> Residuals:
    """Of the evidence in those ``lanes``, for a guessed ``error`` (lanes, M).

    ``doubt`` (lanes, W) is the guess's variance. What that would leak joins the prediction, and makes a report count
    for less. This smooths away false minima: leakage is quadratic in the error, so its sign hardly shows. The
    ``stray`` leakage does the same, so that the ports are not blamed for it.
    """
    noise, deviations, wideband = reporting
    evidence = Evidence._make(part[lanes] for part in evidence)
    by_slot = error[:, None] + evidence.correction
    uncorrected = by_slot.astype(np.complex64)[:, :, None]
    channel = evidence.channel * np.exp(uncorrected)[..., None, :]
    served = evidence.report > 0
    received = channel @ evidence.drive.mT
    powers = power(received)
    own = np.eye(received.shape[-1], dtype=bool)
    # The budget scales all beams, which is as if the noise grew with their cost
    log_amplitude = (evidence.spending * uncorrected).sum(-1, keepdims=True).real
    floor = np.exp(2 * log_amplitude.clip(-20, 20))
    unknown_leakage = evidence.exposure * doubt.astype(np.float32)[..., None, None]
    signal = powers[..., own] + TINY
    interference = (powers * ~own).sum(-1)
    without_stray = interference + floor + unknown_leakage
    disturbance = without_stray if stray is None else without_stray + stray.leakage
    sinr = signal / disturbance
    variance = noise + SCATTER * (unknown_leakage / disturbance) ** 2
    stray_slope = None
    if stray is not None:
        stray_slope = -stray.leakage / disturbance
        swamping = np.minimum(stray.leakage / without_stray, SWAMPED)
        variance = variance + STRAY_SCATTER * swamping**2 + stray.wobble

    # The derivative of ln SINR by each port's error
    by_power = np.where(own, 1 / signal[..., None], -1 / disturbance[..., None])
    by_amplitude = received.conj() * by_power
    through_beams = channel * (by_amplitude @ evidence.drive)
    through_budget = (floor / disturbance)[..., None] * evidence.spending[..., None, :]
    slope = through_beams - through_budget

    count = np.float32(1)
    if wideband:  # one report stands on each of a user's subbands, and must count only once
        count = np.maximum(served.sum(-2, keepdims=True, dtype=np.float32), 1)
        wideband_sinr = over_subbands(sinr, served)
        # The derivative of the wideband ln SINR by each subband's
        share = served * (1 + wideband_sinr) / (wideband_sinr + TINY) * sinr / (1 + sinr) / count
        wideband_slope = (share[..., None] * slope).sum(-3, keepdims=True)
        slope = np.broadcast_to(wideband_slope, slope.shape)
        if stray_slope is not None:
            stray_slope = (share * stray_slope).sum(-2, keepdims=True)
        sinr = wideband_sinr + TINY
        variance = noise + (share**2 * (variance - noise)).sum(-2, keepdims=True)

    miss = np.log((evidence.report + TINY) / sinr)
    precision = (OUTLIER + 1) / (OUTLIER * variance + miss**2)  # Student's t, under which outliers count for less
    weight = served * np.sqrt(precision / count)
    parts = (slope.conj() * (2 * weight)[..., None]).view(np.float32)
    parts *= np.tile(deviations, error.shape[-1]).astype(np.float32)
    by_report = *uncorrected.shape[:2], -1
    if stray_slope is not None:
        stray_slope = (weight * stray_slope).reshape(by_report)
    return Residuals((weight * miss).reshape(by_report), parts.reshape(*by_report, parts.shape[-1]), stray_slope)
