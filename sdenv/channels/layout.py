"""Where the statistical models put their users, and how strong those are."""

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.antenna.elements import LIGHT_SPEED
from sdenv.groups import ChannelSettings, Frame


def near_end_fire(uniform: FloatArray) -> FloatArray:
    """Azimuths 5° to 35° off either end-fire direction, from draws uniform on [0, 1)."""
    return np.where(uniform < 0.5, 5 + 60 * uniform, 175 - 60 * (uniform - 0.5))


def shadowing(settings: ChannelSettings, normal: FloatArray) -> FloatArray:
    """Log-normal power factors, from standard normal draws."""
    return np.exp(normal * (settings.shadowing_db * np.log(10) / 10))


def greatest_doppler_hz(settings: ChannelSettings, frame: Frame) -> float:
    return settings.speed_mps * frame.carrier_hz / LIGHT_SPEED
