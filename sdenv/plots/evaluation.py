"""Pictures of an evaluation."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdenv.aliases import FloatArray
from sdenv.intervals import half_width
from sdenv.plots import charts

_SIZE = (6.0, 3.6)  # inches


def save_plots(rows: list[dict[str, Any]], per_episode: dict[str, dict[str, FloatArray]], folder: Path) -> None:
    """Write ``user-rates`` and ``throughput-fairness`` to ``folder``, each as PNG and PDF.

    ``rows`` and ``per_episode`` are the ``results`` and ``per_episode`` of an `sdenv.Evaluation`.
    """
    rates = {row["policy"]: per_episode[row["policy"]]["rate"] for row in rows}
    charts.save(_rate_distribution(rates), folder / "user-rates")
    charts.save(_throughput_against_fairness(rows), folder / "throughput-fairness")


def _rate_distribution(rates: dict[str, FloatArray]) -> Figure:
    """The empirical CDF of the users' mean rates, for each policy."""
    figure, (axes,) = charts.panels(size=_SIZE)
    shares = np.linspace(0, 1, 501)
    curves = {}
    for index, (name, user_rates) in enumerate(rates.items()):
        quantiles = np.quantile(user_rates, shares)
        (curves[name],) = axes.plot(quantiles, shares, **charts.style(index, marker=False))
    charts.label(axes, "A user's mean rate over an episode (bit/s/Hz)", "Share of users at or below")
    charts.note_coinciding(axes, curves)
    charts.legend(figure, curves, loc="outside right upper")
    return figure


def _throughput_against_fairness(rows: list[dict[str, Any]]) -> Figure:
    """A point for each policy, with 95 % intervals along both axes."""
    figure, (axes,) = charts.panels(size=_SIZE)
    points = {}
    for index, row in enumerate(rows):
        style = charts.style(index) | {"linestyle": "none", "markersize": 6}
        jain_error = half_width(row["jain_ci"])
        se_error = half_width(row["se_ci"])
        marker, _, _ = axes.errorbar(row["jain"], row["se"], xerr=jain_error, yerr=se_error, **style)
        points[row["policy"]] = marker
    charts.label(axes, "Fairness over an episode (Jain's index; 1 is equal rates)", "Spectral efficiency (bit/s/Hz)")
    axes.set(xlim=(0, 1.02), ylim=(0, None))
    charts.note_coinciding(axes, points)
    charts.legend(figure, points, loc="outside right upper")
    return figure
