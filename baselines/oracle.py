"""What could be earned with knowledge that no base station has."""

import copy
from typing import Any, ClassVar

from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.base import Baseline
from sdenv.baselines.calibration import Uncalibrated
from sdenv.baselines.link import AgeAware
from sdenv.config.scenario import Scenario, unmarked
from sdenv.policy import Policy


class Oracle(Baseline):
    """It plays with ``oracle=True``, which `sdenv.evaluate` sets for it alone. The draws stay the same.

    In the link task it is `AgeAware`, told everyone's channel and the true SINR. In calibration, the errors are
    taken out for it, and it needs no caution.
    """

    name = "oracle"
    tasks: ClassVar[tuple[str, ...]] = ("link", "calibration")

    def __init__(
        self, env: Any, *, alpha: float | None = None, exponent: float | None = None, margin_db: float = 0.0
    ) -> None:
        super().__init__(env)
        self.is_told = self.scenario.oracle
        self._rule: Baseline
        if self.task == "link":
            self._rule = AgeAware(env, alpha=alpha, exponent=exponent, margin_db=margin_db, fade_db=0, trust=0)
        elif (alpha, exponent, margin_db) == (None, None, 0):
            self._rule = Uncalibrated(env, caution=0)
        else:
            raise ValueError("the oracle's settings apply only to the link task")

    def for_evaluation(self, scenario: Scenario) -> tuple[Policy, Scenario]:
        told = copy.copy(self)
        told.is_told = True
        return told, unmarked(Scenario.of(scenario, oracle=True))

    def _act(self, observation: Observation) -> FloatArray:
        if not self.is_told:
            raise ValueError("the oracle needs an environment with oracle=True; sdenv.evaluate gives it one by itself")
        return self._rule.predict(observation)[0]
