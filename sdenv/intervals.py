"""Confidence intervals."""

import numpy as np
from scipy.special import stdtrit

from sdenv.aliases import FloatArray


def interval(samples: FloatArray) -> list[float | None]:
    """Student's 95 % interval for the mean of independent samples; None at both ends for a single one."""
    if len(samples) < 2:
        return [None, None]
    quantile = stdtrit(len(samples) - 1, 0.975)
    half = quantile * samples.std(ddof=1) / np.sqrt(len(samples))
    mean = samples.mean()
    return [float(mean - half), float(mean + half)]


def half_width(interval: list[float | None]) -> float:
    """The ± of an `interval`; 0 for that of a single sample."""
    low, high = interval
    if low is None or high is None:
        return 0.0
    return (high - low) / 2
