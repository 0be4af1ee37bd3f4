"""Training, validation and evaluation never meet the same episode, and no two kinds of draw are tied."""

import numpy as np
import pytest
from support import make

import sdenv
from sdenv import agents, baselines
from sdenv.agents import training
from sdenv.evaluation.run import validate
from sdenv.randomness import Draws, Stream
from sdenv.simulator import Downlink

SMALL = {"users": 2, "elements": 3, "subcarriers": 1, "slots": 1}


@pytest.fixture
def keys(monkeypatch):
    """The random keys of the episodes that are started, but for evaluation's trial of three lanes."""
    started, start = [], Downlink.start

    def watched(self, keys, *arguments, **keywords):
        started.extend(keys if len(keys) > 3 else ())
        return start(self, keys, *arguments, **keywords)

    monkeypatch.setattr(Downlink, "start", watched)
    return started


def taken(keys):
    """The keys so far, which are then forgotten."""
    so_far = list(keys)
    keys.clear()
    return so_far


@pytest.mark.parametrize("algo", ["gradient", "ppo"])
def test_training_validation_and_evaluation_share_no_episode(keys, tmp_path, monkeypatch, algo):
    policy = baselines.RZF(make(**SMALL))
    sdenv.evaluate([policy], episodes=600, bound=False)
    evaluated = set(taken(keys))
    validate(policy, "precoding", policy.scenario)
    validated = set(taken(keys))
    monkeypatch.setattr(training, "_validate", lambda *_: 0.0)
    agents.train(tmp_path, SMALL, algo=algo, steps=2100, width=4, depth=1)
    assert (len(evaluated), len(validated)) == (600, 512)
    assert len(evaluated | validated | set(keys)) == 600 + 512 + len(keys) > 2000


def test_the_checkpoint_that_validates_best_is_kept(tmp_path, monkeypatch):
    scores, weights = iter([1.0, 3.0, 2.0, 0.0]), []

    def scripted(run, learner):
        weights.append(learner.network.body.head.bias.detach().clone())
        return next(scores)

    monkeypatch.setattr(training, "_validate", scripted)
    agent = agents.train(tmp_path, SMALL, algo="gradient", steps=1024, width=4, depth=1)
    assert [bool((agent.network.body.head.bias == one).all()) for one in weights] == [False, True, False, False]


def test_streams_and_neighbouring_keys_are_uncorrelated():
    draws = np.concatenate([Draws([0, 1, 2], stream).normal(4000) for stream in Stream])
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 0.07
