"""Evaluation from Python: fairness of the comparison, and the statistics."""

import csv
import io
import json

import numpy as np
import pytest
from scipy import stats
from support import make

import sdenv
from sdenv import baselines
from sdenv.evaluation import run
from sdenv.intervals import crossed_interval, half_width
from sdenv.randomness import Purpose, derive_seed
from sdenv.tasks.metrics import jain


@pytest.fixture(scope="module")
def evaluation():
    env = make(slots=3)
    return sdenv.evaluate([baselines.make(name, env) for name in ("rinsp", "rzf", "random")], episodes=12, seed=4)


def test_means_are_those_of_plain_episodes(evaluation):
    env, rates = make(slots=3), []
    policy = baselines.RZF(env)
    for episode in range(12):
        observation, _ = env.reset(seed=derive_seed(4, Purpose.EVALUATION) + episode)
        for _ in range(3):
            observation, *_, info = env.step(policy.predict(observation)[0])
            rates.append(info["rate"])
    rates, row = np.reshape(rates, (12, 3, 8)).mean(1), evaluation["rzf"]
    assert row["se"] == row["reward"] == pytest.approx(rates.sum(1).mean())
    assert row["rate_p5"] == pytest.approx(np.percentile(rates, 5))
    assert row["jain"] == pytest.approx(np.mean(rates.mean(1) ** 2 / (rates**2).mean(1)))
    assert evaluation.dpc > row["se"]


def test_intervals_are_students(evaluation):
    first, second = (evaluation.per_episode[name]["se"] for name in ("rinsp", "rzf"))
    assert evaluation["rzf"]["se_ci"] == pytest.approx(stats.ttest_1samp(second, 0).confidence_interval())
    assert evaluation["rzf"]["se_diff_ci"] == pytest.approx(stats.ttest_rel(second, first).confidence_interval())
    half = np.diff(evaluation["rzf"]["se_ci"])[0] / 2
    assert half_width(crossed_interval(second[None])) == pytest.approx(half)
    assert half_width(crossed_interval(second + np.array([[-9], [0], [9]]))) > 3 * half


def test_results_depend_on_neither_batch_size_nor_company(evaluation, monkeypatch):
    env = make(slots=3)
    assert sdenv.evaluate([baselines.Random(env)], episodes=12, seed=4)["random"]["se"] == evaluation["random"]["se"]
    monkeypatch.setattr(run, "_LANES", 5)
    alone = sdenv.evaluate([baselines.RZF(env)], episodes=12, seed=4)
    assert (alone["rzf"]["se"], alone.dpc) == (evaluation["rzf"]["se"], pytest.approx(evaluation.dpc))


def test_a_policy_that_takes_one_observation_at_a_time(evaluation):
    class Zero:
        def predict(self, observation):
            return np.zeros(85), None

    assert sdenv.evaluate([Zero()], episodes=12, seed=4, slots=3)["Zero"]["se"] == evaluation["rzf"]["se"]


def test_a_failing_policy_is_named():
    class Broken:
        def predict(self, observation, **_):
            return np.full(85, np.nan), None

    with pytest.raises(ValueError, match=r"'mine'.*NaN"):
        sdenv.evaluate({"mine": Broken()})
    with pytest.raises(ValueError, match=r"baselines\.make"):
        sdenv.evaluate(["rinsp"])
    with pytest.raises(ValueError, match="made for another task"):
        sdenv.evaluate([baselines.ZF(make("Beamforming"))], task="precoding")


def test_nearby_seeds_and_purposes_share_no_episode():
    starts = sorted(derive_seed(seed, purpose) for seed in range(50) for purpose in Purpose)
    assert min(np.diff(starts)) > 10**9


def test_one_episode_has_no_interval_and_names_stay_text(tmp_path):
    single = sdenv.evaluate({"=[red]$\\x$": baselines.SP(make(slots=1))}, episodes=1)
    assert json.loads(single.to_json())["results"][0]["se_ci"] == [None, None]
    assert next(csv.DictReader(io.StringIO(single.to_csv())))["policy"] == "'=[red]$\\x$"
    assert "=[red]$\\x$" in str(single)
    single.save_plots(tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {"user-rates", "throughput-fairness"}


def test_jains_index():
    np.testing.assert_allclose(jain(np.array([[2, 2, 2, 2], [1e-200, 0, 0, 0], [0, 0, 0, 0]])), [1, 0.25, 0])


def test_one_users_best_beam_attains_the_bound_in_every_episode():
    evaluation = sdenv.evaluate([baselines.RINSP(make(users=1, slots=4))], episodes=3)
    np.testing.assert_allclose(evaluation.dpc_ci, evaluation["rinsp"]["se_ci"], rtol=1e-5)


def test_efficiency_is_that_of_the_beams_that_are_on():
    policy = baselines.Fixed(make(loss=0, slots=1), served=2)
    assert sdenv.evaluate([policy], episodes=2, bound=False)["fixed"]["efficiency"] == pytest.approx(1)


def test_a_warm_up_counts_a_window_that_starts_at_random():
    env, seed = make(users=1, slots=20, reward="se"), derive_seed(0, Purpose.EVALUATION)
    policy, starts = baselines.RINSP(env), set()
    evaluation = sdenv.evaluate([policy], episodes=12, warm_up=6)
    for index, mean in enumerate(evaluation.per_episode["rinsp"]["se"]):
        action = policy.predict(env.reset(seed=seed + index)[0])[0]
        windows = np.convolve([env.step(action)[1] for _ in range(20)], np.ones(8) / 8, "valid")
        starts.add(*np.flatnonzero(np.isclose(windows, mean, rtol=1e-9)))
    assert starts == {6, 7, 8, 9}
    assert evaluation.dpc == pytest.approx(evaluation["rinsp"]["se"], rel=1e-5)
    assert "of which 8 count" in str(evaluation)
    with pytest.raises(ValueError, match="leaves none"):
        sdenv.evaluate([policy], warm_up=10)
