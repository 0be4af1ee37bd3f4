"""Packets in evaluations, their intervals, plots and studies."""

import csv
import json

import numpy as np
import pytest
from support import make

import sdenv
from sdenv import baselines
from sdenv.evaluation import run
from sdenv.intervals import interval, quantile_samples, ratio_samples
from sdenv.scripts.sweep.runner import run_sweep

CLASSES = [
    {"name": "video", "users": 3, "traffic": "xr", "packet_bits": 500_000, "deadline_slots": 6},
    {"name": "files", "users": 2, "traffic": "poisson", "packet_bits": 200_000, "load": 6},
]
SMALL = {"users": 5, "elements": 4, "subcarriers": 1, "slots": 70, "classes": CLASSES, "reward": "packets"}


class Silent:
    def predict(self, observation):
        return -np.ones((*observation["time"].shape[:-1], 5))


def test_the_intervals_of_a_ratio_and_a_percentile_cover_the_truth():
    """Users of one episode share a part of their luck, so they are no independent samples."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        values = 0.6 * rng.normal(size=(100, 1)) + 0.8 * rng.normal(size=(100, 12))
        counted = rng.random(values.shape) < rng.uniform(0.3, 1, (100, 1))
        percentile = quantile_samples(values, counted, 0.05)
        share = ratio_samples(((values < 0) & counted).sum(-1), counted.sum(-1))
        assert percentile.mean() == pytest.approx(np.percentile(values[counted], 5))
        ends = np.array([interval(percentile), interval(share)]).T
        covered.append((ends[0] < [-1.6449, 0.5]) & (ends[1] > [-1.6449, 0.5]))
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=0.035)


def test_figures_count_the_window_and_add_up_over_classes_and_batches(monkeypatch, tmp_path):
    env = make("Scheduling", "cell", **SMALL)
    lost = {"lost": lambda info: info["lost_packets"].sum(-1)}
    policies = {"rule": baselines.make("packet-aware", env), "silent": Silent()}
    whole = sdenv.evaluate(policies, episodes=5, bound=False, warm_up=10, metrics=lost)
    monkeypatch.setattr(run, "_LANES", 2)
    in_parts = sdenv.evaluate(policies, episodes=5, bound=False, warm_up=10)
    samples = whole.per_episode["rule"]
    for key in ("user_upt_mbps", "user_delay", "packet_delays"):
        np.testing.assert_allclose(in_parts.per_episode["rule"][key], samples[key])
    np.testing.assert_allclose(samples["user_lost"].sum(-1), 50 * samples["lost"])
    np.testing.assert_array_equal(samples["packet_delays"].sum(-1), samples["user_delivered"].sum(-1))
    np.testing.assert_array_equal(samples["packet_delays"], sum(samples[f"{c['name']}.packet_delays"] for c in CLASSES))
    assert samples["video.packet_delays"][:, 7:].sum() == 0 < samples["files.packet_delays"][:, 7:].sum()
    assert whole["rule"]["video.packet_loss"] > whole["rule"]["packet_loss"] > whole["rule"]["files.packet_loss"] == 0
    assert whole["rule"]["video.drop_rate"] > whole["rule"]["drop_rate"] > whole["rule"]["files.drop_rate"] == 0

    silent = json.loads(whole.to_json())["results"][1]
    assert (silent["video.packet_loss"], silent["files.upt_mbps"], silent["packet_delay"]) == (1, 0, None)
    assert (silent["files.packet_loss"], silent["files.packet_loss_ci"]) == (None, [None, None])
    labels = [line.split()[0] for line in str(whole).splitlines()[3:9]]
    assert labels == ["rule", "video", "files", "silent", "video", "files"]
    whole.save_plots(tmp_path)
    assert (tmp_path / "packets.png").stat().st_size > 50_000


def test_training_seeds_pool_although_their_delays_differ_or_are_missing():
    env = make("Scheduling", "cell", **SMALL)
    rules = [baselines.make(name, env) for name in ("packet-aware", "round-robin")]
    result = sdenv.evaluate({"rules": rules, "odd": [rules[0], Silent()]}, episodes=3, bound=False)
    assert result["rules"]["packet_loss_ci"][0] < result["rules"]["packet_loss"] < result["rules"]["packet_loss_ci"][1]
    assert result["odd"]["packet_delay_ci"] == [None, None]
    assert result.per_episode["odd"]["packet_delays"].shape[:2] == (3, 2)


def test_a_study_varies_classes_and_keeps_their_files(tmp_path):
    (tmp_path / "rows.csv").write_text("slot,user,bits\n0,1,1000000000\n")
    (tmp_path / "study.toml").write_text(
        'scenario = "cell"\npolicies = ["packet-aware"]\nepisodes = 2\nbound = false\n'
        "[set]\nusers = 2\nelements = 2\nslots = 8\n[grid]\nclasses = [\n"
        '[{name = "a", users = 2, traffic = "rows.csv", deadline_slots = 3}],\n'
        '[{name = "a", users = 2, traffic = "rows.csv"}]]\n'
    )
    assert run_sweep(tmp_path / "study.toml", tmp_path / "first", 1, None, None, lambda *_: None) == []
    (tmp_path / "rows.csv").unlink()
    for _ in range(2):  # the second reads the stored points
        assert run_sweep(tmp_path / "first" / "manifest.json", tmp_path / "again", 1, None, None, lambda *_: None) == []
    rows = csv.DictReader((tmp_path / "again" / "summary.csv").read_text().splitlines())
    assert [row["a.packet_loss"] for row in rows] == ["1.0", ""]
