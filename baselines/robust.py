"""WMMSE for a base station that knows how wrong its channels and its ports may be."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import StrictBool

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.baselines.base import Baseline
from sdenv.baselines.beliefs import FIELDS, Beliefs
from sdenv.baselines.grids import NOISE_DB, Grid
from sdenv.baselines.parameters import Constant, RuleParameters, between, whole
from sdenv.baselines.search import Settings
from sdenv.baselines.simulated_tuning import TuningSimulation
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.phy import robust
from sdenv.phy.sinr import to_budget
from sdenv.simulator import Downlink
from sdenv.tasks.base import Task


class RobustParameters(RuleParameters):
    rule = "wmmse-predict"

    window: Annotated[int, whole(1, 1000)] = 32
    ridge: Annotated[float, between(1e-6, 1e6)] = 1.0
    iterations: Annotated[int, whole(0, 10**4)] = 12
    aged_starts: Annotated[int, whole(1, 16)] = 4  # ageing needs several, since selection cannot see it
    start_step_db: Constant = 6.0
    unseen: Annotated[float, between(0, 1)] = 0.0
    contamination: StrictBool = True

    def beliefs(self, downlink: Downlink, phase_deg: float = 0.0) -> Beliefs:
        """With ``phase_deg`` of phase error beside the scenario's."""
        phase_error_deg = math.hypot(downlink.scenario.phase_error_deg, phase_deg)
        return Beliefs(downlink, self.unseen, self.contamination, phase_error_deg=phase_error_deg)

    def starts_db(self, scenario: Scenario, noise_db: float = 0.0, count: int | None = None) -> list[float]:
        """The extra noise at which each start's users are selected."""
        if count is None:
            count = self.aged_starts if scenario.csi_delay else 1
        return [noise_db + self.start_step_db * index for index in range(limits.whole_number("starts", count, 1, 16))]


_DEFAULTS = RobustParameters()
_SMALL_ARRAY = 48  # elements


class WMMSERobust(Baseline):
    """WMMSE on the interference that ageing, estimation, port errors and quantisation are expected to cause.

    Args:
        env: The environment that it will act in.
        iterations: WMMSE's steps.
        starts: How many sets of greedy users it tries, each picked at 6 dB more noise.
        error_db: It plans for errors that are this much larger.
        noise_db: The extra noise at which the first set is picked.
        unseen: The share of a user's power that it expects in directions which the subcarriers' channels do not show.
        phase_deg: It plans for this much more phase error, which stands in for a coupling that it does not know.
    """

    name = "wmmse-robust"
    grid = {
        "unseen": Grid((0, 0.01, 0.1, 0.25, 0.5, 1)),
        "phase_deg": Grid((0, 0.5, 1, 2, 4, 8, 16, 32, 64), open_ends=(64,)),
        "error_db": Grid((-12, -8, -5, -3, -1.5, 0, 1.5, 3, 5, 8, 12), open_ends=(-12, 12)),
        "noise_db": NOISE_DB,
    }
    slow_to_tune = True
    plans_for = FIELDS

    def __init__(
        self,
        env: Any,
        *,
        iterations: int = _DEFAULTS.iterations,
        starts: int | None = None,
        error_db: float | None = None,
        noise_db: float | None = None,
        unseen: float | None = None,
        phase_deg: float | None = None,
    ) -> None:
        super().__init__(env, noise_db=noise_db)
        self._parameters = RobustParameters(iterations=iterations, unseen=self._setting("unseen", unseen, 0, 1))
        phase_deg = self._setting("phase_deg", phase_deg, 0, 360)
        self._beliefs = self._parameters.beliefs(task_of(env).radio.downlink, phase_deg)
        self._starts_db = self._parameters.starts_db(self.scenario, self._noise_db, starts)
        self._error = 10 ** (self._setting("error_db", error_db, -60, 60) / 10)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"error_db": 0.0, "unseen": 0.0, "phase_deg": 0.0}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return () if scenario.is_flawless else tuple(WMMSERobust.grid)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        goes_by_channels = scenario.csi_delay or (scenario.csi != "exact" and scenario.covariance == "known")
        return set() if goes_by_channels else {"unseen"}

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        """Most trials believe in errors of full rank, whose cost grows with the cube of the elements."""
        return TuningSimulation(int(np.clip(24 * (_SMALL_ARRAY / scenario.elements) ** 3, 3, 24)), 1)

    def lane_bytes(self) -> int:
        return self._beliefs.lane_bytes(self._parameters.window * self.has_memory)

    def _act(self, observation: Observation) -> FloatArray:
        channel = self._beliefs.channel(observation)
        span = self._beliefs.span(channel)
        if span is None:
            return _action(self._beams(self._beliefs.from_one(channel, self._error)))
        belief = self._beliefs.from_one(channel @ span[:, None], self._error)
        return _action(self._beams(belief) @ span.mT[:, None])

    def _beams(self, belief: robust.Belief) -> ComplexArray:
        return self._beliefs.optimised(belief, self._starts_db, self._parameters.iterations).sent


class WMMSEPredict(WMMSERobust):
    """`WMMSERobust` on the predicted channel, with the errors that such predictions had. It has memory.

    Args:
        env: The environment that it will act in.
        window: The slots that it predicts from.
        ridge: More trusts the fitted Doppler shifts less.
        iterations: WMMSE's steps.
        starts: How many sets of greedy users it tries, each picked at 6 dB more noise.
        error_db: It plans for errors that are this much larger.
        noise_db: The extra noise at which the first set is picked.
        unseen: The share of a user's power that it expects in directions which the subcarriers' channels do not show.
        phase_deg: It plans for this much more phase error, which stands in for a coupling that it does not know.
    """

    name = "wmmse-predict"
    grid = WMMSERobust.grid | {"ridge": Grid((0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1000, 1e6), open_ends=(0.01,))}

    def __init__(
        self,
        env: Any,
        *,
        window: int = _DEFAULTS.window,
        ridge: float = _DEFAULTS.ridge,
        iterations: int = _DEFAULTS.iterations,
        starts: int | None = None,
        error_db: float | None = None,
        noise_db: float | None = None,
        unseen: float | None = None,
        phase_deg: float | None = None,
    ) -> None:
        errors = {"error_db": error_db, "noise_db": noise_db, "unseen": unseen, "phase_deg": phase_deg}
        super().__init__(env, iterations=iterations, starts=starts, **errors)
        self._parameters = self._parameters.changed({"window": window, "ridge": ridge})
        self.has_memory = self.scenario.csi_delay > 0

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return super()._idle_settings(task, scenario) | (set() if scenario.csi_delay else {"ridge"})

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        return TuningSimulation(2, 12) if scenario.csi_delay else super()._tuning_simulation(task, scenario)

    def _recall(self, observation: Observation, history: ComplexArray | None) -> tuple[FloatArray, ComplexArray]:
        history = self._beliefs.remember(history, [observation], self._parameters.window)
        belief = self._beliefs.from_history(history, self._parameters.ridge, self._error)
        return _action(self._beams(belief)), history


def _action(beams: ComplexArray) -> FloatArray:
    return to_budget(beams, 1.0).astype(np.complex64, order="C").view(np.float32)
