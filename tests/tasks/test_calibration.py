"""The calibration task, its reports, and the policies that learn from them."""

import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from support import downlink, make, make_vec, play

import sdenv
from sdenv import baselines, differentiable
from sdenv.phy import gram, port_errors
from sdenv.phy.caution import cautious_basis
from sdenv.tasks.calibration.action import encode
from sdenv.tasks.calibration.inference import ReportWindow

NO_ERRORS = {"amplitude_error_db": 0, "phase_error_deg": 0}
ARRAYS = [{}, {"coupling": "dipoles-20"}, {"matching": "per-port"}, {"scenario": "measured"}, {"scenario": "planar"}]
ERRORS = {"amplitude_error_db": 0.5, "phase_error_deg": 3.0}


def true_error(env):
    """In standard deviations."""
    error = np.ascontiguousarray(env.core.task.ports.error)
    return error.view(float) / np.tile(env.scenario.port_spread, error.shape[-1])


def step(env, correction=0.0, caution=0.0):
    correction = np.broadcast_to(correction, (env.num_envs, 2 * env.scenario.elements))
    return env.step(encode(correction, np.full(env.num_envs, caution), env.scenario))


@pytest.mark.parametrize("array", ARRAYS)
def test_the_true_correction_gives_the_se_of_ideal_hardware(array):
    array = {"scenario": "calibration"} | array
    env, ideal = make_vec("Calibration", 4, **array, **ERRORS), make_vec("Precoding", 4, **array, **NO_ERRORS)
    env.reset(seed=0)
    expected = ideal.step(baselines.make("greedy", ideal).predict(ideal.reset(seed=0)[0])[0])[1]
    _, reward, *_, info = step(env, -true_error(env))
    np.testing.assert_allclose(reward, expected, rtol=1e-8)
    np.testing.assert_allclose([info["residual_db"], info["residual_deg"]], 0, atol=1e-9)


def test_without_a_correction_it_meets_precodings_errors():
    env, plain = make_vec("Calibration", 200), make_vec("Precoding", 200, "calibration")
    env.reset(seed=0)
    _, reward, *_, info = step(env)
    expected = plain.step(baselines.make("greedy", plain, loading=0, noise_db=0).predict(plain.reset(seed=0)[0])[0])[1]
    np.testing.assert_allclose(reward, expected, rtol=1e-8)
    np.testing.assert_allclose([info["residual_db"].mean(), info["residual_deg"].mean()], [0.5, 3], rtol=0.06)


def test_a_common_gain_or_phase_changes_nothing():
    rewards = []
    for common in ((0, 0), (2, 0), (0, -3)):
        env = make_vec("Calibration")
        env.reset(seed=1)
        rewards.append(step(env, np.cos(np.arange(40)) + np.tile(common, 20), caution=1.0)[1])
    np.testing.assert_allclose(rewards[1:], [rewards[0]] * 2, rtol=1e-9)


def test_the_cautious_basis_is_orthonormal_in_its_metric():
    at_ports, to_drives = np.random.default_rng(0).standard_normal((2, 1, 1, 5, 5, 2)).view(complex)[..., 0]
    basis = cautious_basis(0.3 * (abs(at_ports) ** 2).sum(-2), to_drives)
    drives = basis @ to_drives
    cost = basis @ basis.conj().mT + (drives * 0.3 * (abs(at_ports) ** 2).sum(-2)) @ drives.conj().mT
    np.testing.assert_allclose(cost[0, 0], np.eye(5), atol=1e-12)


def test_the_observed_channels_and_drives_give_the_expected_sinr_and_the_port_drives():
    env = make_vec("Calibration", 2)
    assert not any(value.any() for value in env.reset(seed=0)[0].values())
    action = encode(np.tile([1.0, -2.0, 0, 0], (2, 10)), np.ones(2), env.scenario)
    asked, seen = env.port_drives(action), env.step(action)[0]
    channel, drive = (
        seen[name].view(np.complex64).reshape(2, 5, 8, 20) * np.sqrt(gram.linear(seen[size])).reshape(2, 5, 8, 1)
        for name, size in (("channel", "gain"), ("drive", "drive_power"))
    )
    received = abs(channel @ drive.mT) ** 2
    signal = np.einsum("nkuu->nku", received)
    np.testing.assert_allclose(
        gram.linear(seen["expected"]), (signal / (1 + received.sum(-1) - signal)).reshape(2, -1), rtol=1e-3
    )
    corrected = drive * np.tile([10 ** (0.5 / 20) * np.exp(-6j * np.pi / 180), 1], 10)
    scale = np.linalg.norm(asked, axis=(2, 3), keepdims=True) / np.linalg.norm(corrected, axis=(2, 3), keepdims=True)
    np.testing.assert_allclose(asked, scale * corrected, atol=1e-4)


def test_only_the_reports_depend_on_the_errors():
    seen = []
    for factor in (1, -1):
        env = make_vec("Calibration")
        env.reset(seed=0)
        env.core.task.ports.error = factor * env.core.task.ports.error
        seen.append(step(env, caution=1.0)[0])
    assert [name for name in seen[0] if not np.array_equal(seen[0][name], seen[1][name])] == ["report"]


def reported_db(**fields):
    env = make_vec("Calibration", 100, **fields)
    env.reset(seed=0)
    seen, *_, info = step(env)
    report = gram.linear(seen["report"]).reshape(info["sinr"].shape)
    np.testing.assert_array_equal(report > 0, info["served"])
    return 10 * np.log10(report + ~info["served"]), info


def test_reports_are_noisy_rounded_or_wideband():
    report, info = reported_db(report_noise_db=2)
    assert (report[info["served"]] - 10 * np.log10(info["sinr"][info["served"]])).std() == pytest.approx(2, rel=0.05)
    report, _ = reported_db(report_step_db=3)
    np.testing.assert_allclose(report, 3 * np.round(report / 3), atol=1e-4)
    report, info = reported_db(wideband_reports=True, report_noise_db=0)
    np.testing.assert_allclose((np.log2(1 + 10 ** (report / 10)) * info["served"]).mean(1), info["rate"], rtol=1e-5)
    report, info = reported_db(wideband_reports=True)
    highest = np.where(info["served"], report, -np.inf).max(1, keepdims=True)
    assert np.all((report == highest)[info["served"]])


def test_late_reports_come_with_their_own_slots_channels():
    runs = []
    for delay in (0, 2):
        env = make_vec("Calibration", report_delay=delay)
        env.reset(seed=0)
        runs.append([step(env, 0.1 * slot)[0] | {"time": 0} for slot in range(4)])
    assert not runs[1][1]["report"].any()
    assert data_equivalence(runs[0][:2], runs[1][2:], exact=True)


def test_drifting_errors_keep_their_size():
    env = make_vec("Calibration", 100, error_drift=0.6, users=1, subcarriers=1)
    env.reset(seed=0)
    first = true_error(env)
    step(env), step(env)
    np.testing.assert_allclose([np.mean(first * true_error(env)), true_error(env).var()], [0.64, 1], atol=0.06)


@pytest.mark.parametrize("wideband", [False, True])
def test_the_misfit_vanishes_at_the_true_errors_and_has_its_slope(wideband):
    env = make_vec("Calibration", 2, report_noise_db=0, wideband_reports=wideband)
    env.reset(seed=0)
    error, inference = true_error(env), ReportWindow(downlink(env), 3, extra_noise_db=10 / np.log(10))
    record, away = inference.records(2), np.random.default_rng(0).standard_normal((2, 40))
    slot = inference.take_in(record, step(env, 0.3 * away - error, caution=0.1)[0])
    miss, slope, _ = inference.residuals(record, error, np.zeros(2))
    assert abs(miss).max() < 0.01
    change = (
        inference.residuals(record, error - 0.01 * away[::-1], np.zeros(2)).miss
        - inference.residuals(record, error + 0.01 * away[::-1], np.zeros(2)).miss
    ) / 0.02
    np.testing.assert_allclose(change, np.einsum("nwri,ni->nwr", slope, away[::-1]), atol=0.01, rtol=0.01)
    leaked = abs((slot.channel * away.view(complex)[:, None, None]) @ slot.drive.mT) ** 2 * (1 - np.eye(8))
    form = np.einsum("ni,nij,nj->n", away, port_errors.leakage_form(slot), away)
    np.testing.assert_allclose(form, (leaked.sum(-1) * (slot.report > 0)).sum((1, 2)), rtol=1e-4)


def test_a_user_served_alone_leaks_exactly_nothing():
    """`fit` scales the form to a unit trace, which would blow rounding up into a belief."""
    env = make_vec("Calibration", 2, users=1)
    env.reset(seed=0)
    inference = ReportWindow(downlink(env), 3, extra_noise_db=0)
    slot = inference.take_in(inference.records(2), step(env)[0])
    assert slot.report.all()
    assert not port_errors.leakage_form(slot).any()


def test_fit_nears_the_oracle_and_the_others_do_not():
    env = make("Calibration", slots=50)
    policies = [baselines.make(name, env) for name in ("uncalibrated", "spsa", "oracle")]
    plain, spsa, oracle = (row["se"] for row in sdenv.evaluate(policies, episodes=6, bound=False).results)
    assert plain - 0.1 < spsa < 1.05 * plain < 0.9 * oracle
    env, told = make_vec("Calibration", 6, slots=50), make_vec("Calibration", 6, slots=50, oracle=True)
    fit, plain, oracle = (
        play(e, baselines.make(n, e))["se"] for e, n in ((env, "fit"), (env, "uncalibrated"), (told, "oracle"))
    )
    assert fit.mean() > 1.1 * plain.mean()
    assert fit[30:].mean() > 0.96 * oracle[30:].mean()


def test_without_errors_fit_is_greedy():
    env, plain = (make_vec(task, 2, "calibration", slots=5, **NO_ERRORS) for task in ("Calibration", "Precoding"))
    fit, greedy = play(env, baselines.make("fit", env)), play(plain, baselines.make("greedy", plain))
    np.testing.assert_allclose(fit["se"], greedy["se"], rtol=1e-8)


@pytest.mark.parametrize("fields", [{"report_delay": 3, "error_drift": 0.03}, {"wideband_reports": True}])
def test_fit_learns_from_poorer_reports(fields):
    env = make_vec("Calibration", 4, slots=40, **fields)
    fit, plain = (play(env, baselines.make(name, env))["se"][25:].mean() for name in ("fit", "uncalibrated"))
    assert fit > 1.05 * plain


def test_a_lane_that_starts_again_forgets_and_leaves_the_others_alone():
    env = make_vec("Calibration", 2)
    policy, first = baselines.make("fit", env, window=2), env.reset(seed=0)[0]
    fresh, state = policy.predict(first, None, True)
    for _ in range(3):
        observation = env.step(fresh)[0]
        kept, (going_on, state) = state, policy.predict(observation, state, False)
    mixed = {name: np.stack([first[name][0], observation[name][1]]) for name in first}
    np.testing.assert_allclose(policy.predict(mixed, kept, [True, False])[0], [fresh[0], going_on[1]], atol=1e-5)


def test_torch_equals_numpy_and_has_its_gradients():
    fields = {"users": 3, "elements": 4, "subcarriers": 2, "error_drift": 0.2}
    env, twin = make_vec("Calibration", 2, **fields), differentiable.Simulator(task="calibration", num_envs=2, **fields)
    env.reset(seed=2), twin.reset(seed=2)
    for actions in np.random.default_rng(0).uniform(-0.5, 0.5, (2, 2, 9)):
        tensor = torch.tensor(actions, requires_grad=True)
        assert torch.autograd.gradcheck(twin.rates, tensor)
        observation, *_, info = env.step(actions)
        np.testing.assert_allclose(twin.rates(tensor).detach(), info["rate"], atol=1e-7)
        np.testing.assert_array_equal(twin.advance(tensor)["report"], observation["report"])
    with pytest.raises(ValueError, match=r"advance\(actions\)"):
        twin.advance()


def test_the_flat_forms_zero_action_is_uncalibrated_and_descending_pays():
    env = make_vec("Calibration", 6, slots=30)
    plain, earned = play(env, baselines.make("uncalibrated", env))["se"], []
    for action in (np.zeros(22), np.r_[np.zeros(20), 1, -0.2]):
        flat = make_vec("CalibrationFlat", 6, slots=30)
        flat.reset(seed=0)
        earned.append([flat.step(np.tile(action, (6, 1)))[4]["se"] for _ in range(30)])
    np.testing.assert_allclose(earned[0], plain, rtol=1e-6)
    assert np.mean(earned[1]) > plain.mean() + 1
