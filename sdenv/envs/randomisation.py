"""Scenario fields that are drawn anew for every episode."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.config.scenario import Scenario

Context = dict[str, Any]  # a value for each field
_LOGARITHMIC = ("loss",)  # it spans decades


class Ranges:
    """The lowest and highest value of some of a ``scenario``'s fields, from the keyword ``randomise``."""

    def __init__(self, randomise: Any, scenario: Scenario) -> None:
        if not isinstance(randomise, Mapping):
            raise ValueError(f"randomise must be a dict such as {{'snr_db': (5, 35)}}, not {randomise!r}")
        self.ends = {name: _checked(name, randomise[name], type(scenario)) for name in sorted(randomise, key=str)}
        highest = Scenario.of(scenario, **{name: ends[1] for name, ends in self.ends.items()})
        self._whole = {name for name in self.ends if isinstance(getattr(highest, name), int)}

    def draw(self, rng: np.random.Generator) -> Context:
        """Uniformly; whole numbers where the field takes only those, and the loss on a logarithmic scale."""
        drawn: Context = {}
        for name, (low, high) in self.ends.items():
            if name in self._whole:
                drawn[name] = int(rng.integers(int(low), int(high), endpoint=True))
            elif name in _LOGARITHMIC:
                drawn[name] = float(np.exp(rng.uniform(np.log(low), np.log(high))))
            else:
                drawn[name] = float(rng.uniform(low, high))
        return drawn

    def corners(self) -> list[Context]:
        """All fields at their highest first. Together these hold every two fields at each pair of their ends."""
        corners = []
        for end in (1, 0) if self.ends else ():
            alike = {name: ends[end] for name, ends in self.ends.items()}
            corners += [alike, *(alike | {name: ends[1 - end]} for name, ends in self.ends.items())]
        return [corner for index, corner in enumerate(corners) if corner not in corners[:index]]


def _checked(name: Any, ends: Any, kind: type[Scenario]) -> tuple[float, float]:
    if name not in kind.model_fields:
        raise limits.unknown("field to randomise", name, kind.model_fields)
    is_pair = isinstance(ends, list | tuple | np.ndarray) and len(ends) == 2
    if not is_pair or not all(isinstance(end, Real) and type(end) is not bool and math.isfinite(end) for end in ends):
        raise ValueError(f"randomise: {name} needs two numbers, its lowest and its highest value, not {ends!r}")
    low, high = map(float, ends)
    if name in _LOGARITHMIC and not 0 < low <= high:
        raise ValueError(f"randomise: {name} needs 0 < low <= high, not {low:g}:{high:g}")
    if low > high:
        raise ValueError(f"randomise: {name} needs low <= high, not {low:g}:{high:g}")
    return low, high
