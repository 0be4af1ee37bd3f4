"""The per-user network, under both of its algorithms and in Stable-Baselines3."""

import runpy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, FrameStackObservation
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize
from support import ROOT, make, make_vec
from typer.testing import CliRunner

import sdenv
from sdenv import agents, baselines
from sdenv.agents.networks.per_user import PerUserNetwork
from sdenv.scripts.main import app

SMALL = {"users": 4, "subcarriers": 2, "elements": 8, "slots": 12}
PRESETS = {"Precoding": "compact", "Scheduling": "cell-xr", "Link": "link", "Network": "road"}
train = partial(agents.train, network="per-user")


def rewards(policies, scenario, **keywords):
    evaluation = sdenv.evaluate(policies, scenario, episodes=3, bound=False, **keywords)
    return [episodes["reward"] for episodes in evaluation.per_episode.values()]


class OnForm:
    def __init__(self, agent, task):
        self.predict = agent.predict
        self.form = f"sdenv/{task}PerUser-v0"


def random_network(depth=2):
    torch.manual_seed(0)
    network = PerUserNetwork(3, 2, 5, depth)
    for weight in network.parameters():
        torch.nn.init.normal_(weight)
    return network


def test_the_network_is_equivariant_and_ignores_absent_users():
    network = random_network()
    users, pairs, active = torch.randn(2, 6, 3), torch.rand(2, 6, 6), torch.ones(2, 6)
    expected = network(users, pairs, active)
    order = torch.randperm(6)
    torch.testing.assert_close(network(users[:, order], pairs[:, order][..., order], active), expected[:, order])
    pad = torch.nn.functional.pad
    padded = network(pad(users, (0, 0, 0, 4)), pad(pairs, (0, 4, 0, 4)), pad(active, (0, 4)))
    torch.testing.assert_close(padded[:, :6], expected)


def test_each_member_of_a_population_plays_its_own_rows():
    network, population = random_network(), random_network()
    inputs = torch.randn(6, 4, 3), torch.rand(6, 4, 4), torch.ones(6, 4)
    for weight in population.parameters():
        weight.data = torch.stack([0 * weight, weight])
    output = population(*inputs)
    assert not output[:3].any()
    torch.testing.assert_close(output[3:], network(*inputs)[3:], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("algo", ["es", "ppo"])
@pytest.mark.parametrize(("task", "preset"), PRESETS.items())
def test_an_agent_plays_the_task_as_it_plays_the_form_with_any_number_of_users(tmp_path, task, preset, algo):
    agent = train(tmp_path, preset, algo=algo, steps=1, learning_rate=0.05, **SMALL)
    other = SMALL | {"users": 7}
    loaded = agents.load(tmp_path, make(task, preset, **other))
    policies = {"agent": agent, "loaded": loaded, "form": OnForm(loaded, task)}
    first, *others = rewards(policies, preset, task=task.lower(), **other)
    np.testing.assert_allclose(others, [first, first], rtol=1e-4)


def test_an_agent_decides_for_each_site_whatever_view_it_was_loaded_with(tmp_path):
    fields = SMALL | {"neighbours": 2}
    trained = train(tmp_path, "road", steps=1, learning_rate=0.3, **fields)
    whole, by_site = make("NetworkPerUser", **fields), make_vec("NetworkPerUser", 1, per_site=True, **fields)
    expected = trained.predict(by_site.reset(seed=0)[0])[0]
    for agent in (trained, agents.load(tmp_path, whole), agents.load(tmp_path, by_site)):
        for env in (whole, by_site):
            action = agent.predict(env.reset(seed=0)[0])[0]
            assert action in env.action_space
            np.testing.assert_allclose(action.reshape(expected.shape), expected, atol=1e-6)


def test_where_the_task_hides_its_packets_the_agent_is_played_on_the_form(tmp_path):
    agent = train(tmp_path, "cell-traffic", steps=1, **SMALL)
    assert np.all(rewards([agent], "cell-traffic", **SMALL)[0] > 0)
    with pytest.raises(ValueError, match="needs the observations of sdenv/SchedulingPerUser-v0"):
        agent.predict(make("Scheduling", "cell-traffic", **SMALL).reset(seed=0)[0])
    with pytest.raises(ValueError, match=r"other features or actions than this scenario has: .*waiting"):
        agents.load(tmp_path, make("Scheduling", "cell-fair"))


class Interrupted(Exception):
    pass


def interrupt(name, done):
    if done > 0.6:
        raise Interrupted


@pytest.mark.parametrize(("algo", "steps"), [("es", 288), ("ppo", 3072)])
def test_an_interrupted_run_ends_with_the_same_weights(tmp_path, algo, steps):
    settings = SMALL | {"algo": algo, "steps": steps, "randomise": {"users": (3, 5), "load": (2, 6.123456789)}}
    train(tmp_path / "whole", "cell-traffic", **settings)
    with pytest.raises(Interrupted):
        train(tmp_path / "resumed", "cell-traffic", progress=interrupt, **settings)
    train(tmp_path / "resumed", "cell-traffic", **settings)
    for name in ("weights.npz", "curve.csv", "run.json"):
        assert (tmp_path / "whole" / name).read_bytes() == (tmp_path / "resumed" / name).read_bytes()
    assert "--randomise load=2.0:6.123456789" in (tmp_path / "whole" / "run.json").read_text()


@pytest.mark.parametrize("task", ["Precoding", "Network"])
def test_steps_count_whole_slots(tmp_path, task):
    played = []
    step = sdenv.tasks.batch.Batch.step
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sdenv.tasks.batch.Batch, "step", lambda self, x: played.append(self.lanes) or step(self, x))
        patch.setattr(agents.training, "_validate", lambda *_: 0.0)
        train(tmp_path, PRESETS[task], algo="ppo", steps=600, **SMALL)
    assert 600 <= sum(played) == int((tmp_path / "curve.csv").read_text().split()[-1].split(",")[0])


def test_weights_pass_from_one_algorithm_to_the_other(tmp_path):
    train(tmp_path / "es", "cell-fair", steps=1, **SMALL)
    assert train(tmp_path / "ppo", start_from=tmp_path / "es", algo="ppo", steps=1).trained_on.users == 4


def test_evolution_learns_fairness_from_nothing(tmp_path):
    """The zero action earns 2.3 less than pf here."""
    fields = {"users": 8, "streams": 2, "subcarriers": 1, "slots": 30}
    agent = train(tmp_path, "cell-fair", steps=20_000, learning_rate=0.02, **fields)
    pf = baselines.make("pf", make("Scheduling", "cell-fair", **fields))
    ours, theirs = sdenv.evaluate([agent, pf], episodes=30, bound=False).results
    assert ours["reward"] > theirs["reward"] - 0.3


def test_ppo_learns_to_load_flawed_hardware(tmp_path):
    """The zero action earns about 24.5, and the best tuned rule 30."""
    agent = train(tmp_path, "compact-hardware", algo="ppo", steps=12_000, subcarriers=1, width=8, depth=0)
    assert sdenv.evaluate([agent], episodes=200, slots=1, bound=False).results[0]["se"] > 26.5


@pytest.mark.parametrize("task", ["Scheduling", "Network"])
def test_a_stock_model_is_saved_and_evaluated_with_other_users(tmp_path, task):
    options = {"per_site": True} if task == "Network" else {}
    envs = make_vec(f"{task}PerUser", 8, PRESETS[task], randomise={"users": (3, 6)}, **options, **SMALL)
    envs = agents.SB3VecEnv(envs)
    model = PPO(agents.PerUserPolicy, envs, seed=0, **agents.PerUserPolicy.settings).learn(1)
    model.save(tmp_path / "model")
    model.set_env(VecNormalize(envs, norm_obs=False))
    policies = {"live": model, "saved": PPO.load(tmp_path / "model"), "named": OnForm(model, task)}
    policies["named"].predict = partial(model.predict, deterministic=True)
    first, *others = rewards(policies, PRESETS[task], **SMALL | {"users": 9})
    np.testing.assert_allclose(others, [first, first], rtol=1e-5)


def test_a_model_is_refused_other_features_even_if_they_are_as_many():
    model = A2C(agents.PerUserPolicy, make("SchedulingPerUser", "cell", sounding=2, **SMALL)).learn(1)
    assert rewards([model], "cell", sounding=2, **SMALL)[0].min() > 0
    for wrap in (None, {"A2C": "sdenv/SchedulingPerUser-v0"}):
        with pytest.raises(ValueError, match=r"other features .* csi_age"):
            rewards([model], "cell", rates="nr", wrap=wrap, **SMALL)


@pytest.mark.parametrize(
    ("env", "keywords", "message"),
    [
        (make, {}, "is for sdenv's per-user forms"),
        (lambda: FrameStackObservation(make("LinkPerUser"), 2), {}, "is for sdenv's per-user forms"),
        (lambda: VecNormalize(agents.SB3VecEnv(make_vec("LinkPerUser"))), {}, "norm_obs=False"),
        (lambda: make("LinkPerUser"), {"net_arch": [9]}, "width and depth"),
    ],
)
def test_the_policy_refuses_what_it_would_misread(env, keywords, message):
    with pytest.raises(ValueError, match=message):
        A2C(agents.PerUserPolicy, env(), policy_kwargs=keywords).learn(1)


@pytest.mark.parametrize(("policy", "wrap"), [("MultiInputPolicy", gym.Wrapper), ("MlpPolicy", FlattenObservation)])
def test_a_stock_mlp_is_evaluated_on_its_form(tmp_path, policy, wrap):
    model = PPO(policy, wrap(make("LinkPerUser", **SMALL)), n_steps=8, batch_size=8).learn(1)
    model.save(tmp_path / "model")
    live, saved = rewards({"live": model, "saved": PPO.load(tmp_path / "model")}, "link", **SMALL)
    np.testing.assert_allclose(live, saved)


def test_the_command_and_a_study_play_the_forms_beside_the_rules(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(
        'policies = ["pf", "hand_set:Fair"]\nepisodes = 2\nbound = false\n'
        '[scenario]\npreset = "cell-fair"\nusers = 4\nslots = 5\n'
        '[train]\nnetwork = "per-user"\nsteps = 1\nrandomise = {users = [3, 5]}\n'
    )
    commands = (
        "evaluate --policies priced,hand_set:Priced --scenario road --set slots=3 --episodes 2",
        "sweep study.toml --out study",
    )
    for line in commands:
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert all(name in (tmp_path / "study" / "results.csv").read_text() for name in ("hand_set:Fair", "trained"))


def test_the_example_learner_is_short_and_learns():
    path = ROOT / "docs" / "examples" / "own_learner.py"
    assert len(path.read_text().splitlines()) < 100
    example = runpy.run_path(str(path))
    learned = example["train"](rounds=8)
    untrained = example["Linear"](0 * learned.weights)
    ours, zero = rewards({"learned": learned, "zero": untrained}, "cell-fair")
    assert np.all(ours > zero + 2)
