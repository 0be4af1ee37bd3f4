"""A table of sites."""

from pathlib import Path
from typing import NamedTuple

from sdenv import limits
from sdenv.files.tables import read_table

FARTHEST_M = 1e7
HEIGHTS_M = (2.0, 1000.0)  # below 1 m, TR 38.901 has no breakpoint distance


class Site(NamedTuple):
    x_m: float
    y_m: float
    height_m: float | None = None  # None for the scenario's
    orientation_deg: float = 0.0  # of its array's x axis, anticlockwise from the map's


def read_sites(path: Path) -> tuple[Site, ...]:
    """From the columns ``x_m`` and ``y_m``, and optionally ``height_m`` and ``orientation_deg``."""
    table = read_table(path, ("x_m", "y_m"), ("height_m|z_m", "orientation_deg"))
    count = len(table.lines)
    if count > limits.SITES:
        raise ValueError(f"{path}: {count} sites are over the limit of {limits.SITES}")
    x, y = (table.numbers(name, low=-FARTHEST_M, high=FARTHEST_M).tolist() for name in ("x_m", "y_m"))
    heights: list[float | None] = [None] * count
    for name in table.cells.keys() & {"height_m", "z_m"}:
        heights = table.numbers(name, 0.0, *HEIGHTS_M).tolist()
    orientations = table.numbers("orientation_deg", low=-360, high=360).tolist()
    return tuple(map(Site, x, y, heights, orientations))
