"""Channel statistics against theory, and the ray-traced formats against each other."""

import numpy as np
import pytest
from scipy.special import j0
from support import DATA, SHIPPED, element_channels, episode, make, make_vec

from sdenv.channels import cdl

ONE = {"elements": 1, "loss": 0, "subcarriers": 1, "shadowing_db": 0}


def series(lanes, slots, **fields):
    """One element's channel (slots, samples, K)."""
    env, met = make_vec(lanes=lanes, **ONE | fields), []
    env.reset(seed=0)
    for _ in range(slots):
        met.append(element_channels(env)[..., 0].mT.reshape(-1, env.scenario.subcarriers))
        episode(env).advance()
    return np.array(met)


def test_channel_is_the_sum_of_its_paths():
    rng = np.random.default_rng(0)
    azimuth, zenith, delay = rng.uniform(0, 180, (3, 2, 5)) * np.array([2, 1, 1e-9])[:, None, None]
    gain, doppler = rng.normal(size=(2, 5)) * np.exp(6j * rng.random((2, 5))), rng.normal(0, 50, (2, 5))
    env = make(users=2, elements=7, bandwidth_hz=4e8, subcarriers=3)
    env.reset(
        options={
            "paths": {
                "azimuth_deg": azimuth,
                "zenith_deg": zenith,
                "gain": gain,
                "delay_s": delay,
                "doppler_hz": doppler,
            }
        }
    )
    env.step(np.zeros(15))
    f = np.array([1.4e9, 1.6e9, 1.8e9])[:, None, None, None]
    u = (np.sin(np.radians(zenith)) * np.cos(np.radians(azimuth)))[..., None]
    turns = 0.25 * f / 1.6e9 * np.arange(7) * u - (f - 1.6e9) * delay[..., None] + 1e-3 * doppler[..., None]
    np.testing.assert_allclose(
        element_channels(env)[0], (gain[..., None] * np.exp(2j * np.pi * turns)).sum(2), atol=1e-11
    )


def test_fading_is_rayleigh_with_the_stated_correlation():
    h = series(3000, 6)[..., 0]
    np.testing.assert_allclose((abs(h) ** 2).mean(1), 1, atol=0.025)
    assert (abs(h[-1]) ** 2 < 0.1).mean() == pytest.approx(1 - np.exp(-0.1), abs=0.007)
    np.testing.assert_allclose((h * h[0].conj()).mean(1), 0.9 ** np.arange(6), atol=0.025)


def test_aged_csi_is_correlated_from_the_first_slot():
    env = make_vec(lanes=3000, csi_delay=2, speed_mps=8, correlation=0.9, **ONE)
    env.reset(seed=0)
    now = episode(env)
    expected = 0.9**2 * j0(2 * np.pi * 8 / 0.18737 * 2e-3)
    assert np.mean(now.process.channel * now.csi.channel.conj()) == pytest.approx(expected, abs=0.025)


def test_doppler_follows_clarke():
    h = series(3000, 12, speed_mps=10, correlation=1)[..., 0]
    np.testing.assert_allclose(
        (h * h[0].conj()).mean(1), j0(2 * np.pi * 10 / 0.18737 * 1e-3 * np.arange(12)), atol=0.025
    )


def test_delay_spread_sets_the_correlation_over_frequency():
    h = series(3000, 1, subcarriers=5, bandwidth_hz=8e6)[0]
    np.testing.assert_allclose(
        (h * h[:, :1].conj()).mean(0), 1 / (1 + 2j * np.pi * 2e6 * np.arange(5) * 1e-7), atol=0.025
    )


def test_layout_shadowing_and_path_scaling():
    env = make_vec(lanes=2000, elements=1, subcarriers=1, path_scaling="1/p", drift_deg_per_s=500)
    env.reset(seed=0)
    process = episode(env).process
    level_db = 10 * np.log10(4 * process.paths.mean_power.sum(-1))
    assert (level_db.mean(), level_db.std()) == pytest.approx((0, 4), abs=0.1)
    off_axis = np.minimum(process.azimuth_deg, 180 - process.azimuth_deg)
    assert (off_axis.min(), off_axis.mean(), off_axis.max()) == pytest.approx((0, 20, 40), abs=0.4)
    assert (process.azimuth_deg < 90).mean() == pytest.approx(0.5, abs=0.02)
    process.advance(), process.advance()
    assert (process.azimuth_deg - process.paths.azimuth_deg).std() == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(("model", "k_factor_db"), [("a", None), ("b", None), ("c", None), ("d", 13.3), ("e", 22.0)])
def test_cdl_statistics(model, k_factor_db):
    env = make_vec(lanes=150, channel=f"cdl-{model}", delay_spread_s=3e-7, speed_mps=10, **ONE | {"subcarriers": 2})
    env.reset(seed=0)
    paths, h = episode(env).process.paths, element_channels(env)
    share, delay = paths.mean_power[0, 0], paths.delay_s[0, 0]
    assert share.sum() == pytest.approx(1)
    # The standard normalises its tables to unit RMS delay spread
    assert np.sqrt(share @ delay**2 - (share @ delay) ** 2) == pytest.approx(3e-7, rel=0.01)
    assert np.mean(abs(h) ** 2) == pytest.approx(1, abs=0.08)
    assert np.mean(h[:, 1] * h[:, 0].conj()) == pytest.approx(share @ np.exp(-2j * np.pi * 20e6 * delay), abs=0.08)
    assert 0.9 * 53.4 < abs(paths.doppler_hz).max() <= 53.4
    assert paths.azimuth_deg[0, 0, -20:].std() == pytest.approx(cdl.clusters(f"cdl-{model}")["asd_deg"][-1], rel=1e-3)
    if k_factor_db:
        assert 10 * np.log10(share[0] / share[1:21].sum()) == pytest.approx(k_factor_db, abs=0.01)
        assert paths.fading_power[0, 0, 0] == 0


def traced(channel, **fields):
    env = make(channel=channel, **{"users": 38, "subcarriers": 3} | fields)
    env.reset(seed=0)
    return element_channels(env)[0]


@pytest.mark.parametrize("name", ["sionna_rt_munich_1p6ghz.npz", "deepmimo_munich_1p6ghz"])
def test_the_three_forms_give_the_same_channels(name):
    expected, measured = traced("munich"), traced(DATA / "raytraced" / name)
    # Delays are float32, which leaves the carrier's phase good to about 1e-3
    assert (np.linalg.norm(measured - expected, axis=-1) / np.linalg.norm(expected, axis=-1)).max() < 2e-3
    with pytest.raises(ValueError, match="frequency out of range"):
        traced(DATA / "raytraced" / name, carrier_hz=3.5e9)


def test_munich_against_its_table_with_the_array_turned():
    user, azimuth, zenith, re, im, _ = np.loadtxt(SHIPPED / "munich.csv", delimiter=",", skiprows=1).T
    u = np.sin(np.radians(zenith)) * np.cos(np.radians(azimuth - 40))
    member = user == np.unique(user)[:, None]
    expected = member @ ((re + 1j * im)[:, None] * np.exp(0.5j * np.pi * np.outer(u, np.arange(20))))
    expected /= np.sqrt(np.median(member @ (re**2 + im**2)))
    np.testing.assert_allclose(traced("munich", orientation_deg=40)[1], expected, atol=1e-9)


def test_training_and_test_users_never_overlap():
    def met(split):
        env = make_vec(lanes=100, scenario="munich", split=split, elements=1)
        env.reset(seed=len(split))
        return set(episode(env).process.paths.delay_s[..., 0].ravel())

    train, test = met("train"), met("test")
    assert (len(train), len(test), len(train | test)) == (28, 10, 38)
    with pytest.raises(ValueError, match="holds only 10"):
        make(scenario="munich", split="test", users=11)


def test_old_csi_is_the_channel_with_its_doppler_turned_back():
    env = make(users=1, csi_delay=2)
    env.reset(seed=0, options={"paths": {"azimuth_deg": [[20]], "gain": [[1]], "doppler_hz": [[50]]}})
    now = episode(env)
    np.testing.assert_allclose(now.csi.channel, now.process.channel * np.exp(-2j * np.pi * 50 * 2e-3), atol=1e-12)


def test_old_csi_lies_back_along_the_drift():
    env = make(csi_delay=1, correlation=1, drift_deg_per_s=10)
    env.reset(seed=0)
    now = episode(env)
    before, present = now.csi.channel, now.process.channel
    now.advance()
    assert np.linalg.norm(now.process.channel - 2 * present + before) < 0.02 * np.linalg.norm(present - before)
