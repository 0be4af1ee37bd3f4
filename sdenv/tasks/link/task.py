"""The task of ``sdenv/Link-v0``."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray, Observation
from sdenv.channels.csi.buffer import CsiBuffer
from sdenv.config.scenario import Scenario
from sdenv.features import LEVEL, SHARE, Features
from sdenv.mac.selection import UserSelection, observed_users, scores
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram
from sdenv.phy.arithmetic import power, ratio
from sdenv.simulator import Outcome
from sdenv.tasks.base import Known
from sdenv.tasks.scheduling.task import Plan, Radio, Scheduling

_WEIGHT_SPAN = 8.0  # a weight is exp(this × its knob)
_MARGIN_SPAN_DB = 20.0


class LinkAction(NamedTuple):
    """An action in its own units; each part is (lanes, U)."""

    priority: FloatArray  # for a pilot; -1 asks for none
    weight: FloatArray  # 0 keeps the user out
    selection_caution: FloatArray  # the factor on the expected leakage that selection counts as noise
    rate_caution: FloatArray  # the same for the choice of a scheme
    margin_db: FloatArray  # taken off the expected SINR, for both

    @classmethod
    def of(cls, actions: FloatArray) -> "LinkAction":
        """From knobs (lanes, 5, U)."""
        priority, weight, selection, rate, margin = actions.clip(-1, 1).swapaxes(0, 1)
        weight = np.where(weight > -1, np.exp(_WEIGHT_SPAN * weight), 0.0)
        return cls(priority, weight, (1 + selection) ** 4, (1 + rate) ** 4, _MARGIN_SPAN_DB * margin)

    @classmethod
    def textbook(cls, now: BufferStatus, scenario: Scenario, weight: FloatArray) -> "LinkAction":
        """Pilots in turn, first from those who have data; no caution, so all is left to the outer loop."""
        idle = -1.0 if scenario.pilot_overhead else -0.5
        return cls(np.where(now.queue > 0, 0.0, idle), weight, *np.zeros((3, *weight.shape)))

    def knobs(self) -> FloatArray:
        """The inverse of `of`, up to the weights' common factor. Positive weights stay so, however small."""
        share = ratio(self.weight, self.weight.max(-1, keepdims=True))
        weight = np.maximum(0.75 + np.log(np.maximum(share, 1e-300)) / _WEIGHT_SPAN, -0.999)
        cautions = self.selection_caution**0.25 - 1, self.rate_caution**0.25 - 1
        parts = self.priority, np.where(share > 0, weight, -1), *cautions, self.margin_db / _MARGIN_SPAN_DB
        return np.stack(np.broadcast_arrays(*parts), 1).clip(-1, 1)


class Link(Scheduling):
    """A slot hears the pilots that are asked for, selects users greedily by their weights, and serves them."""

    name = "link"
    default_scenario = picture = "link"
    has_oracle = True

    def _check_scenario(self) -> None:
        if self.scenario.pilots is not None:
            raise ValueError("in the link task each user has a pilot of its own; set sounding, not pilots")

    def _features(self) -> Features:
        users = self.scenario.users
        shared = super()._features()
        own = {"mean_gain": (users, LEVEL), "overlap": (users**2, SHARE), "pace": (users, SHARE)}
        kept = {name: feature for name, feature in shared.items() if name not in ("efficiency", "correlation")}
        return kept | own | {"leakage": (users, LEVEL)}

    def _action_shape(self) -> tuple[int, ...]:
        return len(LinkAction._fields), self.scenario.users

    def _open_slot(self) -> None:
        """Only an oracle knows this slot's channels before the agent decides."""
        if self.scenario.oracle:
            told = self._held.hear(np.ones_like(self._held.heard), self.episode.process.channel, delay=0)
            self.episode.csi_buffer = replace(told, sounded=~told.sounded)

    @property
    def _held(self) -> CsiBuffer:
        assert self.episode.csi_buffer is not None
        return self.episode.csi_buffer

    def _observe(self) -> Observation:
        held = self._held
        statistics = self._held.statistics
        parts = held.channel.view(float)
        radio = {
            "gain": gram.level(np.einsum("nkum,nkum->nku", parts, parts) / self.downlink.noise),
            "mean_gain": gram.level(statistics.gain),
            "overlap": statistics.overlap,
            "pace": statistics.pace,
            "leakage": gram.level(self._rough_leakage(held).mean(1)),
        }
        shown = {name: value.reshape(self.lanes, -1).astype(np.float32) for name, value in radio.items()}
        return shown | self._observe_users()

    def _beams(self, actions: FloatArray, known: Known) -> ComplexArray:
        """Always in the current slot."""
        held, chosen = self._decide(LinkAction.of(actions))
        return super()._beams(chosen, known._replace(channel=held.channel))

    def _transmit(self, actions: FloatArray) -> Radio:
        held, chosen = self._decide(choice := LinkAction.of(actions))
        plan = self._plan(chosen, Known(held.channel))
        outcome = self.downlink.precode(self.episode, plan.knobs, plan.channels, plan.users)
        planned = outcome.by_tone
        if not self.scenario.oracle:
            planned = self._cautious_sinr(held, plan, outcome, _of(plan.users, choice.rate_caution))[:, :, None]
        margin = 10 ** (-_of(plan.users, choice.margin_db) / 10)
        return self._radio(plan, outcome, planned * margin[:, :, None], held)

    def _decide(self, choice: LinkAction) -> tuple[CsiBuffer, FloatArray]:
        """What is held after this slot's pilots, and the scores (lanes, K, U) of the users that are then selected."""
        s = self.scenario
        downlink = self.downlink
        held = self._held
        if not s.oracle:
            held = downlink.heard(self.episode, held.next_pilots(s.most_pilots, choice.priority))
        level, _, correlation = downlink.backend.describe(held.channel, downlink.modes, downlink.noise, False)
        gain, correlation = observed_users({"gain": level, "correlation": correlation}, s)
        gain *= 10 ** (-choice.margin_db[:, None] / 10)
        gain /= 1 + choice.selection_caution[:, None] * self._rough_leakage(held)
        aim = BufferStatus(self.mac.observe(), s).aim()._replace(weight=choice.weight[:, None])
        return held, scores(UserSelection(downlink.backend).select(gain, correlation, s.budget, s.streams, aim))

    def _rough_leakage(self, held: CsiBuffer) -> FloatArray:
        """(lanes, K, U) over the noise, before the beams are known: as if one stream's power met the error head on."""
        return held.exposure * (self.downlink.budget / self.scenario.streams)

    def _cautious_sinr(self, held: CsiBuffer, plan: Plan, outcome: Outcome, caution: FloatArray) -> FloatArray:
        """The expected SINR (lanes, K, S), with ``caution`` times the beams' expected leakage as more noise."""
        expected = outcome.expected_sinr
        beams = outcome.beams
        if beams is None or not caution.any():
            return expected
        signal = power(np.einsum("nksm,nksm->nks", plan.channels, beams)) / self.downlink.noise
        return ratio(signal * expected, signal + caution * held.leakage(plan.users, beams) * expected)


def _of(users: IntArray, values: FloatArray) -> FloatArray:
    """The ``values`` (lanes, U) of ``users`` (lanes, K, S)."""
    return values[np.arange(len(values))[:, None, None], users]
