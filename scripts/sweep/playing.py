"""Playing one part of a study: making or training each policy, choosing its ``[tune]``, and measuring it."""

import shutil
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.benchmarking.run import scored
from sdenv.config.scenario import Scenario
from sdenv.config.sources import with_files
from sdenv.envs.registration import make_env
from sdenv.evaluation.differences import without_differences
from sdenv.evaluation.held_out import training_part
from sdenv.evaluation.pooling import TUNED, Measured
from sdenv.evaluation.run import dpc_capacity, evaluate, validate
from sdenv.policy_names import Resolved, resolve, untuned
from sdenv.progress import unseen
from sdenv.scripts.sweep import inputs, trainer
from sdenv.scripts.sweep.manifest import TRAINED, Manifest
from sdenv.scripts.sweep.released import released_policy
from sdenv.simulator import Downlink
from sdenv.tasks.metrics import joined_reasons
from sdenv.tasks.registry import task_class

RUN = Path("runs", "this")  # in a job's scratch folder, as deep as a run lies in a study's


class Player:
    def __init__(self, job: Manifest, scratch: Path) -> None:
        (self._point,) = (point,) = job.points
        self._task = task_class(point.task)
        self._scratch = scratch
        self._places = {key: str(inputs.unpack(packed, scratch)) for key, packed in job.inputs.items()}
        self._resolve = released_policy if job.released_rules else resolve
        records = [point.scenario | candidate.changes for candidate in point.tune] or [point.scenario]
        self._scenarios = [self._task.scenario_class(**with_files(one, self._places.__getitem__)) for one in records]
        self._bound = cache(self._capacity)

    def play(self) -> dict[str, Any]:
        point = self._point
        result: dict[str, Any] = {"results": [], "samples": {}}
        for name, given in zip(point.names, point.policies, strict=True):
            if given == TRAINED and point.trains:
                place, trained = self._train()
                result |= {"curve": trained.curve, "slots_used": trained.slots}
                measured = self._measure(name, [trained.policy], place)
            else:
                specs = [self._places.get(spec, spec) for spec in ([given] if isinstance(given, str) else given)]
                place = self._best_place(specs)
                measured = self._measure_given(name, specs, place, result)
            result["results"].append(measured.row | {"policy": name, "dpc": self._bound(place)})
            result["samples"][name] = measured.samples
            if point.tune:
                result.setdefault("tuned_fields", {})[name] = point.tune[place].values
        pool = Downlink(self._scenarios[place], 1).pool
        return result | ({"pool": pool._asdict()} if pool else {})

    def _train(self) -> tuple[int, trainer.Trained]:
        """On each candidate's scenario. The best one's folder is kept."""
        point = self._point
        assert point.train is not None
        runs = []
        for place, scenario in enumerate(map(training_part, self._scenarios)):
            folder = (self._scratch / RUN).with_name(str(place)) if point.tune else self._scratch / RUN
            trained = trainer.train(point.train, self._task, scenario, folder, point.budget)
            if not point.tune:
                return place, trained
            runs.append((validate(trained.policy, self._task, scenario), -place, folder, trained))
        _, place, folder, trained = max(runs)
        shutil.copytree(folder, self._scratch / RUN)
        return -place, trained

    def _best_place(self, specs: list[str]) -> int:
        """The candidate on which the policy earns most. A rule's own settings are tuned afterwards."""
        if len(self._scenarios) == 1:
            return 0
        plain = list(map(untuned, specs))
        seen = map(training_part, self._scenarios)
        return int(np.argmax([self._validation(self._made(plain, scenario), scenario) for scenario in seen]))

    def _measure_given(self, name: str, specs: list[str], place: int, result: dict[str, Any]) -> Measured:
        point = self._point
        scenario = self._scenarios[place]
        # A randomised run is validated on other scenarios, so its curve has no lines for rivals
        has_line = point.train is not None and not point.train.get("randomise")
        made = self._made(specs, scenario) if has_line or not point.benchmark else []
        if has_line:
            result.setdefault("validation", {})[name] = self._validation(made, training_part(scenario))
        if point.benchmark:
            return self._measure(name, specs, place)
        row, samples = self._measure(name, [one.policy for one in made], place)
        tuned = joined_reasons(one.tuned for one in made)
        return Measured(row | ({TUNED: tuned} if tuned else {}), samples)

    def _measure(self, name: str, seeds: list[Any], place: int) -> Measured:
        point = self._point
        if "torch" in sys.modules:
            sys.modules["torch"].set_num_threads(1)  # its sums depend on the number of threads
        if point.benchmark:
            return scored(point.benchmark, seeds, unseen)
        evaluation = evaluate(
            {name: seeds if len(seeds) > 1 else seeds[0]},
            self._scenarios[place],
            task=self._task,
            episodes=point.episodes,
            seed=point.seed,
            bound=False,
            warm_up=point.warm_up,
            metrics=point.metrics,
        )
        return Measured(without_differences(evaluation[name]), evaluation.samples[name])

    def _made(self, specs: list[str], scenario: Scenario) -> list[Resolved]:
        env = make_env(self._task, scenario)
        return [self._resolve(spec, env, unseen) for spec in specs]

    def _validation(self, seeds: list[Resolved], scenario: Scenario) -> float:
        return float(np.mean([validate(one.policy, self._task, scenario) for one in seeds]))

    def _capacity(self, place: int) -> float | None:
        point = self._point
        if not point.bound:
            return None
        return float(dpc_capacity(self._scenarios[place], point.episodes, point.seed, None, point.warm_up).mean())
