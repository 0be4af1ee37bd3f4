"""Scheduling heuristics. They rate a set of users by what RINSP with equal power would give it."""

from abc import abstractmethod
from typing import Annotated, Any

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Observation
from sdenv.baselines.base import Baseline, by_queue, idle_in_scheduling, overflows
from sdenv.baselines.grids import ALPHA, EXPONENT, NOISE_DB, QUEUE, STREAMS, Grid
from sdenv.baselines.parameters import Constant, RuleParameters, between
from sdenv.baselines.search import Settings
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import RATE_FLOOR
from sdenv.mac.outlook import Outlook
from sdenv.mac.selection import scores
from sdenv.mac.status import URGENCY, BufferStatus
from sdenv.phy.subsets import Objective
from sdenv.tasks.base import Task


class FairParameters(RuleParameters):
    rule = "pf"

    lookahead: Annotated[float, between(1e-6, 100)] = 1.0
    alpha_share: Constant = 0.75  # of a utility reward's α; under 1, since a low average recovers by itself


def _in_turn(observation: Observation, scenario: Scenario, streams: int) -> BoolArray:
    """(lanes, K, U): the ``streams`` waiting users whose turn it is on each subband."""
    waiting = observation["queue"] > 0
    count = np.maximum(waiting.sum(-1), 1)[:, None, None]
    slot = (observation["time"].astype(float) * scenario.slots).round()
    turn = slot * scenario.subcarriers + np.arange(scenario.subcarriers)
    place = (waiting.cumsum(-1) - 1)[:, None] - turn[..., None] * streams
    return waiting[:, None] & (place % count < streams)


class RoundRobin(Baseline):
    """Serve the waiting users in turn, ``streams`` at a time, whatever their channels.

    Args:
        env: The environment that it will act in.
        streams: How many users share a subband.
    """

    name = "round-robin"
    grid = {"streams": STREAMS}

    def __init__(self, env: Any, *, streams: int | None = None) -> None:
        super().__init__(env)
        self._streams = self._count("streams", streams, self.scenario.streams)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"streams": min(scenario.streams, 4)}

    def _act(self, observation: Observation) -> FloatArray:
        return scores(_in_turn(observation, self.scenario, self._streams))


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
        self._threshold = self._setting("threshold", threshold, 0, 1)
        self._streams = self._count("streams", streams, self.scenario.streams)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"streams": min(scenario.streams, 5), "threshold": 0.7}

    def _act(self, observation: Observation) -> FloatArray:
        gain, correlation = self._users(observation)
        gain = gain * (observation["queue"] > 0)[:, None]
        return scores(self._selection.semi_orthogonal(gain, correlation, self._streams, self._threshold))


class _Weighted(Baseline):
    """Greedy selection with exchanges for Σ weight·rate. No user counts for more than it has queued."""

    def __init__(self, env: Any, noise_db: float | None, streams: int | None) -> None:
        super().__init__(env, noise_db=noise_db)
        self._streams = self._count("streams", streams, self.scenario.streams)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"streams": scenario.streams}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return "streams", "noise_db"

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return idle_in_scheduling(scenario)

    def _act(self, observation: Observation) -> FloatArray:
        objective = self._objective(observation, BufferStatus(observation, self.scenario))
        return scores(self._select(observation, self._streams, objective))

    @abstractmethod
    def _objective(self, observation: Observation, status: BufferStatus) -> Objective:
        """What to select by."""


class ProportionalFair(_Weighted):
    """Weights 1 / average rate^α, with the average updated from one subband to the next.

    Args:
        env: The environment that it will act in.
        alpha: 0 is the sum rate, 1 proportional fairness. By default it suits the scenario's reward.
        lookahead: How much of this slot's rate counts towards the average; near 0 holds the weights.
        turn: A weight is multiplied by exp(this) in the user's round-robin turn, which helps where CSI says little.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "pf"
    grid = {
        "noise_db": NOISE_DB,
        "streams": STREAMS,
        "lookahead": Grid((0.05, 0.25, 0.5, 1, 2, 4, 10, 100), open_ends=(0.05,)),
        "alpha": ALPHA,
        "turn": Grid((0, 0.25, 0.5, 1, 2, 4, 16)),
    }

    def __init__(
        self,
        env: Any,
        *,
        alpha: float | None = None,
        lookahead: float | None = None,
        turn: float | None = None,
        noise_db: float | None = None,
        streams: int | None = None,
    ) -> None:
        super().__init__(env, noise_db, streams)
        self._alpha = self._setting("alpha", alpha, 0, 10)
        self._lookahead = FairParameters(lookahead=self._given_or_default("lookahead", lookahead)).lookahead
        self._turn = self._setting("turn", turn, 0, 20)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        idle = idle_in_scheduling(scenario)
        return idle | {"turn"} if "streams" in idle else idle

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        p = FairParameters()
        alpha = 1.0 if scenario.fairness is None else p.alpha_share * scenario.fairness
        return super()._usual(task, scenario) | {"alpha": alpha, "lookahead": p.lookahead, "turn": 0.0}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        # Where planned rates mislead, the averages must count for more. Without a utility, that is not its aim.
        is_misled = scenario.fairness is not None and "streams" not in idle_in_scheduling(scenario)
        return *super()._self_tuned(task, scenario), *(["turn", "alpha", "lookahead"] if is_misled else [])

    def _objective(self, observation: Observation, status: BufferStatus) -> Objective:
        objective = status.objective(self._alpha, self._lookahead)
        if not self._turn:
            return objective
        return objective._replace(weight=np.exp(self._turn * _in_turn(observation, self.scenario, self._streams)))


class OFDMA(ProportionalFair):
    """One user on each subband: the best by rate, or by proportional fairness if the reward is a utility.

    Args:
        env: The environment that it will act in.
        alpha: 0 is the sum rate, 1 proportional fairness. By default it suits the scenario's reward.
    """

    name = "ofdma"
    grid = {"alpha": ALPHA}

    def __init__(self, env: Any, *, alpha: float | None = None) -> None:
        super().__init__(env, alpha=alpha, noise_db=0, streams=1)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | ({"alpha": 0.0} if scenario.fairness is None else {})

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return ()


class _Tempered(_Weighted):
    """A weight raised to ``exponent``: 1 is the textbook rule, and less leans towards the sum rate."""

    grid = {"noise_db": NOISE_DB, "streams": STREAMS, "exponent": EXPONENT}

    def __init__(
        self, env: Any, *, exponent: float | None = None, noise_db: float | None = None, streams: int | None = None
    ) -> None:
        super().__init__(env, noise_db, streams)
        self._exponent = self._setting("exponent", exponent, 0, 10)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"exponent": URGENCY if scenario.has_deadlines else 1.0}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return *super()._self_tuned(task, scenario), *(["exponent"] if scenario.has_queues else [])

    def _objective(self, observation: Observation, status: BufferStatus) -> Objective:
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
        queue: The exponent of a further factor: the user's queue, and with deadlines also those of users like it.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
        streams: The most users on a subband.
    """

    name = "edf"
    grid = _Tempered.grid | {"queue": QUEUE}

    def __init__(
        self,
        env: Any,
        *,
        exponent: float | None = None,
        queue: float | None = None,
        noise_db: float | None = None,
        streams: int | None = None,
    ) -> None:
        super().__init__(env, exponent=exponent, noise_db=noise_db, streams=streams)
        self._queue = self._setting("queue", queue, 0, 10)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        usual = super()._usual(task, scenario) | {"queue": 0.0}
        if scenario.rewards_packets:  # a packet that lacks its last bits is worth nothing
            usual["exponent"] = 1.0
        return usual | {"exponent": 0.0, "queue": 1.0} if overflows(scenario) else usual

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return *super()._self_tuned(task, scenario), *(["queue"] if scenario.has_queues else [])

    def _objective(self, observation: Observation, status: BufferStatus) -> Objective:
        objective = super()._objective(observation, status)
        if not self._queue:
            return objective
        queue = status.queue
        if self.scenario.has_deadlines:  # users who overlap must be served one after another
            queue = queue + np.matvec(Outlook(observation, self.scenario).likeness, queue)
        return objective._replace(weight=objective.weight * by_queue(queue, self._queue)[:, None])

    def _weight(self, status: BufferStatus) -> FloatArray:
        return status.urgency
