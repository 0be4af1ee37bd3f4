"""Scarce pilots, tones, and the link task with its rules."""

import copy

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import downlink, episode, make, make_vec, play, rough_actions

import sdenv
from sdenv import baselines
from sdenv.phy.arithmetic import power
from sdenv.tasks.link.action import LinkAction


def test_users_sound_in_turn_and_their_ages_count_up():
    env = make_vec("Scheduling", 1, users=5, sounding=2, slots=5, csi_delay=1)
    infos = play(env, baselines.make("round-robin", env))
    assert [np.flatnonzero(row).tolist() for row in infos["sounded"][:3, 0]] == [[0, 1], [2, 3], [0, 4]]
    assert infos["age"][2, 0].tolist() == [1, 3, 2, 2, 1]
    assert not infos["served"][0, 0, :, 2:].any()


def test_the_agent_chooses_who_sounds_and_pays_for_it():
    action, se = np.zeros((5, 24)), []
    action[0] = -1
    action[0, [3, 7]] = 0.5
    for overhead in (0.0, 0.1):
        env = make("Link", rates="shannon", pilot_overhead=overhead)
        env.reset(seed=0)
        info = env.step(action.ravel())[4]
        assert np.flatnonzero(info["sounded"]).tolist() == np.flatnonzero(info["rate"]).tolist() == [3, 7]
        se.append(info["se"])
    assert se[1] == pytest.approx(0.8 * se[0])


def test_each_user_fades_at_its_own_pace():
    env = make_vec("Link", 40, channel="rayleigh", elements=32)
    pace = env.reset(seed=0)[0]["pace"]
    np.testing.assert_allclose(
        np.percentile(np.log10(1 - np.sqrt(1 - pace)), [0, 50, 100]), np.log10([5e-4, 5e-3, 5e-2]), atol=0.06
    )
    before = episode(env).process.channel
    env.step(np.zeros(env.action_space.shape))
    change = power(episode(env).process.channel - before).mean((1, 3)) / 2
    np.testing.assert_allclose(change / (1 - np.sqrt(1 - pace)), 1, rtol=0.4)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"csi": "fca", "pilot_snr_db": 0.0, "coupling": "induced-emf"},
        {"csi_delay": 2},
        {"channel": "rayleigh", "csi": "fca", "pilot_snr_db": 10.0},
    ],
)
def test_the_expected_error_and_leakage_are_the_true_ones_on_average(fields):
    env = make_vec("Link", 600, users=4, sounding=1, subcarriers=1, elements=8, **fields)
    env.reset(seed=0)
    for _ in range(5):
        observation = env.step(np.zeros(env.action_space.shape))[0]
    now, noise = episode(env), downlink(env).noise
    miss = (
        now.process.channel - np.sqrt(now.csi_buffer.coherence)[:, None, :, None] * now.csi_buffer.channel
    ) / np.sqrt(noise)
    assert np.mean(power(miss).sum(-1)[:, 0] / now.csi_buffer.statistics.gain / observation["error"]) == pytest.approx(
        1, abs=0.06
    )
    beams = np.random.default_rng(0).standard_normal((*miss.shape, 2)).view(complex)[..., 0]
    leaked = (power(miss @ beams.mT) * (1 - np.eye(4))).sum(-1)
    expected = now.csi_buffer.leakage(np.tile(np.arange(4), (600, 1, 1)), beams)
    assert np.mean(leaked / expected) == pytest.approx(1, abs=0.06)


def test_tones_are_the_channel_at_their_own_frequencies():
    paths = {"azimuth_deg": [[90.0, 90.0]], "gain": [[1.0, 0.5]], "delay_s": [[0, 3e-7]]}
    env = make("Scheduling", users=1, subcarriers=1, elements=1, loss=0, tones=4, bandwidth_hz=4e6)
    env.reset(seed=0, options={"paths": paths})
    gains = abs(1 + 0.5 * np.exp(-2j * np.pi * 3e-7 * np.array([-1.5e6, -0.5e6, 0.5e6, 1.5e6]))) ** 2
    assert env.step(np.ones(1))[4]["se"] == pytest.approx(np.log2(1 + 100 * gains).mean())


@given(st.integers(1, 12), st.integers(2, 16))
def test_tones_cover_the_band_evenly(subcarriers, tones):
    frame = sdenv.Scenario(subcarriers=subcarriers, tones=tones)
    offsets = (frame.frequencies_hz[:, None] + frame.tone_offsets_hz).ravel() - frame.carrier_hz
    edges = np.linspace(-10e6, 10e6, subcarriers * tones + 1)
    np.testing.assert_allclose(offsets, (edges[1:] + edges[:-1]) / 2, atol=1e-3)


@pytest.mark.parametrize("subcarriers", [1, 2, 5])
def test_the_mean_rate_does_not_depend_on_how_the_band_is_cut(subcarriers):
    paths = {"azimuth_deg": [[90, 90]], "gain": [[1, 1]], "delay_s": [[0, 25e-9]]}
    env = make("Scheduling", users=1, elements=1, loss=0, snr_db=0, subcarriers=subcarriers, tones=16)
    env.reset(seed=0, options={"paths": paths})
    # The gain is 4 cos²(πfτ), and the band is half of its period
    expected = quad(lambda x: np.log2(1 + 4 * np.cos(x) ** 2), 0, np.pi / 4)[0] / (np.pi / 4)
    assert env.step(np.ones(subcarriers))[4]["se"] == pytest.approx(expected, rel=1e-3)


def test_one_precoder_over_many_tones_costs_a_quarter_of_the_se():
    env = make("Scheduling", tones=8, slots=1)
    evaluation = sdenv.evaluate([baselines.make("greedy", env)], episodes=100)
    assert evaluation["greedy"]["se"] == pytest.approx(37.0, abs=1.2)
    assert evaluation.dpc == pytest.approx(57.3, abs=1.0)


def test_with_everyone_sounding_and_ideal_codes_textbook_is_pf():
    link, cell = (make_vec(task, 2, "cell-fair", slots=20) for task in ("Link", "Scheduling"))
    own, held = (
        play(link, baselines.make("textbook", link, margin_db=0)),
        play(cell, baselines.make("pf", cell, alpha=1, lookahead=1e-6)),
    )
    np.testing.assert_allclose(own["rate"], held["rate"], atol=1e-6)


@pytest.mark.parametrize("preset", ["link", "link-traffic"])
def test_fading_that_was_never_sounded_or_fed_back_is_not_observed(preset):
    env = make_vec("Link", 2, preset)
    observation, policy = env.reset(seed=3)[0], baselines.make("age-aware", env)
    for _ in range(8):
        observation = env.step(policy.predict(observation)[0])[0]
    other = copy.deepcopy(env)
    episode(other).process.gain[:] *= np.exp(1j * np.arange(4))
    action, same, rates = np.zeros((2, 5, 24)), [], []
    action[:, 0] = -1
    for _ in range(5):
        steps = [one.step(action.reshape(2, -1)) for one in (env, other)]
        same.append(data_equivalence(steps[0][0], steps[1][0], exact=True))
        rates.append(np.array_equal(steps[0][4]["rate"], steps[1][4]["rate"]))
    assert rates[:2] == [True, False]
    assert same == [True] * 4 + [False]  # the NACKs of the second slot come in after the fifth


def test_actions_change_neither_channels_nor_traffic():
    met = []
    for seed, task, fields in ((0, "Link", {}), (1, "Link", {"csi": "fca"}), (2, "Scheduling", {})):
        env, rng = make_vec(task, 2, "link-traffic", tones=2, **fields), np.random.default_rng(seed)
        env.reset(seed=4)
        arrived = [env.step(rough_actions(rng, env.action_space.shape))[4]["arrived"] for _ in range(6)]
        met.append((np.array(arrived), episode(env).process.channel))
    assert all(data_equivalence(one, met[0], exact=True) for one in met)


def test_a_choice_survives_its_knobs():
    rng = np.random.default_rng(0)
    choice = LinkAction(*rng.uniform(0, 1, (5, 2, 6)) * np.array([1, 50, 16, 16, -20])[:, None, None])
    choice.weight[0, 0] = 0
    again = LinkAction.of(choice.knobs())
    again = again._replace(weight=again.weight * (choice.weight.max(-1) / again.weight.max(-1))[:, None])
    np.testing.assert_allclose(again, choice, atol=1e-12)


def test_the_rules_rank_as_they_should_and_the_results_say_why():
    env = make("Link", slots=60)
    found = sdenv.evaluate(
        [baselines.make(name, env) for name in ("textbook", "age-aware", "oracle")], episodes=12, bound=False
    )
    textbook, aware, oracle = found.results
    assert 1.15 * textbook["geometric_se"] < aware["geometric_se"] < oracle["geometric_se"] / 1.08
    assert oracle["bler"] < aware["bler"] < 0.1 < textbook["bler"] < 0.3
    assert textbook["retransmissions"] == pytest.approx(textbook["bler"], abs=0.03)
    assert (textbook["mbps"], oracle["csi_age"]) == (pytest.approx(20 * textbook["se"]), 0)
    assert 1.5 < textbook["csi_age"] < 2.5
    assert all(title in str(found) for title in ("Mbit/s", "BLER", "resent", "CSI age"))


def test_the_oracle_knows_the_true_sinr_only_where_it_is_told():
    flaws = {"tones": 2, "phase_error_deg": 5.0, "csi": "fca", "csi_delay": 1, "slots": 10}
    env, told = make_vec("Link", 4, **flaws), make_vec("Link", 4, oracle=True, **flaws)
    infos = play(told, baselines.make("oracle", told, margin_db=0.5))
    assert infos["failed"][~infos["resent"] & (infos["scheme"] > 0)].mean() < 0.01
    with pytest.raises(ValueError, match="oracle=True"):
        play(env, baselines.make("oracle", env))


def test_the_flat_forms_zero_action_is_the_textbook_rule():
    for preset in ("link", "link-traffic"):
        flat, env = (
            make_vec("LinkFlat", 2, preset, slots=15),
            make_vec("Link", 2, preset, slots=15),
        )
        flat.reset(seed=0)
        steps = [flat.step(np.zeros(flat.action_space.shape)) for _ in range(15)]
        assert not np.any([step[1] for step in steps])
        expected = play(env, baselines.make("textbook", env, margin_db=0, resend_db=0))["se"]
        np.testing.assert_allclose([step[4]["se"] for step in steps], expected, rtol=1e-6)


def test_schedulers_follow_the_outer_loop_and_finish_refused_blocks_on_few_subbands():
    env = make_vec("Scheduling", 4, "link", slots=60, data_share=1)
    infos = play(env, baselines.make("pf", env))
    assert infos["se"][20:].mean() > 22
    assert infos["served"].sum(2)[infos["resent"]].mean() < 2.5


@pytest.mark.parametrize(
    ("task", "fields", "cause"),
    [
        ("Precoding", {"sounding": 2}, "sounding=2 is for the scheduling task and for link"),
        ("Beamforming", {"tones": 2}, "tones=2 is for"),
        ("Scheduling", {"oracle": True}, "oracle=True is for"),
        ("Link", {"pilots": 2, "csi": "fca"}, "leave out pilots"),
        ("Link", {"pilots": 2, "csi": "fca", "sounding": None}, "set sounding, not pilots"),
        ("Link", {"pilot_overhead": 0.25}, "4 pilots .* fill the slot"),
        ("Link", {"correlation_range": (0.95, 0.9995)}, "bounds 1 - correlation"),
        ("Link", {"correlation_range": 0.1}, "two numbers"),
        ("Link", {"channel": "rayleigh", "tones": 2}, "needs the paths' delays"),
        ("Link", {"feedback_delay": 0}, "feedback_delay"),
    ],
)
def test_bad_settings_name_their_cause(task, fields, cause):
    with pytest.raises(ValueError, match=cause):
        make(task, **fields)


@pytest.mark.parametrize("fields", [{"correlation": 0.5}, {"rates": "mcs", "harq_attempts": 2}])
def test_settings_without_effect_warn(fields):
    with pytest.warns(UserWarning, match="has no effect"):
        make("Link", **fields)


def test_the_range_of_correlations_is_stored_and_typed_as_two_numbers():
    scenario = sdenv.Scenario.of("link", correlation_range="1e-3,0.1")
    assert scenario.to_dict()["correlation_range"] == [1e-3, 0.1]
    assert sdenv.Scenario(**scenario.to_dict()).correlation_range == (1e-3, 0.1)
