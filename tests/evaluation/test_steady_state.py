"""Traffic is scored in steady state, and what cannot be measured is null."""

import json

import numpy as np
import pytest
from support import DATA, make, play

import sdenv
from sdenv import baselines
from sdenv.evaluation.window import checked_warm_up
from sdenv.scripts.sweep.points import read_result
from sdenv.scripts.sweep.runner import run_sweep

SMALL = {"users": 4, "subcarriers": 1, "elements": 8}


def evaluated(rule, env, **keywords):
    return sdenv.evaluate([baselines.make(rule, env)], bound=False, **keywords)


def words(evaluation):
    return " ".join(str(evaluation).split())


def test_the_default_drop_rate_is_that_of_long_episodes():
    env = make("Scheduling", "cell-traffic")
    rule = baselines.make("edf", env, exponent=0.25, queue=0)
    windows = {}, {"warm_up": 0}, {"slots": 400, "warm_up": 100}
    default, whole, long = (sdenv.evaluate([rule], bound=False, **one).results[0]["drop_rate"] for one in windows)
    assert whole == pytest.approx(0.087, abs=5e-4)
    assert default == pytest.approx(long, abs=0.008)


@pytest.mark.parametrize(
    ("preset", "fields", "warm_up"),
    [
        ("cell-fair", {}, 0),
        ("cell-traffic", {}, 25),
        ("cell-traffic", {"slots": 99}, 0),
        ("cell-xr", {"slots": 2000}, 100),
        ("cell-mixed", {}, 250),
        ("city-traffic", {}, 100),
        ("cell", {"traffic": DATA / "stored" / "v1" / "arrivals.csv"}, 0),
        ("cell", {"traffic": lambda rng, scenario: {}}, 0),
    ],
)
def test_only_random_traffic_in_long_episodes_has_a_warm_up(preset, fields, warm_up):
    assert checked_warm_up(None, sdenv.Scenario.of(preset, **fields)) == warm_up


@pytest.mark.parametrize("fields", [{}, {"deadline_slots": 500}, {"buffer_bits": 10**12}, {"rates": "nr"}])
@pytest.mark.parametrize("warm_up", [None, 0])
def test_an_overloaded_cell_shows_its_backlog_and_no_loss(fields, warm_up):
    evaluation = evaluated(
        "ofdma", make("Scheduling", traffic="poisson", load=100, **fields), episodes=4, warm_up=warm_up
    )
    row = evaluation.results[0]
    assert row["backlog_share"] == pytest.approx(1 - row["se"] / 100, abs=0.01)
    assert row["drop_rate"] is row["packet_loss"] is row["satisfied"] is None
    assert (row["packet_delay"] is None) == (warm_up is None)
    assert "backlog" in words(evaluation)
    assert "No drop_rate / " in words(evaluation)
    assert json.loads(evaluation.to_json())["results"][0]["why_null"] in evaluation.to_csv()


def test_the_backlog_is_what_is_still_queued():
    env = make("Scheduling", traffic="poisson", load=40, deadline_slots=8, slots=20, rates="nr", **SMALL)
    seen = []
    metrics = {"spy": lambda info: seen.append(info) or info["se"]}
    row = evaluated("edf", env, episodes=5, metrics=metrics).results[0]
    arrived = sum(info["arrived"].sum() for info in seen[-20:])
    assert row["backlog_share"] == pytest.approx(seen[-1]["queued"].sum() / arrived)


@pytest.mark.parametrize(
    "fields", [{"load": 5}, {"load": 100, "deadline_slots": 10}, {"load": 100, "buffer_bits": 10**6}]
)
def test_a_cell_that_has_settled_has_all_its_figures(fields):
    row = evaluated("pf", make("Scheduling", traffic="poisson", **SMALL, **fields), episodes=8).results[0]
    assert abs(row["backlog_share"]) < 0.01
    assert row["packet_delay"] >= 1
    assert (row["packet_loss"] > 0.5) if fields["load"] == 100 else (row["packet_loss"] == 0)


def test_one_overloaded_class_leaves_the_others_their_figures():
    classes = [
        {"name": "calls", "users": 2, "load": 1, "deadline_slots": 5},
        {"name": "files", "users": 2, "load": 100},
    ]
    row = evaluated("edf", make("Scheduling", traffic="poisson", classes=classes, **SMALL), episodes=4).results[0]
    assert row["packet_loss"] is row["files.packet_loss"] is None
    assert row["calls.packet_loss"] < 1
    assert row["files.backlog_share"] > 0.5 > abs(row["calls.backlog_share"])


def test_a_seed_that_is_overloaded_is_not_pooled_away():
    env = make("Scheduling", traffic="poisson", load=20)
    seeds = [baselines.make(name, env) for name in ("pf", "ofdma")]
    row = sdenv.evaluate({"mine": seeds}, episodes=4, bound=False)["mine"]
    assert row["packet_loss"] is None
    assert "still growing" in row["why_null"]


def test_satisfied_needs_over_a_hundred_packets_a_user():
    env = make("Scheduling", "cell-xr", **SMALL)
    short = evaluated("edf", env, episodes=2)
    assert short.results[0]["satisfied"] is None
    assert "No satisfied: it takes over 100 packets" in words(short)
    assert evaluated("edf", env, episodes=2, slots=2000).results[0]["satisfied"] is not None


def test_figures_on_a_table_of_traffic_say_that_they_hold_for_it():
    env = make("Scheduling", traffic=DATA / "stored" / "v1" / "arrivals.csv", **SMALL)
    assert "hold for that table alone" in words(evaluated("edf", env, episodes=2))


@pytest.mark.parametrize("task", ["Scheduling", "Network"])
def test_a_reward_that_works_in_place_changes_no_figure(task):
    def in_place(info):
        reward = info["se"]
        reward -= 1
        info["rate"] *= 0
        return reward

    rule = "greedy" if task == "Scheduling" else "selfish"
    envs = [make(task, slots=3, reward=reward, **SMALL) for reward in (in_place, lambda info: info["se"] - 1)]
    spoilt, clean = (play(env, baselines.make(rule, env)) for env in envs)
    np.testing.assert_equal(spoilt, clean)
    row = evaluated(rule, envs[0], episodes=2).results[0]
    assert row["se"] == pytest.approx(row["reward"] + 1)


def test_a_percentile_of_zero_is_zero():
    rule = baselines.make("selfish", make("Network", slots=1, users=3, rates="mcs", power_dbm=0))
    found = [sdenv.evaluate([rule], episodes=3, bound=False, seed=seed)["selfish"]["rate_p5"] for seed in range(30)]
    assert 0 in found
    assert all(value == 0 or value > 1e-9 for value in found)


def test_a_study_scores_each_point_in_steady_state_unless_told_otherwise(tmp_path):
    def sweep(out, head=""):
        (tmp_path / "study.toml").write_text(
            f"{head}\nscenario = 'cell-traffic'\npolicies = ['edf']\nepisodes = 3\nbound = false\n"
            "set = {users = 4, subcarriers = 1, packet_bits = 400_000}\ngrid = {slots = [20, 100]}"
        )
        assert run_sweep(tmp_path / "study.toml", tmp_path / out, 1, None, None, lambda *_: None) == []
        return [point["warm_up"] for point in json.loads((tmp_path / out / "manifest.json").read_text())["points"]]

    assert (sweep("steady"), sweep("whole", "warm_up = 0")) == ([0, 25], [0, 0])
    direct = evaluated(
        "edf", make("Scheduling", "cell-traffic", users=4, subcarriers=1, packet_bits=400_000), episodes=3
    )
    assert read_result(tmp_path / "steady", 1)["results"][0]["drop_rate"] == direct.results[0]["drop_rate"]
    assert "No satisfied" in (tmp_path / "whole" / "report.html").read_text()
    with pytest.raises(ValueError, match=r"another warm_up.*manifest\.json"):
        sweep("whole")


def test_a_stored_study_of_random_traffic_repeats_with_the_values_that_it_was_made_with(tmp_path):
    folder = DATA / "stored" / "release-0.3" / "traffic-sweep"
    before = read_result(folder, 0)["results"][0]
    assert run_sweep(folder / "manifest.json", tmp_path, 1, None, None, lambda *_: None) == []
    after = read_result(tmp_path, 0)["results"][0]
    assert [after[key] for key in ("se", "drop_rate")] == pytest.approx([before["se"], before["drop_rate"]], rel=1e-6)
