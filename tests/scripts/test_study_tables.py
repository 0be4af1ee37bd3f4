"""What a study's file says about its tables, and the manual's own studies."""

import csv
import re

import numpy as np
import pytest
from support import ROOT

import sdenv
from sdenv import agents, baselines
from sdenv.agents.loading import MEASURED, PRETRAINED, measured_scenarios
from sdenv.agents.runs import Run
from sdenv.envs.vector import make_vector
from sdenv.evaluation.run import validate
from sdenv.intervals import crossed_interval
from sdenv.scripts.studies import STUDIES
from sdenv.scripts.sweep.runner import run_sweep
from sdenv.scripts.sweep.study import read_manifest

SMALL = 'scenario = "compact"\nepisodes = 12\nbound = false\nset = {slots = 1, subcarriers = 1, users = 4}\n'
FIELDS = {"preset": "compact", "slots": 1, "subcarriers": 1, "users": 4}
ARRAYS = "grid.scenario = [{elements = 6, spacing = 0.5}, {elements = 11, spacing = 0.25}]\n"


def swept(folder, text):
    (folder / "study.toml").write_text(SMALL + text, "utf-8")
    assert run_sweep(folder / "study.toml", folder / "out", 1, None, None, lambda *_: None) == []
    return list(csv.DictReader((folder / "out" / "summary.csv").read_text("utf-8-sig").splitlines()))


def played(rule, **fields):
    env = make_vector("precoding", 1, FIELDS, **fields)
    return sdenv.evaluate({rule: baselines.make(rule, env)}, episodes=12, bound=False).samples[rule]["se"]


def test_fields_change_together_and_are_paired_with_the_reference(tmp_path):
    rows = swept(tmp_path, 'policies = ["rzf"]\nversus = {spacing = 0.5}\n' + ARRAYS)
    assert [(row["elements"], row["spacing"]) for row in rows] == [("6", "0.5"), ("11", "0.25")]
    paired = played("rzf", elements=11, spacing=0.25) - played("rzf", elements=6, spacing=0.5)
    shown = [float(rows[1][f"se_versus{end}"]) for end in ("", "_ci_low", "_ci_high")]
    assert shown == pytest.approx([paired.mean(), *crossed_interval(paired)])


def test_tables_that_differ_only_in_their_training_need_names(tmp_path):
    with pytest.raises(ValueError, match="no column tells its tables' training apart"):
        swept(tmp_path, "grid.how = [{train = {steps = 1}}, {train = {steps = 2}}]")


def test_each_point_and_policy_takes_the_field_that_does_best_on_validation_seeds(tmp_path):
    angles = [0, 60, 90]
    rows = swept(tmp_path, f'policies = ["rzf", "mrt"]\ntune.orientation_deg = {angles}\n' + ARRAYS)
    for row in rows:
        array = {"elements": int(row["elements"]), "spacing": float(row["spacing"])}
        envs = [make_vector("precoding", 1, FIELDS, **array, orientation_deg=angle) for angle in angles]
        best = angles[np.argmax([validate(baselines.make(row["policy"], e), "precoding", e.scenario) for e in envs])]
        assert float(row["orientation_deg"]) == best
        assert float(row["se"]) == pytest.approx(played(row["policy"], **array, orientation_deg=best).mean())
    assert {row["orientation_deg"] for row in rows} != {"0"}


def test_a_list_of_saved_seeds_is_pooled_as_evaluate_pools_it(tmp_path):
    seeds = [agents.train(tmp_path / f"seed{seed}", FIELDS, steps=1, seed=seed) for seed in (0, 1)]
    _, row = swept(tmp_path, 'policies = ["rzf", ["seed0", "seed1"]]\n')
    pooled = sdenv.evaluate({"agent": seeds}, FIELDS, episodes=12, bound=False)["agent"]
    assert (row["training_seeds"], float(row["se_ci_low"])) == ("2", pytest.approx(pooled["se_ci"][0]))


def test_labels_stay_text_and_a_new_layout_plays_nothing_again(tmp_path):
    study = 'policies = ["rzf", "mrt"]\ngrid.snr_db = [0, 10]\n'
    swept(tmp_path, study)
    point = tmp_path / "out" / "points" / "00000.json"
    before = point.stat().st_mtime_ns
    rows = swept(tmp_path, study + "columns = ['jain']\nlabels = {rzf = '=1+1', mrt = '<b>50% \\input | $x$'}\n")
    assert (point.stat().st_mtime_ns, rows[0]["label"]) == (before, "'=1+1")
    page, latex, markdown = (
        (tmp_path / "out" / name).read_text() for name in ("report.html", "results.tex", "results.md")
    )
    assert "&lt;b&gt;50%" in page
    assert "<b>50" not in page
    assert r"\textless{}b\textgreater{}50\% \textbackslash{}input \textbar{} \$x\$" in latex
    assert r"| snr_db | =1+1 | \<b\>50% \\input \| \$x\$ |" in markdown
    assert ("Jain" in latex, "SE (" in latex) == (True, False)


def test_a_table_has_a_grid_of_its_own_and_its_values_stand_side_by_side(tmp_path):
    study = """policies = ["rzf"]
        across = "spacing"
        columns = ["se"]
        grid.spacing = [0.25, 0.5]
        grid.case.Small = {elements = 4, grid.snr_db = [0, 10]}
        grid.case.Large = {elements = 8}
    """
    assert len(swept(tmp_path, study)) == 6
    lines = (tmp_path / "out" / "results.md").read_text().splitlines()
    header, _, *rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("|")]
    assert header == ["case", "snr_db", "0.25", "0.5"]
    assert [row[:2] for row in rows] == [["Small", "0"], ["Small", "10"], ["Large", "20"]]
    assert float(rows[2][3].split(" ± ")[0]) == pytest.approx(played("rzf", elements=8, spacing=0.5).mean(), abs=0.06)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('columns = ["sse"]', "figure in columns"),
        ('labels.zf = "x"', "in labels"),
        ('labels = {rzf = "x", mrt = "x"}', "both be called 'x'"),
        ("grid.snr_db = [0, 10]\nversus.snr_db = 5", "no point has snr_db = 5"),
        ("grid.snr_db = [0, 10]\nacross = 'snr_db'", "must have one policy"),
        (ARRAYS + "grid.spacing = [0.1]", "both set spacing"),
        ("tune.spacing = []", "one or more values"),
        ('benchmark = "video"', "fixes what is played"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_played(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        swept(tmp_path, 'policies = ["rzf", "mrt"]\n' + text)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_of_the_manual_resolves_and_a_page_includes_its_table(name):
    assert read_manifest(STUDIES[name]).points
    assert (ROOT / "docs" / "tables" / f"{name}.md").is_file()
    assert any(f"{{include}} tables/{name}.md" in page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))


def test_the_readme_has_the_benchmarks_first_table():
    first = re.search(r"(^\|.*\n)+", (ROOT / "docs" / "tables" / "benchmark.md").read_text("utf-8"), re.M)
    assert first[0] in (ROOT / "README.md").read_text("utf-8")


def test_the_shipped_agents_study_plays_wherever_pretrained_picks_them():
    studied = {}
    for point in read_manifest(STUDIES["shipped"]).points:
        studied.setdefault(point.values["agent"], []).append(point.resolved())
    assert studied.keys() == MEASURED.keys()
    for agent, scenarios in studied.items():
        claimed = measured_scenarios(Run.read(PRETRAINED / agent))
        assert [sdenv.Scenario.of(one, slots=1) for one in scenarios] == [
            sdenv.Scenario.of(one, slots=1) for one in claimed
        ]
