"""Confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sdenv.aliases import BoolArray, FloatArray


class Pool(NamedTuple):
    """The independent things in a file, of which every episode draws some. More episodes add none of them."""

    size: int
    drawn: int  # by one episode
    things: str  # what they are, such as "ray-traced users"

    @property
    def is_one_sample(self) -> bool:
        return self.size <= self.drawn


def interval(samples: FloatArray, pool: Pool | None = None) -> list[float | None]:
    """Student's 95 % interval for the mean of the episodes' ``samples``; None at both ends for a single sample."""
    if len(samples) < 2 or (pool and pool.is_one_sample):
        return [None, None]
    independent, degrees = _independent_episodes(len(samples), pool)
    half = stdtrit(degrees, 0.975) * samples.std(ddof=1) / np.sqrt(independent)
    mean = samples.mean()
    return [float(mean - half), float(mean + half)]


def _independent_episodes(episodes: int, pool: Pool | None) -> tuple[float, float]:
    """How many independent episodes these are worth, and the degrees of freedom of their variance.

    The mean of all episodes that a pool allows is a U-statistic. By Hoeffding's bound, its variance is at most
    drawn / (size - drawn) times the variance among those episodes. That is exact if an episode replays one recording.
    """
    if pool is None:
        return episodes, episodes - 1
    worth = 1 / (1 / episodes + pool.drawn / (pool.size - pool.drawn))
    return worth, 1 / (1 / (episodes - 1) + 1 / (pool.size - 1))


def crossed_interval(samples: FloatArray, pool: Pool | None = None) -> list[float | None]:
    """A 95 % interval for the mean of ``samples`` (training seeds, episodes), where all seeds met the same episodes.

    Seeds and episodes are two random effects, whose variances an analysis of variance tells apart. Their Student
    quantiles are weighted as Cochran and Cox do, which holds its level better than Satterthwaite's rule on few seeds.
    """
    seeds, episodes = samples.shape
    if seeds < 2 or episodes < 2 or (pool and pool.is_one_sample):
        return interval(samples.mean(0), pool)
    independent, degrees = _independent_episodes(episodes, pool)
    mean = samples.mean()
    by_seed = samples.mean(1)
    by_episode = samples.mean(0)
    variances = np.array([by_seed.var(ddof=1) / seeds, by_episode.var(ddof=1) / independent])
    if not variances.any():
        return [float(mean), float(mean)]
    # What belongs to neither a seed nor an episode has entered both variances
    residuals = samples - by_seed[:, None] - by_episode + mean
    counted_twice = (residuals**2).sum() / ((seeds - 1) * (episodes - 1) * samples.size)
    variance = variances.sum() - min(counted_twice, variances[0])
    quantile = np.average(stdtrit([seeds - 1, degrees], 0.975), weights=variances)
    half = quantile * np.sqrt(variance)
    return [float(mean - half), float(mean + half)]


def ratio_samples(amounts: FloatArray, counts: FloatArray) -> FloatArray | None:
    """A sample for each episode, whose mean is Σ ``amounts`` / Σ ``counts`` and whose `interval` is that ratio's.

    They are the ratio's linearisation (the delta method). None if nothing was counted.
    """
    if not counts.any():
        return None
    ratio = amounts.sum() / counts.sum()
    return ratio + (amounts - ratio * counts) / counts.mean()


def quantile_samples(values: FloatArray, counted: BoolArray, share: float) -> FloatArray | None:
    """As `ratio_samples`, for a quantile of the ``counted`` ones among ``values`` (episodes, users), all pooled.

    After Woodruff: the share of values below the quantile has an interval, which the quantile function maps to values.
    """
    if not counted.any():
        return None
    pooled = values[counted]
    quantile = np.quantile(pooled, share)
    below = ratio_samples(((values <= quantile) & counted).sum(-1), counted.sum(-1))
    assert below is not None
    half = half_width(interval(below))
    low = max(share - half, 0)
    high = min(share + half, 1)
    slope = np.ptp(np.quantile(pooled, [low, high])) / (high - low) if high > low else 0.0
    return quantile - slope * (below - below.mean())


def half_width(interval: list[float | None]) -> float:
    """The ± of an `interval`; 0 for that of a single sample."""
    low, high = interval
    if low is None or high is None:
        return 0.0
    return (high - low) / 2
