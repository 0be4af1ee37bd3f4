"""The Gymnasium contract, seeding, and awkward or wrong input."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_with_sb3
from support import (
    ALL_TASKS,
    NETWORKS,
    TASKS,
    downlink,
    drawn_fields,
    element_channels,
    episode,
    first_step,
    make,
    make_vec,
    rough_actions,
    scenarios,
)

from sdenv import baselines, limits
from sdenv.config.presets import PRESETS
from sdenv.kernels.capacity import marginal_rates
from sdenv.phy.capacity import sum_capacity
from sdenv.scripts.bench import algorithm1
from sdenv.simulator import channels_of


@pytest.mark.parametrize("task", ALL_TASKS)
def test_both_checkers_pass_without_a_warning(task):
    check_env(make(task).unwrapped)
    check_with_sb3(make(task))
    assert json.loads(make(task, "compact", snr_db=3).spec.to_json())["kwargs"]["snr_db"] == 3


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_stays_in_its_spaces(preset):
    tasks = ("Scheduling", "Link") if preset.startswith(("cell", "link")) else ALL_TASKS
    for task in ["Network"] if preset in NETWORKS else tasks:
        env = make(task, preset)
        env.action_space.seed(0)
        assert env.reset(seed=0)[0] in env.observation_space
        assert all(env.step(env.action_space.sample())[0] in env.observation_space for _ in range(3))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("task", "scenario"),
    [
        ("Precoding", "compact"),
        ("Beamforming", "compact-aged"),
        ("Scheduling", "cell-traffic"),
        ("Precoding", "munich"),
        ("Link", "link"),
        ("Calibration", {"preset": "calibration", "error_drift": 0.1, "report_delay": 1}),
        ("Link", {"preset": "link-traffic", "feedback_delay": 1, "tones": 2}),
    ],
)
def test_native_lanes_equal_single_environments(task, scenario, mode):
    native = make_vec(task, 3, scenario, slots=3, autoreset_mode=mode)
    singles = make_vec(task, 3, scenario, slots=3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    assert data_equivalence(native.reset(seed=5), singles.reset(seed=5), exact=True)
    native.action_space.seed(0)
    for _ in range(9):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), singles.step(actions), exact=True)


def channels_met(task, lanes, action_seed, stop=4, **fields):
    env, met = make_vec(task, lanes, "compact", slots=4, speed_mps=3, **fields), []
    env.action_space.seed(action_seed)
    for seed, slots in ((7, stop), (None, 4)):
        env.reset(seed=seed)
        for _ in range(slots):
            met.append(episode(env).process.channel[0])
            env.step(env.action_space.sample())
    return np.array(met)


def test_channels_depend_only_on_the_seed():
    expected = channels_met("Precoding", 1, 0)
    for task, lanes in zip(TASKS, (40, 2, 3), strict=True):
        np.testing.assert_array_equal(channels_met(task, lanes, 1), expected)
    np.testing.assert_array_equal(channels_met("Precoding", 1, 0, csi="fca", csi_delay=2, phase_error_deg=5), expected)
    np.testing.assert_array_equal(channels_met("Precoding", 1, 0, stop=1)[1:], expected[4:])


def test_a_copy_goes_on_as_the_original():
    env = make("Scheduling", "cell-traffic", slots=5)
    env.reset(seed=np.int64(3))
    action = np.ones(120, np.float32)
    env.step(action)
    assert data_equivalence(copy.deepcopy(env).step(action), env.step(action), exact=True)


OTHER_SOURCES = [
    {"layout": "ring", "spacing": 0.2, "loss": "copper", "channel": "around"},
    {"layout": "grid", "rows": 2, "elements": 6, "spacing": 0.3, "loss": 1e-4},
    {"elements": 4, "spacing": 0.2, "loss": "copper", "coupling": "induced-emf", "matching": "decoupling"},
    {"patterns": "ring-6", "touchstone": "ring-6", "elements": 6, "coupling": "none", "matching": "none"},
    {"channel": "rayleigh", "coupling": "none"},
    {"channel": "H.npy", "channel_axes": "slot,subcarrier,user,port", "elements": 5, "coupling": "none"},
]


@pytest.fixture(scope="module")
def matrices(tmp_path_factory):
    path = tmp_path_factory.mktemp("matrices") / "H.npy"
    np.save(path, np.random.default_rng(0).standard_normal((3, 3, 10, 5, 2)).view(complex)[..., 0])
    return path


@given(st.sampled_from(ALL_TASKS), scenarios, st.just({}) | st.sampled_from(OTHER_SOURCES), st.integers(0, 1000))
@drawn_fields
def test_no_action_beats_the_capacity_or_the_budget(matrices, task, scenario, source, seed):
    """The long profile plays a million steps."""
    scenario = scenario | source | ({"charge_reflection": False} if "matching" in source else {})
    if scenario["channel"] == "H.npy":
        scenario["channel"] = matrices
    if task == "Link":  # a block that adds up several slots can carry more than its last slot's capacity
        scenario |= {"sounding": scenario.get("pilots"), "pilots": None, "rates": "nr", "harq_attempts": 1}
    env, rng = make_vec(task, 4 if settings().derandomize else 224, scenario), np.random.default_rng(seed)
    env.reset(seed=seed)
    now = episode(env)
    for scale in (1, 1e30, 1e-30):
        actions, bound = (
            scale * rough_actions(rng, env.action_space.shape),
            sum_capacity(now.process.channel, downlink(env).noise, downlink(env).budget, marginal_rates),
        )
        beams = env.core.task.designed_beams(actions.astype(float), env.core.task.slot_knowledge())
        beams = beams if now.transmitter is None else now.transmitter(beams, downlink(env).budget)
        assert np.all((abs(beams) ** 2).sum((-1, -2)) <= downlink(env).budget * (1 + 1e-9))
        observation, reward, *_, info = env.step(actions)
        assert observation in env.observation_space
        assert np.all((reward >= 0) & (info["se"] <= bound.mean(-1)))


@given(
    scenarios,
    st.sampled_from(["xr", "voip", "poisson", "bursty"]),
    st.sampled_from(["Scheduling", "Link", "Network"]),
    st.integers(0, 1000),
)
@drawn_fields
@pytest.mark.filterwarnings("ignore:reward=packets counts")
def test_with_packets_and_in_networks_no_site_beats_its_own_capacity_or_the_budget(scenario, traffic, task, seed):
    """The long profile plays a million steps. Other sites only interfere, so each is bounded as if it were alone."""
    scenario = {name: value for name, value in scenario.items() if name != "pilots"}
    scenario |= {"traffic": traffic, "deadline_slots": 2, "reward": "packets", "rates": "shannon"}
    if task == "Network":
        scenario |= {"preset": "road", "channel": "around", "sites": 2, "traffic": traffic if seed % 2 else "full"}
    env, rng = make_vec(task, 2 if settings().derandomize else 224, scenario), np.random.default_rng(seed)
    env.reset(seed=seed)
    radio, lanes = downlink(env), env.num_envs
    for scale in (1, 1e30, 1e-30):
        actions = scale * rough_actions(rng, env.action_space.shape)
        channel = episode(env).process.channel
        bound = sum_capacity(
            channels_of(channel, radio.own_users(len(channel))), radio.noise, radio.budget, marginal_rates
        )
        beams = env.core.task.designed_beams(actions.astype(float), env.core.task.slot_knowledge())
        assert np.all((abs(beams) ** 2).sum((-1, -2)) <= radio.budget * (1 + 1e-9))
        observation, reward, *_, info = env.step(actions)
        assert observation in env.observation_space
        assert np.all(reward <= 0)
        assert np.all(info["rate"].reshape(len(channel), -1).sum(-1) <= bound.mean(-1))
        assert info["se"].shape == (lanes,)


@pytest.mark.parametrize("task", TASKS)
def test_sending_nothing_earns_nothing(task):
    env = make(task)
    env.reset(seed=0)
    assert env.step(np.full(env.action_space.shape, 0 if task == "Beamforming" else -1))[1] == 0


def test_the_observed_channel_is_in_the_actions_basis():
    env = make("Beamforming", users=1, subcarriers=1)
    observation, _ = env.reset(seed=0)
    matched = observation["channel"].view(np.complex64).conj().view(np.float32)
    assert env.step(matched)[1] == pytest.approx(first_step(env, "rinsp")["se"], rel=1e-6)


def test_port_drives_give_the_same_rates_through_plain_algebra():
    coupling = np.eye(6) + 0.3 * np.triu(np.ones((6, 6)), 1) * 1j
    for task, policy in (("Precoding", "wmmse"), ("Beamforming", "zf"), ("Scheduling", "greedy")):
        env = make(task, "compact", elements=6, users=3, subcarriers=1, coupling=coupling)
        action, _ = baselines.make(policy, env).predict(env.reset(seed=0)[0])
        weights = env.unwrapped.port_drives(action)[0] @ coupling.T
        expected = algorithm1.spectral_efficiency(element_channels(env)[0, 0], weights, env.unwrapped.scenario.noise)
        assert env.step(action)[4]["se"] == pytest.approx(expected, rel=1e-9)


AWKWARD = {
    "identical": ([20, 20, 100, 150], [1, 1, 1, 1], 20),
    "mirror images": ([30, -30, 330, 150], [1, 1j, 0.5, 1], 20),
    "silent": ([20, 60, 100, 150], [1, 0, 1, 1], 20),
    "120 dB apart": ([20, 60, 100, 150], [1e3, 1e-3, 1, 1], 20),
    "120 dB stronger twin": ([20, 20, 100, 150], [1e6, 1, 1, 1], 20),
    "more users than elements": ([20, 60, 100, 150], [1, 1, 1, 1], 2),
}


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_users_get_sensible_rates(task, case):
    azimuth, gain, elements = AWKWARD[case]
    paths = {"azimuth_deg": np.array(azimuth)[:, None], "gain": np.array(gain)[:, None]}
    env = make(task, "compact", users=4, elements=elements, loss=0, spacing=0.3)
    se = {name: first_step(env, name, paths)["se"] for name in baselines.names(task.lower())}
    now = episode(env)
    bound = sum_capacity(now.process.channel, downlink(env).noise, downlink(env).budget, marginal_rates).mean()
    assert all(0.5 < value <= bound for name, value in se.items() if name != "random"), se
    assert se["exhaustive"] == pytest.approx(bound, rel=0.2)
    if task != "Scheduling":
        assert se["wmmse"] >= se["rzf"] - 0.01


@pytest.mark.parametrize("task", TASKS[:2])
def test_identical_users_share_a_beam_and_disturb_nobody(task):
    paths = {"azimuth_deg": [[20], [20], [100]], "gain": np.ones((3, 1))}
    rate = first_step(make(task, users=3), "rinsp", paths)["rate"]
    apart = first_step(
        make(task, users=2, snr_db=20 + 10 * np.log10(2 / 3)), "rinsp", {k: v[1:] for k, v in paths.items()}
    )
    alone = apart["sinr"][:, 0]
    shared = np.log2(1 + alone / (alone + 1)).mean()
    np.testing.assert_allclose(rate, [shared, shared, apart["rate"][1]], rtol=1e-5)


@pytest.mark.parametrize("task", ALL_TASKS)
def test_bad_actions_name_the_cause_and_lose_nothing(task):
    env, twin = make(task), make(task)
    env.reset(seed=0), twin.reset(seed=0)
    good = np.full(env.action_space.shape, 0.5)
    for action, cause in ((good * np.nan, "NaN"), (good[1:], "shape"), (good[None], "shape"), (good * 1j, "real")):
        with pytest.raises(ValueError, match=cause):
            env.unwrapped.step(action)
    assert env.step(good)[1] == twin.step(good)[1]
    with pytest.raises(gym.error.ResetNeeded):
        make_vec(task, 1).step(good[None])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"path": {}}, "did you mean 'paths'"),
        ({"paths": {"azimuth_deg": np.zeros((8, 1))}}, "gain"),
        ({"paths": {"azimuth_deg": np.zeros((3, 1)), "gain": np.ones((3, 1))}}, "8 users"),
        ({"paths": {"azimuth_deg": np.zeros((8, 2)), "gain": np.ones((8, 1))}}, "azimuth_deg"),
        ({"paths": {"azimuth_deg": np.zeros((8, 1)), "gain": np.full((8, 1), np.nan)}}, "NaN or infinity"),
        ({"paths": {"azimuth_deg": np.zeros((8, 1)), "gain": np.ones((8, 1)), "delay": 0}}, "delay_s"),
    ],
)
def test_bad_paths_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        make().reset(options=options)


def two_rays(rng, scenario):
    shape = scenario.users, rng.integers(1, 3)
    return {"azimuth_deg": rng.uniform(0, 180, shape), "gain": np.ones(shape), "fading_power": 1.0}


def test_own_channel_and_reward():
    own = {"channel": two_rays, "reward": lambda info: info["rate"].min(axis=-1)}
    envs, env = make_vec(**own), make(channel="test_environments:two_rays")
    envs.reset(seed=0), env.reset(seed=2)
    for _ in range(2):
        _, reward, *_, info = envs.step(np.zeros((3, 85)))
        np.testing.assert_array_equal(reward, info["rate"].min(1))
        assert env.step(np.zeros(85))[1] == info["se"][2]
    wrong = make_vec(reward=lambda info: info["rate"].min())
    wrong.reset(seed=0)
    with pytest.raises(ValueError, match="axis=-1"):
        wrong.step(np.zeros((3, 85)))


@pytest.mark.parametrize("task", ALL_TASKS)
def test_pictures_follow_the_episode_and_change_nothing(task):
    env, plain = make(task, render_mode="rgb_array"), make(task)
    env.reset(seed=0), plain.reset(seed=0)
    before, action = env.render(), np.full(env.action_space.shape, 0.3)
    assert env.step(action)[1] == plain.step(action)[1]
    after = env.render()
    assert (after.shape, after.dtype) == ((480, 960, 3), np.uint8)
    assert (after != before).any()


@pytest.mark.parametrize(
    ("task", "fields", "cause"),
    [
        ("Link", {"tones": 64, "subcarriers": 200}, "with tones=64 needs .* over the limit"),
        ("Calibration", {"report_delay": 1000, "subcarriers": 50}, "with report_delay=1000 needs .* over the limit"),
        ("Scheduling", {"traffic": "xr", "frames_per_s": 1e6}, "frames"),
        ("Scheduling", {"scenario": "cell-xr", "rates": "nr", "users": 256, "feedback_delay": 64}, "over the limit"),
        ("Network", {"sites": 12}, "12 sites × 96 users in all .* over the limit"),
        (
            "Network",
            {"backhaul_delay": 1000, "users": 24, "subcarriers": 8},
            "with backhaul_delay=1000 needs .* over the limit",
        ),
        ("Network", {"sites": 129}, "sites: .* 128"),
        ("Link", {"tones": 65}, "tones: .* 64"),
        ("CalibrationFlat", {"subcarriers": 90, "amplitude_error_db": 0, "phase_error_deg": 0}, "fitting 12 slots"),
    ],
)
def test_too_large_a_job_is_refused_before_it_takes_the_memory(task, fields, cause, monkeypatch):
    monkeypatch.setattr(limits, "MEMORY_BYTES", 2**25)
    with pytest.raises(ValueError, match=cause):
        make_vec(task, 4, **fields).reset(seed=0)
