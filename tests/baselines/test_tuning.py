"""A user's rule is given settings, and tuned, as the baselines are."""

import inspect

import numpy as np
import pytest
from support import make

from sdenv import baselines
from sdenv.baselines.registry import factory_of, settings_of
from sdenv.evaluation.run import validate
from sdenv.policy_names import resolve
from sdenv.tasks.registry import TASKS

SMALL = {"subcarriers": 1, "slots": 2, "elements": 8}


class TopN:
    grid = {"served": [1, 2, 3, 4, 5, 6, 8], "Null": [False, True]}

    def __init__(self, env, served=2, Null=False):
        self.served, self.null = served, Null

    def predict(self, obs):
        gain = obs["gain"]
        action = np.full((*gain.shape[:-1], 17), 1.0 * self.null, np.float32)
        action[..., :8] = np.where(gain >= np.sort(gain)[..., -self.served, None], 1, -1)
        action[..., -1] = 0
        return action, None


class Short(TopN):
    grid = {"served": [6, 7, 8]}


class Plain:
    def predict(self, obs):
        return np.zeros(17)


class Misspelt(TopN):
    grid = {"serve": [1]}


class FewerStreams(baselines.Greedy):
    def __init__(self, env, noise_db=0.0):
        super().__init__(env, noise_db=noise_db, streams=2)


READY = Plain()


def test_tuning_finds_the_best_of_the_grid():
    env = make(**SMALL)
    scores = {
        (served, null): validate(TopN(env, served, null), "precoding", env.unwrapped.scenario)
        for served in TopN.grid["served"]
        for null in (False, True)
    }
    served, null = max(scores, key=scores.get)
    assert baselines.tune(TopN, env) == baselines.tune("test_tuning:TopN", env) == {"served": served, "Null": null}
    assert resolve("test_tuning:TopN@tuned", env).policy.served == served != 2
    both = resolve("test_tuning:TopN@tuned@Null=true@served=7", env).policy
    assert (both.served, both.null, baselines.make(TopN, env, served=3).served) == (7, True, 3)


def test_the_end_of_a_grid_is_reported():
    class From7(Short):
        def __init__(self, env, served=7):
            super().__init__(env, served)

    with pytest.warns(UserWarning, match="best served is 6, the end of its grid"):
        baselines.tune(From7, make(**SMALL))


def test_a_subclass_of_a_baseline_keeps_the_grid_of_the_settings_it_has():
    assert baselines.tune(FewerStreams, make(scenario="compact-aged", **SMALL)).keys() <= {"noise_db"}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("TopN@serve=3", "unknown test_tuning:TopN setting 'serve'; did you mean 'served'"),
        ("TopN@served", "takes name=value"),
        ("Plain@tuned", "has no grid to tune over"),
        ("Misspelt@tuned", "setting 'serve'"),
        ("READY@served=3", "no class or function"),
        ("SMALL", "has no predict method"),
    ],
)
def test_wrong_specs_are_named(spec, message):
    with pytest.raises(ValueError, match=message):
        resolve(f"test_tuning:{spec}", make(**SMALL))


def test_each_baselines_grid_holds_its_own_settings_and_defaults():
    for task in TASKS.values():
        for name in baselines.names(task):
            kind = factory_of(name, task)
            defaults = settings_of(kind)
            assert kind.name == name
            assert inspect.Parameter.empty not in defaults.values()
            for setting, values in kind.grid.items():
                assert list(values) == sorted(values)
                assert not kind.slow_to_tune or defaults[setting] in (None, *values), (name, setting)
                assert setting in defaults
