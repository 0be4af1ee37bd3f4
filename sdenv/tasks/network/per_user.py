"""Network's per-user form: each site takes a few WMMSE steps, at the weights that the learner gives its known users."""

from typing import Any

import numpy as np

from sdenv.aliases import FloatArray, Info, Observation
from sdenv.config.scenario import Scenario
from sdenv.mac.layer import PACKET_STATE
from sdenv.phy import gram
from sdenv.phy.arithmetic import power, ratio
from sdenv.tasks.batch import Step
from sdenv.tasks.network import wmmse
from sdenv.tasks.network.action import encode
from sdenv.tasks.network.planning import Planner
from sdenv.tasks.network.pricing import greedy_start, price_beside_leak
from sdenv.tasks.network.view import SiteView
from sdenv.tasks.per_site import in_scope
from sdenv.tasks.per_user.features import FeatureTable, Slot, mac_features, relative
from sdenv.tasks.per_user.form import MARGIN_DB, SATIETY, WEIGHT, Column, PerUserForm, mean_of, sated
from sdenv.tasks.rewards import user_rewards

# The inner solver's
_STEPS = 2
_STRIDE = 0.7
_FIRST_PRICE = 0.35  # for the greedy start, which does not know yet what the site will leak
_FROM_OTHERS = 0.5  # the share of a neighbour's reported interference that is taken to come from other sites
# The zero action's
_POWER_PRICE = 0.25  # as a share of what the whole budget is worth to a site that is alone
_ERROR_DB = -45.0


class _SiteSlot(Slot):
    """Gains are over the noise and the interference that each user reports."""

    def __init__(self, observation: Observation, scenario: Scenario) -> None:
        s = scenario
        self.view = SiteView(observation, s)
        self.own = np.arange(s.known_users) < s.users
        gain = gram.level(self.view.on_subbands("gain") / self.view.disturbance[:, None])
        units = np.ascontiguousarray(observation["channel"]).view(np.complex64).reshape(*gain.shape, s.elements)
        middle = units[:, s.subcarriers // 2]
        shown = {"gain": gain, "overlap": power(middle @ middle.conj().mT)}
        super().__init__(observation | shown, s, self.view.everyone)


_FEATURES: FeatureTable = {
    "gain": lambda s: 2.5 * relative(s.mean_gain),
    "own": lambda s: 2.0 * s.own - 1,
    "mean_gain": lambda s: 2.5 * relative(s.observation["mean_gain"]),
    "served": lambda s: 3 * s.view.served - 2,
    "interference": lambda s: np.log(s.view.disturbance) - 1,
    "sinr": lambda s: 2 * s.observation["sinr"].reshape(s.gain.shape).mean(1) - 1.2,
}


class NetworkPerUser(PerUserForm):
    """A site maximises its own users' weighted rates, less what its interference costs the neighbours'."""

    lanes_are_sites = True
    task: Any
    _slot: _SiteSlot  # that is being decided

    @classmethod
    def feature_table(cls, scenario: Scenario) -> FeatureTable:
        return mac_features(scenario, is_stale=scenario.sounding is not None) | _FEATURES

    @classmethod
    def action_table(cls, scenario: Scenario) -> dict[str, Column]:
        columns = {
            "weight": WEIGHT,
            "satiety": SATIETY,
            "margin": MARGIN_DB,
            "unserved": Column(3, 5),
            "recency": Column(2, 2),
            "power_price": Column(3, 4),
        }
        is_flawless = scenario.exact_csi and scenario.ideal_hardware
        return columns if is_flawless else columns | {"error": Column(40, 40)}

    def describe(self, observation: Observation) -> Observation:
        s = self.task.scenario
        rows = observation["time"].size
        by_site = {name: value.reshape(rows, -1) for name, value in observation.items()}
        if s.has_queues:
            by_site |= self._own_packets(by_site)
        slot = self._slot = _SiteSlot(by_site, s)
        return self._shown(slot, slot.outlook.overlap, slot.waiting | ~slot.own)

    def task_actions(self, actions: FloatArray) -> FloatArray:
        s = self.task.scenario
        view = self._slot.view
        chosen = self._quantities(actions)
        weight = self._weight(chosen)
        met = self._disturbance(chosen)
        planner = self._planner(chosen)
        own = np.s_[..., : s.users]
        others = np.s_[..., s.users :]

        first_price = _FIRST_PRICE * weight[others] / met[others]
        problem = wmmse.Problem(weight[own], met[own], first_price, view.most_sinr(), s.budget)
        objective = sated(view.own, chosen["satiety"][own], s)
        iterate, gains = greedy_start(view, problem, planner, self.task.radio.selection, objective)
        for step in range(_STEPS):
            gains = planner.gains(iterate.protection) if step else gains
            price = price_beside_leak(weight[others], met[others], _FROM_OTHERS, gains, iterate)
            iterate = wmmse.step(problem._replace(price=price), iterate, gains, _STRIDE)
        return encode(iterate.plan(planner), s.budget)

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        return self.task_actions(actions).reshape(self.task.lanes, -1)

    def outcome(self, played: Step | None) -> Step:
        assert played is not None
        observation, _, info = played
        info = self.task.by_site(info)
        reward = in_scope(self.task, info["site_reward"])
        parts = self._parts(info, reward)  # before the next slot is shown
        return self.show(observation), reward, info | {"user_reward": parts}

    def blank_info(self) -> Info:
        return self.task.by_site(self.task.blank_info()) | {"user_reward": np.zeros((self.lanes, self.users))}

    def _own_packets(self, observation: Observation) -> Observation:
        """A site goes by its own users' head packets alone, since the backhaul carries them under one reward only."""
        s = self.task.scenario
        neighbours = [(0, 0), (0, s.known_users - s.users)]
        return {name: np.pad(observation[name][:, : s.users], neighbours) for name in PACKET_STATE}

    def _weight(self, chosen: dict[str, FloatArray]) -> FloatArray:
        """(rows, K, V), in units of the first price of power."""
        s = self.task.scenario
        slot = self._slot
        sending = slot.waiting & slot.own
        weight = np.exp(chosen["weight"]) * (sending | ~slot.own)
        worth = (weight * slot.view.served * sending).sum(-1, keepdims=True)
        unit = _POWER_PRICE * np.exp(mean_of(chosen["power_price"], sending)) * worth / s.budget
        return ratio(weight, unit)[:, None] * np.where(slot.view.unserved(), np.exp(chosen["unserved"])[:, None], 1)

    def _disturbance(self, chosen: dict[str, FloatArray]) -> FloatArray:
        """(rows, K, V): the noise and interference that each user is expected to meet."""
        return self._slot.view.expected(chosen["recency"][:, None]) * 10 ** (chosen["margin"][:, None] / 10)

    def _planner(self, chosen: dict[str, FloatArray]) -> Planner:
        slot = self._slot
        downlink = self.task.radio.downlink
        error = None
        if "error" in chosen:
            error = 10 ** ((_ERROR_DB + mean_of(chosen["error"], slot.waiting & slot.own)[..., None]) / 10)
        return slot.view.planner(error, downlink.modes, downlink.backend)

    def _parts(self, info: Info, reward: FloatArray) -> FloatArray:
        """(rows, V). In a team, the users that a site does not know are shared out among those that it does."""
        s = self.task.scenario
        own = user_rewards(s, info, info["site_reward"])
        if s.reward_scope == "own":
            return np.pad(own, [(0, 0), (0, s.known_users - s.users)])
        of_network = own.reshape(self.task.lanes, -1).repeat(s.all_sites, 0) / s.all_sites
        known = np.take_along_axis(of_network, self._slot.view.user, 1)
        return known + (reward - known.sum(-1))[:, None] / s.known_users
