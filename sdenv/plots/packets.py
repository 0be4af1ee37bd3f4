"""An episode so far, packet by packet."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdenv.plots.charts import COLOURS
from sdenv.plots.timeline import slot_span

_FATES = {"waiting": "0.75", "delivered": COLOURS[5], "lost": COLOURS[1]}  # later ones are drawn on top
_BAR_POINTS = 170.0  # the bars' thickness, over all users


def draw_packets(
    figure: Figure, history: Mapping[str, Any], lives: Sequence[tuple[int, int, int, str]], classes: Mapping[str, slice]
) -> None:
    """``lives`` has each packet's user, arrival, last slot and fate; ``classes`` each name's users."""
    slots = history["slots"]
    users = history["rate"].shape[1]
    thickness = min(_BAR_POINTS / users, 14)
    axes = figure.add_axes((0.09, 0.11, 0.88, 0.8))
    for fate, colour in _FATES.items():
        user, arrival, last_slot = np.array([life[:3] for life in lives if life[3] == fate]).reshape(-1, 3).T
        axes.hlines(user, arrival + 0.5, last_slot + 0.5, colour, linewidth=thickness)
        axes.vlines(arrival + 0.5, user - 0.4, user + 0.4, "0.3", linewidth=0.5)
        axes.plot([], [], color=colour, linewidth=6, label=fate)

    slot, user = np.nonzero(history["rate"])
    area = np.minimum(history["rate"][slot, user] + 1, 12) * min(thickness / 8, 1) ** 2
    axes.scatter(slots[slot], user, area, "black", linewidths=0, zorder=3, label="bits sent (area: rate)")
    slot, user = np.nonzero(history["lost_packets"])
    axes.scatter(slots[slot] + 0.5, user, 24, "black", marker="x", linewidths=1, zorder=3, label="moment of loss")

    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, columnspacing=1, fontsize=9)
    axes.set(xlim=slot_span(history), ylim=(users - 0.4, -0.6), xlabel="Slot", ylabel="User")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if any(classes):
        edges = np.array([0, *(own.stop for own in classes.values())]) - 0.5
        axes.hlines(edges[1:-1], *slot_span(history), "0.5", linewidth=0.6)
        axes.set_yticks((edges[1:] + edges[:-1]) / 2, list(classes), rotation=90, verticalalignment="center")
