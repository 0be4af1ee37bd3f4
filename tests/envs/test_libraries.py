"""The libraries that people train with, on the flat form of a sequential task."""

import gc

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack

import sdenv
from sdenv import agents
from sdenv.randomness import Purpose, derive_seed

LINK = "sdenv/LinkFlat-v1"
SMALL = {"users": 6, "streams": 3, "subcarriers": 2, "elements": 8, "slots": 8}
TINY = {"n_steps": 16, "batch_size": 16, "seed": 0}


def utility(info):
    return np.log(info["average_rate"] + 0.01).sum(-1)


def by_hand(model, env):
    """The mean SE of evaluation's first episode, in a user's own loop with the model's state."""
    env.seed(derive_seed(0, Purpose.EVALUATION))
    observation, state, ended, rates = env.reset(), None, np.ones(1, bool), []
    for _ in range(SMALL["slots"]):
        action, state = model.predict(observation, state, ended, deterministic=True)
        observation, _, ended, infos = env.step(action)
        rates.append(infos[0]["se"])
    assert ended.all()
    return np.mean(rates)


def evaluated(model, **keywords):
    return sdenv.evaluate({"it": model}, episodes=1, bound=False, **keywords)["it"]["se"]


def decisive(model):
    """An untrained policy's actions are too small to tell its inputs apart, and much larger ones would be clipped."""
    model.policy.action_net.weight.data *= 30
    return model


def test_eval_callback_keeps_the_model_with_the_better_score(tmp_path):
    name, fields = "sdenv/CalibrationFlat-v1", {"subcarriers": 2, "slots": 20}
    model = PPO("MlpPolicy", gym.make(name, **fields), **TINY).learn(16)
    callback = EvalCallback(Monitor(gym.make(name, **fields)), n_eval_episodes=3, eval_freq=1, verbose=0)
    callback.best_model_save_path = str(tmp_path)
    callback.init_callback(model)
    scores = []
    for stride, caution in (-1, 1), (1, 0), (0, 0):  # it spoils the array, repairs it, and leaves it
        model.policy.action_net.bias.data[-2:] = torch.tensor([stride, caution])
        callback.eval_env.seed(0)  # the same three episodes for each, or luck could outweigh the difference
        callback.on_step()
        scores.append(evaluated(model))
    assert np.argmax(scores) == 1
    assert evaluated(PPO.load(tmp_path / "best_model"), task="calibration", **fields) == pytest.approx(scores[1])


def test_a_recurrent_model_keeps_its_state_in_training_and_evaluation(tmp_path):
    model = RecurrentPPO("MlpLstmPolicy", gym.make(LINK, **SMALL), policy_kwargs={"lstm_hidden_size": 8}, **TINY)
    decisive(model.learn(16)).save(tmp_path / "model")
    assert model.rollout_buffer.episode_starts.sum() == 2
    expected = by_hand(model, make_vec_env(LINK, env_kwargs=SMALL))
    loaded = RecurrentPPO.load(tmp_path / "model")
    assert [evaluated(model), evaluated(loaded, **SMALL)] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    "stacked",
    [
        lambda env: DummyVecEnv([lambda: gym.wrappers.FrameStackObservation(env, 3)]),
        lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 3),
    ],
    ids=["gymnasium", "sb3"],
)
def test_frame_stacks_hold_history_in_training_and_evaluation(stacked, tmp_path):
    model = decisive(PPO("MlpPolicy", stacked(gym.make(LINK, **SMALL)), **TINY).learn(16))
    frames = model.rollout_buffer.observations[5].reshape(3, -1)
    assert len(np.unique(frames, axis=0)) == 3
    model.save(tmp_path / "model")
    expected = by_hand(model, stacked(gym.make(LINK, **SMALL)))
    loaded = evaluated(PPO.load(tmp_path / "model"), task="link", wrap={"it": stacked}, **SMALL)
    assert [evaluated(model), loaded] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("options", [{}, {"fairness": 3}])
def test_a_saved_model_remembers_its_forms_options(options, tmp_path):
    name, fields = LINK, SMALL | {"reward": utility}
    model = PPO("MlpPolicy", agents.SB3VecEnv(gym.make_vec(name, 2, **fields, **options)), **TINY)
    model.save(tmp_path / "model")
    expected = by_hand(model, make_vec_env(name, env_kwargs=fields | options))
    loaded = PPO.load(tmp_path / "model")
    assert [evaluated(model), evaluated(loaded, **fields)] == pytest.approx([expected] * 2)


def test_a_model_in_workers_keeps_its_forms_options():
    fields = SMALL | {"fairness": 3}
    lanes = make_vec_env(f"sdenv:{LINK}", 1, env_kwargs=fields, vec_env_cls=SubprocVecEnv)
    model = PPO("MlpPolicy", lanes, **TINY)
    assert evaluated(model) == pytest.approx(by_hand(model, lanes))
    lanes.close()


@pytest.mark.filterwarnings("ignore:::torch.*")
@pytest.mark.parametrize("mode", [None, "SameStep", "Disabled"])
def test_torchrl_plays_whole_episodes(mode):
    from torchrl.envs import GymWrapper

    env = GymWrapper(gym.make_vec(LINK, 2, autoreset_mode=mode, **SMALL) if mode else gym.make(LINK, **SMALL))
    env.set_seed(0)
    steps = env.rollout(24, break_when_any_done=False)["next"]
    assert steps["truncated"].reshape(-1, 24)[0].tolist() == ([False] * 7 + [True]) * 3
    assert not steps["terminated"].any()


@pytest.mark.filterwarnings("ignore:::minari.*", "ignore:Implicitly cleaning up")
def test_minari_records_whole_episodes(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(LINK, fairness=2, **SMALL), record_infos=True)
    for _ in range(3):
        env.reset()
        while not any(env.step(env.action_space.sample())[2:4]):
            pass
    dataset = env.create_dataset("sdenv/link-v0")
    env.close()
    assert [len(episode.rewards) for episode in dataset] == [8] * 3
    assert all(episode.infos["age"].max() > 0 for episode in dataset)
    assert dataset.recover_environment().unwrapped.core.options == {"fairness": 2}
    gc.collect()  # Minari leaves its scratch folders to the collector, which warns


def test_gymnasiums_vector_normalisers_and_statistics_see_whole_episodes():
    wrappers = gym.wrappers.vector
    recorded = wrappers.RecordEpisodeStatistics(gym.make_vec(LINK, 4, **SMALL))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(recorded))
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(45)]
    assert list(recorded.length_queue) == [8] * 20
    assert np.mean([step[1] != 0 for step in steps]) > 0.6
    assert abs(np.mean([step[0] for step in steps])) < 0.1


@pytest.mark.filterwarnings("ignore:.*Overwriting existing videos")
@pytest.mark.parametrize("vector", [False, True])
def test_record_video_films_a_whole_episode(vector, tmp_path):
    from moviepy import VideoFileClip

    fields = SMALL | {"slots": 4, "render_mode": "rgb_array"}
    if vector and not hasattr(gym.wrappers.vector, "RecordVideo"):
        pytest.skip("this Gymnasium cannot film vector environments")
    wrapper = gym.wrappers.vector.RecordVideo if vector else gym.wrappers.RecordVideo
    env = wrapper(gym.make_vec(LINK, 2, "sync", **fields) if vector else gym.make(LINK, **fields), str(tmp_path))
    env.reset(seed=0)
    for _ in range(4):
        env.step(env.action_space.sample())
    env.close()
    (video,) = tmp_path.glob("*.mp4")
    with VideoFileClip(video) as clip:
        assert clip.n_frames == 5


@pytest.mark.parametrize("name", [LINK, "sdenv/Link-v0", "sdenv/PrecodingFlat-v1"])
def test_skrl_recognises_and_steps_the_vector_environments(name):
    from skrl.envs.wrappers.torch import wrap_env

    env = wrap_env(gym.make_vec(name, 2, slots=3), verbose=False)
    env.reset()
    reward = env.step(torch.full((2, *env.action_space.shape), 0.5))[1]
    assert (env.num_envs, reward.shape) == (2, (2, 1))
