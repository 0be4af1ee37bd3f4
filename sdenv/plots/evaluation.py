"""Pictures of an evaluation."""

from pathlib import Path
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.intervals import half_width
from sdenv.plots import charts


def save_plots(rows: list[dict[str, Any]], per_episode: dict[str, dict[str, FloatArray]], folder: Path) -> None:
    """The distribution of the users' rates, and throughput against fairness."""
    rates, (rate_axes,) = charts.panels(size=(6.0, 3.6))
    fairness, (fair_axes,) = charts.panels(size=(6.0, 3.6))
    curves = {}
    points = {}
    shares = np.linspace(0, 1, 501)
    for index, row in enumerate(rows):
        name = row["policy"]
        quantiles = np.quantile(per_episode[name]["rate"], shares)
        (curves[name],) = rate_axes.plot(quantiles, shares, **charts.style(index, marker=False))
        look = charts.style(index) | {"linestyle": "none", "markersize": 6}
        errors = {"xerr": half_width(row["jain_ci"]), "yerr": half_width(row["se_ci"])}
        points[name] = fair_axes.errorbar(row["jain"], row["se"], **errors, **look)[0]
    charts.label(rate_axes, "A user's mean rate over an episode (bit/s/Hz)", "Share of users at or below")
    charts.label(
        fair_axes, "Fairness over an episode (Jain's index; 1 is equal rates)", "Spectral efficiency (bit/s/Hz)"
    )
    fair_axes.set(xlim=(0, 1.02), ylim=(0, None))
    charts.note_coinciding(rate_axes, curves)
    charts.note_coinciding(fair_axes, points)
    for figure, handles, stem in ((rates, curves, "user-rates"), (fairness, points, "throughput-fairness")):
        charts.legend(figure, handles, loc="outside right upper")
        charts.save(figure, folder / stem)
