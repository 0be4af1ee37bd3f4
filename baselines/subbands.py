"""The network's rule that also reads what each user last met on each subband."""

from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.baselines.base import is_flawless
from sdenv.baselines.grids import Grid
from sdenv.baselines.network import PricedWMMSE, Update, sends_files
from sdenv.baselines.search import Settings
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import RATE_FLOOR
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.base import Task
from sdenv.tasks.network import wmmse
from sdenv.tasks.network.pricing import price_beside_leak
from sdenv.tasks.network.view import SiteView

# From a search on road and city, with and without flaws
_FIRST_PRICE = 0.35  # for the greedy start, which does not know yet what the site will leak
_ELSEWHERE = 0.1  # on a neighbour's weight, on the subbands where it was not served
_STAYING = 1.1  # on an own user's, where it was; the neighbours can then count on it
_FILES_ALPHA = 0.375
_FIRST_RATE = 0.1  # bit/s/Hz, from which the average rates are taken to start


class PricedSubband(PricedWMMSE):
    """`PricedWMMSE` in which a neighbour's user is dear where it was served and quiet, and cheap elsewhere.

    Sites thereby settle on subbands that suit each other. ``noise_db`` applies to the greedy start alone.
    """

    name = "priced-subband"
    grid = PricedWMMSE.grid | {
        "leakage": Grid((0, 0.1, 0.3, 1, 2), open_ends=(2,)),
        "others": Grid((0, 0.125, 0.25, 0.5, 1, 2, 4), open_ends=(4,)),
        "recency": Grid((0, 0.25, 0.5, 0.75, 1)),
        "iterations": Grid((0, 1, 2, 4, 8)),
    }

    def __init__(
        self,
        env: Any,
        *,
        price: float | None = None,
        alpha: float | None = None,
        noise_db: float | None = None,
        error_db: float | None = None,
        headroom_db: float | None = None,
        leakage: float | None = None,
        others: float | None = None,
        recency: float | None = None,
        iterations: int | None = None,
    ) -> None:
        planned = {"noise_db": noise_db, "error_db": error_db, "headroom_db": headroom_db}
        super().__init__(env, price=price, alpha=alpha, iterations=iterations, **planned)
        self._leakage = self._setting("leakage", leakage, 0, 100)
        self._others = self._setting("others", others, 0, 100)
        self._recency = self._setting("recency", recency, 0, 2)

    @classmethod
    def idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return super().idle_settings(task, scenario) | ({"leakage"} if is_flawless(scenario) else set())

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        s = scenario
        usual = super()._usual(task, s) | {"price": 1.0, "leakage": 0.0, "others": 0.5, "recency": 1.0, "iterations": 4}
        if s.fairness is not None:
            usual["alpha"] = s.fairness
        if not is_flawless(s):
            usual["recency"] = 0.5
        if not s.ideal_hardware:
            usual |= {"price": 0.7, "others": 1.0}
        elif not is_flawless(s):  # `error_db` does not foresee what wrong CSI leaks
            usual |= {"leakage": 1.0, "others": 0.25, "noise_db": 6.0}
        if s.has_queues:  # users come and go, so the last slot says less
            usual |= {"recency": 0.5, "iterations": 0}
        if sends_files(s):
            usual["alpha"] = _FILES_ALPHA
        return usual

    @classmethod
    def _rehearsed(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        against_flaws = () if is_flawless(scenario) else ("error_db", "noise_db", "leakage", "price", "alpha")
        return *against_flaws, *(["iterations"] if scenario.has_queues and not sends_files(scenario) else [])

    def _weight(self, view: SiteView) -> FloatArray:
        s = self.scenario
        alpha = self._pricing.alpha
        average = view.everyone.average + RATE_FLOOR
        unfilled = (1 - 1 / s.fairness_slots) ** view.slot[:, None]
        settled = average + _FIRST_RATE * unfilled
        return view.weight(0.0, 0.0 if sends_files(s) else None) / settled**alpha

    def _problem(self, view: SiteView) -> tuple[wmmse.Problem, FloatArray]:
        users = self.scenario.users
        problem, unit = super()._problem(view)
        met = view.expected(self._recency)
        return problem._replace(
            weight=problem.weight * np.where(view.unserved()[..., :users], 1, _STAYING),
            disturbance=(met[..., :users] + self._own_leakage(view)) / self._snr_share,
            price=_FIRST_PRICE * self._neighbours_weight(view, unit) / met[..., users:],
        ), unit

    def _updates(self, problem: wmmse.Problem, view: SiteView, unit: FloatArray) -> Update:
        users = self.scenario.users
        weight = self._neighbours_weight(view, unit)
        met = view.expected(self._recency)[..., users:]
        latest = problem._replace(disturbance=view.expected(1.0)[..., :users] + self._own_leakage(view))
        return lambda gains, iterate: latest._replace(
            price=price_beside_leak(weight, met, self._others, gains, iterate)
        )

    def _neighbours_weight(self, view: SiteView, unit: FloatArray) -> FloatArray:
        """(rows, K, H)."""
        weight = ratio(self._weight(view)[:, None], unit) * np.where(view.unserved(), _ELSEWHERE, 1)
        return self._pricing.price * weight[..., self.scenario.users :]

    def _own_leakage(self, view: SiteView) -> FloatArray:
        """(rows, 1, U): what the own users report of this site's other beams."""
        reported = (view.disturbance - 1 - view.interference).clip(0)
        return self._leakage * reported[:, None, : self.scenario.users]
