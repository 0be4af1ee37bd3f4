"""One slot of a network: a map, and the users' rates."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from sdenv.aliases import BoolArray, ComplexArray, FloatArray
from sdenv.phy.arithmetic import ratio
from sdenv.plots import charts

_RANGE_DB = 25.0  # below a site's strongest beam
# The boxes of the map and of the rates
_STACKED = (0.08, 0.47, 0.9, 0.46), (0.08, 0.11, 0.9, 0.18)
_SIDE_BY_SIDE = (0.08, 0.11, 0.52, 0.8), (0.69, 0.11, 0.29, 0.8)


class Scene(NamedTuple):
    """Places are x + jy in metres, for S sites with U users each."""

    slot: int
    site: ComplexArray | None  # (S,); None where only the users' directions are known
    reach_m: float  # of a site's strongest beam
    offset: ComplexArray  # (S, U) of each user from its site
    served: BoolArray  # (S, U)
    rate: FloatArray  # (S, U)
    pattern: FloatArray  # (S, U, D) each beam's gain, times its share of the budget
    azimuth_deg: FloatArray  # (S, D) on the map


def draw_network(figure: Figure, scene: Scene) -> None:
    sites = len(scene.offset)
    colours = [charts.COLOURS[site % len(charts.COLOURS)] for site in range(sites)]
    places = _dials(sites) if scene.site is None else scene.site
    is_long = np.ptp(places.real) > 2 * np.ptp(places.imag) + scene.reach_m
    map_box, rates_box = _STACKED if is_long else _SIDE_BY_SIDE
    axes = figure.add_axes(map_box)
    _draw_map(axes, scene, places, colours)
    if scene.site is None:
        _mark_as_dials(axes, places)
    _draw_rates(figure.add_axes(rates_box), scene, colours)


def _dials(sites: int) -> ComplexArray:
    """The centres of polar diagrams of radius 1, in rows."""
    row, column = np.divmod(np.arange(sites), max(3, int(np.ceil(np.sqrt(sites)))))
    return 2.6 * (column - 1j * row)


def _mark_as_dials(axes: Any, centres: ComplexArray) -> None:
    for centre in centres:
        axes.add_patch(Circle((centre.real, centre.imag), 1, fill=False, color="0.8", linewidth=0.6))
    axes.set(
        xticks=[], yticks=[], ylabel="", xlabel="No positions are known: users lie where their strongest path leaves"
    )


def _draw_map(axes: Any, scene: Scene, places: ComplexArray, colours: list[str]) -> None:
    relative = ratio(scene.pattern, scene.pattern.max((1, 2), keepdims=True))
    gain_db = 10 * np.log10(np.maximum(relative, 10 ** (-_RANGE_DB / 10)))
    radius = scene.reach_m * (1 + gain_db / _RANGE_DB)
    outlines = places[:, None, None] + radius * np.exp(1j * np.radians(scene.azimuth_deg))[:, None]
    for site, colour in enumerate(colours):
        served = scene.served[site]
        users = places[site] + scene.offset[site]
        for outline in outlines[site, served]:
            axes.fill(outline.real, outline.imag, facecolor=(colour, 0.06), edgecolor=(colour, 0.45), linewidth=0.6)
        faces = [colour if on else "white" for on in served]
        axes.scatter(users.real, users.imag, 26, faces, edgecolors=colour, linewidths=1.1, zorder=3)
    axes.scatter(places.real, places.imag, 70, colours, marker="^", edgecolors="black", zorder=4)
    # The limits do not follow the beams, so that the map stands still in a film
    corners = places[:, None] + 1.15 * scene.reach_m * np.array([1 + 1j, -1 - 1j])
    shown = np.append(
        corners, (places[:, None] + scene.offset)[..., None] + 0.1 * scene.reach_m * np.array([1 + 6j, -1 - 1j])
    )
    axes.set(xlim=(shown.real.min(), shown.real.max()), ylim=(shown.imag.min(), shown.imag.max()))
    axes.set_aspect("equal")
    title = f"Slot {scene.slot}, middle subband: each site's beams, over {_RANGE_DB:g} dB"
    charts.label(axes, "x (m)", "y (m)", title)
    marks = {"site": ("^", "0.4"), "served": ("o", "0.4"), "not served": ("o", "white")}
    handles = {name: Line2D([], [], ls="", marker=mark, mfc=face, mec="0.2") for name, (mark, face) in marks.items()}
    charts.legend(axes, handles, loc="upper center", ncols=3, borderpad=0, handletextpad=0.1, columnspacing=1)


def _draw_rates(axes: Any, scene: Scene, colours: list[str]) -> None:
    sites, users = scene.rate.shape
    place = np.arange(sites)[:, None] + 0.85 * ((np.arange(users) + 0.5) / users - 0.5)
    axes.bar(place.ravel(), scene.rate.ravel(), 0.85 / users, color=np.repeat(colours, users))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_ylim(0, max(5 * np.ceil(scene.rate.max() / 5), 10))
    title = f"{scene.rate.sum(-1).mean():.1f} bit/s/Hz for each site"
    charts.label(axes, "Each site's users", "Rate (bit/s/Hz)", title)
