"""Running what a study's folder still lacks. Only this process writes there, and every write is atomic."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from sdenv import limits
from sdenv.config.sources import named_files
from sdenv.files.storage import as_json, exclusive, refuse_occupied, versions, write_atomic, write_json
from sdenv.own_code import allow_modules, look_in, require_allowed
from sdenv.progress import Progress
from sdenv.scripts import workers as pools
from sdenv.scripts.sweep import inputs, modules
from sdenv.scripts.sweep.jobs import Finished, run_job
from sdenv.scripts.sweep.manifest import Manifest
from sdenv.scripts.sweep.points import read_results, result_path
from sdenv.scripts.sweep.report import write_report
from sdenv.scripts.sweep.study import is_manifest, read_manifest
from sdenv.scripts.sweep.summary import describe, points_by_warning, tuning_notes
from sdenv.validation import one_line

MANIFEST = "manifest.json"


def run_sweep(
    file: Path,
    out: Path,
    workers: int,
    cluster: str | None,
    only: Sequence[int] | None,
    progress: Progress,
    patience_s: float = 3600,
    allow: Sequence[str] = (),
) -> list[str]:
    """Returns a line for each point that failed, after showing the others' warnings and tuned settings."""
    pools.check_workers(workers)
    if cluster and workers > 1:
        raise ValueError("--workers and --cluster exclude each other")
    look_in(file.parent)
    allow_modules(allow)
    given = read_manifest(file)
    everything = range(len(given.points))
    wanted = [limits.whole_number("--point", index, 0, everything[-1]) for index in only] if only else everything
    refuse_occupied(out, MANIFEST, "a study")
    missing = [index for index in wanted if not result_path(out, index).exists()]
    if missing and is_manifest(file):
        given = _for_this_machine(given, file)
    text = as_json(given.stored(), out / MANIFEST)
    with exclusive(out):
        if not (out / MANIFEST).exists():
            write_atomic(out / MANIFEST, text)
        manifest = _stored_study(out, given, goes_on=bool(missing))
        results = read_results(out, manifest)
        jobs = {index: manifest.of_point(index) for index in missing if index not in results}
        # Other processes are sent the code as it is now, so that an edit during the sweep reaches none of them
        sources = modules.needed(manifest.code(), file.parent) if jobs and (cluster or workers > 1) else None
        work = partial(run_job, sources=sources, allow=tuple(allow))
        ended = (
            pools.run_on_cluster(work, jobs, cluster, patience_s) if cluster else pools.run_local(work, jobs, workers)
        )
        failures = []
        progress("points", 0)
        with closing(ended):
            for count, (index, outcome) in enumerate(ended, 1):
                if isinstance(outcome, BaseException):
                    kind = "" if isinstance(outcome, ValueError) else f"{type(outcome).__name__}: "
                    failures.append(
                        f"point {index} ({describe(manifest.points[index].values)}): {kind}{one_line(outcome)}"
                    )
                else:
                    results[index] = _kept(outcome, out, index, jobs[index])
                progress("points", count / len(jobs))
        results = dict(sorted(results.items()))
        write_report(out, manifest, results, failures)
    for message in points_by_warning(results):
        warnings.warn(message, stacklevel=1)
    for note in tuning_notes(manifest, results):
        print(note)
    return failures


def _for_this_machine(manifest: Manifest, file: Path) -> Manifest:
    """A stored manifest, as that of points which are to be played here."""
    require_allowed(manifest.code(), file)
    here = manifest.model_copy(update={"modules": modules.digests(manifest.code()), "versions": versions()})
    changed = manifest.differences(here)
    if changed:
        raise ValueError(
            f"{file} was made with another {', '.join(changed[:3])}, so it cannot be repeated; restore that, or start "
            "anew from the study's own file in another folder"
        )
    return here


def _stored_study(out: Path, given: Manifest, goes_on: bool) -> Manifest:
    """The folder's own manifest, which must be of the ``given`` study."""
    stored = read_manifest(out / MANIFEST)
    changed = stored.differences(given)
    if changed:
        raise ValueError(
            f"{out} holds a different study, with another {', '.join(changed[:3])}; choose another folder to start "
            f"anew, or give {out / MANIFEST} in place of the study's file for the stored one"
        )
    if goes_on and stored.release != given.release:
        raise ValueError(
            f"{out} holds a study that sdenv {stored.release} began, and the points of sdenv {given.release} may not "
            "be comparable; finish it with that version, or choose another folder to start anew"
        )
    return stored


def _kept(finished: Finished, out: Path, index: int, job: Manifest) -> dict[str, Any]:
    """Store a point, with the inputs that its trained agent names."""
    for name, content in finished.run_files.items():
        write_atomic(out / "runs" / f"{index:05}" / name, content)
    for key in named_files(job.points[0].scenario) if finished.names_inputs else ():
        if job.inputs[key].files is not None:
            inputs.unpack(job.inputs[key], out, write_atomic)
    write_json(result_path(out, index), finished.result)
    return finished.result
