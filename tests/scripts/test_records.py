"""Run folders and studies know what they were made from, are data, and mix or destroy nothing."""

import csv
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from support import DATA, ROOT, SHIPPED, command
from typer.testing import CliRunner

import sdenv
from sdenv import agents, limits, own_code
from sdenv.agents.loading import PRETRAINED
from sdenv.files.outputs import is_output
from sdenv.plots import charts
from sdenv.scripts.main import app
from sdenv.scripts.sweep import inputs, modules
from sdenv.scripts.sweep.jobs import run_job
from sdenv.scripts.sweep.study import read_manifest

QUICK = "episodes = 2\nbound = false\n"
SCORED = QUICK + "policies = ['rzf']\nmetrics.score = 'mine:score'\nset.slots = 1\ngrid.seed = [0, 1]\n"
SCORE = "def score(info):\n    from helpers.level import LEVEL\n    return 0 * info['se'] + LEVEL\n"
TRAINS = QUICK + "set.slots = 1\n[train]\ntrainer = 'mine:train'\n"
TRAINER = """
import sys, gymnasium as gym
from sdenv import baselines

def train(run):
    (run.folder / "seen.txt").write_text(repr(run.settings))
    if run.settings.get("leaves") == run.seed:
        sys.exit()
    return baselines.make("random", gym.make("sdenv/Precoding-v0", scenario=run.scenario))
"""
TINY = {"algo": "gradient", "steps": 1, "width": 4, "depth": 1, "users": 2, "slots": 1}
EVALUATE = "evaluate --set slots=1 --episodes 2 --no-bound --policies"


def forget_modules():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("mine", "helpers", "sent")]:
        del sys.modules[name]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """As if each test were a user in a folder of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(own_code, "_FOLDERS", [tmp_path])
    yield tmp_path
    forget_modules()


def write(**texts):
    """A keyword such as ``helpers__level_py`` stands for helpers/level.py."""
    for name, text in texts.items():
        path = Path(name.replace("__", "/").replace("_", "."))
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def sdenv_(words, plots=False):
    """A command, as from a new process."""
    forget_modules()
    with mock.patch.object(charts, "encode", charts.encode if plots else lambda *_: b""):
        return CliRunner().invoke(app, words.split(), catch_exceptions=False)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def as_older(content):
    content["versions"]["sdenv"] = "0.0.1"


@pytest.mark.parametrize("edited", ["mine.py", "helpers/level.py"])
def test_a_study_does_not_go_on_after_its_code_has_changed(here, edited):
    write(s_toml=SCORED, mine_py=SCORE, helpers__level_py="LEVEL = 1\n", unrelated_py="")
    sdenv_("sweep s.toml --out out --point 0")
    original = (here / edited).read_text()
    (here / edited).write_text(original + "LEVEL = 1000\n")
    for words in (
        "s.toml --out out",
        "out/manifest.json --out out --allow mine",
        "out/manifest.json --out new --allow mine",
    ):
        with pytest.raises(ValueError, match=f"another module {edited}.*another folder"):
            sdenv_(f"sweep {words}")
    (here / edited).write_bytes(original.replace("\n", "\r\n").encode())
    write(unrelated_py="changed = True")
    sdenv_("sweep s.toml --out out")
    assert [row["score"] for row in rows(here / "out" / "results.csv")] == ["1.0", "1.0"]


def test_a_study_of_another_version_reports_and_repeats_but_does_not_go_on(here):
    folder = shutil.copytree(DATA / "stored" / "v1" / "sweep", here / "old")
    assert sdenv_("sweep old/manifest.json --out old").exit_code == 0
    (folder / "points" / "00001.json").unlink()
    with pytest.raises(ValueError, match=r"that sdenv 0\.1\.0 began.*another folder"):
        sdenv_("sweep old/manifest.json --out old")
    assert sdenv_("sweep old/manifest.json --out new").exit_code == 0
    assert read_manifest(here / "new" / "manifest.json").release == sdenv.__version__
    with pytest.raises(ValueError, match=r"but the study 0\.1\.0"):
        run_job(read_manifest(folder / "manifest.json"))


@pytest.mark.parametrize(
    ("old", "new", "what"),
    [("[0, 10]", "[0, 40]", "grid"), ("slots = 1", "slots = 2", "slots"), ("episodes = 2", "episodes = 3", "episodes")],
)
def test_a_point_of_another_study_is_refused_and_one_of_the_same_is_taken(here, old, new, what):
    study = QUICK + "policies = ['rzf']\nset.slots = 1\ngrid.snr_db = [0, 10]\n"
    write(a_toml=study, b_toml=study.replace(old, new))
    for words in "a.toml --out a --point 0", "b.toml --out b --point 1", "a.toml --out same --point 1":
        sdenv_(f"sweep {words}")
    shutil.copy(here / "b" / "points" / "00001.json", here / "a" / "points")
    with pytest.raises(ValueError, match=rf"00001\.json is a point of another study, with another .*{what}"):
        sdenv_("sweep a.toml --out a")
    shutil.copy(here / "same" / "points" / "00001.json", here / "a" / "points")
    with pytest.raises(ValueError, match=r"lacks its samples, 00001\.npz"):
        sdenv_("sweep a.toml --out a")
    shutil.copy(here / "same" / "points" / "00001.npz", here / "a" / "points")
    sdenv_("sweep a.toml --out a")
    assert rows(here / "a" / "results.csv")[1] == rows(here / "same" / "results.csv")[0]


def test_a_misplaced_point_of_an_earlier_release_is_refused(here):
    points = shutil.copytree(DATA / "stored" / "v1" / "sweep", here / "old") / "points"
    shutil.copy(points / "00000.json", points / "00001.json")
    with pytest.raises(ValueError, match="point of another study, with another grid"):
        sdenv_("sweep old/manifest.json --out old")


def test_a_run_does_not_go_on_after_its_input_or_its_code_has_changed(here):
    shutil.copy(SHIPPED / "munich.csv", "rays.csv")
    write(mine_py=SCORE.replace("0 *", ""), helpers__level_py="LEVEL = 1\n")
    settings = TINY | {"algo": "ppo", "channel": "rays.csv", "reward": "mine:score"}
    agents.train("run", **settings)
    agents.train("run", **settings)
    for name, more in ("rays.csv", "0,1,90,1e-9,0,0\n"), ("helpers/level.py", "LEVEL = 2\n"):
        original = (here / name).read_text()
        (here / name).write_text(original + more)
        with pytest.raises(ValueError, match=f"before a change in .*{name}; choose another folder"):
            agents.train("run", **settings)
        (here / name).write_text(original)


def test_a_run_of_another_version_opens_if_finished_and_is_a_start_if_not(here):
    agents.train("run", **TINY)
    edit(here / "run" / "run.json", as_older)
    agents.train("run", **TINY)
    edit(here / "run" / "run.json", lambda run: run.update(finished=False))
    with pytest.raises(ValueError, match=r"sdenv's version, 0\.0\.1 then.*--from run"):
        agents.train("run", **TINY)
    with pytest.warns(UserWarning, match="unfinished"):
        assert not agents.train("more", start_from="run", steps=1).is_unfinished


def test_tuned_settings_are_shown_and_kept_and_repeat_the_row(here):
    write(s_toml=QUICK + "policies = ['rzf', 'mrt@tuned']\nset.slots = 1\ngrid.snr_db = [20]")
    printed = sdenv_("sweep s.toml --out out").stdout
    row = rows(here / "out" / "results.csv")[1]
    assert re.fullmatch(r"mrt@loading=-0\.\d+", row["tuned"])
    for text in printed, (here / "out" / "report.html").read_text(), sdenv_(f"{EVALUATE} mrt@tuned").stdout:
        assert f"mrt@tuned chose {row['tuned']}" in text
    assert json.loads(sdenv_(f"{EVALUATE} {row['tuned']} --json").stdout)["results"][0]["se"] == float(row["se"])


def test_a_points_warnings_are_kept_and_name_no_scratch_file(here):
    write(t_csv="slot,user,bits\n0,0,1000\n50,0,1000\n")
    write(s_toml=QUICK + "scenario = 'cell'\npolicies = ['edf']\nset.traffic = 't.csv'\ngrid.slots = [5, 60]")
    for _ in range(2):  # the second time, from the points' files
        with pytest.warns(UserWarning, match="never arrive"):
            sdenv_("sweep s.toml --out out")
    assert re.search(
        r"<li>inputs/\w+/t\.csv: 1 of its 2 packets.*\(point 0\)", (here / "out" / "report.html").read_text()
    )


def test_a_trainer_gets_its_settings_as_they_were_given_also_from_the_manifest(here):
    write(
        mine_py=TRAINER, s_toml=TRAINS + "K_epochs = 4\nk_epochs = 5\nNet = {Arch = [1, 2.0]}\n[Grid]\ntrain_LR = [0.5]"
    )
    sdenv_("sweep s.toml --out out")
    sdenv_("sweep out/manifest.json --out again --allow mine")
    for out in "out", "again":
        seen = (here / out / "runs" / "00000" / "seen.txt").read_text()
        assert seen == "{'K_epochs': 4, 'k_epochs': 5, 'Net': {'Arch': [1, 2.0]}, 'LR': 0.5}"


@pytest.mark.parametrize("line", ["clip = inf", "clip = [nan]", "clip = 2026-01-01", "[grid]\ntrain_clip = [1, inf]"])
def test_a_setting_that_a_manifest_cannot_hold_is_refused_at_once(here, line):
    write(mine_py=TRAINER, s_toml=TRAINS + line)
    with pytest.raises(ValueError, match=r"train\.clip: a manifest cannot hold"):
        sdenv_("sweep s.toml --out out")
    assert not (here / "out").exists()


def test_a_trainer_that_exits_fails_its_point_alone(here):
    write(mine_py=TRAINER, s_toml=TRAINS + "leaves = 0\n[grid]\ntrain_seed = [0, 1]")
    done = sdenv_("sweep s.toml --out out")
    assert (done.exit_code, len(rows(here / "out" / "results.csv"))) == (1, 1)
    assert "called sys.exit(None)" in done.stderr


def test_a_studys_agent_finds_its_inputs_after_the_folder_has_moved(here):
    shutil.copy(SHIPPED / "munich.csv", "rays.csv")
    write(
        s_toml=QUICK + "set = {slots = 1, channel = 'rays.csv', split = 'test'}\ntrain = {algo = 'gradient', steps = 1}"
    )
    sdenv_("sweep s.toml --out out")
    (here / "rays.csv").unlink()
    (here / "out").rename("moved")
    assert "sdenv-" not in (here / "moved" / "runs" / "00000" / "run.json").read_text().replace("sdenv-run", "")
    played = json.loads(sdenv_(f"{EVALUATE} moved/runs/00000 --json").stdout)
    assert played["results"][0]["se"] == float(rows(here / "moved" / "results.csv")[0]["se"])
    assert sdenv_("train --from moved/runs/00000 --steps 1 --out more").exit_code == 0


def test_a_study_packs_of_a_run_folder_only_what_an_agent_needs(here):
    shutil.copytree(PRETRAINED / "compact", "agent")
    write(agent__notes_txt="private", s_toml="policies = ['agent']")
    assert read_manifest(here / "s.toml").inputs["agent"].files.keys() == {"run.json", "weights.npz"}


def test_a_manifest_stays_small_enough_to_read(here, monkeypatch):
    for name in "abc":
        np.save(f"{name}.npy", np.random.default_rng(0).standard_normal((50, 8, 8)).view(complex))
    study = QUICK + "policies = ['rzf']\nset = {slots = 1, channel_axes = 'episode,user,port'}\n"
    write(s_toml=study + "grid.channel = ['a.npy', 'b.npy', 'c.npy']")
    monkeypatch.setattr(inputs, "_ALL_EMBEDDED_BYTES", 60_000)
    sdenv_("sweep s.toml --out out --point 0")
    assert [one.files is None for one in read_manifest(here / "out" / "manifest.json").inputs.values()] == [0, 0, 1]
    assert sdenv_("sweep out/manifest.json --out out").exit_code == 0
    monkeypatch.setattr(limits, "FILE_BYTES", 30_000)
    with pytest.raises(ValueError, match=r"manifest\.json would be over the limit"):
        sdenv_("sweep s.toml --out large")
    assert not (here / "large").exists()


@pytest.mark.parametrize(
    "words",
    ["train --from sent --steps 1 --out mine", "evaluate --policies sent --episodes 2", "sweep s.toml --out out"],
)
def test_a_run_folder_imports_a_module_only_if_allowed(here, words):
    agents.train("sent", **TINY | {"algo": "ppo"})
    edit(here / "sent" / "run.json", lambda run: run["scenario"].update(reward="sent.helper:reward"))
    write(
        sent__helper_py="open('ran', 'w').close()\ndef reward(info): return info['se']",
        s_toml=QUICK + "policies = ['sent']",
    )
    with pytest.raises(ValueError, match=r"--allow sent\.helper"):
        sdenv_(words)
    for without_it in "--set reward=se", "--scenario compact":
        assert sdenv_(f"{EVALUATE} sent {without_it}").exit_code == 0
    assert not (here / "ran").exists()
    assert sdenv_(f"{words} --allow sent.helper").exit_code == 0
    assert (here / "ran").exists()


def test_an_agent_of_an_own_task_imports_its_scenarios_module_only_if_allowed(here):
    from own_tasks import PickOne

    write(mine_py="def reward(info): return info['se']")
    agents.train("run", task=PickOne, steps=1, reward="mine:reward")
    forget_modules()
    env = sdenv.envs.single.TaskEnv(task=PickOne)
    with pytest.raises(ValueError, match=r"allow=\['mine'\]"):
        agents.load("run", env)
    assert agents.load("run", env, allow=["mine"]).predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m["points"][0].update(task="mine:Task"),
        lambda m: m["points"][0].update(policies=["mine:Policy@x=1"]),
        lambda m: m["points"][0].update(policies=[["rzf", "mine:Policy"]]),
        lambda m: m["points"][0].update(tune=[{"values": {}, "changes": {"channel": "mine:paths"}}]),
        lambda m: m["points"][0].update(metrics={"x": "mine:metric"}),
        lambda m: m["points"][0].update(train={"trainer": "mine:train", "seed": 0}),
        lambda m: m["points"][0]["scenario"].update(channel="mine:paths"),
        lambda m: m["points"][0]["scenario"].update(classes=[{"name": "a", "users": 8, "traffic": "mine:arrivals"}]),
    ],
)
def test_a_manifest_imports_no_module_wherever_it_names_one(here, change):
    write(s_toml=QUICK + "policies = ['rzf']", mine_py="open('ran', 'w').close()")
    (here / "m.json").write_text(json.dumps(read_manifest(here / "s.toml").stored()))
    edit(here / "m.json", change)
    with pytest.raises(ValueError, match="--allow mine"):
        sdenv_("sweep m.json --out out")
    assert not (here / "ran").exists()


@pytest.mark.parametrize("name", ["os:getcwd", "sdenv.files.storage:os.getcwd"])
def test_a_record_cannot_name_the_standard_library(here, name):
    with pytest.raises(ValueError, match="no part of an experiment"):
        own_code.require_allowed([name], here)


def test_a_module_beside_a_manifest_is_not_there_for_a_librarys_optional_import(here):
    write(s_toml=QUICK + "policies = ['rzf']\nset.slots = 1")
    (here / "manifest.json").write_text(json.dumps(read_manifest(here / "s.toml").stored()))
    sys.path.remove(str(here))
    sdenv_("sweep manifest.json --out out")
    assert str(here) not in sys.path


def test_a_worker_that_can_import_the_users_folder_drops_what_it_imported_before(here):
    sys.path.append(str(here))
    for level in 1, 2:
        write(mine_py=f"LEVEL = {level}")
        with modules.importable({"mine.py": (here / "mine.py").read_bytes()}):
            assert level == __import__("mine").LEVEL


def test_a_table_replaces_only_an_earlier_table_and_through_a_link(here):
    shutil.copy(SHIPPED / "munich.csv", "rays.csv")
    write(lab_csv="sample,volts\n1,0.25\n")
    (here / "link.csv").symlink_to("lab.csv")
    for words, cause in {
        "--csv lab.csv": "no earlier output",
        "--csv link.csv": "no earlier output",
        "--csv rays.csv --set channel=rays.csv": "an input",
        "--csv .": "a folder",
    }.items():
        with pytest.raises(ValueError, match=cause):
            sdenv_(f"{EVALUATE} rzf {words}")
    assert (here / "lab.csv").read_text() == "sample,volts\n1,0.25\n"
    (here / "lab.csv").unlink()
    for name in "mrt", "rzf":
        sdenv_(f"{EVALUATE} {name} --csv link.csv")
        assert ((here / "link.csv").is_symlink(), rows(here / "lab.csv")[0]["policy"]) == (True, name)


def test_a_link_in_a_studys_folder_leads_only_to_its_own_outputs(here):
    write(s_toml=QUICK + "policies = ['rzf']\nset.slots = 1", thesis_tex="My thesis")
    sdenv_("sweep s.toml --out out", plots=True)
    assert all(
        is_output(path)
        for path in (here / "out").rglob("*")
        if path.suffix in (".csv", ".tex", ".md", ".html", ".png", ".pdf")
    )
    (here / "out" / "results.tex").unlink()
    (here / "out" / "results.tex").symlink_to(here / "thesis.tex")
    with pytest.raises(ValueError, match="no earlier output"):
        sdenv_("sweep s.toml --out out")
    assert (here / "thesis.tex").read_text() == "My thesis"


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (f"{EVALUATE} rzf --plots .", "user-rates.pdf"),
        ("array --set elements=2 --plot a.svg", "a.svg"),
        (
            "array --set elements=2 --set element=dipole --set coupling=induced-emf --set matching=decoupling "
            "--network n.s4p",
            "n.s4p",
        ),
        ("design --set elements=2 --set users=1 --set slots=1 --region 0.5 --starts 1 --out d.toml", "d.png"),
    ],
)
def test_other_outputs_replace_their_like_and_nothing_else(here, words, name):
    for _ in range(2):
        assert sdenv_(words, plots=True).exit_code == 0
    (here / name).write_text("mine")
    with pytest.raises(ValueError, match="no earlier output"):
        sdenv_(words, plots=True)
    assert (here / name).read_text() == "mine"


def test_whole_folders_of_results_leave_a_users_files_alone(here):
    write(claims_csv="mine", runs__old_txt="mine", d_toml="# Written by sdenv design\nusers = 1")
    for words, cause in {
        "reproduce --out .": "no earlier output",
        "results --out .": "already holds something",
        "design --scenario d.toml --region 2 --out d.toml": "an input",
    }.items():
        with pytest.raises(ValueError, match=cause):
            sdenv_(words)


def test_the_manuals_recipe_for_a_cluster_admits_only_those_who_hold_the_key(here):
    recipe = re.search(r"#!/bin/bash\n(.*?)^dask", (ROOT / "docs" / "sweeps.md").read_text("utf-8"), re.S | re.M)[1]

    def with_new_keys():
        lines = re.sub(r"^trap .*", "", recipe, flags=re.M) + "env -0"
        printed = subprocess.run(["bash", "-ec", lines], capture_output=True, text=True, check=True).stdout
        return dict(entry.split("=", 1) for entry in printed.split("\0") if entry)

    def start(*words):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        return subprocess.Popen([sys.executable, "-m", "dask", *words, *local], env=mine, stderr=subprocess.DEVNULL)

    mine, contact = with_new_keys(), here / "scheduler.json"
    processes = [start("scheduler", "--protocol", "tls", "--port", "0", "--scheduler-file", contact)]
    try:
        deadline = time.monotonic() + 60
        while not (contact.exists() and contact.read_text().endswith("}")) and time.monotonic() < deadline:
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        assert address.startswith("tls://127.0.0.1:")
        processes.append(start("worker", address, "--nthreads", "1", "--no-nanny"))
        write(s_toml=SCORED, mine_py=SCORE, helpers__level_py="LEVEL = 7\n")
        stranger = with_new_keys() | {name: value for name, value in mine.items() if name.endswith("CA_FILE")}
        refused = command("sweep", "s.toml", "--out", "a", "--cluster", address, env=stranger, timeout=120)
        assert "cannot reach a Dask scheduler" in refused.stderr
        assert command("sweep", "s.toml", "--out", "a", "--cluster", address, env=mine, timeout=120).returncode == 0
        assert [row["score"] for row in rows(here / "a" / "results.csv")] == ["7.0", "7.0"]
    finally:
        for process in processes:
            process.kill()
            process.wait()
