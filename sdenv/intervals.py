"""Confidence intervals."""

import numpy as np
from scipy.special import stdtrit

from sdenv.aliases import FloatArray


def interval(samples: FloatArray) -> list[float | None]:
    """Student's 95 % interval for the mean of independent samples; None at both ends for a single one."""
    if len(samples) < 2:
        return [None, None]
    half = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples))
    return [float(samples.mean() - half), float(samples.mean() + half)]


def half_width(interval: list[float | None]) -> float:
    low, high = interval
    return 0.0 if low is None or high is None else (high - low) / 2
