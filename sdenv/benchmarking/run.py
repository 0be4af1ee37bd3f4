"""Scoring a policy on the benchmark's entries."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.benchmarking.anchors import play_test, score_samples
from sdenv.benchmarking.entries import ENTRIES, TESTS, entry_names
from sdenv.benchmarking.results import Benchmark
from sdenv.envs.registration import make_env
from sdenv.evaluation.differences import without_differences
from sdenv.evaluation.pooling import Measured
from sdenv.evaluation.run import default_name, is_seed_list
from sdenv.intervals import crossed_interval
from sdenv.progress import Progress
from sdenv.tasks.metrics import WHY_NULL, joined_reasons
from sdenv.tasks.registry import task_class
from sdenv.validation import one_line


def benchmark(entries: str | Iterable[str] | None, policy: Any, *, progress: Progress | None = None) -> Benchmark:
    """Score a policy on fixed tests, where a plain rule has 0 and the best tuned rule 100.

    Args:
        entries: One or several of ``"precoding"``, ``"video"``, ``"link"``, ``"video-link"`` and ``"network"``; None
            for all.
        policy: A name as ``sdenv evaluate`` takes it, an object with ``predict``, or a class or function that makes
            one from an environment. It may act on any form of the entry's task. A list is one learner's training seeds.
        progress: Called as ``progress(name, fraction)`` while the work goes on.
    """
    return Benchmark.of({name: scored(name, policy, progress) for name in entry_names(entries)})


def scored(name: str, policy: Any, progress: Progress | None = None) -> Measured:
    """The test's row with both scores. A policy that cannot play the shifted test has none there, and says why."""
    seeds = list(policy) if is_seed_list(policy) else [policy]
    label = default_name(policy)
    on_test = _on_test(name, "test", label, seeds, progress)
    row = {"policy": label, "entry_version": ENTRIES[name].version}
    keys = "score", ENTRIES[name].figure
    try:
        shifted = _on_test(name, "shifted", label, seeds, progress)
    except Exception as error:  # such as a network of a fixed size, in any library
        reason = f"shifted_score: {one_line(error).replace('; ', ' - ').replace(',', '')}"
        on_test.row[WHY_NULL] = joined_reasons([on_test.row.get(WHY_NULL), reason])
        shifted = Measured(dict.fromkeys(keys) | {f"{key}_ci": [None, None] for key in keys}, {})
    prefix = TESTS["shifted"]
    row |= {key: on_test.row[key] for key in ("score", "score_ci")}
    row |= {prefix + key + end: shifted.row[key + end] for key in keys for end in ("", "_ci")}
    samples = {prefix + key: shifted.samples[key] for key in keys if key in shifted.samples}
    return Measured(row | on_test.row, {**on_test.samples, **samples})


def _on_test(name: str, test: str, label: str, seeds: list[Any], progress: Progress | None) -> Measured:
    entry = ENTRIES[name]
    made = [_made(one, name, test, progress) for one in seeds]
    played = play_test(entry, test, {label: made if len(made) > 1 else made[0]}, progress)
    row = without_differences(played[label])
    samples = played.samples[label]
    if entry.figure not in samples:
        raise ValueError(f"policy {label!r} has no {entry.figure} on {name}: {row.get(WHY_NULL)}")
    scores = score_samples(name, test, samples[entry.figure])
    row |= {"score": float(np.mean(scores)), "score_ci": crossed_interval(scores)}
    return Measured(row, samples | {"score": scores})


def _made(policy: Any, name: str, test: str, progress: Progress | None) -> Any:
    """A name or a class is made for each test. ``pretrained`` is one agent for both."""
    from sdenv import baselines
    from sdenv.baselines.registry import is_factory
    from sdenv.policy_names import is_shipped, resolve

    entry = ENTRIES[name]
    env = make_env(task_class(entry.task), entry.scenario("test" if is_shipped(policy) else test))
    if isinstance(policy, str | Path):
        return resolve(str(policy), env, progress).policy
    return baselines.make(policy, env) if is_factory(policy) else policy
