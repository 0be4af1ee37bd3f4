"""From a scenario's array fields to the kind of antenna that they describe."""

from sdenv.antenna.interface import Design
from sdenv.antenna.line import LineDesign
from sdenv.groups import ArraySettings


def open_design(settings: ArraySettings, carrier_hz: float) -> Design:
    return LineDesign(settings, carrier_hz)
