"""Defaults that follow from other fields, and the values that stored scenarios keep."""

import json
import pickle

import numpy as np
import pytest
from support import DATA, make, play

import sdenv
from sdenv import Scenario, baselines
from sdenv.config.scenario import nearest_preset

STORED = DATA / "stored"


def row_of(rule, env, **keywords):
    return sdenv.evaluate([baselines.make(rule, env)], bound=False, **keywords).results[0]


@pytest.fixture
def table(tmp_path):
    """400 slots of traffic, which overload two users from slot 100 on."""
    path = tmp_path / "trace.csv"
    rows = [f"{slot},{user},{1000 if slot < 100 else 900_000}\n" for slot in range(400) for user in range(2)]
    path.write_text("slot,user,bits\n" + "".join(rows))
    return str(path)


@pytest.mark.parametrize("task", ["Scheduling", "Link"])
def test_one_stream_of_nr_reaches_the_peak_of_ts_38_306_and_no_more(task):
    peak_mbps = 8 * 948 / 1024 * 106 * 12 * 14e3 * (1 - 0.14) / 1e6
    fields = {"users": 1, "streams": 1, "snr_db": 60, "rates": "nr", "slots": 20, "scenario": "cell"}
    rule = "greedy" if task == "Scheduling" else "textbook"
    assert row_of(rule, make(task, **fields), episodes=2)["mbps"] == pytest.approx(peak_mbps, rel=1e-3)
    assert row_of(rule, make(task, **fields, data_share=1), episodes=2)["mbps"] == pytest.approx(148.1, rel=1e-3)


def test_a_speed_ages_the_channel_by_doppler_alone():
    def se(**more):
        env = make(channel="cdl-c", csi_delay=2, slots=2, subcarriers=1, speed_mps=3 / 3.6, **more)
        rule = baselines.make("greedy", env, noise_db=0, loading=0)
        return sdenv.evaluate([rule], episodes=100, bound=False).results[0]["se"]

    assert se() == se(correlation=1) == pytest.approx(44.5, abs=0.1)
    assert se(correlation=0.9) == pytest.approx(12.8, abs=0.1)


@pytest.mark.parametrize(("doppler_hz", "correlation"), [(0, 0.9), (30, 1)])
def test_so_do_a_traces_own_doppler_shifts(tmp_path, doppler_hz, correlation):
    path = tmp_path / "paths.csv"
    path.write_text(f"user,azimuth_deg,gain_re,gain_im,delay_s,doppler_hz\n0,10,1,0,0,{doppler_hz}\n")
    assert Scenario(channel=path, users=1).correlation == correlation


@pytest.mark.parametrize(
    "form", [str, lambda name: {"preset": name}, Scenario.of, lambda name: Scenario.of(name).to_dict()]
)
def test_a_default_follows_however_the_scenario_is_given(form, table):
    assert Scenario.of(form("cell"), rates="nr").data_share == 0.766
    assert Scenario.of(form("link"), rates="shannon").data_share == 1
    assert Scenario.of(form("compact"), speed_mps=1).correlation == 1
    assert Scenario.of(form("compact-doppler"), speed_mps=1).correlation == 0.9995
    assert Scenario.of(form("cell"), traffic=table).slots == 401
    assert Scenario.of(form("city-traffic"), traffic=table, deadline_slots=10).slots == 410


def test_a_value_that_the_user_gave_follows_nothing(tmp_path, table):
    (tmp_path / "mine.toml").write_text("correlation = 0.9\ndata_share = 1\nslots = 100\n")
    for given in tmp_path / "mine.toml", Scenario(correlation=0.9, data_share=1, slots=100):
        changed = Scenario.of(given, speed_mps=1, rates="nr", traffic=table)
        assert (changed.correlation, changed.data_share, changed.slots) == (0.9, 1, 100)


@pytest.mark.parametrize(
    "fields", [{"speed_mps": 1}, {"speed_mps": 1, "correlation": 0.9}, {"rates": "nr", "data_share": 1}, {"slots": 100}]
)
def test_a_scenario_is_described_by_fields_that_give_it_back(fields, table):
    scenario = Scenario.of("cell", traffic=table, **fields)
    preset, changes = nearest_preset(scenario)
    assert Scenario.of(preset, **changes) == scenario


def test_a_table_of_traffic_is_played_whole(table):
    fields = {"users": 2, "subcarriers": 1, "traffic": table, "deadline_slots": 10}
    env = make("Scheduling", **fields)
    info = play(env, baselines.make("edf", env))
    assert info["arrived_packets"].sum() == info["delivered_packets"].sum() + info["lost_packets"].sum() == 800
    assert row_of("edf", env, episodes=2)["drop_rate"] > 0.5
    with pytest.warns(UserWarning, match="600 of its 800 packets come after"):
        assert row_of("edf", make("Scheduling", **fields, slots=100), episodes=2)["drop_rate"] == 0


def test_the_episode_holds_a_class_s_table_and_shrinks_without_it(table):
    classes = [{"name": "trace", "users": 2, "traffic": table, "deadline_slots": 5}, {"name": "rest", "users": 6}]
    scenario = Scenario(classes=classes)
    assert scenario.slots == 405
    assert Scenario.of(scenario, classes=None).slots == 100


def test_a_table_that_is_longer_than_its_recording_is_refused(tmp_path, table):
    np.save(tmp_path / "H.npy", np.ones((50, 2, 4), complex))
    with pytest.raises(ValueError, match="401 slots are needed"):
        make("Scheduling", users=2, traffic=table, channel=tmp_path / "H.npy", channel_axes="slot,user,port")


def test_stored_scenarios_keep_the_values_that_they_were_made_with(tmp_path, table):
    release = STORED / "release-0.2"
    records = [
        json.loads((release / "link-agent" / "run.json").read_text())["scenario"],
        json.loads((release / "link-evaluation.json").read_text())["scenario"],
        json.loads((release / "link-manifest.json").read_text())["points"][0]["scenario"],
    ]
    for scenario in (*map(Scenario.of, records), Scenario(**records[0]), Scenario.of(release / "link.toml")):
        assert (scenario.rates, scenario.data_share) == ("nr", 1)
        assert Scenario.of(scenario, snr_db=3).data_share == pickle.loads(pickle.dumps(scenario)).data_share == 1
    for version, values in {"version = 1": (1, 0.9, 100), "version = 2": (0.766, 1, 401), "": (0.766, 1, 401)}.items():
        (tmp_path / "mine.toml").write_text(f'{version}\nrates = "nr"\nspeed_mps = 1\ntraffic = "trace.csv"\n')
        scenario = Scenario.of(tmp_path / "mine.toml")
        assert (scenario.data_share, scenario.correlation, scenario.slots) == values


@pytest.mark.parametrize("run", ["v1/es", "release-0.2/link-agent", "packets/agent", "network/agent"])
def test_a_stored_scenario_is_known_even_without_its_nulls(run):
    record = json.loads((STORED / run / "run.json").read_text())["scenario"] | {"rates": "nr"}
    record.pop("data_share", None)
    without_nulls = {name: value for name, value in record.items() if value is not None}
    assert Scenario(**record).data_share == Scenario.of(without_nulls).data_share == 1


def test_however_many_fields_a_user_gives_they_are_choices():
    left_out = "data_share", "normalise", "split", "test_fraction"
    fields = {name: value for name, value in Scenario().to_dict().items() if name not in left_out} | {"rates": "nr"}
    assert Scenario(**fields).data_share == Scenario.of(fields).data_share == 0.766
    assert Scenario.of(fields).model_fields_set == fields.keys()


@pytest.mark.parametrize("rates", ["shannon", "nr"])
@pytest.mark.parametrize(("slot_s", "budget_slots"), [(1e-3, 10), (5e-4, 20)])
def test_a_deadline_in_seconds_counts_from_the_true_arrival(rates, slot_s, budget_slots):
    """A frame with a delay of d slots arrived during one slot and was whole at the end of another: d to d + 1 slots."""
    env = make("Scheduling", "cell-xr", deadline_s=0.01, slot_s=slot_s, rates=rates, subcarriers=1)
    played = sdenv.evaluate([baselines.make("edf", env)], episodes=8, bound=False, warm_up=0)
    assert np.flatnonzero(played.per_episode["edf"]["packet_delays"].sum(0)).max() + 1 == budget_slots


def test_a_deadline_takes_the_place_of_one_in_the_other_unit():
    classes = [
        {"name": "a", "users": 10, "deadline_slots": 3},
        {"name": "b", "users": 5, "deadline_s": 0.03},
        {"name": "c", "users": 5},
    ]
    scenario = Scenario.of("cell-xr", deadline_s=0.015, classes=classes)
    assert scenario.deadline_slots is None
    assert scenario.user_terms.deadline_slots[[0, 10, 15]].tolist() == [3, 29, 14]
    assert Scenario.of(scenario, deadline_slots=7).user_terms.deadline_slots[[0, 10, 15]].tolist() == [3, 29, 7]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"deadline_s": 0.01, "deadline_slots": 10}, "give one of them"),
        ({"deadline_s": 0.0105}, "whole number of slots"),
        ({"deadline_s": 0.001}, "from 2 to"),
        ({"deadline_s": 1e300}, "from 2 to"),
    ],
)
def test_a_deadline_that_slots_cannot_keep_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        Scenario.of("cell-xr", **fields)
