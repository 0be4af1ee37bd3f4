"""What other libraries count on beyond the checkers: pickles, notebooks, Stable-Baselines3's VecEnv, SuperSuit."""

import builtins
import io
import pickle

import gymnasium as gym
import numpy as np
import pytest
import supersuit
from gymnasium.wrappers import ClipAction, RescaleAction
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize
from support import fullwave, make, make_vec

import sdenv
from sdenv import agents, baselines
from sdenv.config.presets import PRESETS
from sdenv.envs.registration import VIEWS

SMALL = {"users": 2, "slots": 4, "subcarriers": 1}
MODES = ["vector_entry_point", "sync", "async"]


def assert_goes_on_alike(env):
    env.reset(seed=0)
    action = env.action_space.sample()
    env.step(action)
    restored = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(restored.step(action), env.step(action))
    np.testing.assert_equal(restored.reset(), env.reset())


@pytest.mark.parametrize("env_id", list(VIEWS))
def test_every_id_pickles_in_mid_episode(env_id):
    assert_goes_on_alike(gym.make(env_id))
    assert_goes_on_alike(gym.make_vec(env_id, 2))


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_pickles_with_a_rule(preset):
    env = make((PRESETS[preset].task or "precoding").capitalize(), preset)
    assert_goes_on_alike(env)
    rule = baselines.make(baselines.names(env.unwrapped.task_name)[0], env)
    observation, _ = env.reset(seed=1)
    np.testing.assert_equal(pickle.loads(pickle.dumps(rule)).predict(observation)[0], rule.predict(observation)[0])


def test_environments_from_files_pickle(tmp_path):
    np.save(tmp_path / "H.npy", np.random.default_rng(0).standard_normal((6, 8, 8)).view(complex))
    assert_goes_on_alike(make(channel=tmp_path / "H.npy", channel_axes="slot,user,port"))
    dipoles = {"elements": 4, "spacing": 0.2, "element": "dipole"}
    assert_goes_on_alike(make(**dipoles, coupling=fullwave("dipoles_m4_d020.s4p"), matching="per-port"))


def test_a_notebook_shows_the_table(monkeypatch):
    evaluation = sdenv.evaluate([baselines.make("rzf", make(**SMALL))], episodes=2, bound=False)
    in_a_script = str(evaluation)
    monkeypatch.setattr(builtins, "get_ipython", type("ZMQInteractiveShell", (), {}), raising=False)
    shown = []
    evaluation._repr_pretty_(type("Printer", (), {"text": staticmethod(shown.append)}), False)
    assert [str(evaluation)] == shown == [in_a_script]


def test_one_vector_environment_leaves_anothers_autoreset_mode():
    first = make_vec(vectorization_mode="sync", **SMALL)
    make_vec("Link", vectorization_mode="sync", vector_kwargs={"autoreset_mode": "SameStep"}, **SMALL)
    assert first.metadata["autoreset_mode"] is gym.vector.AutoresetMode.NEXT_STEP


@pytest.mark.parametrize("mode", MODES)
def test_evaluate_policy_reports_true_returns_behind_vec_normalize(mode):
    returns = []
    for inner in (
        DummyVecEnv([lambda: Monitor(make(**SMALL))]),
        agents.SB3VecEnv(make_vec(lanes=1, vectorization_mode=mode, **SMALL)),
    ):
        envs = VecNormalize(inner, norm_obs=False)
        returns.append(evaluate_policy(PPO("MultiInputPolicy", envs, seed=0), envs, 3)[0])
        envs.close()
    assert returns[1] == pytest.approx(returns[0], abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_the_adapter_answers_for_each_lane_as_a_dummy_vec_env_does(mode):
    wrappers = {} if mode == MODES[0] else {"wrappers": [ClipAction]}
    ours = agents.SB3VecEnv(make_vec(lanes=2, vectorization_mode=mode, **wrappers, **SMALL))
    stock = DummyVecEnv([lambda: Monitor(ClipAction(make(**SMALL)) if wrappers else make(**SMALL))] * 2)
    for name in "action_space", "observation_space", "scenario", "render_mode":
        assert ours.get_attr(name, [1]) == stock.get_attr(name, [1])
    for wrapper in Monitor, ClipAction, gym.wrappers.TimeLimit:
        assert ours.env_is_wrapped(wrapper) == stock.env_is_wrapped(wrapper)
    for envs in ours, stock:
        envs.seed(3)
        envs.reset()
        envs.reset_infos = [{}, {}]
        for _ in range(4):
            envs.step(np.zeros((2, 5), np.float32))
    np.testing.assert_equal(ours.reset_infos, stock.reset_infos)
    if mode != "sync":
        with pytest.raises(ValueError, match="only be called on all lanes"):
            ours.env_method("reset", indices=[0])
    ours.close()


def test_a_method_touches_only_the_chosen_lanes():
    envs = agents.SB3VecEnv(make_vec(lanes=2, vectorization_mode="sync", **SMALL | {"slots": 2}))
    actions = np.zeros((2, 5), np.float32)
    envs.reset()
    envs.step(actions)
    envs.env_method("reset", seed=3, indices=[0])
    assert envs.step(actions)[2].tolist() == [False, True]
    assert envs.step(actions)[3][0]["episode"]["l"] == 2


def test_the_adapter_copies_observations_that_its_lanes_overwrite():
    envs = agents.SB3VecEnv(make_vec(vectorization_mode="sync", vector_kwargs={"copy": False}, **SMALL))
    first = envs.reset()
    assert not np.array_equal(first["gain"], envs.step(np.zeros((3, 5), np.float32))[0]["gain"])


def reloaded(model, **keywords):
    saved = io.BytesIO()
    model.save(saved)
    saved.seek(0)
    return type(model).load(saved, **keywords)


def test_an_off_policy_model_that_is_loaded_with_its_environment_keeps_its_score():
    env = gym.make("sdenv/PrecodingFlat-v1", **SMALL)
    model = SAC("MlpPolicy", env, buffer_size=50, seed=0).learn(5)
    assert sdenv.evaluate({"live": model, "loaded": reloaded(model, env=env)}, episodes=2)["loaded"]["se_diff"] == 0


def test_a_model_that_is_loaded_with_a_new_vec_normalize_is_refused(tmp_path):
    def lanes():
        return agents.SB3VecEnv(gym.make_vec("sdenv/PrecodingFlat-v1", 2, **SMALL))

    model = PPO("MlpPolicy", VecNormalize(lanes()), n_steps=8, batch_size=16).learn(16)
    model.env.save(tmp_path / "stats.pkl")
    for env in lanes(), VecNormalize(lanes()):
        with pytest.raises(ValueError, match="VecNormalize, whose statistics it does not hold"):
            sdenv.evaluate([reloaded(model, env=env)])
    restored = reloaded(model, env=VecNormalize.load(tmp_path / "stats.pkl", lanes()))
    assert sdenv.evaluate({"live": model, "loaded": restored}, episodes=2)["loaded"]["se_diff"] == 0


def through_supersuit(game):
    return supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(game), 2, base_class="stable_baselines3")


def test_a_model_from_supersuit_plays_its_own_scenario_with_the_score_of_its_network():
    model = PPO("MlpPolicy", through_supersuit(sdenv.parallel_env(flat=True, **SMALL)), n_steps=8, batch_size=48).learn(
        48
    )
    evaluation = sdenv.evaluate({"model": model, "bare": model.policy}, episodes=2, bound=False)
    assert (evaluation.task, evaluation.scenario.users, evaluation["bare"]["se_diff"]) == ("network", 2, 0)
    assert evaluation["model"]["central"] is False


def test_supersuits_own_wrappers_are_not_dropped_in_silence():
    game = supersuit.observation_lambda_v0(sdenv.parallel_env(flat=True, **SMALL), lambda x, _: -x, lambda space: space)
    with pytest.raises(ValueError, match="cannot be copied from PettingZoo's agents"):
        sdenv.evaluate([PPO("MlpPolicy", through_supersuit(game))])


def test_copies_of_a_network_play_other_episodes_or_say_that_they_do_not():
    game = sdenv.parallel_env(flat=True, **SMALL)
    first, second = through_supersuit(game).reset().reshape(2, -1)
    assert not np.array_equal(first, second)
    game.reset(seed=7)
    with pytest.warns(UserWarning, match="same episodes as every other copy"):
        through_supersuit(game).reset()
    np.testing.assert_equal(pickle.loads(pickle.dumps(game)).reset(seed=1), game.reset(seed=1))


def test_a_network_for_pettingzoo_has_no_autoreset():
    with pytest.raises(ValueError, match="leave out autoreset_mode"):
        sdenv.parallel_env(autoreset_mode="same_step")


def test_a_model_that_would_play_without_its_wrappers_is_refused():
    def rescaled():
        return RescaleAction(gym.make("sdenv:sdenv/PrecodingFlat-v1", **SMALL), np.float32(0), np.float32(1))

    with pytest.raises(ValueError, match=r"other bounds.*wrap="):
        sdenv.evaluate([reloaded(PPO("MlpPolicy", rescaled()))], **SMALL)
    in_workers = SubprocVecEnv([rescaled], "fork")
    with pytest.raises(ValueError, match=r"RescaleAction in worker processes.*wrap="):
        sdenv.evaluate([PPO("MlpPolicy", in_workers)])
    in_workers.close()
