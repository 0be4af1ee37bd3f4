"""Rules for the link task."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import BoolArray, FloatArray, Observation
from sdenv.baselines.base import Baseline, by_queue, overflows
from sdenv.baselines.grids import ALPHA, EXPONENT, MARGIN_DB, QUEUE, Grid
from sdenv.baselines.parameters import Choices, Constant, Count, RuleParameters, between, whole
from sdenv.baselines.search import Settings
from sdenv.baselines.simulated_tuning import TuningSimulation, first_peak
from sdenv.config.groups import NULLING_PRECODERS, HardwareSettings
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.mac.status import URGENCY, BufferStatus
from sdenv.phy import gram
from sdenv.tasks.base import Task
from sdenv.tasks.link.action import LinkAction
from sdenv.tasks.link.pilots import spread_pilots

_TINY = 1e-6
# Added to the logarithm of a pilot's worth
_NEVER_HEARD = 50.0
_IDLE = -100.0


class AgeAwareParameters(RuleParameters):
    """The defaults come from a search on the presets' training seeds."""

    rule = "age-aware"

    alpha: Annotated[float | None, between(0, 10)] = None
    exponent: Annotated[float | None, between(0, 10)] = None
    margin_db: Annotated[float, between(-20, 20)] = 0.125
    resend_db: Annotated[float, between(0, 20)] = 20.0
    pilots: Annotated[int | None, whole(1, limits.USERS)] = None
    selection: Annotated[float, between(0, 16)] = 3.5
    rate: Annotated[float, between(0, 16)] = 1.0
    fade_db: Annotated[float, between(0, 20)] = 4.0
    trust: Annotated[float | None, between(0, 1)] = None
    pace: Annotated[float, between(-2, 2)] = 0.0
    need: Annotated[float, between(0, 4)] = 2.0
    apart: Annotated[float, between(0, 10)] = 2.5
    leak: Annotated[float, between(0, 4)] = 0.7
    stale_db: Annotated[float, between(0, 2)] = 0.25
    defer: Annotated[float, between(0, 4)] = 1.0
    ramp: Annotated[float, between(0, 1)] = 0.8
    handicap: Annotated[float, between(0, 4)] = 1.0
    flaw_db: Annotated[float | None, between(0, 20)] = None
    queue: Annotated[float, between(0, 10)] = 0.0

    alpha_share: Constant = 0.75  # of a utility reward's α, where alpha is None
    deadline_exponent: Constant = URGENCY  # where exponent is None, and there are deadlines but no utility
    least_leakage: Constant = 0.3  # over the noise; less is no reason for a pilot
    stale_scale: Constant = 5.0  # on the leakage in the margin
    resend_per_flaw: Constant = 2.0  # dB off resend_db for each of flaw_db
    # Taken off these logarithms for a user with a block to resend
    defer_pilot: Constant = 2.4
    defer_weight: Constant = 0.35
    defer_caution: Constant = 0.85
    # The parts of a handicap
    per_overlap: Constant = 0.2
    per_weakness: Constant = 0.03
    without_pilot: Constant = 0.07
    # The short tuning simulation that finds flaw_db where that is None
    tried_flaws_db: Choices = (0, 1, 2.5, 5, 8, 11, 14, 17, 20)
    tuning_episodes: Count = 4
    tuning_slots: Count = 32

    def in_closed_form(self, scenario: Scenario) -> Settings:
        """Its values for what is None by default, but for ``flaw_db``."""
        s = scenario
        without_utility = self.deadline_exponent if s.has_deadlines else 1.0
        return {
            "alpha": self.alpha_share * (s.fairness or 0.0),
            "exponent": without_utility if s.fairness is None else 0.0,
            "pilots": s.most_pilots,
            "trust": float(has_unforeseen_flaws(s)),
        }


class _Corrections(NamedTuple):
    """What an agent adds to `AgeAware`'s choices (lanes, U): to their logarithms, or to a margin in dB."""

    pilot: FloatArray  # to a pilot's worth
    selection_caution: FloatArray
    rate_caution: FloatArray
    weight_with_pilot: FloatArray
    weight_without: FloatArray
    margin_with_pilot: FloatArray
    margin_without: FloatArray


CORRECTIONS = len(_Corrections._fields)


def has_unforeseen_flaws(scenario: Scenario) -> bool:
    """Whether the true SINR can fall short of the expected one for a cause that the expected leakage leaves out."""
    s = scenario
    return not s.ideal_hardware or s.csi == "blind" or s.drift_deg_per_s > 0


class Textbook(Baseline):
    """Pilots in turn, weights on the last estimate as if it were true, and outer-loop link adaptation (OLLA).

    Weights are urgency^``exponent`` / average rate^``alpha``. A retransmission is planned with ``resend_db`` more SINR,
    since most of its block has arrived. At most ``pilots`` users are heard in a slot.
    """

    name = "textbook"
    grid = {
        "exponent": EXPONENT,
        "alpha": ALPHA,
        "margin_db": MARGIN_DB,
        "resend_db": Grid((0, 5, 10, 20)),
        "pilots": Grid((1, 2, 3, 4, 6, 8, 12, 16, 256)),
    }
    slow_to_tune = True

    def __init__(
        self,
        env: Any,
        *,
        alpha: float | None = None,
        exponent: float | None = None,
        margin_db: float | None = None,
        resend_db: float | None = None,
        pilots: int | None = None,
    ) -> None:
        super().__init__(env)
        self._alpha = self._setting("alpha", alpha, 0, 10)
        self._exponent = self._setting("exponent", exponent, 0, 10)
        self._margin_db = self._setting("margin_db", margin_db, -20, 20)
        self._resend_db = self._setting("resend_db", resend_db, 0, 20)
        self._pilots = self._count("pilots", pilots, self.scenario.most_pilots)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        usual = super()._usual(task, scenario) | AgeAwareParameters().in_closed_form(scenario)
        return usual | {"alpha": scenario.fairness or 0.0, "margin_db": 0.0, "resend_db": 0.0}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return "margin_db", "resend_db", "pilots"

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        idle = set()
        if not scenario.pilot_overhead:
            idle.add("pilots")
        if not scenario.has_queues:
            idle.add("exponent")
        if not scenario.has_harq:
            idle |= {"resend_db", "trust"}
        return idle

    def _act(self, observation: Observation) -> FloatArray:
        status = BufferStatus(observation, self.scenario)
        choice = self._plain(status, self._weight(status, self._alpha))
        place = np.lexsort((-observation["age"], -choice.priority)).argsort()
        return choice._replace(priority=np.where(place < self._pilots, choice.priority, -1)).knobs()

    def _weight(self, status: BufferStatus, alpha: FloatArray | float) -> FloatArray:
        return status.weight(self.scenario.fairness, alpha, self._exponent)

    def _plain(self, status: BufferStatus, weight: FloatArray) -> LinkAction:
        choice = LinkAction.textbook(status, self.scenario, weight)
        return choice._replace(margin_db=self._margin_db - self._resend_db * (status.resend > 0))


class AgeAware(Textbook):
    """`Textbook`, but selection and rates count the expected leakage, times ``selection`` and ``rate``, as noise.

    Pilots go by age · pace^``pace`` · (weight · queue)^``need`` · leakage^``leak``, and ``apart`` keeps spatially
    correlated users' in different slots. Without a pilot, a margin grows by ``fade_db`` · √error and with ``stale_db``.
    ``defer`` lowers the claims of a user with a block to resend, ``handicap`` raises those of users who are hard to
    serve, and ``ramp`` lowers ``alpha`` while the averages fill. ``queue`` is an exponent on the queue in a weight.
    Against flaws that the expected leakage leaves out, ``flaw_db`` is a further margin, and ``trust`` the share of
    OLLA's offset that is used.
    """

    name = "age-aware"
    rule_parameters = AgeAwareParameters
    plans_for = (*HardwareSettings.model_fields, "csi", "drift_deg_per_s", "precoder")
    grid = (
        {"flaw_db": Grid(AgeAwareParameters().tried_flaws_db)}
        | Textbook.grid
        | {
            "margin_db": Grid(sorted((*MARGIN_DB, AgeAwareParameters().margin_db))),
            "selection": Grid((0, 0.5, 1, 2, 3.5, 6, 10, 16)),
            "rate": Grid((0, 0.5, 1, 1.5, 2, 3, 5, 8, 16)),
            "fade_db": Grid((0, 1, 2, 4, 8, 20)),
            "stale_db": Grid((0, 0.25, 0.5, 1, 2)),
            "trust": Grid((0, 0.25, 0.5, 1)),
            "pace": Grid((-2, -0.5, 0, 0.3, 0.5, 1, 2)),
            "leak": Grid((0, 0.35, 0.7, 1.5, 4)),
            "need": Grid((0, 0.25, 0.5, 1, 2, 4)),
            "apart": Grid((0, 0.5, 1, 2.5, 5, 10)),
            "defer": Grid((0, 0.5, 1, 2, 4)),
            "ramp": Grid((0, 0.4, 0.8, 1)),
            "handicap": Grid((0, 0.5, 1, 2, 4)),
            "queue": QUEUE,
        }
    )

    def __init__(self, env: Any, *, defaults: AgeAwareParameters | None = None, **settings: Any) -> None:
        self._parameters = p = self._parameters_for(env, defaults, settings)
        s = task_of(env).scenario
        p = p.changed({name: value for name, value in p.in_closed_form(s).items() if getattr(p, name) is None})
        super().__init__(
            env, alpha=p.alpha, exponent=p.exponent, margin_db=p.margin_db, resend_db=p.resend_db, pilots=p.pilots
        )
        self._trust = p.trust or 0.0
        flaw_db = p.flaw_db
        if flaw_db is None and has_unforeseen_flaws(s):  # only in an agent's parameters
            size = p.tuning_episodes, p.tuning_slots
            flaw_db = first_peak(AgeAware, self.task_class, s, "flaw_db", p.tried_flaws_db, size, defaults=defaults)
        flaw_db = flaw_db or 0
        self._margin_db += flaw_db
        # Under such flaws every added stream harms the others, even one that needs little SINR itself
        self._resend_db = max(self._resend_db - p.resend_per_flaw * flaw_db, 0)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        idle = super()._idle_settings(task, scenario)
        if not scenario.has_harq:
            idle.add("defer")
        if not scenario.has_queues:
            idle.add("queue")
        return idle

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        p = AgeAwareParameters()
        usual = dict(p) | p.in_closed_form(scenario) | {"flaw_db": 0.0, "noise_db": 0.0}
        return usual | {"exponent": 0.0, "queue": 1.0} if overflows(scenario) else usual

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        s = scenario
        is_foreseen = s.csi == "exact" and s.tones == 1 and s.precoder in NULLING_PRECODERS
        is_misled = has_unforeseen_flaws(s) or not is_foreseen
        against_flaws = ("flaw_db", "selection", "alpha", "rate", "need", "fade_db", "trust") if is_misled else ()
        of_stale_csi = ("stale_db", "handicap", "defer", "leak", "apart", "pace") if has_unforeseen_flaws(s) else ()
        return *against_flaws, *of_stale_csi, "exponent", "pilots"

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        """Flaws differ from episode to episode, and luck would move some of the many settings."""
        usual = super()._tuning_simulation(task, scenario)
        return usual._replace(episodes=2 * usual.episodes) if has_unforeseen_flaws(scenario) else usual

    def choose(self, observation: Observation, corrections: FloatArray, weight: FloatArray | None = None) -> LinkAction:
        """The rule's action, moved by ``corrections`` (`CORRECTIONS`, lanes, U), which `_Corrections` names.

        A ``weight`` (lanes, U) takes the place of the textbook's.
        """
        p = self._parameters
        status = BufferStatus(observation, self.scenario)
        if weight is None:
            weight = self._weight(status, self._alpha_now(observation)) * by_queue(status.queue, p.queue)
        plain = self._plain(status, weight)
        more = _Corrections(*corrections)
        leakage = gram.linear(observation["leakage"])
        # A block that has mostly arrived needs neither fresh CSI, nor a good subband, nor protection
        deferred = p.defer * (status.resend > 0)
        worth = self._pilot_worth(observation, status, plain.weight, leakage) - p.defer_pilot * deferred
        sounded = spread_pilots(worth + more.pilot, observation["overlap"], p.apart, self._pilots)

        log_weight = np.where(sounded, more.weight_with_pilot, more.weight_without)
        log_weight = log_weight + p.handicap * _hardship(observation, sounded, p) - p.defer_weight * deferred

        fading_db = p.fade_db * np.sqrt(observation["error"])
        leaking_db = p.stale_db * np.log1p(p.stale_scale * leakage)
        distrusted_db = (1 - self._trust) * status.offset_db
        margin_db = np.where(sounded, more.margin_with_pilot, more.margin_without)
        margin_db = margin_db + ((fading_db + leaking_db) * ~sounded - distrusted_db)
        return LinkAction(
            priority=np.where(sounded, plain.priority, -1.0),
            weight=plain.weight * np.exp(log_weight),
            selection_caution=p.selection * np.exp(more.selection_caution - p.defer_caution * deferred),
            rate_caution=p.rate * np.exp(more.rate_caution),
            margin_db=plain.margin_db + margin_db,
        )

    def _act(self, observation: Observation) -> FloatArray:
        return self.choose(observation, np.zeros((CORRECTIONS, *observation["age"].shape))).knobs()

    def _alpha_now(self, observation: Observation) -> FloatArray:
        """(lanes, 1). The averages start at zero, and say little of the users' needs until they have filled."""
        s = self.scenario
        unfilled = np.maximum(1 - observation["time"].astype(float) * s.slots / s.fairness_slots, 0)
        return self._alpha * (1 - self._parameters.ramp * unfilled)

    def _pilot_worth(
        self, observation: Observation, status: BufferStatus, weight: FloatArray, leakage: FloatArray
    ) -> FloatArray:
        """Its logarithm (lanes, U)."""
        p = self._parameters
        age = gram.linear(observation["age"])
        pace = observation["pace"].astype(float)
        staleness = np.log(age + _TINY) + p.pace * np.log(pace + _TINY)
        harm = np.log(leakage + p.least_leakage) - np.log(gram.linear(observation["mean_gain"]) + _TINY) / 3
        worth = staleness + p.need * np.log(weight * (status.queue + 0.01)) + p.leak * harm
        never_heard = (observation["error"] == 1) & (observation["gain"][:, : age.shape[1]] == 0)
        return worth + _NEVER_HEARD * never_heard + _IDLE * (status.queue == 0)


def _hardship(observation: Observation, sounded: BoolArray, p: AgeAwareParameters) -> FloatArray:
    """The logarithm (lanes, U) of a factor on the weights of users who overlap many, are weak, or send no pilot."""
    overlaps = observation["overlap"].reshape(*sounded.shape, -1).sum(-1)
    mean_gain = gram.linear(observation["mean_gain"])
    of_channel = p.per_overlap * np.log(overlaps + _TINY) - p.per_weakness * np.log(mean_gain + _TINY)
    return of_channel + p.without_pilot * ~sounded
