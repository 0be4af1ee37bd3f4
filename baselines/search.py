"""A coordinate search over a policy's settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray

Settings = dict[str, Any]


class Search:
    """Compares settings by their ``rewards`` in the same episodes, which are played once for each.

    A change must lead by ``caution`` standard errors, so that a few episodes' luck does not undo a good start.
    """

    def __init__(self, rewards: Callable[[Settings], FloatArray], caution: float = 0.0) -> None:
        self._rewards = rewards
        self._caution = caution
        self._played: dict[str, FloatArray] = {}

    def scan(self, best: Settings, setting: str, grid: Sequence[Any]) -> Settings:
        """With the best of all the ``grid``'s values."""
        return self._walk(best, setting, grid, len(grid))

    def climb(self, best: Settings, grids: Mapping[str, Sequence[Any]], stride: int = 1, patience: int = 1) -> Settings:
        """Move each setting up its grid, or else down, until ``patience`` steps in a row have not paid."""
        for setting, grid in grids.items():
            above = [value for value in grid if value > best[setting]]
            below = [value for value in reversed(grid) if value < best[setting]]
            moved = self._walk(best, setting, _strided(above, stride), patience)
            best = moved if moved != best else self._walk(best, setting, _strided(below, stride), patience)
        return best

    def _walk(self, best: Settings, setting: str, values: Sequence[Any], patience: int) -> Settings:
        misses = 0
        for value in values:
            moved = best | {setting: value}
            misses += 1
            if self._leads(moved, best):
                best = moved
                misses = 0
            if misses == patience:
                break
        return best

    def _leads(self, settings: Settings, rival: Settings) -> bool:
        lead = -self._remembered(rival) + self._remembered(settings)
        standard_error = np.std(lead) / math.sqrt(max(len(lead) - 1, 1))
        return bool(np.mean(lead) > self._caution * standard_error)

    def _remembered(self, settings: Settings) -> FloatArray:
        key = repr(sorted(settings.items()))  # values need not be hashable
        if key not in self._played:
            self._played[key] = self._rewards(settings)
        return self._played[key]


def _strided(values: Sequence[Any], stride: int) -> Sequence[Any]:
    """With the last one, since the end of a range is often a case of its own."""
    return [*values[stride - 1 : -1 : stride], *values[-1:]]
