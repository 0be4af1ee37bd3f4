"""The baselines against the design's figures, brute force and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import episode, first_step, make, make_vec

import sdenv
from sdenv import baselines
from sdenv.backends import COMPILED
from sdenv.evaluation.run import validate
from sdenv.mac.selection import UserSelection
from sdenv.phy import gram
from sdenv.phy.capacity import GAP, sum_capacity
from sdenv.phy.subsets import Objective


# An independent implementation's means over 1,000 draws or more
@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("paper", {"mrt": 7.1, "zf": 22.0, "sp": 25.8, "insp": 95.3}),
        ("paper-lossy", {"mrt": 7.1, "zf": 21.9, "rinsp": 48.4}),
        (
            "compact",
            {"mrt": 5.3, "zf": 6.0, "rinsp": 11.6, "rzf": 24.0, "wmmse": 36.7, "greedy": 37.8, "exhaustive": 37.9},
        ),
    ],
)
def test_published_scores(scenario, expected):
    env = make(scenario=scenario, slots=1)
    evaluation = sdenv.evaluate([baselines.make(name, env) for name in expected], episodes=8000)
    for name, samples in evaluation.per_episode.items():
        # Three standard errors of the difference between the two samples, and the other's rounding
        error = 3 * samples["se"].std() * np.sqrt(1 / 1000 + 1 / 8000) + 0.05
        assert samples["se"].mean() == pytest.approx(expected[name], abs=error), name
    if scenario == "compact":
        assert evaluation.dpc == pytest.approx(42.1, abs=0.5)


@pytest.mark.parametrize("name", sorted(set(baselines.names("precoding")) - {"random"}))
def test_single_batched_and_beamforming_agree(name):
    batched = first_step(make_vec(), name)["se"]
    assert first_step(make(), name, seed=2)["se"] == batched[2]
    np.testing.assert_allclose(first_step(make_vec("Beamforming"), name)["se"], batched, rtol=1e-3, atol=1e-3)


def test_narrowband_is_exact_only_on_the_carrier():
    env = make("Beamforming", "paper-wideband")
    narrow, wide = (np.log2(1 + first_step(env, name)["sinr"]).sum(1) for name in ("narrowband", "rinsp"))
    assert narrow[2] == pytest.approx(wide[2], rel=1e-4)
    assert np.all(np.delete(narrow, 2) < 0.3 * np.delete(wide, 2))
    with pytest.raises(ValueError, match="beamforming"):
        baselines.make("narrowband", make())


@given(st.integers(1, 10), st.integers(1, 4), st.integers(0, 100), st.booleans())
def test_selection_against_brute_force(users, streams, seed, weighted):
    env, rng = make_vec(lanes=1, users=users, subcarriers=1, channel="uniform"), np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    h, noise = episode(env).process.channel[0, 0], env.scenario.noise
    weight, cap = (
        (rng.uniform(0.2, 2, users), rng.uniform(2, 12, users))
        if weighted
        else (np.ones(users), np.full(users, np.inf))
    )

    def value(chosen):
        chosen = list(chosen)
        cost = np.diag(np.linalg.inv(h[chosen] @ h[chosen].conj().T)).real
        return weight[chosen] @ np.minimum(np.log2(1 + users / len(chosen) / noise / cost), cap[chosen])

    best = max(value(c) for size in range(1, streams + 1) for c in itertools.combinations(range(users), size))
    problem = (
        gram.linear(observation["gain"])[None],
        observation["correlation"].reshape(1, 1, users, users),
        users,
        streams,
    )
    aim = Objective(weight, cap[None])
    refined, exhaustive = (UserSelection(COMPILED).select(*problem, aim, mode)[0, 0] for mode in (False, True))
    plain = []
    while len(plain) < min(streams, users):
        larger = max(([*plain, user] for user in range(users) if user not in plain), key=value)
        if plain and value(larger) <= value(plain):
            break
        plain = larger
    assert value(np.flatnonzero(exhaustive)) == pytest.approx(best, rel=1e-5)
    assert value(plain) - 1e-4 <= value(np.flatnonzero(refined)) <= best + 1e-9
    assert weight @ np.minimum(refined, cap) == pytest.approx(value(np.flatnonzero(refined)), rel=1e-4)


def test_wmmse_follows_the_textbook_iteration():
    env = make(users=5, subcarriers=1)
    observation, _ = env.reset(seed=4)
    h = episode(env).process.channel[0, 0] / np.sqrt(env.unwrapped.scenario.noise)
    v = np.linalg.solve(np.eye(20) + h.conj().T @ h, h.conj().T)
    v /= np.linalg.norm(v, axis=0)
    for _ in range(12):
        link = h @ v
        receiver = np.diag(link) / (1 + (abs(link) ** 2).sum(1))
        weight = 1 / (1 - (receiver.conj() * np.diag(link)).real)
        load = weight * abs(receiver) ** 2
        v = np.linalg.solve(load.sum() / 5 * np.eye(20) + (h.conj().T * load) @ h, h.conj().T * (weight * receiver))
        v *= np.sqrt(5) / np.linalg.norm(v)
    got = abs(h @ v) ** 2
    expected = np.log2((1 + got.sum(1)) / (1 + got.sum(1) - np.diag(got))).sum()
    action, _ = baselines.WMMSE(env, iterations=12, tolerance=0).predict(observation)
    assert env.step(action)[1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("users", "elements", "noise"), [(3, 5, 0.1), (6, 2, 1.0), (4, 4, 30.0)])
def test_capacity_against_a_general_optimiser(users, elements, noise):
    h = np.random.default_rng(users).normal(size=(users, elements, 2)).view(complex)[..., 0]
    found = minimize(
        lambda p: -np.linalg.slogdet(np.eye(elements) + (h.conj().T * p) @ h / noise)[1] / np.log(2),
        np.ones(users),
        bounds=[(0, users)] * users,
        constraints={"type": "eq", "fun": lambda p: p.sum() - users},
        tol=1e-12,
    )
    assert -found.fun - 1e-9 <= sum_capacity(h, noise, users) <= -found.fun + GAP


def test_random_follows_the_environments_seed():
    env = make()
    policy = baselines.make("random", env)
    first, other, again = (policy.predict(env.reset(seed=seed)[0])[0] for seed in (1, 2, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_tuning_finds_the_caution_that_errors_call_for():
    env = make(phase_error_deg=8, subcarriers=1, slots=1)
    tuned = baselines.Greedy(env, **baselines.tune("greedy", env))
    rows = sdenv.evaluate([baselines.Greedy(env, loading=0, noise_db=0), tuned], bound=False).results
    assert tuned.chosen_settings()["loading"] > 0
    assert rows[1]["se_diff_ci"][0] > 2


def test_wrong_names_and_sizes_are_refused():
    with pytest.raises(ValueError, match="did you mean 'rinsp'"):
        baselines.make("rinps", make())
    with pytest.raises(ValueError, match="did you mean 'tolerance'"):
        baselines.make("wmmse", make(), tolerence=1)
    with pytest.raises(ValueError, match="over its limit"):
        baselines.make("exhaustive", make("Scheduling"))
    with pytest.raises(ValueError, match="shape"):
        baselines.RZF(make()).predict(make(users=3).reset()[0])


@pytest.mark.parametrize("name", ["rzf", "wmmse", "greedy"])
def test_planning_for_more_noise_gives_the_beams_of_a_lower_snr(name):
    def drives(snr_db, **settings):
        env = make(snr_db=snr_db, users=5)
        return env.unwrapped.port_drives(baselines.make(name, env, **settings).predict(env.reset(seed=0)[0])[0])

    np.testing.assert_allclose(drives(30, noise_db=15), drives(15), atol=0.02 * np.abs(drives(15)).max())


def test_tuning_for_drops_judges_by_drops(monkeypatch):
    scores = []
    monkeypatch.setattr(baselines.tuning, "validate", lambda *given: scores.append(validate(*given)) or 0)
    monkeypatch.setattr(baselines.EDF, "grid", {"exponent": [1]})
    env = make("Scheduling", "cell-traffic", users=4, subcarriers=1, slots=14)
    baselines.tune("edf", env, fewest_drops=True)
    for_drops = sdenv.Scenario.of(env.unwrapped.scenario, reward="drops")
    assert scores[0] == validate(baselines.make("edf", env), "scheduling", for_drops) < 0


def test_tuning_says_when_its_grid_runs_out(monkeypatch):
    monkeypatch.setattr(baselines.tuning, "validate", lambda policy, *_: policy._exponent)
    with pytest.warns(UserWarning, match="exponent is 4, the end of its grid"):
        baselines.tune("edf", make("Scheduling"))


def test_tuning_finds_fewer_streams_for_a_precoder_that_does_not_null():
    env = make("Scheduling", users=6, subcarriers=1, precoder="mrt")
    assert baselines.Greedy(env, **baselines.tune("greedy", env)).chosen_settings()["streams"] < 4
