"""Where the statistical models put their users, and how strong those are."""

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.physics.elements import LIGHT_SPEED
from sdenv.scenario import Scenario


def near_end_fire(uniform: FloatArray) -> FloatArray:
    """Azimuths 5° to 35° off either end-fire direction, from draws uniform on [0, 1)."""
    return np.where(uniform < 0.5, 5 + 60 * uniform, 175 - 60 * (uniform - 0.5))


def shadowing(scenario: Scenario, normal: FloatArray) -> FloatArray:
    """Log-normal power factors, from standard normal draws."""
    return np.exp(normal * (scenario.shadowing_db * np.log(10) / 10))


def greatest_doppler_hz(scenario: Scenario) -> float:
    return scenario.speed_mps * scenario.carrier_hz / LIGHT_SPEED
