"""Studies: the same results however they are run, and nothing lost however they end."""

import csv
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from unittest import mock

import numpy as np
import pytest
from support import SHIPPED, command, make

import sdenv
from sdenv import baselines
from sdenv.evaluation.sheets import Names, Shown
from sdenv.plots import charts
from sdenv.scripts.sweep.plots import plot_figure
from sdenv.scripts.sweep.runner import run_sweep

STUDY = """\
scenario = "compact"
policies = ["rinsp", "random", "wmmse"]
episodes = 6
seed = 7
[set]
slots = 2
channel = "paths.csv"
split = "all"
[grid]
snr_db = [0, 10, 20]
spacing = [0.1, 0.3]
"""
TRAINER = """
import numpy as np


class Steady:
    form = "sdenv/PrecodingFlat-v1"

    def __init__(self):
        self.action = np.random.uniform(-0.3, 0.3, 10)

    def predict(self, obs):
        return self.action


def train(run):
    (run.folder / "seed.txt").write_text(str(run.seed))
    return Steady()
"""
STUDY_WITH_TRAINER = """
policies = ["rzf"]
episodes = 2
bound = false
[set]
slots = 1
[train]
trainer = "own_trainer:train"
[grid]
train_seed = [0, 1]
"""
TRAFFIC = """
def arrivals(rng, scenario):
    return {"slot": rng.integers(3, size=5), "user": 0, "bits": 9000}
"""
STUDY_WITH_TRAFFIC = """
task = "scheduling"
policies = ["edf"]
episodes = 2
[set]
slots = 4
users = 3
classes = [{ name = "own", users = 1, traffic = "own_traffic:arrivals" }, { name = "full", users = 2 }]
"""
NEWER_STUDIES = {
    "link": """\
task = "link"
policies = ["textbook", "oracle"]
episodes = 2
set = { slots = 6, users = 6, channel = "H.npy", channel_axes = "slot,user,port" }
grid = { sounding = [1, 3], rates = ["nr", "mcs"] }
""",
    "calibration": """\
task = "calibration"
policies = ["fit", "oracle"]
episodes = 2
scenario = "measured"
set = { slots = 4, phase_error_deg = 3, patterns = "ring_patterns.csv", touchstone = "ring.s6p" }
grid = { matching = ["ideal", "none"], correlation_range = [[0.01, 0.1]] }
""",
    "packets": """\
task = "scheduling"
policies = ["edf", "packet-aware"]
episodes = 2
scenario = "cell-mixed"
set = { slots = 30, subcarriers = 2 }
grid = { rates = ["shannon", "nr"] }
""",
    "network": """\
task = "network"
policies = ["selfish", "priced"]
episodes = 2
scenario = "road"
set = { slots = 4, users = 2, subcarriers = 1, deployment = "sites.csv" }
grid = { backhaul_delay = [1, 3] }
""",
}
# The first process to build this policy dies
FRAGILE = """\
import os, pathlib
from sdenv import baselines

def policy(env):
    try:
        pathlib.Path(__file__).with_name("died").touch(exist_ok=False)
    except FileExistsError:
        return baselines.RZF(env)
    os._exit(1)
"""


def write(folder, text=STUDY):
    shutil.copy(SHIPPED / "munich.csv", folder / "paths.csv")
    for name in ("ring_patterns.csv", "ring.s6p"):
        shutil.copy(SHIPPED / name, folder)
    np.save(folder / "H.npy", np.random.default_rng(0).standard_normal((6, 6, 4, 2)).view(complex)[..., 0])
    (folder / "sites.csv").write_text("x_m,y_m\n0,0\n150,20\n")
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def sweep(file, out, workers=1, cluster=None, only=None, plots=False):
    """Rendering takes longer than these studies do, so it is left out unless a test looks at the ``plots``."""
    with mock.patch.object(charts, "encode", charts.encode if plots else lambda *_: b""):
        return run_sweep(file, out, workers, cluster, only, lambda *_: None)


def rows(out):
    with (out / "results.csv").open() as file:
        return [{k: v for k, v in row.items() if k != "ms_per_decision"} for row in csv.DictReader(file)]


def stamps(out):
    return {path.name: path.stat().st_mtime_ns for path in (out / "points").glob("*.json")}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert sweep(write(folder), folder / "out", plots=True) == []
    return folder / "out"


def test_results_are_tidy_and_those_of_evaluate(reference):
    table = rows(reference)
    assert list(table[0])[:4] == ["snr_db", "spacing", "policy", "se"]
    assert len(table) == 18
    env = make(scenario="munich", slots=2, snr_db=20, spacing=0.3)
    assert float(table[-1]["se"]) == sdenv.evaluate([baselines.WMMSE(env)], episodes=6, seed=7)["wmmse"]["se"]
    page = (reference / "report.html").read_text()
    assert 'src="data:image/png;base64,iVBOR' in page
    assert "http" not in page.replace("base64,", "\0").split("\0")[0]


def test_the_manifest_alone_repeats_a_result(reference, tmp_path):
    shutil.copy(reference / "manifest.json", tmp_path)
    assert str(reference.parent) not in (tmp_path / "manifest.json").read_text()
    sweep(tmp_path / "manifest.json", tmp_path / "out", only=[4])
    assert rows(tmp_path / "out") == rows(reference)[12:15]


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_after_a_kill_only_what_is_missing_is_run(reference, tmp_path, ending):
    out = tmp_path / "out"
    words = [sys.executable, "-m", "sdenv.scripts", "sweep", write(tmp_path), "--out", out, "--workers", "2"]
    # A test run in the background inherits an ignored SIGINT
    with subprocess.Popen(
        words, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while not stamps(out) and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(ending)
        # The pipe closes only when the workers have gone too
        assert b"Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode
    before = stamps(out)
    sweep(tmp_path / "study.toml", out, workers=2)
    assert before.items() <= stamps(out).items()
    assert rows(out) == rows(reference)


@pytest.mark.parametrize(("writes", "records"), [(0, 0), (4, 2), (5, 3), (13, 7)])
def test_a_full_disk_leaves_no_half_file(reference, tmp_path, monkeypatch, writes, records):
    room, out = iter(range(writes)), tmp_path / "out"

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        sweep(write(tmp_path), out)
    assert len([json.loads(path.read_text()) for path in out.rglob("*.json")]) == records
    sweep(tmp_path / "study.toml", out)
    assert rows(out) == rows(reference)


def test_a_lost_worker_is_replaced_and_a_failing_point_reported(tmp_path):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    text = 'policies = ["fragile:policy", "exhaustive"]\nepisodes = 2\n[set]\nslots = 1\n[grid]\nusers = [2, 40, 3]'
    done = command("sweep", write(tmp_path, text), "--out", "out", "--workers", 2, cwd=tmp_path)
    assert (tmp_path / "died").exists()
    assert done.returncode == 1
    assert "error: point 1 (users = 40): exhaustive would try" in done.stderr
    assert [row["users"] for row in rows(tmp_path / "out")] == ["2", "2", "3", "3"]


def test_a_cluster_gives_the_same_results_and_survives_a_lost_worker(reference, tmp_path):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    contact, local = (
        tmp_path / "scheduler.json",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )

    def start(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        words = [sys.executable, "-m", "dask", *words, "--scheduler-file", contact, *local]
        return subprocess.Popen(words, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    try:
        deadline = time.monotonic() + 60
        while not (contact.exists() and contact.read_text().endswith("}")) and time.monotonic() < deadline:
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        flags = "--cluster", address
        alone = command("sweep", write(tmp_path), "--out", "a", *flags, "--patience", 0.5, cwd=tmp_path, timeout=60)
        assert alone.returncode == 1
        assert "waiting up to 0.5 s" in alone.stderr
        assert "dask worker" in alone.stderr
        processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        assert sweep(write(tmp_path), tmp_path / "a", cluster=address) == []
        assert rows(tmp_path / "a") == rows(reference)
        study = write(tmp_path, STUDY.replace('"wmmse"', '"fragile:policy"'))
        assert command("sweep", study, "--out", "b", *flags, cwd=tmp_path, timeout=120).returncode == 0
        assert (tmp_path / "died").exists()
        assert len(rows(tmp_path / "b")) == 18
        for task, text in NEWER_STUDIES.items():
            study = write(tmp_path, text)
            assert sweep(study, tmp_path / task, cluster=address) == sweep(study, tmp_path / f"local-{task}") == []
            assert rows(tmp_path / task) == rows(tmp_path / f"local-{task}")
        apart = tmp_path / "apart"  # a folder that the workers cannot import from
        apart.mkdir()
        (apart / "own_trainer.py").write_text(TRAINER)
        study = write(apart, STUDY_WITH_TRAINER)
        assert command("sweep", study, "--out", "there", *flags, cwd=apart, timeout=120).returncode == 0
        assert command("sweep", study, "--out", "here", cwd=apart, timeout=120).returncode == 0
        assert rows(apart / "there") == rows(apart / "here")
        assert (apart / "there" / "runs" / "00001" / "seed.txt").read_text() == "1"
        (apart / "own_traffic.py").write_text(TRAFFIC)
        study = write(apart, STUDY_WITH_TRAFFIC)
        assert command("sweep", study, "--out", "classes", *flags, cwd=apart, timeout=120).returncode == 0
        assert float(rows(apart / "classes")[0]["own.mbps"]) > 0
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_plots_name_fields_in_words_and_say_where_curves_coincide():
    def row(policy, se):
        return {"policy": policy, "se": se, "se_ci": [se, se]}

    slopes = {"a": 1, "b": 2, "c": 1.001}
    settings = [Shown({"snr_db": x}, [row(name, x * slope) for name, slope in slopes.items()], []) for x in (0, 2)]
    (axes,) = plot_figure(settings, "se", [["snr_db"]], Names(), sdenv.Scenario.model_fields).axes
    assert all(tick % 1 == 0 for tick in axes.get_xticks())
    assert (axes.get_xlabel(), axes.get_title()) == ("SNR (dB)", "(a and c coincide)")


def test_training_sweeps_keep_their_agents_and_names_stay_text(tmp_path):
    text = 'episodes = 2\n[set]\nslots = 1\n[train]\nalgo = "gradient"\nsteps = 200\n[grid]\ntrain_seed = [1, 2]'
    sweep(write(tmp_path, text), tmp_path / "one")
    sweep(tmp_path / "study.toml", tmp_path / "two", workers=2)
    assert rows(tmp_path / "one") == rows(tmp_path / "two")

    name = "=<b>50%_$x$&"
    shutil.copytree(tmp_path / "one" / "runs" / "00001", tmp_path / name)
    sweep(write(tmp_path, f'policies = ["{name}"]\nepisodes = 2\n[set]\nslots = 1'), tmp_path / "named", plots=True)
    (row,) = rows(tmp_path / "named")
    assert (row["policy"], row["se"]) == (f"'{name}", rows(tmp_path / "one")[1]["se"])
    assert "=&lt;b&gt;50%_$x$&amp;" in (tmp_path / "named" / "report.html").read_text()
    assert r"=\textless{}b\textgreater{}50\%\_\$x\$\&" in (tmp_path / "named" / "results.tex").read_text()


def test_another_study_or_other_files_are_never_overwritten(reference, tmp_path):
    before = stamps(reference)
    with pytest.raises(ValueError, match="different study"):
        sweep(write(tmp_path, STUDY.replace("seed = 7", "seed = 8")), reference)
    study = write(tmp_path)
    with (tmp_path / "paths.csv").open("a") as file:
        file.write("0,1,90,1,0,0\n")
    with pytest.raises(ValueError, match="different study"):
        sweep(study, reference)
    with pytest.raises(ValueError, match="not a study"):
        sweep(study, tmp_path)
    assert stamps(reference) == before


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("episodes", "episode", "did you mean 'episodes'"),
        ("snr_db", "snr", "did you mean 'snr_db'"),
        ("0.3", "-0.3", "spacing"),
        ("[0.1, 0.3]", "0.1", "grid.spacing"),
        ("[0.1, 0.3]", str([0.1] * 4000), "over the limit"),
        ('"wmmse"', '"wmse"', "did you mean 'wmmse'"),
        ("paths.csv", "none.csv", "none.csv: no such file"),
    ],
    ids=range(7),
)
def test_a_wrong_study_is_refused_before_anything_is_written(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=f"study.toml: .*{cause}"):
        sweep(write(tmp_path, STUDY.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()
