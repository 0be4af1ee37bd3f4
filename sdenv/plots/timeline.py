"""An episode so far, slot by slot. Each entry of a ``history`` has the shown ``slots`` as its first axis."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdenv.plots.charts import COLOURS, label


def slot_span(history: Mapping[str, Any]) -> tuple[float, float]:
    """The limits of the time axis."""
    first = history["slots"][0]
    return first - 0.5, first + history["width"] - 0.5


def draw_curves(figure: Figure, history: Mapping[str, Any], labels: Mapping[str, str]) -> None:
    """A panel for each key of ``labels``; the first is twice as high."""
    heights = [2] + [1] * (len(labels) - 1)
    panels = figure.subplots(len(labels), sharex=True, height_ratios=heights)
    for panel, colour, (name, words) in zip(panels, COLOURS, labels.items(), strict=False):
        panel.plot(history["slots"], history[name], color=colour, marker=".", markersize=3)
        label(panel, "Slot" if panel is panels[-1] else "", words)
        panel.set(xlim=slot_span(history), ylim=(0, 1.1 * history[name].max() or 1))
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.subplots_adjust(0.1, 0.11, 0.97, 0.96)


def draw_rates(figure: Figure, history: Mapping[str, Any]) -> None:
    """What every task has: the SE, and each user's rate."""
    total, users = figure.subplots(2, sharex=True)
    slots = history["slots"]
    total.plot(slots, history["se"], color=COLOURS[0], marker=".", markersize=3)
    label(total, "", "SE (bit/s/Hz)")
    total.set_ylim(0, 1.1 * history["se"].max() or 1)
    edges = slots[0] - 0.5, slots[-1] + 0.5, history["rate"].shape[1] - 0.5, -0.5
    image = users.imshow(history["rate"].T, "Blues", vmin=0, aspect="auto", extent=edges, interpolation="nearest")
    users.set(xlim=slot_span(history), xlabel="Slot", ylabel="User")
    users.xaxis.set_major_locator(MaxNLocator(integer=True))
    users.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.subplots_adjust(0.08, 0.11, 0.89, 0.96)
    figure.colorbar(image, users.inset_axes((1.02, 0, 0.02, 1)), label="Rate (bit/s/Hz)")
