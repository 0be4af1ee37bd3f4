"""Compiled kernels and the torch simulator against the readable NumPy path."""

import multiprocessing
import sys

import mpmath
import numba
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import TASKS, drawn_fields, episode, make_queues, make_vec, rough_actions, scenarios

import sdenv
from sdenv import baselines, differentiable
from sdenv.agents.algorithms.finite_difference import se_slopes
from sdenv.backends import COMPILED, READABLE, Twin
from sdenv.channels import process
from sdenv.kernels import capacity as fast_capacity
from sdenv.kernels import wmmse as fast_wmmse
from sdenv.kernels.runtime.series import log1p_ratio
from sdenv.kernels.runtime.simd import member, pack
from sdenv.kernels.runtime.threads import thread_count
from sdenv.mac.selection import UserSelection, observed_users
from sdenv.mac.traffic.base import Arrivals
from sdenv.phy import capacity, gram, mcs, wmmse
from sdenv.phy.subsets import Objective
from sdenv.randomness import Draws, Stream


@given(st.sampled_from(TASKS), scenarios, st.integers(0, 1000))
@drawn_fields
def test_backends_agree(task, scenario, seed):
    # A rounded weight can flip on the last bit, and a lossless dense array magnifies any error without limit
    scenario = {name: value for name, value in scenario.items() if name != "weight_bits"}
    if scenario.keys() & {"phase_error_deg", "coupling_error", "charge_reflection"}:
        scenario.pop("pilots", None)  # users on one pilot share a beam that is good to 1e-7, which errors magnify too
    scenario["spacing"] = max(scenario["spacing"], 0.25)
    scenario["snr_db"] = min(scenario["snr_db"], 30)
    envs, rng = (
        [make_vec(task, 3, scenario, backend=backend) for backend in ("numba", "numpy")],
        np.random.default_rng(seed),
    )
    fast, readable = (env.reset(seed=seed)[0] for env in envs)
    for _ in range(2):
        for name in fast:
            np.testing.assert_allclose(fast[name], readable[name], atol=2e-6, err_msg=name)
        actions = rough_actions(rng, envs[0].action_space.shape)
        (fast, *_, info), (readable, *_, expected) = (env.step(actions) for env in envs)
        np.testing.assert_allclose(info["rate"], expected["rate"], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("knobs", [(1, 0), (1, 1), (0.999, 0.3), (-1, -1)])
def test_backends_agree_on_crowded_users(knobs):
    """Many of these draws take the kernel's QR route."""
    envs = [make_vec(lanes=200, backend=backend) for backend in ("numba", "numpy")]
    actions = np.tile(np.r_[np.ones(8), np.full(8, knobs[0]), knobs[1]], (200, 5))
    fast, readable = ([env.reset(seed=0), env.step(actions)][1][4] for env in envs)
    np.testing.assert_allclose(fast["rate"], readable["rate"], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(fast["efficiency"], readable["efficiency"], rtol=1e-5, atol=1e-7)


@given(st.integers(1, 9), st.integers(0, 100), st.integers(0, 30))
def test_wmmse_and_capacity_kernels(users, seed, iterations):
    env = make_vec(lanes=3, users=users)
    observation, _ = env.reset(seed=seed)
    gain = gram.linear(observation["gain"]).reshape(-1, users)
    start = np.random.default_rng(seed).integers(0, 2, gain.shape).astype(float)
    problem = gain, observation["correlation"].reshape(-1, users, users), start, users, 1e-4, iterations
    np.testing.assert_allclose(fast_wmmse.wmmse(*problem), wmmse.wmmse(*problem), atol=1e-7)
    channel = episode(env).process.channel.reshape(-1, users, 20)
    for fast, readable in zip(
        fast_capacity.marginal_rates(channel, start), capacity.marginal_rates(channel, start), strict=True
    ):
        np.testing.assert_allclose(fast, readable, rtol=1e-9, atol=1e-12)


@given(st.integers(1, 11), st.integers(1, 6), st.integers(0, 1000), st.sampled_from([0.0, 1.0]), st.booleans())
def test_selection_kernels(users, streams, seed, alpha, exhaustive):
    env, rng = make_vec(lanes=2, users=users, subcarriers=2), np.random.default_rng(seed)
    gain, correlation = observed_users(env.reset(seed=seed)[0], env.scenario)
    gain *= rng.random(gain.shape) < 0.9
    backlog = rng.choice([0, np.inf, np.inf, 1], (2, users)) * rng.uniform(3, 20, (2, users))
    weighted = Objective(rng.uniform(0.2, 2, gain.shape), backlog, rng.uniform(1, 9, (2, users)), alpha)
    capped = weighted._replace(top=7.4, boost=rng.uniform(0.1, 2, (2, 1, users)))
    selections = UserSelection(COMPILED), UserSelection(READABLE)
    for aim in (Objective(), weighted, weighted._replace(ladder=mcs.ladder(2)), capped):
        fast, readable = (one.select(gain, correlation, users, streams, aim, exhaustive) for one in selections)
        np.testing.assert_allclose(fast, readable, atol=1e-6)
    np.testing.assert_array_equal(*(one.semi_orthogonal(gain, correlation, streams, 0.7) for one in selections))


@pytest.mark.parametrize("fields", [{}, {"snr_db": 90}, {"snr_db": 60, "elements": 6, "paths": 1}], ids=str)
def test_exchanges_in_large_and_nearly_dependent_sets(fields):
    env, rng = make_vec(lanes=2, users=24, subcarriers=2, **fields), np.random.default_rng(0)
    gain, correlation = observed_users(env.reset(seed=0)[0], env.scenario)
    # Short queues fill a set with users who can hardly be told apart
    for backlog in (np.inf, rng.uniform(1, 4, (2, 24))):
        aim = Objective(rng.uniform(0.2, 2, gain.shape), backlog)
        fast, readable = (UserSelection(one).select(gain, correlation, 24, 12, aim) for one in (COMPILED, READABLE))
        np.testing.assert_allclose(fast, readable, atol=1e-6)


@numba.njit
def _log1p_ratio(top, bottom):
    return member(log1p_ratio(pack(top), pack(bottom)), 0)


def test_the_logarithm_of_packs_keeps_every_digit():
    rng = np.random.default_rng(0)
    bottoms = 10 ** rng.uniform(-30, 30, 2000)
    ratios = np.concatenate([10 ** rng.uniform(-200, 200, 500), rng.uniform(0, 5, 1499), [0]])
    with mpmath.workdps(40):
        for top, bottom in zip(ratios * bottoms, bottoms, strict=True):
            exact = float(mpmath.log1p(mpmath.mpf(top) / mpmath.mpf(bottom)))
            assert _log1p_ratio(top, bottom) == pytest.approx(exact, rel=1e-15, abs=0)


@given(st.sampled_from([None, 5, 40]), st.sampled_from([None, 1, 3, 20]), st.integers(0, 1000))
def test_queue_kernel(buffer_bits, deadline, seed):
    rng = np.random.default_rng(seed)
    fast, readable = (make_queues(buffer_bits, deadline, b, lanes=2, users=3) for b in (COMPILED, READABLE))
    for room in rng.integers(0, 9, (50, 2, 3)):
        arrivals = Arrivals.of(rng.integers(0, 2, (2, 3, 3)) * rng.integers(3), rng.integers(1, 5, (2, 3, 3)))
        np.testing.assert_array_equal(fast.step(room, arrivals), readable.step(room, arrivals))
        for name, value in vars(fast).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_array_equal(value, getattr(readable, name), name)
        np.testing.assert_array_equal(fast.store.table, readable.store.table)


@pytest.mark.parametrize("task", TASKS)
def test_the_numpy_backend_runs_every_baseline_without_a_kernel(task, monkeypatch):
    def scores(backend):
        env = make_vec(task, 2, users=5, subcarriers=2, backend=backend, traffic="poisson" if "S" in task else "full")
        for name in baselines.names(task.lower()):
            observation, policy = env.reset(seed=0)[0], baselines.make(name, env)
            for _ in range(3):
                observation, reward, *_ = env.step(policy.predict(observation)[0])
            yield reward

    fast = list(scores("numba"))
    monkeypatch.delattr(Twin, "__call__")
    np.testing.assert_allclose(list(scores("numpy")), fast, rtol=1e-3, atol=1e-4)


def rewards(task="Precoding"):
    env = make_vec(task, 150, slots=20)
    env.reset(seed=1)
    env.action_space.seed(1)
    return np.array([env.step(env.action_space.sample())[1] for _ in range(3)])


@pytest.mark.parametrize("task", TASKS)
def test_results_do_not_depend_on_threads(task):
    results = []
    for threads in (1, 3):
        previous = sdenv.set_threads(threads)
        results.append(rewards(task))
        sdenv.set_threads(previous)
    np.testing.assert_array_equal(*results)


def test_torchs_threads_get_the_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    for theirs, ours in ((2, 1), (1, 4)):
        monkeypatch.setattr(torch, "get_num_threads", lambda theirs=theirs: theirs)
        assert thread_count() == ours


def in_a_worker():
    default = thread_count()
    sdenv.set_threads(2)
    return default, rewards()


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_takes_one_thread_and_can_take_more(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 1)
    expected = rewards()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        default, measured = pool.apply_async(in_a_worker).get(60)
    assert default == 1
    np.testing.assert_array_equal(measured, expected)


@pytest.mark.parametrize("task", ["Precoding", "Beamforming"])
@pytest.mark.parametrize(
    "scenario",
    ["compact", "compact-aged", {"preset": "compact-hardware", "weight_bits": 6, "charge_reflection": True}],
)
def test_torch_equals_numpy(task, scenario):
    env, twin = make_vec(task, 4, scenario), differentiable.Simulator(scenario, task=task.lower(), num_envs=4)
    env.reset(seed=2), twin.reset(seed=2)
    for slot in range(2):
        actions = rough_actions(np.random.default_rng(slot), env.action_space.shape)
        tensor = torch.tensor(actions, requires_grad=True)
        rates = twin.rates(tensor)
        observation, *_, info = env.step(actions)
        np.testing.assert_allclose(rates.detach(), info["rate"], atol=1e-7)
        np.testing.assert_array_equal(twin.advance()["gain"], observation["gain"])
        assert torch.autograd.grad(rates.sum(), tensor)[0].isfinite().all()


@pytest.mark.parametrize(("task", "size"), [("precoding", 7), ("beamforming", 24)])
def test_gradients_match_finite_differences(task, size):
    twin = differentiable.Simulator(task=task, num_envs=2, users=3, elements=4, subcarriers=1, phase_error_deg=3)
    twin.reset(seed=0)
    actions = torch.tensor(np.random.default_rng(0).uniform(-0.8, 0.8, (2, size)), requires_grad=True)
    assert torch.autograd.gradcheck(twin.rates, actions)


@pytest.mark.parametrize("stream", [Stream.PATHS, Stream.PACE, Stream.DRIFT])
def test_the_compiled_generator_gives_numpys_very_numbers(stream):
    keys = [0, 1, 2**29, 2**61, 2**64 - 1, *np.random.default_rng(0).integers(2**63, size=5).tolist()]
    fast, readable = (Draws(keys, stream, backend) for backend in (COMPILED, READABLE))
    np.testing.assert_array_equal(fast.uniform(3, 2), readable.uniform(3, 2))
    normals = fast.normal(20_000)
    np.testing.assert_array_equal(normals, readable.normal(20_000))
    assert (abs(normals) > 3.66).sum() > 20  # the ziggurat's tail
    assert fast.generators[4].poisson(1e6) == readable.generators[4].poisson(1e6)
    np.testing.assert_array_equal(fast.normal(2), readable.normal(2))


@given(st.integers(1, 20), st.sampled_from([1e-9, 1e-6, 1e-3]), st.integers(0, 100))
def test_the_delay_kernel(paths, spread_s, seed):
    rng = np.random.default_rng(seed)
    problem = rng.standard_normal((2, 3, paths)) + 1j, np.array([-1e7, 0, 2.5e6]), spread_s * rng.random((2, paths))
    np.testing.assert_allclose(COMPILED.delayed(*problem), READABLE.delayed(*problem), rtol=1e-15 + 3e-8 * spread_s)


@given(st.integers(1, 30), st.integers(1, 9), st.integers(0, 100))
def test_the_ranking_kernel_breaks_ties_alike(users, count, seed):
    scores = np.random.default_rng(seed).integers(-2, 3, (2, 3, users)) / 2
    np.testing.assert_array_equal(
        UserSelection(COMPILED).best_scored(scores, count), UserSelection(READABLE).best_scored(scores, count)
    )


@pytest.mark.parametrize("backend", ["numba", "numpy"])
@pytest.mark.parametrize("fields", [{"paths": 37, "elements": 7}, {"scenario": "measured", "channel": "cdl-d"}])
def test_blocks_of_slots_fade_as_single_slots_do(backend, fields, monkeypatch):
    def met():
        env, seen = make_vec(lanes=2, users=2, subcarriers=2, speed_mps=3, backend=backend, **fields), []
        env.reset(seed=0)
        for slot in range(20):
            if slot == 11:
                episode(env).reseed([5, 6])
            episode(env).advance()
            seen.append(np.r_[episode(env).process.channel.ravel(), episode(env).process.gain.ravel()])
        return seen

    in_blocks = met()
    monkeypatch.setattr(process, "BlockFading", process.Fading)
    np.testing.assert_allclose(in_blocks, met(), atol=1e-12)


@pytest.mark.parametrize("scenario", ["compact", "compact-hardware"])
def test_differences_of_the_compiled_step_are_torchs_gradient(scenario):
    env, twin = make_vec(lanes=2, scenario=scenario), differentiable.Simulator(scenario, num_envs=2)
    env.reset(seed=0), twin.reset(seed=0)
    actions = torch.tensor(np.random.default_rng(0).uniform(-0.95, 0.95, (2, 85)), requires_grad=True)
    twin.rates(actions).sum().backward()
    np.testing.assert_allclose(se_slopes(env.core.task, actions.detach().numpy()), actions.grad, rtol=1e-3, atol=1e-5)
