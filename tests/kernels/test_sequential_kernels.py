"""The kernels of Link, Calibration and the flat forms against their readable forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import downlink, episode, make_vec

from sdenv.backends import COMPILED, READABLE
from sdenv.phy import port_errors
from sdenv.phy.hardware import Trim
from sdenv.tasks.calibration.inference import ReportWindow
from sdenv.tasks.scheduling.knots import Knots

BOTH = COMPILED, READABLE
seeds = st.integers(0, 1000)


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"users": 11, "elements": 7, "subcarriers": 3},
        {"users": 1, "elements": 1, "subcarriers": 1},
        {"coupling_error": 0.05, "subcarriers": 1},
        {"loss": 1e-7, "spacing": 0.2},
        {"loss": 0, "spacing": 0.1},
    ],
    ids=str,
)
def test_the_cautious_metric_gives_the_same_beams_in_either_basis(fields):
    env = make_vec("Calibration", 3, **fields)
    env.reset(seed=0)
    ports, known = env.core.task.ports, episode(env).known
    assert ports.maps.well_conditioned == (fields.get("loss") != 0)
    results = []
    for backend in BOTH:
        channel, restore = backend.in_cautious_metric(
            known, ports.maps.at_ports(known), np.array([0, 1e-3, 5]), ports.maps
        )
        beams, drives = restore(channel.conj())  # matched filters, which depend on no basis
        trim = Trim(0.1 * complex_normal(np.random.default_rng(0), 3, known.shape[-1]), drives)
        results.append([channel @ channel.conj().mT, beams, drives, backend.send(ports.transmitter, beams, 8.0, trim)])
    for fast, readable in zip(*results, strict=True):
        np.testing.assert_allclose(fast, readable, atol=1e-7 * np.abs(readable).max())


@pytest.mark.parametrize("has_stray", [False, True])
@pytest.mark.parametrize("fields", [{}, {"users": 11, "elements": 7, "subcarriers": 2}, {"users": 1}], ids=str)
def test_residuals_and_their_normal_equations(fields, has_stray):
    env, rng = make_vec("Calibration", 4, **fields), np.random.default_rng(0)
    window = ReportWindow(downlink(env), 3)
    record = window.records(4)
    window.take_in(record, env.reset(seed=0)[0])  # which has no reports yet
    for _ in range(2):
        window.take_in(record, env.step(0.2 * rng.uniform(-1, 1, env.action_space.shape))[0])
    lanes = np.array([3, 0, 2])
    stray = port_errors.Stray(*rng.random((2, 3, *record["report"].shape[1:]), np.float32)) if has_stray else None
    arguments = record, rng.standard_normal((3, len(window.spread))), np.array([0, 0.1, 1]), stray, lanes
    results = []
    for window.backend in BOTH:
        found = window.residuals(*arguments)
        results.append([*found[: 2 + has_stray], *window.backend.normal_equations(*found[:2])])
    for fast, readable in zip(*results, strict=True):
        np.testing.assert_allclose(fast, readable, atol=2e-4 * np.abs(readable).max() + 1e-6)
    assert results[0][0].any()


@given(seeds, st.integers(1, 11), st.integers(1, 13))
def test_a_slots_evidence(seed, users, size):
    rng = np.random.default_rng(seed)
    channel, drive = complex_normal(rng, 2, 3, 2, users, size).astype(np.complex64)
    drive *= rng.random((3, 2, users, 1)) < 0.5
    root = complex_normal(rng, 2, size, size)
    cost = (root @ root.conj().mT + np.eye(size)).astype(np.complex64)
    fast, readable = (backend.one_slot(channel, drive, None, None, cost) for backend in BOTH)
    np.testing.assert_allclose(fast.spending, readable.spending, atol=1e-5)
    np.testing.assert_allclose(fast.exposure, readable.exposure, rtol=1e-4, atol=1e-4)
    np.testing.assert_array_equal(fast.exposure > 0, readable.exposure > 0)


@given(seeds, st.integers(1, 30), st.integers(1, 6), st.sampled_from([0, 0.5, 1]))
def test_knots(seed, users, count, waiting):
    rng = np.random.default_rng(seed)
    need = rng.integers(0, 9, (3, users)) / 3  # with many ties
    given = need, rng.random(need.shape) < waiting, count
    features, values = rng.standard_normal((4, *need.shape)), rng.standard_normal((3, count))
    fast, readable = (Knots(*given, backend) for backend in BOTH)
    np.testing.assert_allclose(fast.means(features), readable.means(features), atol=1e-13)
    np.testing.assert_array_equal(fast.to_users(values), readable.to_users(values))


@given(seeds, st.integers(1, 11), st.integers(1, 41), st.integers(1, 70))
def test_normal_equations_and_inverses(seed, lanes, size, reports):
    rng = np.random.default_rng(seed)
    slope = (30 * rng.standard_normal((lanes, reports, size)) * (rng.random((lanes, reports, 1)) < 0.7)).astype(
        np.float32
    )
    fast, readable = (backend.normal_equations(slope[..., 0] + 1, slope) for backend in BOTH)
    for own, expected in zip(fast, readable, strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-8)
    np.testing.assert_allclose(*(backend.posterior_covariance(readable[0]) for backend in BOTH), atol=1e-9)
    np.testing.assert_allclose(*(backend.posterior_step(*readable) for backend in BOTH), atol=1e-8)


@given(seeds, st.integers(1, 11), st.integers(1, 2), st.integers(1, 5), st.sampled_from([1, 3]))
def test_stale_csi(seed, streams, sources, rank, tones):
    rng, users = np.random.default_rng(seed), streams + 2
    rows = complex_normal(rng, 2, 3, users, sources, rank, 5)
    estimates = complex_normal(rng, 2, 3, users, 5) * (rng.random((2, 3, users, 1)) < 0.8)
    sounded, powers = rng.random((2, users)) < 0.5, np.sum(np.abs(rows) ** 2, (-1, -2))
    served = rng.permuted(np.tile(np.arange(users), (2, 3, 1)), axis=-1)[..., :streams]
    beams = complex_normal(rng, 2, 3, streams, 5) * (rng.random((2, 3, streams, 1)) < 0.7) * (rng.random(5) < 0.8)
    leaking = rows, rng.random((2, users, sources)), served, beams
    turns = np.exp(1j * rng.random((tones, 2, users, 4))) if tones > 1 else np.ones((1, 1, 1, 1), complex)
    keep = rng.random((2, users, 4)) ** 0.01 * np.exp(1j * rng.random((2, users, 4)))
    fading = rng.random((2, users, 4)) * (np.arange(users)[:, None] > 0), keep, turns, rng.integers(0, 300, (2, users))
    results = []
    for backend in BOTH:
        channel, strength, aside = np.ones(estimates.shape, complex), np.ones((2, 3, users)), np.ones(powers.shape)
        backend.store_estimates(sounded, estimates, rows, powers, channel, strength, aside)
        results.append([channel, strength, aside, backend.leakage(*leaking), backend.coherence(*fading)])
    for fast, readable in zip(*results, strict=True):
        np.testing.assert_allclose(fast, readable, rtol=1e-10, atol=1e-12)


@given(seeds, st.integers(0, 40), st.integers(1, 12), st.sampled_from([0.001, 0.1, 0.5]))
def test_schemes_and_attempts(seed, blocks, tones, target):
    rng = np.random.default_rng(seed)
    sinr = 10 ** (rng.uniform(-2, 4, (blocks, 1)) + rng.standard_normal((blocks, tones)))
    used = (rng.random((blocks, tones)) < 0.6) | (np.arange(tones) == 0)
    np.testing.assert_array_equal(*(backend.select_mcs(sinr, used, target) for backend in BOTH))
    scheme = rng.integers(0, 28, blocks)
    np.testing.assert_allclose(*(backend.attempt(scheme, sinr, used) for backend in BOTH), rtol=1e-10)
