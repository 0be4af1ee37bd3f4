"""A ray trace as a deployment: its gains against Sionna's own, who serves whom, and what else applies to it."""

import json
import time
import tracemalloc

import numpy as np
import pytest
from support import DATA, SHIPPED, element_channels, make, make_vec, play, rough_actions

import sdenv
from sdenv import baselines
from sdenv.evaluation.held_out import check_held_out

TRACE = dict(np.load(SHIPPED / "munich_sites.npz"))
TRUTH = dict(np.load(DATA / "raytraced" / "munich_three_sites_response.npz"))
GAIN = TRACE["a"][:, 0, :, 0] * TRACE["valid"]
POWER = (np.abs(GAIN) ** 2).sum(-1)  # (receivers, sites)
BARE = {"elements": 1, "loss": 0, "correlation": 1, "subcarriers": 5}
SMALL = {"users": 3, "elements": 6, "subcarriers": 2, "slots": 8}


def drop(seed=0, **fields):
    return sdenv.drop_users("munich-sites", seed, **fields)


def channels(seed=0, task="Network", **fields):
    """(sites, K, all users, M), absolute."""
    env = make(task, "munich-sites", **fields)
    env.reset(seed=seed)
    return element_channels(env) * 1e-5


def saved(tmp_path, **changes):
    arrays = {name: values for name, values in (TRACE | changes).items() if values is not None}
    np.savez(tmp_path / "trace.npz", **arrays)
    return str(tmp_path / "trace.npz")


def as_table(tmp_path):
    gain = GAIN * np.exp(-2j * np.pi * TRACE["frequency"] * TRACE["tau"].astype(float))
    lines = ["user,tx,azimuth_deg,zenith_deg,gain_re,gain_im,delay_s"]
    for link in zip(*np.nonzero(TRACE["valid"]), strict=True):
        angles = np.degrees([float(TRACE["phi_t"][link]), float(TRACE["theta_t"][link])])
        numbers = *angles, gain[link].real, gain[link].imag, float(TRACE["tau"][link])
        lines.append(",".join([str(link[0]), ("bs2", "bs9", "bs10")[link[1]], *map(str, numbers)]))
    (tmp_path / "paths.csv").write_text("\n".join(lines))
    return str(tmp_path / "paths.csv")


def as_deepmimo(tmp_path):
    params = {"rt_params": {"raytracer_name": "Sionna Ray Tracing", "frequency": float(TRACE["frequency"])}}
    (tmp_path / "params.json").write_text(json.dumps(params))
    with np.errstate(divide="ignore"):
        matrices = {"power": 20 * np.log10(np.abs(GAIN)), "phase": np.angle(GAIN, deg=True), "delay": TRACE["tau"]}
    matrices |= {"aod_az": np.degrees(TRACE["phi_t"]), "aod_el": np.degrees(TRACE["theta_t"])}
    for site in range(3):
        padded = {name: np.where(TRACE["valid"], values, np.nan)[:, site] for name, values in matrices.items()}
        for name, values in (padded | {"tx_pos": TRACE["tx_pos"][[site]], "rx_pos": TRACE["rx_pos"]}).items():
            np.savez(tmp_path / f"{name}_t000_tx00{site}_r001.npz", **{name: values})
    return str(tmp_path)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_every_sites_gain_to_every_drawn_user_is_sionnas_own(backend):
    met = set()
    for seed in range(12):
        receiver = drop(seed, users=25).receiver
        expected = TRUTH["response"][receiver].transpose(1, 2, 0)
        heard = expected != 0
        channel = channels(seed, **BARE, users=25, backend=backend)[..., 0]
        off_db = np.abs(20 * np.log10(np.abs(channel[heard] / expected[heard])))
        # Sionna's carrier phase has single precision, which shows where the paths all but cancel
        rounding = (np.abs(GAIN) * 2 * np.pi * TRACE["frequency"] * TRACE["tau"]).sum(-1) * 2.0**-23
        assert (np.abs(channel - expected) <= rounding[receiver].T[:, None] * 2).all()
        fade_db = 10 * np.log10(np.abs(expected[heard]) ** 2 / POWER[receiver].T[:, None].repeat(5, 1)[heard])
        assert (off_db > 0.05).sum() <= 1
        assert (fade_db[off_db > 0.05] < -29).all()
        assert (~heard).any()
        assert not channel[~heard].any()
        met |= set(receiver)
    assert met == set(np.flatnonzero(POWER.any(-1)))


@pytest.mark.parametrize(("power_dbm", "noise_figure_db"), [(10, 7), (37, 3)])
def test_the_power_and_the_noise_figure_set_the_snr(power_dbm, noise_figure_db):
    fields = {"users": 1, "transmitter": 1, "power_dbm": power_dbm, "noise_figure_db": noise_figure_db}
    env = make("Precoding", "munich-sites", **BARE, **fields, reward="se", slots=1)
    response = TRUTH["response"][drop(**fields).receiver[0], 1]
    noise_dbm = -174 + 10 * np.log10(20e6) + noise_figure_db
    expected = np.log2(1 + np.abs(response) ** 2 * 10 ** ((power_dbm - noise_dbm) / 10)).mean()
    assert play(env, baselines.make("mrt", env))["se"][0] == pytest.approx(expected, abs=0.02)


def test_each_site_draws_distinct_users_from_those_whose_strongest_it_is():
    drawn = drop(3, users=20)
    assert len(set(drawn.receiver)) == 60
    np.testing.assert_array_equal(POWER[drawn.receiver].argmax(-1), drawn.serving_site)
    np.testing.assert_allclose(10 ** (-drawn.loss_db / 10), POWER[drawn.receiver].T, rtol=1e-5)
    np.testing.assert_array_equal(drawn.user_position_m, TRUTH["user_position_m"][drawn.receiver])
    np.testing.assert_array_equal(drawn.site_position_m, TRUTH["site_position_m"])
    assert set(POWER[drop(transmitter=2, users=25).receiver].argmax(-1)) == {2}


@pytest.mark.parametrize("written", [as_table, as_deepmimo])
def test_the_three_formats_give_the_same_network(written, tmp_path):
    path = written(tmp_path)
    expected = channels(**SMALL)
    np.testing.assert_allclose(channels(**SMALL, channel=path), expected, atol=1e-4 * np.abs(expected).max())
    positions = drop(channel=path).user_position_m
    np.testing.assert_array_equal(positions, drop().user_position_m if written is as_deepmimo else None)


def test_turning_a_site_is_turning_its_paths_back(tmp_path):
    turn_deg = np.array([40.0, -100, 170])
    turned = saved(tmp_path, phi_t=TRACE["phi_t"] - np.radians(turn_deg)[:, None])
    expected = channels(**SMALL, channel=turned)
    np.testing.assert_allclose(channels(**SMALL, site_orientation_deg=turn_deg), expected, rtol=1e-6, atol=1e-12)
    assert not np.allclose(channels(**SMALL), expected, rtol=0.1, atol=0)


def test_sectors_hear_a_traced_user_through_their_elements():
    fields = {"transmitter": 1, "sectors": 3, "element": "3gpp", "users": 4, "elements": 1, "subcarriers": 1}
    drawn = drop(**fields)
    azimuth = np.degrees(TRACE["phi_t"][drawn.receiver, 1]) - np.reshape([30, 150, 270], (3, 1, 1))
    zenith = np.degrees(TRACE["theta_t"][drawn.receiver, 1])
    pattern_db = 8 - np.minimum(12 * (((azimuth + 180) % 360 - 180) ** 2 + (zenith - 90) ** 2) / 65**2, 30)
    phase = np.exp(-2j * np.pi * TRACE["frequency"] * TRACE["tau"][drawn.receiver, 1].astype(float))
    paths = GAIN[drawn.receiver, 1] * phase * 10 ** (pattern_db / 20)
    np.testing.assert_array_equal((np.abs(paths) ** 2).sum(-1).argmax(0), drawn.serving_site)
    env = make("Network", "munich-sites", **fields)
    env.reset(seed=0)
    in_modes = env.unwrapped.core.task.radio.episode.process.channel
    np.testing.assert_allclose(np.abs(in_modes[:, 0, :, 0]) * 1e-5, np.abs(paths.sum(-1)), rtol=1e-3)


def test_the_splits_share_no_user_at_any_site_or_orientation():
    def met(**fields):
        return {user for seed in range(40) for user in drop(seed, **fields).receiver}

    test = met(split="test")
    assert len(test) == 34
    assert not test & met(split="train")
    assert not test & met(split="train", element="3gpp", site_orientation_deg=(90, 180, -90), users=3)
    assert not test & met(split="train", transmitter=0)


def test_an_agent_from_another_split_of_the_same_trace_is_not_tested_on_it():
    class Trained:
        trained_on = sdenv.Scenario(channel="munich-sites", transmitter=0, split="train")

    with pytest.raises(ValueError, match="splits the users in another way"):
        check_held_out("mine", Trained(), sdenv.Scenario.of("munich-sites", transmitter=0, split="test"))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"users": 26}, "users is 26, but in split 'all' the sites are the strongest for 59, 52, 25 users"),
        ({"users": 8, "split": "test"}, "in split 'test' the sites are the strongest for 13, 14, 7 users"),
        ({"sites": 2}, "gives 3 transmitters, but sites is 2"),
        ({"site_orientation_deg": (0, 90)}, "has 2 angles, for 3 transmitters"),
        ({"site_orientation_deg": "north"}, "must be a list of angles"),
        ({"channel": "cdl-c"}, "needs a ray trace as the channel"),
        ({"deployment": "road"}, "with a ray trace deployment='traced'"),
        ({"carrier_hz": 3.5e9}, r"traced at 1.6e\+09 Hz"),
    ],
)
def test_what_does_not_fit_the_trace_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        make("Network", "munich-sites", **fields)


def test_a_single_cell_needs_a_transmitter_and_gains_must_be_absolute(tmp_path):
    with pytest.raises(ValueError, match="set transmitter to play one"):
        make("Scheduling", "munich-sites")
    with pytest.raises(ValueError, match="not absolute"):
        make("Network", "munich-sites", channel=saved(tmp_path, a=TRACE["a"] * 1e5))


def test_the_map_has_the_files_positions_or_no_scale(tmp_path):
    from matplotlib.figure import Figure

    def drawn(**fields):
        env = make("Network", "munich-sites", **SMALL, **fields, render_mode="rgb_array")
        env.reset(seed=0)
        figure = Figure()
        env.unwrapped.core.viewer.picture.draw(figure)
        return figure.axes[0]

    marks = np.concatenate([collection.get_offsets() for collection in drawn().collections])
    np.testing.assert_allclose(marks, np.vstack([drop(users=3).user_position_m, TRACE["tx_pos"]])[:, :2])
    bare = drawn(channel=saved(tmp_path, rx_pos=None))
    assert "No positions" in bare.get_xlabel()
    assert not len(bare.get_xticks())
    with pytest.warns(UserWarning, match="rx_pos is not 160 rows"):
        assert drop(channel=saved(tmp_path, rx_pos=TRACE["rx_pos"][:7])).user_position_m is None


OPTIONS = [
    {"layout": "ring", "element": "dipole", "coupling": "induced-emf", "matching": "per-port"},
    {"patterns": "ring-6", "touchstone": "ring-6", "matching": "decoupling", "downtilt_deg": 0},
    {"csi": "fca", "pilots": 3, "csi_delay": 2, "speed_mps": 9, "pilot_overhead": 0.01},
    {"csi": "fca", "covariance": "averaged", "pilots": 2, "drift_deg_per_s": 90},
    {"sounding": 2, "csi": "blind", "correlation_range": (1e-3, 1e-1), "tones": 2, "rates": "mcs"},
    {"phase_error_deg": 3, "weight_bits": 8, "coupling_error": 0.01, "charge_reflection": True},
    {"traffic": "poisson", "rates": "nr", "reward": "on-time", "neighbours": 1},
    {"traffic": "xr", "reward": "packets", "deadline_slots": 4, "frames_per_s": 500, "element": "3gpp"},
]


@pytest.mark.parametrize("fields", OPTIONS)
def test_silent_links_are_played_with_every_option_on_both_backends(fields):
    sizes = {name: value for name, value in SMALL.items() if name != "elements" or "patterns" not in fields}
    rewards = []
    for backend in ("numpy", "numba"):
        env = make_vec("Network", 4, "munich-sites", **sizes, **fields, backend=backend)
        env.reset(seed=1)
        assert (np.abs(element_channels(env)).max((1, 3)) == 0).any()
        rng = np.random.default_rng(0)
        steps = [env.step(rough_actions(rng, env.action_space.shape)) for _ in range(4)]
        assert all(env.observation_space.contains(step[0]) for step in steps)
        rewards.append([step[1] for step in steps])
    assert np.isfinite(rewards).all()
    np.testing.assert_allclose(*rewards, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("fields", [{}, OPTIONS[2]])
def test_every_baseline_plays_it_and_the_oracle_is_on_top(fields):
    names = ["selfish", "reuse", "priced", "priced-wmmse", "priced-subband", "central-wmmse"]
    env = make("Network", "munich-sites", **SMALL | fields | {"slots": 20})
    rules = {name: baselines.make(name, env) for name in names}
    reward = {row["policy"]: row["reward"] for row in sdenv.evaluate(rules, episodes=8).results}
    assert reward["selfish"] < reward["priced-subband"]
    assert max(reward, key=reward.get) == "central-wmmse"


@pytest.mark.parametrize("task", ["NetworkPerUser", "NetworkFlat", "Link", "Calibration", "SchedulingPerUser"])
def test_the_forms_and_the_single_cells_play_it(task):
    one = {} if task.startswith("Network") else {"transmitter": 2, "reward": "se"}
    env = make(task, "munich-sites", **SMALL, **one)
    env.reset(seed=0)
    observation, *_, info = env.step(np.full(env.action_space.shape, 0.3, np.float32))
    assert observation in env.observation_space
    assert info["se"] > 1


def test_pettingzoo_has_an_agent_for_each_transmitter():
    from pettingzoo.test import parallel_api_test

    env = sdenv.parallel_env("munich-sites", **SMALL)
    parallel_api_test(env, num_cycles=10)
    assert len(env.possible_agents) == 3


def test_time_and_memory_grow_no_faster_than_the_traced_users(tmp_path):
    def cost(copies):
        repeated = {name: np.concatenate([TRACE[name]] * copies) for name in TRACE.keys() - {"frequency", "tx_pos"}}
        path = saved(tmp_path, **repeated)
        tracemalloc.start()
        start = time.process_time()
        make_vec("Network", 8, "munich-sites", channel=path, **SMALL).reset(seed=0)
        taken = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array(taken)

    cost(1)
    assert (cost(100) / cost(10) < [20, 11]).all()
