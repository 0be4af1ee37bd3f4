"""Rules for the sites of a network, from ignoring the neighbours to central control."""

import warnings
from typing import Annotated, Any

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray, IntArray, Observation
from sdenv.baselines.base import NO_PORT_ERRORS, Baseline, as_told, bounded_or_none
from sdenv.baselines.grids import Grid
from sdenv.baselines.parameters import Constant, RuleParameters, between
from sdenv.baselines.rehearsal import Rehearsal
from sdenv.channels.sites import SiteMap
from sdenv.config.groups import HardwareSettings
from sdenv.config.scenario import Scenario
from sdenv.envs.vector import make_vector
from sdenv.phy.arithmetic import ratio
from sdenv.phy.interference import own_reception
from sdenv.policy import Policy
from sdenv.tasks.base import Task
from sdenv.tasks.network import wmmse
from sdenv.tasks.network.action import encode
from sdenv.tasks.network.planning import ERROR_SHARE, NO_ERROR_DB, Planner, relative_error, usual_error_db
from sdenv.tasks.network.pricing import ALPHA_SHARE, PRICE, THRIFT, Pricing, greedy_iterate, priced_problem, usual_alpha
from sdenv.tasks.network.task import Network
from sdenv.tasks.network.view import SiteView

_GRIDS = {
    "price": Grid((0.125, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 8), open_ends=(0.125, 8)),
    "error_db": Grid((NO_ERROR_DB, *range(-60, 5, 5)), open_ends=(0,)),
    "thrift": Grid((1 / 64, 1 / 32, 1 / 16, 0.125, 0.25, 0.5, 1, 2), open_ends=(1 / 64, 2)),
    "noise_db": Grid((-20, -15, -12, -9, -6, -3, 0, 3, 6, 9, 12, 15, 20), open_ends=(-20, 20)),
    "alpha": Grid((0, 0.25, 0.5, 0.625, 0.75, 0.875, 1, 1.5, 2, 4, 10)),
}
_ERROR = Rehearsal("error_db", (*range(-15, -65, -5), NO_ERROR_DB), episodes=2, slots=20)
_SMALL_ERROR_DB = -30  # up to here, `usual_error_db` is near the best


class PricedParameters(RuleParameters):
    rule = "priced"

    price: Annotated[float, between(0, 1e4)] = PRICE
    thrift: Annotated[float, between(1e-6, 1e3)] = THRIFT
    alpha_share: Constant = ALPHA_SHARE  # of a utility reward's α
    error_share: Constant = ERROR_SHARE  # of the variance that the hardware gives a weight


_DEFAULTS = PricedParameters()


def _fills_nulls(scenario: Scenario) -> bool:
    """Whether its flaws leave little of a null. `usual_error_db` knows only small random errors of the weights."""
    s = scenario
    return s.csi == "blind" or s.assumed_coupling is not None or usual_error_db(s) > _SMALL_ERROR_DB


class Priced(Baseline):
    """Greedy users and their beams, in a metric that charges for the interference at the neighbours' users."""

    name = "priced"
    grid = _GRIDS
    slow_to_tune = True
    tuning_share = 0.75
    plans_for = (*HardwareSettings.model_fields, "csi")

    def __init__(
        self,
        env: Any,
        *,
        price: float = _DEFAULTS.price,
        thrift: float = _DEFAULTS.thrift,
        alpha: float | None = None,
        noise_db: float = 0.0,
        error_db: float | None = None,
    ) -> None:
        super().__init__(env, noise_db=noise_db)
        p = PricedParameters(price=price, thrift=thrift)
        alpha = bounded_or_none("alpha", alpha, 0, 10)
        error_db = bounded_or_none("error_db", error_db, NO_ERROR_DB, 20)
        if error_db is None and price and not self.is_oracle and _fills_nulls(self.scenario):
            warnings.warn(
                f"{self.name} spares the neighbours by nulls, but this scenario's flaws fill those in, so it may earn "
                "less than selfish; compare with both, tuned",
                stacklevel=2,
            )
        self._error = relative_error(self._default_error_db(self.scenario) if error_db is None else error_db)
        self._pricing = Pricing(
            price=p.price,
            alpha=usual_alpha(self.scenario, p.alpha_share) if alpha is None else alpha,
            thrift=p.thrift,
            caution=1 / self._snr_share,
        )

    @classmethod
    def starting_settings(cls, scenario: Scenario) -> dict[str, Any]:
        return {"alpha": usual_alpha(scenario, _DEFAULTS.alpha_share), "error_db": cls._default_error_db(scenario)}

    @classmethod
    def _default_error_db(cls, scenario: Scenario) -> float:
        if not (_fills_nulls(scenario) or scenario.charge_reflection):
            return usual_error_db(scenario, _DEFAULTS.error_share)
        return _ERROR.best(Selfish if issubclass(cls, Selfish) else Priced, Network, scenario)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        is_flawless = scenario.exact_csi and scenario.ideal_hardware and scenario.tones == 1
        idle = {"error_db"} if is_flawless else set()
        return idle | {"price"} if scenario.known_users == scenario.users else idle

    def _act(self, observation: Observation) -> FloatArray:
        view = SiteView(observation, self.scenario)
        planner = view.planner(self._error, self._modes, self._backend)
        return encode(self._decide(view, planner).plan(planner), self.scenario.budget)

    def _decide(self, view: SiteView, planner: Planner) -> wmmse.Iterate:
        problem, _ = priced_problem(view, self._pricing)
        return greedy_iterate(view, problem, planner, self._selection, selfish=not self._pricing.price)


class Selfish(Priced):
    """Greedy users, with protection for them alone and the whole budget, as if there were no other site."""

    name = "selfish"
    grid = {setting: _GRIDS[setting] for setting in ("error_db", "noise_db", "alpha")}

    def __init__(
        self,
        env: Any,
        *,
        alpha: float | None = None,
        noise_db: float = 0.0,
        error_db: float | None = None,
    ) -> None:
        super().__init__(env, price=0.0, alpha=alpha, noise_db=noise_db, error_db=error_db)


class Reuse(Selfish):
    """Selfish on one subband in ``factor``, where neighbours take different ones. The subbands rotate every slot."""

    name = "reuse"
    grid = {"factor": Grid((2, 3, 4, 7)), **Selfish.grid}

    def __init__(
        self,
        env: Any,
        *,
        factor: int = 3,
        alpha: float | None = None,
        noise_db: float = 0.0,
        error_db: float | None = None,
    ) -> None:
        super().__init__(env, alpha=alpha, noise_db=noise_db, error_db=error_db)
        self._factor = min(limits.whole_number("factor", factor, 1, limits.SITES), self.scenario.sites)
        self._colour = SiteMap.of(self.scenario).colours(self._factor)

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
        price: float = _DEFAULTS.price,
        alpha: float | None = None,
        noise_db: float = 0.0,
        error_db: float | None = None,
        iterations: int = 12,
    ) -> None:
        super().__init__(env, price=price, alpha=alpha, noise_db=noise_db, error_db=error_db)
        self._iterations = limits.whole_number("iterations", iterations, 1, 10_000)

    def _decide(self, view: SiteView, planner: Planner) -> wmmse.Iterate:
        problem, unit = priced_problem(view, self._pricing)
        iterate = greedy_iterate(view, problem, planner, self._selection)
        for _ in range(self._iterations):
            gains = planner.gains(iterate.protection)
            iterate = wmmse.step(self._updated(problem, view, gains, iterate, unit), iterate, gains, self._STRIDE)
        return iterate

    def _updated(
        self, problem: wmmse.Problem, view: SiteView, gains: FloatArray, iterate: wmmse.Iterate, unit: FloatArray
    ) -> wmmse.Problem:
        """A site on its own learns nothing new between its steps."""
        return problem


class CentralWMMSE(PricedWMMSE):
    """An oracle: weighted WMMSE over all sites at once, told every true channel, with the ports' errors taken out."""

    name = "central-wmmse"
    grid = {"alpha": _GRIDS["alpha"], "price": Grid((0.0625, 0.125, 0.25, 0.5, 1))}
    central = True
    is_oracle = True
    _STRIDE = 0.5  # all sites move at once

    def __init__(self, env: Any, *, price: float = 0.25, alpha: float | None = None, iterations: int = 16) -> None:
        """``price`` is only that of the sites' first choices."""
        super().__init__(env, price=price, alpha=alpha, iterations=iterations)
        self._settings: dict[str, Any] = {"price": price, "alpha": alpha, "iterations": iterations}

    def for_evaluation(self, scenario: Scenario) -> tuple[Policy, Scenario]:
        told = as_told(scenario, neighbours=None, **NO_PORT_ERRORS)
        return type(self)(make_vector(self.task_class, 1, told), **self._settings), told

    def _act(self, observation: Observation) -> FloatArray:
        sites = self.scenario.sites
        by_site = {name: value.reshape(len(value) * sites, -1) for name, value in observation.items()}
        return super()._act(by_site)

    def _updated(
        self, problem: wmmse.Problem, view: SiteView, gains: FloatArray, iterate: wmmse.Iterate, unit: FloatArray
    ) -> wmmse.Problem:
        """With the interference and the prices that the other sites' current plans bring about."""
        s = self.scenario
        rows = len(gains)
        heard: IntArray = np.arange(rows)[:, None] // s.sites * s.all_users + view.user[:, s.users :]
        leaked = np.einsum("nkvu,nku->knv", gains[:, :, s.users :], iterate.power)
        interference = np.array([np.bincount(heard.ravel(), one.ravel(), rows * s.users) for one in leaked])
        disturbance = 1 + interference.reshape(-1, rows, s.users).swapaxes(0, 1)

        signal, own_interference = own_reception(gains[:, :, : s.users] * iterate.power[:, :, None])
        price = unit * wmmse.own_price(problem.weight, signal, disturbance + own_interference)
        of_heard = price.mT.reshape(-1, s.subcarriers)[heard].mT
        return problem._replace(disturbance=disturbance, price=ratio(of_heard, unit))
