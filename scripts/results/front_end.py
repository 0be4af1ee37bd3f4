"""How much of the superdirective gain survives real amplifiers, bandwidth and port errors."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdenv import baselines, evaluate
from sdenv.envs.vector import make_vector
from sdenv.evaluation.table import plus_minus
from sdenv.plots import charts
from sdenv.progress import Progress
from sdenv.scripts.results.page import markdown
from sdenv.scripts.results.plan import EVALUATION_SEED

_ARRAYS = {"20 at 0.25 λ": (20, 0.25), "10 at 0.5 λ": (10, 0.5), "20 at 0.5 λ": (20, 0.5)}  # elements, spacing
_MATCHINGS = ("ideal", "decoupling", "per-port", "none")
_BANDWIDTHS_MHZ = np.array([1.0, 5, 20, 50, 100, 200])
_PHASE_ERRORS_DEG = np.array([0.0, 1, 2, 3, 6, 10])
_ORIENTATION_DEG = 70  # within 2.5° of every array's best, with every front end
_TABLE_EPISODES = 4000
_CURVE_EPISODES = 400


class _Baseline(NamedTuple):
    name: str
    task: str
    settings: dict[str, Any]


_GREEDY = _Baseline("greedy", "precoding", {})
_ROBUST_WMMSE = _Baseline("wmmse-robust", "beamforming", {"iterations": 3})  # more add under 0.05 bit/s/Hz


def measure(out: Path, progress: Progress) -> str:
    """Draw SE against bandwidth and against port errors, and return a table of SE by matching network and array."""
    figure, axes = charts.panels(6, size=(3.5, 2.8), sharey=True)
    rows = {matching: [f"`{matching}`"] for matching in _MATCHINGS}
    for column, (title, (elements, spacing)) in enumerate(_ARRAYS.items()):
        bandwidth_panel = axes[column]
        error_panel = axes[len(_ARRAYS) + column]
        lines = {}
        for index, matching in enumerate(_MATCHINGS):
            progress("front ends", (column + index / len(_MATCHINGS)) / len(_ARRAYS))
            array = {"elements": elements, "spacing": spacing, "matching": matching}
            result = _evaluate(_GREEDY, _TABLE_EPISODES, **array)
            rows[matching].append(plus_minus(result["se"], result["se_ci"], ".1f"))
            style = charts.style(index)
            (lines[matching],) = bandwidth_panel.semilogx(_BANDWIDTHS_MHZ, _se_by_bandwidth(array), **style)
            error_panel.plot(_PHASE_ERRORS_DEG, _se_by_port_error(array), **style)
        y_label = "SE (bit/s/Hz)" if column == 0 else ""
        charts.label(bandwidth_panel, "Bandwidth (MHz)", y_label, title)
        charts.note_coinciding(bandwidth_panel, lines)
        charts.label(error_panel, "Port errors (°), at 20 MHz", y_label)
        charts.note_coinciding(error_panel, dict(zip(_MATCHINGS, error_panel.lines, strict=True)))
    charts.legend(figure, lines, loc="outside lower center", ncols=4)
    charts.save(figure, out / "front-end")
    return markdown(["`matching`", *_ARRAYS], list(rows.values()))


def _se_by_bandwidth(array: dict[str, Any]) -> list[float]:
    results = [_evaluate(_GREEDY, _CURVE_EPISODES, **array, bandwidth_hz=1e6 * mhz) for mhz in _BANDWIDTHS_MHZ]
    return [result["se"] for result in results]


def _se_by_port_error(array: dict[str, Any]) -> list[float]:
    """Each phase error comes with an amplitude error of 1 dB for every 6°."""
    errors = [{"phase_error_deg": deg, "amplitude_error_db": deg / 6} for deg in _PHASE_ERRORS_DEG]
    results = [_evaluate(_ROBUST_WMMSE, _CURVE_EPISODES, **array, **error) for error in errors]
    return [result["se"] for result in results]


def _evaluate(baseline: _Baseline, episodes: int, **fields: Any) -> dict[str, Any]:
    """The baseline's row of `sdenv.evaluate`, on coupled dipoles with the given scenario ``fields``."""
    dipoles = {"element": "dipole", "coupling": "induced-emf", "orientation_deg": _ORIENTATION_DEG}
    env = make_vector(baseline.task, 1, dipoles, slots=1, **fields)
    policy = baselines.make(baseline.name, env, **baseline.settings)
    evaluation = evaluate([policy], episodes=episodes, seed=EVALUATION_SEED, bound=False)
    return evaluation.results[0]
