"""The rules keep their order when a scenario has flaws that their presets do not."""

import warnings
from itertools import combinations

import numpy as np
import option_rows
import pytest
from support import downlink, episode, make, make_vec, play

import sdenv
from sdenv import baselines
from sdenv.intervals import interval
from sdenv.mac.precoders import make_precoder
from sdenv.phy.sinr import over_tones
from sdenv.progress import unseen

PORT_ERRORS = {"amplitude_error_db": 0.5, "phase_error_deg": 3}
SHARED_PILOTS = {"csi": "fca", "pilots": 4, "covariance": "averaged"}
DIPOLES = {"element": "dipole", "coupling": "induced-emf"}


def scores(env, *specs, episodes=4):
    policies = {f"{name} {settings}": baselines.make(name, env, **settings) for name, settings in specs}
    return sdenv.evaluate(policies, episodes=episodes, bound=False).results


def test_with_port_errors_the_oracle_leads_age_aware_which_is_as_good_as_the_best_fixed_margin():
    env = make("Link", slots=32, **PORT_ERRORS)
    rules = (
        ("textbook", {"margin_db": 0, "resend_db": 0}),
        ("textbook", {"margin_db": 14, "resend_db": 0}),
        ("age-aware", {}),
        ("oracle", {}),
    )
    textbook, careful, aware, oracle = (row["geometric_se"] for row in scores(env, *rules))
    assert 1.5 * textbook < aware
    assert 0.95 * careful < aware < oracle / 1.2


@pytest.mark.parametrize("flaw", [{"charge_reflection": True}, {"assumed_coupling": "none"}])
def test_priced_finds_the_loading_for_flaws_that_its_formula_does_not_know(flaw):
    env = make("Network", slots=20, subcarriers=1, **DIPOLES, **flaw)
    priced, unloaded = scores(env, ("priced", {}), ("priced", {"error_db": -100}), episodes=2)
    assert priced["reward"] > unloaded["reward"] + 2


def test_the_robust_precoder_keeps_most_of_the_faultless_se():
    faultless = scores(make("Link", slots=32, **DIPOLES), ("age-aware", {}))[0]
    robust = scores(make("Link", slots=32, precoder="robust", **DIPOLES, **PORT_ERRORS), ("age-aware", {}))[0]
    assert robust["se"] > 0.7 * faultless["se"]


def test_without_errors_the_robust_precoder_is_rinsp():
    envs = [make_vec("Scheduling", 2, slots=2, precoder=name) for name in ("robust", "rinsp")]
    robust, rinsp = (play(env, baselines.make("greedy", env, noise_db=0))["se"] for env in envs)
    np.testing.assert_array_equal(robust, rinsp)


@pytest.mark.parametrize("flaw", [PORT_ERRORS, {"weight_bits": 6}, {"coupling_error": 0.05}])
def test_the_robust_precoder_pays_under_each_flaw_and_expects_the_true_sinr(flaw):
    envs = [make_vec("Scheduling", 64, slots=1, precoder=name, **flaw) for name in ("robust", "rinsp")]
    robust, rinsp = (play(env, baselines.make("greedy", env, noise_db=0, streams=8))["se"].mean() for env in envs)
    assert robust > 1.1 * rinsp

    env = envs[0]
    env.reset(seed=0)
    channels = episode(env).known[:, :, :2].copy()
    users = np.tile(np.arange(2), (*channels.shape[:2], 1))
    outcome, _ = make_precoder(downlink(env), "robust").transmit(episode(env), channels, np.ones(users.shape), users)
    # Means of the inverse, since that is what grows in proportion to the leakage
    expected, true = np.mean(1 / outcome.expected_sinr), np.mean(1 / over_tones(outcome.by_tone))
    assert true == pytest.approx(expected, rel=0.25)


def test_age_aware_beats_its_plain_form():
    first = {"alpha": 0.65, "margin_db": 0.25, "selection": 4, "rate": 2, "fade_db": 2, "pace": 0.3, "need": 0.5}
    first |= {"apart": 0.5, "leak": 0, "stale_db": 0, "defer": 0, "ramp": 0, "handicap": 0}
    _, whole = scores(make("Link"), ("age-aware", first), ("age-aware", {}), episodes=12)
    assert whole["reward_diff_ci"][0] > 0.2


def test_an_oracle_that_is_told_nothing_new_is_age_aware():
    aware, oracle = scores(make("Link", slots=10, sounding=24), ("age-aware", {}), ("oracle", {}), episodes=2)
    assert oracle["reward"] == pytest.approx(aware["reward"], abs=0.01)


@pytest.mark.parametrize(
    ("fields", "gain"),
    [({"csi_delay": 1}, 0.99), ({"csi_delay": 1, "channel": "cdl-c"}, 0.99), ({"csi": "fca"}, 1.06)],
)
def test_fit_does_not_blame_the_ports_for_wrong_csi(fields, gain):
    env = make("Calibration", slots=30, **fields)
    plain, spsa, fit, oracle = (
        r["se"] for r in scores(env, *[(n, {}) for n in ("uncalibrated", "spsa", "fit", "oracle")])
    )
    assert gain * max(plain, spsa) < fit < oracle


@pytest.mark.parametrize(
    ("task", "plain", "rule", "fields"),
    [
        ("Calibration", "uncalibrated", "fit", {"loss": 1e-6, "slots": 24}),
        ("Scheduling", "round-robin", "pf", {"scenario": "cell-fair", "slots": 40} | SHARED_PILOTS),
        ("Link", "textbook", "age-aware", {"precoder": "mrt", "slots": 12, "subcarriers": 2}),
        ("Network", "selfish", "priced", {"phase_error_deg": 20, "slots": 10, "subcarriers": 1}),
    ],
)
def test_a_rule_is_not_below_the_plain_one_where_its_model_fails(task, plain, rule, fields):
    _, row = scores(make(task, **fields), (plain, {}), (rule, {}), episodes=8)
    assert row["reward_diff_ci"][1] > 0


def test_robust_wmmse_expects_the_paths_that_one_subcarrier_does_not_show():
    fields = {"elements": 21, "spacing": 0.15, "channel": "cdl-c", "csi": "fca", "subcarriers": 1, "slots": 1}
    rules = ("wmmse-robust", {}), ("wmmse-robust", {"unseen": 0, "phase_deg": 0}), ("wmmse-greedy", {"loading": 0.5})
    env = make("Beamforming", **fields, **DIPOLES)
    robust, narrow, loaded = (row["se"] for row in scores(env, *rules, episodes=32))
    assert narrow + 1 < loaded < robust + 0.5


def test_with_traffic_the_networks_oracle_leads_the_local_rules():
    env = make("Network", "city-traffic", slots=60, subcarriers=2)
    *local, oracle = scores(env, ("priced", {}), ("priced-subband", {}), ("central-wmmse", {}), episodes=2)
    assert all(row["upt_mbps"] < oracle["upt_mbps"] for row in local)


@pytest.mark.parametrize("fields", [{}, {"csi_delay": 1}])
def test_the_reports_by_subband_pay(fields):
    env = make("Network", slots=40, subcarriers=3, **fields)
    by_means, by_subband = scores(env, ("priced-wmmse", {}), ("priced-subband", {}))
    assert by_subband["geometric_se"] > 1.02 * by_means["geometric_se"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    option_rows.write_files(folder)
    return folder


def rules_out_of_order(column, option, files):
    """Those below a plainer one beyond their paired interval; None where the option does not apply."""
    ladder = option_rows.LADDERS[column]
    env = option_rows.environment(column, option, files)
    if env is None or not (rules := ladder.rules_for(env.scenario)):
        return None
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        policies = {name: baselines.make(name, env) for name in rules}
        played = sdenv.evaluate(policies, episodes=ladder.episodes, seed=1, bound=False).per_episode
    pairs = combinations(rules, 2)
    return [high for low, high in pairs if interval(played[low]["reward"] - played[high]["reward"])[0] > 1e-6]


def test_under_a_seeded_sample_of_options_the_rules_are_in_order(files):
    listed = option_rows.all_rows()
    replay = next(option for option in listed if option.title == "channel=recording.npy")
    drawn = [listed[index] for index in np.random.default_rng(0).choice(len(listed), 2, replace=False)]
    for option in (replay, *drawn):
        found = {column: rules_out_of_order(column, option, files) for column in option_rows.LADDERS}
        assert not any(found.values()), (option.title, found)
        if option is replay:
            assert [column for column, rules in found.items() if rules is None] == ["network"]  # it needs paths


def test_every_option_applies_to_some_task(files):
    for option in option_rows.alone():
        assert any(option_rows.environment(task, option, files) for task in option_rows.LADDERS), option.title


def test_with_mixed_flaws_the_best_rule_is_near_its_tuned_self(files):
    env = option_rows.environment("precoding", option_rows.mixed_flaws()[0], files)
    tuned = baselines.tune("wmmse-greedy", env, effort=0.25, progress=unseen)
    default, best = scores(env, ("wmmse-greedy", {}), ("wmmse-greedy", tuned | {"iterations": 500}), episodes=64)
    assert default["se"] > 0.97 * best["se"]


def test_packet_aware_plans_for_small_port_errors_at_a_light_load():
    fields = {"users": 24, "packet_bits": 360_000, "spacing": 0.3, "amplitude_error_db": 0.1, "phase_error_deg": 0.6}
    env = make("Scheduling", "cell-xr", **fields)
    default, unwary = scores(env, ("packet-aware", {}), ("packet-aware", {"noise_db": 0}), episodes=24)
    assert default["packet_loss"] < unwary["packet_loss"] / 2


def test_for_packets_the_links_oracle_is_not_below_packet_aware():
    env = make("Link", "cell-xr", slots=40, users=16, sounding=4, subcarriers=2)
    rule, oracle = scores(env, ("packet-aware", {}), ("oracle", {}))
    assert rule["reward"] < oracle["reward"]


@pytest.mark.parametrize(
    ("task", "name", "plain", "fields"),
    [
        ("Scheduling", "edf", {"exponent": 1, "queue": 0}, {"users": 16, "load": 36}),
        ("Link", "age-aware", {"exponent": 1, "queue": 0}, {"users": 16, "load": 22, "slots": 60}),
        ("Network", "priced-subband", {"exponent": 0, "queue": 0}, {"load": 30, "slots": 40}),
    ],
)
def test_where_buffers_overflow_the_longest_queue_goes_first(task, name, plain, fields):
    env = make(task, traffic="poisson", buffer_bits=300_000, reward="drops", subcarriers=2, **fields)
    by_delay, default = scores(env, (name, plain), (name, {}), episodes=8)
    assert default["reward"] > 0.9 * by_delay["reward"]
