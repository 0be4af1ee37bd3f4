"""What could be earned with knowledge that no base station has."""

import copy
from abc import abstractmethod
from typing import Any

from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.base import Baseline, as_told
from sdenv.baselines.calibration import FitParameters, Uncalibrated, spare_caution
from sdenv.baselines.grids import ALPHA, EXPONENT
from sdenv.baselines.link import AgeAware, AgeAwareParameters, Textbook
from sdenv.config.scenario import Scenario, unmarked
from sdenv.envs.vector import make_vector
from sdenv.policy import Policy
from sdenv.tasks.base import Task


class _Oracle(Baseline):
    """It plays a rule with ``oracle=True``, which `sdenv.evaluate` sets for it alone. The draws stay the same."""

    name = "oracle"
    is_oracle = True

    def __init__(
        self, env: Any, *, alpha: float | None = None, exponent: float | None = None, margin_db: float | None = None
    ) -> None:
        super().__init__(env)
        self.is_told = self.scenario.oracle
        self._rule = self._make_rule(env, alpha, exponent, margin_db)

    def for_evaluation(self, scenario: Scenario) -> tuple[Policy, Scenario]:
        told = copy.copy(self)
        told.is_told = True
        return told, unmarked(Scenario.of(scenario, oracle=True))

    @abstractmethod
    def _make_rule(
        self, env: Any, alpha: float | None, exponent: float | None, margin_db: float | None
    ) -> Baseline: ...

    def _act(self, observation: Observation) -> FloatArray:
        if not self.is_told:
            raise ValueError("the oracle needs an environment with oracle=True; sdenv.evaluate gives it one by itself")
        return self._rule.predict(observation)[0]


class LinkOracle(_Oracle):
    """`AgeAware`, told everyone's channel and the true SINR."""

    grid = {"exponent": EXPONENT, "alpha": ALPHA, "margin_db": AgeAware.grid["margin_db"]}
    slow_to_tune = True

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return Textbook.idle_settings(task, scenario)

    def _make_rule(self, env: Any, alpha: float | None, exponent: float | None, margin_db: float | None) -> Baseline:
        margin_db = AgeAwareParameters().margin_db if margin_db is None else margin_db
        return AgeAware(env, alpha=alpha, exponent=exponent, margin_db=margin_db, fade_db=0, trust=0, flaw_db=0)


class CalibrationOracle(_Oracle):
    """The ports' errors are taken out for it, so it needs caution only against the scenario's other flaws."""

    def for_evaluation(self, scenario: Scenario) -> tuple[Policy, Scenario]:
        """Corrections can make up for part of a wrong coupling matrix, so it is told the true one too."""
        told = as_told(scenario)
        return type(self)(make_vector(self.task_class, 1, told)), told

    def _make_rule(self, env: Any, alpha: float | None, exponent: float | None, margin_db: float | None) -> Baseline:
        if alpha is not None or exponent is not None or margin_db:
            raise ValueError("the oracle's settings apply only to the link task")
        return Uncalibrated(env, caution=spare_caution(self.task_class, self.scenario, FitParameters()))
