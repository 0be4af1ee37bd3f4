"""The calibration policies' SE against time, port errors and report noise, and under the task's other options."""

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
    """The job of playing every policy on the calibration preset with some ``fields`` changed."""

    folder: Path
    fields: dict[str, Any]

    @property
    def path(self) -> Path:
        return self.folder / f"calibration-curves--{slug(_describe(self.fields))}.json"

    def read(self) -> dict[str, FloatArray]:
        """Each policy's mean SE in each slot, in bit/s/Hz."""
        stored = read_json(self.path)
        return {name: np.array(stored[name]) for name in _POLICIES}


def jobs(folder: Path) -> list[Job]:
    """The jobs behind the figure and the table. A point that they share, such as the preset, is listed once."""
    points = [*_error_sweep(), *_noise_sweep()]
    swept = [array | point for array in _ARRAYS.values() for point in points]
    listed = [Job(folder, fields) for fields in (*swept, *_OPTIONS)]
    by_path = {job.path: job for job in listed}
    return list(by_path.values())


def measure(job: Job) -> None:
    """Store each policy's SE by slot, unless it is stored already."""
    if job.path.exists():
        return
    torch.set_num_threads(1)
    curves = {name: _se_by_slot(job, name) for name in _POLICIES}
    write_json(job.path, {"version": 1} | curves)


def save_figure(folder: Path) -> None:
    """Draw a row of panels for each array: SE against the slot, the port errors and the report noise."""
    figure, axes = charts.panels(6, size=(3.6, 2.8), sharey=True)
    for row, (title, array) in enumerate(_ARRAYS.items()):
        panels = axes[3 * row : 3 * row + 3]
        slot_panel, error_panel, noise_panel = panels
        preset = Job(folder, array).read()
        by_error = [Job(folder, array | point).read() for point in _error_sweep()]
        by_noise = [Job(folder, array | point).read() for point in _noise_sweep()]
        lines = {}
        for index, name in enumerate(_POLICIES):
            (lines[name],) = slot_panel.plot(preset[name], **charts.style(index, marker=False))
            error_panel.plot(_PHASE_ERRORS_DEG, [curves[name].mean() for curves in by_error], **charts.style(index))
            noise_panel.plot(_NOISES_DB, [curves[name].mean() for curves in by_noise], **charts.style(index))
        charts.label(slot_panel, "Slot", f"SE (bit/s/Hz), {title}")
        charts.label(error_panel, "Port errors (°)", "")
        charts.label(noise_panel, "Report noise (dB)", "")
        for panel in panels:
            charts.note_coinciding(panel, dict(zip(_POLICIES, panel.lines, strict=True)))
    charts.legend(figure, lines, loc="outside lower center", ncols=5)
    charts.save(figure, folder.parent / "calibration")


def options_table(folder: Path) -> str:
    """Each policy's mean SE under each option, and how close ``fit`` comes to the oracle by an episode's end."""
    rows = []
    for fields in _OPTIONS:
        curves = Job(folder, fields).read()
        means = [f"{curves[name].mean():.1f}" for name in _POLICIES]
        late_fit = curves["fit"][-_LAST_SLOTS:].mean()
        late_oracle = curves["oracle"][-_LAST_SLOTS:].mean()
        rows.append([_describe(fields), *means, f"{late_fit / late_oracle:.1%}"])
    return markdown(["option", *_POLICIES, f"fit / oracle, last {_LAST_SLOTS} slots"], rows)


def _error_sweep() -> list[dict[str, Any]]:
    """The fields for each size of port errors. The preset's own 3° needs none, and so shares the preset's job."""
    return [{} if deg == 3 else {"phase_error_deg": deg, "amplitude_error_db": deg / 6} for deg in _PHASE_ERRORS_DEG]


def _noise_sweep() -> list[dict[str, Any]]:
    """The fields for each level of report noise. The preset's own 1 dB needs none, and so shares the preset's job."""
    return [{} if db == 1 else {"report_noise_db": db} for db in _NOISES_DB]


def _describe(fields: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in fields.items()) or "the preset"


def _se_by_slot(job: Job, name: str) -> list[float]:
    env = make_vector(CALIBRATION.task, _EPISODES, oracle=name == "oracle", **job.fields)
    policy = _make_policy(job, name, env)
    observation, _ = env.reset(seed=derive_seed(EVALUATION_SEED, Purpose.EVALUATION))
    state = None
    means = []
    for slot in range(env.scenario.slots):
        episode_start = slot == 0
        action, state = policy.predict(observation, state, episode_start)
        observation, reward, *_ = env.step(action)
        means.append(float(reward.mean()))
    return means


def _make_policy(job: Job, name: str, env: Any) -> Any:
    """The agent that was trained with seed 0, as the shipped one was, or a baseline as it was tuned on the preset."""
    if name == "agent":
        return agents.load(run_path(job.folder.parent, CALIBRATION.agents[0], seed=0), env)
    tuned = Record.read(job.folder, CALIBRATION, name).settings
    on_preset = baselines.make(name, make_vector(CALIBRATION.task, 1, CALIBRATION.evaluation_scenario), **tuned)
    return baselines.make(name, env, **on_preset.chosen_settings())
