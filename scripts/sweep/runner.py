"""Running what a study's folder still lacks. Only this process writes there, and every write is atomic."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sdenv import limits
from sdenv.files.storage import as_json, exclusive, refuse_occupied, versions, write_atomic, write_json
from sdenv.own_code import allow_modules, look_in, require_allowed
from sdenv.progress import Progress
from sdenv.scripts import workers as pools
from sdenv.scripts.sweep import inputs, modules
from sdenv.scripts.sweep.jobs import Finished, run_job
from sdenv.scripts.sweep.layout import describe
from sdenv.scripts.sweep.manifest import Manifest, Point
from sdenv.scripts.sweep.points import Result, lacking, parts_of, read_results, write_result
from sdenv.scripts.sweep.report import write_report
from sdenv.scripts.sweep.study import is_manifest, read_manifest
from sdenv.scripts.sweep.summary import Setting, finished_points, points_by_warning, settings_of, tuning_notes
from sdenv.validation import one_line

MANIFEST = "manifest.json"


class Machines(NamedTuple):
    workers: int = 1
    cluster: str | None = None
    patience_s: float = 3600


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
    look_in(file.parent)
    allow_modules(allow)
    machines = Machines(workers, cluster, patience_s)
    points, failures = run_study(read_manifest(file), file, out, machines, progress, only, allow)
    for note in tuning_notes(settings_of(points)):
        print(note)
    return failures


def run_study(
    given: Manifest,
    file: Path,
    out: Path,
    machines: Machines,
    progress: Progress,
    only: Sequence[int] | None = None,
    allow: Sequence[str] = (),
) -> tuple[list[Setting], list[str]]:
    """The finished points of a study that came from ``file``, and a line for each that failed."""
    limits.whole_number("--workers", machines.workers, 1, 256)
    if machines.cluster and machines.workers > 1:
        raise ValueError("--workers and --cluster exclude each other")
    everything = range(len(given.points))
    wanted = [limits.whole_number("--point", index, 0, everything[-1]) for index in only] if only else everything
    refuse_occupied(out, MANIFEST, "a study")
    is_new = not (out / MANIFEST).exists()
    if is_new and is_manifest(file):
        given = _for_this_machine(given, file)
    text = as_json(given.stored(), out / MANIFEST)
    with exclusive(out):
        if not (out / MANIFEST).exists():
            write_atomic(out / MANIFEST, text)
        manifest = _stored_study(out, given)
        parts = parts_of(manifest)
        results = read_results(out, manifest, parts)
        missing = {name: part for index in wanted for name, part in lacking(parts[index], results).items()}
        if missing:
            _check_can_go_on(manifest, _for_this_machine(given, file) if is_manifest(file) else given, out)
        jobs = {name: manifest.of_point(part) for name, part in missing.items()}
        # Other processes are sent the code as it is now, so that an edit during the sweep reaches none of them
        is_remote = jobs and (machines.cluster or machines.workers > 1)
        sources = modules.needed(manifest.code(), file.parent) if is_remote else None
        failures = []
        progress("points", 0)
        with closing(_ended(partial(run_job, sources=sources, allow=tuple(allow)), jobs, machines)) as ended:
            for count, (name, outcome) in enumerate(ended, 1):
                if isinstance(outcome, BaseException):
                    failures.append(_failure(name, missing[name], outcome))
                else:
                    results[name] = _kept(outcome, out, name, jobs[name])
                progress("points", count / len(jobs))
        points = finished_points(manifest, parts, results)
        write_report(out, manifest, points, failures)
    for message in points_by_warning(points):
        warnings.warn(message, stacklevel=1)
    return points, failures


def _ended(work: Callable[[Any], Any], jobs: Mapping[str, Manifest], machines: Machines) -> pools.Outcomes:
    if machines.cluster:
        return pools.run_on_cluster(work, jobs, machines.cluster, machines.patience_s)
    return pools.run_local(work, jobs, machines.workers)


def _failure(name: str, part: Point, error: BaseException) -> str:
    index, _, rivals = name.partition("-")
    kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
    return f"{'the rivals of ' * bool(rivals)}point {int(index)} ({describe(part.values)}): {kind}{one_line(error)}"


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


def _stored_study(out: Path, given: Manifest) -> Manifest:
    """The folder's own manifest, which must be of the ``given`` study, and takes over its layout."""
    stored = read_manifest(out / MANIFEST)
    changed = stored.differences(given)
    if changed:
        raise ValueError(
            f"{out} holds a different study, with another {', '.join(changed[:3])}; choose another folder to start "
            f"anew, or give {out / MANIFEST} in place of the study's file for the stored one"
        )
    if stored.layout != given.layout:
        stored = stored.model_copy(update={"layout": given.layout})
        write_json(out / MANIFEST, stored.stored())
    return stored


def _check_can_go_on(stored: Manifest, here: Manifest, out: Path) -> None:
    if stored.release != here.release:
        raise ValueError(
            f"{out} holds a study that sdenv {stored.release} began, and the points of sdenv {here.release} may not "
            "be comparable; finish it with that version, or choose another folder to start anew"
        )


def _kept(finished: Finished, out: Path, name: str, job: Manifest) -> Result:
    """Store a part, with the inputs that its trained agent names."""
    for file, content in finished.run_files.items():
        write_atomic(out / "runs" / name / file, content)
    for key in job.points[0].files if finished.names_inputs else ():
        if job.inputs[key].files is not None:
            inputs.unpack(job.inputs[key], out, write_atomic)
    write_result(out, name, finished.result)
    return finished.result
