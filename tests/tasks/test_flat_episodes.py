"""The flat forms: whole episodes, and a shaped return that follows the task's score."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import sdenv
from sdenv.randomness import Purpose, derive_seed

DROPS = {"preset": "cell-traffic", "reward": "drops", "deadline_slots": 4}
CASES = [
    ("Precoding", "compact"),
    *[("Scheduling", scenario) for scenario in ("cell", "cell-fair", "cell-traffic", DROPS)],
    *[("Link", scenario) for scenario in ("link", "link-traffic")],
    ("Calibration", "calibration"),
]
every_case = pytest.mark.parametrize(("task", "scenario"), CASES, ids=str)
SMALL = {"slots": 6, "subcarriers": 2}


def flat(task, scenario=None, **keywords):
    return gym.make(f"sdenv/{task}Flat-v1", scenario=scenario, **SMALL | keywords)


def utility(info):
    return np.log(info["average_rate"] + 0.01).sum(-1)


def episode(env, seed=0, action=None):
    """Each step's observation, reward, flags and info, under the same actions for any form of those sizes."""
    env.reset(seed=seed)
    rng, steps = np.random.default_rng(1), []
    while not steps or not steps[-1][3]:
        steps.append(env.step(rng.uniform(-1, 1, env.action_space.shape) if action is None else action))
    return steps


def column(steps, index, key=None):
    return np.array([step[index] if key is None else step[index][key] for step in steps])


@every_case
def test_shaping_changes_only_the_reward(task, scenario):
    shaped = flat(task, scenario)
    steps, expected = episode(shaped), episode(flat(task, scenario, shaping=False))
    np.testing.assert_allclose(column(steps, 0), column(expected, 0), atol=1e-6)
    np.testing.assert_allclose(column(steps, 4, "sinr"), column(expected, 4, "sinr"), rtol=1e-6)
    assert not column(steps, 2).any()
    assert column(steps, 3).tolist() == [False] * (len(expected) - 1) + [True]
    check_env(shaped.unwrapped, skip_render_check=True)


@every_case
def test_without_shaping_the_return_is_the_tasks(task, scenario):
    class Steady:
        form = f"sdenv/{task}Flat-v1"

        def predict(self, observation):
            return np.full(env.action_space.shape, 0.3)

    env = flat(task, scenario, shaping=False)
    rewards = column(episode(env, derive_seed(0, Purpose.EVALUATION), Steady().predict(None)), 1)
    score = sdenv.evaluate([Steady()], scenario, episodes=1, bound=False, **SMALL).results[0]["reward"]
    assert rewards.sum() == pytest.approx(SMALL["slots"] * score)


@every_case
def test_a_bare_reset_starts_a_new_episode(task, scenario):
    env, other = flat(task, scenario), flat(task, scenario)
    env.reset(seed=0)
    env.step(np.ones(env.action_space.shape))
    episode(other)
    assert data_equivalence(episode(env, None), episode(other, None), exact=True)


@every_case
def test_the_shaped_return_ranks_policies_as_the_task_does(task, scenario):
    envs = [gym.make_vec(f"sdenv/{task}Flat-v1", 6, scenario=scenario, subcarriers=2, shaping=s) for s in (True, False)]
    size = envs[0].single_action_space.shape[0]
    actions = [np.zeros(size), np.ones(size), -np.ones(size), np.linspace(0.6, -0.6, size), np.linspace(-1, 1, size)]
    returns = np.zeros((2, 6))
    for env, total in zip(envs, returns, strict=True):
        env.reset(seed=[3] * 6)
        for _ in range(100 * env.core.form.steps_per_slot()):
            total += env.step([*actions, np.full(size, 0.4)])[1]
    shaped, own = returns
    far_apart = own[:, None] - own > 0.1 * np.ptp(own)
    assert far_apart.sum() >= 5
    assert (shaped[:, None] > shaped)[far_apart].all()


@pytest.mark.parametrize(("task", "unit"), [("Scheduling", 5), ("Link", 5), ("Calibration", 5), ("Precoding", 2.5)])
def test_no_action_moves_the_reference(task, unit):
    """Under a function there is no potential, so the two returns differ by the reference's alone."""
    fields = {"reward": lambda info: info["rate"].max(-1)}
    shaped, own = flat(task, **fields), flat(task, shaping=False, **fields)
    actions = [np.full(own.action_space.shape, level) for level in (-0.5, 0.2, 1)]
    gaps = [column(episode(own, 0, a), 1).sum() - unit * column(episode(shaped, 0, a), 1).sum() for a in actions]
    assert gaps == pytest.approx([gaps[0]] * 3)
    assert gaps[0] > 0


def test_the_reference_follows_given_paths_and_a_reseeded_copy():
    env = flat("Link", users=2).unwrapped
    paths = {"azimuth_deg": [[10], [150]], "gain": [[1], [1j]], "fading_power": [[1], [1]]}
    env.reset(seed=0, options={"paths": paths})
    zero = np.zeros(env.action_space.shape)
    assert env.step(zero)[1] == 0
    twin = copy.deepcopy(env)
    twin.np_random = np.random.default_rng(1)
    own, other = ([one.step(zero) for _ in range(4)] for one in (env, twin))
    assert not column(own + other, 1).any()
    assert (column(own, 4, "sinr") != column(other, 4, "sinr")).any()
    assert env.port_drives(zero).shape == (2, 2, 20)


@pytest.mark.parametrize(("task", "preset"), [("Scheduling", "cell-fair"), ("Link", "link")])
def test_a_reward_function_leaves_the_actions_their_fairness(task, preset):
    def rates(*given, **keywords):
        return column(episode(flat(task, *given, **keywords)), 4, "rate")

    np.testing.assert_array_equal(rates(preset, reward=utility), rates(preset))
    np.testing.assert_array_equal(rates(preset, fairness=2), rates(preset, reward="alpha-fair", alpha=2.0))
    np.testing.assert_array_equal(rates(preset, fairness=0, reward="se"), rates(preset, reward="se"))
    assert (rates(preset, fairness=0) != rates(preset)).any()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("task", ["Precoding", "Link"])
def test_native_lanes_equal_single_environments_in_every_autoreset_mode(task, mode):
    name = f"sdenv/{task}Flat-v1"
    native = gym.make_vec(name, 2, autoreset_mode=mode, **SMALL)
    synced = gym.make_vec(name, 2, "sync", {"autoreset_mode": mode}, **SMALL)
    native.action_space.seed(0)
    np.testing.assert_allclose(native.reset(seed=[4, 9])[0], synced.reset(seed=[4, 9])[0], atol=1e-5)
    for _ in range(28):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), synced.step(actions)
        for own, expected in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(own, expected, atol=1e-5)
        if mode == "Disabled" and ours[3].all():
            np.testing.assert_allclose(native.reset()[0], synced.reset()[0], atol=1e-5)


@pytest.mark.parametrize(
    ("task", "keywords", "message"),
    [
        ("Link", {"shaping": "no"}, "shaping must be True or False"),
        ("Precoding", {"shaping": 0.5}, "shaping must be True or False"),
        ("Link", {"fairness": -1}, "fairness must be an α from 0 to 10"),
        ("Scheduling", {"fairness": True}, "fairness must be an α"),
        ("Precoding", {"fairness": 1}, "unknown scenario field 'fairness'"),
    ],
)
def test_wrong_options_are_named(task, keywords, message):
    with pytest.raises(ValueError, match=message):
        flat(task, **keywords)


def test_a_time_limit_counts_the_forms_steps():
    assert len(episode(flat("Precoding", max_episode_steps=9))) == 9
    with pytest.warns(UserWarning, match="episodes end after 12; slots=7"):
        gym.make_vec("sdenv/PrecodingFlat-v1", 2, max_episode_steps=13, **SMALL)


def test_version_0_points_to_version_1():
    with pytest.raises(gym.error.DeprecatedEnv, match="LinkFlat-v1"), pytest.warns(DeprecationWarning):
        gym.make("sdenv/LinkFlat-v0")
