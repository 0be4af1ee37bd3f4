"""Block errors of 5G NR's LDPC codes, for the schemes of `mcs.EFFICIENCIES`, counted from 0.

The curves are fitted to Sionna's simulations of 2,000-bit blocks in white noise, and the β are those of its table.
Schemes 0, 1 and 27 lie outside those simulations, and are extrapolated.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.phy import mcs
from sdenv.phy.sinr import shannon

EFFICIENCIES = mcs.EFFICIENCIES[1:]
TOP = float(EFFICIENCIES[-1])
GAP = 10 ** (2.4 / 10)  # typical, from Shannon's SINR for a scheme's rate to the one that fails a tenth of blocks
_WIDTH_DB = 0.3  # of the waterfall, as a normal distribution's standard deviation
# fmt: off
_HALF_DB = np.array([
    -6.60, -4.31, -1.93, 0.62, 2.11, 3.76, 5.01, 5.67, 6.84, 7.78, 8.42, 9.48, 10.34, 11.67,
    12.35, 13.28, 14.27, 15.15, 16.22, 17.22, 18.25, 18.67, 19.73, 20.74, 21.72, 22.89, 23.68, 24.69,
])
_BETA = np.array([
    1.60, 1.63, 1.67, 1.73, 1.79, 4.27, 4.71, 5.16, 5.66, 6.16, 6.50, 10.97, 12.92, 14.96,
    17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 56.48, 65.00, 78.58, 92.48, 106.27, 118.74, 126.36, 132.54,
])
# fmt: on
_GAPS = 10 ** (_HALF_DB / 10) / (2**EFFICIENCIES - 1)
_SURE = 64.0  # bits for a symbol; more information than this cannot make a block any safer


def error_rate(scheme: IntArray, sinr: FloatArray) -> FloatArray:
    """The chance that a block fails at a flat, linear ``sinr``."""
    return ndtr((_HALF_DB[scheme] - 10 * np.log10(np.maximum(sinr, 1e-30))) / _WIDTH_DB)


def thresholds(target: float) -> FloatArray:
    """The flat SINR at which each scheme fails that share of its blocks."""
    return 10 ** ((_HALF_DB - _WIDTH_DB * ndtri(target)) / 10)


def eesm(scheme: IntArray, sinr: FloatArray, used: BoolArray) -> FloatArray:
    """The flat SINR (...) that is as good for ``scheme`` (...) as the ``used`` ones of ``sinr`` (..., tones).

    It is the exponential mapping -β ln(mean exp(-SINR / β)).
    """
    beta = _BETA[scheme]
    weakest = np.where(used, sinr, np.inf).min(-1)
    # Taken from the weakest tone, since exp underflows at a high SINR
    terms = np.exp(np.where(used, weakest[..., None] - sinr, -np.inf) / beta[..., None])
    return weakest - beta * np.log(terms.sum(-1) / used.sum(-1))


def select_mcs(sinr: FloatArray, used: BoolArray, target: float) -> IntArray:
    """The fastest scheme (blocks,) that fails at most a share ``target`` on ``sinr`` (blocks, tones), or else 0."""
    needed = thresholds(target)
    best = np.zeros(len(sinr), int)
    # The effective SINR never exceeds the mean, so the search starts there and goes down
    trying = np.searchsorted(needed, (sinr * used).sum(-1) / used.sum(-1), side="right") - 1
    open_rows = np.flatnonzero(trying > 0)
    while len(open_rows):
        scheme = trying[open_rows]
        works = eesm(scheme, sinr[open_rows], used[open_rows]) >= needed[scheme]
        best[open_rows[works]] = scheme[works]
        trying[open_rows] -= 1
        open_rows = open_rows[~works & (scheme > 1)]
    return best


def information(scheme: IntArray, sinr: FloatArray) -> FloatArray:
    """The bits that a symbol at a flat ``sinr`` gives the scheme's decoder; its efficiency where half the blocks fail.

    Attempts with incremental redundancy add theirs up.
    """
    return shannon(sinr / _GAPS[scheme])


def equivalent_sinr(scheme: IntArray, bits: FloatArray) -> FloatArray:
    """The inverse of `information`."""
    return _GAPS[scheme] * np.expm1(np.log(2) * np.minimum(bits, _SURE))
