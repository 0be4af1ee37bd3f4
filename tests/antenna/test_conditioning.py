"""Ports that reflect almost everything keep their digits."""

import mpmath as mp
import numpy as np
import pytest

from sdenv.antenna.networks.ports import guessed_split, modes_of_forms

PORTS = 8
NOISE_FLOOR = 1e-5  # what guessed_split adds to the power that a noiseless S accepts
LOSSES = [1e-9, 1.3e-3, 1.0]


def almost_open(gap):
    """A reciprocal, passive S with one mode that is ``gap`` short of an open circuit, and one almost shorted."""
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((PORTS, PORTS))).Q
    reflections = np.r_[1 - gap, 1j * np.linspace(-0.9, 0.9, PORTS - 2), -1 + 1e-9]
    scattering = (rotation * reflections) @ rotation.T
    return (scattering + scattering.T) / 2


def exact_split(scattering, loss):
    with mp.workdps(60):
        s = mp.matrix(scattering.tolist())
        identity = mp.eye(PORTS)
        currents = identity - s
        accepted = identity - s.H * s + NOISE_FLOOR * identity
        total_accepted = sum(accepted[port, port] for port in range(PORTS))
        loss_resistance = loss * total_accepted / mp.mnorm(currents, "f") ** 2
        heat = loss_resistance * currents.H * currents
        lost = (heat**-1 + accepted**-1) ** -1
        return [np.array(form.tolist(), complex) for form in (accepted - lost, lost)]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-7])
def test_the_split_of_accepted_power_is_accurate(gap, loss):
    scattering = almost_open(gap)
    for form, exact in zip(guessed_split(scattering, loss), exact_split(scattering, loss), strict=True):
        assert np.linalg.norm(form - exact) < 1e-12 * np.linalg.norm(exact)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("gap", [1e-4, 1e-5, 1e-6])
def test_almost_open_ports_have_modes_that_cost_what_they_accept(gap, loss):
    scattering = almost_open(gap)
    identity = np.eye(PORTS)
    radiated, lost = guessed_split(scattering, loss)
    modes, coupling = modes_of_forms(radiated[None], lost[None], (identity - scattering)[None])
    beams = modes.beams(coupling.mT)[0]
    accepted = identity - scattering.conj().T @ scattering + NOISE_FLOOR * identity
    np.testing.assert_allclose(beams.conj() @ beams.T, accepted, rtol=0, atol=1e-5)
