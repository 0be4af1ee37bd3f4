"""A metric for arrays of different sizes."""

from sdenv.aliases import FloatArray, Info
from sdenv.config.scenario import Scenario


def se_per_port(info: Info, scenario: Scenario) -> FloatArray:
    return info["se"] / scenario.elements
