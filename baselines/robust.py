"""WMMSE for a base station that knows how wrong its channels and its ports may be."""

from typing import Annotated, Any

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.baselines.base import Baseline, bounded
from sdenv.baselines.beliefs import FIELDS, Beliefs
from sdenv.baselines.grids import NOISE_DB, Grid
from sdenv.baselines.parameters import Constant, RuleParameters, between, whole
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.phy import robust
from sdenv.phy.sinr import to_budget
from sdenv.tasks.base import Task


class RobustParameters(RuleParameters):
    rule = "wmmse-predict"

    window: Annotated[int, whole(1, 1000)] = 32
    ridge: Annotated[float, between(1e-6, 1e6)] = 1.0
    iterations: Annotated[int, whole(0, 10**4)] = 12
    aged_starts: Annotated[int, whole(1, 16)] = 4  # ageing needs several, since selection cannot see it
    start_step_db: Constant = 6.0

    def starts_db(self, scenario: Scenario, noise_db: float = 0.0, count: int | None = None) -> list[float]:
        """The extra noise at which each start's users are selected."""
        if count is None:
            count = self.aged_starts if scenario.csi_delay else 1
        return [noise_db + self.start_step_db * index for index in range(limits.whole_number("starts", count, 1, 16))]


_DEFAULTS = RobustParameters()


class WMMSERobust(Baseline):
    """WMMSE on the interference that ageing, estimation, port errors and quantisation are expected to cause.

    Args:
        env: The environment that it will act in.
        iterations: WMMSE's steps.
        starts: How many sets of greedy users it tries, each picked at 6 dB more noise.
        error_db: It plans for errors that are this much larger.
        noise_db: The extra noise at which the first set is picked.
    """

    name = "wmmse-robust"
    grid = {"noise_db": NOISE_DB, "error_db": Grid((-12, -8, -5, -3, -1.5, 0, 1.5, 3, 5, 8, 12), open_ends=(-12, 12))}
    slow_to_tune = True
    plans_for = FIELDS

    def __init__(
        self,
        env: Any,
        *,
        iterations: int = _DEFAULTS.iterations,
        starts: int | None = None,
        error_db: float = 0.0,
        noise_db: float = 0.0,
    ) -> None:
        super().__init__(env, noise_db=noise_db)
        self._beliefs = Beliefs(task_of(env).radio.downlink)
        self._parameters = RobustParameters(iterations=iterations)
        self._starts_db = self._parameters.starts_db(self.scenario, noise_db, starts)
        self._error = 10 ** (bounded("error_db", error_db, -60, 60) / 10)

    def _act(self, observation: Observation) -> FloatArray:
        return self._beams(self._beliefs.from_one(self._beliefs.channel(observation), self._error))

    def _beams(self, belief: robust.Belief) -> FloatArray:
        sent = self._beliefs.optimised(belief, self._starts_db, self._parameters.iterations).sent
        return to_budget(sent, 1.0).astype(np.complex64, order="C").view(np.float32)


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
        error_db: float = 0.0,
        noise_db: float = 0.0,
    ) -> None:
        super().__init__(env, iterations=iterations, starts=starts, error_db=error_db, noise_db=noise_db)
        self._parameters = RobustParameters(window=window, ridge=ridge, iterations=iterations)
        self.has_memory = self.scenario.csi_delay > 0

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return set() if scenario.csi_delay else {"ridge"}

    def _recall(self, observation: Observation, history: ComplexArray | None) -> tuple[FloatArray, ComplexArray]:
        history = self._beliefs.remember(history, [observation], self._parameters.window)
        return self._beams(self._beliefs.from_history(history, self._parameters.ridge, self._error)), history
