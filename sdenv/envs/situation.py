"""Reading an observation back into linear quantities, as everything that selects users needs them."""

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, Observation
from sdenv.envs.scheduling import RATE_FLOOR
from sdenv.mathematics import gram, mcs
from sdenv.mathematics.selection import Aim
from sdenv.scenario import Scenario


def observed_users(observation: Observation, scenario: Scenario) -> tuple[FloatArray, FloatArray]:
    """Linear gains (lanes, K, U) and packed correlations (lanes, K, U, U)."""
    shape = (-1, scenario.subcarriers, scenario.users)
    return gram.linear(observation["gain"]).reshape(shape), observation["correlation"].reshape(*shape, scenario.users)


class Situation:
    """The queues and history (lanes, U) in an observation. Amounts are in bit/s/Hz for one slot."""

    def __init__(self, observation: Observation, scenario: Scenario) -> None:
        self._scenario = scenario
        self.queue, self.average = gram.linear(observation["queue"]), gram.linear(observation["average_rate"])
        self.delay = np.maximum(gram.linear(observation["delay"]).round(), 1)

    @property
    def backlog(self) -> FloatArray:
        """The queue as rate summed over subbands."""
        full = self._scenario.traffic == "full"
        return np.full_like(self.queue, np.inf) if full else self.queue * self._scenario.subcarriers

    @property
    def slots_left(self) -> FloatArray:
        """How many slots, this one included, each queue's oldest bit has before the scenario's deadline."""
        return np.maximum((self._scenario.deadline_slots or np.inf) - self.delay, 0) + 1

    def aim(self, alpha: float = 0.0, lookahead: float = 1.0) -> Aim:
        """Weights 1 / average rate^α on what is queued; ``lookahead`` of this slot's rate joins the average."""
        s = self._scenario
        faded = self.average * (1 - 1 / s.fairness_slots) + RATE_FLOOR
        ladder = mcs.ladder(s.mcs_margin_db) if s.rates == "mcs" else None
        return Aim(1.0, self.backlog, faded * s.fairness_slots * s.subcarriers / lookahead, alpha, ladder)


def scores(chosen: FloatArray | BoolArray) -> FloatArray:
    """The action that serves the ``chosen`` users."""
    return np.where(chosen > 0, 1.0, -1.0)
