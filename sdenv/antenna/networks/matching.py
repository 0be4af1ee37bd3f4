"""Lossless networks between the amplifiers and the ports. The budget is then the amplifiers' available power.

A matching network passes the amplifiers' waves x on to the ports by its transmission S₂₁, and returns to the ports
what they reflect by its output reflection S₂₂. So the waves at the ports are a = (I - S₂₂·S)⁻¹·S₂₁·x.
"""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray
from sdenv.antenna.interface import Antenna, Cost, Design, Steering
from sdenv.antenna.measured.balance import accepted_by
from sdenv.backends import Backend
from sdenv.phy.arithmetic import power, triangular_factor
from sdenv.phy.hermitian import gramian, of_eigenvalues
from sdenv.phy.modes import Modes

_LEAST_ACCEPTED = 1e-9  # of the incident power; a network for less cannot be computed in float64


class Users(NamedTuple):
    """The users whose channels per-port matching is tuned for."""

    frequencies_hz: FloatArray
    channels: Callable[[Antenna], ComplexArray]  # samples (draws, K, U, M) in that antenna's modes, over the noise


class Network(NamedTuple):
    """The two blocks of a matching network's S-parameters that decide what reaches the antenna."""

    s21: ComplexArray  # (M, M) transmission from the amplifiers to the ports
    s22: ComplexArray  # (M, M) reflection, as seen from the ports

    def transfer(self, scattering: ComplexArray) -> ComplexArray:
        """Matrices (K, M, M) from the amplifiers' waves to the waves incident on ports with this ``scattering``."""
        round_trip = self.s22 @ scattering
        return np.linalg.solve(np.eye(len(self.s22)) - round_trip, self.s21[None])

    def scattering(self) -> ComplexArray:
        """All its S-parameters (2M, 2M), with the amplifiers' ports first. It is lossless, so these are unitary."""
        identity = np.eye(len(self.s22))
        s12 = of_eigenvalues(lambda values: np.sqrt(np.maximum(values, 0)), identity - gramian(self.s22))
        return np.block([[-self.s22.conj().T, s12], [self.s21, self.s22]])


class MatchedArray(Antenna):
    """An antenna behind a matching network.

    Its drives are the amplifiers' waves, and its modes' efficiencies count reflection as a loss.
    """

    def __init__(self, inner: Antenna, transfer: ComplexArray) -> None:
        coupling = inner.coupling @ transfer
        to_inner = inner.modes.to_elements.mT @ coupling  # from the amplifiers' waves to the inner antenna's beams
        to_radiated = np.sqrt(inner.modes.efficiency)[..., None] * to_inner
        _, singular, right = np.linalg.svd(to_radiated)
        mode_drives = right.conj().mT
        efficiency = np.clip(singular**2, 1e-30, 1 - 1e-12)
        # With a loss of 1, this radiation gives those efficiencies
        loss = np.ones(len(right))
        radiation = efficiency / (1 - efficiency)
        to_weights = (coupling @ mode_drives).mT
        to_elements = np.linalg.inv(to_weights)  # Modes holds both matrices; a solve would keep no more digits
        modes = Modes(loss, radiation, to_elements, to_weights, rotation=right.mT, top_loading=0.0)
        super().__init__(modes, coupling, None)
        self._inner = inner
        self._transfer = transfer
        self._to_modes = to_inner @ mode_drives
        self.has_phi = inner.has_phi

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        inner_shape, factor = self._inner.steer(azimuth_deg, zenith_deg, backend, phi)
        shape = np.empty(inner_shape.shape, complex)
        for k, to_modes in enumerate(self._to_modes):
            rows = inner_shape[:, k].reshape(-1, len(to_modes))
            shape[:, k] = (rows @ to_modes).reshape(*azimuth_deg.shape, -1)
        return Steering(shape, factor)

    def horizon_deg(self) -> FloatArray:
        return self._inner.horizon_deg()

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        return self._inner.covers(azimuth_deg, zenith_deg)

    def radiators(self) -> Antenna:
        return self._inner

    def drives_for(self, coupling: ComplexArray) -> ComplexArray:
        return coupling @ self._transfer

    def cost(self, drives: ComplexArray) -> Cost:
        at_ports = self._inner.cost(drives @ self._transfer.mT)
        available = power(drives).sum(-1)
        return at_ports._replace(incident=available)


class Matched(Design):
    """A design behind a network that is the same on every frequency."""

    def __init__(self, inner: Design, kind: str, users: Users | None) -> None:
        self._inner = inner
        self._wired = kind == "none"
        self.network = _two_ports(np.zeros(inner.geometry.size, complex))
        self.loss = inner.loss
        self.geometry = inner.geometry
        self.fits = inner.fits
        self.checks = inner.checks
        self.conventions = inner.conventions
        carrier = np.array([inner.geometry.carrier_hz])
        if kind == "decoupling":
            antenna = inner.circuit(carrier)
            self.network = _decoupling_network(_scattering(antenna)[0])
        elif kind == "per-port":
            users = users or Users(carrier, _omnidirectional_users)
            antenna = inner.circuit(users.frequencies_hz)
            at_ports = users.channels(antenna) @ antenna.modes.to_elements.mT @ antenna.coupling
            self.network = _per_port_network(_scattering(antenna), at_ports)

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        antenna = self._inner.circuit(frequencies_hz)
        if self._wired:  # which needs no S
            return MatchedArray(antenna, self.network.s21[None])
        return MatchedArray(antenna, self.network.transfer(_scattering(antenna)))

    circuit = at

    def reflection(self, frequencies_hz: FloatArray) -> ComplexArray:
        """The S-parameters (K, M, M) that the amplifiers meet."""
        scattering = _scattering(self._inner.circuit(frequencies_hz))
        s11, s12 = np.hsplit(self.network.scattering()[: self.geometry.size], 2)
        return s11 + s12 @ scattering @ self.network.transfer(scattering)


def _scattering(antenna: Antenna) -> ComplexArray:
    assert antenna.scattering is not None
    return antenna.scattering


def _decoupling_network(scattering: ComplexArray) -> Network:
    """The conjugate match of all ports at once, which leaves no wave to come back to the amplifiers."""
    accepted = accepted_by(scattering)
    if np.linalg.eigvalsh(accepted)[0] < _LEAST_ACCEPTED:
        raise ValueError("float64 cannot hold a decoupling network for an array this dense and lossless; add loss")
    return Network(s21=of_eigenvalues(np.sqrt, accepted), s22=scattering.conj().T)


def _omnidirectional_users(antenna: Antenna) -> ComplexArray:
    """Channels (1, K, M, M) of as many users as ports, spread around the horizon, at an SNR of 20 dB."""
    azimuth = antenna.horizon_deg()
    zenith = np.full(len(azimuth), 90.0)
    responses = [antenna.response(azimuth, zenith, phi) for phi in (False, True)]
    channels = np.concatenate(responses, 1) * np.sqrt(100 / len(azimuth))
    return triangular_factor(channels)[None]


_TUNED_NETWORKS: dict[bytes, Network] = {}  # every environment of a scenario asks for the same one


def _per_port_network(scattering: ComplexArray, channels: ComplexArray) -> Network:
    """A matching two-port for each port, tuned to maximise the mean log det(I + HHᴴ) of ``channels``.

    ``channels`` is (draws, K, U, ports). The search starts from plain wires.
    """
    from scipy.optimize import minimize

    key = hashlib.sha256(scattering.tobytes() + channels.tobytes()).digest()
    if key not in _TUNED_NETWORKS:
        start = np.zeros(2 * scattering.shape[-1])
        options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 500}
        result = minimize(_negative_capacity, start, (scattering, channels), "L-BFGS-B", jac=True, options=options)
        if len(_TUNED_NETWORKS) > 64:
            _TUNED_NETWORKS.clear()
        _TUNED_NETWORKS[key] = _two_ports(result.x.view(complex))
    return _TUNED_NETWORKS[key]


def _two_ports(z: ComplexArray) -> Network:
    """Lossless two-ports with S₂₂/S₂₁ = ``z`` (M,). Every complex z is valid, and 0 gives plain wires."""
    s21 = (1 + power(z)) ** -0.5
    s22 = z * s21
    return Network(np.diag(s21 + 0j), np.diag(s22))


def _negative_capacity(parts: FloatArray, scattering: ComplexArray, channels: ComplexArray) -> tuple[float, FloatArray]:
    """Minus the mean log det(I + HHᴴ) behind `_two_ports`, and its gradient in z's real and imaginary ``parts``."""
    z = parts.view(complex)
    network = _two_ports(z)
    s21 = np.diag(network.s21).real
    transfer = network.transfer(scattering)
    matched = channels @ transfer
    gram = np.eye(matched.shape[-2]) + matched @ matched.conj().mT
    capacity = np.linalg.slogdet(gram).logabsdet.mean()

    # A change dT of the transfer T adds 2 Re tr(by_transfer·dT), and dT = T/S₂₁·(dS₂₂·S·T + dS₂₁)
    mmse_filter = np.linalg.solve(gram, matched).conj().mT
    by_transfer = (mmse_filter @ channels).mean(0)
    adjoint = by_transfer @ (transfer / s21)
    frequencies = len(adjoint)
    by_s22 = np.einsum("kii->i", scattering @ transfer @ adjoint) / frequencies
    by_s21_alone = np.einsum("kii->i", adjoint) / frequencies
    by_s21 = (by_s21_alone + by_s22 * z).real  # S₂₂ = z·S₂₁ moves with it
    gradient = 2 * (s21 * by_s22.conj() - s21**3 * by_s21 * z)
    return -float(capacity), -gradient.view(float)
