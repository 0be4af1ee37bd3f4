"""A scenario's groups, and the fields that are set to no effect."""

import numpy as np
import pytest
from support import NETWORKS, make, make_vec

import sdenv
from sdenv import baselines
from sdenv.config.fields import about
from sdenv.config.groups import GROUPS
from sdenv.config.presets import PRESETS

# For each field that needs something: another value, a setting in which it is ignored, and one in which it is not
SCHEDULING, POISSON = {"task": "Scheduling"}, {"task": "Scheduling", "traffic": "poisson", "load": 90}
MUNICH, RAYLEIGH, ESTIMATED = {"channel": "munich"}, {"channel": "rayleigh"}, {"csi": "fca"}
CALIBRATION = {"task": "Calibration"}
CODED = SCHEDULING | {"rates": "nr", "csi_delay": 1}
DEPLOYED, NETWORK = {"deployment": "hexagon"}, {"task": "Network"}
CASES = {
    "snr_db": (5, DEPLOYED, {}),
    "site_distance_m": (100, {}, DEPLOYED),
    "site_orientation_deg": ((10, 20, 30), DEPLOYED, NETWORK | {"scenario": "munich-sites"}),
    "site_height_m": (18, {"deployment": [(0, 0, 12)]}, {"deployment": [(0, 0)]}),
    "propagation": ("uma", {}, DEPLOYED),
    "indoor_share": (0.9, {}, DEPLOYED),
    "power_dbm": (10, {}, DEPLOYED),
    "noise_figure_db": (3, {}, DEPLOYED),
    "neighbours": (1, DEPLOYED, NETWORK),
    "backhaul_delay": (3, DEPLOYED, NETWORK),
    "reward_scope": ("own", DEPLOYED, None),
    "spacing": (0.4, {"positions": [[0, 0], [0, 1]]}, {"layout": "ring"}),
    "layout": ("ring", {"positions": [[0, 0], [0, 1]]}, {}),
    "rows": (2, {}, {"layout": "grid"}),
    "element": ("dipole", {"scenario": "measured"}, {}),
    "loss": (0.1, RAYLEIGH, {}),
    "facing": ("-y", {}, {"scenario": "measured"}),
    "downtilt_deg": (20, RAYLEIGH, {}),
    "array_axis": ("y", {}, None),
    "time_convention": ("-jwt", {}, None),
    "stimulus_w": (2, {}, None),
    "trust_files": (True, {}, None),
    "channel_axes": ("user,port", {}, None),
    "transmitter": (1, {}, None),
    "orientation_deg": (30, RAYLEIGH, {}),
    "correlation": (0.5, {"channel": "h.npy", "channel_axes": "user,port"}, RAYLEIGH),
    "correlation_range": ((0.1, 0.2), {"channel": "h.npy", "channel_axes": "user,port"}, RAYLEIGH),
    "speed_mps": (9, RAYLEIGH, {}),
    "drift_deg_per_s": (90, RAYLEIGH, {}),
    "paths": (2, {"channel": "cdl-a"}, {}),
    "angle_spread_deg": (20, {"channel": "uniform"}, {}),
    "delay_spread_s": (1e-6, MUNICH, {"channel": "cdl-a"}),
    "shadowing_db": (9, MUNICH, {"channel": "sectors"}),
    "path_scaling": ("1/p", {"channel": "cdl-d"}, {"channel": "uniform"}),
    "normalise": ("none", {}, MUNICH),
    "split": ("test", {}, MUNICH),
    "test_fraction": (0.5, {}, MUNICH | {"split": "test"}),
    "pilots": (2, {}, ESTIMATED),
    "pilot_snr_db": (0, {"csi_delay": 1}, ESTIMATED),
    "covariance": ("averaged", {}, ESTIMATED),
    "report_noise_db": (3, {}, CALIBRATION),
    "report_step_db": (3, {}, CALIBRATION),
    "report_delay": (3, {}, CALIBRATION),
    "wideband_reports": (True, {}, CALIBRATION),
    "error_drift": (0.1, CALIBRATION | {"scenario": "compact"}, CALIBRATION),
    "streams": (2, {}, SCHEDULING),
    "precoder": ("mrt", {"task": "Beamforming"}, SCHEDULING),
    "mcs_margin_db": (6, SCHEDULING, SCHEDULING | {"rates": "mcs"}),
    "harq_attempts": (1, SCHEDULING, CODED | {"feedback_delay": 1}),
    "feedback_delay": (1, SCHEDULING | {"rates": "mcs"}, CODED),
    "target_bler": (0.5, SCHEDULING, CODED),
    "load": (50, SCHEDULING, POISSON),
    "packet_bits": (100, SCHEDULING, POISSON),
    "frames_per_s": (500, POISSON, SCHEDULING | {"traffic": "xr"}),
    "burst_slots": (1.5, POISSON, POISSON | {"traffic": "bursty"}),
    "burst_duty": (0.6, POISSON, POISSON | {"traffic": "bursty"}),
    "buffer_bits": (100, SCHEDULING, POISSON),
    "deadline_slots": (1, SCHEDULING, POISSON),
    "deadline_s": (0.002, SCHEDULING, POISSON),
    "alpha": (2, SCHEDULING | {"reward": "proportional-fair"}, SCHEDULING | {"reward": "alpha-fair"}),
    "fairness_slots": (3, {}, SCHEDULING),
}


def played(**fields):
    env = make(users=4, **fields)
    env.reset(seed=0)
    steps = [env.step(np.cos(np.arange(env.action_space.shape[0])) + 0.5) for _ in range(5)]
    return np.concatenate([[reward, *np.concatenate(list(seen.values()))] for seen, reward, *_ in steps])


@pytest.mark.parametrize("name", CASES)
def test_a_field_warns_exactly_where_it_changes_nothing(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.eye(4) + 0j)
    value, ignoring, using = CASES[name]
    with pytest.warns(UserWarning, match=f"^{name}=.* has no effect"):
        np.testing.assert_array_equal(played(**ignoring, **{name: value}), played(**ignoring))
    # The settings for files are tried with the files, and the reward's scope with the agents
    assert using is None or not np.array_equal(played(**using | {name: value}), played(**using))


def test_every_field_is_in_one_group_and_every_need_is_tried():
    fields = sdenv.Scenario.model_fields
    assert sorted(name for group in GROUPS.values() for name in group.model_fields) == sorted(fields)
    assert {name for name, field in fields.items() if about(field).need} == set(CASES)


def test_a_choice_warns_once_however_it_is_made(tmp_path):
    (tmp_path / "s.toml").write_text("streams = 8")
    for scenario in (tmp_path / "s.toml", {"streams": 8}, sdenv.Scenario(streams=8), sdenv.Scenario.of(streams=8)):
        with pytest.warns(
            UserWarning, match="streams=8 has no effect, because it needs the scheduling or link"
        ) as caught:
            env = make_vec(scenario=scenario, slots=1)
        sdenv.evaluate([baselines.make("rzf", env)], episodes=1, bound=False)
        assert len(caught) == 1


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_and_stored_scenarios_do_not_warn(preset):
    task, scenario = "Scheduling" if preset.startswith(("cell", "link")) else "Precoding", sdenv.Scenario.of(preset)
    task = "Network" if preset in NETWORKS else task
    channel = "around" if scenario.is_deployed and not scenario.is_traced else "munich"
    assert make(task, scenario.to_dict()).unwrapped.scenario == scenario
    assert make(task, preset, channel=channel).unwrapped.scenario.channel == channel
