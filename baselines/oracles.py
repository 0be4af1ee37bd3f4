"""What could be earned with knowledge that no base station has."""

import copy
from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, IntArray, Observation
from sdenv.baselines.base import NO_PORT_ERRORS, Baseline, as_told
from sdenv.baselines.calibration import FitParameters, Uncalibrated, spare_caution
from sdenv.baselines.grids import ALPHA, EXPONENT, Grid
from sdenv.baselines.link import AgeAware, AgeAwareParameters, Textbook
from sdenv.baselines.network import Update
from sdenv.baselines.packets import PacketAware, PacketAwareParameters
from sdenv.baselines.search import Settings
from sdenv.baselines.subbands import PricedSubband
from sdenv.config.scenario import Scenario, unmarked
from sdenv.envs.vector import make_vector
from sdenv.phy.arithmetic import ratio
from sdenv.phy.interference import own_reception
from sdenv.policy import Policy
from sdenv.tasks.base import Task
from sdenv.tasks.network import wmmse
from sdenv.tasks.network.view import SiteView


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
    """`AgeAware`, or for packets `PacketAware`, told everyone's channel and the true SINR."""

    grid = {"exponent": EXPONENT, "alpha": ALPHA, "margin_db": AgeAware.grid["margin_db"]}
    slow_to_tune = True

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return Textbook.idle_settings(task, scenario) | ({"alpha", "exponent"} if scenario.rewards_packets else set())

    def _make_rule(self, env: Any, alpha: float | None, exponent: float | None, margin_db: float | None) -> Baseline:
        told = AgeAwareParameters(fade_db=0, trust=0, flaw_db=0)
        told = told if margin_db is None else told.changed({"margin_db": margin_db})
        if not self.scenario.rewards_packets:
            usual = AgeAware.usual_settings(self.task_class, self.scenario)
            exponent = usual["exponent"] if exponent is None else exponent
            return AgeAware(env, defaults=told, alpha=alpha, exponent=exponent, queue=usual["queue"])
        if alpha is not None:
            raise ValueError("alpha does not apply to reward=packets, whose weights do not go by the average rates")
        planned = PacketAware(env, exponent=exponent).chosen_settings() | {"noise_db": 0}
        return PacketAware(env, defaults=PacketAwareParameters(link=told), **planned)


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


class CentralWMMSE(PricedSubband):
    """Weighted WMMSE over all sites at once, told every true channel, with the ports' errors taken out.

    It starts from `PricedSubband`'s greedy choices, at that ``price``.
    """

    name = "central-wmmse"
    grid = {
        "alpha": PricedSubband.grid["alpha"],
        "price": Grid((0.0625, 0.125, 0.25, 0.5, 1, 2)),
        **{setting: PricedSubband.grid[setting] for setting in ("headroom_db", "exponent", "queue")},
    }
    central = True
    is_oracle = True
    _STRIDE = 0.5  # all sites move at once

    def __init__(
        self,
        env: Any,
        *,
        price: float = 0.25,
        alpha: float | None = None,
        exponent: float | None = None,
        queue: float | None = None,
        headroom_db: float = 20.0,
        iterations: int = 16,
    ) -> None:
        weights = {"alpha": alpha, "exponent": exponent, "queue": queue}
        self._given: Settings = weights | {"price": price, "headroom_db": headroom_db, "iterations": iterations}
        super().__init__(env, **self._given, noise_db=0, leakage=0, others=0, recency=1)
        self._given |= {"exponent": self._exponent, "queue": self._queue}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return ()

    @classmethod
    def _default(cls, name: str, task: type[Task], scenario: Scenario) -> Any:
        """With traffic it ranks the users as the best local rule does."""
        if scenario.has_queues and name in ("exponent", "queue"):
            return PricedSubband.default_setting(name, task, scenario)
        return super()._default(name, task, scenario)

    def for_evaluation(self, scenario: Scenario) -> tuple[Policy, Scenario]:
        told = as_told(scenario, neighbours=None, **NO_PORT_ERRORS)
        return type(self)(make_vector(self.task_class, 1, told), **self._given), told

    def _act(self, observation: Observation) -> FloatArray:
        sites = self.scenario.all_sites
        by_site = {name: value.reshape(len(value) * sites, -1) for name, value in observation.items()}
        return super()._act(by_site)

    def _updates(self, problem: wmmse.Problem, view: SiteView, unit: FloatArray) -> Update:
        return partial(self._beside_others, problem, view, unit)

    def _beside_others(
        self, problem: wmmse.Problem, view: SiteView, unit: FloatArray, gains: FloatArray, iterate: wmmse.Iterate
    ) -> wmmse.Problem:
        """With the interference and the prices that the other sites' current plans bring about."""
        s = self.scenario
        rows = len(gains)
        heard: IntArray = np.arange(rows)[:, None] // s.all_sites * s.all_users + view.user[:, s.users :]
        leaked = np.einsum("nkvu,nku->knv", gains[:, :, s.users :], iterate.power)
        interference = np.array([np.bincount(heard.ravel(), one.ravel(), rows * s.users) for one in leaked])
        disturbance = 1 + interference.reshape(-1, rows, s.users).swapaxes(0, 1)

        signal, own_interference = own_reception(gains[:, :, : s.users] * iterate.power[:, :, None])
        price = unit * wmmse.own_price(problem.weight, signal, disturbance + own_interference)
        of_heard = price.mT.reshape(-1, s.subcarriers)[heard].mT
        return problem._replace(disturbance=disturbance, price=ratio(of_heard, unit))
