"""The run folder: ``run.json``, ``weights.npz``, ``curve.csv``, and ``checkpoint.npz`` while it is unfinished."""

import io
import json
import shlex
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sdenv import limits
from sdenv.agents.algorithms.base import Arrays
from sdenv.agents.migration import with_released_rule
from sdenv.agents.networks.base import Agent
from sdenv.agents.settings import Training
from sdenv.agents.table import Pairing, pairing_of, training_settings
from sdenv.config.fields import looks_like_file
from sdenv.config.scenario import Scenario, nearest_preset, unmarked
from sdenv.config.sources import input_digests, named_code, with_files
from sdenv.envs.layers import task_of
from sdenv.files.archives import read_arrays
from sdenv.files.digests import digest
from sdenv.files.storage import versions, write_atomic, write_json
from sdenv.files.text import check_version, read_json
from sdenv.own_code import own_sources, require_allowed, source_digests
from sdenv.tasks.base import Task
from sdenv.tasks.registry import TASKS, reference, task_class
from sdenv.validation import IMPORT_NAME, Settings, import_name, naming

# Version 3 holds the rule's parameters, says what a run was made from, and may name files from its folder
FORMAT_VERSION = 3
MANIFEST = "run.json"
WEIGHTS = "weights.npz"
CURVE = "curve.csv"
CHECKPOINT = "checkpoint.npz"
_FIRST_WEIGHTS = "the weights that it starts from"


class MadeFrom(Settings):
    """What a run depends on beside its settings. None stands for digests that its format did not keep."""

    sdenv: str
    inputs: dict[str, str] | None = None  # by path
    modules: dict[str, str] | None = None  # the user's own files

    @classmethod
    def now(cls, task: str, scenario: Scenario, weights: Path | None) -> "MadeFrom":
        """For a run that starts from those ``weights``. Its environment must have been made, which imports its code."""
        fields = scenario.to_dict()
        inputs = input_digests(fields) | ({} if weights is None else {_FIRST_WEIGHTS: digest([weights])})
        functions = {import_name(value.func) for _, value in scenario if isinstance(value, partial)}
        code = named_code(fields | {"task": task}) | functions
        return cls(sdenv=versions()["sdenv"], inputs=inputs, modules=source_digests(own_sources(code)))

    def changed_files(self, other: "MadeFrom") -> list[str]:
        changed = []
        for ours, theirs in (self.inputs, other.inputs), (self.modules, other.modules):
            if ours is not None and theirs is not None:
                changed += [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
        return changed


@dataclass(frozen=True)
class Run:
    folder: Path
    settings: Training
    scenario: Scenario
    made_from: MadeFrom
    finished: bool = False

    @classmethod
    def read(cls, folder: Path, task: type[Task] | None = None) -> "Run":
        """Nothing that the manifest names is imported or opened, so a run of a user's own ``task`` needs its class."""
        path = folder / MANIFEST
        if folder.suffix.lower() == ".zip" and folder.is_file():
            raise ValueError(
                f"{folder}: sdenv does not open saved Stable-Baselines3 models, because loading one unpickles it. If "
                f"you trust it, set model = stable_baselines3.PPO.load({str(folder)!r}), or its own algorithm's, in a "
                "file mine.py, and name the policy as MODULE:NAME, here mine:model"
            )
        if not path.is_file():
            raise ValueError(f"{folder}: not a run folder: it has no {MANIFEST}")
        manifest = read_json(path)
        if manifest.get("format") != "sdenv-run":
            raise ValueError(f"{path}: not the manifest of an sdenv run")
        check_version(path, manifest.get("version"), FORMAT_VERSION)
        if not all(isinstance(manifest.get(part), dict) for part in ("settings", "scenario", "versions")):
            raise ValueError(f"{path}: its settings, scenario or versions are missing")
        if not isinstance(manifest.get("finished"), bool):
            raise ValueError(f"{path}: it does not say whether the run is finished")
        with naming(path):
            kind = _task_of_run(str(manifest["settings"].get("task", "precoding")), task)
            settings = _stored_settings(manifest["settings"], manifest["version"], kind)
            scenario = kind.scenario_class(**with_files(manifest["scenario"], partial(_anchored, folder)))
            return cls(folder, settings, scenario, _made_from(manifest, folder), manifest["finished"])

    def write(self, **progress: Any) -> None:
        definition = {"settings": self.settings.model_dump(mode="json"), "scenario": self.scenario.to_dict()}
        header = {"format": "sdenv-run", "version": FORMAT_VERSION, "finished": self.finished}
        origin = {"inputs": self.made_from.inputs, "modules": self.made_from.modules, "versions": versions()}
        write_json(self.folder / MANIFEST, header | progress | {"command": self.command(), **definition, **origin})

    def own_scenario(self, overrides: Collection[str] = ()) -> Scenario:
        """Its scenario, to be played with other values in the fields ``overrides``. That must import no new module."""
        kept = {name: value for name, value in self.scenario.to_dict().items() if name not in overrides}
        require_allowed(named_code(kept), self.folder / MANIFEST)
        return unmarked(self.scenario)

    def command(self) -> str:
        """The command line that trains this run again."""
        s = self.settings
        preset, changes = nearest_preset(self.scenario)
        flags = [("task", s.task), ("scenario", preset)]
        flags += [("set", f"{k}={v if isinstance(v, str) else json.dumps(v)}") for k, v in changes.items()]
        names = "algo", "steps", "seed", "network", "width", "depth", "learning_rate"
        flags += [(name.replace("_", "-"), getattr(s, name)) for name in names if getattr(s, name) is not None]
        defaults = training_settings(s.task, network=s.network, algo=s.algo).rule or {}
        flags += [("rule", f"{k}={json.dumps(v)}") for k, v in (s.rule or {}).items() if v != defaults[k]]
        if s.start_from is not None:
            flags.append(("from", s.start_from))
        flags += [("guide", f"{noise_db:g}") for noise_db in s.guides]
        flags += [("randomise", f"{name}={low}:{high}") for name, (low, high) in s.randomise.items()]
        return " ".join(["sdenv train", *(f"--{flag} {shlex.quote(str(value))}" for flag, value in flags), "--out DIR"])

    @property
    def task(self) -> type[Task]:
        return task_class(self.settings.task)

    @property
    def pairing(self) -> Pairing:
        return pairing_of(self.task, self.settings.network, self.settings.algo)

    def moved_to(self, task: type[Task]) -> "Run":
        """As a run of that ``task``, if its weights mean the same there; otherwise as it is."""
        if not issubclass(task, self.pairing.agent.also_plays):
            return self
        return replace(self, settings=self.settings.model_copy(update={"task": reference(task)}))

    def agent(self, env: Any, name: str) -> Agent:
        agent = self._agent_of(self.network(), name, env)
        if not self.finished:
            warnings.warn(
                f"{self.folder}: this run is unfinished, so its agent has had only a part of its "
                f"{self.settings.steps} steps of training; the command in its {MANIFEST} goes on with it",
                stacklevel=3,
            )
        return agent

    def _agent_of(self, network: torch.nn.Module, name: str, env: Any) -> Agent:
        with naming(self.folder):
            self.pairing.agent.check_fit(self.settings, self.scenario, task_of(env).scenario)
        agent = self.pairing.agent(env, network, self.settings)
        agent.name = name
        agent.trained_on = self.scenario
        agent.is_unfinished = not self.finished
        agent.remake = partial(self._agent_of, network, name)
        return agent

    def network(self) -> torch.nn.Module:
        """The best checkpoint's actor."""
        path = self.folder / WEIGHTS
        if not path.exists() and not self.finished:
            raise ValueError(f"{self.folder}: training stopped before its first checkpoint; run it again to go on")
        weights = read_arrays(path)
        scenario = self.own_scenario() if self.pairing.agent.makes_environment else self.scenario
        with torch.device("meta"):  # no memory is taken, and no random number drawn, before the shapes are checked
            network = self.pairing.agent.untrained(self.settings, scenario)
        if {k: v.shape for k, v in weights.items()} != {k: tuple(v.shape) for k, v in network.state_dict().items()}:
            raise ValueError(f"{path}: the weights do not match the network that {MANIFEST} describes")
        if not all(value.dtype == np.float32 and np.all(np.abs(value) < 1e6) for value in weights.values()):
            raise ValueError(f"{path}: the weights are not finite float32 numbers of a plausible size")
        network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()}, assign=True)
        return network


def _anchored(folder: Path, name: str) -> str:
    """A file's name, which may be relative to the run's ``folder``."""
    return name if Path(name).is_absolute() or not looks_like_file(name) else str((folder / name).resolve())


def _made_from(manifest: dict[str, Any], folder: Path) -> MadeFrom:
    stored = MadeFrom(
        sdenv=manifest["versions"].get("sdenv"), inputs=manifest.get("inputs"), modules=manifest.get("modules")
    )
    if stored.inputs is None:
        return stored
    return stored.model_copy(update={"inputs": {_anchored(folder, name): sha for name, sha in stored.inputs.items()}})


def _stored_settings(stored: dict[str, Any], version: int, task: type[Task]) -> Training:
    if version < 3:
        stored = with_released_rule(stored, task)
    settings = Training(**stored | {"task": reference(task)})
    if settings != training_settings(**dict(settings) | {"task": task}):
        raise ValueError("rule: some of its parameters are missing")
    return settings


def _task_of_run(stored: str, own: type[Task] | None) -> type[Task]:
    """A user's task is known by its class's name, since a script's module is ``__main__`` while it runs."""
    if not IMPORT_NAME.fullmatch(stored):
        if stored not in TASKS:
            raise limits.unknown("task", stored, TASKS)
        return TASKS[stored]
    if own is None or stored.partition(":")[2] != own.__qualname__:
        raise ValueError(f"the agent is for the task {stored}" + (f", not for {own.name}" if own else ""))
    return own


def write_arrays(path: Path, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    write_atomic(path, buffer.getvalue())
