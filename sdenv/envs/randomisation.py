"""Scenario fields that are drawn anew for every episode."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from sdenv import limits
from sdenv.config.scenario import Scenario

Context = dict[str, Any]  # a value for each field
_TRIAL_DRAWS = 12
_LOGARITHMIC = ("loss",)  # it spans decades


class Ranges:
    """The lowest and highest value of some of a ``scenario``'s fields, from the keyword ``randomise``."""

    def __init__(self, randomise: Any, scenario: Scenario) -> None:
        if not isinstance(randomise, Mapping):
            raise ValueError(f"randomise must be a dict such as {{'snr_db': (5, 35)}}, not {randomise!r}")
        self.ends = {name: _checked(name, randomise[name], type(scenario)) for name in sorted(randomise, key=str)}
        self.highest: Context = {name: ends[1] for name, ends in self.ends.items()}
        with blaming(self.highest):
            resolved = Scenario.of(scenario, **self.highest)
        self._whole = {name for name in self.ends if isinstance(getattr(resolved, name), int)}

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

    def trials(self) -> list[Context]:
        """Values to check the ranges on: every two fields at each pair of their ends, and some draws between them."""
        trials = []
        for end in (0, 1) if self.ends else ():
            alike = {name: ends[end] for name, ends in self.ends.items()}
            trials += [alike, *(alike | {name: ends[1 - end]} for name, ends in self.ends.items())]
        rng = np.random.default_rng(0)
        trials += [self.draw(rng) for _ in range(_TRIAL_DRAWS if self.ends else 0)]
        return [trial for index, trial in enumerate(trials) if trial not in trials[:index]]


@contextmanager
def blaming(context: Context) -> Iterator[None]:
    """Let an error say that it comes from these drawn values."""
    try:
        yield
    except ValueError as error:
        values = ", ".join(f"{name}={value:g}" for name, value in context.items())
        raise ValueError(f"randomise: with {values}: {error}") from None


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
