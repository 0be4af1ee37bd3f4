"""Antennas of which only the ports are known.

In Z_R = Z + loss·I (Han and Yin, arXiv:2307.06958), the ohmic loss is a multiple of the identity. So the element
weights are defined as the coordinates in which that holds, rotated to lie nearest to the port currents.

A *form* is a Hermitian matrix P (M, M) for which aᴴPa is a power of the port drive a.
"""

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Tensor
from sdenv.antenna.interface import Antenna, Design, Steering, uncoupled
from sdenv.antenna.measured import balance
from sdenv.antenna.measured.fitting import Geometry
from sdenv.antenna.measured.sources import measured_ports
from sdenv.antenna.models.elements import copper_loss
from sdenv.backends import Backend
from sdenv.config.array import ArraySettings
from sdenv.files.arrays import touchstone_path
from sdenv.files.touchstone import read_touchstone
from sdenv.phy.hermitian import gramian, nearest_unitary, of_eigenvalues
from sdenv.phy.modes import Modes


class BarePorts(Antenna):
    """An antenna without patterns, for recorded channel matrices, which already include them."""

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        raise ValueError("channel matrices come without the array's patterns, so there can be no paths")

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        return np.zeros(azimuth_deg.shape, bool)

    def horizon_deg(self) -> FloatArray:
        return np.empty(0)


class Ports(Design):
    """The design of a `BarePorts` antenna, from a Touchstone file. Without one, a drive costs its squared norm."""

    def __init__(self, settings: ArraySettings, carrier_hz: float) -> None:
        self._matching = settings.matching
        self.geometry = Geometry(settings.elements, carrier_hz)
        self._sweep = None
        self.loss = 0.0
        if settings.touchstone is not None:
            self._sweep = read_touchstone(touchstone_path(settings.touchstone), settings.elements, linear=False)
            self.loss = assumed_loss(settings, carrier_hz)
            self.conventions = ["the channels are for 50 Ω on every port"]

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        if self._sweep is None:
            identity = np.tile(np.eye(self.geometry.size), (len(frequencies_hz), 1, 1))
            loss = np.zeros(len(identity))
            radiation = np.ones(identity.shape[:2])
            modes = Modes.of(loss, radiation, identity, identity)
            return BarePorts(modes, uncoupled(modes), None)
        scattering, currents = measured_ports(self._sweep, frequencies_hz)
        splits = np.array([guessed_split(one, self.loss) for one in scattering])
        radiated, lost = splits.swapaxes(0, 1)
        modes, coupling = modes_of_forms(radiated, lost, currents)
        return BarePorts(modes, coupling, scattering)

    def circuit(self, frequencies_hz: FloatArray) -> Antenna:
        return made_passive(self.at(frequencies_hz), self._matching)


def assumed_loss(settings: ArraySettings, carrier_hz: float) -> float:
    """r_loss / R_rad for a real antenna whose files do not give it: the user's ``loss``, or else that of copper."""
    if settings.loss in ("copper", 0):
        return copper_loss(carrier_hz)
    return float(settings.loss)


def guessed_split(scattering: ComplexArray, loss: float) -> tuple[Tensor, Tensor]:
    """The accepted power of S (M, M), split into the forms of radiated power and of ohmic loss.

    The port currents are taken to flow through loss resistances of ``loss`` times the mean input resistance.
    """
    noise = balance.noise_in(scattering) + 1e-5
    currents = np.eye(len(scattering)) - scattering
    accepted = of_eigenvalues(lambda values: np.maximum(values, 0) + noise, balance.accepted_by(scattering))
    loss_resistance = loss * np.trace(accepted).real / np.linalg.norm(currents) ** 2
    heat = loss_resistance * gramian(currents)
    # The parallel sum (heat⁻¹ + accepted⁻¹)⁻¹, so that no drive loses more than it accepts. It is written without
    # heat⁻¹, because a drive that meets an almost open circuit makes hardly any heat.
    lost = heat - heat @ np.linalg.solve(heat + accepted, heat)
    return accepted - lost, lost


def made_passive(antenna: Antenna, matching: str) -> Antenna:
    """The antenna with C scaled down where it creates power, and with the nearest S that reflects all the rest.

    Noise and interpolation leave the power that C accepts a little off what S says, and a network would exploit that.
    """
    if antenna.scattering is None and matching != "none":
        raise ValueError(f"matching {matching!r} needs the ports' S-parameters; give touchstone too")
    accepted = gramian(antenna.modes.to_elements.mT @ antenna.coupling)
    attenuation = of_eigenvalues(lambda values: np.maximum(values, 1) ** -0.5, accepted)
    coupling = antenna.coupling @ attenuation
    if antenna.scattering is None:
        return antenna.with_ports(coupling, None)
    # The polar factors of S: the power balance fixes its magnitude, and the measurement its phase
    magnitude = of_eigenvalues(lambda values: np.sqrt(np.maximum(1 - values, 0)), accepted)
    phase = nearest_unitary(antenna.scattering @ magnitude)
    return antenna.with_ports(coupling, phase @ magnitude)


def modes_of_forms(radiated: ComplexArray, lost: ComplexArray, currents: ComplexArray) -> tuple[Modes, ComplexArray]:
    """The radiation modes and C, from the forms of ``radiated`` and ``lost`` power and the port ``currents``.

    All three are (K, M, M) in the port drives. The weights are scaled so that a lone one of 1 radiates 1 on average.
    """
    whitening = of_eigenvalues(lambda values: values**-0.5, lost)
    rotation = nearest_unitary(currents @ whitening)
    to_drives = whitening @ rotation.conj().mT
    radiated_over_lost, vectors = np.linalg.eigh(to_drives.conj().mT @ radiated @ to_drives)
    radiated_over_lost = radiated_over_lost[..., ::-1]  # the strongest radiator first
    vectors = vectors[..., ::-1]
    loss = 1 / radiated_over_lost.mean(-1)
    radiation = np.maximum(radiated_over_lost * loss[:, None], 1e-16)
    modes = Modes.of(loss, radiation, vectors.conj(), vectors.conj())
    coupling = np.linalg.inv(to_drives) / np.sqrt(loss)[:, None, None]
    return modes, coupling
