import json
import sys

import distributed
import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

import sdenv
from sdenv.benchmarking.anchors import score_samples, stored_anchors
from sdenv.benchmarking.entries import ENTRIES, SEED, TESTS
from sdenv.envs.vector import make_vector
from sdenv.policy_names import resolve
from sdenv.scripts.main import app

MODULE = """
import gymnasium as gym
import numpy as np

FORM = "sdenv/PrecodingFlat-v1"


class Constant:
    form = FORM

    def __init__(self, action):
        self.action = action

    def predict(self, obs):
        return np.broadcast_to(self.action, (*obs.shape[:-1], len(self.action))), None


def played(run, steps):
    envs = gym.make_vec(FORM, 4, scenario=run.scenario)
    envs.reset(seed=run.seed)
    for _ in range(steps):
        envs.step(np.zeros(envs.action_space.shape))
    return Constant(np.random.uniform(-0.3, 0.3, envs.single_action_space.shape))


def frugal(run):
    return played(run, 10)


def greedy(run):
    return played(run, 10**9)


def reports(run):
    run.report(0, played(run, 0))
    return greedy(run)
"""


@pytest.fixture
def trainers(tmp_path, monkeypatch):
    (tmp_path / "trainers.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield
    sys.modules.pop("trainers", None)


def trained(name, *more):
    words = f"benchmark --entries precoding --slots 100 --json --trainer trainers:{name}".split()
    return CliRunner().invoke(app, [*words, *more])


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("name", ENTRIES)
def test_the_anchors_score_0_and_100_and_todays_code_repeats_them(name, test):
    entry = ENTRIES[name]
    stored = stored_anchors(name)
    assert (stored["version"], sdenv.Scenario.of(stored[test]["scenario"])) == (entry.version, entry.scenario(test))
    samples = np.array(stored[test]["samples"])
    assert samples.shape == (2, entry.episodes)
    np.testing.assert_allclose(score_samples(name, test, samples).mean(1), [0, 100], atol=1e-9)

    env = make_vector(entry.task, 1, entry.scenario(test))
    rules = {str(place): resolve(rule, env).policy for place, rule in enumerate(stored[test]["rules"])}
    again = sdenv.evaluate(rules, episodes=4, seed=SEED, bound=False, warm_up=entry.warm_up)
    means = [row[entry.figure] for row in again.results]
    assert means == pytest.approx(samples[:, :4].mean(1), rel=0.02, abs=0.01)


def test_a_loss_scores_by_its_logarithm():
    plain, best = np.mean(stored_anchors("video")["test"]["samples"], 1)
    halfway = np.full((1, ENTRIES["video"].episodes), np.sqrt(plain * best))
    assert score_samples("video", "test", halfway).mean() == pytest.approx(50)


def test_the_plain_rule_scores_0_on_both_tests():
    result = sdenv.benchmark("precoding", "rzf")
    np.testing.assert_allclose([result.scores, result.shifted_scores], np.zeros((2, 1, 1)), atol=0.01)
    assert "precoding v1" in str(result)


def test_an_unknown_entry_is_named():
    with pytest.raises(ValueError, match="vidoe"):
        sdenv.benchmark("vidoe", "edf")


@pytest.mark.usefixtures("trainers")
def test_a_trainers_scores_are_the_same_on_one_worker_two_and_a_cluster():
    outputs = [trained("frugal", "--seeds", "2", "--out", str(count), "--workers", str(count)) for count in (1, 2)]
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as dask:
        outputs.append(trained("frugal", "--seeds", "2", "--out", "dask", "--cluster", dask.scheduler_address))
    one, *others = (json.loads(output.stdout) for output in outputs)
    (row,) = one["results"]
    assert (np.shape(one["scores"]), row["slots_used"], row["budget"]) == ((2, 1), 8, 100)  # 5 steps a slot
    assert row["score_ci"][0] < min(one["scores"])[0] < row["score"] < max(one["scores"])[0] < row["score_ci"][1]
    assert [other["scores"] for other in others] == [one["scores"]] * 2


@pytest.mark.usefixtures("trainers")
def test_a_trainer_that_passes_its_budget_is_stopped():
    result = trained("greedy", "--seeds", "1", "--out", "greedy")
    assert (result.exit_code, "stopped at its budget of 100 slots" in result.stderr) == (1, True)
    with pytest.warns(UserWarning, match="the last policy that it reported is tested"):
        result = trained("reports", "--seeds", "1", "--out", "reports")
    assert json.loads(result.stdout)["results"][0]["slots_used"] == 100
    envs = gym.make_vec("sdenv/PrecodingFlat-v1", 128)  # the budget ends with its trainer
    envs.reset(seed=0)
    assert envs.step(np.zeros(envs.action_space.shape))[1].shape == (128,)
