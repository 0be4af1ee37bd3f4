"""A user's own metrics, from Python, the command and a study."""

import json

import numpy as np
import pytest
from support import make
from typer.testing import CliRunner

import sdenv
from sdenv import baselines
from sdenv.scripts.main import app


def doubled(info):
    info["se"] *= 2  # which must not reach the other figures
    return info["se"]


def evaluate(metrics, **keywords):
    env = make("Scheduling", slots=12, users=6)
    return sdenv.evaluate([baselines.make("pf", env)], episodes=5, bound=False, metrics=metrics, **keywords)


def test_a_metric_is_averaged_over_the_counted_slots_like_the_se():
    plain = evaluate(None, warm_up=3)
    evaluation = evaluate(
        {"[b]twice": doubled, "users": lambda info, scenario: 0 * info["se"] + scenario.users}, warm_up=3
    )
    row = evaluation["pf"]
    assert (row["se"], row["users"]) == (plain["pf"]["se"], 6)
    np.testing.assert_allclose(row["[b]twice_ci"], 2 * np.array(row["se_ci"]))
    np.testing.assert_allclose(evaluation.per_episode["pf"]["[b]twice"], 2 * plain.per_episode["pf"]["se"])
    assert "[b]twice" in str(evaluation)
    assert "[b]twice_ci_low" in evaluation.to_csv()
    assert json.loads(evaluation.to_json())["metrics"]["[b]twice"] == "test_metrics:doubled"


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"x": lambda info: info["rate"]}, "<lambda>: the metric 'x' returned shape"),
        ({"x": lambda info: info["se"] * np.nan}, "<lambda>: the metric 'x' returned NaN"),
        ({"x": lambda info: None}, "the metric 'x' returned None"),
        ({"x": 3}, "the metric 'x': 3 is not callable"),
        ({"x": "nowhere:x"}, "cannot import"),
        ({"drop_rate": doubled}, "cannot be called 'drop_rate'"),
        ({"se_ci": doubled}, "cannot be called 'se_ci'"),
        ([doubled], "must be a dict"),
    ],
)
def test_wrong_metrics_are_named(metrics, message):
    with pytest.raises(ValueError, match=message):
        evaluate(metrics)


def test_no_metric_can_replace_a_figure():
    env = make("Link", "link-traffic", slots=3)
    evaluation = sdenv.evaluate([baselines.make("textbook", env)], episodes=2, bound=False)
    for key in (*evaluation["textbook"], *evaluation.per_episode["textbook"]):
        with pytest.raises(ValueError, match="cannot be called"):
            sdenv.evaluate([baselines.make("textbook", env)], metrics={key: doubled})


def test_the_command_and_a_study_take_metrics_by_name(tmp_path):
    words = "evaluate --policies rzf --set slots=2 --episodes 3 --no-bound --json --metric Twice=test_metrics:doubled"
    (row,) = json.loads(CliRunner().invoke(app, words.split(), catch_exceptions=False).stdout)["results"]
    assert row["Twice"] == pytest.approx(2 * row["se"])
    study = 'policies = ["rzf"]\nepisodes = 3\n[set]\nslots = 2\n[metrics]\nTwice = "test_metrics:doubled"'
    (tmp_path / "study.toml").write_text(study)
    CliRunner().invoke(
        app, ["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")], catch_exceptions=False
    )
    assert json.loads((tmp_path / "out/points/00000.json").read_text())["results"][0]["twice"] == row["Twice"]
    assert "twice" in (tmp_path / "out/results.tex").read_text()
