"""Training that goes on from a run folder or a shipped agent."""

import json
import shlex

import numpy as np
import pytest
from support import make
from typer.testing import CliRunner

from sdenv import agents
from sdenv.agents.loading import PRETRAINED
from sdenv.evaluation.run import validate
from sdenv.scripts.main import app

SMALL = {"users": 4, "elements": 8, "subcarriers": 1, "slots": 2}


def stored(folder):
    return json.loads((folder / "run.json").read_text())


def curve(folder):
    return np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1, ndmin=2)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    agents.train(folder, algo="gradient", network="mlp", width=16, steps=3000, **SMALL)
    return folder


def test_it_starts_at_the_sources_score_and_takes_over_its_settings(first, tmp_path):
    agents.train(tmp_path, start_from=first, steps=3000, seed=1)
    before, after = stored(first), stored(tmp_path)
    assert curve(tmp_path)[0].tolist() == [0, before["best"]["validation_reward"]]
    assert after["best"]["validation_reward"] > before["best"]["validation_reward"]
    assert after["scenario"] == before["scenario"]
    assert after["settings"] == before["settings"] | {"seed": 1, "start_from": str(first)}


def test_its_command_repeats_it_and_an_interruption_changes_nothing(first, tmp_path):
    def interrupt(_, done):
        if done > 0.5:
            raise KeyboardInterrupt

    settings = {"start_from": first, "steps": 1500, "snr_db": 10.0}
    with pytest.raises(KeyboardInterrupt):
        agents.train(tmp_path / "broken", progress=interrupt, **settings)
    agents.train(tmp_path / "broken", **settings)
    words = shlex.split(stored(tmp_path / "broken")["command"].replace("DIR", str(tmp_path / "again")))[1:]
    CliRunner().invoke(app, words, catch_exceptions=False)
    np.testing.assert_array_equal(curve(tmp_path / "broken"), curve(tmp_path / "again"))


@pytest.mark.parametrize(
    ("source", "task", "keywords"),
    [
        ("cell-fair", "Scheduling", {}),
        ("link", "Link", {}),
        ("pretrained", "Precoding", {"scenario": "compact-aged", "algo": "ppo"}),
    ],
)
@pytest.mark.filterwarnings("ignore:the pretrained agent")
def test_a_shipped_agent_goes_on_in_another_scenario(source, task, keywords, tmp_path):
    agent = agents.train(tmp_path, start_from=source, steps=1, **SMALL, **keywords)
    env = make(task, agent.scenario)
    shipped = validate(agents.load(source if keywords else PRETRAINED / source, env, anyway=True), task, agent.scenario)
    assert curve(tmp_path)[0, 1] == pytest.approx(shipped, rel=0.02 if keywords else 1e-9)  # PPO clips, where tanh bent


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"width": 8}, "width: the agent to start from has 16"),
        ({"users": 5}, "fits only users=4"),
        ({"task": "link"}, "the agent is for the precoding task"),
        ({"start_from": "cell", "algo": "ppo"}, "weights that es trained mean something else to ppo"),
        ({"start_from": "cel-fair"}, "did you mean 'cell-fair'"),
    ],
)
def test_what_cannot_go_on_is_refused_and_leaves_nothing(first, tmp_path, keywords, message):
    with pytest.raises(ValueError, match=message):
        agents.train(tmp_path / "run", **{"start_from": first} | keywords)
    assert not (tmp_path / "run").exists()


def test_the_source_is_never_overwritten(first):
    with pytest.raises(ValueError, match="is the run to start from"):
        agents.train(first, start_from=first)
