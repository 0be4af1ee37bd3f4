"""From a study file to a table and a curve, with any learner."""

import csv
import json
import shutil
import sys

import numpy as np
import pytest
from support import DATA, command
from typer.testing import CliRunner

import sdenv
from sdenv.evaluation.sheets import Names
from sdenv.intervals import crossed_interval
from sdenv.scripts.main import app
from sdenv.scripts.sweep import curves, modules
from sdenv.scripts.sweep.points import parts_of, read_result, read_results
from sdenv.scripts.sweep.runner import run_sweep
from sdenv.scripts.sweep.study import read_manifest
from sdenv.scripts.sweep.summary import finished_points, settings_of

MODULE = """
import numpy as np


class Ramp:
    form = "sdenv/SchedulingFlat-v1"

    def __init__(self, env=None, slope=0.5):
        self.action = np.linspace(slope, -slope, 6 if env is None else env.action_space.shape[0])

    def predict(self, obs):
        return np.broadcast_to(self.action, (*obs.shape[:-1], len(self.action))), None


class Unnamed:
    def predict(self, obs):
        return obs @ np.zeros((25, 6)), None


def train(run):
    slope = run.settings["reach"] * np.random.random()
    for steps in (10, 20 + run.seed):
        policy = Ramp(slope=slope * steps / 20)
        run.report(steps, policy)
    (run.folder / "logs").mkdir()
    (run.folder / "logs" / "note.txt").write_text(f"{run.seed} {run.settings} {run.scenario.users}")
    return policy


def forgets(run):
    pass
"""
STUDY = """
scenario = "cell-fair"
policies = ["pf", "learner:Ramp@slope=0.1"]
episodes = 6
bound = false
[set]
slots = 5
subcarriers = 1
[train]
trainer = "learner:train"
reach = 0.9
[grid]
train_seed = [0, 1, 2]
users = [8, 12]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "learner.py").write_text(MODULE)
    (tmp_path / "study.toml").write_text(STUDY)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield tmp_path
    sys.modules.pop("learner", None)


def sweep(study, out, workers=1):
    return run_sweep(study, out, workers, None, None, lambda *_: None)


def table(path):
    rows = csv.DictReader(path.read_text().splitlines())
    return [{key: value for key, value in row.items() if key != "ms_per_decision"} for row in rows]


def invoke(words):
    return CliRunner().invoke(app, words.split(), catch_exceptions=False)


def test_a_users_trainer_ends_in_one_row_a_setting_and_a_curve(folder):
    out = folder / "out"
    assert sweep(folder / "study.toml", out) == []
    assert (out / "runs" / "00003" / "logs" / "note.txt").read_text() == "1 {'reach': 0.9} 12"
    each, summary = table(out / "results.csv"), table(out / "summary.csv")
    assert (len(each), [row["training_seeds"] for row in summary], "train_seed" in summary[0]) == (18, ["3"] * 6, False)
    assert sorted(path.name for path in (out / "points").glob("*-rivals.json")) == [
        "00000-rivals.json",
        "00001-rivals.json",
    ]
    assert (summary[0]["se_ci_low"], summary[2]["policy"]) == (each[0]["se_ci_low"], "trained")
    samples = np.concatenate([read_result(out, index)["samples"]["trained"]["reward"] for index in (0, 2, 4)])
    assert len(set(samples.mean(1))) == 3
    assert [float(summary[2][f"reward_ci_{end}"]) for end in ("low", "high")] == crossed_interval(samples)
    assert (out / "results.tex").read_text().count("& trained &") == 1
    assert "3 training seeds" in (out / "report.html").read_text()
    assert [row["steps"] for row in table(out / "curves.csv")[:4]] == ["10", "20", "10", "21"]

    manifest = read_manifest(out / "manifest.json")
    parts = parts_of(manifest)
    settings = settings_of(finished_points(manifest, parts, read_results(out, manifest, parts)))
    panel = curves.plot_curves(settings, manifest.layout, Names()).axes[0]
    first_scores = [read_result(out, index)["curve"][0][1] for index in (0, 2, 4)]
    assert panel.lines[0].get_ydata()[0] == pytest.approx(np.mean(first_scores))
    assert (panel.lines[1].get_ydata()[0], len(panel.collections)) == (
        read_result(out, "00000-rivals")["validation"]["pf"],
        1,
    )

    elsewhere = command("sweep", folder / "study.toml", "--out", folder / "two", "--workers", 2, cwd=DATA)
    assert (elsewhere.returncode, table(folder / "two" / "summary.csv")) == (0, summary)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("learner:train", "learner:nothing", "cannot import 'learner:nothing'"),
        ("learner:train", "train", "must name a function as MODULE:NAME"),
        ("train_seed = [0, 1, 2]", "train_seed = [0.5]", "train.seed must be a whole number"),
        ('trainer = "learner:train"\nreach = 0.9', 'start_from = "cell"', "start_from is not for studies"),
    ],
)
def test_a_wrong_trainer_is_refused_at_once(folder, old, new, message):
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_manifest(folder / "study.toml")


def test_a_trainer_that_returns_nothing_fails_its_points(folder):
    (folder / "study.toml").write_text(STUDY.replace("learner:train", "learner:forgets"))
    failures = sweep(folder / "study.toml", folder / "out")
    assert len(failures) == 6
    assert "learner:forgets must return a policy with a predict method" in failures[0]


def test_a_worker_without_the_users_module_is_given_it(folder):
    import learner  # noqa: F401

    sources = modules.local_sources([folder])
    assert sources == {"learner.py": MODULE.encode()}
    (folder / "learner.py").write_text("STALE = True")
    with modules.importable(sources):
        assert hasattr(__import__("learner"), "train")
    assert __import__("learner").STALE


def test_an_old_folder_gets_its_summary(tmp_path):
    folder = shutil.copytree(DATA / "stored" / "v1" / "sweep", tmp_path / "sweep")
    assert sweep(folder / "manifest.json", folder) == []
    assert [row["se"] for row in table(folder / "summary.csv")] == [row["se"] for row in table(folder / "results.csv")]


@pytest.mark.parametrize("damage", [{"curve": [[1]]}, {"curve": "x"}, {"validation": {"pf": None}}, {"samples": [1]}])
def test_a_damaged_curve_names_its_file(tmp_path, damage):
    folder = shutil.copytree(DATA / "stored" / "v1" / "sweep", tmp_path / "sweep")
    path = folder / "points" / "00000.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(ValueError, match=r"00000\.json: its learning curve or samples are damaged"):
        read_result(folder, 0)


def test_a_policy_that_names_its_form_brings_its_task_and_one_that_does_not_is_told(folder):
    words = "evaluate --set slots=2 --set users=4 --episodes 2 --no-bound --json --policies"
    assert json.loads(invoke(f"{words} learner:Ramp@slope=1,pf").stdout)["task"] == "scheduling"
    with pytest.raises(ValueError, match="matmul") as failure:
        invoke(f"{words} learner:Unnamed --task scheduling")
    assert 'form = "sdenv/SchedulingFlat-v1"' in failure.value.__notes__[0]


def test_a_forms_options_follow_its_id(folder):
    import learner

    def jain(form):
        policy = learner.Ramp(slope=0.3)
        policy.form = form
        return sdenv.evaluate([policy], "cell", slots=20, episodes=4, bound=False).results[0]["jain"]

    assert jain("sdenv/SchedulingFlat-v1@fairness=2") > jain("sdenv/SchedulingFlat-v1") + 0.2
    with pytest.raises(ValueError, match="did you mean 'fairness'"):
        jain("sdenv/SchedulingFlat-v1@fair=2")
    with pytest.raises(ValueError, match="unknown form"):
        jain("sdenv/SchedulingFlat-v7")


@pytest.mark.parametrize(
    ("words", "task"),
    [
        ("--scenario link", "link"),
        ("--scenario link-traffic --policies random", "link"),
        ("--scenario cell-traffic --policies greedy", "scheduling"),
        ("--scenario cell --policies pf", "scheduling"),
        ("--scenario calibration --policies fit", "calibration"),
        ("--scenario cell --policies greedy", "scheduling"),
        ("--scenario calibration --policies random", "calibration"),
        ("--scenario cell-fair --set reward=se --policies greedy", "scheduling"),
        ("--scenario cell --policies greedy --task precoding", "precoding"),
    ],
)
def test_a_preset_brings_its_task_unless_one_is_named(words, task):
    assert json.loads(invoke(f"evaluate {words} --set slots=1 --episodes 1 --no-bound --json").stdout)["task"] == task


def test_training_takes_a_presets_task_too(tmp_path):
    invoke(f"train --scenario link --steps 1 --set slots=1 --set users=4 --out {tmp_path}")
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["task"] == "link"
