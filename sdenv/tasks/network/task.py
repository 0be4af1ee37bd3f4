"""Several sites on the same band. Each sets its beams from what it knows, and every beam reaches every user.

The simulator, the MAC layer and the rules work on *rows*: one for each site of each lane.
"""

from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, IntArray, Observation, Tensor
from sdenv.config.deployment import KINDS
from sdenv.config.fields import Usage
from sdenv.config.groups import CalibrationSettings
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import DEADLINES
from sdenv.features import LEVEL, SHARE, SIGNED, Features, feature_space, first_part, knob_space
from sdenv.mac.harq import Grant
from sdenv.mac.layer import airtime
from sdenv.phy import gram, interference
from sdenv.phy.arithmetic import as_like, ratio
from sdenv.simulator import channels_of
from sdenv.tasks.abilities import SlotKnowledge
from sdenv.tasks.base import Task
from sdenv.tasks.network import action
from sdenv.tasks.network.flat import NetworkFlat
from sdenv.tasks.network.metrics import NetworkTally
from sdenv.tasks.network.per_user import NetworkPerUser
from sdenv.tasks.network.picture import MapPicture
from sdenv.tasks.network.reports import Backhaul, Reports
from sdenv.tasks.pictures import Picture
from sdenv.tasks.radio import elapsed, through_hardware

_REFUSED = {
    **dict.fromkeys(("precoder", "streams"), "each site's action sets its beams, and so whom it serves"),
    **dict.fromkeys(CalibrationSettings.model_fields, "it belongs to the calibration task"),
}


class Network(Task):
    """``Network-v0``: at each site, choose the beams' powers, and how well its own and other users are spared.

    A site's action is (K, U + V + 2) knobs in [-1, 1] for V known users, flattened: U powers, V protections, the
    loading and the spending. It observes its CSI, its users' queues and reports, and what the backhaul has brought.
    Arrays hold one site after another; with ``per_site=True``, a vector environment has a lane for each. The reward is
    the mean site's. Keywords override scenario fields. See docs/network.md.

    User n of the network sends pilot n mod ``pilots``, all sites listen, and ``pilot_overhead`` counts all their
    orthogonal pilots. A site chooses the MCS for the SINR that it expects beside the user's ``mean_interference``.
    """

    default_scenario = "road"
    uses = (
        "mac",
        "sites",
        "sectors",
        "neighbours",
        "backhaul_delay",
        "reward_scope",
        "oracle",
        "sounding",
        "pilot_overhead",
    )
    baselines = {
        "selfish": "sdenv.baselines.network:Selfish",
        "reuse": "sdenv.baselines.network:Reuse",
        "priced": "sdenv.baselines.network:Priced",
        "priced-wmmse": "sdenv.baselines.network:PricedWMMSE",
        "priced-subband": "sdenv.baselines.subbands:PricedSubband",
        "central-wmmse": "sdenv.baselines.oracles:CentralWMMSE",
    }
    usual_baselines = ("priced-subband", "priced-wmmse", "priced", "reuse", "selfish", "central-wmmse")
    flat_forms = (None, NetworkFlat)
    per_user_forms = (NetworkPerUser,)
    tally_class = NetworkTally
    agent_family = "network"
    trusted = True

    def prepare(self) -> None:
        s = self.scenario
        if not s.is_deployed:
            raise ValueError(f"the network task needs a deployment: {KINDS}, not 'none'")
        for field, reason in _REFUSED.items():
            if getattr(s, field) != Scenario.model_fields[field].default:
                raise ValueError(f"{field} does not apply to the network task: {reason}")
        self.rows = self.lanes * s.all_sites

    def spaces(self) -> tuple[Any, Any]:
        """All sites' numbers, one site after another."""
        sites = self.scenario.all_sites
        features = {name: (sites * size, bounds) for name, (size, bounds) in self._site_features().items()}
        return feature_space(features), knob_space(sites * action.knob_count(self.scenario))

    def local_spaces(self) -> tuple[Any, Any]:
        sites = self.scenario.all_sites
        return first_part(self.observation_space, sites), first_part(self.action_space, sites)

    def begin(self) -> None:
        s = self.scenario
        radio = self.radio
        if s.sounding is not None:
            radio.downlink.start_csi_buffer(radio.episode)
        mean_gain = radio.downlink.mean_gain(radio.episode)
        self.known_users = _own_and_strongest(mean_gain, s)
        self._reports = Reports(s, self.rows)
        self._backhaul = Backhaul(self.known_users[:, s.users :], s)
        self._fixed = {
            "mean_gain": gram.level(self._of_known(mean_gain)),
            "user": self.known_users / s.all_users,
        }
        self.advance()

    def advance(self) -> None:
        """Where pilots are scarce, each site's users send theirs in turn, and all sites listen."""
        s = self.scenario
        episode = self.radio.episode
        if s.sounding is not None:
            in_turn = (np.arange(s.all_users) - episode.slot * s.sounding) % s.users < s.sounding
            episode.csi_buffer = self.radio.downlink.heard(episode, np.tile(in_turn, (self.rows, 1)))
        self._known = channels_of(episode.process.channel if s.oracle else episode.known, self.known_users[:, None])
        self._user_state = self._backhaul.exchange(self.mac.observe() | self._reports.observe())

    def observe(self) -> Observation:
        episode = self.radio.episode
        downlink = self.radio.downlink
        gain, channel = downlink.backend.show_units(self._known, downlink.modes, downlink.noise)
        others = self._user_state | self._fixed | {"time": elapsed(self.radio)}
        if episode.csi_buffer is not None:
            others["age"] = gram.level(1.0 * self._of_known(episode.csi_buffer.age))
            others["error"] = self._of_known(episode.csi_buffer.error)
        observation = {"gain": gain, "channel": channel} | {name: x.astype(np.float32) for name, x in others.items()}
        return {name: value.reshape(self.lanes, -1) for name, value in observation.items()}

    def play(self, actions: FloatArray) -> Info:
        s = self.scenario
        downlink = self.radio.downlink
        episode = self.radio.episode
        knowledge = self.slot_knowledge()
        beams = self.designed_beams(actions, knowledge)
        sent = through_hardware(self.radio, beams)
        received = (downlink.backend.received_powers(tone, sent) for tone in episode.process.tones())
        by_tone = [interference.reception(powers, s.all_sites) for powers in received]
        sinr = np.stack([tone.sinr(downlink.noise) for tone in by_tone], 2)
        _, from_own, from_others = np.mean(by_tone, 0) / downlink.noise
        beam_power, radiated = downlink.powers(sent)

        served = beam_power > 0
        planned = sinr if s.rates == "shannon" or s.oracle else self._expected_sinr(beams)[:, :, None]
        pilots = np.full(self.rows, s.most_pilots)
        info = self.mac.deliver(Grant(served, planned, sinr, airtime(s, pilots)), ratio(radiated, beam_power))
        info |= {"interference": from_others, "spent": beam_power.sum(-1) / s.budget}
        waiting = np.ones((self.rows, s.users), bool) if knowledge.waiting is None else knowledge.waiting
        self._reports.update(info, from_own, waiting)
        return self.of_lanes(info)

    def blank_info(self) -> Info:
        s = self.scenario
        shape = self.rows, s.subcarriers, s.users
        own = {"interference": np.zeros(shape), "spent": np.zeros(shape[:2]), "site_reward": np.zeros(self.rows)}
        return self.of_lanes(super().blank_info() | own)

    def by_lane(self, rows: Tensor) -> Tensor:
        return rows.reshape(self.lanes, self.scenario.all_sites, *rows.shape[1:])

    def by_site(self, info: Info) -> Info:
        """An info of `play` with a row for each site, which is as a single cell's."""
        rows = {name: value.reshape(self.rows, *value.shape[2:]) for name, value in info.items() if name != "se"}
        return {"se": rows.pop("site_se")} | rows

    def of_lanes(self, rows: Info) -> Info:
        """The inverse of `by_site`."""
        info = {name: self.by_lane(value) for name, value in rows.items()}
        return info | {"se": info["se"].mean(1), "site_se": info["se"]}

    def picture(self) -> Picture:
        return MapPicture(self)

    @classmethod
    def field_usage(cls) -> Usage:
        """`prepare` refuses the further ones, which is stronger than the warning that they have no effect."""
        return Usage((*cls.uses, *_REFUSED))

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        sizes = "all_sites", "users", "known_users", "subcarriers", "elements", "slots"
        rates = "data_share", "rates", "mcs_margin_db", "has_harq"
        return *sizes, *rates, "traffic", "classes", *DEADLINES, "fairness", "rewards_packets", "sounding"

    def slot_knowledge(self) -> SlotKnowledge:
        return SlotKnowledge(self._known, self.mac.layer.waiting)

    def designed_beams(self, actions: Tensor, knowledge: SlotKnowledge) -> Tensor:
        """(rows, K, U, M), for NumPy's ``actions`` or torch's."""
        s = self.scenario
        downlink = self.radio.downlink
        backend = downlink.backend_for(actions)
        plan = action.decode(actions, s, as_like(self._servable(knowledge), actions))
        return action.beams(plan, as_like(knowledge.channel, actions), downlink.modes, downlink.noise, backend)

    def differentiable_sinr(self, actions: Tensor) -> Tensor:
        sent = through_hardware(self.radio, self.designed_beams(actions, self.slot_knowledge()))
        received = interference.received_powers(as_like(self.radio.episode.process.channel, sent), sent)
        return self.by_lane(interference.reception(received, self.scenario.all_sites).sinr(self.radio.noise))

    def _site_features(self) -> Features:
        s = self.scenario
        known = s.known_users
        each = s.subcarriers * known
        of_own_users = self.mac.features | Reports.features(s)
        features = {name: (size // s.users * known, bounds) for name, (size, bounds) in of_own_users.items()}
        features |= {"gain": (each, LEVEL), "channel": (2 * each * s.elements, SIGNED)}
        features |= {"mean_gain": (known, LEVEL), "user": (known, SHARE), "time": (1, SHARE)}
        return features if s.sounding is None else features | {"age": (known, LEVEL), "error": (known, SHARE)}

    def _of_known(self, values: np.ndarray) -> np.ndarray:
        """From (rows, N) to (rows, V)."""
        return np.take_along_axis(values, self.known_users, 1)

    def _servable(self, knowledge: SlotKnowledge) -> BoolArray:
        """(rows, K, U). Nothing can be aimed at a user that was never heard."""
        own = knowledge.channel[:, :, : self.scenario.users]
        heard = np.asarray(own[..., 0] != 0)  # which mostly settles it
        if not heard.all():
            heard = np.asarray(own.any(-1))
        return heard if knowledge.waiting is None else heard & knowledge.waiting[:, None]

    def _expected_sinr(self, beams: ComplexArray) -> FloatArray:
        """On the known channel, beside the interference that the users have reported."""
        downlink = self.radio.downlink
        received = downlink.backend.received_powers(self._known[:, :, : self.scenario.users], beams)
        reported = downlink.noise * self._reports.mean_interference[:, None]
        return interference.Reception(*interference.own_reception(received), reported).sinr(downlink.noise)


def _own_and_strongest(mean_gain: FloatArray, scenario: Scenario) -> IntArray:
    """(rows, V): each site's own users, and then the others that it hears, from the strongest down."""
    site = np.arange(len(mean_gain))[:, None] % scenario.all_sites
    is_own = np.arange(scenario.all_users) // scenario.users == site
    order = np.argsort(np.where(is_own, -np.inf, -mean_gain), kind="stable")
    return order[:, : scenario.known_users]
