"""Stable-Baselines3, the networks, training runs and the shipped agents."""

import json
import shlex
import warnings

import numpy as np
import pytest
import torch
from recipes import SHIPPED
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv
from support import TASKS, make, make_vec
from typer.testing import CliRunner

import sdenv
from sdenv import agents, baselines
from sdenv.agents.loading import PRETRAINED
from sdenv.agents.networks.graph import PrecodingAgent
from sdenv.agents.runs import Run
from sdenv.agents.samples import Samples
from sdenv.agents.settings import Training
from sdenv.agents.table import asked_pairing, training_settings
from sdenv.scripts.main import app
from sdenv.tasks.registry import task_class

SMALL = {"users": 3, "elements": 6, "subcarriers": 2, "slots": 4}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_adapter_trains_to_dummy_vec_envs_weights(mode):
    weights = []
    for env in (agents.SB3VecEnv(make_vec(autoreset_mode=mode, **SMALL)), DummyVecEnv([lambda: make(**SMALL)] * 3)):
        model = PPO("MultiInputPolicy", env, n_steps=10, batch_size=15, n_epochs=2, seed=1).learn(60)
        weights.append(model.policy.parameters_to_vector())
    np.testing.assert_array_equal(*weights)


@pytest.mark.parametrize("task", TASKS)
def test_stock_ppo_works_and_can_be_evaluated(task):
    model = PPO("MultiInputPolicy", make(task, **SMALL), n_steps=16, batch_size=16, seed=0).learn(16)
    assert sdenv.evaluate([model], task=task.lower(), episodes=3, **SMALL)["PPO"]["se"] >= 0


@pytest.mark.parametrize("task", ["Precoding", "Scheduling"])
def test_equivariant_policies_learn_and_fit_other_sizes(task):
    for algorithm, policy, options in (
        (PPO, agents.EquivariantPolicy, {"n_steps": 16, "batch_size": 16}),
        (SAC, agents.EquivariantSACPolicy, {"learning_starts": 8, "batch_size": 8, "buffer_size": 50}),
    ):
        model = algorithm(policy, make(task, **SMALL), seed=0, **options)
        before = model.policy.parameters_to_vector().copy()
        assert (model.learn(16).policy.parameters_to_vector() != before).any()
        env = make(task, users=11, subcarriers=3)
        larger = algorithm(policy, env, **options)
        larger.policy.load_state_dict(model.policy.state_dict())
        assert larger.predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.parametrize(("task", "guides"), [("precoding", (0, 10)), ("scheduling", ())])
def test_permuting_users_permutes_the_action(task, guides):
    torch.manual_seed(0)
    rng, network = (
        np.random.default_rng(0),
        asked_pairing(task_class(task), {}).agent.untrained(training_settings(task, guides=guides), sdenv.Scenario()),
    )
    azimuth, gain, order, outputs = rng.uniform(0, 40, (6, 2)), rng.normal(size=(6, 2)), rng.permutation(6), []
    for users in (np.arange(6), order):
        env = make_vec(task.capitalize(), 1, users=6, subcarriers=1)
        observation, _ = env.reset(options={"paths": {"azimuth_deg": azimuth[users], "gain": gain[users]}})
        outputs.append(network({name: torch.tensor(value) for name, value in observation.items()})[0].detach())
    moved = np.r_[order, 6 + order, 12] if task == "precoding" else order
    assert outputs[0][:6].std() > 1e-4
    np.testing.assert_allclose(outputs[1], outputs[0][moved], atol=1e-6)


def test_padded_users_are_invisible_to_the_network():
    torch.manual_seed(0)
    scenario = sdenv.Scenario(subcarriers=1)
    settings = Training(guides=(0,), randomise={"users": (2, 9)})
    samples, network = Samples(settings, scenario, 2, True), PrecodingAgent.untrained(settings, scenario)
    padded, users = samples.reset(seed=3)[0], samples._env.scenario.users
    plain = samples._env.core.task.observe()
    wide, narrow = (network({k: torch.tensor(v) for k, v in seen.items()}).detach() for seen in (padded, plain))
    assert users < 9
    np.testing.assert_allclose(wide[:, np.arange(19) % 9 < users], narrow, atol=1e-6)
    assert samples.step(wide.numpy())[1].shape == (2,)


@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ({"algo": "ppo", "steps": 40_000, "width": 16, "depth": 2}, 29),
        ({"algo": "sac", "steps": 6_000}, 29),
        ({"algo": "gradient", "steps": 10_000}, 33),
    ],
    ids=["ppo", "sac", "gradient"],
)
def test_learning_beats_every_fixed_action(tmp_path, settings, least):
    """The best fixed action earns about 26, and the untrained network 24."""
    agent = agents.train(tmp_path, subcarriers=1, **settings)
    assert sdenv.evaluate([agent], episodes=300, slots=1, bound=False).results[0]["se"] > least


class Interrupted(Exception):
    pass


def interrupt(name, done):
    if done > 0.6:
        raise Interrupted


@pytest.mark.parametrize(
    "settings",
    [
        {"steps": 9_000, "width": 4, "depth": 1, "randomise": {"users": (2, 4), "loss": (1e-4, 1e-2)}},
        {"steps": 1_000, "algo": "gradient", "task": "beamforming", "width": 8},
        {"steps": 700, "algo": "es", "task": "scheduling", "scenario": "cell-traffic"},
    ],
    ids=["ppo", "gradient", "es"],
)
def test_an_interrupted_run_ends_with_the_same_weights(tmp_path, settings):
    agents.train(tmp_path / "whole", **settings, **SMALL)
    with pytest.raises(Interrupted):
        agents.train(tmp_path / "resumed", progress=interrupt, **settings, **SMALL)
    marks = []
    agents.train(tmp_path / "resumed", progress=lambda _, done: marks.append(done), **settings, **SMALL)
    assert min(marks) > 0.6
    for name in ("weights.npz", "curve.csv", "run.json"):
        assert (tmp_path / "whole" / name).read_bytes() == (tmp_path / "resumed" / name).read_bytes()


def test_a_run_folder_describes_itself_and_is_never_overwritten(tmp_path):
    folder, env = tmp_path / "run", make(**SMALL)
    trained = agents.train(folder, algo="gradient", network="mlp", width=8, steps=600, tensorboard=True, **SMALL)
    observation, _ = env.reset(seed=0)
    np.testing.assert_array_equal(agents.load(folder, env).predict(observation)[0], trained.predict(observation)[0])
    assert list(folder.glob("tensorboard/events.*"))
    manifest, scores = (
        json.loads((folder / "run.json").read_text()),
        np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1),
    )
    assert manifest["best"]["validation_reward"] == scores[:, 1].max()
    again = shlex.split(manifest["command"].replace("DIR", str(tmp_path / "again")))[1:]
    assert CliRunner().invoke(app, again).exit_code == 0
    assert (tmp_path / "again" / "weights.npz").read_bytes() == (folder / "weights.npz").read_bytes()

    for call, cause in (
        (lambda: agents.train(folder, **SMALL), "holds a run with another"),
        (lambda: agents.train(tmp_path), "not a run"),
        (lambda: agents.load(folder, make(users=4)), "only users=3"),
        (lambda: agents.load(folder, make("Scheduling")), "precoding task"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
    for arrays, cause in (({"a": np.array([{}], object)}, "not a readable"), ({"a": np.ones(2)}, "do not match")):
        np.savez(folder / "weights.npz", **arrays)
        with pytest.raises(ValueError, match=cause):
            agents.load(folder, env)


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_agents_are_what_their_recipes_say(name):
    run, recipe = Run.read(PRETRAINED / name), dict(SHIPPED[name])
    settings = {key: recipe.pop(key) for key in list(recipe) if key in Training.model_fields}
    assert run.finished
    assert run.settings == training_settings(**settings, rule=run.settings.rule)
    assert run.scenario == sdenv.Scenario.of(recipe.pop("scenario", "compact"), **recipe)
    assert sum(file.stat().st_size for file in run.folder.iterdir()) < 5e6 / len(SHIPPED)


@pytest.mark.parametrize(
    ("scenario", "rival", "settings"),
    [
        ("compact", "exhaustive", {}),
        ("compact-aged", "wmmse-greedy", {"noise_db": 4}),
        ("compact-hardware", "wmmse", {"noise_db": 8, "loading": 0.45}),
        ("cell-fair", "pf", {"alpha": 1}),
        ("cell-traffic", "edf", {}),
    ],
)
def test_shipped_agents_beat_their_rivals(scenario, rival, settings):
    scheduling = scenario.startswith("cell")
    env = make("Scheduling", scenario) if scheduling else make(scenario=scenario, slots=1)
    policies = [baselines.make(rival, env, **settings), agents.load("pretrained", env)]
    theirs, ours = sdenv.evaluate(policies, episodes=24 if scheduling else 300, seed=5, bound=False).results
    assert ours["drop_rate"] < theirs["drop_rate"] if scenario == "cell-traffic" else ours["reward_diff_ci"][0] > 0


@pytest.mark.parametrize("scenario", ["compact", "compact-aged", "compact-hardware"])
def test_shipped_beamformers_are_level_with_the_robust_baselines(scenario):
    env = make("Beamforming", scenario, slots=12 if "aged" in scenario else 1)
    policies = [baselines.WMMSEPredict(env), agents.load("pretrained", env)]
    assert sdenv.evaluate(policies, episodes=20, seed=5, bound=False).results[1]["se_diff"] > -0.005


@pytest.mark.parametrize(
    ("task", "scenario", "rival", "least"),
    [
        ("Link", "link", "age-aware", 0),
        ("Link", {"preset": "link-traffic", "reward": "drops"}, "age-aware", 0),
        ("Link", SHIPPED["video-link"]["scenario"], "packet-aware", 0),
        ("Network", "road", "priced", 0.1),
        ("Calibration", None, "fit", -0.25),
    ],
)
def test_the_later_agents_are_at_least_level_with_their_rules(task, scenario, rival, least):
    env = make(task, scenario, slots=60 if task == "Link" else 20)
    policies = [baselines.make(rival, env), agents.load("pretrained", env)]
    assert sdenv.evaluate(policies, episodes=48, seed=5, bound=False).results[1]["reward_diff"] > least


@pytest.mark.parametrize(("task", "algo"), [("link", "es"), ("calibration", "gradient")])
def test_the_recurrent_network_trains_and_fits_other_sizes(task, algo, tmp_path):
    agent = agents.train(tmp_path, task=task, steps=1, **SMALL)
    assert (Run.read(tmp_path).settings.algo, agent.has_memory) == (algo, True)
    env = make(task.capitalize(), users=5, elements=4, slots=3)
    assert sdenv.evaluate([agents.load(tmp_path, env)], episodes=2, bound=False).results[0]["se"] > 1
    advice = "use es, or network per-user" if task == "link" else "for stock ppo, use sdenv/CalibrationFlat-v1"
    with pytest.raises(ValueError, match=advice):
        agents.train(tmp_path / "other", task=task, algo="ppo")


def test_a_shipped_agent_says_when_it_is_evaluated_far_from_its_training():
    agent = agents.load("pretrained", make("Link", slots=2))
    with pytest.warns(UserWarning, match="not trained on .*phase_error_deg=3"):
        sdenv.evaluate([agent], {"preset": "link", "slots": 2, "phase_error_deg": 3}, episodes=1, bound=False)
    with pytest.warns(UserWarning, match="'link' was not trained on .*snr_db=0"):
        agents.load(PRETRAINED / "link", make("Link", snr_db=0))


def test_pretrained_plays_between_the_scenarios_that_it_was_measured_on():
    with warnings.catch_warnings(action="error"):
        agents.load("pretrained", make(users=5, snr_db=10))
        env = make(scenario="munich", users=14, slots=1)
        agent = agents.load("pretrained", env)
        agents.load("pretrained", make("Beamforming", "compact-doppler"))
    wmmse, ours = sdenv.evaluate([baselines.WMMSE(env), agent], episodes=50, bound=False).results
    assert ours["se"] > 0.97 * wmmse["se"]


@pytest.mark.parametrize(
    ("task", "fields", "named"),
    [
        ("Network", {"scenario": "city-traffic"}, "'city'.*traffic=poisson"),
        ("Link", {"scenario": "cell-xr", "rates": "nr"}, "'cell-xr'.*rates=nr"),
        ("Precoding", {"scenario": "compact-aged", "snr_db": 10}, "'compact-aged'.*snr_db=10"),
    ],
)
def test_pretrained_refuses_what_no_agent_was_measured_on(task, fields, named):
    env = make(task, **fields)
    with pytest.raises(ValueError, match=f"{named}.*sdenv train --task {task.lower()}"):
        agents.load("pretrained", env)
    with pytest.warns(UserWarning, match=named):
        agents.load("pretrained", env, anyway=True)
