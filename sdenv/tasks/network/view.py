"""Sites' observations as the linear quantities that rules go by. Powers are over the noise, and rows are sites."""

from functools import cached_property
from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import layer_class
from sdenv.mac.status import BufferStatus
from sdenv.phy import bler, gram
from sdenv.phy.beams import from_units
from sdenv.phy.modes import Modes
from sdenv.tasks.network.planning import Planner

_RARELY = 0.02  # the least that a user counts as served, so that one who has been left out still has a price
_LEAST_PRIORITY = 1e-3


class SiteView:
    """Arrays over V known users have the U own ones first."""

    def __init__(self, observation: Observation, scenario: Scenario) -> None:
        self.scenario = scenario
        self._observation = observation
        self.user: IntArray = np.rint(observation["user"].astype(float) * scenario.all_users).astype(int)
        own = {name: observation[name][:, : scenario.users] for name in layer_class(scenario).features(scenario)}
        self.own = BufferStatus(own, scenario)
        self.everyone = BufferStatus(observation, scenario, self.user % scenario.users)
        self.mean_gain = gram.linear(observation["mean_gain"])  # (rows, V)
        self.served = np.maximum(observation["served"].astype(float), _RARELY)  # (rows, V)
        self.interference = gram.linear(observation["mean_interference"])  # (rows, V) from other sites than its own
        self.disturbance = 1 + gram.linear(observation["served_interference"])  # (rows, V) all that it meets

    @property
    def site(self) -> IntArray:
        return self.user[:, 0] // self.scenario.users

    @property
    def slot(self) -> IntArray:
        return np.rint(self._observation["time"][:, 0].astype(float) * self.scenario.slots).astype(int)

    @cached_property
    def channel(self) -> ComplexArray:
        """(rows, K, V, M) in Beamforming's basis."""
        s = self.scenario
        shape = s.subcarriers, s.known_users, s.elements
        return from_units(self._observation["gain"], self._observation["channel"], shape)

    def on_subbands(self, name: str) -> FloatArray:
        """(rows, K, V): ``gain``, or the last reported ``sinr`` or ``interference``."""
        return gram.linear(self._observation[name]).reshape(len(self.user), self.scenario.subcarriers, -1)

    def unserved(self) -> BoolArray:
        """(rows, K, V): where a user was not served in the last slot. Neighbours are, until their reports arrive."""
        unserved = self.on_subbands("sinr") == 0
        neighbours = unserved[..., self.scenario.users :]
        neighbours &= ~neighbours.all((1, 2), keepdims=True)
        return unserved

    def expected(self, recency: FloatArray | float) -> FloatArray:
        """(rows, K, V): each user's noise and interference, from its mean (0) to its last on each subband (1)."""
        is_own = np.arange(self.scenario.known_users) < self.scenario.users
        usual = np.where(is_own, 1 + self.interference, self.disturbance)[:, None]
        latest = 1 + self.on_subbands("interference")
        return usual * (latest / usual) ** recency

    def planner(self, error: Any, modes: Modes, twins: Any) -> Planner:
        """Without an ``error``, any orthonormal basis gives the same gains, so the channels need not be turned."""
        channel = self.channel if error is None else self.channel @ modes.rotation.conj()
        return Planner(channel, self.scenario.users, error, modes, twins)

    def weight(self, alpha: FloatArray | float, exponent: float | None = None) -> FloatArray:
        """(rows, V): what each user's rate is worth, by its urgency over its average rate^α; 0 with nothing queued."""
        s = self.scenario
        status = self.everyone
        weight = status.weight(s.fairness, alpha, exponent) * (status.queue > 0)
        return weight * np.maximum(status.terms.priority, _LEAST_PRIORITY) if s.rewards_packets else weight

    def most_sinr(self) -> FloatArray:
        """(rows, 1, U) beyond which more brings an own user nothing: its backlog, or the fastest MCS, is reached."""
        s = self.scenario
        rate = np.minimum(self.own.backlog, 60.0 if s.rates == "shannon" else bler.TOP)
        gap = 1.0 if s.rates == "shannon" else bler.GAP * 10 ** ((self.own.offset_db + s.mcs_margin_db) / 10)
        return (gap * (2**rate - 1))[:, None]
