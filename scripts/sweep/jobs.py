"""One point of a study, as a job that needs nothing but what it is given."""

import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from sdenv.config.scenario import names_file
from sdenv.envs.registration import make_env
from sdenv.evaluation.run import distinct, evaluate
from sdenv.files.storage import versions
from sdenv.scripts.policies import resolve
from sdenv.scripts.sweep import inputs
from sdenv.scripts.sweep.study import FORMAT_VERSION, TRAINED, Manifest
from sdenv.tasks.registry import task_class

_ONE_AT_A_TIME = threading.Lock()  # torch's generator is global, and a Dask worker may run jobs in threads


@dataclass(frozen=True)
class Finished:
    result: dict[str, Any]
    run_files: dict[str, bytes]  # the trained agent's folder


def job(manifest: Manifest, index: int) -> Manifest:
    """The manifest cut down to one point and its inputs."""
    point = manifest.points[index]
    needed = {k: v for k, v in manifest.inputs.items() if k in manifest.policies or k in point.scenario.values()}
    return manifest.model_copy(update={"points": [point], "inputs": needed})


def run_job(job: Manifest) -> Finished:
    (point,) = job.points
    with _ONE_AT_A_TIME, threadpool_limits(1), TemporaryDirectory(prefix="sdenv-") as name:
        scratch = Path(name)
        run_files = {}
        places = {k: str(inputs.unpack(packed, scratch / str(i))) for i, (k, packed) in enumerate(job.inputs.items())}
        scenario = job.scenario_class(**{k: places[v] if names_file(k, v) else v for k, v in point.scenario.items()})
        env = make_env(task_class(job.task), scenario)
        own = TRAINED if point.train is not None else None
        policies = {spec: resolve(places.get(spec, spec), env) for spec in job.policies if spec != own}
        if point.train is not None:
            from sdenv import agents

            policies[TRAINED] = agents.train(scratch / "run", scenario, **point.train)
            run_files = {file.name: file.read_bytes() for file in (scratch / "run").glob("[!.]*")}
        if "torch" in sys.modules:
            sys.modules["torch"].set_num_threads(1)  # its sums depend on the number of threads
        named = {label: policies[spec] for label, spec in zip(distinct(job.policies), job.policies, strict=True)}
        evaluation = evaluate(
            named,
            scenario,
            task=job.task,
            episodes=job.episodes,
            seed=point.seed,
            bound=job.bound,
            warm_up=job.warm_up,
            metrics=job.metrics,
        )
    result = {"results": evaluation.results, "dpc": evaluation.dpc, "dpc_ci": evaluation.dpc_ci}
    return Finished({"version": FORMAT_VERSION, "values": point.values, **result, "versions": versions()}, run_files)
