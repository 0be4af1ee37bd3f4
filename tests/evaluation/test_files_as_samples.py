"""Channels from a file are a finite sample: intervals count it, and no learner is tested on its training part."""

import json

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from support import make

import sdenv
from sdenv import agents, baselines
from sdenv.intervals import Pool, crossed_interval, half_width, interval
from sdenv.scripts.sweep.points import read_result
from sdenv.scripts.sweep.runner import run_sweep

AXES = "episode,user,subcarrier,port"


def recording(path, episodes, rng):
    """Fields for 4 users, whose gains spread by 4 dB."""
    np.save(
        path, rng.standard_normal((episodes, 4, 2, 16)).view(complex) * 10 ** rng.normal(0, 0.2, (episodes, 4, 1, 1))
    )
    return {"channel": str(path), "channel_axes": AXES, "users": 4, "slots": 1, "normalise": "none"}


def trace(path, users, rng):
    """Fields for 4 of so many users with a path each."""
    columns = np.arange(users), rng.uniform(0, 180, users), 10 ** rng.normal(0, 0.3, users), *np.zeros((2, users))
    np.savetxt(
        path, np.transpose(columns), delimiter=",", header="user,azimuth_deg,gain_re,gain_im,delay_s", comments=""
    )
    return {"channel": str(path), "users": 4, "elements": 8, "slots": 1, "subcarriers": 1, "normalise": "none"}


def rzf(fields, **keywords):
    return sdenv.evaluate([baselines.make("rzf", make(**fields))], bound=False, **keywords)


class Zero:
    def __init__(self, env=None):
        self.gains = set()

    def predict(self, observation):
        self.gains |= {gain.tobytes() for gain in observation["gain"]}
        return np.zeros((len(observation["gain"]), 18))


@pytest.mark.parametrize(("size", "drawn"), [(3, 1), (8, 1), (40, 1), (1000, 1), (12, 8), (38, 8), (400, 8)])
@pytest.mark.parametrize("episodes", [5, 200])
@pytest.mark.parametrize("noise", [0, 1])
def test_intervals_on_a_pool_cover_the_truth(size, drawn, episodes, noise):
    rng, pool, covered = np.random.default_rng(size), Pool(size, drawn, "things"), []
    for _ in range(600):
        things = rng.standard_normal(size)
        chosen = (
            rng.integers(size, size=(episodes, 1)) if drawn == 1 else rng.random((episodes, size)).argsort()[:, :drawn]
        )
        low, high = interval(things[chosen].sum(-1) + noise * rng.standard_normal(episodes), pool)
        covered.append(low <= 0 <= high)
    assert np.mean(covered) >= 0.93


def test_endless_replays_of_some_recordings_give_students_interval_of_those():
    recorded = np.random.default_rng(0).standard_normal(8)
    replayed = np.tile(recorded, 100_000)
    np.testing.assert_allclose(interval(replayed, Pool(8, 1, "")), interval(recorded), rtol=1e-4)
    np.testing.assert_allclose(
        crossed_interval(np.stack([replayed] * 2), Pool(8, 1, "")), interval(recorded), rtol=1e-4
    )


@pytest.mark.parametrize(("write", "size"), [(recording, 8), (trace, 24)])
def test_an_evaluations_interval_on_a_small_file_covers_the_truth(tmp_path, write, size):
    rng, suffix = np.random.default_rng(0), ".npy" if write is recording else ".csv"
    truth = rzf(write(tmp_path / f"all{suffix}", 20_000, rng), episodes=20_000).results[0]["se"]
    ends = [rzf(write(tmp_path / f"{n}{suffix}", size, rng), episodes=60).results[0]["se_ci"] for n in range(150)]
    assert np.mean([low <= truth <= high for low, high in ends]) >= 0.93


def test_the_table_says_how_many_samples_there_are(tmp_path):
    evaluation = rzf(recording(tmp_path / "H.npy", 40, np.random.default_rng(0)) | {"split": "test"})
    assert "only 10 recorded episodes" in " ".join(str(evaluation).split())
    assert json.loads(evaluation.to_json())["pool"] == {"size": 10, "drawn": 1, "things": "recorded episodes"}
    assert rzf({"scenario": "munich", "slots": 1}, episodes=2).pool == (38, 8, "ray-traced users")


@pytest.mark.parametrize("slots", [1, 50])
def test_one_recording_has_no_interval(tmp_path, slots):
    np.save(tmp_path / "H.npy", np.random.default_rng(0).standard_normal((slots, 4, 16)).view(complex))
    env = make(channel=tmp_path / "H.npy", channel_axes="slot,user,port", users=4, slots=1)
    rule = baselines.make("rzf", env)
    evaluation = sdenv.evaluate({"one": rule, "seeds": [rule, baselines.make("zf", env)]}, episodes=20)
    for row in evaluation.results:
        assert row["se_ci"] == row["se_diff_ci"] == evaluation.dpc_ci == [None, None]
    assert "No intervals: every episode replays the same recorded users" in " ".join(str(evaluation).split())


@pytest.mark.parametrize(("write", "name"), [(recording, "H.npy"), (trace, "paths.csv")])
def test_a_learner_is_refused_until_the_split_is_named(tmp_path, write, name):
    fields = write(tmp_path / name, 40, np.random.default_rng(0)) | {"subcarriers": 2}
    with pytest.raises(ValueError, match=r"'mine' may have been trained on.*split='all'"):
        sdenv.evaluate({"rzf": baselines.make("rzf", make(**fields)), "mine": Zero()})
    everything = sdenv.evaluate(
        {"rzf": baselines.make("rzf", make(**fields, split="all")), "mine": Zero()}, bound=False
    )
    assert everything["rzf"]["se"] == rzf(fields)["rzf"]["se"]


def test_a_learner_that_was_trained_on_one_split_is_tested_on_the_other(tmp_path):
    fields = recording(tmp_path / "H.npy", 40, np.random.default_rng(0))
    env, mine = make(**fields, split="train"), Zero()
    evaluation = sdenv.evaluate({"rzf": baselines.make("rzf", env), "mine": mine}, bound=False)
    assert (evaluation.scenario.split, len(mine.gains)) == ("test", 10)
    assert not mine.gains & {env.reset(seed=seed)[0]["gain"].tobytes() for seed in range(200)}
    assert sdenv.evaluate([baselines.make("rzf", env), mine], episodes=2, split="train").scenario.split == "train"


def test_a_learner_that_has_met_the_test_split_is_refused(tmp_path):
    fields = recording(tmp_path / "H.npy", 40, np.random.default_rng(0))
    model = PPO("MlpPolicy", gym.make("sdenv/PrecodingFlat-v1", **fields), n_steps=8, batch_size=8).learn(8)
    agent = agents.train(tmp_path / "run", algo="gradient", steps=1, width=4, depth=1, split="train", **fields)
    for learner, more in (model, {}), (agent, {"test_fraction": 0.5}):
        with pytest.raises(ValueError, match="has met this test split"):
            sdenv.evaluate([learner], split="test", **more)
    assert sdenv.evaluate([agent], episodes=2, bound=False).scenario.split == "test"


def test_tuning_for_the_test_split_plays_the_training_split(tmp_path):
    fields, seen = recording(tmp_path / "H.npy", 40, np.random.default_rng(0)), set()

    class Tunable(Zero):
        grid = {"knob": [0, 1]}

        def __init__(self, env, knob=0):
            self.gains = seen

    baselines.tune(Tunable, make(**fields, split="test"))
    assert len(seen) == 30


def test_a_study_trains_on_one_split_and_pools_its_seeds_over_the_others_few_episodes(tmp_path):
    fields = recording(tmp_path / "H.npy", 16, np.random.default_rng(0)) | {"channel": "H.npy"}

    def sweep(name, **more):
        lines = [f"{field} = {json.dumps(value)}" for field, value in (fields | more).items()]
        head = "bound = false\ntrain = {algo = 'gradient', steps = 1, width = 4, depth = 1}\ngrid.train_seed = [0, 1]"
        (tmp_path / "study.toml").write_text("\n".join([head, "[set]", *lines]))
        return run_sweep(tmp_path / "study.toml", tmp_path / name, 1, None, None, lambda *_: None)

    with pytest.raises(ValueError, match="'trained' may have been trained on"):
        sweep("unnamed")
    assert sweep("out", split="test") == []
    out = tmp_path / "out"
    assert json.loads((out / "runs" / "00000" / "run.json").read_text())["scenario"]["split"] == "train"
    summary = np.genfromtxt(out / "summary.csv", delimiter=",", names=True)
    one_seed = half_width(read_result(out, 0)["results"][0]["se_ci"])
    assert summary["se_ci_high"] - summary["se"] > 0.7 * one_seed
    assert "only 4 recorded episodes" in (out / "report.html").read_text()
