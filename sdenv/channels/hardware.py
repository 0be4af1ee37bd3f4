"""One episode's errors in the transmitter, and in what the base station believes of it."""

import numpy as np

from sdenv.aliases import ComplexArray
from sdenv.antenna.interface import Antenna
from sdenv.config.groups import HardwareSettings
from sdenv.phy.hardware import Transmitter
from sdenv.randomness import Draws


def draw_hardware(
    settings: HardwareSettings, antenna: Antenna, nominal: ComplexArray, draws: Draws
) -> tuple[ComplexArray, Transmitter]:
    """The coupling matrix C that the base station assumes, drawn around the ``nominal`` one, and its transmitter."""
    modes = antenna.modes
    size = modes.size
    parts = draws.normal(1, 1, size, 2) * settings.port_spread
    error = parts.view(complex)[..., 0]  # the logarithm of each port's gain
    gain = np.exp(error)
    assumed = nominal
    if settings.coupling_error:
        typical = np.linalg.norm(nominal, axis=(1, 2), keepdims=True) / size
        assumed = nominal + settings.coupling_error * typical * draws.complex_normal(1, size, size)
    to_weights = modes.weights(np.eye(size, dtype=complex))
    # The inverse keeps eight digits even behind a dense array's matching network, which is ample
    to_drives = to_weights @ np.linalg.inv(assumed).mT
    actual = antenna.coupling * gain
    miss = to_drives @ modes.beams((actual - assumed).mT)
    transmitter = Transmitter(
        to_drives=to_drives,
        to_beams=modes.beams(actual.mT),
        miss=miss if miss.any() else None,
        bits=settings.weight_bits,
        error=error,
        charges_reflection=settings.charge_reflection,
        reflection=None if antenna.scattering is None else antenna.scattering.mT,
    )
    return assumed, transmitter
