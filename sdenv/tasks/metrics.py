"""What an evaluation measures in every task. A task with figures of its own extends `Tally`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Info
from sdenv.config.scenario import Scenario
from sdenv.phy.arithmetic import ratio

Values = Mapping[str, FloatArray]
# The key of a row's text on the figures that could not be measured. It has no commas, so any CSV reader takes it.
WHY_NULL = "why_null"


class Column(NamedTuple):
    """Of a table of results."""

    key: str
    format: str


def jain(rates: FloatArray) -> FloatArray:
    """Jain's index over the last axis: 1 for equal rates, 1/U for one user alone, and 0 if nobody is served."""
    scaled = ratio(rates, rates.max(-1, keepdims=True))
    return ratio(scaled.sum(-1) ** 2, rates.shape[-1] * (scaled**2).sum(-1))


def geometric_se(rates: FloatArray) -> FloatArray:
    """U × the geometric mean of the users' ``rates`` (..., U). It is the SE if all are equal, and 0 if one starves."""
    with np.errstate(divide="ignore"):
        return rates.shape[-1] * np.exp(np.log(rates).mean(-1))


def nulled(figures: Mapping[str, Any], reasons: Mapping[str, str]) -> dict[str, Any]:
    """``figures`` without a value for those that have ``reasons``, and with a text that gives those."""
    row = dict(figures)
    by_reason = defaultdict(list)
    for key in filter(reasons.__contains__, figures):
        row[key] = np.empty(0) if isinstance(figures[key], np.ndarray) else None
        by_reason[reasons[key]].append(key)
    text = joined_reasons(f"{' / '.join(keys)}: {reason}" for reason, keys in by_reason.items())
    return row | {WHY_NULL: text} if text else row


def joined_reasons(texts: Iterable[str | None]) -> str:
    """One text for `WHY_NULL` from several, with each reason once."""
    return "; ".join(dict.fromkeys(reason for text in texts if text for reason in text.split("; ")))


class Tally:
    """Running sums over the counted slots of a batch of episodes."""

    # The keys of its rows and of its values for each episode, which a user's metric cannot take
    keys: ClassVar[tuple[str, ...]] = (
        *("se", "reward", "mbps", "rate", "rate_p5"),
        *("jain", "jain_per_slot", "geometric_se", "efficiency", "streams"),
    )

    def __init__(self, task: Any) -> None:
        self._task = task
        self.sums: dict[str, Any] = defaultdict(float)  # (lanes, ...)
        self.histograms: dict[str, FloatArray] = {}  # (lanes, bins), which are pooled over the episodes

    def add(self, values: Values, info: Info, counted: BoolArray) -> None:
        """Take in a slot's ``info`` and further ``values``, in the lanes where the slot is ``counted``."""
        for name, value in {"se": info["se"], **values, **self._measure(info)}.items():
            self.sums[name] = self.sums[name] + (value.T * counted).T

    def open(self, lanes: BoolArray) -> None:
        """The slot that was just added is the last of the warm-up in those ``lanes``."""

    def close(self, lanes: BoolArray) -> None:
        """The slot that was just added is the last that counts in those ``lanes``."""

    def samples(self) -> dict[str, FloatArray]:
        """Further values (lanes, ...) for each episode, which are no means over its slots.

        Their last axis may grow during an episode. Zeros then make up the difference between episodes.
        """
        return {}

    def by_lane(self, name: str, values: FloatArray) -> FloatArray:
        """One of its sums, samples or histograms, with the lanes as the first axis."""
        return values

    @classmethod
    def figures(cls, values: Values, histograms: Values, scenario: Scenario, warm_up: int) -> dict[str, Any]:
        """What the task adds to a policy's row, from each episode's values and the pooled histograms.

        An array (episodes,) becomes its mean, with an interval. An empty one is a figure that cannot be measured.
        """
        return {}

    @classmethod
    def columns(cls, scenario: Scenario, row: dict[str, Any]) -> dict[str, Column]:
        """By their titles, the columns of a table of such rows as ``row``."""
        columns = {"SE": Column("se", ".2f")}
        compared = "se" if cls._rewards_se(scenario) else "reward"
        if compared == "reward":
            columns["reward"] = Column("reward", ".2f")
        columns["vs first"] = Column(f"{compared}_diff", "+.2f")
        return columns | {"Jain": Column("jain", ".2f"), "5 % rate": Column("rate_p5", ".2f")}

    @classmethod
    def key_figures(cls, scenario: Scenario) -> list[str]:
        """The few that matter for the scenario's reward, as a paper shows them. The first is the headline."""
        return ["se", "jain"] if cls._rewards_se(scenario) else ["reward", "se", "jain"]

    @classmethod
    def parts(cls, scenario: Scenario) -> list[str]:
        """The names of the groups of users that have figures of their own, under keys such as ``name.mbps``."""
        return []

    @classmethod
    def _rewards_se(cls, scenario: Scenario) -> bool:
        return scenario.reward == "se"

    def _measure(self, info: Info) -> dict[str, FloatArray]:
        efficiency = info["efficiency"]
        beams = (efficiency > 0).sum((1, 2))
        values = {
            "rate": info["rate"],
            "jain_per_slot": jain(info["rate"]),
            "efficiency": ratio(efficiency.sum((1, 2)), beams),
        }
        if "served" in info and info["served"].shape == efficiency.shape:
            values["streams"] = info["served"].sum(-1).mean(-1)
        return values


def equally_wide(arrays: Sequence[FloatArray]) -> list[FloatArray]:
    """Those of several axes, `widened` to the widest."""
    bins = max(array.shape[-1] for array in arrays)
    return [widened(array, bins) if array.ndim > 1 else array for array in arrays]


def widened(histograms: FloatArray, bins: int) -> FloatArray:
    """With zeros added to the last axis, up to ``bins``."""
    missing = bins - histograms.shape[-1]
    return np.pad(histograms, [(0, 0)] * (histograms.ndim - 1) + [(0, missing)]) if missing else histograms
