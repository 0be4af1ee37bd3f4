"""Traffic and precoders that are a user's functions."""

import copy

import numpy as np
import pytest
from support import make, make_vec, play

import sdenv
from sdenv import baselines

SMALL = {"users": 6, "streams": 3, "subcarriers": 2, "slots": 8}


def arrivals(rng, scenario):
    count = rng.integers(5, 20)
    return {"slot": rng.integers(scenario.slots, size=count), "user": rng.integers(6, size=count), "bits": 9000}


def matched(channel, noise, budget):
    return channel.conj()


def nulling(channel, noise, budget):
    beams = np.linalg.pinv(channel).mT
    return beams / np.maximum(np.linalg.norm(beams, axis=-1, keepdims=True), 1e-6)


@pytest.mark.parametrize(("task", "policy"), [("Scheduling", "edf"), ("Link", "age-aware")])
def test_a_function_gives_what_the_same_table_does(task, policy, tmp_path):
    rows = {"slot": [3, 0, 3, 7], "user": [1, 2, 1, 0], "bits": [5e4, 100, 7, 1]}
    (path := tmp_path / "rows.csv").write_text("slot,user,bits\n3,1,50000\n0,2,100\n3,1,7\n7,0,1\n")
    envs = [make(task, traffic=traffic, **SMALL) for traffic in (lambda rng, scenario: rows, path)]
    own, table = (play(env, baselines.make(policy, env)) for env in envs)
    np.testing.assert_equal(own, table)
    assert (own["arrived"][3, 1], own["delivered"].sum() > 0) == (50_007, True)


def test_arrivals_follow_each_lanes_seed_and_no_action():
    lanes = make_vec("Scheduling", traffic="test_own_parts:arrivals", load=5.0, **SMALL)
    lanes.reset(seed=4)
    together = np.array([lanes.step(lanes.action_space.sample())[4]["arrived"] for _ in range(8)])
    env = make("Scheduling", traffic=arrivals, **SMALL)
    np.testing.assert_array_equal(together[:, 1], play(env, baselines.make("pf", env), seed=5)["arrived"])
    assert (together[:, 0] != together[:, 1]).any()
    assert env.unwrapped.scenario.to_dict()["traffic"] == "test_own_parts:arrivals"
    env.reset(seed=5)
    twin = copy.deepcopy(env.unwrapped)
    twin.np_random = np.random.default_rng(0)
    assert (np.array([twin.step(np.ones(12))[4]["arrived"] for _ in range(8)]) != together[:, 1]).any()


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "NoneType; expected a dict of slot, user and bits"),
        ({"slot": [0], "user": [0], "bits": [1], "size": [1]}, "the keys .*'size'"),
        ({"slot": [0, 1], "user": [0], "bits": [1, 1]}, r"shapes \(2,\), \(1,\) and \(2,\)"),
        ({"slot": [[0]], "user": 0, "bits": 1}, "shapes"),
        ({"slot": [0], "user": [0], "bits": [np.nan]}, "'bits' with NaN or infinity"),
        ({"slot": [0], "user": [6], "bits": [1]}, "6 in 'user'; expected whole numbers from 0 to 5"),
        ({"slot": [0.5], "user": [0], "bits": [1]}, "0.5 in 'slot'"),
        ({"slot": [0], "user": [0], "bits": [-1]}, "-1 in 'bits'"),
        ({"slot": ["a"], "user": [0], "bits": [1]}, "'slot' with .* in place of real numbers"),
    ],
)
def test_wrong_arrivals_name_the_function(result, message):
    def mine(rng, scenario):
        return result

    with pytest.raises(ValueError, match=rf"\.mine: the traffic function returned .*{message}"):
        make("Scheduling", traffic=mine, **SMALL).reset(seed=0)


def test_no_arrivals_are_fine_and_late_ones_warn():
    make("Scheduling", traffic=lambda *_: {"slot": [], "user": [], "bits": []}, **SMALL).reset(seed=0)
    with pytest.warns(UserWarning, match="after the last slot"):
        make("Scheduling", traffic=lambda *_: {"slot": 8, "user": 0, "bits": 1}, **SMALL).reset(seed=0)


@pytest.mark.parametrize(
    ("task", "policy", "fields"),
    [
        ("Scheduling", "greedy", {}),
        ("Scheduling", "pf", {"scenario": "planar", "phase_error_deg": 3.0, "csi_delay": 1, "tones": 2}),
        ("Link", "age-aware", {}),
    ],
)
def test_a_pseudo_inverse_in_that_basis_is_rinsp(task, policy, fields):
    envs = [make(task, precoder=precoder, **SMALL, **fields) for precoder in (nulling, "rinsp")]
    settings = baselines.make(policy, envs[1]).chosen_settings()
    own, named = (play(env, baselines.make(policy, env, **settings)) for env in envs)
    np.testing.assert_array_equal(own["served"], named["served"])
    np.testing.assert_allclose(own["sinr"], named["sinr"], rtol=1e-6)
    action = np.ones(envs[0].action_space.shape)
    np.testing.assert_allclose(*(np.abs(env.unwrapped.port_drives(action)) for env in envs), rtol=1e-4, atol=1e-6)


def test_unused_streams_are_zero_on_the_way_in_and_out():
    seen = []
    env = make("Scheduling", precoder=lambda h, *_: seen.append(h) or np.ones(h.shape), **SMALL)
    env.reset(seed=0)
    info = env.step(np.tile([1, 1, -1, -1, -1, -1], 2))[4]
    assert seen[0].any(-1).tolist() == [[[True, True, False]] * 2]
    assert info["served"].sum() == np.count_nonzero(info["sinr"]) == 4


def test_a_precoder_is_named_in_a_scenario_file(tmp_path):
    (path := tmp_path / "mine.toml").write_text('preset = "cell"\nprecoder = "test_own_parts:matched"\nslots = 2')
    evaluation = sdenv.evaluate([baselines.make("ofdma", make("Scheduling", path))], episodes=2)
    named = sdenv.evaluate([baselines.make("ofdma", make("Scheduling", slots=2))], episodes=2)
    assert evaluation.results[0]["se"] == pytest.approx(named.results[0]["se"])  # one stream has nothing to null
    with pytest.warns(UserWarning, match="precoder=test_own_parts:matched has no effect"):
        make(precoder=matched)


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda h: h.mT, r"shape \(1, 2, 20, 3\); expected \(1, 2, 3, 20\)"), (lambda h: h * np.nan, "NaN"), (str, r"\[")],
)
def test_wrong_beams_name_the_function(change, message):
    def mine(channel, noise, budget):
        return change(channel)

    env = make("Scheduling", precoder=mine, **SMALL)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=rf"\.mine: the precoder function returned {message}"):
        env.step(np.ones(12))
