"""One episode's errors in the transmitter, and in what the base station believes of it."""

from collections.abc import Sequence

import numpy as np

from sdenv.aliases import ComplexArray
from sdenv.antenna.interface import Antenna
from sdenv.groups import HardwareSettings
from sdenv.mathematics.hardware import Transmitter
from sdenv.randomness import Draws, Stream


def draw_hardware(
    settings: HardwareSettings, antenna: Antenna, nominal: ComplexArray, keys: Sequence[int]
) -> tuple[ComplexArray, Transmitter | None]:
    """The C that the base station believes in, around the ``nominal`` one, and its transmitter; None if ideal."""
    if settings.ideal_hardware:
        return nominal, None
    modes, size, draws = antenna.modes, antenna.modes.size, Draws(keys, Stream.HARDWARE)
    spread = np.array([settings.amplitude_error_db * np.log(10) / 20, 1j * np.radians(settings.phase_error_deg)])
    gain, assumed = np.exp((draws.normal(1, 1, size, 2) * spread).sum(-1)), nominal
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
        gain if settings.charge_reflection else None,
        None if antenna.scattering is None else antenna.scattering.mT,
    )
