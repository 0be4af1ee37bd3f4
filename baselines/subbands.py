"""The network's rule that also reads what each user last met on each subband."""

import math
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.baselines.base import by_queue, overflows
from sdenv.baselines.grids import EXPONENT, QUEUE, Grid
from sdenv.baselines.network import PricedWMMSE, Update, sends_files
from sdenv.baselines.search import Settings
from sdenv.baselines.simulated_tuning import TuningSimulation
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
_HOPELESS = 0.05  # on the weight of a packet that needs over five times its user's rate
_FIRST_RATE = 0.1  # bit/s/Hz, from which the average rates are taken to start
_AGAINST_FLAWS = "error_db", "noise_db", "leakage", "price", "alpha", "others", "recency"


def _usual_weights(scenario: Scenario) -> Settings:
    """The exponents in urgency^exponent · queue^queue / average rate^alpha."""
    plain = {"exponent": 0.0, "queue": 0.0, "alpha": 0.0}
    if scenario.fairness is not None:
        return plain | {"alpha": min(scenario.fairness, (1 + scenario.fairness) / 2)}
    if scenario.rewards_packets and scenario.has_deadlines:
        return plain | {"exponent": 1.0}
    if scenario.has_deadlines:
        return plain | {"exponent": 0.75, "queue": 0.4}
    if overflows(scenario):
        return plain | {"queue": 1.0}
    return plain | {"alpha": 0.375} if sends_files(scenario) else plain


class PricedSubband(PricedWMMSE):
    """`PricedWMMSE` in which a neighbour's user is dear where it was served and quiet, and cheap elsewhere.

    Sites thereby settle on subbands that suit each other. ``noise_db`` applies to the greedy start alone.
    ``recency`` 0 plans for a user's mean interference, and 1 for what it last met on that subband. ``others`` is the
    share of a neighbour's report that is taken to come from other sites, and ``leakage`` the share that it plans for of
    what its users report of its own beams. ``exponent`` and ``queue`` are those on the urgency and the queue.
    """

    name = "priced-subband"
    grid = PricedWMMSE.grid | {
        "leakage": Grid((0, 0.1, 0.3, 1, 2), open_ends=(2,)),
        "others": Grid((0, 0.125, 0.25, 0.5, 1, 2, 4), open_ends=(4,)),
        "recency": Grid((0, 0.25, 0.5, 0.75, 1)),
        "iterations": Grid((0, 1, 2, 4, 8)),
        "exponent": EXPONENT,
        "queue": QUEUE,
    }

    def __init__(
        self,
        env: Any,
        *,
        price: float | None = None,
        alpha: float | None = None,
        exponent: float | None = None,
        queue: float | None = None,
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
        self._exponent = self._setting("exponent", exponent, 0, 10)
        self._queue = self._setting("queue", queue, 0, 10)
        self._leakage = self._setting("leakage", leakage, 0, 100)
        self._others = self._setting("others", others, 0, 100)
        self._recency = self._setting("recency", recency, 0, 2)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        idle = super()._idle_settings(task, scenario) | ({"leakage"} if scenario.is_flawless else set())
        return idle if scenario.has_queues else idle | {"exponent", "queue"}

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        s = scenario
        usual = super()._usual(task, s) | {
            "price": 1.0,
            "leakage": 0.0,
            "others": 0.5,
            "recency": 1.0,
            "iterations": 4,
        }
        usual |= _usual_weights(s)
        if not s.is_flawless:
            usual["recency"] = 0.5
        if not s.ideal_hardware:
            usual |= {"others": 1.0, "leakage": 0.3, "error_db": min(usual["error_db"] + 5, 0)}
        elif not s.is_flawless:  # `error_db` does not foresee what wrong CSI leaks
            usual |= {"leakage": 1.0, "others": 0.25, "noise_db": 6.0}
        if s.has_queues:  # users come and go, so the last slot says less
            usual |= {"recency": 0.5, "iterations": 0}
        return usual

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        against_flaws = () if scenario.is_flawless else _AGAINST_FLAWS
        loses_bits = scenario.has_queues and not sends_files(scenario)
        return (*against_flaws, "exponent", "iterations") if loses_bits else against_flaws

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        """Without flaws its start is near the best, so luck must not move it."""
        cells, caution = (9, 1.5) if scenario.is_flawless else (15, 1.0)
        return TuningSimulation(
            math.ceil(cells / scenario.all_sites), super()._tuning_simulation(task, scenario).slots, caution=caution
        )

    def _weight(self, view: SiteView) -> FloatArray:
        s = self.scenario
        alpha = self._pricing.alpha
        average = view.everyone.average + RATE_FLOOR
        unfilled = (1 - 1 / s.fairness_slots) ** view.slot[:, None]
        settled = average + _FIRST_RATE * unfilled
        weight = view.weight(0.0, self._exponent) * by_queue(view.everyone.queue, self._queue) / settled**alpha
        if not s.rewards_packets:
            return weight
        head = view.everyone.head
        return weight * np.where(head.bits / head.slots > 5 * (average + 2), _HOPELESS, 1)

    def _stride(self, view: SiteView) -> FloatArray | float:
        """A steep utility is ruined by a user without any rate, and the steps would switch some off at first."""
        is_steep = (self.scenario.fairness or 0) > 1
        return np.where(is_steep & (view.slot < 2), 0.0, self._STRIDE)[:, None, None]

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
