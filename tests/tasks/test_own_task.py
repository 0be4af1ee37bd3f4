"""All that a user's task gets for being written once."""

import ast
import copy
import csv
import json
import re
import shutil
import subprocess
import sys

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from own_tasks import Jammed, PickOne
from stable_baselines3 import PPO
from support import ROOT, command

import sdenv
from sdenv import agents, baselines
from sdenv.scripts.listing import print_task

pytestmark = pytest.mark.usefixtures("own_registry")

EXAMPLE = ROOT / "docs" / "examples" / "beam_training.py"


def test_it_gets_its_ids_and_specs():
    assert sdenv.register_task(PickOne) == sdenv.register_task(PickOne) == "sdenv/PickOne-v0"
    for name in ("sdenv/PickOne-v0", "sdenv/PickOneFlat-v0"):
        env = gym.make(name, jammed_share=0.5, render_mode="rgb_array")
        check_env(env.unwrapped, skip_render_check=True)
        assert env.unwrapped.render().std() > 0
        again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
        native, synced = gym.make_vec(name, 2), gym.make_vec(name, 2, vectorization_mode="sync")
        assert again.unwrapped.scenario.jammed_share == 0.5
        assert not isinstance(native, gym.vector.SyncVectorEnv)
        np.testing.assert_allclose(native.reset(seed=3)[0], synced.reset(seed=3)[0], rtol=1e-6)
    assert sdenv.register_task(PickOne, "lab/Pick-v2") == "lab/Pick-v2"
    assert gym.make("lab/PickFlat-v0").action_space.shape == (1,)


def test_names_that_are_taken_are_refused():
    with pytest.raises(ValueError, match="already called 'link'"):
        sdenv.register_task(type("Link", (PickOne,), {}))
    with pytest.raises(ValueError, match="CartPole-v1 is already registered"):
        sdenv.register_task(PickOne, "CartPole-v1")
    assert "strongest" not in baselines.names()


def test_a_reseeded_copy_keeps_the_present_and_draws_its_own_future():
    env = gym.make(sdenv.register_task(PickOne), slots=40, jammed_share=0.5).unwrapped
    env.reset(seed=0)
    env.step(0)
    twins = [cloudpickle.loads(cloudpickle.dumps(env)), copy.deepcopy(env)]
    twins[1].np_random = np.random.default_rng(1)
    jams = [[one.step(0)[4]["jam"] for _ in range(30)] for one in (env, *twins)]
    assert jams[0] == jams[1] != jams[2]


def test_it_is_evaluated_with_its_own_fields_rewards_metrics_and_baselines():
    env = gym.make(sdenv.register_task(PickOne), reward="unjammed", jammed_share=0.4, bands=[3])
    evaluation = sdenv.evaluate([baselines.make(name, env) for name in ("strongest", "random")], episodes=300)
    best, chance = evaluation.results
    assert best["jammed_ci"][0] < 0.4 < best["jammed_ci"][1]
    assert best["jammed"] == chance["jammed"]
    assert best["reward"] == pytest.approx(0.6 * best["se"])
    assert chance["se_diff_ci"][1] < 0 < evaluation.dpc - best["se"]
    assert "jammed_share=0.4" in str(evaluation)
    stored = json.loads(evaluation.to_json())
    policy = {"strongest": PickOne.baselines["strongest"]()}
    repeated = sdenv.evaluate(policy, stored["scenario"], task=stored["task"], episodes=300, bound=False)
    assert (stored["task"], repeated["strongest"]["se"]) == ("own_tasks:PickOne", best["se"])


def test_a_scenario_file_names_its_task(tmp_path):
    (path := tmp_path / "mine.toml").write_text('task = "own_tasks:PickOne"\njammed_share = 1.0\nslots = 2')
    assert sdenv.Scenario.of(path, users=2) == Jammed(jammed_share=1.0, slots=2, users=2)
    assert sdenv.evaluate([PickOne.baselines["strongest"]()], path, episodes=2).results[0]["se"] == 0


def test_settings_that_it_does_not_use_are_reported():
    name = sdenv.register_task(PickOne)
    with pytest.raises(ValueError, match="traffic='poisson' is for the scheduling task"):
        gym.make(name, traffic="poisson")
    with pytest.raises(ValueError, match="reward='unjammed' is for the pick-one task, not for precoding"):
        gym.make("sdenv/Precoding-v0", reward="unjammed")
    with pytest.raises(ValueError, match="unknown scenario field 'jamed_share'; did you mean 'jammed_share'"):
        gym.make(name, jamed_share=0)
    with pytest.warns(UserWarning, match="streams=2 has no effect"):
        gym.make(name, streams=2)
    with pytest.warns(UserWarning, match="jammed_share=0.5 has no effect"):
        gym.make("sdenv/Precoding-v0", scenario=Jammed(jammed_share=0.5))
    env = gym.make(name).unwrapped
    env.reset(seed=0)
    for action in (3, 0.5):
        with pytest.raises(ValueError, match="outside Discrete"):
            env.step(action)
    with pytest.raises(ValueError, match="no pretrained agent"):
        agents.load("pretrained", env)


@pytest.mark.parametrize("name", ["sdenv/PickOne-v0", "sdenv/PickOneFlat-v0"])
def test_a_stock_model_is_evaluated_in_the_form_that_it_was_trained_on(name):
    sdenv.register_task(PickOne)
    model = PPO("MlpPolicy", agents.SB3VecEnv(gym.make_vec(name, 4)), n_steps=16, seed=0).learn(64)
    evaluation = sdenv.evaluate([model], episodes=3, bound=False)
    assert (evaluation.task, evaluation.results[0]["se"] > 0) == ("own_tasks:PickOne", True)


def test_train_learns_it_without_any_registration(tmp_path):
    agent = agents.train(tmp_path, task=PickOne, steps=15_000, jammed_share=0.0, learning_rate=0.005)
    env = gym.make(sdenv.register_task(PickOne), jammed_share=0.0)
    policies = [agent, agents.load(tmp_path, env), baselines.make("random", env), baselines.make("strongest", env)]
    trained, loaded, chance, best = (row["se"] for row in sdenv.evaluate(policies, bound=False).results)
    assert trained == loaded > (chance + best) / 2
    with pytest.raises(ValueError, match="the agent is for the task own_tasks:PickOne, not for precoding"):
        agents.load(tmp_path, gym.make("sdenv/Precoding-v0"))
    with pytest.raises(ValueError, match="inputs and outputs"):
        agents.load(tmp_path, gym.make("sdenv/PickOne-v0", users=4))


@pytest.mark.parametrize(
    ("space", "algo"),
    [
        (spaces.Box(0, 5, (2, 3)), "ppo"),
        (spaces.Box(0, 5, (2, 3)), "sac"),
        (spaces.MultiDiscrete([2, 3]), "ppo"),
        (spaces.MultiBinary(3), "ppo"),
    ],
)
def test_every_kind_of_action_is_drawn_and_trained(space, algo, tmp_path):
    class Other(PickOne):
        flat_forms = ()

        def spaces(self):
            return spaces.Dict({"b": spaces.Box(0, 1, (3, 1)), "a": spaces.Box(0, 1, (3,))}), space

        def observe(self):
            return {"b": super().observe()[..., None], "a": 1 - super().observe()}

        def play(self, actions):
            return super().play(actions.reshape(self.lanes, -1)[:, 0].clip(0, 2).astype(int))

    env = gym.make(sdenv.register_task(Other))
    observation, _ = env.reset(seed=0)
    for policy in (baselines.make("random", env), agents.train(tmp_path, task=Other, algo=algo, steps=1)):
        assert policy.predict(observation)[0] in space


@pytest.mark.parametrize("name", ["beam_training.py", "own_scheduler.py"])
def test_the_examples_import_only_public_names(name):
    tree = ast.parse(EXAMPLE.with_name(name).read_text("utf-8"))
    used = {
        node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "sdenv"
    }
    imported = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {"Task", "register_task"} <= used <= set(sdenv.__all__)
    assert [line for line in imported if "sdenv" in line] == ["import sdenv", "from sdenv import baselines"]


STUDY = """
task = "beam_training:BeamTraining"
policies = ["sweep@tuned", "beam_training:Sweep@focus=0"]
episodes = 4
bound = false
[set]
slots = 20
[grid]
probes = [1, 3]
[train]
steps = 1
"""


def test_the_example_runs_in_another_folder_as_a_script_and_in_a_sweep(tmp_path):
    shutil.copy(EXAMPLE, tmp_path)
    script = subprocess.run([sys.executable, "-W", "error", EXAMPLE.name], cwd=tmp_path, capture_output=True, text=True)
    assert script.returncode == 0, script.stderr
    row = next(line.split() for line in script.stdout.splitlines() if line.startswith(" sweep"))
    assert float(row[4]) > float(row[6]) > 0  # its lead over random, and that lead's interval
    (tmp_path / "study.toml").write_text(STUDY)
    sweep = command("sweep", "study.toml", "--out", "out", "--workers", 2, cwd=tmp_path)
    assert sweep.returncode == 0, sweep.stderr
    rows = list(csv.DictReader((tmp_path / "out" / "results.csv").read_text().splitlines()))
    assert [(row["probes"], 0 < float(row["outage"]) <= 1) for row in rows] == [("1", True)] * 3 + [("3", True)] * 3
    assert (tmp_path / "out" / "plots" / "outage.png").exists()


def test_a_task_that_is_typed_by_its_scenario_has_that_class():
    class Mine(sdenv.Scenario):
        depth: int = 3

    class Typed(sdenv.Task[Mine]):
        pass

    class Derived(Typed):
        pass

    assert (Typed.scenario_class, Derived.scenario_class) == (Mine, Mine)


def test_the_list_shows_a_tasks_own_defaults(capsys):
    print_task("link")
    listed = capsys.readouterr().out
    assert re.search(r"rates +nr ", listed)
    assert "Default scenario: link" in listed
