"""The block error rate (BLER) of 5G NR's LDPC codes, and the exponential effective SINR mapping (EESM).

An MCS index counts the modulation and coding schemes of `EFFICIENCIES` from 0. The BLER curves are fitted to Sionna's
simulations of 2,000-bit blocks in white noise, and EESM's β are those of its table. Those simulations leave out
MCS 0 and 1, which are extrapolated.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.phy import mcs as mcs_table
from sdenv.phy.sinr import shannon

EFFICIENCIES = mcs_table.EFFICIENCIES[1:]  # bit/s/Hz of each MCS
TOP = float(EFFICIENCIES[-1])
GAP = 10 ** (2.4 / 10)  # the typical factor from Shannon's SINR for an MCS's rate to the SINR of 10 % BLER
_WIDTH_DB = 0.3  # of the BLER curve's waterfall, as a normal distribution's standard deviation
# fmt: off
_HALF_BLER_SINR_DB = np.array([
    -6.60, -4.31, -1.93, 0.62, 2.11, 3.76, 5.01, 5.67, 6.84, 7.78, 8.42, 9.48, 10.34, 11.67,
    12.35, 13.28, 14.27, 15.15, 16.22, 17.22, 18.25, 18.67, 19.73, 20.74, 21.72, 22.89, 23.68, 24.69,
])
EESM_BETA = np.array([
    1.60, 1.63, 1.67, 1.73, 1.79, 4.27, 4.71, 5.16, 5.66, 6.16, 6.50, 10.97, 12.92, 14.96,
    17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 56.48, 65.00, 78.58, 92.48, 106.27, 118.74, 126.36, 132.54,
])
# fmt: on
SHANNON_GAPS = 10 ** (_HALF_BLER_SINR_DB / 10) / (2**EFFICIENCIES - 1)
_MOST_BITS = 64.0  # for a symbol; more mutual information than this cannot make a block any safer


class Attempt(NamedTuple):
    """What one transmission of each block (blocks,) gives its user. The last two are in bits for a symbol."""

    effective_sinr: FloatArray
    information: FloatArray
    capacity: FloatArray


def error_rate(scheme: IntArray, sinr: FloatArray) -> FloatArray:
    """The BLER of the MCS ``scheme`` at a flat, linear ``sinr``."""
    sinr_db = 10 * np.log10(np.maximum(sinr, 1e-30))
    shortfall_db = _HALF_BLER_SINR_DB[scheme] - sinr_db
    return ndtr(shortfall_db / _WIDTH_DB)


@lru_cache(maxsize=16)
def thresholds(target: float) -> FloatArray:
    """The flat, linear SINR at which each MCS has the ``target`` BLER."""
    sinr_db = _HALF_BLER_SINR_DB - _WIDTH_DB * ndtri(target)
    return 10 ** (sinr_db / 10)


def eesm(scheme: IntArray, sinr: FloatArray, used: BoolArray) -> FloatArray:
    """The effective SINR (...) by EESM, -β ln(mean exp(-SINR / β)), over the ``used`` ones of ``sinr`` (..., tones).

    It is the flat SINR at which the MCS ``scheme`` (...) would have the same BLER.
    """
    beta = EESM_BETA[scheme]
    # Exponents are counted from the weakest tone's, since exp underflows at a high SINR
    weakest = np.where(used, sinr, np.inf).min(-1)
    exponents = np.where(used, weakest[..., None] - sinr, -np.inf) / beta[..., None]
    mean = np.exp(exponents).sum(-1) / used.sum(-1)
    return weakest - beta * np.log(mean)


def select_mcs(sinr: FloatArray, used: BoolArray, target: float) -> IntArray:
    """The highest MCS (blocks,) within the ``target`` BLER on the ``used`` ones of ``sinr`` (blocks, tones), else 0."""
    needed = thresholds(target)
    best = np.zeros(len(sinr), int)
    # The effective SINR never exceeds the mean, so the search starts there and goes down
    mean_sinr = (sinr * used).sum(-1) / used.sum(-1)
    candidate = np.searchsorted(needed, mean_sinr, side="right") - 1
    undecided = np.flatnonzero(candidate > 0)
    while len(undecided):
        mcs = candidate[undecided]
        works = eesm(mcs, sinr[undecided], used[undecided]) >= needed[mcs]
        best[undecided[works]] = mcs[works]
        candidate[undecided] -= 1
        undecided = undecided[~works & (mcs > 1)]
    return best


def capacity(sinr: FloatArray, used: BoolArray) -> FloatArray:
    """Shannon's capacity (...), in bits for a symbol, of the ``used`` ones of ``sinr`` (..., tones)."""
    return (shannon(sinr) * used).sum(-1) / used.sum(-1)


def information(scheme: IntArray, sinr: FloatArray, used: BoolArray, effective_sinr: FloatArray) -> FloatArray:
    """The mutual information (...), in bits for a symbol, that one attempt gives the decoder of the MCS ``scheme``.

    HARQ with incremental redundancy adds it up over a block's attempts (Caire and Tuninetti, 2001). It is counted tone
    by tone, at the code's gap to capacity, so at 50 % BLER on a flat channel it equals the MCS's efficiency.
    """
    gap = SHANNON_GAPS[scheme]
    # Strong tones make up for weak ones only as far as EESM lets them; else a failed attempt could count as enough
    return np.minimum(capacity(sinr / gap[..., None], used), shannon(effective_sinr / gap))


def attempt(scheme: IntArray, sinr: FloatArray, used: BoolArray) -> Attempt:
    """For blocks of the MCS ``scheme`` (blocks,) on the ``used`` ones of ``sinr`` (blocks, tones)."""
    effective_sinr = eesm(scheme, sinr, used)
    return Attempt(effective_sinr, information(scheme, sinr, used, effective_sinr), capacity(sinr, used))


def equivalent_sinr(scheme: IntArray, bits: FloatArray) -> FloatArray:
    """The flat SINR at which one attempt has these ``bits`` of `information`."""
    nats = np.log(2) * np.minimum(bits, _MOST_BITS)
    return SHANNON_GAPS[scheme] * np.expm1(nats)
