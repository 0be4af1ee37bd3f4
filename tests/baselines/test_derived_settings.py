"""A rule's unset settings follow from the scenario, and a result records them."""

import numpy as np
import pytest
from support import make, play

import sdenv
from sdenv import baselines
from sdenv.baselines.search import Search
from sdenv.baselines.simulated_tuning import TuningSimulation
from sdenv.policy_names import resolve

FLAWED = {"scenario": "compact-hardware", "slots": 2}
PEAKED = {"x": range(9)}


def test_with_flaws_the_default_rule_is_near_the_tuned_one():
    env = make(**FLAWED)
    settings = {}, {"noise_db": 10, "loading": 0.55}, {"noise_db": 0, "loading": 0}
    rows = sdenv.evaluate([baselines.Greedy(env, **one) for one in settings], episodes=50, bound=False).results
    default, tuned, textbook = (row["se"] for row in rows)
    assert textbook / 0.85 < 0.97 * tuned < default


def test_without_flaws_a_precoder_is_the_textbooks():
    chosen = baselines.make("wmmse", make()).chosen_settings()
    assert (chosen["noise_db"], chosen["loading"]) == (0, 0)


@pytest.mark.parametrize(("name", "loading"), [("mrt", 1), ("zf", 1), ("sp", -1), ("insp", -1), ("rinsp", 0)])
def test_the_papers_precoders_plan_for_nothing(name, loading):
    env = make(**FLAWED)
    action, _ = baselines.make(name, env).predict(env.reset(seed=0)[0])
    assert np.all(action.reshape(5, -1)[:, -1] == loading)


def test_the_load_and_the_reward_set_edfs_exponent():
    on_bits, on_frames = (baselines.EDF(make("Scheduling", preset)) for preset in ("cell-traffic", "cell-xr"))
    assert on_bits.chosen_settings()["exponent"] < 0.75 < on_frames.chosen_settings()["exponent"]


@pytest.mark.parametrize("task", ["Precoding", "Beamforming", "Scheduling", "Link", "Calibration", "Network"])
def test_the_recorded_settings_repeat_the_row_without_a_tuning_simulation(task, monkeypatch):
    env = make(task, users=3, elements=4, subcarriers=1, slots=2, phase_error_deg=5)
    names = [name for name in baselines.names(task.lower()) if name not in ("random", "oracle")]
    rows = sdenv.evaluate([baselines.make(name, env) for name in names], episodes=2, bound=False).results
    best = TuningSimulation.best

    def inner_only(self, rule, *arguments):
        assert self.climbs != TuningSimulation(1, 1).climbs  # what an agent's rule finds for itself is left
        return best(self, rule, *arguments)

    monkeypatch.setattr(TuningSimulation, "best", inner_only)
    again = sdenv.evaluate([resolve(row["settings"], env).policy for row in rows], episodes=2, bound=False).results
    assert [(row["se"], row["settings"]) for row in again] == [(row["se"], row["settings"]) for row in rows]


def test_a_given_setting_is_kept_and_leaves_the_others_at_their_defaults():
    env = make(**FLAWED)
    default = baselines.make("greedy", env).chosen_settings()
    assert baselines.make("greedy", env, noise_db=1).chosen_settings() == default | {"noise_db": 1}


@pytest.mark.parametrize("rule", [baselines.Greedy, baselines.RZF])
def test_a_subclass_has_the_defaults_of_its_rule(rule):
    class Mine(rule):
        name = "mine"

    env = make(**FLAWED)
    np.testing.assert_array_equal(play(env, Mine(env))["se"], play(env, rule(env))["se"])


def test_making_a_rule_leaves_the_environments_episodes_alone():
    env, other = make(**FLAWED, snr_db=21), make(**FLAWED, snr_db=21)
    env.reset(seed=3)
    other.reset(seed=3)
    baselines.make("rzf", env)
    np.testing.assert_array_equal(env.reset()[0]["gain"], other.reset()[0]["gain"])


def test_a_climb_passes_a_dip_only_with_patience():
    search = Search(lambda settings: np.array([[0, 1, 2, 1, 5, 0, 0, 0, 9][settings["x"]]], float))
    assert [search.climb({"x": 0}, PEAKED, patience=patience)["x"] for patience in (1, 2, 4)] == [2, 4, 8]
    assert search.climb({"x": 5}, PEAKED) == {"x": 4}


def test_a_cautious_search_does_not_follow_luck():
    def rewards(settings):
        return settings["x"] * np.array([5.0, -4.0, 3.0, -3.0])

    assert [Search(rewards, caution).climb({"x": 0}, PEAKED)["x"] for caution in (0, 1)] == [8, 0]


def test_a_tuning_simulations_second_half_stands_for_the_rest_of_an_episode():
    np.testing.assert_allclose(TuningSimulation(1, 4).slot_weights(10), [0.1, 0.1, 0.4, 0.4])
    np.testing.assert_allclose(TuningSimulation(1, 4).slot_weights(2), [0.5, 0.5])


def test_tuning_reports_its_progress(capsys, monkeypatch):
    env = make("Scheduling", users=4, elements=4, subcarriers=1, slots=1)
    reports = []
    baselines.tune("sus", env, effort=0.01, progress=lambda *report: reports.append(report))
    assert reports[:2] == [("tuning sus, round 1", 0), ("tuning sus, round 1", 0.5)]
    monkeypatch.setattr("sdenv.progress._LOG_EVERY_S", -1)
    baselines.tune("sus", env, effort=0.01)
    assert "tuning sus, round 1: 50%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fields", "reason"),
    [({"traffic": "full"}, "a full buffer"), ({"traffic": "poisson"}, "needs reward=packets")],
)
def test_a_priority_that_counts_for_nothing_is_reported(fields, reason):
    classes = [{"name": "gold", "users": 2, "priority": 10} | fields, {"name": "plain", "users": 2} | fields]
    with pytest.warns(UserWarning, match=f"class 'gold', priority has no effect.*{reason}"):
        make("Scheduling", "cell-fair", users=4, classes=classes)
