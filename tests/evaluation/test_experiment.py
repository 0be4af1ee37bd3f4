"""An evaluation plays the experiment that was meant: its task, its scenario, and every rival at full strength."""

import json
import shutil

import numpy as np
import pytest
from support import DATA, make
from typer.testing import CliRunner

import sdenv
from sdenv import Scenario, agents, baselines
from sdenv.agents.loading import PRETRAINED
from sdenv.config.presets import PRESETS
from sdenv.scripts.main import app
from sdenv.scripts.sweep.study import read_manifest
from sdenv.tasks.registry import TASKS, chosen_task

ERRORS = {"amplitude_error_db": 0.5, "phase_error_deg": 3}


def command(words):
    flags = f"evaluate {words} --set slots=2 --episodes 2 --no-bound --json".split()
    return json.loads(CliRunner().invoke(app, flags, catch_exceptions=False).stdout)


def study(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    return read_manifest(tmp_path / "study.toml")


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_plays_its_own_task(preset):
    for scenario in preset, {"preset": preset}, Scenario.of(preset), Scenario.of(preset, snr_db=3, slots=7):
        assert chosen_task(None, scenario).name == (PRESETS[preset].task or "precoding")
    assert chosen_task("beamforming", preset).name == "beamforming"


def test_fields_that_happen_to_be_a_presets_bring_no_task():
    assert chosen_task(None, Scenario(users=24)).name == chosen_task(None, {"users": 24}).name == "precoding"


def test_the_command_and_studies_play_a_presets_own_task(tmp_path):
    assert command("--scenario cell --policies greedy")["task"] == "scheduling"
    assert command("--scenario cell --policies greedy --task precoding")["task"] == "precoding"
    with pytest.raises(ValueError, match="not for the scheduling task; name the task"):
        command("--scenario cell --policies rzf")
    assert study(tmp_path, "scenario = 'calibration'\npolicies = ['pretrained']").points[0].task == "calibration"
    with pytest.raises(ValueError, match="tasks link and scheduling; name the task"):
        study(tmp_path, "policies = ['random']\ngrid.scenario = ['cell', 'link']")


@pytest.mark.parametrize(
    ("name", "task", "field"), [("compact-hardware", "precoding", "csi"), ("road", "network", "sites")]
)
def test_a_run_folder_plays_its_own_task_and_scenario(tmp_path, name, task, field):
    folder = shutil.copytree(PRETRAINED / name, tmp_path / "mine")
    played = command(f"--policies random,{folder}")
    manifest = study(tmp_path, "policies = ['random', 'mine']")
    assert played["task"] == manifest.points[0].task == task
    assert played["scenario"][field] == manifest.points[0].scenario[field] == getattr(Scenario.of(name), field)


def test_a_named_scenario_wins_over_a_run_folders():
    played = command(f"--policies {PRETRAINED / 'compact'} --scenario compact")
    assert played["scenario"] == Scenario(slots=2).to_dict()


def test_a_run_folders_scenario_imports_no_module(tmp_path):
    folder = shutil.copytree(PRETRAINED / "compact", tmp_path / "mine")
    stored = json.loads((folder / "run.json").read_text())
    stored["scenario"]["reward"] = "came_with_it:reward"
    (folder / "run.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="names the module came_with_it"):
        command(f"--policies {folder}")


@pytest.mark.parametrize(("task", "rule"), [(task, rule) for task in TASKS for rule in baselines.names(task)])
def test_every_rule_is_made_again_for_the_scenario_that_is_played(task, rule):
    small = {"slots": 2, "subcarriers": 1, "elements": 4}
    changes = {"users": 3, "spacing": 0.2, "amplitude_error_db": 0.1}
    rules = {"right": make(task.capitalize(), **small, **changes), "other": make(task.capitalize(), **small, users=2)}
    rules = {name: baselines.make(rule, env) for name, env in rules.items()}
    assert sdenv.evaluate(rules, episodes=2, bound=False, **changes)["other"]["se_diff"] == 0


def test_a_rule_keeps_its_settings_and_an_agent_its_weights(tmp_path):
    mine = shutil.copytree(PRETRAINED / "beams-hardware", tmp_path / "mine")
    right, other = make("Beamforming", slots=1, **ERRORS), make("Beamforming", slots=1)
    for build in (
        lambda env: baselines.WMMSERobust(env=env, iterations=2, error_db=6),
        lambda env: agents.load(mine, env),
    ):
        policies = {"right": build(right), "other": build(other), "default": baselines.WMMSERobust(right)}
        result = sdenv.evaluate(policies, episodes=4, bound=False, **ERRORS)
        assert result["other"]["se_diff"] == 0 != result["default"]["se_diff"]
        assert policies["other"].scenario == other.unwrapped.scenario


def test_a_users_subclass_that_plans_for_another_scenario_is_refused():
    class Mine(baselines.WMMSERobust):
        pass

    with pytest.raises(ValueError, match="made for another amplitude_error_db, phase_error_deg"):
        sdenv.evaluate([Mine(make("Beamforming"))], **ERRORS)


@pytest.mark.parametrize(
    ("task", "scenario", "name"),
    [
        ("Calibration", "calibration", "fit"),
        ("Calibration", "calibration", "spsa"),
        ("Beamforming", "compact-aged", "wmmse-predict"),
        ("Scheduling", "cell-xr", "pretrained"),
    ],
)
def test_a_policy_with_memory_needs_its_state_in_mid_episode(task, scenario, name):
    env = make(task, scenario)
    policy = agents.load(name, env) if name == "pretrained" else baselines.make(name, env)
    first = env.reset(seed=0)[0]
    action, state = policy.predict(first)
    second = env.step(action)[0]
    for arguments in (), (None, False):
        with pytest.raises(ValueError, match="needs its state in mid-episode"):
            policy.predict(second, *arguments)
    state = policy.predict(second, state)[1]
    np.testing.assert_array_equal(policy.predict(first)[0], action)
    if "time" in first:  # the last episode's state is dropped even without episode_start
        np.testing.assert_array_equal(policy.predict(first, state)[0], action)


def test_an_unfinished_run_says_so():
    folder = DATA / "stored" / "v1" / "unfinished"
    stored = json.loads((folder / "run.json").read_text())
    with pytest.warns(UserWarning, match="unfinished: this run is unfinished"):
        agent = agents.load(folder, make(stored["settings"]["task"].capitalize(), stored["scenario"]))
    evaluation = sdenv.evaluate({"mine": agent}, episodes=2, slots=1, bound=False)
    assert evaluation["mine"]["unfinished"] is True
    assert "mine (unfinished)" in str(evaluation)
