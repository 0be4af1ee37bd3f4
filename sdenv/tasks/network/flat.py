"""The network with a few numbers in and out for each site, which move the rule that prices interference."""

from functools import partial

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.mac.layer import RATE_FLOOR
from sdenv.tasks.base import Task
from sdenv.tasks.form import FlatForm
from sdenv.tasks.network.action import encode
from sdenv.tasks.network.planning import relative_error, usual_error_db
from sdenv.tasks.network.pricing import PRICE, THRIFT, Pricing, greedy_iterate, priced_problem, usual_alpha
from sdenv.tasks.network.view import SiteView
from sdenv.tasks.queueing.potential import cell_potential
from sdenv.tasks.shaping import SE_UNIT, Shaping

_FEATURES = 12
_KNOBS = 4
_DISPARITY = 0.95  # far users stay slow, so a potential that expects the mean rate of all would undervalue them
_PRICED = 0.5  # the first knob of the rule ``priced``


class NetworkFlat(FlatForm):
    """A site sees 12 numbers, and moves the rule ``priced`` by 4 knobs x. The zero action is ``selfish``.

    Observed: five means over its own users (average rate, SINR alone, interference, ``served``, whether anything is
    queued), the same over the neighbours' users, its lowest average rate, and how young the episode is.

    Knobs: the interference price 2x², or from 0 down ``selfish`` at 100^x of the budget; 4^x on the power price; x / 2
    added to α; a noise margin of 10x dB. The control variate is ``priced``, which is a first knob of 0.5.
    """

    _view: SiteView  # of the slot that is being decided

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._error = relative_error(usual_error_db(task.scenario))

    def sizes(self) -> tuple[int, int]:
        sites = self.task.scenario.all_sites
        return sites * _FEATURES, sites * _KNOBS

    def shaping(self) -> Shaping:
        s = self.task.scenario
        unit = SE_UNIT if s.fairness is None else s.fairness_slots / 4
        return Shaping(_PRICED * np.eye(_KNOBS)[0], unit, partial(cell_potential, self.task, disparity=_DISPARITY))

    def describe(self, observation: Observation) -> FloatArray:
        s = self.task.scenario
        view = self._view = SiteView(
            {name: x.reshape(self.lanes * s.all_sites, -1) for name, x in observation.items()}, s
        )
        average = np.log(view.everyone.average + RATE_FLOOR).clip(-2) - 1
        per_user = (
            average,
            np.log1p(s.budget * view.mean_gain / view.disturbance) / 2 - 5,
            np.log(view.disturbance) - 2,
            4 * view.served - 3,
            s.has_queues * (4.0 * (view.everyone.queue > 0) - 2),
        )
        own = [values[:, : s.users].mean(-1) for values in per_user]
        neighbours = [values[:, s.users :].sum(-1) / max(s.known_users - s.users, 1) for values in per_user]
        features = [*own, *neighbours, average[:, : s.users].min(-1), 2 / (1 + view.slot)]
        return np.column_stack(features).reshape(self.lanes, -1)

    def task_actions(self, actions: FloatArray) -> FloatArray:
        radio = self.task.radio
        view = self._view
        price, power_price, fairness, noise_margin = actions.reshape(-1, _KNOBS, 1).swapaxes(0, 1)
        pricing = Pricing(
            price=PRICE * (price.clip(0) / _PRICED) ** 2,
            alpha=(usual_alpha(view.scenario) + fairness / 2).clip(0),
            thrift=THRIFT * 4**power_price,
            caution=10**noise_margin,
        )
        planner = view.planner(self._error, radio.downlink.modes, radio.downlink.backend)
        problem, _ = priced_problem(view, pricing)
        plan = greedy_iterate(view, problem, planner, radio.selection, price[..., None] <= 0).plan(planner)
        quieter = 100 ** price.clip(None, 0)[..., None]
        return encode(plan._replace(power=plan.power * quieter), radio.budget).reshape(self.lanes, -1)
