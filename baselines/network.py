"""Rules for the sites of a network that go by the users' average reports."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.base import Baseline, overflows
from sdenv.baselines.grids import Grid
from sdenv.baselines.parameters import Constant, RuleParameters, between
from sdenv.baselines.search import Settings
from sdenv.baselines.simulated_tuning import TuningSimulation
from sdenv.channels.association import colours
from sdenv.config.groups import HardwareSettings
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.tasks.base import Task
from sdenv.tasks.network import wmmse
from sdenv.tasks.network.action import encode
from sdenv.tasks.network.planning import ERROR_SHARE, NO_ERROR_DB, Planner, relative_error, usual_error_db
from sdenv.tasks.network.pricing import ALPHA_SHARE, PRICE, THRIFT, Pricing, greedy_iterate, priced_problem, usual_alpha
from sdenv.tasks.network.view import SiteView

_GRIDS = {
    "price": Grid((0.125, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 8), open_ends=(0.125, 8)),
    "error_db": Grid((NO_ERROR_DB, *range(-60, 5, 5)), open_ends=(0,)),
    "thrift": Grid((1 / 64, 1 / 32, 1 / 16, 0.125, 0.25, 0.5, 1, 2), open_ends=(1 / 64, 2)),
    "noise_db": Grid((-20, -15, -12, -9, -6, -3, 0, 3, 6, 9, 12, 15, 20), open_ends=(-20, 20)),
    "headroom_db": Grid((0, 3, 6, 10, 15, 20, 30), open_ends=(30,)),
    "alpha": Grid((0, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 2, 4, 10)),
}
Update = Callable[[FloatArray, wmmse.Iterate], wmmse.Problem]  # the next step's, from the last one's beams
_FILES_ALPHA = 0.75
_UNKNOWN_ERROR_DB = -30  # to start from, for flaws that have no variance to go by


class PricedParameters(RuleParameters):
    rule = "priced"

    price: Annotated[float, between(0, 1e4)] = PRICE
    thrift: Annotated[float, between(1e-6, 1e3)] = THRIFT
    alpha_share: Constant = ALPHA_SHARE  # of a utility reward's α
    error_share: Constant = ERROR_SHARE  # of the variance that the hardware gives a weight


def sends_files(scenario: Scenario) -> bool:
    """Whether there is traffic that is never lost, and that no utility ranks."""
    s = scenario
    return s.has_queues and not s.has_deadlines and s.fairness is None and not overflows(s)


class Priced(Baseline):
    """Greedy users and their beams, in a metric that charges for the interference at the neighbours' users.

    A user's weight is its urgency over its average rate^``alpha``. Its interference price is ``price`` · weight ·
    served / (1 + served_interference). ``thrift`` is the power price, as a share of power's worth to a site that is
    alone. It plans for ``noise_db`` more noise, and for a variance ``error_db`` of the elements' relative errors; with
    the true variance, sites would lower their power until noise limits them. A SINR may go ``headroom_db`` beyond what
    a backlog or the fastest MCS needs, since with none any surprise fails the block.
    """

    name = "priced"
    grid = _GRIDS
    slow_to_tune = True
    tuning_share = 0.75
    plans_for = (*HardwareSettings.model_fields, "csi")

    def __init__(
        self,
        env: Any,
        *,
        price: float | None = None,
        thrift: float | None = None,
        alpha: float | None = None,
        noise_db: float | None = None,
        error_db: float | None = None,
        headroom_db: float | None = None,
    ) -> None:
        super().__init__(env, noise_db=noise_db)
        self._error = relative_error(self._setting("error_db", error_db, NO_ERROR_DB, 20))
        self._headroom = 10 ** (self._setting("headroom_db", headroom_db, 0, 60) / 10)
        self._pricing = Pricing(
            price=self._setting("price", price, 0, 1e4),
            alpha=self._setting("alpha", alpha, 0, 10),
            thrift=self._setting("thrift", thrift, 1e-6, 1e3),
            caution=1 / self._snr_share,
        )

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        idle = {"error_db"} if scenario.is_flawless else set()
        if scenario.rates == "shannon" and not scenario.has_queues:
            idle.add("headroom_db")
        return idle | {"price"} if scenario.known_users == scenario.users else idle

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        s = scenario
        p = PricedParameters()
        error_db = usual_error_db(s, p.error_share)
        if s.csi == "blind" or s.assumed_coupling or s.charge_reflection:
            error_db = max(error_db, _UNKNOWN_ERROR_DB)
        return {
            "price": p.price,
            "thrift": p.thrift,
            "alpha": _FILES_ALPHA if sends_files(s) else usual_alpha(s, p.alpha_share),
            "noise_db": 0.0,
            "error_db": error_db,
            "headroom_db": 10.0,
        }

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        if sends_files(scenario) and scenario.is_flawless:  # a tuning simulation would end before the first files do
            return ()
        return "error_db", "price", "noise_db", "factor"

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        return TuningSimulation(math.ceil(6 / scenario.all_sites), 40 if scenario.has_queues else 20)

    def _act(self, observation: Observation) -> FloatArray:
        view = SiteView(observation, self.scenario)
        planner = view.planner(self._error, self._modes, self._backend)
        return encode(self._decide(view, planner).plan(planner), self.scenario.budget)

    def _problem(self, view: SiteView) -> tuple[wmmse.Problem, FloatArray]:
        problem, unit = priced_problem(view, self._pricing, self._weight(view))
        return problem._replace(most_sinr=self._headroom * problem.most_sinr), unit

    def _weight(self, view: SiteView) -> FloatArray:
        return view.weight(self._pricing.alpha)

    def _decide(self, view: SiteView, planner: Planner) -> wmmse.Iterate:
        problem, _ = self._problem(view)
        return greedy_iterate(view, problem, planner, self._selection, selfish=not self._pricing.price)


class Selfish(Priced):
    """Greedy users, with protection for them alone and the whole budget, as if there were no other site."""

    name = "selfish"
    grid = {setting: _GRIDS[setting] for setting in ("error_db", "noise_db", "headroom_db", "alpha")}

    def __init__(
        self,
        env: Any,
        *,
        alpha: float | None = None,
        noise_db: float | None = None,
        error_db: float | None = None,
        headroom_db: float | None = None,
    ) -> None:
        super().__init__(env, price=0.0, alpha=alpha, noise_db=noise_db, error_db=error_db, headroom_db=headroom_db)


class Reuse(Selfish):
    """Selfish on one subband in ``factor``, where neighbours take different ones. The subbands rotate every slot."""

    name = "reuse"
    grid = {"factor": Grid((2, 3, 4, 7)), **Selfish.grid}

    def __init__(
        self,
        env: Any,
        *,
        factor: int | None = None,
        alpha: float | None = None,
        noise_db: float | None = None,
        error_db: float | None = None,
        headroom_db: float | None = None,
    ) -> None:
        super().__init__(env, alpha=alpha, noise_db=noise_db, error_db=error_db, headroom_db=headroom_db)
        factor = self._given_or_default("factor", factor)
        self._factor = min(limits.whole_number("factor", factor, 1, limits.SITES), self.scenario.all_sites)
        deployment = task_of(env).radio.downlink.deployment
        assert deployment is not None  # the network task refuses a scenario without one
        self._colour = colours(deployment.nearness(), self._factor)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"factor": 2 if sends_files(scenario) else 3}

    def _decide(self, view: SiteView, planner: Planner) -> wmmse.Iterate:
        iterate = super()._decide(view, planner)
        turn = (np.arange(self.scenario.subcarriers) + view.slot[:, None]) % self._factor
        is_own = turn == self._colour[view.site][:, None]
        return iterate._replace(power=iterate.power * is_own[..., None])


class PricedWMMSE(Priced):
    """Local steps of weighted WMMSE at the same prices, from ``priced``'s choice."""

    name = "priced-wmmse"
    grid = {setting: values for setting, values in _GRIDS.items() if setting != "thrift"}
    _STRIDE = 0.7

    def __init__(
        self,
        env: Any,
        *,
        price: float | None = None,
        alpha: float | None = None,
        noise_db: float | None = None,
        error_db: float | None = None,
        headroom_db: float | None = None,
        iterations: int | None = None,
    ) -> None:
        super().__init__(env, price=price, alpha=alpha, noise_db=noise_db, error_db=error_db, headroom_db=headroom_db)
        iterations = self._given_or_default("iterations", iterations)
        self._iterations = limits.whole_number("iterations", iterations, 0, 10_000)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"iterations": 12}

    def _decide(self, view: SiteView, planner: Planner) -> wmmse.Iterate:
        problem, unit = self._problem(view)
        iterate = greedy_iterate(view, problem, planner, self._selection)
        updated = self._updates(problem, view, unit)
        stride = self._stride(view)
        for _ in range(self._iterations):
            gains = planner.gains(iterate.protection)
            iterate = wmmse.step(updated(gains, iterate), iterate, gains, stride)
        return iterate

    def _stride(self, view: SiteView) -> FloatArray | float:
        return self._STRIDE

    def _updates(self, problem: wmmse.Problem, view: SiteView, unit: FloatArray) -> Update:
        """The prices stay as they were."""
        return lambda gains, iterate: problem
