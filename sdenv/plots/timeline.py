"""An episode so far, slot by slot."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdenv.plots.charts import COLOURS, label


def draw_link(figure: Figure, scene: Mapping[str, Any]) -> None:
    """Who sounded, who was served and what was lost. Each entry has the shown ``slots`` as its first axis."""
    slots = scene["slots"]
    order = np.argsort(scene["pace"], kind="stable")
    users = figure.add_axes((0.07, 0.3, 0.82, 0.61))
    total = figure.add_axes((0.07, 0.1, 0.82, 0.16))
    span = slots[0] - 0.5, slots[0] + scene["width"] - 0.5
    edges = slots[0] - 0.5, slots[-1] + 0.5, len(order) - 0.5, -0.5
    image = users.imshow(scene["rate"].T[order], "Blues", vmin=0, vmax=8, aspect="auto", extent=edges)
    figure.colorbar(image, figure.add_axes((0.9, 0.3, 0.015, 0.61)), label="Delivered (bit/s/Hz)", extend="max")
    nobody = np.zeros_like(scene["sounded"])
    marks: dict[str, tuple[Any, dict[str, Any]]] = {
        "pilot": (scene["sounded"], {"marker": "o", "s": 9, "c": "black", "edgecolors": "white", "linewidths": 0.4}),
        "block failed": (scene.get("failed", nobody), {"marker": "x", "s": 22, "c": COLOURS[1], "linewidths": 1.1}),
        "bits dropped": (scene["dropped"] > 0, {"marker": "s", "s": 40, "c": "none", "edgecolors": COLOURS[3]}),
    }
    for name, (flags, look) in marks.items():
        row, column = np.nonzero(flags.T[order])
        users.scatter(slots[column], row, label=name, **look)
    users.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    users.set(xlim=span, ylim=edges[2:], xticklabels=[], ylabel="Users, from slow fading (top) to fast", yticks=[])
    total.bar(slots, scene["se"], width=1, color=COLOURS[0])
    total.set(xlim=span, xlabel="Slot", ylabel="SE (bit/s/Hz)", ylim=(0, 10 * (scene["se"].max() // 10 + 1)))
    total.xaxis.set_major_locator(MaxNLocator(integer=True))
    total.spines[["top", "right"]].set_visible(False)


def draw_calibration(figure: Figure, scene: Mapping[str, Any]) -> None:
    """The SE, and what is left of the ports' errors."""
    slots = scene["slots"]
    panels = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1))
    shown = {"se": "SE (bit/s/Hz)", "residual_db": "Gain error\nleft (dB)", "residual_deg": "Phase error\nleft (°)"}
    for panel, colour, (name, words) in zip(panels, COLOURS, shown.items(), strict=False):
        panel.plot(slots, scene[name], color=colour, marker=".", markersize=3)
        label(panel, "Slot" * (panel is panels[-1]), words)
        panel.set(xlim=(slots[0] - 0.5, slots[0] + scene["width"] - 0.5), ylim=(0, 1.1 * scene[name].max() or 1))
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.subplots_adjust(0.1, 0.11, 0.97, 0.96)
