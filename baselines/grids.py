"""The values that tuning tries for a setting, and those that several baselines share."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, Self


class Grid(tuple[Any, ...]):
    """Values in rising order. ``open_ends`` are those beyond which the setting could go on."""

    open_ends: tuple[Any, ...]

    def __new__(cls, values: Iterable[Any], open_ends: Iterable[Any] = ()) -> Self:
        grid = super().__new__(cls, values)
        grid.open_ends = tuple(open_ends)
        return grid

    @classmethod
    def of(cls, values: Iterable[Any]) -> "Grid":
        """A user's plain list of numbers is taken to be open at both ends, but for 0."""
        if isinstance(values, Grid):
            return values
        values = tuple(values)
        is_range = len(values) > 2 and all(isinstance(value, Real) for value in values)
        return cls(values, {min(values), max(values)} - {0} if is_range else ())


NOISE_DB = Grid((-30, -20, -14, -10, -6, -3, 0, 2, 4, 6, 8, 10, 13, 16, 20, 25, 40), open_ends=(-30, 40))
LOADING = Grid((-1, -0.75, -0.5, -0.25, 0, 0.15, 0.25, 0.35, 0.45, 0.55, 0.7, 0.85, 1))
STREAMS = Grid((1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 256))
EXPONENT = Grid((0, 0.0625, 0.125, 0.25, 0.375, 0.5, 0.75, 1, 2, 4), open_ends=(4,))
QUEUE = Grid((0, 0.2, 0.4, 0.7, 1, 1.5, 2, 4), open_ends=(4,))
ALPHA = Grid((0, 0.125, 0.25, 0.5, 0.65, 0.75, 0.85, 1, 1.5, 2, 4, 10))
MARGIN_DB = Grid((-20, -4, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2, 4, 8, 20))
