"""Calibration against slots, error size and report noise, and under the other options."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from sdenv import agents, baselines
from sdenv.aliases import FloatArray
from sdenv.envs.vector import make_vector
from sdenv.files.storage import write_json
from sdenv.files.text import read_json
from sdenv.plots import charts
from sdenv.randomness import Purpose, derive_seed
from sdenv.scripts.results.page import markdown
from sdenv.scripts.results.plan import CALIBRATION, EVALUATION_SEED
from sdenv.scripts.results.scoring import Record, run_path, slug

_EPISODES = 32
_LAST_SLOTS = 30
_POLICIES = ("oracle", "agent", "fit", "spsa", "uncalibrated")
_ARRAYS: dict[str, dict[str, Any]] = {"induced EMF": {}, "full wave": {"coupling": "dipoles-20"}}
_PHASE_ERRORS_DEG = 1.0, 3.0, 6.0, 10.0
_NOISES_DB = 0.25, 1.0, 2.0, 4.0
_OPTIONS: list[dict[str, Any]] = [
    {},
    {"report_step_db": 4},
    {"report_delay": 8},
    {"wideband_reports": True},
    {"error_drift": 0.05},
    {"csi": "fca"},
    {"matching": "per-port"},
    {"amplitude_error_db": 0, "phase_error_deg": 0},
]


class Job(NamedTuple):
    folder: Path
    fields: dict[str, Any]

    @property
    def path(self) -> Path:
        return self.folder / f"calibration-curves--{slug(_words(self.fields))}.json"

    def read(self) -> dict[str, FloatArray]:
        """Each policy's SE by slot."""
        stored = read_json(self.path)
        return {name: np.array(stored[name]) for name in _POLICIES}


def jobs(folder: Path) -> list[Job]:
    swept = [array | point for array in _ARRAYS.values() for point in (*_by_error(), *_by_noise())]
    return list({job.path: job for job in (Job(folder, fields) for fields in (*swept, *_OPTIONS))}.values())


def measure(job: Job) -> None:
    """The baselines keep the settings that were tuned on the preset, and the agent is the shipped seed's."""
    if not job.path.exists():
        torch.set_num_threads(1)
        write_json(job.path, {"version": 1} | {name: _by_slot(job, name) for name in _POLICIES})


def publish(folder: Path) -> str:
    """Draws the figure, and returns the table of options."""
    figure, axes = charts.panels(6, size=(3.6, 2.8), sharey=True)
    for (title, array), (slots, errors, noises) in zip(_ARRAYS.items(), (axes[:3], axes[3:]), strict=True):
        lines = {}
        preset = Job(folder, array).read()
        for index, name in enumerate(_POLICIES):
            lines[name] = slots.plot(preset[name], **charts.style(index, marker=False))[0]
            for panel, x, points in ((errors, _PHASE_ERRORS_DEG, _by_error()), (noises, _NOISES_DB, _by_noise())):
                panel.plot(
                    x, [Job(folder, array | point).read()[name].mean() for point in points], **charts.style(index)
                )
        charts.label(slots, "Slot", f"SE (bit/s/Hz), {title}")
        charts.label(errors, "Port errors (°)", "")
        charts.label(noises, "Report noise (dB)", "")
        for panel in (slots, errors, noises):
            charts.note_coinciding(panel, dict(zip(_POLICIES, panel.lines, strict=True)))
    charts.legend(figure, lines, loc="outside lower center", ncols=5)
    charts.save(figure, folder.parent / "calibration")
    rows = []
    for fields in _OPTIONS:
        found = Job(folder, fields).read()
        late = found["fit"][-_LAST_SLOTS:].mean() / found["oracle"][-_LAST_SLOTS:].mean()
        rows.append([_words(fields), *(f"{found[name].mean():.1f}" for name in _POLICIES), f"{late:.1%}"])
    return markdown(["option", *_POLICIES, f"fit / oracle, last {_LAST_SLOTS} slots"], rows)


def _by_error() -> list[dict[str, Any]]:
    return [{} if deg == 3 else {"phase_error_deg": deg, "amplitude_error_db": deg / 6} for deg in _PHASE_ERRORS_DEG]


def _by_noise() -> list[dict[str, Any]]:
    return [{} if db == 1 else {"report_noise_db": db} for db in _NOISES_DB]


def _words(fields: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in fields.items()) or "the preset"


def _by_slot(job: Job, name: str) -> list[float]:
    env = make_vector("calibration", _EPISODES, oracle=name == "oracle", **job.fields)
    if name == "agent":
        policy: Any = agents.load(run_path(job.folder.parent, "calibration", 0), env)
    else:
        policy = baselines.make(name, env, **Record.read(job.folder, CALIBRATION, name).stored[0]["settings"])
    observation = env.reset(seed=derive_seed(EVALUATION_SEED, Purpose.EVALUATION))[0]
    state = None
    means = []
    for slot in range(env.scenario.slots):
        action, state = policy.predict(observation, state, slot == 0)
        observation, reward, *_ = env.step(action)
        means.append(float(reward.mean()))
    return means
