"""One episode's errors in the transmitter, and in what the base station believes of it."""

from functools import cached_property

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.interface import Antenna
from sdenv.config.groups import HardwareSettings
from sdenv.phy.arithmetic import power
from sdenv.phy.hardware import Transmitter
from sdenv.phy.modes import Modes
from sdenv.randomness import Draws

_PEAK_TO_MEAN = 2.0  # of a drive's largest squared real or imaginary part over its mean power, roughly


def draw_hardware(
    settings: HardwareSettings, antenna: Antenna, nominal: ComplexArray, draws: Draws
) -> tuple[ComplexArray, Transmitter]:
    """The coupling matrix C that the base station assumes, drawn around the ``nominal`` one, and its transmitter."""
    modes = antenna.modes
    size = modes.size
    parts = draws.normal(1, 1, size, 2) * settings.port_spread
    error = parts.view(complex)[..., 0]  # the logarithm of each port's gain
    assumed = nominal
    if settings.coupling_error:
        typical = np.linalg.norm(nominal, axis=(1, 2), keepdims=True) / size
        assumed = nominal + settings.coupling_error * typical * draws.complex_normal(1, size, size)
    to_weights = modes.weights(np.eye(size, dtype=complex))
    # The inverse keeps eight digits even behind a dense array's matching network, which is ample
    to_drives = to_weights @ np.linalg.inv(assumed).mT
    misjudged = modes.beams((antenna.coupling - assumed).mT)
    transmitter = Transmitter(
        to_drives=to_drives,
        port_beams=antenna.port_beams(),
        misjudged=misjudged if misjudged.any() else None,
        bits=settings.weight_bits,
        error=error,
        charges_reflection=settings.charge_reflection,
        reflection=None if antenna.scattering is None else antenna.scattering.mT,
    )
    return assumed, transmitter


class ExpectedErrors:
    """What the transmitter's random errors do on average: port errors, rounding, and ``coupling_error``.

    Channels and beams are in the basis that the unitary ``rotation`` (K, M, M) gives by mode.
    """

    def __init__(self, settings: HardwareSettings, modes: Modes, nominal: ComplexArray, rotation: ComplexArray) -> None:
        self._settings = settings
        self._modes = modes
        self._nominal = nominal
        self._rotation = rotation
        self.to_ports = rotation.conj() @ modes.beams(nominal.mT).mT  # for channels
        typical = np.linalg.norm(nominal, axis=(1, 2)) / modes.size
        self._to_elements = (settings.coupling_error * typical)[:, None, None] * rotation.conj() @ modes.to_elements.mT

    @cached_property
    def to_drives(self) -> ComplexArray:
        """(K, M, M) takes a beam to its drive."""
        return self._modes.weights(self._rotation + 0j) @ np.linalg.inv(self._nominal).mT

    @cached_property
    def drive_cost(self) -> FloatArray:
        """(K, M) what a unit of each port's drive takes from the budget, beside the beam's own power.

        That is its errors' power. Where reflection is charged, it is the whole drive, in place of the beam's power.
        """
        if self._settings.charge_reflection:
            return np.ones(self.to_ports.shape[:2])
        return (self._settings.port_variance + self._rounding_variance) * power(self.to_ports).sum(1)

    def leakage(self, channel: ComplexArray) -> FloatArray:
        """The mean power (..., K, U, M) that a unit of each port's drive leaks along a ``channel`` (..., K, U, M)."""
        at_ports = power(channel @ self.to_ports)
        # Rounding and a wrong coupling matrix spread each port's drive over all ports
        spread = self._rounding_variance * at_ports.mean(-1) + power(channel @ self._to_elements).sum(-1)
        return self._settings.port_variance * at_ports + spread[..., None]

    @property
    def _rounding_variance(self) -> float:
        """Over a drive's mean power; each of two parts has a twelfth of the squared step."""
        bits = self._settings.weight_bits
        return 0.0 if bits is None else _PEAK_TO_MEAN / 6 / (2 ** (bits - 1) - 1) ** 2
