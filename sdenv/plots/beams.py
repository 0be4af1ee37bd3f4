"""One slot: each user's beam and paths, and the rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_FLOOR_DB = -10
_PATHS_SHOWN = 12  # for each user


def draw_beams(figure: Figure, scene: Mapping[str, Any]) -> None:
    users = len(scene["rate"])
    colours = colormaps["tab10" if users <= 10 else "tab20"](np.arange(users) % 20)
    polar: Any = figure.add_axes((0.03, 0.08, 0.5, 0.78), projection="polar")
    top = max(20, 10 * np.ceil(np.log10(scene["pattern"].max() + 1)))
    for user in np.flatnonzero(scene["pattern"].any(-1)).tolist():
        gain_db = 10 * np.log10(np.maximum(scene["pattern"][user], 10 ** (_FLOOR_DB / 10)))
        polar.plot(np.radians(scene["azimuth_deg"]), gain_db, color=colours[user], linewidth=1.2)
    strongest = scene["path_power"].max() or 1
    for user in range(users):
        shown = np.argsort(-scene["path_power"][user])[:_PATHS_SHOWN]
        shown = shown[scene["path_power"][user, shown] > 0]
        area = 6 + 60 * np.sqrt(scene["path_power"][user, shown] / strongest)
        ring = np.full(len(shown), top + 1.5 + 4 * user / users)
        polar.scatter(np.radians(scene["path_deg"][user, shown]), ring, area, [colours[user]], linewidths=0)
    polar.set(ylim=(_FLOOR_DB, top + 7), yticks=np.arange(0, top + 1, 10), rlabel_position=270)
    polar.set_title("Beam gains (dBi) and paths (dots); 0° is the array's x axis", fontsize=11, pad=18)
    polar.grid(color="0.88")

    bars = figure.add_axes((0.62, 0.13, 0.35, 0.73))
    bars.bar(np.arange(users), scene["rate"], color=colours)
    bars.set(xlabel="User", ylabel="Rate (bit/s/Hz)", ylim=(0, max(5 * np.ceil(scene["rate"].max() / 5), 10)))
    bars.set_title(f"Slot {scene['slot']}: {scene['rate'].sum():.1f} bit/s/Hz", fontsize=11, pad=18)
    bars.xaxis.set_major_locator(MaxNLocator(integer=True))
    bars.spines[["top", "right"]].set_visible(False)
