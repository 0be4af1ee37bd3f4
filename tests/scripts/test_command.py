"""The command as a user's shell runs it."""

import csv
import json
import re
import sys

import pytest
from support import command

from sdenv.scripts import demo, main, paper
from sdenv.scripts.bench import workloads
from sdenv.scripts.paper import arrays


def test_json_and_csv_from_a_folder_with_its_own_packages(tmp_path):
    for package in ("agents", "baselines", "scripts"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("")
    (tmp_path / "agents" / "mine.py").write_text(
        "class Zero:\n    def __init__(self, env):\n        self.action = 0 * env.action_space.sample()\n\n"
        "    def predict(self, observation, deterministic):\n        return self.action, None\n"
    )
    names = ["rzf", "agents.mine:Zero", "wmmse@iterations=0", "rzf"]
    flags = "--episodes", 4, "--set", "slots=2", "--set", "snr_db=30", "--json", "--csv", "out/r.csv"
    done = command("evaluate", "--policies", ",".join(names), *flags, cwd=tmp_path)
    output = json.loads(done.stdout)
    assert [row["policy"] for row in output["results"]] == [*names[:3], "rzf (2)"]
    assert [row["se"] for row in output["results"]] == pytest.approx([output["results"][0]["se"]] * 4)
    assert output["results"][0]["se_ci"][1] < output["dpc"]
    assert output["scenario"]["snr_db"] == 30
    with (tmp_path / "out" / "r.csv").open() as file:
        assert float(next(csv.DictReader(file))["se"]) == output["results"][0]["se"]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("evaluate --set snr=3", "snr_db"),
        ("evaluate --set users", "name=value"),
        ("evaluate --set users=9999", "users"),
        ("evaluate --set seed=1", "seed"),
        ("evaluate --task precode", "precoding"),
        ("evaluate --scenario none.toml", "none.toml"),
        ("evaluate --policies rinps", "rinsp"),
        ("evaluate --policies pf", "pf"),
        ("evaluate --policies runs/none", "runs/none"),
        ("evaluate --policies nowhere:Policy", "nowhere"),
        ("evaluate --policies math:pi", "predict"),
        ("evaluate --policies math:sqrt", "math:sqrt"),
        ("evaluate --policies wmmse@loading=7", "loading"),
        ("evaluate --episodes 0", "episodes"),
        ("evaluate --seed -1", "seed"),
        ("evaluate --task scheduling --policies exhaustive", "subsets"),
        ("train --out r --algo dqn", "algo"),
        ("train --out r --steps 0", "steps"),
        ("train --out r --randomise users=3", "randomise"),
        ("train --out r --randomise spacing=0:1", "spacing"),
        ("train --out r --task scheduling --algo gradient", "gradient"),
        ("train --out r --device nowhere", "device"),
        ("sweep none.toml --out r", "none.toml"),
        ("bench --only step", "steps"),
    ],
)
def test_errors_are_one_line_and_leave_nothing(tmp_path, monkeypatch, words, named):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["sdenv", *words.split()])
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(SystemExit, match=f"^error: .*{named}.*$"):
        main.main()
    assert not list(tmp_path.iterdir())


def test_list():
    listed = command("list").stdout
    assert all(name in listed for name in ("compact-hardware", "wmmse-greedy", "pretrained", "snr_db"))


def test_the_papers_figures_come_with_their_data(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "_FIGURES", (arrays.nulling_patterns, arrays.bandwidth_law))
    claims = {claim["quantity"]: claim["measured"] for claim in paper.reproduce_paper(tmp_path, lambda *_: None)}
    assert claims["constant, M = 4 to 20"] == "4.2 to 4.6"
    assert {path.suffix for path in tmp_path.glob("bandwidth-law.*")} == {".png", ".pdf", ".csv"}
    with (tmp_path / "nulling-patterns.csv").open() as file:
        at_30 = next(row for row in csv.DictReader(file) if float(row["azimuth_deg"]) == 30)
    assert max(float(at_30[f"{name} directivity_dbi"]) for name in ("ZF", "INSP")) < -100


def test_benchmark_workloads_count_only_played_steps():
    assert (workloads.vector(lanes=3, slots=7)(), workloads.algorithm1_loop()()) == (21, 1)


def test_the_demo_keeps_its_agent(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(demo._TRAINING, "steps", 1)
    monkeypatch.setattr(demo, "_RIVALS", ("sp",))
    demo.run_demo(tmp_path / "new", 0)
    assert re.search(r"sp +0\.00.*agent +2\d\..*into heat", capsys.readouterr().out, re.S)
    assert json.loads((tmp_path / "new" / "run.json").read_text())["settings"]["algo"] == "gradient"
