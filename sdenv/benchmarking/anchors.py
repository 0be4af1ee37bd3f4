"""The two rules that fix each test's scale, as their results in every episode, and the score between them.

``python -m sdenv.benchmarking.anchors ENTRY`` tunes and plays an entry's anchors anew, and stores them.
"""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.benchmarking.entries import ENTRIES, SEED, TESTS, Entry, entry_names
from sdenv.envs.vector import make_vector
from sdenv.evaluation.results import Evaluation
from sdenv.evaluation.run import evaluate, validate
from sdenv.files import DATA
from sdenv.files.storage import write_atomic
from sdenv.files.text import read_json
from sdenv.intervals import ratio_samples
from sdenv.progress import Progress

_LEAST_LOSS = 1e-5  # about one of a test's frames; no loss at all has no logarithm


def play_test(entry: Entry, test: str, policies: dict[str, Any], progress: Progress | None = None) -> Evaluation:
    return evaluate(
        policies,
        entry.scenario(test),
        task=entry.task,
        episodes=entry.episodes,
        seed=SEED,
        bound=False,
        progress=progress,
        warm_up=entry.warm_up,
    )


def stored_anchors(name: str) -> dict[str, Any]:
    """By test: its whole ``scenario``, the two ``rules`` with all their settings, and their ``samples``."""
    return read_json(_path(name))


def score_samples(name: str, test: str, samples: FloatArray) -> FloatArray:
    """The scores (training seeds, episodes) of the entry's figure's ``samples``. A seed's mean is its score."""
    anchors = np.array(stored_anchors(name)[test]["samples"])
    if ENTRIES[name].is_loss:
        anchors = _logarithm(anchors)
        samples = _logarithm(samples)
    plain, best = anchors
    return 100 * np.array([ratio_samples(one - plain, best - plain) for one in samples])


def measure_anchors(name: str) -> None:
    from sdenv.policy_names import resolve

    entry = ENTRIES[name]
    content: dict[str, Any] = {"version": entry.version}
    for test in TESTS:
        env = make_vector(entry.task, 1, entry.scenario(test))
        tuned = [resolve(f"{rule}@tuned", env).policy for rule in entry.best_rules]
        best = max(tuned, key=partial(validate, task=entry.task, scenario=env.scenario))
        rules = {"plain": resolve(entry.plain_rule, env).policy, "best": best}
        played = play_test(entry, test, rules)
        content[test] = {
            "scenario": played.scenario.to_dict(),
            "rules": [row["settings"] for row in played.results],
            "samples": [[float(f"{x:.8g}") for x in one[entry.figure][0]] for one in played.samples.values()],
        }
    write_atomic(_path(name), json.dumps(content) + "\n")


def _logarithm(samples: FloatArray) -> FloatArray:
    """Of each row's mean, linearised in its episodes."""
    mean = samples.mean(-1, keepdims=True)
    level = np.maximum(mean, _LEAST_LOSS)
    return np.log(level) + (samples - mean) / level


def _path(name: str) -> Path:
    return DATA / "anchors" / f"{name}.json"


if __name__ == "__main__":
    for wanted in entry_names(sys.argv[1:] or None):
        measure_anchors(wanted)
