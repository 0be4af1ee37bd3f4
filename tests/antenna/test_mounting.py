"""Arrays that are stood upright or tilted."""

import numpy as np
import pytest
import solver_files as write
from support import DATA, TASKS, element_channels, first_step, make

import sdenv
from sdenv.scripts.design import Capacity

# The file's x, y and z, in the users' coordinates
TURNS = {
    "-x": [[-1, 0, 0], [0, -1, 0], [0, 0, 1]],
    "+y": [[0, -1, 0], [1, 0, 0], [0, 0, 1]],
    "-y": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]],
    "+z": [[0, 0, -1], [0, 1, 0], [1, 0, 0]],
    "-z": [[0, 0, 1], [0, 1, 0], [-1, 0, 0]],
}
PANEL = {"patterns": DATA / "shapes" / "panel_patterns.csv", "touchstone": DATA / "shapes" / "panel.s4p"}


@pytest.mark.parametrize("facing", TURNS)
def test_an_array_that_was_drawn_another_way_is_turned_back(facing, tmp_path):
    file = write.write_table(tmp_path, write.turned(np.transpose(TURNS[facing])))
    array = sdenv.Array(patterns=file, touchstone=write.write_touchstone(tmp_path), facing=facing)
    truth = write.EXPECTED["free"]
    for polarisation in ("theta", "phi"):
        gain = array.max_gain(truth["azimuth_deg"], truth["zenith_deg"], polarisation)
        np.testing.assert_allclose(10 * np.log10(gain), truth[f"{polarisation}_dbi"], atol=0.05)


@pytest.mark.parametrize("fields", [{}, {"layout": "grid"}, {"coupling": "induced-emf", "matching": "decoupling"}])
def test_a_tilted_array_against_the_closed_forms_of_tr_38_901(fields):
    """Its equations 7.1-18 to 7.1-20, for a mechanical tilt."""
    rng = np.random.default_rng(0)
    zenith, azimuth, tilt = rng.uniform(0.2, 3, 20), rng.uniform(-3, 3, 20), np.radians(12)
    local_zenith = np.arccos(np.cos(azimuth) * np.sin(zenith) * np.sin(tilt) + np.cos(zenith) * np.cos(tilt))
    local_x = np.cos(azimuth) * np.sin(zenith) * np.cos(tilt) - np.cos(zenith) * np.sin(tilt)
    local_azimuth = np.angle(local_x + 1j * np.sin(azimuth) * np.sin(zenith))
    real = np.sin(zenith) * np.cos(tilt) - np.cos(azimuth) * np.cos(zenith) * np.sin(tilt)
    psi = np.angle(real + 1j * np.sin(azimuth) * np.sin(tilt))
    level, tilted = (sdenv.Array(6, 0.2, 0.01, element="dipole", downtilt_deg=angle, **fields) for angle in (0, 12))
    expected = level.max_gain(*np.degrees([local_azimuth, local_zenith]))
    for polarisation, share in (("theta", np.cos(psi)), ("phi", np.sin(psi))):
        np.testing.assert_allclose(tilted.max_gain(*np.degrees([azimuth, zenith]), polarisation), expected * share**2)


def test_a_tilted_dipole_meets_both_polarisations_with_the_right_sign():
    """Seen from the side, a tilted vertical dipole leans towards +x, which is -φ at an azimuth of 90°."""
    paths = {"azimuth_deg": [[90]], "gain": [[np.cos(0.3)]]}
    received = []
    for lean in (1, -1):
        env = make(elements=1, users=1, subcarriers=1, element="dipole", loss=0, downtilt_deg=np.degrees(0.3))
        env.reset(seed=0, options={"paths": paths | {"gain_phi": [[lean * np.sin(0.3)]]}})
        received.append(abs(element_channels(env).item()))
    assert received[1] / received[0] == pytest.approx(np.cos(0.6))


def test_a_panel_that_faces_up_is_refused_and_can_be_stood_upright(tmp_path):
    zenith, azimuth = np.radians([write.ZENITH, write.AZIMUTH])
    ports = np.exp(1j * np.pi * np.outer(np.arange(4) - 1.5, np.sin(zenith) * np.sin(azimuth)))
    fields = 1.8 * ports * ((1 + np.cos(zenith)) / 2) ** 2
    panel = {"patterns": write.write_table(tmp_path, fields[..., None] * np.c_[np.cos(azimuth), -np.sin(azimuth)])}
    with pytest.warns(UserWarning, match="ohmic"), pytest.raises(ValueError, match=r"faces \+z.*Set facing"):
        make(**panel, users=2)
    with pytest.warns(UserWarning, match=r"ohmic|faces") as heard:
        lying, upright = make(**panel, users=2, trust_files=True), make(**panel, users=2, facing="+Z")
    assert sum("faces +z" in str(one.message) and "12 dB less" in str(one.message) for one in heard) == 1
    assert len(heard) == 3
    ahead = {"azimuth_deg": [[0], [30]], "gain": [[1], [0]]}
    rates = [first_step(env, "greedy", ahead)["se"] for env in (lying, upright)]
    assert rates[1] - rates[0] == pytest.approx(np.log2(16), abs=0.05)


def test_users_below_a_ground_plane_are_reported(tmp_path):
    (tmp_path / "paths.csv").write_text("user,azimuth_deg,zenith_deg,gain_re,gain_im,delay_s\n0,10,100,1,0,0")
    files = {"patterns": DATA / "solvers" / "monopoles.csv", "touchstone": DATA / "solvers" / "monopoles.s4p"}
    with pytest.warns(UserWarning, match="less towards every user"):
        env = make(**files, users=1, channel=tmp_path / "paths.csv")
    assert first_step(env, "rzf")["se"] == 0


@pytest.mark.parametrize("task", TASKS)
def test_every_task_takes_a_tilt(task):
    flaws = {"csi": "fca", "covariance": "averaged", "matching": "per-port", "channel": "cdl-d", "subcarriers": 1}
    for fields in ({"elements": 4}, PANEL | flaws):
        env = make(task, **fields, users=2, downtilt_deg=8)
        assert env.observation_space.contains(env.reset(seed=0)[0])
        assert np.isfinite(env.step(np.full(env.action_space.shape, 0.3))[1])


def test_placing_elements_counts_the_tilt():
    scenario = sdenv.Scenario(
        elements=3, users=2, subcarriers=1, positions=[[0, 0], [0.3, 0], [0, 0.2]], element="dipole"
    )
    places = np.array(scenario.positions)[:, :2]
    level, tilted = (Capacity(sdenv.Scenario.of(scenario, downtilt_deg=angle), 0)(places)[0] for angle in (0, 30))
    assert 0.5 < level - tilted < 3


@pytest.mark.parametrize(("fields", "cause"), [({"facing": "up"}, "facing"), ({"downtilt_deg": 91}, "downtilt_deg")])
def test_impossible_mountings(fields, cause):
    with pytest.raises(ValueError, match=cause):
        sdenv.Array(**PANEL, **fields)
