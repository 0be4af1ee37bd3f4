"""The network task: its physics, what a site can know, and its limits."""

import copy
import time
import tracemalloc

import gymnasium as gym
import mpmath as mp
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_with_sb3
from support import downlink, drawn_fields, element_channels, episode, make, make_vec, play, rough_actions, scenarios

import sdenv
from sdenv import baselines
from sdenv.backends import COMPILED, READABLE
from sdenv.differentiable import Simulator
from sdenv.phy import gram

SMALL = {"users": 3, "elements": 6, "subcarriers": 2, "slots": 8}
CLASSES = [{"name": "video", "users": 2, "traffic": "xr", "deadline_slots": 4}, {"name": "bulk", "users": 1}]
OPTIONS = [
    {"deployment": "hexagon", "sites": 7, "neighbours": 4, "indoor_share": 0.5, "propagation": "uma"},
    {"sites": 1},
    {"neighbours": 0, "backhaul_delay": 3, "reward": "se"},
    {"layout": "ring", "element": "dipole", "coupling": "induced-emf", "matching": "per-port"},
    {"patterns": "ring-6", "touchstone": "ring-6", "matching": "decoupling", "channel": "cdl-c"},
    {"csi": "fca", "pilots": 3, "csi_delay": 2, "speed_mps": 9, "pilot_overhead": 0.01},
    {"sounding": 2, "csi": "blind", "correlation_range": (1e-3, 1e-1), "tones": 2, "rates": "mcs"},
    {"phase_error_deg": 3, "weight_bits": 8, "coupling_error": 0.01, "charge_reflection": True},
    {"traffic": "poisson", "rates": "nr", "reward": "on-time", "data_share": 0.8},
    {"classes": CLASSES, "reward": "packets", "frames_per_s": 500},
    {"reward": "alpha-fair", "alpha": 2, "oracle": True, "csi_delay": 1},
]


def sites_of(lanes=1, **fields):
    return make_vec("Network", lanes, per_site=True, **SMALL | fields)


def random_steps(env, seed, count, actions_seed=0):
    rng = np.random.default_rng(actions_seed)
    first = env.reset(seed=seed)[0]
    return [(first,), *(env.step(rough_actions(rng, env.action_space.shape)) for _ in range(count))]


@pytest.mark.parametrize("env_id", ["Network-v0", "NetworkFlat-v1"])
def test_both_checkers_pass_without_a_warning(env_id):
    check_env(gym.make(f"sdenv/{env_id}").unwrapped)
    check_with_sb3(gym.make(f"sdenv/{env_id}"))


def test_the_task_passes_the_check_of_users_tasks():
    sdenv.check_task("network", **SMALL, traffic="poisson", rates="nr", csi="fca", neighbours=2)


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: ",".join(options))
@pytest.mark.filterwarnings("ignore:priced.* spares the neighbours")
def test_every_option_plays_alike_on_both_backends_and_with_every_rule(options):
    fields = {
        name: value for name, value in (SMALL | options).items() if name != "elements" or "patterns" not in options
    }
    envs = [make_vec("Network", 2, backend=backend, **fields) for backend in ("numba", "numpy")]
    for compiled, readable in zip(*(random_steps(env, 1, 4)[1:] for env in envs), strict=True):
        assert compiled[0] in envs[0].observation_space
        np.testing.assert_allclose(compiled[4]["rate"], readable[4]["rate"], atol=1e-4)
    names = baselines.names("network")
    result = sdenv.evaluate([baselines.make(name, envs[0]) for name in names], episodes=2)
    assert all(0 < row["se"] < result.dpc for row in result.results)


@given(scenarios, st.integers(1, 3), st.integers(0, 1000))
@drawn_fields
def test_any_scenario_and_action_keep_to_the_spaces_and_the_budget(fields, sites, seed):
    env = make_vec("Network", 2, **fields | {"channel": "around", "sites": sites, "power_dbm": fields["snr_db"]})
    for observation, reward, _, _, info in random_steps(env, seed, 2, seed)[1:]:
        assert observation in env.observation_space
        assert np.isfinite(reward).all()
        assert 0 <= info["spent"].min() <= info["spent"].max() <= 1 + 1e-9


@given(st.integers(1, 9), st.integers(0, 12), st.integers(1, 12), st.integers(0, 1000))
def test_the_kernels_equal_the_readable_code(users, others, elements, seed):
    rng = np.random.default_rng(seed)
    shape = 3, 3, users + others
    channel = rng.normal(size=(*shape, elements, 2)).view(complex)[..., 0] * rng.choice([0, 1e-3, 1, 1e3], (*shape, 1))
    protection = rng.choice([0, 1e-3, 1, 1e200], shape)
    amplitude = rng.random((3, 3, users))
    whiten = rng.uniform(0.5, 2, (3, 3, 1, elements)) if seed % 2 else None
    (beams, cost), (expected, expected_cost) = (
        b.protected_beams(channel, protection, amplitude, whiten) for b in (COMPILED, READABLE)
    )
    np.testing.assert_allclose(beams, expected, atol=1e-4)
    np.testing.assert_allclose(cost, expected_cost, rtol=1e-4)
    np.testing.assert_allclose(
        *(b.received_powers(channel, beams) for b in (COMPILED, READABLE)), rtol=1e-9, atol=1e-12
    )


def test_rates_equal_the_textbook_formulas_in_high_precision():
    env = sites_of(subcarriers=1, spacing=0.1, loss=1e-4)
    observation, _ = env.reset(seed=5)
    s, known = env.scenario, np.rint(9 * observation["user"]).astype(int)
    knobs = np.random.default_rng(0).uniform(-0.9, 0.9, env.action_space.shape)
    knobs[:, -2], knobs[0, 7] = 0, 1
    channels = element_channels(env)[:, 0] / s.noise**0.5
    info = env.step(knobs)[4]
    received = np.zeros((3, 9, 3))
    with mp.workdps(60):
        cost = mp.matrix([[mp.sinc(mp.pi * (m - n) / 5) + (m == n) * 1e-4 for m in range(6)] for n in range(6)])
        for site, (knob, h) in enumerate(zip(knobs, map(mp.matrix, channels), strict=True)):
            protection = np.zeros(9)
            protection[known[site]] = ((1 + knob[3:12]) / (1 - knob[3:12] + 1e-15)) ** 2
            beams = (cost + h.H * mp.diag(protection) * h) ** -1 * h.H
            share = 3 * ((1 + knob[-1]) / 2) ** 2 * (1 + knob[:3]) ** 2 / np.sum((1 + knob[:3]) ** 2)
            for user in range(3):
                w = beams[:, 3 * site + user]
                received[site, :, user] = [share[user] * abs(x) ** 2 / (w.H * cost * w)[0].real for x in h * w]
    by_beam = received.transpose(1, 0, 2).reshape(9, 9)
    signal = np.diag(by_beam)
    np.testing.assert_allclose(info["rate"].ravel(), np.log2(1 + signal / (1 + by_beam.sum(1) - signal)), atol=1e-6)
    from_others = received.sum((0, 2)) - received.sum(2)[np.arange(9) // 3, np.arange(9)]
    np.testing.assert_allclose(info["interference"].ravel(), from_others, rtol=1e-5)


@pytest.mark.parametrize("flaws", [{}, {"csi": "fca", "csi_delay": 1, "phase_error_deg": 3}])
def test_one_site_on_its_whole_budget_is_the_precoding_task(flaws):
    fields = {"deployment": "road", "sites": 1, "reward": "se"} | flaws
    network, cell = make("Network", **fields), make("Precoding", **fields)
    rng = np.random.default_rng(0)
    for env in (network, cell):
        env.reset(seed=3)
    for _ in range(3):
        knobs = rng.uniform(-1, 1, (5, 17))
        extended = np.pad(knobs, [(0, 0), (0, 1)], constant_values=1).ravel()
        drives = network.unwrapped.port_drives(extended)[0], cell.unwrapped.port_drives(knobs.ravel())
        np.testing.assert_allclose(*drives, atol=1e-5 * np.abs(drives[1]).max())
        np.testing.assert_allclose(network.step(extended)[4]["rate"][0], cell.step(knobs.ravel())[4]["rate"], atol=1e-5)


@pytest.mark.parametrize("name", ["selfish", "priced", "priced-wmmse"])
def test_sites_that_are_far_apart_earn_what_each_earns_alone(name):
    env = make("Network", **SMALL, deployment=[(0, 0), (5e6, 0), (0, 5e6)], correlation=1.0)
    policy = baselines.make(name, env)
    together = play(env, policy)["rate"]
    paths = vars(episode(env).process.paths)
    for site in range(3):
        alone = make("Network", **SMALL, deployment=[(0, 0)], correlation=1.0)
        own = {key: value[site, 3 * site : 3 * site + 3] for key, value in paths.items()}
        observation, _ = alone.reset(seed=0, options={"paths": own})
        for rate in together[:, site]:
            observation, *_, info = alone.step(
                baselines.make(name, alone, **policy.chosen_settings()).predict(observation)[0]
            )
            np.testing.assert_allclose(info["rate"][0], rate, atol=1e-3)


def test_a_beam_reaches_the_users_that_its_site_does_not_hear():
    deaf, hearing = sites_of(neighbours=0), sites_of()
    infos = [env.step(baselines.make("selfish", env).predict(env.reset(seed=0)[0])[0])[4] for env in (deaf, hearing)]
    np.testing.assert_allclose(infos[0]["sinr"], infos[1]["sinr"], rtol=1e-6)
    assert infos[0]["interference"].min() > 0


def test_a_site_hears_the_strongest_of_the_others_users():
    everyone, few = (sites_of(elements=1, loss=0.0, neighbours=count).reset(seed=1)[0] for count in (None, 2))
    loss_db = sdenv.drop_users("road", 1, users=3).loss_db
    for site, known in enumerate(np.rint(9 * everyone["user"]).astype(int)):
        own = list(range(3 * site, 3 * site + 3))
        assert list(known) == own + [user for user in np.argsort(loss_db[site]) if user not in own]
        snr_db = 10 * np.log10(3 * gram.linear(everyone["mean_gain"][site]))
        np.testing.assert_allclose(snr_db, 30 - loss_db[site, known] + 174 - 73.0103 - 9, atol=1e-3)
    np.testing.assert_array_equal(few["user"], everyone["user"][:, :5])


def site_zero(steps):
    return [np.concatenate([value[0] for _, value in sorted(step[0].items())]) for step in steps]


@pytest.mark.parametrize("delay", [1, 3])
def test_what_a_site_cannot_know_leaves_its_observation_as_it_is(delay):
    env = sites_of(neighbours=2, backhaul_delay=delay, csi="fca", rates="nr")
    known = np.rint(9 * env.reset(seed=0)[0]["user"][0]).astype(int)
    paths = copy.deepcopy(vars(episode(env).process.paths))
    unknown = np.ones((3, 9, 1), bool)
    unknown[0, known] = False  # its own channels
    unknown[:, :3] = False  # and those to its users, of which they report the interference
    for key in ("gain", "fading_power"):
        paths[key][1:, :3] = 0
    other = paths | {key: np.where(unknown, paths[key] * 0.3, paths[key]) for key in ("gain", "fading_power")}
    runs = []
    for given_paths, others_knob in ((paths, 0.5), (other, -0.5)):
        steps = [env.reset(seed=0, options={"paths": given_paths})]
        actions = np.full(env.action_space.shape, others_knob)
        actions[0] = 0.2
        runs.append(site_zero(steps + [env.step(actions) for _ in range(4)]))
    assert [np.array_equal(*pair) for pair in zip(*runs, strict=True)] == [slot < delay for slot in range(5)]


def test_the_backhaul_brings_what_the_other_site_saw_that_long_ago():
    steps = random_steps(sites_of(backhaul_delay=3, traffic="poisson", rates="nr"), 0, 7)
    known = np.rint(9 * steps[0][0]["user"][0, 3:]).astype(int)
    for name in ("queue", "average_rate", "feedback", "sinr", "interference", "served", "served_interference"):
        seen = np.array([step[0][name].reshape(3, -1, 9) for step in steps])
        at_home = seen[..., :3].swapaxes(1, 2).reshape(8, -1, 9)
        np.testing.assert_array_equal(seen[2:, 0, :, 3:], at_home[:-2][..., known])


def test_actions_change_no_seeds_channels_or_traffic():
    env = sites_of(2, traffic="bursty", rates="nr", csi="fca", phase_error_deg=2)
    first, second = (random_steps(env, 4, 8, actions_seed)[1:] for actions_seed in (0, 1))
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one[0]["channel"], other[0]["channel"])
        np.testing.assert_array_equal(one[4]["arrived"], other[4]["arrived"])
    assert not np.array_equal(first[-1][4]["sinr"], second[-1][4]["sinr"])
    arrived = np.array([step[4]["arrived"] for step in first])
    assert not np.array_equal(arrived[:, 0], arrived[:, 1])


def test_shared_pilots_are_contaminated_by_other_sites_users():
    def error(pilots):
        env = sites_of(8, csi="fca", pilots=pilots, covariance="averaged", neighbours=0)
        env.reset(seed=0)
        own = np.arange(24)[:, None], slice(None), downlink(env).own_users(24)[:, 0]
        true, known = episode(env).process.channel[own], episode(env).known[own]
        return np.median(np.linalg.norm(true - known, axis=-1) / np.linalg.norm(true, axis=-1))

    assert error(9) == error(None) < error(3) / 2


def test_a_user_fades_at_one_pace_towards_all_sites():
    env = sites_of(correlation_range=(1e-3, 0.3), sounding=1)
    env.reset(seed=0)
    pace = episode(env).csi_buffer.statistics.pace
    np.testing.assert_allclose(pace, np.tile(pace[0], (3, 1)))
    assert np.ptp(pace[0]) > 0.05


def test_pilots_of_all_sites_take_their_share_of_the_slot():
    free, paying = (random_steps(sites_of(pilot_overhead=share), 0, 1)[1][4]["rate"] for share in (0, 0.05))
    np.testing.assert_allclose(paying, free * (1 - 9 * 0.05))
    with pytest.raises(ValueError, match=r"9 pilots .* fill the slot"):
        sites_of(pilot_overhead=0.12)


@pytest.mark.parametrize("flaws", [{}, {"phase_error_deg": 3, "csi_delay": 1}])
def test_the_torch_simulator_gives_the_same_rates_and_their_gradients(flaws):
    simulator, env = (
        Simulator("road", task="network", num_envs=2, **SMALL | flaws),
        make_vec("Network", 2, **SMALL | flaws),
    )
    simulator.reset(seed=0)
    env.reset(seed=0)
    actions = torch.tensor(np.random.default_rng(0).uniform(-0.9, 0.9, env.action_space.shape), requires_grad=True)
    np.testing.assert_allclose(
        simulator.rates(actions).detach(), env.step(actions.detach().numpy())[4]["rate"], atol=1e-6
    )
    assert torch.autograd.gradcheck(simulator.rates, actions, eps=1e-5, atol=1e-4, fast_mode=True)


@pytest.mark.parametrize("fields", [{"precoder": "mrt"}, {"streams": 2}, {"report_delay": 1}])
def test_what_cannot_apply_is_refused_by_name(fields):
    with pytest.raises(ValueError, match=f"^{next(iter(fields))} does not apply to the network task"):
        make("Network", **fields)


def test_a_size_past_the_limits_is_refused_at_once():
    begun = time.perf_counter()
    with pytest.raises(ValueError, match=r"128 sites × 32768 users in all .* over the limit of 8 GiB"):
        make("Network", sites=128, users=256)
    with pytest.raises(ValueError, match=r"4096 lanes .* over the limit"):
        make_vec("Network", 4096, "city")
    with pytest.raises(ValueError, match="sites: input should be less than or equal to 128"):
        make("Network", sites=10**6)
    assert time.perf_counter() - begun < 5


def test_memory_grows_no_faster_than_the_channels_and_stays_within_its_estimate():
    def peak(sites):
        env = make_vec("Network", 1, sites=sites, neighbours=8)
        policy = baselines.make("priced", env)
        tracemalloc.start()
        env.step(policy.predict(env.reset(seed=0)[0])[0])
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used, downlink(env).lane_bytes()

    peak(2)
    (few, _), (many, estimate) = peak(5), peak(20)
    assert many < min(16 * few, estimate)


def test_the_map_shows_the_slot_that_was_played():
    env = make("Network", "city", **SMALL, rows=2, render_mode="rgb_array")
    observation, _ = env.reset(seed=0)
    before = env.render()
    env.step(baselines.make("priced", env).predict(observation)[0])
    assert before.shape == (480, 960, 3)
    assert np.mean(before != env.render()) > 0.02
