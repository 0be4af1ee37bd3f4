"""A stored agent keeps its actions, whatever becomes of the rule that it builds on."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from own_tasks import PickOne
from support import DATA, make
from typer.testing import CliRunner

from sdenv import agents
from sdenv.agents.runs import Run
from sdenv.agents.table import training_settings
from sdenv.baselines.link import AgeAwareParameters
from sdenv.baselines.parameters import RuleParameters
from sdenv.envs.layers import task_of
from sdenv.envs.single import TaskEnv
from sdenv.scripts.main import app
from sdenv.scripts.sweep.manifest import Manifest
from sdenv.scripts.sweep.trainer import checked_settings
from sdenv.tasks.registry import task_class

STORED = DATA / "stored"
CASES = json.loads((STORED / "actions" / "cases.json").read_text())
# Those on whose scenarios a rule's parameters have an effect
RESIDUAL = [name for name in CASES if name not in ("guided", "mlp", "beams-mlp", "unrolled", "weights-traffic")]
SMALL = {"users": 3, "elements": 6, "subcarriers": 2, "slots": 4}


def replayed(name, maker):
    """The actions of the policy that ``maker(folder, env)`` gives, on the case's stored observations."""
    case, stored = CASES[name], dict(np.load(STORED / "actions" / f"{name}.npz"))
    policy = maker(STORED / case["agent"], make(case["task"], case["scenario"]))
    actions, state = [], None
    for slot in range(len(stored.pop("action"))):
        action, state = policy.predict({key: values[slot] for key, values in stored.items()}, state, slot == 0)
        actions.append(action)
    return np.array(actions)


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_network_acts_as_it_did(name):
    pinned = np.load(STORED / "actions" / f"{name}.npz")["action"]
    atol = 2e-3 if name.startswith("calibration") else 1e-4  # its fit works in single precision
    np.testing.assert_allclose(replayed(name, agents.load), pinned, atol=atol)


def test_the_stock_network_of_a_users_task_acts_as_it_did():
    pinned = np.load(STORED / "actions" / "stock.npz")
    agent = agents.load(STORED / "actions" / "stock-agent", TaskEnv(task=PickOne))
    np.testing.assert_array_equal(agent.predict(pinned["observation"])[0], pinned["action"])


def shrunk(values):
    """A rule's parameters, with every real number a fifth smaller."""
    return {name: 0.8 * value if isinstance(value, float) else value for name, value in values.items()}


@pytest.fixture
def other_defaults(monkeypatch):
    """Every rule's defaults change, and so does the urgency that the schedulers share."""
    for model in RuleParameters.__subclasses__():
        defaults = shrunk({name: value for name, value in model() if not isinstance(value, RuleParameters)})

        def initialise(self, defaults=defaults, **values):
            RuleParameters.__init__(self, **defaults | values)

        monkeypatch.setattr(model, "__init__", initialise)
    monkeypatch.setattr("sdenv.mac.status.URGENCY", 0.3)


def on_the_live_rule(folder, env):
    run = Run.read(folder).moved_to(type(task_of(env)))
    live = training_settings(**dict(run.settings) | {"rule": None})
    return replace(run, settings=live).agent(env, "live")


@pytest.mark.parametrize("name", RESIDUAL)
def test_changing_a_rules_defaults_moves_no_stored_agent(name, request):
    before = replayed(name, agents.load)
    request.getfixturevalue("other_defaults")
    np.testing.assert_array_equal(replayed(name, agents.load), before)
    assert not np.array_equal(replayed(name, on_the_live_rule), before)


def test_a_new_run_keeps_the_rule_that_it_was_given_and_goes_on_with_it(tmp_path, request):
    def train(folder):
        return agents.train(tmp_path / folder, task="link", steps=1, rule={"selection": 2}, **SMALL)

    observation, _ = make("Link", **SMALL).reset(seed=0)
    before = train("run").predict(observation)[0]
    stored = json.loads((tmp_path / "run" / "run.json").read_text())
    assert stored["settings"]["rule"] == AgeAwareParameters(selection=2).model_dump(mode="json")
    words = shlex.split(stored["command"].replace("DIR", str(tmp_path / "again")))[1:]
    CliRunner().invoke(app, words, catch_exceptions=False)
    assert Run.read(tmp_path / "again").settings == Run.read(tmp_path / "run").settings

    request.getfixturevalue("other_defaults")
    np.testing.assert_array_equal(train("run").predict(observation)[0], before)
    assert not np.array_equal(train("later").predict(observation)[0], before)

    del stored["settings"]["rule"]["apart"]
    (tmp_path / "run" / "run.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="some of its parameters are missing"):
        Run.read(tmp_path / "run")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"task": "link", "rule": {"selecton": 2}}, "did you mean 'selection'"),
        ({"task": "link", "rule": {"selection": 20}}, "selection must be a number from 0 to 16"),
        ({"task": "precoding", "rule": {"selection": 2}}, "builds on no rule"),
    ],
)
def test_a_wrong_rule_is_refused(tmp_path, settings, cause):
    with pytest.raises(ValueError, match=cause):
        agents.train(tmp_path, **settings)


@pytest.mark.parametrize(("numbered", "selection"), [({}, 4), ({"rule_version": 1}, 4), ({"rule_version": 2}, 3.5)])
def test_an_old_study_goes_on_with_the_rule_of_its_release(numbered, selection, other_defaults):
    path = STORED / "release-0.2" / "link-manifest.json"
    content = json.loads(path.read_text())
    train = json.loads((STORED / "release-0.2" / "link-agent" / "run.json").read_text())["settings"]
    content["points"][0]["train"] = train | numbered
    rule = Manifest.read(content, path).points[0].train["rule"]
    assert (rule["selection"], rule.keys()) == (selection, AgeAwareParameters.model_fields.keys())
    in_a_study_file = checked_settings(numbered, task_class("link"))["rule"]
    assert in_a_study_file == (rule if numbered else AgeAwareParameters().model_dump(mode="json"))
