"""Compiled twins of `phy.knobs.decode` and `phy.precoding.whitening`."""

from typing import Any

from sdenv.kernels.runtime.compiling import helper
from sdenv.kernels.runtime.memory import gather
from sdenv.kernels.runtime.simd import sqrt, where
from sdenv.phy.precoding import SILENT


@helper
def _knob(knobs: Any, first: int, index: int) -> Any:
    """One knob of each problem in the pack, clipped to [-1, 1]."""
    value = gather(knobs, first, index)
    floored = where(value > -1.0, value, -1.0)
    return where(value > 1.0, 1.0, floored)


@helper
def read_loading(knobs: Any, first: int, table: Any, row: int, noise: float, whiten: Any) -> None:
    """Fill ``whiten`` with the factor on each mode that makes the design's metric, and the noise, unity."""
    size = len(whiten)
    loss = gather(table, row, 2 * size)
    loading = _knob(knobs, first, knobs.shape[1] - 1)
    matched = loss / (1.0 + loss)
    squared = loading * loading
    above = matched + (1.0 - matched) * squared * squared
    below = matched * (1.0 + loading) * (1.0 + loading)
    t = where(loading > 0.0, above, below)
    for m in range(size):
        radiation = gather(table, row, size + m)
        cost = radiation + loss
        metric = (1.0 + loss) * noise * ((1.0 - t) * radiation + t)
        whiten[m] = sqrt(cost / metric)


@helper
def read_user(knobs: Any, first: int, user: int, gain: Any) -> tuple[Any, Any, Any]:
    """The user's power share, and λ as a numerator and a denominator."""
    on = 1.0 + _knob(knobs, first, user)
    users = knobs.shape[1] // 2
    protection = _knob(knobs, first, users + user)
    share = where(gain > SILENT, on * on, 0.0)
    numerator = where(share > 0.0, (1.0 + protection) * (1.0 + protection), 0.0)
    denominator = (1.0 - protection) * (1.0 - protection)
    return share, numerator, denominator
