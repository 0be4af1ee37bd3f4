"""Running what a study's folder still lacks. Only this process writes there, and every write is atomic."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from sdenv import limits
from sdenv.evaluation.results import is_result
from sdenv.evaluation.run import Progress
from sdenv.files.storage import exclusive, refuse_occupied, write_atomic, write_json
from sdenv.files.text import check_version, read_json
from sdenv.scripts import workers as pools
from sdenv.scripts.sweep.jobs import job, run_job
from sdenv.scripts.sweep.report import describe, write_report
from sdenv.scripts.sweep.study import FORMAT_VERSION, Manifest, read_manifest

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
            ended = pools.run_on_cluster(run_job, jobs, cluster, patience_s)
        else:
            ended = pools.run_local(run_job, jobs, workers)
        progress("points", 0)
        with closing(ended):
            for count, (index, outcome) in enumerate(ended, 1):
                if isinstance(outcome, BaseException):
                    kind = "" if isinstance(outcome, ValueError) else f"{type(outcome).__name__}: "
                    where = describe(manifest.points[index].values)
                    failures.append(f"point {index} ({where}): {kind}{' '.join(str(outcome).split())}")
                else:
                    for name, content in outcome.run_files.items():
                        write_atomic(out / "runs" / f"{index:05}" / name, content)
                    write_json(_result_path(out, index), outcome.result)
                    results[index] = outcome.result
                progress("points", count / len(jobs))
        write_report(out, manifest, dict(sorted(results.items())), failures)
    return failures


def _claim(out: Path, manifest: Manifest) -> None:
    if not (out / MANIFEST).exists():
        write_json(out / MANIFEST, manifest.stored())
    elif read_manifest(out / MANIFEST).definition() != manifest.definition():
        raise ValueError(f"{out} holds a different study; choose another folder")


def _result_path(out: Path, index: int) -> Path:
    return out / "points" / f"{index:05}.json"


def read_result(out: Path, index: int) -> dict[str, Any] | None:
    if not (path := _result_path(out, index)).exists():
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
    return result
