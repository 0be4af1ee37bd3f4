"""TR 38.901's element, against its formula and a plain sum over the sphere."""

import numpy as np
import pytest
from support import first_step, make

import sdenv
from sdenv import baselines

STEP = 0.5
ZENITH, AZIMUTH = np.meshgrid(np.arange(STEP / 2, 180, STEP), np.arange(STEP / 2 - 180, 180, STEP))
SHARE = np.sin(np.radians(ZENITH)) / np.sin(np.radians(ZENITH)).sum()
ARRAYS = {
    "line": [(0.1 * n, 0, 0) for n in range(5)],
    "dense": [(0.02 * n, 0, 0) for n in range(4)],
    "panel": [(0, 0.3 * y, 0.2 * z) for y in range(3) for z in range(2)],
    "scattered": np.random.default_rng(0).uniform(-1.5, 1.5, (6, 3)),
}


def standard_db(azimuth, zenith):
    vertical = np.minimum(12 * ((zenith - 90) / 65) ** 2, 30)
    return 8 - np.minimum(vertical + np.minimum(12 * (azimuth / 65) ** 2, 30), 30)


def steering(positions, azimuth, zenith):
    """In units in which a lone element radiates 1."""
    theta, phi = np.radians(zenith), np.radians(azimuth)
    towards = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)
    field = np.sqrt(
        10 ** (standard_db(azimuth, zenith) / 10) / np.sum(SHARE * 10 ** (standard_db(AZIMUTH, ZENITH) / 10))
    )
    return field[..., None] * np.exp(2j * np.pi * towards @ np.transpose(positions))


def integrated(positions):
    vectors = (np.sqrt(SHARE)[..., None] * steering(positions, AZIMUTH, ZENITH)).reshape(-1, len(positions))
    return vectors.conj().T @ vectors


def test_a_lone_element_has_the_standards_gain():
    angles = AZIMUTH[::9, ::9], ZENITH[::9, ::9]
    for array in sdenv.Array(1, element="3gpp"), sdenv.Scenario(elements=1, element="3gpp").array():
        np.testing.assert_allclose(10 * np.log10(array.max_gain(*angles)), standard_db(*angles), atol=0.002)
    lossless = sdenv.Array(1, element="3gpp", loss=0)
    assert np.sum(SHARE * lossless.max_gain(AZIMUTH, ZENITH)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("loss", [0, 1e-3, 0.523])
@pytest.mark.parametrize("name", ARRAYS)
def test_an_arrays_best_gain_is_that_of_the_integrated_pattern(name, loss):
    cost = integrated(ARRAYS[name]) + loss * np.eye(len(ARRAYS[name]))
    azimuth, zenith = np.array([0.0, 40, -100, 180]), np.array([90.0, 110, 60, 90])
    towards = steering(ARRAYS[name], azimuth, zenith)
    best = np.sum(towards * np.linalg.solve(cost, towards.conj().T).T, -1).real
    array = sdenv.Array(positions=ARRAYS[name], element="3gpp", loss=loss)
    np.testing.assert_allclose(array.max_gain(azimuth, zenith), best, rtol=1e-3)


@pytest.mark.parametrize("name", ["line", "panel"])
def test_coupled_ports_radiate_what_the_pattern_holds_and_create_no_power(name):
    array = sdenv.Array(positions=ARRAYS[name], element="3gpp", coupling="induced-emf")
    cost = integrated(ARRAYS[name]) + 0.523 * np.eye(array.elements)
    coupling = array.coupling_matrix()
    np.testing.assert_allclose(
        coupling @ (cost + 1.523 * np.eye(array.elements)), 2 * 1.523**0.5 * np.eye(array.elements), atol=1e-4
    )
    assert np.linalg.eigvalsh(coupling.conj().T @ cost @ coupling).max() <= 1 + 1e-4
    drive = np.random.default_rng(1).normal(size=(array.elements, 2)) @ [1, 1j]
    found = array.performance(drive, AZIMUTH, ZENITH)
    assert np.sum(SHARE * found.gain) == pytest.approx(found.efficiency, rel=1e-4)
    assert sdenv.Array(1, element="3gpp", coupling="induced-emf").performance([1]).realised_gain == pytest.approx(
        10**0.8, rel=1e-3
    )


def test_its_loss_follows_the_element_unless_it_is_given():
    sector = sdenv.Scenario.of("city", element="3gpp")
    assert (sector.loss, sdenv.Scenario.of(sector, element="dipole").loss) == (0.523, "copper")
    assert sdenv.Scenario.of(sdenv.Scenario.of("city", loss=0.01), element="3gpp").loss == 0.01
    assert sdenv.Scenario.of(sdenv.Scenario.of("city", element="3gpp", loss="copper").to_dict()).loss == "copper"


@pytest.mark.parametrize("fields", [{}, {"csi": "fca", "phase_error_deg": 3, "coupling": "induced-emf"}])
def test_both_tasks_and_backends_agree_on_its_complex_modes(fields):
    fields = fields | {"element": "3gpp", "elements": 6, "users": 3, "loss": 0.01}
    rates = []
    for task, backend in ("Precoding", "numba"), ("Precoding", "numpy"), ("Beamforming", "numba"):
        env = make(task, backend=backend, **fields)
        rates.append(first_step(env, "rinsp", seed=1)["rate"])
    np.testing.assert_allclose(rates, [rates[0]] * 3, rtol=1e-3)
    robust = baselines.make("wmmse-robust", env)
    results = sdenv.evaluate([robust, baselines.make("rinsp", env)], episodes=4, bound=False).results
    assert results[0]["se"] >= results[1]["se"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"coupling": "dipoles-20"}, "far-field pattern"),
        ({"coupling": "induced-emf", "matching": "decoupling"}, "far-field pattern"),
        ({"spacing": 4}, "may span 64 wavelengths"),
    ],
)
def test_what_the_standard_does_not_give_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        sdenv.Array(20, element="3gpp", **fields)
