"""One point of a study, as a job that needs nothing but what it is given."""

import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from sdenv.config.sources import named_files, with_files
from sdenv.envs.registration import make_env
from sdenv.evaluation.held_out import training_part
from sdenv.evaluation.results import interval_samples
from sdenv.evaluation.run import distinct, evaluate, validate
from sdenv.files.storage import LOCK, versions
from sdenv.scripts.policies import resolve
from sdenv.scripts.sweep import inputs, modules, trainer
from sdenv.scripts.sweep.study import FORMAT_VERSION, TRAIN_SEED, TRAINED, Manifest
from sdenv.tasks.registry import task_class

_RUN = "run"  # the trained policy's folder, in a job's scratch folder
_ONE_AT_A_TIME = threading.Lock()  # torch's generator is global, and a Dask worker may run jobs in threads


@dataclass(frozen=True)
class Finished:
    result: dict[str, Any]
    run_files: dict[str, bytes]  # the trained agent's folder


def job(manifest: Manifest, index: int) -> Manifest:
    """The manifest cut down to one point and its inputs."""
    point = manifest.points[index]
    names = [*manifest.policies, *named_files(point.scenario)]
    needed = {name: packed for name, packed in manifest.inputs.items() if name in names}
    return manifest.model_copy(update={"points": [point], "inputs": needed})


def run_job(job: Manifest, sources: modules.Sources | None = None) -> Finished:
    """``sources`` are the user's own modules, for a worker that may lack them."""
    with (
        _ONE_AT_A_TIME,
        threadpool_limits(1),
        modules.importable(sources or {}),
        TemporaryDirectory(prefix="sdenv-") as scratch,
    ):
        result = _run_point(job, Path(scratch))
        return Finished(result, _files_in(Path(scratch) / _RUN))


def _run_point(job: Manifest, scratch: Path) -> dict[str, Any]:
    (point,) = job.points
    task = task_class(job.task)
    places = {key: str(inputs.unpack(packed, scratch / str(i))) for i, (key, packed) in enumerate(job.inputs.items())}
    scenario = task.scenario_class(**with_files(point.scenario, places.__getitem__))
    env = make_env(task, scenario)
    given = [spec for spec in job.policies if spec != TRAINED or point.train is None]
    policies = {spec: resolve(places.get(spec, spec), env) for spec in given}

    learning: dict[str, Any] = {}
    if point.train is not None:
        seen = training_part(scenario)
        trained = trainer.train(point.train, task, seen, scratch / _RUN)
        learning["curve"] = trained.curve
        if trained.curve and not point.train.get("randomise"):  # a randomised run is validated on other scenarios
            learning["validation"] = {spec: validate(policy, task, seen) for spec, policy in policies.items()}
        policies[TRAINED] = trained.policy
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)  # its sums depend on the number of threads

    evaluation = evaluate(
        {label: policies[spec] for label, spec in zip(distinct(job.policies), job.policies, strict=True)},
        scenario,
        task=task,
        episodes=job.episodes,
        seed=point.seed,
        bound=job.bound,
        warm_up=point.warm_up,
        metrics=job.metrics,
    )
    if TRAIN_SEED in point.values:
        learning["samples"] = interval_samples(evaluation)
    result: dict[str, Any] = {"results": evaluation.results, "dpc": evaluation.dpc, "dpc_ci": evaluation.dpc_ci}
    if evaluation.pool:
        result["pool"] = evaluation.pool._asdict()
    return {"version": FORMAT_VERSION, "values": point.values, **result, **learning, "versions": versions()}


def _files_in(folder: Path) -> dict[str, bytes]:
    """By their paths below ``folder``, without the lock that a run of sdenv's own leaves."""
    files = (file for file in folder.rglob("*") if file.is_file() and file != folder / LOCK)
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
