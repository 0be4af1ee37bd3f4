"""An array: where its elements are, the best gain around it, and its modes' efficiencies."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from sdenv.aliases import FloatArray
from sdenv.plots import charts


def array_figure(
    positions: FloatArray | None,
    azimuth_deg: FloatArray,
    gains: dict[str, FloatArray],
    efficiency: FloatArray,
    region: float | None = None,
) -> Figure:
    """``gains`` are linear, by polarisation. ``region`` is the side of a square to draw around the origin."""
    count = 2 if positions is None else 3
    figure = Figure(figsize=(4.0 * count, 3.9), layout="constrained")
    if positions is not None:
        _draw_positions(figure.add_subplot(1, count, 1), positions, region)
    polar: Any = figure.add_subplot(1, count, count - 1, projection="polar")
    top = 5 * np.ceil(2 * np.log10(max(gain.max() for gain in gains.values()) + 1e-3) + 0.1)
    curves = {name: 10 * np.log10(np.where(gain > 0, gain, np.nan)).clip(top - 20) for name, gain in gains.items()}
    for index, (name, decibels) in enumerate(curves.items()):
        polar.plot(np.radians(azimuth_deg), decibels, label=name, **charts.style(index, marker=False))
    polar.set(ylim=(top - 20, top), yticks=top - np.arange(0, 20, 5), rlabel_position=67)
    polar.set_title("Best gain along the horizon (dBi)", fontsize=10)
    polar.legend(frameon=False, fontsize=8.5, loc="lower left", bbox_to_anchor=(-0.15, -0.1))
    modes = figure.add_subplot(1, count, count)
    modes.bar(np.arange(1, len(efficiency) + 1), 100 * efficiency, color=charts.COLOURS[0])
    modes.xaxis.set_major_locator(MaxNLocator(integer=True))
    charts.label(modes, "Mode", "Radiated share (%)", "The modes' efficiencies")
    return figure


def _draw_positions(axes: Any, positions: FloatArray, region: float | None) -> None:
    if region is not None:
        axes.add_patch(Rectangle((-region / 2, -region / 2), region, region, fill=False, color="0.6", linestyle="--"))
    flat = not np.ptp(positions[:, 2])
    dots = axes.scatter(*positions[:, :2].T, **{"color": charts.COLOURS[0]} if flat else {"c": positions[:, 2]})
    if not flat:
        axes.figure.colorbar(dots, label="z (wavelengths)")
    for index, place in enumerate(positions[:32, :2]):
        axes.annotate(str(index), place, (3, 4), textcoords="offset points", fontsize=7)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.locator_params(nbins=5)
    charts.label(axes, "x (wavelengths)", "y (wavelengths)", "Elements")
