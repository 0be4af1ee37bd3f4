"""The rule for packets that count only if they are whole by their deadline."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import log_expit

from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.base import Baseline
from sdenv.baselines.grids import Grid
from sdenv.baselines.link import CORRECTIONS, AgeAware, AgeAwareParameters
from sdenv.baselines.parameters import Constant, Count, RuleParameters, between
from sdenv.baselines.schedulers import EDF
from sdenv.baselines.search import Settings
from sdenv.config.scenario import Scenario
from sdenv.mac.outlook import Outlook
from sdenv.mac.selection import scores
from sdenv.mac.status import URGENCY
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.base import Task
from sdenv.tasks.link.task import Link

_LEAST_WEIGHT = 1e-5  # so that what is given up, or has no packets, still gets what nobody else can use
# From a search on cell-xr with the link's pilots, fading and HARQ
_ON_LINK = AgeAwareParameters(rate=2, defer=0, apart=0.5, need=0.5, fade_db=8)
_WITH_HARQ = {"give_up": 1.0, "rivals": 0.1, "need": 0.8, "exponent": 1.5, "last_slot": 5.0}


class PacketAwareParameters(RuleParameters):
    """The defaults come from a search on cell-xr."""

    rule = "packet-aware"

    give_up: Annotated[float, between(0, 10)] = 1.3  # the need at which a packet without rivals is given up
    rivals: Annotated[float, between(0, 2)] = 0.2  # how much sooner, where spatially correlated users are needy too
    need: Annotated[float, between(0, 8)] = 1.6  # a weight is multiplied by exp(this × its packet's need)
    exponent: Annotated[float, between(0, 2)] = 1.1  # and divided by the slots left to this power
    last_slot: Annotated[float, between(0, 10)] = 6.5  # and in a packet's last slot multiplied by exp(this)
    noise_db: Annotated[float, between(-19, 19)] = 0.0  # it plans for this much more noise

    steepness: Constant = 13.5  # of giving up
    load_pressure: Constant = 0.03
    longest_service: Constant = 3.0  # slots; a packet that takes longer is no more exposed to its rivals
    horizon: Count = 12  # slots; more than that are no reason to put a packet off further
    queue_exponent: Constant = URGENCY  # a queue of many packets is like one of bits
    # In a weight's logarithm
    per_crowding: Constant = 0.73
    per_coming: Constant = 0.27
    per_fill: Constant = 1.5  # on the share of a buffer that is taken
    per_service: Constant = 0.3
    per_subband_rate: Constant = 0.1  # on each bit/s/Hz that a subband has over the user's mean
    finish: Constant = 0.85  # bit/s/Hz for one slot, which emptying a queue is worth on top of its bits
    satiety: Constant = 3.0  # within a slot, a weight would halve once its user has had this many times its rate
    link: AgeAwareParameters = Field(_ON_LINK, repr=False)  # for all but the weights


class Corrections(NamedTuple):
    """What an agent adds (lanes, U) to the logarithms of `PacketAware`'s terms."""

    weight: FloatArray | float = 0.0
    hope: FloatArray | float = 0.0
    satiety: FloatArray | float = 0.0  # only in Scheduling


class PacketAware(Baseline):
    """Weights rise with a head packet's need, and most in its last slot, until it is given up as hopeless.

    A weight has the factors exp(``need`` · need) / slots left^``exponent``, and in the last slot exp(``last_slot``). A
    packet is given up at a need of ``give_up``, and by ``rivals`` sooner where spatially correlated users are needy.
    """

    name = "packet-aware"
    rule_parameters = PacketAwareParameters
    grid = {
        "noise_db": Grid((-6, -3, -1, 0, 1, 2, 4, 6, 8, 10, 13, 16, 19), open_ends=(-6,)),
        "give_up": Grid((0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1, 1.15, 1.3, 1.5, 2, 3, 10)),
        "rivals": Grid((0, 0.1, 0.2, 0.35, 0.7, 1.2, 2)),
        "need": Grid((0, 0.8, 1.6, 2.5, 3.5, 5, 8)),
        "exponent": Grid((0, 0.25, 0.5, 0.8, 1.1, 1.5, 2)),
        "last_slot": Grid((0, 1, 3, 5, 6.5, 8, 10)),
    }
    slow_to_tune = True
    tuning_share = 2.0  # losses are rare

    def __init__(self, env: Any, *, defaults: PacketAwareParameters | None = None, **settings: Any) -> None:
        self._parameters = p = self._parameters_for(env, defaults, settings)
        super().__init__(env, noise_db=p.noise_db)
        self._link_rule = None
        if issubclass(self.task_class, Link):
            self._link_rule = AgeAware(env, defaults=p.link, margin_db=p.link.margin_db + p.noise_db)
            self.plans_for = self._link_rule.plans_for

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return set() if scenario.has_deadlines else set(cls.grid) - {"noise_db"}

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        usual = dict(PacketAwareParameters()) | (_WITH_HARQ if scenario.has_harq else {})
        if issubclass(task, Link) or scenario.is_flawless:
            return usual
        # At a light load this rule's own tuning simulation meets no loss, where that of a plainer one still does
        return usual | {"noise_db": float(np.clip(EDF.default_setting("noise_db", task, scenario), 0, 19))}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return "noise_db", "give_up", *(["need"] if scenario.rewards_packets else [])

    def outlook(self, observation: Observation) -> Outlook:
        return Outlook(observation, self.scenario, self._parameters.noise_db)

    def hope(self, outlook: Outlook) -> FloatArray:
        """(lanes, U) the log odds that a head packet is worth going on with."""
        p = self._parameters
        competition = p.rivals * outlook.crowding + p.load_pressure * outlook.load.sum(-1, keepdims=True)
        return p.steepness * (p.give_up - outlook.need - self._service(outlook) * competition)

    def choose(self, observation: Observation, outlook: Outlook, more: Corrections) -> FloatArray:
        """The rule's action, moved by ``more``. In Link, all but the weights is as `AgeAware` has it."""
        weight = self._weight(outlook, more)
        if self._link_rule is not None:
            return self._link_rule.choose(observation, np.zeros((CORRECTIONS, *weight.shape)), weight).knobs()
        s = self.scenario
        p = self._parameters
        satiety = p.satiety * np.exp(more.satiety) * outlook.rate * s.subcarriers / s.data_share
        satiety = np.where(outlook.head.slots == 1, 1e3 * satiety, satiety)  # half of a packet is then worth nothing
        by_subband = np.exp(p.per_subband_rate * (outlook.subband_rates - outlook.rate[:, None]))
        weights = (weight * satiety)[:, None] * by_subband
        objective = outlook.status.objective(alpha=1)._replace(weight=weights, base=satiety)
        return scores(self._select(observation, s.streams, objective))

    def _act(self, observation: Observation) -> FloatArray:
        return self.choose(observation, self.outlook(observation), Corrections())

    def _weight(self, outlook: Outlook, more: Corrections) -> FloatArray:
        """(lanes, U)."""
        p = self._parameters
        head = outlook.head
        queue = outlook.status.queue
        head_share = ratio(head.bits, queue)
        # The packets behind a lost one still count
        priority = np.where(head_share < 0.999, self.scenario.user_terms.priority, head.priority) * (head.bits > 0)
        exponent = p.exponent * head_share + p.queue_exponent * (1 - head_share)
        urgency = p.need * np.minimum(outlook.need, 1) - exponent * np.log(np.minimum(head.slots, p.horizon))
        urgency += p.last_slot * (head.slots == 1) * head_share
        urgency += p.per_fill * queue * self.scenario.symbols / self.scenario.user_terms.buffer_bits
        hardship = p.per_crowding * outlook.crowding + p.per_coming * outlook.coming
        hardship += p.per_service * self._service(outlook)
        log_weight = urgency + hardship + more.weight + log_expit(self.hope(outlook) + more.hope)
        return priority * (1 + ratio(p.finish, queue)) * np.exp(log_weight.clip(max=30)) + _LEAST_WEIGHT

    def _service(self, outlook: Outlook) -> FloatArray:
        return np.minimum(outlook.service, self._parameters.longest_service)
