"""Antennas of which only the ports are known.

The paper's Z_R = Z + loss·I says that the identity is the ohmic loss. So the element weights are defined as the
coordinates in which that holds, turned to lie nearest to the port currents.
"""

from collections.abc import Sequence

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Tensor
from sdenv.antenna.interface import Antenna, Steering, uncoupled
from sdenv.antenna.measured import balance
from sdenv.antenna.measured.fitting import Geometry, PatternFit
from sdenv.antenna.measured.sources import check_invertible, check_passive, scattering_at
from sdenv.antenna.models.elements import copper_loss
from sdenv.backends import Backend
from sdenv.config.array import ArraySettings
from sdenv.files.arrays import touchstone_path
from sdenv.files.touchstone import read_touchstone
from sdenv.phy.hermitian import gramian, nearest_unitary, of_eigenvalues
from sdenv.phy.modes import Modes


class BarePorts(Antenna):
    """For channel matrices, which already hold the patterns."""

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        raise ValueError("channel matrices come without the array's patterns, so there can be no paths")

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        return np.zeros(azimuth_deg.shape, bool)

    def horizon_deg(self) -> FloatArray:
        return np.empty(0)


class Ports:
    """Without ``touchstone``, a drive costs its squared norm."""

    def __init__(self, settings: ArraySettings, carrier_hz: float) -> None:
        self._matching = settings.matching
        self.geometry = Geometry(settings.elements, carrier_hz)
        self._path = None if settings.touchstone is None else touchstone_path(settings.touchstone)
        self._ports = self._path and read_touchstone(self._path, settings.elements, linear=False)
        guess = copper_loss(carrier_hz) if settings.loss in ("copper", 0) else float(settings.loss)
        self.loss = guess if self._ports else 0.0
        self.fits: Sequence[PatternFit] = []
        self.checks: Sequence[str] = []

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        identity = np.tile(np.eye(self.geometry.size), (len(frequencies_hz), 1, 1))
        if not (self._ports and self._path):
            modes = Modes.of(np.zeros(len(identity)), np.ones(identity.shape[:2]), identity, identity)
            return BarePorts(modes, uncoupled(modes), None)
        scattering = scattering_at(self._path, *self._ports, frequencies_hz)
        check_passive(self._path, frequencies_hz, scattering, 3 * max(map(balance.noise_in, scattering)))
        check_invertible(self._path, identity - scattering)
        radiated, lost = np.array([guessed_split(one, self.loss) for one in scattering]).swapaxes(0, 1)
        return BarePorts(*modes_of_forms(radiated, lost, identity - scattering), scattering)

    def circuit(self, frequencies_hz: FloatArray) -> Antenna:
        return made_passive(self.at(frequencies_hz), self._matching)


def guessed_split(scattering: ComplexArray, loss: float) -> tuple[Tensor, Tensor]:
    """The accepted power (M, M) as a radiated and a lost part, if the port currents meet that ``loss``."""
    noise = balance.noise_in(scattering) + 1e-5
    currents = np.eye(len(scattering)) - scattering
    accepted = of_eigenvalues(lambda values: np.maximum(values, 0) + noise, balance.accepted_by(scattering))
    heat = loss * np.trace(accepted).real / np.linalg.norm(currents) ** 2 * gramian(currents)
    lost = np.linalg.inv(np.linalg.inv(heat) + np.linalg.inv(accepted))  # so that no drive loses more than it accepts
    return accepted - lost, lost


def made_passive(antenna: Antenna, matching: str) -> Antenna:
    """Noise and interpolation leave the ports' cost a little off their S, so S is moved the least that fits."""
    if antenna.scattering is None and matching != "none":
        raise ValueError(f"matching {matching!r} needs the ports' S-parameters; give touchstone too")
    accepted = gramian(antenna.modes.to_elements.mT @ antenna.coupling)
    coupling = antenna.coupling @ of_eigenvalues(lambda values: np.maximum(values, 1) ** -0.5, accepted)
    if antenna.scattering is None:
        return antenna.with_ports(coupling, None)
    reflected = of_eigenvalues(lambda values: np.sqrt(np.maximum(1 - values, 0)), accepted)
    return antenna.with_ports(coupling, nearest_unitary(antenna.scattering @ reflected) @ reflected)


def modes_of_forms(radiated: ComplexArray, lost: ComplexArray, currents: ComplexArray) -> tuple[Modes, ComplexArray]:
    """The modes and C, for forms (K, M, M) in the port drives. A lone weight of 1 radiates 1 on average."""
    inverse_root = of_eigenvalues(lambda values: values**-0.5, lost)
    to_drives = inverse_root @ nearest_unitary(currents @ inverse_root).conj().mT
    over_loss, vectors = (part[..., ::-1] for part in np.linalg.eigh(to_drives.conj().mT @ radiated @ to_drives))
    loss = 1 / over_loss.mean(-1)
    modes = Modes.of(loss, np.maximum(over_loss * loss[:, None], 1e-16), vectors.conj(), vectors.conj())
    return modes, np.linalg.inv(to_drives) / np.sqrt(loss)[:, None, None]
