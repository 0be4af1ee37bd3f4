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
    """The C that the base station believes in, around the ``nominal`` one, and its transmitter."""
    modes = antenna.modes
    size = antenna.modes.size
    error = (draws.normal(1, 1, size, 2) * settings.port_spread).view(complex)[..., 0]
    gain = np.exp(error)
    assumed = nominal
    if settings.coupling_error:
        typical = np.linalg.norm(nominal, axis=(1, 2), keepdims=True) / size
        assumed = nominal + settings.coupling_error * typical * draws.complex_normal(1, size, size)
    to_drives = modes.weights(np.eye(size, dtype=complex)) @ np.linalg.inv(assumed).mT
    actual = antenna.coupling * gain
    miss = to_drives @ modes.beams((actual - assumed).mT)
    return assumed, Transmitter(
        to_drives,
        modes.beams(actual.mT),
        miss if miss.any() else None,
        settings.weight_bits,
        error,
        settings.charge_reflection,
        None if antenna.scattering is None else antenna.scattering.mT,
    )
