"""The traffic models against their definitions, and classes of users."""

import copy
import json
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from support import make, make_vec

import sdenv
from sdenv.backends import COMPILED, READABLE
from sdenv.mac.traffic.sources import TrafficSource


def drawn(slots, lanes=50, backend=COMPILED, **fields):
    """Every packet's slot, its user among all lanes, and its size."""
    scenario = sdenv.Scenario.of("cell", **fields)
    traffic, rows = TrafficSource(scenario, backend).start(range(lanes)), []
    for slot in range(slots):
        queue, count, size, _ = traffic.arrivals(slot)
        rows.append(np.repeat([0 * queue + slot, queue, size], count, axis=1))
    return np.concatenate(rows, axis=1)


def test_video_frames_have_the_sizes_and_jitter_of_tr_38_838():
    slot, user, size = drawn(10_000, 4, traffic="xr", packet_bits=500_000, slot_s=2e-4)
    assert stats.kstest(size, stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, 5e5, 0.105 * 5e5).cdf).pvalue > 0.01
    assert set(np.bincount(user)) <= {119, 120, 121}
    early_ms = [(slot[user == one] + 0.5) * 0.2 - np.arange(np.sum(user == one)) * 1e3 / 60 for one in range(96)]
    jitter_ms = np.concatenate([times - times.mean() for times in early_ms])
    assert jitter_ms.std() == pytest.approx(stats.truncnorm(-2, 2, 0, 2).std(), rel=0.02)
    assert 7.7 < max(map(np.ptp, early_ms)) <= 8.2
    assert stats.kstest([times.mean() * 0.06 % 1 for times in early_ms], "uniform").pvalue > 0.01


@pytest.mark.parametrize(("frames_per_s", "slot_s"), [(60, 1e-3), (120, 1e-3), (1000, 5e-4), (90, 0.05)])
def test_video_has_its_frame_rate_from_the_first_slot_on(frames_per_s, slot_s):
    slot, _, _ = drawn(24, 500, traffic="xr", frames_per_s=frames_per_s, slot_s=slot_s)
    expected = 500 * 24 * frames_per_s * slot_s
    np.testing.assert_allclose(np.bincount(slot), expected, atol=4 * expected**0.5)


def test_voice_talks_half_of_the_time_in_spurts_of_two_seconds():
    slot, user, size = drawn(2000, traffic="voip", slot_s=0.02)
    assert set(size) == {320, 120}
    talking = np.zeros((2000, 1200), bool)
    talking[slot[size == 320], user[size == 320]] = True
    assert talking.mean() == pytest.approx(0.5, abs=0.015)
    assert talking[0].mean() == pytest.approx(0.5, abs=0.05)
    assert 0.02 * talking[:-1].sum() / (talking[:-1] & ~talking[1:]).sum() == pytest.approx(2, rel=0.03)
    assert 0.02 * (~talking).sum() / (size == 120).sum() == pytest.approx(0.16, rel=0.01)


@pytest.mark.parametrize("slot_s", [5e-4, 0.05])
def test_voice_keeps_its_period_whatever_the_slot(slot_s):
    slot, user, size = drawn(round(0.4 / slot_s), traffic="voip", slot_s=slot_s)
    assert np.bincount(user).max() == 20
    assert np.bincount(user).min() in (2, 3)
    if slot_s < 0.02:
        assert {int(gap) % 40 for one in range(50) for gap in np.diff(slot[user == one])} == {0}
        assert len(set(slot[size == 320] % 40)) == 40


@pytest.mark.parametrize("traffic", ["poisson", "bursty", "xr", "voip"])
def test_arrivals_depend_on_neither_the_backend_nor_the_other_lanes(traffic):
    few, many = drawn(60, 2, READABLE, traffic=traffic), drawn(60, 5, traffic=traffic)
    np.testing.assert_array_equal(few, many[:, many[1] < 48])


@pytest.mark.parametrize("traffic", ["xr", "voip"])
def test_reseeding_changes_what_is_to_come_and_keeps_its_rate(traffic):
    first = TrafficSource(sdenv.Scenario.of("cell", traffic=traffic), COMPILED).start(range(200))
    for slot in range(20):
        first.arrivals(slot)
    second = copy.deepcopy(first)
    second.reseed(range(200, 400))
    bits = np.array([[one.arrivals(slot).bits for slot in range(20, 60)] for one in (first, second)])
    assert np.any(bits[0, :20] != bits[1, :20])
    assert bits[1].sum() == pytest.approx(bits[0].sum(), rel=0.02)
    assert bits[1, :4].sum() == pytest.approx(bits[0, :4].sum(), rel=0.1)


VIDEO = {"name": "video", "users": 2, "traffic": "xr", "deadline_slots": 5}
DATA = {"name": "data", "users": 6}


def test_a_class_takes_the_fields_that_it_lacks_and_its_share_of_the_load():
    scenario = sdenv.Scenario(traffic="poisson", load=16, deadline_slots=9, classes=[VIDEO, DATA])
    video, data = scenario.user_classes
    assert (video.traffic, data.traffic, data.load, data.packet_bits) == ("xr", "poisson", 12, 12_000)
    assert scenario.user_terms.deadline_slots.tolist() == [5] * 2 + [9] * 6
    unlimited = sdenv.Scenario.of(scenario, classes=[VIDEO, DATA | {"deadline_slots": "none"}])
    assert unlimited.user_classes[1].deadline_slots is None


def test_changing_one_class_changes_no_others_arrivals():
    plain, changed = (
        drawn(50, users=8, classes=[VIDEO | {"frames_per_s": rate}, DATA | {"traffic": "bursty"}]) for rate in (60, 90)
    )
    np.testing.assert_array_equal(*(rows[:, rows[1] % 8 >= 2] for rows in (plain, changed)))
    assert plain.shape != changed.shape


def last_user(rng, scenario):
    return {"slot": [0, 0, 0], "user": scenario.users - 1, "bits": [scenario.packet_bits, 5, 5]}


def test_classes_with_files_and_functions_survive_storage(tmp_path, monkeypatch):
    (tmp_path / "rows.csv").write_text("slot,user,bits\n0,1,70\n")
    (tmp_path / "mine.toml").write_text(
        'users = 5\n[[classes]]\nname = "own"\nusers = 3\ntraffic = "test_traffic:last_user"\npacket_bits = 9\n'
        '[[classes]]\nname = "rows"\nusers = 2\ntraffic = "rows.csv"\n'
    )
    monkeypatch.syspath_prepend(__file__.rpartition("/")[0])
    scenario = sdenv.Scenario.of(tmp_path / "mine.toml")
    for again in (sdenv.Scenario(**json.loads(json.dumps(scenario.to_dict()))), pickle.loads(pickle.dumps(scenario))):
        assert (again, hash(again)) == (scenario, hash(scenario))
        env = make("Scheduling", again)
        env.reset(seed=0)
        info = env.step(np.zeros(25))[4]
        assert (info["arrived"].tolist(), info["arrived_packets"].tolist()) == ([0, 0, 19, 0, 70], [0, 0, 3, 0, 1])


@pytest.mark.parametrize(
    ("classes", "words"),
    [
        ([VIDEO], r"add up to 2 \(2\), but users is 8"),
        ([], "one or more tables"),
        (VIDEO, "one or more tables"),
        (["video"], "a table with a name"),
        ([{"users": 8}], "a table with a name"),
        ([VIDEO, DATA | {"name": "video"}], "two are named 'video'"),
        ([VIDEO, DATA | {"name": "=1+1"}], "a name is a letter"),
        (
            [VIDEO, DATA | {"deadline": 4}],
            "class 'data': unknown class field 'deadline'; did you mean 'deadline_s'",
        ),
        ([VIDEO, DATA | {"priority": -1}], "class 'data': priority"),
        ([VIDEO, DATA | {"traffic": "vopi"}], "class 'data': unknown traffic 'vopi'; did you mean 'voip'"),
        ([VIDEO, DATA | {"traffic": "bursty", "burst_duty": 0.99}], "class 'data': burst_duty is too high"),
    ],
)
def test_bad_classes_are_refused(classes, words):
    with pytest.raises(ValueError, match=words):
        sdenv.Scenario(classes=classes)


@pytest.mark.parametrize("fields", [{"classes": [VIDEO, DATA]}, {"data_share": 0.5}, {"reward": "packets"}])
def test_other_tasks_refuse_what_needs_queues(fields):
    with pytest.raises(ValueError, match="is for the scheduling task and for link"):
        make("Precoding", **fields)


@pytest.mark.parametrize(
    ("scenario", "fields", "words"),
    [
        ("cell", {"reward": "drops"}, "sending nothing is the best policy; set traffic"),
        ("cell", {"reward": "packets"}, "sending nothing is the best policy; set traffic"),
        ("cell", {"reward": "drops", "traffic": "poisson", "rates": "nr"}, "sending nothing .* set buffer_bits"),
        ("cell-xr", {"deadline_slots": None}, "sending nothing"),
        ("cell-xr", {"slots": 10}, r"deadline_slots below slots \(10\)"),
        ("cell-xr", {"classes": [{"name": "a", "users": 20, "priority": 0}]}, "a priority above 0"),
        ("cell-xr", {"load": 3}, "load=3.0 has no effect"),
        ("cell-traffic", {"frames_per_s": 30}, "frames_per_s=30.0 has no effect"),
        ("cell-mixed", {"deadline_slots": 4}, "deadline_slots has no effect, because every class has its own"),
        ("cell-xr", {"classes": [{"name": "a", "users": 20, "load": 3}]}, "in class 'a', load=3.0 has no effect"),
    ],
)
@pytest.mark.parametrize("task", ["Scheduling", "Link"])
def test_settings_that_cannot_work_warn(task, scenario, fields, words):
    with pytest.warns(UserWarning, match=words):
        env = make_vec(task, 2, scenario, **fields)
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[0] in env.observation_space


def test_a_table_beyond_the_episode_warns(tmp_path):
    (tmp_path / "late.csv").write_text("slot,user,bits\n99,0,8\n100,1,8\n1000,1,8\n")
    with pytest.warns(UserWarning, match="2 of its 3 packets come after the episode's 100 slots.*slots=1002"):
        make("Scheduling", traffic=tmp_path / "late.csv", slots=100)
    with warnings.catch_warnings(action="error"):
        make("Scheduling", traffic=tmp_path / "late.csv", slots=1002)


@pytest.mark.parametrize("rows", [[(0, 0, 80)], {"slot": [0], "user": [0], "bits": [80]}, np.array([[0, 0, 80]])])
def test_packets_in_memory_are_refused_with_both_ways_to_give_them(rows):
    for fields in ({"traffic": rows}, {"classes": [{"name": "a", "users": 8, "traffic": rows}]}):
        with pytest.raises(ValueError, match=r"as a CSV file and name that, or return it from a function"):
            make("Scheduling", **fields)
