"""What tables and plots call a figure, and how many digits they give it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sdenv.evaluation.pooling import Row
from sdenv.intervals import half_width

_TITLES = {
    "se": "SE (bit/s/Hz)",
    "reward": "Reward",
    "mbps": "Throughput (Mbit/s)",
    "jain": "Jain's index",
    "geometric_se": "Geometric SE (bit/s/Hz)",
    "rate_p5": "5th-percentile rate (bit/s/Hz)",
    "streams": "Streams",
    "efficiency": "Radiation efficiency (%)",
    "drop_rate": "Bits dropped (%)",
    "backlog_share": "Backlog (% of the load)",
    "delay_mean": "Delay (slots)",
    "delay_p95": "95th-percentile delay (slots)",
    "packet_loss": "Packets lost (%)",
    "packet_delay": "Packets' delay (slots)",
    "satisfied": "Satisfied users (%)",
    "upt_mbps": "UPT (Mbit/s)",
    "upt_p5_mbps": "5th-percentile UPT (Mbit/s)",
    "bler": "BLER (%)",
    "retransmissions": "Blocks resent (%)",
    "csi_age": "CSI age (slots)",
    "sinr_p5_db": "5th-percentile SINR (dB)",
    "sinr_p50_db": "Median SINR (dB)",
    "spent": "Power spent (%)",
    "dpc": "DPC bound (bit/s/Hz)",
    "ms_per_decision": "Time for a decision (ms)",
    "score": "Score",
    "shifted_score": "Shifted score",
}
_MOST_DECIMALS = 6
_NOISE = 1e-4  # of a column's largest; what is smaller earns no digits


def title_of(figure: str) -> str:
    """A class's figure has the class's name in front, and a user's metric has its own name."""
    group, _, key = figure.rpartition(".")
    if key not in _TITLES:
        return figure
    return f"{group}: {_TITLES[key]}" if group else _TITLES[key]


def scale_of(figure: str) -> float:
    """Shares are shown in per cent."""
    return 100.0 if "(%" in _TITLES.get(figure.rpartition(".")[2], "") else 1.0


def estimate(row: Row, key: str, scale: float) -> tuple[Any, float]:
    """The mean, or None, and half of its interval."""
    mean = row.get(key)
    return None if mean is None else scale * mean, scale * half_width(row.get(f"{key}_ci", [None, None]))


def enough_digits(estimates: Iterable[tuple[Any, float]]) -> str:
    """A format with two digits of the usual interval, or three of the largest mean, in which no mean looks like 0."""
    known = np.abs([one for one in estimates if one[0] is not None]).reshape(-1, 2)
    means, halves = (values[values > _NOISE * values.max(initial=0)] for values in known.T)
    if not len(means) or (not len(halves) and np.all(means % 1 == 0)):
        return ".0f"
    usual = 1 - _decade(np.median(halves)) if len(halves) else 2 - _decade(means.max())
    decimals = max(usual, min(-_decade(means.min()), usual + 2), 0)
    if usual > _MOST_DECIMALS and means.max() < 1e-3:
        return ".2e"
    return f".{min(decimals, _MOST_DECIMALS)}f"


def _decade(value: Any) -> int:
    return math.floor(math.log10(value))
