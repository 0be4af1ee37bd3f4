"""A flat form is a view of its task: the same episodes and figures, in a shape that a stock learner can learn."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_with_sb3
from support import NETWORKS, drawn_fields, make, make_vec, rough_actions, scenarios

import sdenv
from sdenv import agents, baselines
from sdenv.config.presets import PRESETS

FORMS = ("PrecodingFlat", "SchedulingFlat", "LinkFlat", "CalibrationFlat")


class Constant:
    def __init__(self, env, action):
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self.action = action

    def predict(self, observation):
        return np.broadcast_to(self.action, (*observation.shape[:-1], len(self.action)))


@pytest.mark.parametrize("form", FORMS)
def test_both_checkers_pass_without_a_warning(form):
    check_env(make(form).unwrapped)
    check_with_sb3(make(form))


@pytest.mark.parametrize("preset", [name for name in PRESETS if name not in NETWORKS])
def test_every_preset_is_standardised(preset):
    for form in FORMS[1:3] if preset.startswith(("cell", "link")) else FORMS:
        env = make_vec(form, 4, preset, autoreset_mode="SameStep")
        env.reset(seed=0)
        env.action_space.seed(0)
        seen = np.array([env.step(env.action_space.sample())[0] for _ in range(12)])
        assert 0.1 < np.sqrt(np.mean(seen**2)) < 3


@given(scenarios, st.sampled_from(FORMS), st.sampled_from([{}, {"traffic": "bursty"}, {"reward": "alpha-fair"}]))
@drawn_fields
def test_every_scenario_stays_in_its_spaces(fields, form, extra):
    fields = {name: value for name, value in fields.items() if (form, name) != ("LinkFlat", "pilots")}
    env = make(form, **fields, **(extra if form in FORMS[1:3] else {}))
    env.reset(seed=0)
    for action in rough_actions(np.random.default_rng(0), (3, *env.action_space.shape)):
        observation, reward, *_ = env.step(action)
        assert observation in env.observation_space
        assert np.isfinite(reward)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("form", "scenario"),
    [(FORMS[0], "compact-hardware"), (FORMS[1], "cell-traffic"), (FORMS[2], "link"), (FORMS[3], "calibration")],
)
def test_native_lanes_equal_single_environments(form, scenario, mode):
    fields = {"scenario": scenario, "slots": 2, "subcarriers": 2}
    native = make_vec(form, 3, autoreset_mode=mode, **fields)
    singles = make_vec(form, 3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **fields)
    assert data_equivalence(native.reset(seed=5), singles.reset(seed=5), exact=True)
    native.action_space.seed(0)
    for _ in range(14):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), singles.step(actions), exact=True)


@pytest.mark.parametrize("scenario", ["compact", "compact-aged", "compact-hardware"])
def test_precodings_steps_add_up_to_the_tasks_slots(scenario):
    """The task is given the knobs that the manual's table says a flat action stands for."""
    flat, task, idle = (make(form, scenario, slots=2) for form in ("PrecodingFlat", "Precoding", "Precoding"))
    _, (observation, _), _ = (env.reset(seed=3) for env in (flat, task, idle))
    for slot, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (2, 5, 10))):
        _, rewards, _, ends, infos = zip(*(flat.step(action) for action in actions), strict=True)
        rank = np.argsort(-observation["clear_gain"].reshape(5, 8)).argsort()
        power = np.take_along_axis(2 * actions[:, :8], rank, 1).clip(-1, 1)
        knobs = np.c_[power, np.tile(0.3 + 0.4 * actions[:, [8]], 8), 0.7 * actions[:, 9].clip(0)]
        observation, se, *_, info = task.step(knobs.ravel())
        plain = idle.step(np.tile([0] * 8 + [0.3] * 8 + [0], 5))[1]
        np.testing.assert_allclose([one["sinr"][0] for one in infos], info["sinr"], rtol=1e-9)
        assert np.mean([one["se"] for one in infos]) == pytest.approx(se)
        assert np.mean(rewards) == pytest.approx((se - plain) / 5)
        assert ends == (False,) * 4 + (slot == 1,)


@pytest.mark.parametrize("scenario", ["cell", "cell-traffic"])
def test_schedulings_zero_action_is_greedy_selection(scenario):
    flat, task = make("SchedulingFlat", scenario, shaping=False), make("Scheduling", scenario)
    _, (observation, _) = flat.reset(seed=1), task.reset(seed=1)
    greedy = baselines.make("greedy", task)
    for _ in range(8):
        *_, own = flat.step(np.zeros(6))
        observation, *_, info = task.step(greedy.predict(observation)[0])
        assert data_equivalence(own, info)


def test_favouring_the_needy_earns_utility():
    env, ramp = make("SchedulingFlat", "cell-fair", slots=40), np.linspace(1, -1, 6)
    policies = {name: Constant(env, sign * ramp) for name, sign in (("needy", 1), ("equal", 0), ("rich", -1))}
    needy, equal, rich = sdenv.evaluate(policies, env.unwrapped.scenario, episodes=4, bound=False).results
    assert needy["reward"] > equal["reward"] + 5 > rich["reward"] + 10


@pytest.mark.parametrize("form", FORMS)
def test_a_bad_action_leaves_the_episode_as_it_was(form):
    env, twin = make(form), make(form)
    good = np.full(env.action_space.shape, 0.2)
    for one in (env, twin):
        one.reset(seed=0)
    for bad, cause in ((good * np.nan, "NaN"), (good[1:], "shape")):
        with pytest.raises(ValueError, match=cause):
            env.step(bad)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


def test_stock_ppo_soon_passes_the_zero_action():
    envs = agents.SB3VecEnv(gym.make_vec("sdenv/PrecodingFlat-v1", 64, slots=2))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=256, learning_rate=3e-3, gamma=0, seed=0).learn(6000)
    zero = Constant(make("PrecodingFlat"), np.zeros(10))
    assert sdenv.evaluate({"zero": zero, "ppo": model}, episodes=40, bound=False)["ppo"]["se_diff"] > 5
