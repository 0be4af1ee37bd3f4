"""The picture of an array: where its elements are, the best gain around it, and its modes' efficiencies."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from sdenv.aliases import FloatArray
from sdenv.plots import charts

_RANGE_DB = 20  # from the polar panel's centre to its rim
_RING_DB = 5
_NUMBERED_ELEMENTS = 32


def array_figure(
    positions: FloatArray | None,
    azimuth_deg: FloatArray,
    gains: dict[str, FloatArray],
    efficiency: FloatArray,
    region: float | None = None,
) -> Figure:
    """A panel each for the positions, if they are known, the gains and the efficiencies.

    Args:
        positions: (elements, 3) in wavelengths, or None.
        azimuth_deg: The directions along the horizon.
        gains: The linear gain in each of those directions, by polarisation.
        efficiency: The share of each mode's power that is radiated.
        region: The side, in wavelengths, of a square to draw around the origin.
    """
    count = 2 if positions is None else 3
    figure = Figure(figsize=(4.0 * count, 3.9), layout="constrained")
    if positions is not None:
        _draw_positions(figure.add_subplot(1, count, 1), positions, region)
    _draw_gains(figure.add_subplot(1, count, count - 1, projection="polar"), azimuth_deg, gains)
    _draw_efficiencies(figure.add_subplot(1, count, count), efficiency)
    return figure


def _draw_positions(axes: Any, positions: FloatArray, region: float | None) -> None:
    """The elements from above, coloured by height if they are not all at one."""
    if region is not None:
        corner = (-region / 2, -region / 2)
        axes.add_patch(Rectangle(corner, region, region, fill=False, color="0.6", linestyle="--"))
    x, y, z = positions.T
    if np.ptp(z) > 0:
        dots = axes.scatter(x, y, c=z)
        axes.figure.colorbar(dots, label="z (wavelengths)")
    else:
        axes.scatter(x, y, color=charts.COLOURS[0])
    for index, place in enumerate(positions[:_NUMBERED_ELEMENTS, :2]):
        axes.annotate(str(index), place, (3, 4), textcoords="offset points", fontsize=7)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.locator_params(nbins=5)
    charts.label(axes, "x (wavelengths)", "y (wavelengths)", "Elements")


def _draw_gains(axes: Any, azimuth_deg: FloatArray, gains: dict[str, FloatArray]) -> None:
    peak = max(gain.max() for gain in gains.values())
    peak_db = 10 * np.log10(peak + 1e-3)  # finite even if nothing is radiated along the horizon
    rim_db = _RING_DB * np.ceil((peak_db + 0.5) / _RING_DB)  # the first ring that is at least 0.5 dB above the peak
    centre_db = rim_db - _RANGE_DB
    for index, (polarisation, gain) in enumerate(gains.items()):
        positive = np.where(gain > 0, gain, np.nan)  # an exact null leaves a gap in the line
        gain_db = np.maximum(10 * np.log10(positive), centre_db)
        style = charts.style(index, marker=False)
        axes.plot(np.radians(azimuth_deg), gain_db, label=polarisation, **style)
    rings_db = rim_db - np.arange(0, _RANGE_DB, _RING_DB)
    axes.set(ylim=(centre_db, rim_db), yticks=rings_db, rlabel_position=67)
    axes.set_title("Best gain along the horizon (dBi)", fontsize=10)
    axes.legend(frameon=False, fontsize=8.5, loc="lower left", bbox_to_anchor=(-0.15, -0.1))


def _draw_efficiencies(axes: Any, efficiency: FloatArray) -> None:
    modes = np.arange(1, len(efficiency) + 1)
    axes.bar(modes, 100 * efficiency, color=charts.COLOURS[0])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    charts.label(axes, "Mode", "Radiated share (%)", "The modes' efficiencies")
