"""The rule for packets that count only if they are whole by their deadline."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit

from sdenv.aliases import FloatArray, Observation
from sdenv.baselines.base import Baseline, bounded
from sdenv.baselines.grids import Grid
from sdenv.baselines.link import AGE_AWARE_MARGIN_DB, CORRECTIONS, AgeAware
from sdenv.config.scenario import Scenario
from sdenv.mac.outlook import Outlook
from sdenv.mac.selection import scores
from sdenv.mac.status import URGENCY
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.base import Task
from sdenv.tasks.link.task import Link

# The constants and the defaults come from a search on cell-xr. Stored agents correct this very rule, so a change of
# them needs a new `agents.settings.RULE_VERSION`.
_STEEPNESS = 13.5  # of giving up
_LOAD_PRESSURE = 0.03
_LONGEST_SERVICE = 3.0  # slots; a packet that takes longer is no more exposed to its rivals
_HORIZON = 12  # slots; more than that are no reason to put a packet off further
# In a weight's logarithm
_PER_CROWDING = 0.73
_PER_COMING = 0.27
_PER_FILL = 1.5  # on the share of a buffer that is taken
_PER_SERVICE = 0.3
_PER_SUBBAND_RATE = 0.1  # on each bit/s/Hz that a subband has over the user's mean
_FINISH = 0.85  # bit/s/Hz for one slot, which emptying a queue is worth on top of its bits
_SATIETY = 3.0  # within a slot, a weight would halve once its user has had this many times its rate
_LEAST_WEIGHT = 1e-5  # so that what is given up, or has no packets, still gets what nobody else can use


class Corrections(NamedTuple):
    """What an agent adds (lanes, U) to the logarithms of `PacketAware`'s terms."""

    weight: FloatArray | float = 0.0
    hope: FloatArray | float = 0.0
    satiety: FloatArray | float = 0.0  # only in Scheduling


class PacketAware(Baseline):
    """Weights rise with a head packet's need, and most in its last slot, until it is given up as hopeless.

    Args:
        env: The environment that it will act in.
        give_up: The need at which a packet without rivals is given up.
        rivals: How much sooner it is given up where users with like channels are needy too.
        need: A weight is multiplied by exp(``need`` × its packet's need).
        exponent: And divided by the slots left to this power.
        last_slot: And in a packet's last slot multiplied by exp(``last_slot``).
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
    """

    name = "packet-aware"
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

    def __init__(
        self,
        env: Any,
        *,
        give_up: float = 1.3,
        rivals: float = 0.2,
        need: float = 1.6,
        exponent: float = 1.1,
        last_slot: float = 6.5,
        noise_db: float = 0.0,
    ) -> None:
        super().__init__(env, noise_db=noise_db)
        self._give_up = bounded("give_up", give_up, 0, 10)
        self._rivals = bounded("rivals", rivals, 0, 2)
        self._need = bounded("need", need, 0, 8)
        self._exponent = bounded("exponent", exponent, 0, 2)
        self._last_slot = bounded("last_slot", last_slot, 0, 10)
        self._noise_db = bounded("noise_db", noise_db, -19, 19)
        self._link_rule = None
        if issubclass(self.task_class, Link):
            self._link_rule = AgeAware(env, margin_db=AGE_AWARE_MARGIN_DB + noise_db)
            self.plans_for = self._link_rule.plans_for

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return set() if scenario.has_deadlines else set(cls.grid) - {"noise_db"}

    def outlook(self, observation: Observation) -> Outlook:
        return Outlook(observation, self.scenario, self._noise_db)

    def hope(self, outlook: Outlook) -> FloatArray:
        """(lanes, U) the log odds that a head packet is worth going on with."""
        competition = self._rivals * outlook.crowding + _LOAD_PRESSURE * outlook.load.sum(-1, keepdims=True)
        return _STEEPNESS * (self._give_up - outlook.need - _service(outlook) * competition)

    def choose(self, observation: Observation, outlook: Outlook, more: Corrections) -> FloatArray:
        """The rule's action, moved by ``more``. In Link, all but the weights is as `AgeAware` has it."""
        weight = self._weight(outlook, more)
        if self._link_rule is not None:
            return self._link_rule.choose(observation, np.zeros((CORRECTIONS, *weight.shape)), weight).knobs()
        s = self.scenario
        satiety = _SATIETY * np.exp(more.satiety) * outlook.rate * s.subcarriers / s.data_share
        satiety = np.where(outlook.head.slots == 1, 1e3 * satiety, satiety)  # half of a packet is then worth nothing
        by_subband = np.exp(_PER_SUBBAND_RATE * (outlook.subband_rates - outlook.rate[:, None]))
        weights = (weight * satiety)[:, None] * by_subband
        objective = outlook.status.objective(alpha=1)._replace(weight=weights, base=satiety)
        return scores(self._select(observation, s.streams, objective))

    def _act(self, observation: Observation) -> FloatArray:
        return self.choose(observation, self.outlook(observation), Corrections())

    def _weight(self, outlook: Outlook, more: Corrections) -> FloatArray:
        """(lanes, U)."""
        head = outlook.head
        queue = outlook.status.queue
        head_share = ratio(head.bits, queue)
        # The packets behind a lost one still count
        priority = np.where(head_share < 0.999, self.scenario.user_terms.priority, head.priority) * (head.bits > 0)
        # A queue of many packets is like one of bits
        exponent = self._exponent * head_share + URGENCY * (1 - head_share)
        urgency = self._need * np.minimum(outlook.need, 1) - exponent * np.log(np.minimum(head.slots, _HORIZON))
        urgency += self._last_slot * (head.slots == 1) * head_share
        urgency += _PER_FILL * queue * self.scenario.symbols / self.scenario.user_terms.buffer_bits
        hardship = _PER_CROWDING * outlook.crowding + _PER_COMING * outlook.coming + _PER_SERVICE * _service(outlook)
        log_weight = urgency + hardship + more.weight + log_expit(self.hope(outlook) + more.hope)
        return priority * (1 + ratio(_FINISH, queue)) * np.exp(log_weight.clip(max=30)) + _LEAST_WEIGHT


def _service(outlook: Outlook) -> FloatArray:
    return np.minimum(outlook.service, _LONGEST_SERVICE)
