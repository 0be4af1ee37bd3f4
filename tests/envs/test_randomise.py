"""Scenario fields that every reset draws."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import make, make_vec

from sdenv import agents

RANGES = {"load": (20, 40), "users": (12, 24)}


def contexts(env, count, seed=0):
    return [env.reset(seed=seed if index == 0 else None)[1]["context"] for index in range(count)]


def test_the_seed_draws_the_values_over_their_whole_ranges():
    env = make(subcarriers=1, randomise={"snr_db": (5, 35), "loss": (1e-8, 1e-2), "paths": (1, 3)})
    drawn = contexts(env, 120)
    assert drawn[:5] == contexts(env, 5) != contexts(env, 5, seed=1)
    assert {context["paths"] for context in drawn} == {1, 2, 3}
    snr_db, loss = (np.array([context[name] for context in drawn]) for name in ("snr_db", "loss"))
    assert 5 <= snr_db.min() < 7 and 33 < snr_db.max() <= 35
    assert 1e-6 < np.median(loss) < 1e-4
    assert env.unwrapped.scenario.snr_db == 20


@pytest.mark.parametrize("task", ["Precoding", "SchedulingFlat", "LinkPerUser"])
def test_an_episode_is_that_of_a_plain_environment_with_the_drawn_values(task):
    varied = make_vec(task, 2, randomise={"snr_db": (0, 30), "spacing": (0.2, 0.4)})
    observation, info = varied.reset(seed=3)
    assert info["context"]["snr_db"][0] == info["context"]["snr_db"][1]
    plain = make_vec(task, 2, **{name: info["context"][name][0] for name in ("snr_db", "spacing")})
    assert data_equivalence(plain.reset(seed=3)[0], observation, exact=True)
    action = np.full(plain.action_space.shape, 0.1)
    stepped = varied.step(action)
    assert data_equivalence(plain.step(action)[:2], stepped[:2], exact=True)
    assert data_equivalence(stepped[-1]["context"], info["context"], exact=True)


@pytest.mark.parametrize(
    ("task", "scenario", "options"),
    [
        ("Precoding", "compact", {}),
        ("Scheduling", "cell-traffic", {}),
        ("Link", "link", {}),
        ("Network", "road", {"per_site": True}),
    ],
)
def test_absent_users_come_last_and_change_nothing(task, scenario, options):
    varied = make_vec(f"{task}PerUser", 2, scenario, randomise={"users": (3, 9)}, **options)
    largest = make_vec(f"{task}PerUser", 2, scenario, users=9, **options)
    assert (varied.observation_space, varied.action_space) == (largest.observation_space, largest.action_space)
    users = varied.reset(seed=1)[1]["context"]["users"][0]
    assert users < 9
    plain = make_vec(f"{task}PerUser", 2, scenario, users=users, **options)
    plain.reset(seed=1)
    present = plain.single_action_space.shape[0]
    actions = np.random.default_rng(0).uniform(-1, 1, varied.action_space.shape)
    for _ in range(3):
        observation, reward, _, _, info = varied.step(actions)
        expected, expected_reward, *_ = plain.step(actions[:, :present])
    np.testing.assert_array_equal(reward, expected_reward)
    np.testing.assert_array_equal(observation["users"][:, :present], expected["users"])
    assert not any(value[:, present:].any() for value in observation.values())
    assert not observation["pairs"][..., present:].any()
    assert info["rate"].shape[-1] == 9 and not info["rate"][:, users:].any()


def test_a_whole_network_is_padded_site_by_site():
    env = make("NetworkPerUser", randomise={"users": (2, 5)})
    observation, info = next(start for seed in range(9) if (start := env.reset(seed=seed))[1]["context"]["users"] < 5)
    known = 3 * info["context"]["users"]
    np.testing.assert_array_equal(observation["active"].reshape(3, 15), np.tile(np.arange(15) < known, (3, 1)))
    assert env.step(env.action_space.sample())[-1]["user_reward"].shape == (45,)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_libraries_meet_a_new_context_in_every_episode(mode):
    def envs():
        return make_vec("SchedulingPerUser", 2, "cell-traffic", slots=2, randomise=RANGES, autoreset_mode=mode)

    listed = gym.wrappers.vector.DictInfoToList(envs())
    listed.reset(seed=0)
    assert len({listed.step(listed.action_space.sample())[-1][1]["context"]["load"] for _ in range(6)}) >= 2
    adapted = agents.SB3VecEnv(envs())
    adapted.seed(0)
    adapted.reset()
    loads = [adapted.step(listed.action_space.sample())[-1][0]["context"]["load"] for _ in range(4)]
    assert loads[0] == loads[1] != loads[2] == loads[3]


def test_it_keeps_gymnasiums_contract_and_goes_on_in_a_copy():
    env = make("SchedulingPerUser", "cell-traffic", randomise=RANGES)
    check_env(env.unwrapped)
    env.reset(seed=2)
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert data_equivalence(twin.reset(), copy.deepcopy(env).reset(), exact=True)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.reset(seed=2)[1]["context"] == env.reset(seed=2)[1]["context"]


def test_an_assigned_scenario_is_randomised_too():
    env = make(randomise={"spacing": (0.2, 0.3)})
    env.unwrapped.scenario = {"snr_db": -20}
    _, info = env.reset(seed=0)
    assert "spacing" in info["context"]
    assert env.step(np.zeros(env.action_space.shape))[1] < 2


def test_the_draws_set_the_spaces_where_the_scenario_is_unlike_them():
    env = make("SchedulingPerUser", randomise={"sounding": (1, 3), "users": (4, 6)})
    assert "csi_age" in env.unwrapped.feature_names
    assert env.reset(seed=0)[0] in env.observation_space
    assert (env.unwrapped.scenario.users, env.unwrapped.scenario.sounding) == (6, 3)


def test_a_field_without_effect_warns_once():
    with pytest.warns(UserWarning, match="no effect") as caught:
        contexts(make("NetworkPerUser", randomise={"snr_db": (0, 9)}), 3)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize(
    ("task", "randomise", "message"),
    [
        ("Precoding", {"users": (2, 8)}, "users=2 would change .* only the per-user forms"),
        ("Precoding", {"snr_db": (0, 9), "subcarriers": (1, 5)}, "randomise: subcarriers=1 would change"),
        ("NetworkPerUser", {"phase_error_deg": (0, 3)}, "phase_error_deg=0 would change"),
        ("NetworkPerUser", {"sites": (2, 3)}, "sites=2 would change"),
        ("NetworkPerUser", {"users": (2, 4), "csi_delay": (0, 1)}, "csi_delay=0 would change"),
        ("LinkFlat", {"users": (10, 16)}, "shapes in its info"),
        ("LinkPerUser", {"subcarriers": (1, 2)}, "shapes in its info"),
        ("Scheduling", {"deadline_s": (0.002, 0.01)}, "whole number of slots"),
        ("Precoding", {"snr": (0, 9)}, "snr_db"),
        ("Precoding", {"snr_db": (9, 0)}, "low <= high"),
        ("Precoding", {"snr_db": 9}, "two numbers"),
        ("Precoding", {"snr_db": (0, np.nan)}, "two numbers"),
        ("Precoding", {"channel": ("around", "uniform")}, "two numbers"),
        ("Precoding", {"loss": (0, 1e-3)}, "0 < low"),
        ("Precoding", {"spacing": (0, 1)}, "with spacing=0"),
        ("Precoding", {"paths": (1.5, 3)}, "paths"),
        ("Precoding", ["snr_db"], "must be a dict"),
    ],
)
def test_impossible_ranges_are_refused_at_once(task, randomise, message):
    with pytest.raises(ValueError, match=message):
        make(task, randomise=randomise)


@pytest.mark.filterwarnings("ignore:::torch.*", "ignore:::tensordict.*")
def test_torchrl_plays_across_resets():
    from torchrl.envs import GymWrapper

    envs = make_vec("SchedulingPerUser", 2, slots=3, autoreset_mode="Disabled", randomise={"users": (2, 4)})
    assert GymWrapper(envs).rollout(7, break_when_any_done=False)["next", "done"].sum() == 4
