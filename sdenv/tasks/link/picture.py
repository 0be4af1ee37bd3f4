"""Link's episode so far: who sent pilots, who was served, and what was lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdenv.aliases import FloatArray
from sdenv.plots.charts import COLOURS
from sdenv.plots.timeline import slot_span

_MARKS: dict[str, dict[str, Any]] = {
    "pilot": {"marker": "o", "s": 9, "c": "black", "edgecolors": "white", "linewidths": 0.4},
    "block failed": {"marker": "x", "s": 22, "c": COLOURS[1], "linewidths": 1.1},
    "bits dropped": {"marker": "s", "s": 40, "c": "none", "edgecolors": COLOURS[3]},
}


def draw_link(figure: Figure, history: Mapping[str, Any], pace: FloatArray) -> None:
    """Users are sorted by the ``pace`` (U,) at which they fade."""
    slots = history["slots"]
    order = np.argsort(pace, kind="stable")

    users = figure.add_axes((0.07, 0.3, 0.82, 0.61))
    edges = slots[0] - 0.5, slots[-1] + 0.5, len(order) - 0.5, -0.5
    image = users.imshow(history["rate"].T[order], "Blues", vmin=0, vmax=8, aspect="auto", extent=edges)
    events = {
        "pilot": history["sounded"],
        "block failed": history.get("failed", np.zeros_like(history["sounded"])),
        "bits dropped": history["dropped"] > 0,
    }
    for name, flags in events.items():
        row, column = np.nonzero(flags.T[order])
        users.scatter(slots[column], row, label=name, **_MARKS[name])
    users.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    users.set(xlim=slot_span(history), ylim=edges[2:], xticklabels=[], yticks=[])
    users.set_ylabel("Users, from slow fading (top) to fast")

    total = figure.add_axes((0.07, 0.1, 0.82, 0.16))
    total.bar(slots, history["se"], width=1, color=COLOURS[0])
    top = 10 * (history["se"].max() // 10 + 1)
    total.set(xlim=slot_span(history), xlabel="Slot", ylabel="SE (bit/s/Hz)", ylim=(0, top))
    total.xaxis.set_major_locator(MaxNLocator(integer=True))
    total.spines[["top", "right"]].set_visible(False)
    figure.colorbar(image, figure.add_axes((0.9, 0.3, 0.015, 0.61)), label="Delivered (bit/s/Hz)", extend="max")
