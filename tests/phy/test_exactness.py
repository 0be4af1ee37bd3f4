"""The physics against high-precision arithmetic and closed forms."""

import json

import mpmath as mp
import numpy as np
import pytest
from support import COPPER, DATA, element_channels, exact_rates, first_step, make

import sdenv
from sdenv.antenna.models.elements import copper_loss
from sdenv.scripts.bench import algorithm1

EXACT = json.loads((DATA / "exact.json").read_text())
ROUTES = [("Precoding", "numba", 1e-6), ("Precoding", "numpy", 1e-6), ("Beamforming", "numba", 1e-3)]


@pytest.mark.parametrize(
    "case", EXACT["max_gain"], ids=lambda c: "{elements}-{spacing}-{loss:.0e}-{azimuth_deg}".format(**c)
)
def test_reference_gain(case):
    array = sdenv.Array(case["elements"], case["spacing"], case["loss"])
    assert array.max_gain(case["azimuth_deg"]) == pytest.approx(case["gain"], rel=1e-9)


@pytest.mark.parametrize(("task", "backend", "tolerance"), ROUTES)
@pytest.mark.parametrize("case", EXACT["spectral_efficiency"])
def test_reference_spectral_efficiency(case, task, backend, tolerance):
    given = case["paths"]
    gain = np.array(given["gain_re"]) + 1j * np.array(given["gain_im"])
    paths = {"azimuth_deg": given["azimuth_deg"], "gain": gain, "delay_s": given["delay_s"]}
    env = make(task, case["scenario"], backend=backend)
    for name, se in case["se"].items():
        assert first_step(env, name, paths)["se"] == pytest.approx(se, rel=tolerance, abs=tolerance), name


@pytest.mark.parametrize(
    ("elements", "spacing", "loss", "users"),
    [
        (64, 0.02, 0, 8),
        (63, 0.02, COPPER, 4),
        (20, 0.02, 0, 8),
        (20, 0.02, 1e-12, 8),
        (24, 0.03, 0, 16),
        (8, 0.02, 0, 8),
        (9, 0.05, COPPER, 5),
        (33, 0.45, 0, 6),
        (16, 1.0, COPPER, 5),
        (1, 0.25, COPPER, 1),
    ],
)
def test_any_array_is_exact(elements, spacing, loss, users):
    rng = np.random.default_rng(elements)
    azimuth = np.linspace(10, 170, users)[:, None] + rng.uniform(-8, 8, (users, 2))
    gain = rng.normal(size=(users, 2)) + 1j * rng.normal(size=(users, 2))
    rates, best = exact_rates(elements, spacing, loss, 30, azimuth, gain)
    assert sdenv.Array(elements, spacing, loss).max_gain() == pytest.approx(best, rel=1e-9)
    for task, backend, tolerance in ROUTES:
        env = make(
            task, elements=elements, spacing=spacing, loss=loss, users=users, subcarriers=1, snr_db=30, backend=backend
        )
        for name, se in rates.items():
            measured = first_step(env, name, {"azimuth_deg": azimuth, "gain": gain})["se"]
            assert measured == pytest.approx(se, rel=tolerance, abs=tolerance), (task, backend, name)


def test_uzkovs_limit():
    assert sdenv.Array(12, 0.001).max_gain() == pytest.approx(144, rel=1e-5)


def test_copper_is_the_papers_dipole():
    assert copper_loss(1.6e9) == pytest.approx(COPPER, rel=1e-12)
    assert copper_loss(6.4e9) == pytest.approx(2 * COPPER)


@pytest.mark.parametrize(("name", "loss"), [("insp", 0.0), ("rinsp", 0.01)])
def test_agrees_with_corrected_algorithm_1(name, loss):
    env = make(elements=8, spacing=0.3, users=4, loss=loss, subcarriers=1, channel="uniform")
    env.reset(seed=3)
    channel = element_channels(env)[0, 0]
    weights = algorithm1.null_interference(channel, algorithm1.impedance(8, 0.3, loss))
    expected = algorithm1.spectral_efficiency(channel, weights, env.unwrapped.scenario.noise)
    assert first_step(env, name, seed=3)["se"] == pytest.approx(expected, rel=1e-9)


def test_the_action_is_the_documented_formula():
    users, loss, rng = 4, 0.02, np.random.default_rng(1)
    env = make(elements=6, spacing=0.3, users=users, loss=loss, subcarriers=1)
    z, noise = algorithm1.impedance(6, 0.3), env.unwrapped.scenario.noise
    for loading in (-0.6, 0.0, 0.7):
        env.reset(seed=0)
        h, (share, protection) = element_channels(env)[0, 0], rng.uniform(-0.9, 0.9, (2, users))
        t0 = loss / (1 + loss)
        t = t0 + (1 - t0) * loading**4 if loading > 0 else t0 * (1 + loading) ** 2
        weight = ((1 + protection) / (1 - protection)) ** 2
        w = np.linalg.solve(
            (1 + loss) * ((1 - t) * z + t * np.eye(6)) + (h.conj().T * weight) @ h / noise, h.conj().T
        ).T
        radiated, lost = np.einsum("um,mn,un->u", w.conj(), z, w).real, loss * (abs(w) ** 2).sum(1)
        w *= np.sqrt(users * (1 + share) ** 2 / ((1 + share) ** 2).sum() / (radiated + lost))[:, None]
        info = env.step(np.r_[share, protection, loading])[4]
        assert info["se"] == pytest.approx(algorithm1.spectral_efficiency(h, w, noise), rel=1e-9)
        np.testing.assert_allclose(info["efficiency"][0], radiated / (radiated + lost), rtol=1e-9)


def test_excitation_attains_the_gain_in_exact_arithmetic():
    array = sdenv.Array(20, 0.16)
    with mp.workdps(80):
        step, w = 2 * mp.pi * mp.mpf(0.16), [mp.mpc(a) for a in array.excitation()]
        spent = sum(w[m] * mp.conj(w[n]) * mp.sinc(step * (m - n)) for m in range(20) for n in range(20)).real
        gain = float(abs(sum(a * mp.expj(step * m) for m, a in enumerate(w))) ** 2 / spent)
    assert abs(10 * np.log10(gain / array.max_gain())) < 0.01


def test_a_beam_without_a_float64_drive_is_refused():
    with pytest.raises(ValueError, match="no float64 port drive"):
        sdenv.Array(32, 0.05).excitation()
    with pytest.raises(ValueError, match="no float64 port drive"):
        first_step(make("Beamforming", elements=32, spacing=0.05, loss=0), "narrowband")


def test_dipole_matrix_against_integration_over_the_sphere():
    cosine, weights = np.polynomial.legendre.leggauss(60)
    half = np.pi * 0.085 * 1.6e9 / 299_792_458
    pattern = lambda c: (np.cos(half * c) - np.cos(half)) ** 2 / (1 - c**2)  # noqa: E731
    u = np.sqrt(1 - cosine**2)[:, None] * np.cos(np.linspace(0, 2 * np.pi, 90, endpoint=False))
    offsets = np.subtract.outer(np.arange(5), np.arange(5))[..., None, None]
    z = np.cos(2 * np.pi * 0.2 * offsets * u).mean(-1) @ (weights * pattern(cosine)) / 2
    e = np.exp(2j * np.pi * 0.2 * np.arange(5) * np.cos(0.3) * np.sin(1.2))
    expected = pattern(np.cos(1.2)) * (e.conj() @ np.linalg.solve(z, e)).real
    assert sdenv.Array(5, 0.2, element="dipole").max_gain(*np.degrees([0.3, 1.2])) == pytest.approx(expected, rel=1e-9)


def test_loss_grows_with_the_root_of_the_frequency():
    assert sdenv.Array(1, loss=0.5).max_gain(frequency_hz=1.6e9 * 1.44) == pytest.approx(1 / (1 + 0.5 * 1.2))
