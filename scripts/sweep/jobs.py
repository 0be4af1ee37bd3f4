"""One point of a study, as a job that needs nothing but what it is given."""

import json
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from sdenv.config.sources import with_files
from sdenv.envs.registration import make_env
from sdenv.evaluation.held_out import training_part
from sdenv.evaluation.results import interval_samples
from sdenv.evaluation.run import distinct, evaluate, validate
from sdenv.files.storage import LOCK, versions
from sdenv.own_code import allow_modules
from sdenv.progress import unseen
from sdenv.scripts.policies import Resolved, resolve, with_tuning
from sdenv.scripts.sweep import inputs, modules, trainer
from sdenv.scripts.sweep.manifest import RECORD_VERSION, TRAIN_SEED, TRAINED, Manifest
from sdenv.scripts.sweep.released import released_policy
from sdenv.tasks.registry import task_class

_RUN = Path("runs", "this")  # in a job's scratch folder, as deep as a run lies in a study's
_RUN_MANIFEST = "run.json"
_MOST_SAMPLES = 4_000_000  # more would make a point's file too large to read
_ONE_AT_A_TIME = threading.Lock()  # torch's generator is global, and a Dask worker may run jobs in threads


@dataclass(frozen=True)
class Finished:
    result: dict[str, Any]
    run_files: dict[str, bytes]  # the trained agent's folder

    @property
    def names_inputs(self) -> bool:
        """Whether that folder has a run of sdenv's, which looks for its scenario's files in the study's folder."""
        return any(Path(name).name == _RUN_MANIFEST for name in self.run_files)


def run_job(job: Manifest, sources: modules.Sources | None = None, allow: Sequence[str] = ()) -> Finished:
    """``sources`` are the user's own modules, for a process that may lack them or hold older ones."""
    if job.release != versions()["sdenv"]:
        raise ValueError(f"the worker has sdenv {versions()['sdenv']}, but the study {job.release}; install the same")
    with (
        _ONE_AT_A_TIME,
        threadpool_limits(1),
        modules.importable(sources or {}),
        TemporaryDirectory(prefix="sdenv-") as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        scratch = Path(folder).resolve()
        allow_modules(allow)
        try:
            result = _run_point(job, scratch)
        except SystemExit as ending:
            raise ValueError(f"the study's code called sys.exit({ending.code!r})") from None
        messages = (str(warning.message).replace(f"{scratch}{os.sep}", "") for warning in caught)
        return Finished(result | {"warnings": list(dict.fromkeys(messages))}, _run_files(scratch))


def _run_point(job: Manifest, scratch: Path) -> dict[str, Any]:
    (point,) = job.points
    task = task_class(job.task)
    places = {key: str(inputs.unpack(packed, scratch)) for key, packed in job.inputs.items()}
    scenario = task.scenario_class(**with_files(point.scenario, places.__getitem__))
    env = make_env(task, scenario)
    given = [spec for spec in job.policies if spec != TRAINED or point.train is None]
    make = released_policy if job.released_rules else resolve
    resolved = {spec: make(places.get(spec, spec), env, unseen) for spec in given}

    extras: dict[str, Any] = {}
    if point.train is not None:
        seen = training_part(scenario)
        trained = trainer.train(point.train, task, seen, scratch / _RUN)
        extras["curve"] = trained.curve
        if trained.curve and not point.train.get("randomise"):  # a randomised run is validated on other scenarios
            extras["validation"] = {spec: validate(one.policy, task, seen) for spec, one in resolved.items()}
        resolved[TRAINED] = Resolved(trained.policy)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)  # its sums depend on the number of threads

    labelled = {label: resolved[spec] for label, spec in zip(distinct(job.policies), job.policies, strict=True)}
    evaluation = evaluate(
        {label: one.policy for label, one in labelled.items()},
        scenario,
        task=task,
        episodes=job.episodes,
        seed=point.seed,
        bound=job.bound,
        warm_up=point.warm_up,
        metrics=job.metrics,
    )
    evaluation = with_tuning(evaluation, labelled)
    samples = interval_samples(evaluation) if TRAIN_SEED in point.values else {}
    if 0 < job.episodes * sum(map(len, samples.values())) <= _MOST_SAMPLES:
        extras["samples"] = samples
    if evaluation.pool:
        extras["pool"] = evaluation.pool._asdict()
    figures = {"results": evaluation.results, "dpc": evaluation.dpc, "dpc_ci": evaluation.dpc_ci}
    origin = {"made_from": job.without_files().stored(), "versions": versions()}
    return {"version": RECORD_VERSION, "values": point.values, **figures, **extras, **origin}


def _run_files(scratch: Path) -> dict[str, bytes]:
    """By their paths below the run's folder, without the locks of sdenv's own runs.

    Such a run names the inputs in ``scratch``, and is given the way to their copies in the study's folder instead.
    """
    contents = {}
    for file in (scratch / _RUN).rglob("*"):
        if not file.is_file() or file.name == LOCK:
            continue
        content = file.read_bytes()
        if file.name == _RUN_MANIFEST:
            here, there = (
                json.dumps(path)[1:-1].encode() for path in (str(scratch), os.path.relpath(scratch, file.parent))
            )
            content = content.replace(here, there)
        contents[file.relative_to(scratch / _RUN).as_posix()] = content
    return contents
