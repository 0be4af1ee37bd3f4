"""The compiled twin of `phy.port_errors.residuals`. It works on one subband's served users at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.kernels.algebra import times_real
from sdenv.kernels.runtime.compiling import allocating, helper, kernel
from sdenv.kernels.runtime.memory import at, complexes, put_at, reals, zero_row
from sdenv.kernels.runtime.runs import (
    imag_twice,
    is_nonzero,
    load_run,
    real_twice,
    run_product,
    run_sum,
    store_run,
    times_j,
)
from sdenv.kernels.runtime.series import log1p_ratio, turned
from sdenv.kernels.runtime.simd import WIDTH, conj, join, pack, packs, places, sqrt, square, where
from sdenv.kernels.runtime.threads import spread
from sdenv.phy import port_errors
from sdenv.phy.port_errors import OUTLIER, SCATTER, STRAY_SCATTER, SWAMPED, TINY, Evidence, Reporting, Residuals, Stray


class Served(NamedTuple):
    """A subband's served users. R runs hold a vector over the ports, and P packs a number for each of these users."""

    users: Any  # (U,)
    channels: Any  # (U, R)
    beams: Any  # (U, R) the drives times the ports' gains
    received: Any  # (U, P) from each beam; `_weigh` turns it into the weighted derivative of ln SINR by that amplitude
    report: Any  # this and the rest are (P,)
    unknown_leakage: Any
    stray_leakage: Any
    wobble: Any
    miss: Any
    stray_slope: Any
    budget_slope: Any  # the weighted derivative of ln SINR by the logarithm of the beams' cost, negated


def residuals(
    evidence: Evidence,
    lanes: IntArray,
    error: ComplexArray,
    doubt: FloatArray,
    reporting: Reporting,
    stray: Stray | None = None,
) -> Residuals:
    if reporting.wideband:
        return port_errors.residuals(evidence, lanes, error, doubt, reporting, stray)
    _, slots, subbands, users, size = evidence.channel.shape
    shape = len(lanes), slots, subbands, users
    strays = np.empty((0, *shape), np.float32) if stray is None else np.array(stray, np.float32)
    misses = np.zeros((2, *shape), np.float32)  # each report's miss, and its slope along the stray leakage
    slope = np.empty((*shape, 2 * size), np.float32)
    vectors = [part.view(np.float32) for part in (evidence.channel, evidence.drive, evidence.spending)]
    numbers = evidence.correction, evidence.report, evidence.exposure
    guess = np.ascontiguousarray(error), np.ascontiguousarray(doubt)
    work = 2 * slope.size * users
    spread(_residuals, len(lanes), work, *vectors, *numbers, lanes, *guess, strays, *reporting[:2], misses, slope)
    miss, stray_slope = misses.reshape(2, len(lanes), slots, -1)
    return Residuals(miss, slope.reshape(*miss.shape, -1), None if stray is None else stray_slope)


@allocating
def _nobody(users: int, runs: int) -> Served:
    received = complexes((users, packs(users)))
    for place in np.ndindex(received.shape):
        received[place] = join(0.0, 0.0)
    return Served(
        users=np.empty(users, np.int64),
        channels=reals((users, runs)),
        beams=reals((users, runs)),
        received=received,
        report=zero_row(users),
        unknown_leakage=zero_row(users),
        stray_leakage=zero_row(users),
        wobble=zero_row(users),
        miss=zero_row(users),
        stray_slope=zero_row(users),
        budget_slope=zero_row(users),
    )


@helper
def _exponentiate(error: Any, correction: Any, turns: Any, phasors: Any, logarithm: Any, gain: Any) -> None:
    """Fill the runs of the ports' ``gain`` and of its ``logarithm``. ``turns`` and ``phasors`` are scratch."""
    for m in range(len(error)):
        total = error[m] + correction[m]
        put_at(logarithm, 2 * m, total.real)
        put_at(logarithm, 2 * m + 1, total.imag)
        put_at(turns, m, total.imag * (0.5 / math.pi))
    for p in range(len(turns)):
        phasors[p] = turned(turns[p])
    for m in range(len(error)):
        own = times_real(at(phasors, m), math.exp(at(logarithm, 2 * m)))
        put_at(gain, 2 * m, own.real)
        put_at(gain, 2 * m + 1, own.imag)


@helper
def _noise_floor(spending: Any, log_gain: Any) -> float:
    """The budget scales all beams, which is as if the noise grew with their cost."""
    total = pack(0.0)
    for r in range(len(log_gain)):
        total += run_product(load_run(spending, r), log_gain[r])
    return math.exp(2 * min(max(run_sum(total).real, -20.0), 20.0))


@helper
def _receive(served: Served, count: int) -> None:
    """Two beams at a time, to save loads."""
    beams = served.beams
    for i in range(count):
        for first in range(0, count, 2):
            second = min(first + 1, count - 1)
            first_by_real = first_by_imag = second_by_real = second_by_imag = pack(0.0)
            for r in range(beams.shape[1]):
                channel = served.channels[i, r]
                first_by_real += beams[first, r] * real_twice(channel)
                first_by_imag += beams[first, r] * imag_twice(channel)
                second_by_real += beams[second, r] * real_twice(channel)
                second_by_imag += beams[second, r] * imag_twice(channel)
            put_at(served.received[first], i, run_sum(first_by_real + times_j(first_by_imag)))
            put_at(served.received[second], i, run_sum(second_by_real + times_j(second_by_imag)))


@helper
def _weigh(served: Served, count: int, p: int, floor: float, noise: float) -> None:
    """Compare the reports of pack ``p`` with their predictions."""
    received = served.received
    index = places() + p * WIDTH
    signal = pack(TINY)
    interference = pack(0.0)
    for j in range(count):
        is_other = (index - j) * (index - j) > 0.0
        signal += where(is_other, 0.0, square(received[j, p]))
        interference += where(is_other, square(received[j, p]), 0.0)
    stray = served.stray_leakage[p]
    without_stray = interference + floor + served.unknown_leakage[p]
    per_disturbance = 1.0 / (without_stray + stray)
    swamping = stray / without_stray
    swamping = where(swamping > SWAMPED, SWAMPED, swamping)
    unknown_share = served.unknown_leakage[p] * per_disturbance
    variance = noise + SCATTER * unknown_share * unknown_share
    variance += STRAY_SCATTER * swamping * swamping + served.wobble[p]

    miss = _log_ratio(served.report[p] + TINY, signal * per_disturbance)
    weight = where(served.report[p] > 0.0, sqrt((OUTLIER + 1) / (OUTLIER * variance + miss * miss)), 0.0)
    by_disturbance = weight * per_disturbance
    served.miss[p] = weight * miss
    served.stray_slope[p] = 0.0 - stray * by_disturbance
    served.budget_slope[p] = floor * by_disturbance
    by_signal = weight / signal
    for j in range(count):
        is_other = (index - j) * (index - j) > 0.0
        received[j, p] = conj(received[j, p]) * where(is_other, 0.0 - by_disturbance, by_signal)


@helper
def _log_ratio(top: Any, bottom: Any) -> Any:
    is_above = top > bottom
    size = log1p_ratio(where(is_above, top - bottom, bottom - top), where(is_above, bottom, top))
    return where(is_above, size, 0.0 - size)


@helper
def _slope(served: Served, count: int, i: int, spending: Any, units: Any, out: Any) -> None:
    """Of served user ``i``'s prediction, by each port's gain and phase."""
    for r in range(served.beams.shape[1]):
        by_real = by_imag = pack(0.0)
        for j in range(count):
            by_amplitude = at(served.received[j], i)
            by_real += served.beams[j, r] * by_amplitude.real
            by_imag += served.beams[j, r] * by_amplitude.imag
        through_beams = run_product(by_real + times_j(by_imag), served.channels[i, r])
        through_budget = load_run(spending, r) * at(served.budget_slope, i)
        store_run(out, r, (through_beams - through_budget) * units)


@kernel
def _residuals(
    start: int,
    stop: int,
    channel: Any,
    drive: Any,
    spending: Any,
    correction: Any,
    report: Any,
    exposure: Any,
    lanes: Any,
    error: Any,
    doubt: Any,
    strays: Any,
    noise: float,
    deviations: Any,
    misses: Any,
    slope: Any,
) -> None:
    _, slots, subbands, users, width = channel.shape
    runs = packs(width)
    served = _nobody(users, runs)
    log_gain = zero_row(width)
    gain = zero_row(width)
    turns = zero_row(width // 2)
    phasors = complexes(turns.shape)
    units = where(imag_twice(places()) > places(), 2 * deviations[0], -2 * deviations[1])
    for n in range(start, stop):
        lane = lanes[n]
        for w in range(slots):
            _exponentiate(error[n], correction[lane, w], turns, phasors, log_gain, gain)
            for k in range(subbands):
                count = 0
                for u in range(users):
                    if not (report[lane, w, k, u] > 0 or is_nonzero(drive[lane, w, k, u])):
                        for r in range(runs):
                            store_run(slope[n, w, k, u], r, pack(0.0))
                        continue
                    served.users[count] = u
                    for r in range(runs):
                        served.channels[count, r] = load_run(channel[lane, w, k, u], r)
                        served.beams[count, r] = run_product(load_run(drive[lane, w, k, u], r), gain[r])
                    put_at(served.report, count, report[lane, w, k, u])
                    put_at(served.unknown_leakage, count, exposure[lane, w, k, u] * doubt[n, w])
                    if len(strays):
                        put_at(served.stray_leakage, count, strays[0, n, w, k, u])
                        put_at(served.wobble, count, strays[1, n, w, k, u])
                    count += 1
                floor = _noise_floor(spending[lane, w, k], log_gain)
                _receive(served, count)
                for p in range(packs(count)):
                    _weigh(served, count, p, floor, noise)
                for i in range(count):
                    u = served.users[i]
                    misses[0, n, w, k, u] = at(served.miss, i)
                    misses[1, n, w, k, u] = at(served.stray_slope, i)
                    _slope(served, count, i, spending[lane, w, k], units, slope[n, w, k, u])
