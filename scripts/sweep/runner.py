"""Running what a study's folder still lacks. Only this process writes there, and every write is atomic."""

import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.evaluation.results import is_result
from sdenv.evaluation.run import Progress
from sdenv.files.storage import exclusive, refuse_occupied, write_atomic, write_json
from sdenv.files.text import check_version, read_json
from sdenv.intervals import Pool
from sdenv.scripts import workers as pools
from sdenv.scripts.sweep import modules
from sdenv.scripts.sweep.jobs import job, run_job
from sdenv.scripts.sweep.report import write_report
from sdenv.scripts.sweep.study import FORMAT_VERSION, Manifest, read_manifest
from sdenv.scripts.sweep.summary import describe
from sdenv.validation import IMPORT_NAME, import_object, one_line

MANIFEST = "manifest.json"


def run_sweep(
    file: Path,
    out: Path,
    workers: int,
    cluster: str | None,
    only: Sequence[int] | None,
    progress: Progress,
    patience_s: float = 3600,
) -> list[str]:
    """Returns a line for each point that failed."""
    pools.check_workers(workers)
    if cluster and workers > 1:
        raise ValueError("--workers and --cluster exclude each other")
    beside = str(file.parent.resolve())
    if beside not in sys.path:  # for MODULE:NAME
        sys.path.append(beside)
    manifest = read_manifest(file)
    everything = range(len(manifest.points))
    wanted = [limits.whole_number("--point", index, 0, everything[-1]) for index in only] if only else everything
    refuse_occupied(out, MANIFEST, "a study")
    with exclusive(out):
        _claim(out, manifest)
        results = {index: result for index in everything if (result := read_result(out, index))}
        jobs = {index: job(manifest, index) for index in wanted if index not in results}
        failures = []
        if cluster:
            ended = pools.run_on_cluster(
                partial(run_job, sources=_own_modules(manifest, file)), jobs, cluster, patience_s
            )
        else:
            ended = pools.run_local(run_job, jobs, workers)
        progress("points", 0)
        with closing(ended):
            for count, (index, outcome) in enumerate(ended, 1):
                if isinstance(outcome, BaseException):
                    kind = "" if isinstance(outcome, ValueError) else f"{type(outcome).__name__}: "
                    where = describe(manifest.points[index].values)
                    failures.append(f"point {index} ({where}): {kind}{one_line(outcome)}")
                else:
                    for name, content in outcome.run_files.items():
                        write_atomic(out / "runs" / f"{index:05}" / name, content)
                    write_json(_result_path(out, index), outcome.result)
                    results[index] = outcome.result
                progress("points", count / len(jobs))
        write_report(out, manifest, dict(sorted(results.items())), failures)
    return failures


def _own_modules(manifest: Manifest, file: Path) -> modules.Sources:
    """Those that the study names, and that lie in the current folder or beside it, with what they import from there."""
    names = {manifest.task, *manifest.metrics.values(), *(spec.partition("@")[0] for spec in manifest.policies)}
    for point in manifest.points:
        tables = point.scenario, point.train or {}, *(point.scenario.get("classes") or ())
        names |= {value for table in tables for value in table.values() if isinstance(value, str)}
    for name in filter(IMPORT_NAME.fullmatch, names):
        with suppress(ValueError):  # only the workers may have it, or it is a setting that just looks like a name
            import_object(name)
    return modules.local_sources([Path.cwd(), file.parent])


def _claim(out: Path, manifest: Manifest) -> None:
    if not (out / MANIFEST).exists():
        write_json(out / MANIFEST, manifest.stored())
        return
    stored = read_manifest(out / MANIFEST).definition()
    changed = [name for name, value in manifest.definition().items() if stored.get(name) != value]
    if changed:
        raise ValueError(
            f"{out} holds a different study, with another {', '.join(changed[:3])}; choose another folder, or go on "
            f"with the stored study by giving {out / MANIFEST} in place of its file"
        )


def _result_path(out: Path, index: int) -> Path:
    return out / "points" / f"{index:05}.json"


def read_result(out: Path, index: int) -> dict[str, Any] | None:
    path = _result_path(out, index)
    if not path.exists():
        return None
    advice = "delete it to run that point again"
    try:
        result = read_json(path)
    except ValueError as error:
        raise ValueError(f"{error}; {advice}") from None
    check_version(path, result.get("version"), FORMAT_VERSION)
    rows = result.get("results")
    if "dpc" not in result or not isinstance(rows, list) or not rows or not all(map(is_result, rows)):
        raise ValueError(f"{path}: not a point's result; {advice}")
    if not _has_sound_learning(result):
        raise ValueError(f"{path}: its learning curve or samples are damaged; {advice}")
    return result


def _has_sound_learning(result: dict[str, Any]) -> bool:
    """Whether the parts that only a point with training has are numbers of the right shapes."""
    try:
        curve = np.array(result.get("curve") or [[0, 0]], float)
        levels = np.array(list(result.get("validation", {}).values()), float)
        pool = Pool(**result["pool"]) if "pool" in result else None
        samples = [np.array(list(policy.values()), float) for policy in result.get("samples", {}).values()]
    except (AttributeError, TypeError, ValueError):
        return False
    shaped = curve.shape[1:] == (2,) and levels.ndim == 1 and all(table.ndim == 2 for table in samples)
    shaped &= pool is None or all(isinstance(count, int) and count > 0 for count in pool[:2])
    return shaped and all(np.isfinite(values).all() for values in (curve, levels, *samples))
