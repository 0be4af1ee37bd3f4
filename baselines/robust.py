"""WMMSE for a base station that knows how wrong its channels and its ports may be."""

from typing import Any, ClassVar

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.baselines.base import Baseline, bounded
from sdenv.baselines.beliefs import FIELDS, Beliefs
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.phy import robust
from sdenv.phy.sinr import to_budget

WINDOW = 32
ITERATIONS = 12


def starts_db(scenario: Scenario, noise_db: float = 0.0, count: int | None = None) -> list[float]:
    """The extra noise at which each start's users are selected. Ageing needs several: selection cannot see it."""
    usual = 4 if scenario.csi_delay else 1
    return [
        noise_db + 6 * index for index in range(usual if count is None else limits.whole_number("starts", count, 1, 16))
    ]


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
    tasks: ClassVar[tuple[str, ...]] = ("beamforming",)
    plans_for = FIELDS

    def __init__(
        self,
        env: Any,
        *,
        iterations: int = ITERATIONS,
        starts: int | None = None,
        error_db: float = 0.0,
        noise_db: float = 0.0,
    ) -> None:
        super().__init__(env, noise_db=noise_db)
        self._beliefs = Beliefs(task_of(env).downlink)
        self._iterations = limits.whole_number("iterations", iterations, 0, 10**4)
        self._starts_db = starts_db(self.scenario, noise_db, starts)
        self._error = 10 ** (bounded("error_db", error_db, -60, 60) / 10)

    def _act(self, observation: Observation) -> FloatArray:
        return self._beams(self._beliefs.from_one(self._beliefs.channel(observation), self._error))

    def _beams(self, belief: robust.Belief) -> FloatArray:
        sent = self._beliefs.optimised(belief, self._starts_db, self._iterations).sent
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

    def __init__(
        self,
        env: Any,
        *,
        window: int = WINDOW,
        ridge: float = 1.0,
        iterations: int = ITERATIONS,
        starts: int | None = None,
        error_db: float = 0.0,
        noise_db: float = 0.0,
    ) -> None:
        super().__init__(env, iterations=iterations, starts=starts, error_db=error_db, noise_db=noise_db)
        self._window = limits.whole_number("window", window, 1, 1000)
        self._ridge = bounded("ridge", ridge, 1e-6, 1e6)
        self.has_memory = self.scenario.csi_delay > 0

    def _recall(self, observation: Observation, history: ComplexArray | None) -> tuple[FloatArray, ComplexArray]:
        history = self._beliefs.remember(history, [observation], self._window)
        return self._beams(self._beliefs.from_history(history, self._ridge, self._error)), history
