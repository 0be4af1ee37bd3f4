"""Sites, TR 38.901's large-scale loss, and what single cells make of them."""

import json

import numpy as np
import pytest
from scipy import stats
from support import episode, first_step, make, make_vec

import sdenv
from sdenv import baselines
from sdenv.channels.path_loss import URBAN_MODELS, depth_m, floor_height_m, wall_loss_db
from sdenv.channels.sites import SiteMap
from sdenv.files.sites import read_sites
from sdenv.randomness import seeded_keys
from sdenv.simulator import Downlink

# ns-3's ThreeGppPropagationLossModel at 5 GHz and 10, 100 and 1,000 m: with a line of sight, and without
NS3 = {
    "umi": (10, [69.8591, 88.4122, 119.3114], [76.7563, 107.9432, 143.1886]),
    "uma": (25, [72.9380, 86.2362, 109.7252], [82.5131, 106.1356, 144.7641]),
}
# 3GPP R1-165974, the mean of 21 companies: the 10th, 50th and 90th percentile of the strongest sector's gain and SIR
CALIBRATION = {
    "umi": ([-136.4, -112.2, -82.0], [-0.5, 7.3, 22.1]),
    "uma": ([-144.7, -120.3, -93.7], [0.1, 8.5, 23.4]),
}


def drops(count, scenario="city", **fields):
    """Each attribute over that many seeds."""
    each = [vars(sdenv.drop_users(scenario, seed, **fields)) for seed in range(count)]
    return {name: np.array([one[name] for one in each]) for name in each[0]}


@pytest.mark.parametrize("name", NS3)
def test_path_loss_equals_ns3s(name):
    height, in_sight, hidden = NS3[name]
    loss = URBAN_MODELS[name].loss_db(np.array([10.0, 100, 1000]), height, 1.5, 5.0, np.array([[True], [False]]))
    np.testing.assert_allclose(loss, [in_sight, hidden], rtol=0, atol=0.01)


def column_gains(name, episodes=12, **fields):
    """(users, sites): 3GPP's coupling gains, from a column of ten elements that is steered to 102°."""
    column = [(0, 0, n / 2) for n in range(10)]
    fields |= {"sites": 19, "sectors": 3, "element": "3gpp", "positions": column, "propagation": name, "users": 6}
    one_ray = {"paths": 1, "angle_spread_deg": 0, "subcarriers": 1}
    downlink = Downlink(
        sdenv.Scenario(deployment="hexagon", indoor_share=0.8, carrier_hz=6e9, **fields, **one_ray), episodes
    )
    process = downlink.start(seeded_keys(0, episodes)).process
    weights = np.exp(-1j * np.pi * np.cos(np.radians(102)) * np.arange(10)) / np.sqrt(10 * (1 + downlink.design.loss))
    received = np.abs(process.channel[:, 0] @ downlink.modes.beams(weights[None, None])[0, 0]) ** 2
    unfaded = received * (process.paths.fading_power / np.abs(process.paths.gain) ** 2)[..., 0]
    return 1e-10 * unfaded.reshape(episodes, 57, -1).mT.reshape(-1, 57)


@pytest.mark.parametrize("name", CALIBRATION)
def test_the_sectors_and_elements_meet_3gpps_calibration(name):
    gain = column_gains(name)
    strongest = gain.max(1)
    sir = strongest / (gain.sum(1) - strongest)
    found = [np.percentile(10 * np.log10(values), [10, 50, 90]) for values in (strongest, sir)]
    np.testing.assert_allclose(found, CALIBRATION[name], rtol=0, atol=1.5)


@pytest.mark.parametrize("deployment", ["road", "hexagon", [(0, 0), (150, 90, 12, 45)]])
@pytest.mark.parametrize("element", ["dipole", "3gpp"])
def test_a_masts_sectors_share_their_loss_and_take_the_users_that_they_face(deployment, element):
    sites = {"road": {"sites": 3}, "hexagon": {"sites": 7}}.get(str(deployment), {})
    fields = {"deployment": deployment, "sectors": 3, "element": element, "indoor_share": 0.5, "orientation_deg": 20}
    drop = sdenv.drop_users("city", 1, **fields, **sites)
    for values in (drop.loss_db, drop.los, drop.azimuth_deg, drop.site_position_m):
        np.testing.assert_array_equal(values, values[::3].repeat(3, 0))
    boresight = np.resize([50.0, 170, 290], len(drop.loss_db))
    boresight[3:] += 0 if sites else 45
    aside = (drop.azimuth_deg - boresight[:, None] + 180) % 360 - 180
    assert np.abs(aside[drop.serving_site, np.arange(len(drop.indoor))]).max() <= 60
    off_db = 12 * (aside**2 + (drop.zenith_deg - 90) ** 2) / 65**2
    strongest = (drop.loss_db + (element == "3gpp") * off_db.clip(0, 30)).argmin(0)
    np.testing.assert_array_equal(strongest // 3, drop.serving_site // 3)


def test_a_masts_sectors_see_the_same_paths_with_gains_of_their_own():
    env = make("Network", "city", sites=1, sectors=3)
    env.reset(seed=0)
    paths = episode(env).process.paths
    on_map = paths.azimuth_deg + np.array([30, 150, 270])[:, None, None]
    np.testing.assert_allclose(on_map, on_map[[0, 0, 0]], atol=1e-9)
    np.testing.assert_array_equal(paths.delay_s, paths.delay_s[[0, 0, 0]])
    assert np.all(paths.gain[0] != paths.gain[1])
    assert sdenv.parallel_env("city", sectors=3).possible_agents[-1] == "site_20"


def test_below_6_ghz_a_wall_takes_20_db_and_each_mast_has_its_own_depth():
    drop = drops(20, sites=1, users=250, indoor_share=1.0)
    height = drop["user_position_m"][:, None, :, 2]
    beyond = drop["loss_db"] - URBAN_MODELS["umi"].loss_db(drop["distance_m"], 10, height, 1.6, drop["los"])
    np.testing.assert_allclose([beyond.mean(), beyond.std()], [26.25, np.hypot(7, 12.5 / 12**0.5)], atol=0.3)
    of_link = np.array([[0.2, 0.8]])
    np.testing.assert_allclose([depth_m(ghz, np.array([[0.6, 0.4]]), of_link).max() for ghz in (5.9, 6)], [20, 10])


def test_high_floors_in_uma_reflect_from_roofs():
    uniform = (np.arange(10_000) + 0.5) / 10_000
    heights, counts = np.unique(
        URBAN_MODELS["uma"].environment_height(200.0, np.array(22.5), uniform), return_counts=True
    )
    odds = 0.95**1.5 * 1.25 * 8 * np.exp(-4 / 3)
    np.testing.assert_array_equal(heights, [1, 12, 15, 18, 21])
    np.testing.assert_allclose(counts / 10_000, np.array([4, odds, odds, odds, odds]) / 4 / (1 + odds), atol=1e-3)
    assert np.all(URBAN_MODELS["umi"].environment_height(200.0, np.array(22.5), uniform) == 1)


def test_lines_of_sight_walls_and_floors_follow_the_tables():
    umi, uma = URBAN_MODELS.values()
    np.testing.assert_allclose(umi.los_chance(np.array([-3, 18, 36.0]), 22.5), [1, 1, 0.5 + 0.5 / np.e])
    low = 0.18 + 0.82 * np.exp(-100 / 63)
    np.testing.assert_allclose(uma.los_chance(100.0, np.array([13, 23.0])), [low, low * (1 + 1.25 * np.exp(-2 / 3))])
    # 5 - 10 lg(0.3 × 10^-0.32 + 0.7 × 10^-2.9), and 5 - 10 lg(0.7 × 10^-2.606 + 0.3 × 10^-2.9)
    np.testing.assert_allclose(wall_loss_db(6.0, np.array([False, True]), 1.0), [13.40 + 4.4, 31.75 + 6.5], atol=0.01)
    np.testing.assert_array_equal(
        floor_height_m(np.array([0, 0, 0.999]), np.array([0, 0.999, 0.999])), [1.5, 10.5, 22.5]
    )


def test_a_lone_sites_shadowing_and_lines_of_sight_have_their_statistics():
    drop = drops(40, sites=1, users=200)
    model, distance, los = URBAN_MODELS["umi"], drop["distance_m"], drop["los"]
    shadow = drop["loss_db"] - model.loss_db(distance, 10, 1.5, sdenv.Scenario().carrier_hz / 1e9, los)
    np.testing.assert_allclose([shadow[los].std(), shadow[~los].std(), shadow.mean()], [4, 7.82, 0], atol=0.2)
    assert los.mean() == pytest.approx(model.los_chance(distance, 1.5).mean(), abs=0.015)
    # Uniform over the hexagon, less the 10 m around the site
    assert 10 <= distance.min() < distance.max() < 200 / 3**0.5
    assert (distance < 60).mean() == pytest.approx(np.pi * 3500 / (20000 * 3**0.5 - 100 * np.pi), abs=0.015)


@pytest.mark.parametrize(
    "fields", [{"scenario": "road"}, {"sites": 7}, {"sites": 19}, {"deployment": "road", "sites": 4}]
)
def test_with_wrap_around_no_site_is_favoured(fields):
    drop = drops(60, **fields)
    sites = drop["loss_db"].shape[1]
    np.testing.assert_array_equal(drop["loss_db"].argmin(1), drop["serving_site"])
    np.testing.assert_array_equal(drop["serving_site"][0], np.arange(sites).repeat(8))
    gain = 10 ** (-drop["loss_db"] / 10)
    sir = gain.max(1) / (gain.sum(1) - gain.max(1))
    assert stats.kruskal(*sir.reshape(-1, sites, 8).swapaxes(0, 1).reshape(sites, -1)).pvalue > 0.01
    plan = SiteMap.of(
        sdenv.Scenario.of(fields.get("scenario", "city"), **{k: v for k, v in fields.items() if k != "scenario"})
    )
    apart = np.sort(np.abs(plan.offsets(plan.place)))
    np.testing.assert_allclose(apart, np.tile(apart[0], (sites, 1)), atol=1e-9)


def test_without_it_the_middle_site_is_worse_off():
    drop = drops(60, deployment=[(x, 0) for x in (-200, 0, 200)])
    gain = 10 ** (-drop["loss_db"] / 10)
    sir = np.median((gain.max(1) / (gain.sum(1) - gain.max(1))).reshape(-1, 3, 8), axis=(0, 2))
    assert sir[1] < 0.7 * min(sir[0], sir[2])


def test_road_users_stand_beside_the_road_where_their_angles_say():
    drop = sdenv.drop_users("road", 3, users=100, propagation="uma")
    assert 5 <= np.abs(drop.user_position_m[:, 1]).min() < np.abs(drop.user_position_m[:, 1]).max() <= 20
    assert drop.distance_m.min() >= 35
    dx, dy, dz = (drop.user_position_m - drop.site_position_m[:, None]).transpose(2, 0, 1)
    offset = (dx + 750) % 1500 - 750 + 1j * dy
    np.testing.assert_allclose(drop.distance_m * np.exp(1j * np.radians(drop.azimuth_deg)), offset, atol=1e-9)
    np.testing.assert_allclose(drop.distance_m / np.tan(np.radians(drop.zenith_deg)), dz)


def test_the_link_budget_is_power_less_loss_less_noise():
    fields = {"deployment": "hexagon", "power_dbm": 21, "noise_figure_db": 6, "bandwidth_hz": 5e6, "users": 1}
    env = make(**fields, elements=1, loss=0.0, paths=1, subcarriers=1)
    sinr = first_step(env, "mrt", seed=4)["sinr"].item()
    paths = episode(env).process.paths
    fading = (np.abs(paths.gain) ** 2 / paths.fading_power).item()
    expected = 21 - sdenv.drop_users(fields, 4).loss_db.item() - (-174 + 10 * np.log10(5e6) + 6)
    assert 10 * np.log10(sinr / fading) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("channel", ["end-fire", "around", "cdl-d"])
def test_paths_leave_around_the_true_direction_of_each_turned_site(channel):
    fields = {"deployment": [(0, 0, 20, 90), (150, 40, 8, -30)], "channel": channel}
    env = make("Network", **fields, orientation_deg=10)
    env.reset(seed=2)
    drop, process = sdenv.drop_users("road", 2, **fields), episode(env).process
    weight = process.paths.mean_power
    mean = np.sum(weight * np.exp(1j * np.radians(process.azimuth_deg)), -1)
    expected = np.exp(1j * np.radians(drop.azimuth_deg - [[100], [-20]]))
    assert np.abs(np.angle(mean / expected, deg=True)).max() < 5
    np.testing.assert_allclose(np.average(process.paths.zenith_deg, -1, weight), drop.zenith_deg, atol=0.01)
    np.testing.assert_allclose(10 * np.log10(weight.sum(-1)), 100 - drop.loss_db)


@pytest.mark.parametrize("task", ["Precoding", "Beamforming", "Scheduling", "Link", "Calibration"])
def test_single_cells_take_one_site_and_refuse_more(task):
    env = make_vec(task, 2, deployment="hexagon", indoor_share=0.5, csi="fca", slots=3)
    name = {"Scheduling": "pf", "Link": "age-aware", "Calibration": "fit", "Beamforming": "wmmse-robust"}.get(
        task, "rzf"
    )
    assert sdenv.evaluate([baselines.make(name, env)], episodes=2, bound=False).results[0]["se"] > 3
    with pytest.raises(ValueError, match=f"sites=7 is for the network task, not for {task.lower()}"):
        make(task, deployment="hexagon", sites=7)


def test_every_way_to_give_sites_is_the_same_table(tmp_path):
    (tmp_path / "sites.csv").write_text("name;Y_m;x_m;orientation_deg;height_m\nA;0;0;0;10\nB;5,5;300;90;12\n")
    (tmp_path / "s.toml").write_text('preset = "road"\ndeployment = "sites.csv"')
    rows = [{"x_m": 0, "y_m": 0}, {"x_m": 300, "y_m": 5.5, "height_m": 12, "orientation_deg": 90}]
    columns = {"x_m": np.array([0, 300]), "y_m": [0, 5.5], "height_m": [10, 12], "orientation_deg": [0, 90]}
    tables = [rows, columns, np.array([[0, 0, 10, 0], [300, 5.5, 12, 90]]), tmp_path / "sites.csv"]
    scenarios = [sdenv.Scenario.of(tmp_path / "s.toml"), *(sdenv.Scenario.of("road", deployment=one) for one in tables)]
    scenarios += [json.loads(json.dumps(one.to_dict())) for one in scenarios]
    seen = [make("Network", one).reset(seed=0)[0]["channel"] for one in scenarios]
    assert all(np.array_equal(one, seen[0]) for one in seen)
    assert scenarios[0].sites == 2


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"deployment": "hexagon"}, "1, 7 or 19 sites, not sites=3"),
        ({"sectors": 2}, "sectors must be 1 or 3"),
        ({"sectors": 3, "sites": 43}, "over the limit of 128 sites"),
        ({"deployment": "none", "sites": 1, "sectors": 3}, "sectors=3 needs a deployment"),
        ({"deployment": "hexagonal"}, "did you mean 'hexagon'"),
        ({"deployment": "none"}, "sites=3 needs a deployment"),
        ({"deployment": "none", "sites": 1}, "network task needs a deployment"),
        ({"deployment": [(0, 0), (90, 0)], "sites": 3}, "lists 2 sites, but sites is 3"),
        ({"deployment": [(0, 0, 0.5)]}, "deployment: height_m"),
        ({"deployment": [{"x_m": 0, "y_m": 0, "tilt": 3}]}, "unknown site field 'tilt'"),
        ({"deployment": [(0, float("nan"))]}, "deployment: y_m"),
        ({"deployment": [(0, 0, 10, 0, 5)]}, "rows of x_m, y_m"),
        ({"deployment": [(0, 0), (90, 0), (0, 0)]}, "sites 0 and 2 are the same"),
        ({"deployment": 7}, "deployment must be"),
        ({"deployment": []}, "from 1 to 128 sites"),
        ({"deployment": "missing.csv"}, "missing.csv"),
        ({"site_distance_m": 15}, "leaves no room for users"),
        *[({"channel": name}, f"channel='{name}' does not allow") for name in ("munich", "rayleigh", "sectors")],
    ],
)
def test_wrong_deployments_are_named(fields, message):
    with pytest.raises(ValueError, match=message):
        make("Network", **fields)


def test_a_row_of_totals_is_no_site(tmp_path):
    (tmp_path / "sites.csv").write_text("name,x_m,y_m\nA,100,0\nB,300,20\nTotal,400,20\n")
    with pytest.raises(ValueError, match="line 4: the row 'Total' seems to sum up"):
        sdenv.drop_users(deployment=tmp_path / "sites.csv")


def test_a_site_that_nobody_would_choose_is_named():
    with pytest.warns(UserWarning, match="a mast of 1000 m"):
        env = make("Network", deployment=[(0, 0), (30, 0), (0, 30), (1, 1, 1000)], site_distance_m=30, users=20)
    with pytest.raises(ValueError, match="site 3 is the strongest almost nowhere"):
        env.reset(seed=0)


@pytest.mark.parametrize(
    "fields",
    [
        {"carrier_hz": 1e8},
        {"site_distance_m": 20_000},
        {"site_height_m": 25},
        {"propagation": "uma", "site_height_m": 10},
    ],
)
def test_what_lies_outside_the_standard_warns(fields):
    with pytest.warns(UserWarning, match="path loss is extrapolated"):
        sdenv.drop_users(**fields)


@pytest.mark.parametrize("masts", [[(11.5721, 48.1402), (11.5748, 48.1391)], [(0, 0), (0.5, 0), (0.25, 0.433)]])
def test_sites_in_degrees_or_kilometres_are_refused(masts, tmp_path):
    np.savetxt(tmp_path / "sites.csv", masts, delimiter=",", header="x_m,y_m")
    for deployment in (masts, tmp_path / "sites.csv"):
        with pytest.raises(ValueError, match="as if in degrees or kilometres"):
            sdenv.drop_users({"deployment": deployment})


@pytest.mark.parametrize("sites", [[(5, 5, 10, 0), (5, 5, 10, 180)], [(0, 0), (0.5, 0), (200, 0)]])
def test_arrays_may_share_a_mast(sites):
    assert sdenv.drop_users({"deployment": sites}).site_position_m[:, 0].tolist() == [site[0] for site in sites]


def test_a_second_column_of_heights_is_not_passed_over_in_silence(tmp_path):
    (tmp_path / "sites.csv").write_text("x_m,y_m,height_m,z_m\n0,0,10,20\n200,0,10,30\n")
    with pytest.warns(UserWarning, match="nothing is made of its column.*z_m"):
        read_sites(tmp_path / "sites.csv")
