"""One row for a learner's training seeds, with an interval that counts seeds and episodes."""

import json

import numpy as np
import pytest
from support import make

import sdenv
from sdenv import baselines
from sdenv.evaluation.pooling import Measured, pool_seeds
from sdenv.intervals import crossed_interval, half_width, interval


def coverage(seed_spread, episode_spread, noise):
    rng = np.random.default_rng(0)
    trials = 7 + seed_spread * rng.normal(size=(2000, 3, 1)) + episode_spread * rng.normal(size=(2000, 1, 50))
    low, high = np.transpose([crossed_interval(one + noise * rng.normal(size=(3, 50))) for one in trials])
    return np.mean((low < 7) & (high > 7))


@pytest.mark.parametrize(
    "spreads", [(0, 1, 0.2), (0.15, 1, 0.2), (0.5, 1, 0.2), (1, 1, 0.3), (3, 1, 0.2), (0.3, 0.3, 1)]
)
def test_the_interval_covers_a_known_mean_95_percent_of_the_time(spreads):
    assert coverage(*spreads) == pytest.approx(0.95, abs=0.02)


def test_it_errs_wide_where_noise_hides_how_little_the_seeds_differ():
    assert 0.95 < coverage(0.1, 0.3, 1) < 0.99


def test_seeds_that_agree_give_students_interval():
    episodes = np.random.default_rng(0).normal(size=20)
    assert crossed_interval(np.tile(episodes, (3, 1))) == pytest.approx(interval(episodes))
    assert crossed_interval(np.ones((3, 4))) == [1, 1]
    assert crossed_interval(np.ones((3, 1))) == [None, None]


def learners(*streams):
    env = make("Scheduling", "cell-traffic", slots=15, subcarriers=2)
    return [baselines.make("round-robin", env, streams=count) for count in streams]


def evaluate(policies):
    return sdenv.evaluate(policies, episodes=12, bound=False)


def test_a_list_is_one_row():
    apart, pooled = evaluate(learners(2, 3, 4, 5)), evaluate({"rule": learners(2)[0], "mine": learners(3, 4, 5)})
    rule, mine = pooled.results
    samples = np.array([values["se"] for values in apart.per_episode.values()])
    assert (rule["training_seeds"], mine["training_seeds"], rule["se_ci"]) == (1, 3, apart.results[0]["se_ci"])
    for key in ("se", "drop_rate", "delay_mean", "rate_p5", "se_diff"):
        assert mine[key] == pytest.approx(np.mean([row[key] for row in apart.results[1:]]))
    assert mine["se_ci"] == pytest.approx(crossed_interval(samples[1:]))
    assert mine["se_diff_ci"] == pytest.approx(crossed_interval(samples[1:] - samples[0]))
    np.testing.assert_array_equal(pooled.per_episode["mine"]["se"], samples[1:].T)
    assert "3 training seeds of mine" in " ".join(str(pooled).split())
    assert json.loads(pooled.to_json())["results"][1]["training_seeds"] == 3


def test_differences_from_a_pooled_first_row_count_its_seeds(tmp_path):
    forwards = evaluate({"rule": learners(2)[0], "mine": learners(3, 4, 5)})["mine"]
    backwards = evaluate({"mine": learners(3, 4, 5), "rule": learners(2)[0], "twice": learners(2, 2)})
    assert backwards["mine"]["se_diff_ci"] == [0, 0]
    assert backwards["rule"]["se_diff_ci"] == pytest.approx(-np.flip(forwards["se_diff_ci"]))
    assert half_width(backwards["twice"]["se_diff_ci"]) == pytest.approx(half_width(forwards["se_diff_ci"]), rel=0.15)
    backwards.save_plots(tmp_path)
    assert (tmp_path / "user-rates.png").exists()


def test_a_wrong_member_is_named():
    with pytest.raises(ValueError, match=r"policy 'mine\[1\]' has no predict"):
        evaluate({"mine": [*learners(2), 3]})
    with pytest.raises(ValueError, match="empty list"):
        evaluate({"mine": []})


def test_rows_that_were_stored_without_samples_err_wide():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(3, 1)) * 0.2 + rng.normal(size=40) + 0.3 * rng.normal(size=(3, 40))
    seeds = [Measured({"se": one.mean(), "se_ci": interval(one)}, {}) for one in samples]
    ratio = half_width(pool_seeds(seeds, None).row["se_ci"]) / half_width(crossed_interval(samples))
    assert 1 <= ratio < 1.3
