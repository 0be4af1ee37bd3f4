"""What other libraries' learners, curricula and planners ask of the environments."""

import copy
import gc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import vector as vector_wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import TASKS, env_id, make, make_vec

from sdenv import agents, baselines
from sdenv.tasks import pictures

IDS = (*TASKS, "PrecodingFlat", "SchedulingFlat")
SMALL = {"users": 3, "elements": 6, "subcarriers": 2}


def same_steps(ours, theirs, steps=9):
    for env in (ours, theirs):
        env.seed(4)
    assert data_equivalence(dict(ours.reset()), dict(theirs.reset()))
    for actions in np.random.default_rng(0).random((steps, ours.num_envs, *ours.action_space.shape), np.float32):
        (*own, own_infos), (*other, other_infos) = ours.step(actions), theirs.step(actions)
        assert data_equivalence([dict(own[0]), *own[1:]], [dict(other[0]), *other[1:]])
        for one, two in zip(own_infos, other_infos, strict=True):
            assert (one["se"], one["TimeLimit.truncated"]) == (two["se"], two["TimeLimit.truncated"])
            assert data_equivalence(one.get("terminal_observation"), two.get("terminal_observation"))
            for key in "rl":
                assert one.get("episode", {}).get(key) == pytest.approx(two.get("episode", {}).get(key))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("wrap", [lambda envs: envs, lambda envs: vector_wrappers.ClipAction(envs)])
def test_the_adapter_equals_monitored_single_environments(mode, wrap):
    ours = agents.SB3VecEnv(wrap(make_vec(lanes=2, slots=3, autoreset_mode=mode)))
    same_steps(ours, DummyVecEnv([lambda: Monitor(make(slots=3))] * 2))


def test_the_adapter_follows_lanes_that_end_apart():
    makers = [lambda slots=slots: make(slots=slots) for slots in (2, 3)]
    ours = agents.SB3VecEnv(vector_wrappers.RecordEpisodeStatistics(gym.vector.SyncVectorEnv(makers)))
    same_steps(ours, DummyVecEnv([lambda maker=maker: Monitor(maker()) for maker in makers]))


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_the_adapter_gives_each_lane_its_options(mode):
    ours = agents.SB3VecEnv(make_vec(lanes=2, users=1, vectorization_mode=mode))
    theirs = DummyVecEnv([lambda: make(users=1)] * 2)
    for env in (ours, theirs):
        env.set_options([{"paths": {"azimuth_deg": [[angle]], "gain": [[1]]}} for angle in (0, 90)])
    same_steps(ours, theirs, steps=1)


@pytest.mark.parametrize("task", IDS)
def test_a_render_mode_draws_nothing_until_asked(task, monkeypatch):
    drawn = []
    for record in (pictures.BeamPicture, pictures.Timeline):
        monkeypatch.setattr(record, "draw", lambda *given, draw=record.draw: drawn.append(1) or draw(*given))
    env = make_vec_env(env_id(task), env_kwargs=SMALL)
    env.reset()
    for _ in range(3):
        env.step([env.action_space.sample()])
    assert not drawn
    assert env.render().std() > 0
    assert drawn


def test_an_equivariant_policy_keeps_its_size_and_plays_any_band(tmp_path):
    envs = agents.SB3VecEnv(make_vec(subcarriers=1))
    model = PPO(agents.EquivariantPolicy, envs, policy_kwargs={"width": 12, "depth": 1})
    model.policy.save(tmp_path / "policy")
    observation, _ = make().reset(seed=0)
    action, _ = agents.EquivariantPolicy.load(tmp_path / "policy").predict(observation, deterministic=True)
    for k, knobs in enumerate(action.reshape(5, -1)):
        alone = {name: value.reshape(5, -1)[k] for name, value in observation.items()}
        np.testing.assert_allclose(knobs, model.predict(alone, deterministic=True)[0], atol=1e-6)
    with pytest.raises(ValueError, match="use_sde"):
        PPO(agents.EquivariantPolicy, envs, use_sde=True)
    with pytest.warns(UserWarning, match="normalis"):
        PPO(agents.EquivariantPolicy, VecNormalize(envs), n_steps=2, batch_size=6).learn(1)


@pytest.mark.parametrize("build", [make, make_vec])
@pytest.mark.parametrize("task", IDS)
def test_an_assigned_scenario_starts_at_the_next_reset(task, build):
    env, before, after = build(task, **SMALL), build(task, **SMALL), build(task, snr_db=0, **SMALL)
    action = np.full(env.action_space.shape, 0.5)
    for one in (env, before):
        one.reset(seed=0)
    env.unwrapped.scenario = after.unwrapped.scenario
    assert data_equivalence(env.step(action), before.step(action))
    with pytest.raises(ValueError, match="another users"):
        env.unwrapped.scenario = SMALL | {"users": 4}
    assert data_equivalence(env.reset(seed=1), after.reset(seed=1))
    assert data_equivalence(env.step(action), after.step(action))


@pytest.mark.parametrize("build", [make, make_vec])
def test_a_time_limit_shortens_an_episode(build):
    env = build(max_episode_steps=2)
    env.reset(seed=0)
    assert [np.all(env.step(np.zeros(env.action_space.shape))[3]) for _ in range(2)] == [False, True]


@pytest.mark.parametrize(("task", "scenario"), [("Precoding", "compact-aged"), ("Scheduling", "cell-traffic")])
def test_a_planners_copies_share_the_present_and_not_the_future(task, scenario):
    env = make(task, scenario)
    env.reset(seed=0)
    action = np.ones(env.action_space.shape) / 2
    for _ in range(3):
        env.step(action)

    def rates(seed):
        twin = copy.deepcopy(env)
        if seed is not None:
            twin.unwrapped.np_random = np.random.default_rng(seed)
        return [twin.step(action)[4]["se"] for _ in range(3)]

    kept, first, again, second = map(rates, (None, 1, 1, 2))
    assert kept == [env.step(action)[4]["se"] for _ in range(3)]
    assert first == again
    assert kept[0] == first[0] == second[0]
    assert len({kept[2], first[2], second[2]}) == 3


@pytest.mark.parametrize("kind", [ValueError, TypeError])
@pytest.mark.parametrize("build", [make, make_vec])
def test_an_unknown_keyword_is_both_kinds_of_error(kind, build):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        build(frameskip=1)
    gc.collect()  # what was half made must go quietly


@pytest.mark.filterwarnings("ignore:::torch.*", "ignore:::tensordict.*")
@pytest.mark.parametrize("task", IDS)
def test_torchrl_builds_and_steps(task):
    from torchrl.envs import GymEnv, GymWrapper

    for env in (GymEnv(env_id(task), slots=2), GymWrapper(make_vec(task, slots=2, autoreset_mode="SameStep"))):
        rollout = env.rollout(5, break_when_any_done=False)
        assert rollout.shape == (*env.batch_size, 5)
        assert rollout["next", "reward"].isfinite().all()


@pytest.mark.filterwarnings("ignore:::minari.*", "ignore:Implicitly cleaning up")
@pytest.mark.parametrize("task", ["Precoding", "Scheduling"])
def test_minari_records_the_infos(task, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(make(task, slots=2), record_infos=True)
    policy, rewards = baselines.make("greedy", env), []
    for seed in (0, None):
        observation, _ = env.reset(seed=seed)
        for _ in range(2):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            rewards.append(reward)
    dataset = env.create_dataset("sdenv/test-v0")
    env.close()
    del env
    gc.collect()  # Minari leaves its scratch folders to the collector, which warns
    np.testing.assert_allclose(np.concatenate([episode.infos["se"][1:] for episode in dataset]), rewards)
