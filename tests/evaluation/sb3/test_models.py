"""Any model is judged as it was trained, on the same draws as the baselines, and is left as it was."""

import copy
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, NormalizeObservation, TimeLimit, TransformAction
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from support import make, make_vec
from typer.testing import CliRunner

import sdenv
from sdenv import agents, baselines
from sdenv.evaluation.sb3 import models
from sdenv.randomness import Purpose, derive_seed
from sdenv.scripts.main import app

SMALL = {"users": 3, "elements": 6, "subcarriers": 2, "slots": 3, "snr_db": 25}
BRIEF = {"episodes": 4, "bound": False}


def small(task="Precoding"):
    return make(task, **SMALL)


def lively(algorithm, policy, env):
    """A briefly trained model whose actions depend strongly on what it sees, so that a wrong view shows."""
    model = algorithm(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(16)
    with torch.no_grad():
        model.policy.action_net.weight.mul_(80)
    return model


def by_hand(model, wrap, task="Precoding"):
    """Each evaluation episode's mean SE, from Stable-Baselines3's plain loop."""
    means = []
    for episode in range(BRIEF["episodes"]):
        rates = []
        env = wrap(gym.wrappers.TransformReward(Logged(small(task), rates), float))
        env = DummyVecEnv([lambda env=env: env]) if isinstance(env, gym.Env) else env
        env.seed(derive_seed(0, Purpose.EVALUATION) + episode)
        observation, state, done = env.reset(), None, np.ones(1, bool)
        while len(rates) < SMALL["slots"] * (2 if task == "PrecodingFlat" else 1):
            masks = {"action_masks": env.env_method("action_masks")[0]} if isinstance(model, MaskablePPO) else {}
            action, state = model.predict(observation, state, done, deterministic=True, **masks)
            observation, _, done, _ = env.step(action)
        means.append(np.mean(rates))
    return means


class Logged(gym.Wrapper):
    def __init__(self, env, rates):
        super().__init__(env)
        self.rates = rates

    def step(self, action):
        result = self.env.step(action)
        self.rates.append(result[4]["se"])
        return result


def judged(model, **keywords):
    return sdenv.evaluate({"mine": model}, **BRIEF, **keywords).per_episode["mine"]["se"]


def vectorised(env):
    return DummyVecEnv([lambda: env])


def reversed_actions(env):
    return TransformAction(env, lambda action: -action, env.action_space)


def stacked(env):
    return VecFrameStack(vectorised(FlattenObservation(env)), 3)


@pytest.mark.parametrize(
    ("algorithm", "policy", "task", "wrap"),
    [
        (PPO, "MultiInputPolicy", "Precoding", lambda env: env),
        (PPO, "MlpPolicy", "PrecodingFlat", lambda env: env),
        (PPO, "MlpPolicy", "SchedulingFlat", lambda env: env),
        (PPO, "MlpPolicy", "Beamforming", FlattenObservation),
        (PPO, "MultiInputPolicy", "Precoding", reversed_actions),
        (PPO, "MlpPolicy", "Precoding", stacked),
        (MaskablePPO, "MultiInputPolicy", "Scheduling", sdenv.PickUsers),
        (RecurrentPPO, "MlpLstmPolicy", "Precoding", FlattenObservation),
    ],
)
def test_a_model_plays_as_it_was_trained(algorithm, policy, task, wrap):
    model = lively(algorithm, policy, wrap(small(task)))
    np.testing.assert_allclose(judged(model), by_hand(model, wrap, task), rtol=1e-3)


def test_normalising_statistics_are_used_and_left_alone(tmp_path):
    model = lively(PPO, "MlpPolicy", VecNormalize(vectorised(FlattenObservation(small()))))
    statistics = copy.deepcopy(model.env.obs_rms)

    def wrap(env):
        normalised = VecNormalize(vectorised(FlattenObservation(env)), training=False)
        normalised.obs_rms = statistics
        return normalised

    expected = by_hand(model, wrap)
    np.testing.assert_allclose(judged(model), expected, rtol=1e-3)
    np.testing.assert_array_equal(model.env.obs_rms.mean, statistics.mean)
    assert model.env.training
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    np.testing.assert_allclose(judged(loaded, wrap={"mine": wrap}, **SMALL), expected, rtol=1e-3)
    with pytest.raises(ValueError, match=r"VecNormalize.*wrap="):
        judged(loaded, **SMALL)


@pytest.mark.parametrize("task", ["PrecodingFlat", "SchedulingFlat"])
def test_a_loaded_models_spaces_give_its_form_away(task, tmp_path):
    model = lively(PPO, "MlpPolicy", small(task))
    model.save(tmp_path / "model")
    loaded, scenario = PPO.load(tmp_path / "model"), small(task).unwrapped.scenario
    for wrap in (None, {"mine": f"sdenv/{task}-v1"}):
        np.testing.assert_array_equal(judged(loaded, scenario=scenario, wrap=wrap), judged(model))
    with pytest.raises(ValueError, match=rf"'mine'.*users={8 if task == 'PrecodingFlat' else 24}.*wrap="):
        judged(loaded)  # in the default scenario of its own task


def test_a_model_and_the_baselines_meet_the_same_draws():
    model = PPO("MlpPolicy", FlattenObservation(small()))
    with torch.no_grad():
        model.policy.action_net.weight.zero_()  # the zero action is RZF
    evaluation = sdenv.evaluate({"mine": model, "rzf": baselines.RZF(small())}, **BRIEF)
    np.testing.assert_allclose(*(values["se"] for values in evaluation.per_episode.values()), rtol=1e-6)


def test_judging_between_rounds_changes_no_training():
    def weights(judge):
        model = PPO("MlpPolicy", small("PrecodingFlat"), n_steps=8, batch_size=8, seed=0)
        for _ in range(3):
            judge(model.learn(8))
        return model.policy.parameters_to_vector()

    np.testing.assert_array_equal(weights(judged), weights(lambda _: None))


def test_a_users_policy_is_seeded_without_rewinding_the_global_generators():
    class Noisy:
        def set_random_seed(self, seed):
            random.seed(seed)
            torch.manual_seed(seed)

        def predict(self, observation):
            return torch.rand(14).numpy() * random.random(), None

    def a_round():
        return judged(Noisy(), **SMALL), random.random(), torch.rand(1).item()

    first, second = a_round(), a_round()
    np.testing.assert_array_equal(first[0], second[0])
    assert first[1] != second[1]
    assert first[2] != second[2]


def test_the_first_known_scenario_is_taken_and_printed():
    model, rzf = PPO("MultiInputPolicy", small()), baselines.RZF(small())
    alone = sdenv.evaluate([rzf], **BRIEF)
    for policies in ({"mine": model, "rzf": rzf}, {"rzf": rzf, "mine": model}):
        assert sdenv.evaluate(policies, **BRIEF)["rzf"]["se"] == alone["rzf"]["se"]
    assert all(word in str(alone) for word in ("precoding", "snr_db=25"))
    other = PPO("MultiInputPolicy", make(**SMALL | {"snr_db": 5}))
    with pytest.warns(UserWarning, match="'other' was made for snr_db=5"):
        assert sdenv.evaluate({"rzf": rzf, "other": other}, **BRIEF)["rzf"]["se"] == alone["rzf"]["se"]
    assert sdenv.evaluate([other, model], SMALL | {"snr_db": 9}, **BRIEF).scenario.snr_db == 9


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        ({"mine": lambda env: TimeLimit(env, 2)}, "other draws"),
        ({"mine": lambda env: None}, "must return"),
        ({"mine": "sdenv/SchedulingFlat-v1"}, "no form of the precoding task"),
        ({"mien": FlattenObservation}, "mien"),
        (FlattenObservation, "must be a dict"),
    ],
)
def test_a_wrap_that_cannot_be_fair_is_refused(wrap, cause):
    with pytest.raises(ValueError, match=cause):
        judged(baselines.RZF(small()), wrap=wrap)


def test_baselines_refuse_normalised_observations():
    env = VecNormalize(agents.SB3VecEnv(make_vec(lanes=8)))
    with pytest.raises(ValueError, match="normalis"):
        baselines.make("wmmse", env).predict(env.reset())
    flattened = NormalizeObservation(FlattenObservation(make()))
    with pytest.raises(ValueError, match="observation"):
        baselines.make("wmmse", flattened).predict(flattened.reset(seed=0)[0])


@pytest.mark.parametrize("kind", ["async", "subprocess"])
def test_workers_environments_serve_baselines_and_models(kind):
    if kind == "async":
        env = agents.SB3VecEnv(make_vec(lanes=1, vectorization_mode="async", **SMALL))
    else:
        env = SubprocVecEnv([small], start_method="fork")
    try:
        evaluation = sdenv.evaluate([PPO("MultiInputPolicy", env), baselines.make("rzf", env)], **BRIEF)
    finally:
        env.close()
    assert evaluation["rzf"]["se"] == sdenv.evaluate([baselines.RZF(small())], **BRIEF)["rzf"]["se"]


def test_the_command_says_how_to_play_a_saved_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    PPO("MlpPolicy", make("SchedulingFlat")).save("model.zip")
    with pytest.raises(ValueError, match=r"PPO\.load"):
        CliRunner().invoke(app, ["evaluate", "--policies", "model.zip"], catch_exceptions=False)
    (tmp_path / "saved.py").write_text("from stable_baselines3 import PPO\nmodel = PPO.load('model.zip')\n")
    words = ["evaluate", "--policies", "saved:model,greedy", "--episodes", "2", "--set", "slots=2", "--no-bound"]
    assert "scheduling" in CliRunner().invoke(app, words, catch_exceptions=False).output


def test_an_off_policy_model_is_not_taken_for_a_normalised_one():
    for normalised in (False, True):
        env = DummyVecEnv([lambda: make(users=2, subcarriers=1)])
        model = SAC("MultiInputPolicy", VecNormalize(env) if normalised else env, buffer_size=20).learn(10)
        assert models.saw_normalised_observations(model) == normalised
