"""Where the statistical models put their users, how strong those are, and how fast they fade."""

from collections.abc import Sequence

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.antenna.models.elements import LIGHT_SPEED
from sdenv.config.groups import ChannelSettings, Frame
from sdenv.randomness import Draws, Stream


def near_end_fire(uniform: FloatArray) -> FloatArray:
    """Azimuths 5° to 35° off either end-fire direction, from draws uniform on [0, 1)."""
    return np.where(uniform < 0.5, 5 + 60 * uniform, 175 - 60 * (uniform - 0.5))


def shadowing(settings: ChannelSettings, normal: FloatArray) -> FloatArray:
    """Log-normal power factors, from standard normal draws."""
    return np.exp(normal * (settings.shadowing_db * np.log(10) / 10))


def correlations(settings: ChannelSettings, users: int, keys: Sequence[int]) -> FloatArray:
    """Each user's correlation from slot to slot: (lanes, U, 1), or (1, 1, 1) if all share one."""
    if settings.correlation_range is None:
        return np.full((1, 1, 1), settings.correlation)
    low, high = settings.correlation_range
    uniform = Draws(keys, Stream.PACE).uniform(users, 1)
    decorrelation = low * (high / low) ** uniform  # log-uniform from low to high
    return 1 - decorrelation


def greatest_doppler_hz(settings: ChannelSettings, frame: Frame) -> float:
    """The Doppler shift of a path that a user moves straight along."""
    return settings.speed_mps * frame.carrier_hz / LIGHT_SPEED
