"""Rules for the link task."""

from typing import Any, NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import BoolArray, FloatArray, Observation
from sdenv.baselines.base import Baseline, bounded, bounded_or_none
from sdenv.baselines.grids import ALPHA, EXPONENT, MARGIN_DB, Grid
from sdenv.config.scenario import Scenario
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.base import Task
from sdenv.tasks.link.action import LinkAction

_TINY = 1e-6
# Added to the logarithm of a pilot's worth
_NEVER_HEARD = 50.0
_IDLE = -100.0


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
        margin_db: float = 0.0,
        resend_db: float = 0.0,
        pilots: int | None = None,
    ) -> None:
        super().__init__(env)
        self._alpha = bounded_or_none("alpha", alpha, 0, 10)
        self._exponent = bounded_or_none("exponent", exponent, 0, 10)
        self._margin_db = bounded("margin_db", margin_db, -20, 20)
        self._resend_db = bounded("resend_db", resend_db, 0, 20)
        self._pilots = self.scenario.most_pilots
        if pilots is not None:
            self._pilots = min(limits.whole_number("pilots", pilots, 1, limits.USERS), self._pilots)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        idle = set()
        if not scenario.pilot_overhead:
            idle.add("pilots")
        if scenario.traffic == "full":
            idle.add("exponent")
        if not scenario.has_harq:
            idle |= {"resend_db", "trust"}
        return idle

    def _act(self, observation: Observation) -> FloatArray:
        choice = self._plain(BufferStatus(observation, self.scenario))
        place = np.lexsort((-observation["age"], -choice.priority)).argsort()
        return choice._replace(priority=np.where(place < self._pilots, choice.priority, -1)).knobs()

    def _plain(self, status: BufferStatus) -> LinkAction:
        choice = LinkAction.textbook(
            status, self.scenario, status.weight(self.scenario.fairness, self._alpha, self._exponent)
        )
        return choice._replace(margin_db=self._margin_db - self._resend_db * (status.resend > 0))


class AgeAware(Textbook):
    """`Textbook`, but selection and rates count the expected leakage, times ``selection`` and ``rate``, as noise.

    Pilots go by age × pace^``pace`` × (weight × queue)^``need``, and ``apart`` keeps alike users out of one slot. The
    margin grows by ``fade_db`` × √error. Only a share ``trust`` of OLLA's offset is used: by default none,
    unless the scenario has errors that the expected leakage leaves out.
    """

    name = "age-aware"
    grid = Textbook.grid | {
        "selection": Grid((0, 0.5, 1, 2, 4, 8, 16)),
        "rate": Grid((0, 0.5, 1, 1.5, 2, 3, 5, 8, 16)),
        "fade_db": Grid((0, 1, 2, 4, 8, 20)),
        "trust": Grid((0, 0.25, 0.5, 1)),
        "pace": Grid((-2, -0.5, 0, 0.15, 0.3, 0.5, 1, 2)),
        "need": Grid((0, 0.25, 0.5, 1, 2, 4)),
        "apart": Grid((0, 0.25, 0.5, 1, 2, 10)),
    }

    def __init__(
        self,
        env: Any,
        *,
        alpha: float | None = None,
        exponent: float | None = None,
        margin_db: float = 0.25,
        resend_db: float = 20.0,
        pilots: int | None = None,
        selection: float = 4.0,
        rate: float = 2.0,
        fade_db: float = 2.0,
        trust: float | None = None,
        pace: float = 0.3,
        need: float = 0.5,
        apart: float = 0.5,
    ) -> None:
        super().__init__(env, alpha=alpha, exponent=exponent, margin_db=margin_db, resend_db=resend_db, pilots=pilots)
        s = self.scenario
        if alpha is None and s.fairness is not None:  # a low average recovers by itself
            self._alpha = 0.65 * s.fairness
        self._selection_caution = bounded("selection", selection, 0, 16)
        self._rate_caution = bounded("rate", rate, 0, 16)
        unforeseen = not s.ideal_hardware or s.csi == "blind" or s.drift_deg_per_s > 0
        self._trust = float(unforeseen) if trust is None else bounded("trust", trust, 0, 1)
        self._fade_db = bounded("fade_db", fade_db, 0, 20)
        self._apart = bounded("apart", apart, 0, 10)
        self._pace = bounded("pace", pace, -2, 2)
        self._need = bounded("need", need, 0, 4)

    def choose(self, observation: Observation, corrections: FloatArray) -> LinkAction:
        """The rule's action, moved by ``corrections`` (`CORRECTIONS`, lanes, U), which `_Corrections` names."""
        status = BufferStatus(observation, self.scenario)
        plain = self._plain(status)
        more = _Corrections(*corrections)
        sounded = self._sound(observation, self._pilot_worth(observation, status, plain.weight) + more.pilot)
        log_weight = np.where(sounded, more.weight_with_pilot, more.weight_without)
        fading_db = self._fade_db * np.sqrt(observation["error"]) * ~sounded
        distrusted_db = (1 - self._trust) * status.offset_db
        margin_db = np.where(sounded, more.margin_with_pilot, more.margin_without) + (fading_db - distrusted_db)
        return LinkAction(
            priority=np.where(sounded, plain.priority, -1.0),
            weight=plain.weight * np.exp(log_weight),
            selection_caution=self._selection_caution * np.exp(more.selection_caution),
            rate_caution=self._rate_caution * np.exp(more.rate_caution),
            margin_db=plain.margin_db + margin_db,
        )

    def _act(self, observation: Observation) -> FloatArray:
        return self.choose(observation, np.zeros((CORRECTIONS, *observation["age"].shape))).knobs()

    def _pilot_worth(self, observation: Observation, status: BufferStatus, weight: FloatArray) -> FloatArray:
        """Its logarithm (lanes, U)."""
        age = gram.linear(observation["age"])
        pace = observation["pace"].astype(float)
        staleness = np.log(age + _TINY) + self._pace * np.log(pace + _TINY)
        worth = staleness + self._need * np.log(weight * (status.queue + 0.01))
        never_heard = (observation["error"] == 1) & (observation["gain"][:, : age.shape[1]] == 0)
        return worth + _NEVER_HEARD * never_heard + _IDLE * (status.queue == 0)

    def _sound(self, observation: Observation, worth: FloatArray) -> BoolArray:
        """One user after another, each lowering the worth of those that it overlaps."""
        lanes = np.arange(len(worth))
        sounded = np.zeros(worth.shape, bool)
        overlap = observation["overlap"].reshape(*worth.shape, -1)
        size = np.sqrt(np.einsum("nuu->nu", overlap))
        for _ in range(self._pilots):
            user = np.where(sounded, -np.inf, worth).argmax(-1)
            sounded[lanes, user] = True
            likeness = ratio(overlap[lanes, user], size * size[lanes, user, None])
            worth = worth - self._apart * likeness
        return sounded
