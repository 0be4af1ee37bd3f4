"""Scheduling heuristics. They rate a set of users by what RINSP with equal power would give it."""

import warnings
from abc import abstractmethod
from typing import Annotated, Any

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.base import Baseline, at_most, bounded, idle_in_scheduling
from sdenv.baselines.grids import ALPHA, EXPONENT, NOISE_DB, STREAMS, Grid
from sdenv.baselines.parameters import Constant, RuleParameters, between
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.selection import scores
from sdenv.mac.status import BufferStatus
from sdenv.phy.subsets import Objective
from sdenv.tasks.base import Task

_WITH_DEADLINES = 0.25  # the exponent that did best on validation seeds of cell-traffic, for all three rules


class FairParameters(RuleParameters):
    rule = "pf"

    lookahead: Annotated[float, between(1e-6, 100)] = 1.0
    alpha_share: Constant = 0.75  # of a utility reward's α; under 1, since a low average recovers by itself


def _confuses_users(scenario: Scenario) -> bool:
    """Whether users share pilots, and the estimator knows no angles to tell them apart by."""
    s = scenario
    shares_pilots = s.csi != "exact" and s.pilots is not None and s.pilots < s.users
    return shares_pilots and (s.covariance == "averaged" or not s.has_paths)


class RoundRobin(Baseline):
    """Serve the waiting users in turn, ``streams`` at a time, whatever their channels.

    Args:
        env: The environment that it will act in.
        streams: How many users share a subband.
    """

    name = "round-robin"
    grid = {"streams": STREAMS}

    def __init__(self, env: Any, *, streams: int = 4) -> None:
        super().__init__(env)
        self._streams = at_most("streams", streams, self.scenario.streams)

    def _act(self, observation: Observation) -> FloatArray:
        s = self.scenario
        waiting = observation["queue"] > 0
        count = np.maximum(waiting.sum(-1), 1)[:, None, None]
        slot = (observation["time"].astype(float) * s.slots).round()
        turn = slot * s.subcarriers + np.arange(s.subcarriers)
        place = (waiting.cumsum(-1) - 1)[:, None] - turn[..., None] * self._streams
        return scores(waiting[:, None] & (place % count < self._streams))


class SUS(Baseline):
    """Semi-orthogonal user selection in the Z_R metric.

    Args:
        env: The environment that it will act in.
        threshold: The largest correlation, 0 to 1, that a new user may have with the chosen ones.
        streams: The most users on a subband.
    """

    name = "sus"
    grid = {"streams": STREAMS, "threshold": Grid((0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1))}

    def __init__(self, env: Any, *, threshold: float | None = None, streams: int | None = None) -> None:
        super().__init__(env)
        s = self.scenario
        # The defaults were tuned on cell-traffic and on cell
        usual_threshold = 0.7 if s.has_queues else 1.0
        usual_streams = 5 if s.has_queues else 6
        self._threshold = usual_threshold if threshold is None else bounded("threshold", threshold, 0, 1)
        self._streams = at_most("streams", usual_streams if streams is None else streams, s.streams)

    def _act(self, observation: Observation) -> FloatArray:
        gain, correlation = self._users(observation)
        gain = gain * (observation["queue"] > 0)[:, None]
        return scores(self._selection.semi_orthogonal(gain, correlation, self._streams, self._threshold))


class _Weighted(Baseline):
    """Greedy selection with exchanges for Σ weight·rate. No user counts for more than it has queued."""

    def __init__(self, env: Any, noise_db: float, streams: int | None) -> None:
        super().__init__(env, noise_db=noise_db)
        self._streams = at_most("streams", streams, self.scenario.streams)
        if self._streams > 1 and not noise_db and _confuses_users(self.scenario):
            warnings.warn(
                f"{self.name} selects users by their estimated channels, but those who share a pilot get the same one "
                "here, so it may earn less than round-robin; tune it, or give the scenario more pilots",
                stacklevel=2,
            )

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return idle_in_scheduling(scenario)

    def _act(self, observation: Observation) -> FloatArray:
        objective = self._objective(BufferStatus(observation, self.scenario))
        return scores(self._select(observation, self._streams, objective))

    @abstractmethod
    def _objective(self, status: BufferStatus) -> Objective:
        """What to select by."""


class ProportionalFair(_Weighted):
    """Weights 1 / average rate^α, with the average updated from one subband to the next.

    Args:
        env: The environment that it will act in.
        alpha: 0 is the sum rate, 1 proportional fairness. By default it suits the scenario's reward.
        lookahead: How much of this slot's rate counts towards the average; near 0 holds the weights.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "pf"
    grid = {
        "noise_db": NOISE_DB,
        "streams": STREAMS,
        "lookahead": Grid((0.05, 0.25, 0.5, 1, 2, 4, 10, 100), open_ends=(0.05,)),
        "alpha": ALPHA,
    }

    def __init__(
        self,
        env: Any,
        *,
        alpha: float | None = None,
        lookahead: float = FairParameters().lookahead,
        noise_db: float = 0.0,
        streams: int | None = None,
    ) -> None:
        super().__init__(env, noise_db, streams)
        p = FairParameters(lookahead=lookahead)
        textbook_or_tuned = 1.0 if self.scenario.fairness is None else p.alpha_share * self.scenario.fairness
        self._alpha = textbook_or_tuned if alpha is None else bounded("alpha", alpha, 0, 10)
        self._lookahead = p.lookahead

    def _objective(self, status: BufferStatus) -> Objective:
        return status.objective(self._alpha, self._lookahead)


class OFDMA(ProportionalFair):
    """One user on each subband: the best by rate, or by proportional fairness if the reward is a utility.

    Args:
        env: The environment that it will act in.
        alpha: 0 is the sum rate, 1 proportional fairness. By default it suits the scenario's reward.
    """

    name = "ofdma"
    grid = {"alpha": ALPHA}

    def __init__(self, env: Any, *, alpha: float | None = None) -> None:
        super().__init__(env, alpha=alpha, streams=1)
        if alpha is None and self.scenario.fairness is None:
            self._alpha = 0.0


class _Tempered(_Weighted):
    """A weight raised to ``exponent``: 1 is the textbook rule, and less leans towards the sum rate."""

    grid = {"noise_db": NOISE_DB, "streams": STREAMS, "exponent": EXPONENT}

    def __init__(
        self, env: Any, *, exponent: float | None = None, noise_db: float = 0.0, streams: int | None = None
    ) -> None:
        super().__init__(env, noise_db, streams)
        textbook_or_tuned = _WITH_DEADLINES if self.scenario.has_deadlines else 1.0
        self._exponent = textbook_or_tuned if exponent is None else bounded("exponent", exponent, 0, 10)

    def _objective(self, status: BufferStatus) -> Objective:
        return status.objective()._replace(weight=self._weight(status)[:, None] ** self._exponent)

    @abstractmethod
    def _weight(self, status: BufferStatus) -> FloatArray: ...


class MaxWeight(_Tempered):
    """Weights are the queue lengths.

    Args:
        env: The environment that it will act in.
        exponent: On the weights: 1 is the textbook rule, and less leans towards the sum rate.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "max-weight"

    def _weight(self, status: BufferStatus) -> FloatArray:
        return status.queue


class MLWDF(_Tempered):
    """Weights are the head-of-line delay over the average rate.

    Args:
        env: The environment that it will act in.
        exponent: On the weights: 1 is the textbook rule, and less leans towards the sum rate.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "m-lwdf"

    def _weight(self, status: BufferStatus) -> FloatArray:
        return status.delay / (status.average + RATE_FLOOR)


class EDF(_Tempered):
    """Weights are 1 / the slots left to the deadline, or the head-of-line delay if there is none.

    Args:
        env: The environment that it will act in.
        exponent: On the weights: 1 is the textbook rule, and less leans towards the sum rate.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "edf"

    def _weight(self, status: BufferStatus) -> FloatArray:
        return status.urgency
