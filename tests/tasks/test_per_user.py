"""The per-user forms: their one interface, what their actions mean, and that they can express the best rules."""

import json
import re

import gymnasium as gym
import hand_set
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test
from stable_baselines3.common.env_checker import check_env as check_with_sb3
from support import DATA, ROOT, drawn_fields, make, make_vec, rough_actions, scenarios

import sdenv
from sdenv import baselines
from sdenv.evaluation.run import validate

TASKS = ("Precoding", "Scheduling", "Link", "Network")
VIDEO = {"traffic": "xr", "packet_bits": 200_000, "deadline_slots": 10}
CLASSES = [{"name": "video", "users": 2, "priority": 2.0, **VIDEO}, {"name": "full", "users": 2, "traffic": "full"}]
SITES = {"preset": "road", "users": 4, "subcarriers": 2, "elements": 8}
CASES = [
    ("Precoding", "compact"),
    ("Precoding", "compact-hardware"),
    ("Scheduling", "cell"),
    ("Scheduling", "cell-fair"),
    ("Scheduling", "cell-xr"),
    ("Scheduling", {"preset": "cell-mixed", "rates": "mcs", "precoder": "mrt"}),
    ("Scheduling", {"preset": "link-traffic", "reward": "drops"}),
    ("Link", "link"),
    ("Link", {"preset": "cell-xr", "sounding": 4, "rates": "nr", "pilot_overhead": 0.02}),
    ("Link", {"preset": "cell", "reward": "alpha-fair", "alpha": 2, "oracle": True}),
    ("Network", "road"),
    ("Network", SITES | {"classes": CLASSES, "reward": "packets", "rates": "nr", "neighbours": 3}),
    ("Network", SITES | VIDEO | {"reward": "on-time", "sounding": 2, "phase_error_deg": 3.0, "reward_scope": "own"}),
    ("Network", SITES | {"sites": 1, "reward": "se"}),
]


def least_rate(info):
    return info["rate"].min(-1)


def form(task, scenario=None, lanes=3, **fields):
    return make_vec(f"{task}PerUser", lanes, scenario, **fields)


def steps(env, count, seed=0):
    """What reset returns, and then each step's results under seeded actions."""
    rng = np.random.default_rng(seed)
    return [env.reset(seed=seed), *(env.step(rough_actions(rng, env.action_space.shape)) for _ in range(count))]


@pytest.mark.filterwarnings("ignore:.*(unconventional shape|symmetric and normalized|not a 1D|action space has shape)")
@pytest.mark.parametrize("task", TASKS)
def test_both_checkers_pass(task):
    check_env(make(f"{task}PerUser", slots=6).unwrapped)
    check_with_sb3(make(f"{task}PerUser", slots=6))


@pytest.mark.parametrize(("task", "scenario"), CASES)
def test_every_form_has_the_one_interface(task, scenario):
    for options in [{}, {"per_site": True}][: 1 + (task == "Network")]:
        env = form(task, scenario, **options)
        users, features = env.single_observation_space["users"].shape
        assert (len(env.feature_names), len(env.action_names)) == (features, env.single_action_space.shape[1])
        assert env.action_names[0] == "weight"
        (first, blank), *later = steps(env, 12)
        for observation, reward, _, _, info in later:
            assert observation in env.observation_space
            assert {name: x.shape for name, x in info.items()} == {name: x.shape for name, x in blank.items()}
            assert info["user_reward"].shape == observation["active"].shape == (env.num_envs, users)
            np.testing.assert_allclose(info["user_reward"].sum(-1), reward, atol=1e-9)
            np.testing.assert_allclose(observation["pairs"], observation["pairs"].mT, atol=1e-6)
            assert not np.einsum("nuu->nu", observation["pairs"]).any()
        assert first in env.observation_space


@pytest.mark.parametrize(("task", "scenario"), CASES)
def test_the_reward_is_the_tasks_own(task, scenario):
    env = form(task, scenario, slots=12)
    seen = []
    env.core.batch.watcher = lambda reward, _: seen.append(reward)
    rewards = [step[1] for step in steps(env, 12 * env.core.form.steps_per_slot())[1:]]
    np.testing.assert_allclose(np.reshape(rewards, (12, -1, 3)).sum(1), seen, atol=1e-9)


@pytest.mark.parametrize("task", TASKS)
def test_a_reward_function_is_shared_equally(task):
    env = form(task, reward=least_rate, users=4, subcarriers=2, **({"sites": 1} if task == "Network" else {}))
    env.reset(seed=0)
    results = [env.step(np.zeros(env.action_space.shape)) for _ in range(4)]
    assert any(reward.any() for _, reward, *_ in results)
    for _, reward, _, _, info in results:
        np.testing.assert_allclose(info["user_reward"], np.tile(reward[:, None] / 4, 4))


def test_a_users_part_is_its_own():
    *_, (_, _, _, _, info) = steps(form("Scheduling", "cell-fair"), 5)
    np.testing.assert_allclose(info["user_reward"], np.log(info["average_rate"] + 0.01))
    *_, (_, _, _, _, info) = steps(form("Network", SITES, reward="se"), 2)
    np.testing.assert_allclose(info["user_reward"].reshape(3, 3, 12)[..., :4], info["rate"] / 3)


@pytest.mark.parametrize(
    ("task", "scenario"),
    [("Scheduling", "cell-xr"), ("Link", {"preset": "cell-xr", "rates": "nr"}), ("Network", SITES | VIDEO)],
)
def test_neither_features_nor_actions_depend_on_the_reward(task, scenario):
    def seen(reward):
        return [(step[0], step[-1]["rate"]) for step in steps(form(task, scenario, reward=reward), 20)]

    expected = seen("packets")
    for reward in ("se", "proportional-fair", "drops", least_rate):
        assert data_equivalence(seen(reward), expected, exact=True), reward


@pytest.mark.parametrize(("task", "scenario"), [CASES[4], CASES[6], CASES[11], CASES[12]])
def test_the_actions_of_inactive_users_do_not_matter(task, scenario):
    rng = np.random.default_rng(0)
    first, second = form(task, scenario), form(task, scenario)
    observation, _ = first.reset(seed=0)
    second.reset(seed=0)
    inactive = 0
    for _ in range(20):
        actions, others = rng.uniform(-0.5, 0.5, (2, *first.action_space.shape))
        mixed = np.where(observation["active"][..., None], actions, others)
        inactive += (observation["active"] == 0).sum()
        observation, *_, info = first.step(actions)
        np.testing.assert_allclose(second.step(mixed)[-1]["rate"], info["rate"], atol=1e-9)
    assert inactive


@pytest.mark.parametrize(
    ("task", "scenario"), [CASES[1], CASES[4], CASES[7], ("Network", {"preset": "road", "csi": "fca"})]
)
def test_noise_of_a_tenth_matters_in_every_column(task, scenario):
    env = form(task, scenario, lanes=4)

    def rates(noise):
        rng = np.random.default_rng(0)
        env.reset(seed=0)
        return [env.step(noise * rng.standard_normal(env.action_space.shape))[-1]["rate"] for _ in range(15)]

    plain = np.array(rates(0))
    for column, name in enumerate(env.action_names):
        noisy = np.array(rates(0.1 * np.eye(len(env.action_names))[column]))
        assert np.abs(noisy - plain).mean() > 1e-3 * plain.mean(), name
        assert noisy.mean() > 0.9 * plain.mean(), name


def test_the_zero_action_holds_no_fairness_and_no_urgency():
    """Whatever the users have had or how late they are, it serves as in an episode's first slot."""
    env = form("Scheduling", "cell-fair", correlation=1.0)
    env.reset(seed=0)
    served = [env.step(np.zeros(env.action_space.shape))[-1]["served"] for _ in range(10)]
    np.testing.assert_array_equal(served[0], served[-1])


def test_links_pilots_go_in_turn_unless_the_action_says_otherwise():
    env = make("LinkPerUser")
    pilot = env.unwrapped.action_names.index("pilot")
    action = np.zeros(env.action_space.shape)
    env.reset(seed=0)
    assert np.all(sum(env.step(action)[-1]["sounded"] for _ in range(6)) == 1)
    action[:, pilot] = -1
    action[7, pilot] = 0
    assert np.flatnonzero(env.step(action)[-1]["sounded"]).tolist() == [7]


@pytest.mark.parametrize(("task", "scenario"), [CASES[0], CASES[4], CASES[8], CASES[11]])
def test_lanes_are_single_environments_on_either_backend(task, scenario):
    sdenv.check_task(task.lower(), scenario, slots=12)
    compiled, readable = (steps(form(task, scenario, 1, backend=backend), 3) for backend in ("numba", "numpy"))
    for ours, theirs in zip(compiled[1:], readable[1:], strict=True):
        np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-4, atol=1e-4)


@drawn_fields
@settings(max_examples=12)
@given(scenarios, st.sampled_from(TASKS[:3]))
def test_any_scenario_gives_finite_numbers_within_the_spaces(fields, task):
    if task == "Link":
        fields.pop("pilots", None)
    env = form(task, "compact", 2, **fields)
    for observation, reward, *_ in steps(env, 3)[1:]:
        assert observation in env.observation_space
        assert np.isfinite(reward).all()


def test_a_network_is_the_same_whole_by_site_and_in_pettingzoo():
    whole = form("Network", SITES, 1)
    by_site = form("Network", SITES, 1, per_site=True)
    zoo = sdenv.parallel_env(SITES, per_user=True)
    for env in (whole, by_site, zoo):
        env.reset(seed=4)
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, by_site.action_space.shape)
    for _ in range(3):
        joined, reward, *_ = whole.step(actions.reshape(whole.action_space.shape))
        apart, rewards, *_ = by_site.step(actions)
        agents, paid, *_ = zoo.step(dict(zip(zoo.agents, actions, strict=True)))
    np.testing.assert_array_equal(joined["users"].reshape(apart["users"].shape), apart["users"])
    np.testing.assert_array_equal(joined["pairs"][0, 12:24, 12:24], apart["pairs"][1])
    assert not joined["pairs"][0, :12, 12:].any()
    assert data_equivalence(agents["site_2"], {name: value[2] for name, value in apart.items()}, exact=True)
    assert reward[0] == pytest.approx(rewards[1]) == paid["site_0"]
    assert zoo.state() in zoo.state_space
    assert (zoo.feature_names, zoo.action_names) == (whole.feature_names, whole.action_names)
    parallel_api_test(sdenv.parallel_env(SITES, per_user=True, slots=3, randomise={"users": (2, 4)}), 7)


@pytest.mark.parametrize(("task", "scenario"), [CASES[0], CASES[7], CASES[10]])
def test_pictures_and_port_drives_work(task, scenario):
    env = make(f"{task}PerUser", scenario, render_mode="rgb_array")
    env.reset(seed=0)
    for _ in range(5):
        env.step(np.zeros(env.action_space.shape))
    assert env.render().std() > 0
    assert np.isfinite(env.unwrapped.port_drives(np.zeros(env.action_space.shape))).all()


@pytest.mark.parametrize(
    ("policy", "shortfall"),
    [
        (hand_set.Greedy, 0.02),
        (hand_set.Fair, 0.0),
        (hand_set.Packets, 0.004),
        (hand_set.AgeAware, 0.25),
        (hand_set.Priced, 0.0),
    ],
)
def test_the_spaces_nearly_express_the_best_rule(policy, shortfall):
    preset, rule = hand_set.RULES[policy]
    task = gym.spec(policy.form).kwargs["task"]
    env = make(task.capitalize(), preset)
    share = 1 if preset == "cell-xr" else 0.2  # losses are rare
    ours, theirs = (validate(baselines.make(x, env), task, env.unwrapped.scenario, share) for x in (policy, rule))
    assert ours > theirs - shortfall


def test_the_manual_names_every_feature_and_action():
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "per-user.md").read_text("utf-8")))
    for task, scenario in CASES:
        env = form(task, scenario, 1)
        assert {*env.feature_names, *env.action_names} <= documented


def episode(task, scenario):
    """Names, and each step's reward with a weighted sum of each observation."""
    env = make(f"{task}PerUser", scenario)
    env.reset(seed=11)
    numbers = []
    for step in range(14):
        action = 0.6 * np.sin(step + 1.7 * np.arange(np.prod(env.action_space.shape)))
        observation, reward, *_ = env.step(action.reshape(env.action_space.shape))
        sums = [float(np.cos(np.arange(x.size)) @ x.ravel()) for _, x in sorted(observation.items())]
        numbers.append([reward, *sums])
    return {"names": [*env.unwrapped.feature_names, *env.unwrapped.action_names], "numbers": numbers[1::4]}


PINNED = (0, 3, 4, 7, 8, 10, 12)


@pytest.mark.parametrize("case", PINNED)
def test_the_episodes_of_version_0_are_unchanged(case):
    expected = json.loads((DATA / "stored" / "v3" / "per-user-forms.json").read_text())[str(case)]
    played = episode(*CASES[case])
    assert played["names"] == expected["names"]
    np.testing.assert_allclose(played["numbers"], expected["numbers"], rtol=1e-3, atol=5e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make("Beamforming", per_user_version=0), "has no per-user form"),
        (lambda: make("LinkPerUser", flat_version=1), "not both"),
        (lambda: make("LinkPerUser", shaping=False), "shaping"),
        (lambda: sdenv.parallel_env(flat=True, per_user=True), "choose one"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
