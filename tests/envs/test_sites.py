"""A network through PettingZoo, site by site, and in an evaluation."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from support import make, make_vec, play

import sdenv
from sdenv import agents, baselines
from sdenv.evaluation.run import validate

SMALL = {"users": 3, "elements": 6, "subcarriers": 2, "slots": 6}
FLAT = "sdenv/NetworkFlat-v1"
IDS = {False: "sdenv/Network-v0", True: FLAT}


@pytest.mark.parametrize("flat", IDS)
def test_pettingzoos_own_tests_pass(flat):
    def fresh():
        return sdenv.parallel_env(flat=flat, **SMALL)

    parallel_api_test(fresh(), 20)
    parallel_seed_test(fresh)
    state_test(parallel_to_aec(fresh()), fresh())
    assert fresh().possible_agents == ["site_0", "site_1", "site_2"]


def joined(observations):
    if isinstance(observations[0], dict):
        return np.concatenate([one[name].ravel() for name in sorted(observations[0]) for one in observations])
    return np.ravel(observations)


@pytest.mark.parametrize("scope", ["team", "own"])
@pytest.mark.parametrize("flat", IDS)
def test_the_three_views_give_the_same_trajectory(flat, scope):
    fields = SMALL | {"reward_scope": scope, "traffic": "poisson"}
    whole, sites = gym.make(IDS[flat], **fields), gym.make_vec(IDS[flat], 2, per_site=True, **fields)
    parallel, rng = sdenv.parallel_env("road", flat, **fields), np.random.default_rng(0)
    differ = False
    for seed in (8, None):
        whole.reset(seed=seed)
        parallel.reset(seed=seed)
        sites.reset(seed=seed and seed - 1)
        while parallel.agents:
            actions = rng.uniform(-1, 1, sites.action_space.shape)
            one = whole.step(actions[3:].ravel())
            rows = sites.step(actions)
            seen, rewards, _, truncated, infos = parallel.step(dict(zip(parallel.agents, actions[3:], strict=True)))
            second = {name: value[3:] for name, value in rows[0].items()} if not flat else rows[0][3:]
            np.testing.assert_array_equal(joined([one[0]]), joined(list(seen.values())))
            np.testing.assert_allclose(joined([one[0]]), joined([second]), atol=1e-6)
            np.testing.assert_allclose(list(rewards.values()), rows[1][3:], atol=1e-6)
            assert np.mean(list(rewards.values())) == pytest.approx(one[1])
            differ |= len(set(rewards.values())) > 1
            assert set(truncated.values()) == {one[3]} == set(rows[3])
            np.testing.assert_array_equal([info["rate"] for info in infos.values()], one[4]["rate"])
            space = parallel.observation_space("site_0")
            np.testing.assert_array_equal(
                parallel.state(), joined([gym.spaces.flatten(space, x) for x in seen.values()])
            )
    assert (sites.num_envs, differ) == (6, scope == "own")


def test_a_reward_function_is_of_one_site_and_the_teams_is_their_mean():
    env = make("Network", **SMALL, reward=lambda info: info["rate"].min(-1))
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.zeros(env.action_space.shape))
    np.testing.assert_array_equal(info["site_reward"], info["rate"].min(-1))
    assert (reward, info["se"]) == pytest.approx((info["site_reward"].mean(), info["rate"].sum() / 3))


def test_misuse_is_named():
    env = sdenv.parallel_env(flat=True, **SMALL)
    with pytest.raises(ResetNeeded):
        env.step({})
    env.reset(seed=0)
    with pytest.raises(ValueError, match="an action for each of site_0, site_1, site_2"):
        env.step({"site_0": np.zeros(4)})
    with pytest.raises(ValueError, match="site_1: the action must be finite"):
        env.step({"site_0": np.zeros(4), "site_1": np.full(4, np.nan), "site_2": np.zeros(4)})
    with pytest.raises(ValueError, match="did you mean 'paths'"):
        env.reset(options={"path": 1})
    with pytest.raises(ValueError, match=r"use gym\.make_vec"):
        make("Network", per_site=True)
    with pytest.raises(ValueError, match="per_site must be True or False"):
        make_vec("Network", per_site="yes")


def test_the_flat_forms_zero_action_is_selfish_and_its_reference_is_priced():
    env, flat = make("Network", **SMALL), gym.make(FLAT, **SMALL)
    for name, courtesy in (("selfish", 0), ("priced", 0.5)):
        flat.reset(seed=0)
        steps = [flat.step(np.tile([courtesy, 0, 0, 0], 3)) for _ in range(6)]
        price = {"price": 0.5} if courtesy else {}
        expected = play(env, baselines.make(name, env, noise_db=0, **price))["rate"]
        np.testing.assert_allclose([step[4]["rate"] for step in steps], expected, atol=1e-3)
        assert (np.abs([step[1] for step in steps]).max() < 1e-9) == (name == "priced")


@pytest.mark.parametrize("preset", ["road", "city", "city-traffic"])
def test_the_flat_form_is_standardised(preset):
    env = gym.make_vec(FLAT, 1, scenario=preset, shaping=False)
    env.reset(seed=0)
    env.action_space.seed(0)
    assert 0.3 < np.sqrt(np.mean([env.step(env.action_space.sample())[0] ** 2 for _ in range(12)])) < 3


class Spy:
    def __init__(self, env, batches=True):
        self.size, self.batches, self.sites = env.action_space.shape[-1], batches, []

    def predict(self, observation, state=None):
        assert self.batches or observation["time"].ndim == 1
        first_users = observation["user"].reshape(-1, 9)[:, 0]
        self.sites.append(set(np.rint(3 * first_users)))
        assert state is None or state == self.sites[-1]
        return np.zeros((*observation["time"].shape[:-1], self.size)), self.sites[-1]


class CentralSpy(Spy):
    central = True


def test_a_local_policy_never_gets_two_sites_of_a_network_at_once():
    env = make("Network", **SMALL)
    policies = {"local": baselines.make(Spy, env), "one by one": baselines.make(Spy, env, batches=False)}
    policies["all"] = baselines.make(CentralSpy, env)
    result = sdenv.evaluate(policies, env.unwrapped.scenario, task="network", episodes=4, bound=False)
    assert [{len(sites) for sites in policy.sites} for policy in policies.values()] == [{1}, {1}, {3}]
    assert [(row["central"], row["oracle"]) for row in result.results] == [(False, False)] * 2 + [(True, False)]
    assert [row["se"] for row in result.results] == pytest.approx([result["all"]["se"]] * 3)
    assert "all (central) " in str(result)


@pytest.mark.parametrize("name", ["reuse", "priced-wmmse", "pretrained"])
@pytest.mark.filterwarnings("ignore:.*was not trained on")
def test_sdenvs_local_policies_decide_for_a_site_as_if_they_saw_it_alone(name):
    env = make("Network", **SMALL)
    policy = agents.load(name, env, anyway=True) if name == "pretrained" else baselines.make(name, env)
    whole = env.step(policy.predict(env.reset(seed=0)[0])[0])[0]
    alone = [policy.predict({key: x.reshape(3, -1)[site] for key, x in whole.items()})[0] for site in range(3)]
    np.testing.assert_allclose(policy.predict(whole)[0], np.ravel(alone), atol=1e-4)


def test_an_evaluation_gives_each_sites_figures_and_the_distributions(tmp_path):
    classes = [{"name": "video", "users": 2, "traffic": "xr", "frames_per_s": 500}, {"name": "bulk", "users": 1}]
    env = make("Network", **SMALL, classes=classes)
    policies, seen = [baselines.make(name, env) for name in ("priced", "central-wmmse")], []

    def spy(info):
        seen.append(info)
        return info["rate"].sum(-1)

    result = sdenv.evaluate(policies, episodes=5, metrics={"total": spy})
    slots = [info for info in seen if len(info["se"]) == 15][:6]
    rate = np.mean([info["rate"] for info in slots], 0).reshape(5, 9)
    sinr_db = 10 * np.log10(np.concatenate([info["sinr"][info["served"]] for info in slots]))
    row = result["priced"]
    np.testing.assert_allclose(result.per_episode["priced"]["rate"], rate)
    assert row["se"] == pytest.approx(row["total"]) == pytest.approx(3 * rate.mean())
    assert row["geometric_se"] == pytest.approx(3 * np.exp(np.log(rate).mean(-1)).mean())
    assert row["rate_p5_ci"][0] < row["rate_p5"] == pytest.approx(np.percentile(rate, 5))
    assert row["bulk.se"] == pytest.approx(rate[:, 2::3].mean())
    for share in (5, 50, 95):
        assert row[f"sinr_p{share}_db"] == pytest.approx(np.percentile(sinr_db, share, method="inverted_cdf"), abs=0.13)
    assert "central-wmmse (central oracle)" in str(result)
    assert json.loads(result.to_json())["results"][1]["oracle"] is True
    result.save_plots(tmp_path)
    assert {"sinr.png", "packets.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_oracle_is_told_what_the_sites_lack():
    def rates(**flaws):
        env = make("Network", **SMALL, **flaws)
        result = sdenv.evaluate([baselines.make("central-wmmse", env)], episodes=2, bound=False)
        return result.per_episode["central-wmmse"]["rate"]

    np.testing.assert_allclose(rates(neighbours=1, csi="blind", csi_delay=2, phase_error_deg=9), rates(), atol=1e-9)


def test_on_the_road_pricing_pays_and_the_agent_lies_between_the_rules_and_the_oracle():
    env = make("Network", slots=25)
    names = ["selfish", "priced", "priced-wmmse", "central-wmmse"]
    policies = [*(baselines.make(name, env) for name in names), agents.load("pretrained", env)]
    rows = sdenv.evaluate(policies, episodes=6, bound=False).results
    selfish, priced, wmmse, central, agent = (row["geometric_se"] for row in rows)
    assert priced > 1.5 * selfish
    assert 1.02 * wmmse < agent < central


@pytest.mark.parametrize(("fields", "factor"), [({}, 3), ({"sites": 4}, 2), ({"deployment": "hexagon", "sites": 7}, 7)])
def test_under_reuse_neighbours_never_share_a_subband_and_all_get_as_many(fields, factor):
    env = make("Network", **SMALL | fields | {"slots": factor})
    sends = play(env, baselines.make("reuse", env, factor=factor))["spent"] > 0.99
    assert not np.any(sends & np.roll(sends, 1, axis=1))
    assert set(sends.sum(0).ravel()) == {1}


@pytest.mark.parametrize("wrap", [lambda env: env, VecNormalize, lambda env: VecFrameStack(env, 2)])
def test_one_stock_learner_plays_all_sites(wrap, tmp_path):
    sites = agents.SB3VecEnv(gym.make_vec(FLAT, 2, per_site=True, **SMALL))
    model = PPO("MlpPolicy", wrap(sites), n_steps=8, batch_size=48, seed=0).learn(48)
    row = sdenv.evaluate([model], episodes=3, bound=False).results[0]
    assert row["se"] > 0
    assert not row["central"]
    if model.env is sites:
        model.save(tmp_path / "model")
        loaded = sdenv.evaluate([PPO.load(tmp_path / "model")], "road", episodes=3, bound=False, **SMALL)
        assert loaded.results[0]["se"] == pytest.approx(row["se"])


def test_a_model_of_the_whole_network_is_listed_as_central():
    model = PPO("MlpPolicy", gym.make(FLAT, **SMALL), n_steps=8, batch_size=8)
    assert sdenv.evaluate([model], episodes=2, bound=False).results[0]["central"]


def test_training_improves_on_the_rule_and_its_run_fits_other_sizes(tmp_path):
    fields = SMALL | {"slots": 20}
    agent = agents.train(tmp_path, "road", steps=1280, depth=2, width=8, **fields)
    rule = baselines.make("priced-wmmse", make("Network", **fields), iterations=2)
    assert sdenv.evaluate([rule, agent], episodes=24, bound=False).results[1]["reward_diff_ci"][0] > 0
    other = sdenv.parallel_env("city-traffic", users=2, neighbours=0, phase_error_deg=2)
    action = agents.load(tmp_path, other).predict(other.reset(seed=0)[0]["site_3"])[0]
    assert action in other.action_space("site_3")


@pytest.mark.filterwarnings("ignore:.*the end of its grid")
@pytest.mark.parametrize("name", baselines.names("network")[:-1])
def test_every_rule_is_tuned_to_no_less_than_its_defaults(name):
    env = make("Network", **SMALL | {"slots": 3, "phase_error_deg": 5})
    policies = [baselines.make(name, env, **settings) for settings in ({}, baselines.tune(name, env))]
    default, tuned = (validate(policy, "network", env.unwrapped.scenario, 0.75) for policy in policies)
    assert tuned >= default
