"""Rules for the link task."""

from typing import Any, ClassVar

import numpy as np

from sdenv import limits
from sdenv.aliases import BoolArray, FloatArray, Observation
from sdenv.baselines.base import Baseline, bounded, bounded_or_none
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.link.task import LinkAction

CORRECTIONS = 7  # for each user; see `AgeAware.choose`
_TINY = 1e-6
_FIRST = 50.0
_LAST = -100.0  # on the logarithm of a pilot's worth: for users never heard, and for idle ones


class Textbook(Baseline):
    """Pilots in turn, weights on the last estimate as if it were true, and outer-loop link adaptation.

    Weights are urgency^``exponent`` / average rate^``alpha``. A retransmission is planned with ``resend_db`` more SINR,
    since most of its block has arrived. At most ``pilots`` users are heard in a slot.
    """

    name = "textbook"
    tasks: ClassVar[tuple[str, ...]] = ("link",)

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
        self._weighting = bounded_or_none("alpha", alpha, 0, 10), bounded_or_none("exponent", exponent, 0, 10)
        self._margin_db = bounded("margin_db", margin_db, -20, 20)
        self._resend_db = bounded("resend_db", resend_db, 0, 20)
        self._pilots = self.scenario.most_pilots
        if pilots is not None:
            self._pilots = min(limits.whole_number("pilots", pilots, 1, limits.USERS), self._pilots)

    def _act(self, observation: Observation) -> FloatArray:
        choice = self._plain(BufferStatus(observation, self.scenario))
        place = np.lexsort((-observation["age"], -choice.priority)).argsort()
        return choice._replace(priority=np.where(place < self._pilots, choice.priority, -1)).knobs()

    def _plain(self, now: BufferStatus) -> LinkAction:
        choice = LinkAction.textbook(now, self.scenario, now.weight(*self._weighting))
        return choice._replace(margin_db=self._margin_db - self._resend_db * (now.resend > 0))


class AgeAware(Textbook):
    """`Textbook`, but selection and rates count the expected leakage, times ``selection`` and ``rate``, as noise.

    Pilots go by age × pace^``pace`` × (weight × queue)^``need``, and ``apart`` keeps alike users out of one slot. The
    margin grows by ``fade_db`` × √error. Only a share ``trust`` of the outer loop's offset is used: by default none,
    unless the scenario has errors that the expected leakage leaves out.
    """

    name = "age-aware"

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
            self._weighting = 0.65 * s.fairness, self._weighting[1]
        self._cautions = bounded("selection", selection, 0, 16), bounded("rate", rate, 0, 16)
        unforeseen = not s.ideal_hardware or s.csi == "blind" or s.drift_deg_per_s > 0
        self._trust = float(unforeseen) if trust is None else bounded("trust", trust, 0, 1)
        self._fade_db = bounded("fade_db", fade_db, 0, 20)
        self._apart = bounded("apart", apart, 0, 10)
        self._pace = bounded("pace", pace, -2, 2)
        self._need = bounded("need", need, 0, 4)

    def choose(self, observation: Observation, corrections: FloatArray) -> LinkAction:
        """The rule, moved by ``corrections`` (`CORRECTIONS`, lanes, U): to the logarithms of a pilot's worth, of the
        two cautions and of the weight with and without a pilot, and to the margin with and without one, in dB."""
        now = BufferStatus(observation, self.scenario)
        plain = self._plain(now)
        pilot, selection, rate, *by_case = corrections
        sounded = self._sound(observation, self._pilot_worth(observation, now, plain.weight) + pilot)
        weight, margin_db = np.where(sounded, by_case[::2], by_case[1::2])
        margin_db += self._fade_db * np.sqrt(observation["error"]) * ~sounded - (1 - self._trust) * now.offset_db
        cautions = self._cautions[0] * np.exp(selection), self._cautions[1] * np.exp(rate)
        priority = np.where(sounded, plain.priority, -1.0)
        return LinkAction(priority, plain.weight * np.exp(weight), *cautions, plain.margin_db + margin_db)

    def _act(self, observation: Observation) -> FloatArray:
        return self.choose(observation, np.zeros((CORRECTIONS, *observation["age"].shape))).knobs()

    def _pilot_worth(self, observation: Observation, now: BufferStatus, weight: FloatArray) -> FloatArray:
        """Its logarithm (lanes, U)."""
        age = gram.linear(observation["age"])
        pace = observation["pace"].astype(float)
        staleness = np.log(age + _TINY) + self._pace * np.log(pace + _TINY)
        worth = staleness + self._need * np.log(weight * (now.queue + 0.01))
        never_heard = (observation["error"] == 1) & (observation["gain"][:, : age.shape[1]] == 0)
        return worth + _FIRST * never_heard + _LAST * (now.queue == 0)

    def _sound(self, observation: Observation, worth: FloatArray) -> BoolArray:
        """One user after another, each lowering the worth of those that it overlaps."""
        lanes = np.arange(len(worth))
        sounded = np.zeros(worth.shape, bool)
        overlap = observation["overlap"].reshape(*worth.shape, -1)
        size = np.sqrt(np.einsum("nuu->nu", overlap))
        for _ in range(self._pilots):
            user = np.where(sounded, -np.inf, worth).argmax(-1)
            sounded[lanes, user] = True
            worth = worth - self._apart * ratio(overlap[lanes, user], size * size[lanes, user, None])
        return sounded
