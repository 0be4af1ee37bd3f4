"""How much of the superdirective gain survives real amplifiers, bandwidth and port errors."""

from pathlib import Path
from typing import Any

import numpy as np

from sdenv import baselines, evaluate
from sdenv.envs.vector import make_vector
from sdenv.evaluation.run import Progress
from sdenv.evaluation.table import plus_minus
from sdenv.plots import charts
from sdenv.scripts.results.page import markdown
from sdenv.scripts.results.plan import EVALUATION_SEED

_ARRAYS = {"20 at 0.25 λ": (20, 0.25), "10 at 0.5 λ": (10, 0.5), "20 at 0.5 λ": (20, 0.5)}
_MATCHINGS = ("ideal", "decoupling", "per-port", "none")
_BANDWIDTHS_MHZ = np.array([1.0, 5, 20, 50, 100, 200])
_PHASE_ERRORS_DEG = np.array([0.0, 1, 2, 3, 6, 10])  # each with a sixth as many dB in amplitude


def measure(out: Path, progress: Progress) -> str:
    """Draws the figure, and returns the table."""
    figure, axes = charts.panels(6, size=(3.5, 2.8), sharey=True)
    rows: dict[str, list[str]] = {matching: [f"`{matching}`"] for matching in _MATCHINGS}
    for column, (title, (elements, spacing)) in enumerate(_ARRAYS.items()):
        wide = axes[column]
        rough = axes[3 + column]
        lines = {}
        for index, matching in enumerate(_MATCHINGS):
            progress("front ends", (column + index / len(_MATCHINGS)) / len(_ARRAYS))
            array = {"elements": elements, "spacing": spacing, "matching": matching}
            row = _judged(4000, "greedy", **array)
            rows[matching].append(plus_minus(row["se"], row["se_ci"], ".1f"))
            by_band = [_judged(400, "greedy", **array, bandwidth_hz=1e6 * mhz)["se"] for mhz in _BANDWIDTHS_MHZ]
            errors = [{"phase_error_deg": deg, "amplitude_error_db": deg / 6} for deg in _PHASE_ERRORS_DEG]
            by_error = [_judged(400, "wmmse-robust", **array, **error)["se"] for error in errors]
            lines[matching] = wide.semilogx(_BANDWIDTHS_MHZ, by_band, **charts.style(index))[0]
            rough.plot(_PHASE_ERRORS_DEG, by_error, **charts.style(index))
        charts.label(wide, "Bandwidth (MHz)", "SE (bit/s/Hz)" * (column == 0), title)
        charts.note_coinciding(wide, lines)
        charts.label(rough, "Port errors (°), at 20 MHz", "SE (bit/s/Hz)" * (column == 0))
        charts.note_coinciding(rough, dict(zip(_MATCHINGS, rough.lines, strict=True)))
    charts.legend(figure, lines, loc="outside lower center", ncols=4)
    charts.save(figure, out / "front-end")
    return markdown(["`matching`", *_ARRAYS], list(rows.values()))


def _judged(episodes: int, name: str, **fields: Any) -> dict[str, Any]:
    task = "precoding" if name == "greedy" else "beamforming"
    settings = {} if name == "greedy" else {"iterations": 3}  # more add under 0.05 bit/s/Hz
    env = make_vector(task, 1, slots=1, element="dipole", coupling="induced-emf", **fields)
    policy = baselines.make(name, env, **settings)
    return evaluate([policy], episodes=episodes, seed=EVALUATION_SEED, bound=False).results[0]
