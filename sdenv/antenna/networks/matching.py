"""Lossless networks between the amplifiers and the ports. The budget is then the amplifiers' available power.

A network passes the amplifiers' waves x on by ``through``, and sends what the ports reflect back to them by ``back``.
So the waves at the ports are a = (I - back·S)⁻¹·through·x.
"""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray
from sdenv.antenna.interface import Antenna, Cost, Design, Steering
from sdenv.backends import Backend
from sdenv.phy.arithmetic import power, triangular_factor
from sdenv.phy.hermitian import gramian, of_eigenvalues
from sdenv.phy.modes import Modes

_LEAST_ACCEPTED = 1e-9  # of the incident power; a network for less cannot be computed in float64


class Users(NamedTuple):
    """Whom per-port networks are tuned for."""

    frequencies_hz: FloatArray
    channels: Callable[[Antenna], ComplexArray]  # samples (draws, K, U, M) in that antenna's modes, over the noise


class Network(NamedTuple):
    through: ComplexArray  # (M, M)
    back: ComplexArray

    def transfer(self, scattering: ComplexArray) -> ComplexArray:
        """(K, M, M) from the amplifiers' waves to those at the ports."""
        return np.linalg.solve(np.eye(len(self.back)) - self.back @ scattering, self.through[None])


class MatchedArray(Antenna):
    """Its drives are the amplifiers' waves, and its modes' efficiencies count reflection as a loss."""

    def __init__(self, inner: Antenna, transfer: ComplexArray) -> None:
        coupling = inner.coupling @ transfer
        inside = inner.modes
        to_inner = inside.to_elements.mT @ coupling  # from the amplifiers' waves to the inner antenna's beams
        _, singular, right = np.linalg.svd(np.sqrt(inside.efficiency)[..., None] * to_inner)
        efficiency = np.clip(singular**2, 1e-30, 1 - 1e-12)
        to_weights = (coupling @ right.conj().mT).mT
        # With a loss of 1, this radiation gives those efficiencies
        radiation = efficiency / (1 - efficiency)
        loss = np.ones(len(right))
        super().__init__(Modes(loss, radiation, np.linalg.inv(to_weights), to_weights, right.mT, 0.0), coupling, None)
        self._inner = inner
        self._transfer = transfer
        self._to_modes = to_inner @ right.conj().mT
        self.has_phi = inner.has_phi

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        inside, factor = self._inner.steer(azimuth_deg, zenith_deg, backend, phi)
        shape = np.empty(inside.shape, complex)
        for k, to_modes in enumerate(self._to_modes):
            shape[:, k] = (inside[:, k].reshape(-1, len(to_modes)) @ to_modes).reshape(*azimuth_deg.shape, -1)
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
        return self._inner.cost(drives @ self._transfer.mT)._replace(incident=power(drives).sum(-1))


class Matched:
    """A design behind a network that is the same on every frequency."""

    def __init__(self, inner: Design, kind: str, users: Users | None) -> None:
        self._inner = inner
        self._network = None
        self.loss = inner.loss
        self.geometry = inner.geometry
        self.fits = inner.fits
        self.checks = inner.checks
        carrier = np.array([inner.geometry.carrier_hz])
        if kind == "decoupling":
            self._network = _decoupling(_scattering(inner.circuit(carrier))[0])
        elif kind == "per-port":
            users = users or Users(carrier, _all_around)
            antenna = inner.circuit(users.frequencies_hz)
            at_ports = users.channels(antenna) @ antenna.modes.to_elements.mT @ antenna.coupling
            self._network = _per_port(_scattering(antenna), at_ports)

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        antenna = self._inner.circuit(frequencies_hz)
        if self._network is None:
            return MatchedArray(antenna, np.eye(antenna.modes.size, dtype=complex)[None])
        return MatchedArray(antenna, self._network.transfer(_scattering(antenna)))

    circuit = at


def _scattering(antenna: Antenna) -> ComplexArray:
    assert antenna.scattering is not None
    return antenna.scattering


def _decoupling(scattering: ComplexArray) -> Network:
    """The conjugate match of all ports at once, which leaves no wave to come back to the amplifiers."""
    accepted = np.eye(len(scattering)) - gramian(scattering)
    if np.linalg.eigvalsh(accepted)[0] < _LEAST_ACCEPTED:
        raise ValueError("float64 cannot hold a decoupling network for an array this dense and lossless; add loss")
    return Network(of_eigenvalues(np.sqrt, accepted), scattering.conj().T)


def _all_around(antenna: Antenna) -> ComplexArray:
    """As many users as ports, spread around the horizon, at 20 dB."""
    azimuth = antenna.horizon_deg()
    rows = np.concatenate([antenna.response(azimuth, np.full(len(azimuth), 90.0), phi) for phi in (False, True)], 1)
    return triangular_factor(rows * np.sqrt(100 / len(azimuth)))[None]


_TUNED: dict[bytes, Network] = {}  # every environment of a scenario asks for the same one


def _per_port(scattering: ComplexArray, channels: ComplexArray) -> Network:
    """The two-ports that maximise the mean log det(I + HHᴴ) of ``channels`` (draws, K, U, ports), from wires up."""
    from scipy.optimize import minimize

    key = hashlib.sha256(scattering.tobytes() + channels.tobytes()).digest()
    if key not in _TUNED:
        start = np.zeros(2 * scattering.shape[-1])
        options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 500}
        best = minimize(_shortfall, start, (scattering, channels), "L-BFGS-B", jac=True, options=options).x
        if len(_TUNED) > 64:
            _TUNED.clear()
        _TUNED[key] = _two_ports(best.view(complex))
    return _TUNED[key]


def _two_ports(z: ComplexArray) -> Network:
    """Any z (M,) gives lossless two-ports, and 0 gives plain wires."""
    through = (1 + power(z)) ** -0.5
    return Network(np.diag(through + 0j), np.diag(z * through))


def _shortfall(parts: FloatArray, scattering: ComplexArray, channels: ComplexArray) -> tuple[float, FloatArray]:
    """Minus the mean log det, and its gradient in the real and imaginary ``parts`` of z."""
    z = parts.view(complex)
    network = _two_ports(z)
    through = np.diag(network.through).real
    transfer = network.transfer(scattering)
    seen = channels @ transfer
    gram = np.eye(seen.shape[-2]) + seen @ seen.conj().mT
    # A change dT of the transfer adds 2 Re tr(pull·dT), and dT = T/through·(d back·S·T + d through)
    pull = (np.linalg.solve(gram, seen).conj().mT @ channels).mean(0) @ (transfer / through)
    by_back = np.einsum("kii->i", scattering @ transfer @ pull) / len(pull)
    by_through = (np.einsum("kii->i", pull) / len(pull) + by_back * z).real
    slope = 2 * (through * by_back.conj() - through**3 * by_through * z)
    return -float(np.linalg.slogdet(gram)[1].mean()), -slope.view(float)
