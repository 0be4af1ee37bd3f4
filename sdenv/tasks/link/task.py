"""A slot hears the pilots (SRS) that the agent asks for, selects users greedily by its weights, and serves them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray, Observation
from sdenv.channels.csi.buffer import CsiBuffer
from sdenv.config.fields import Usage
from sdenv.config.groups import NULLING_PRECODERS
from sdenv.config.scenario import Scenario
from sdenv.features import LEVEL, SHARE, feature_space, knob_space
from sdenv.mac.selection import observed_users, scores
from sdenv.phy import gram
from sdenv.phy.arithmetic import power, ratio
from sdenv.simulator import Outcome, row_starts
from sdenv.tasks.abilities import SlotKnowledge
from sdenv.tasks.link.action import LinkAction
from sdenv.tasks.link.flat import LinkFlat
from sdenv.tasks.link.per_user import LinkPerUser
from sdenv.tasks.scheduling.base import Allocation, ScheduledTask, Transmission

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORACLE_BACKOFFS_DB = 0, 4, 8, 13, 20, 30  # on the gains that users are selected by; more selects fewer


class Link(ScheduledTask):
    """Run the closed loop: choose who sends pilots, and how much each user counts and is trusted.

    The action is (5, U) knobs in [-1, 1], flattened: pilot priorities, weights, cautions for selection and for the
    rate, and margins. Greedy selection and the scenario's ``precoder`` do the rest. The observation holds only what a
    base station has: statistics, ages, expected errors, gains, feedback, queues and average rates. Keywords override
    scenario fields. See docs/link.md.
    """

    default_scenario = "link"
    uses = (*ScheduledTask.uses, "oracle")
    baselines = {
        "random": "sdenv.baselines:Random",
        "textbook": "sdenv.baselines.link:Textbook",
        "age-aware": "sdenv.baselines.link:AgeAware",
        "packet-aware": "sdenv.baselines.packets:PacketAware",
        "oracle": "sdenv.baselines.oracles:LinkOracle",
    }
    usual_baselines = ("textbook", "age-aware", "oracle")
    flat_forms = (None, LinkFlat)
    per_user_forms = (LinkPerUser,)
    agent_family = "link"

    def prepare(self) -> None:
        if self.scenario.pilots is not None:
            raise ValueError("in the link task each user has a pilot of its own; set sounding, not pilots")
        super().prepare()

    def spaces(self) -> tuple[Any, Any]:
        users = self.scenario.users
        channel = {
            "gain": (self.scenario.subcarriers * users, LEVEL),
            "mean_gain": (users, LEVEL),
            "overlap": (users**2, SHARE),
            "pace": (users, SHARE),
            "leakage": (users, LEVEL),
        }
        return feature_space(channel | self._user_features()), knob_space(len(LinkAction._fields) * users)

    def advance(self) -> None:
        """Only an oracle knows this slot's channels before the agent decides, and that without any pilot."""
        if self.scenario.oracle:
            episode = self.radio.episode
            everyone = np.ones_like(self._csi_buffer.heard)
            told = self._csi_buffer.hear(everyone, episode.process.channel, delay=0)
            episode.csi_buffer = replace(told, sounded=~everyone)

    def observe(self) -> Observation:
        csi = self._csi_buffer
        channel = {
            "gain": gram.level(csi.strength / self.radio.noise),
            "mean_gain": gram.level(csi.statistics.gain),
            "overlap": csi.statistics.overlap,
            "pace": csi.statistics.pace,
            "leakage": gram.level(self._rough_leakage(csi).sum(1) / self.scenario.subcarriers),
        }
        shown = {name: value.reshape(self.lanes, -1).astype(np.float32) for name, value in channel.items()}
        return shown | self._observe_users()

    def draw(self, figure: "Figure", history: Mapping[str, Any]) -> None:
        from sdenv.tasks.link.picture import draw_link

        draw_link(figure, history, self._csi_buffer.statistics.pace[0])

    @classmethod
    def field_usage(cls) -> Usage:
        return Usage(cls.uses, buffers_csi=True)

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        return *super().policy_fields(made_for, played), "most_pilots", "has_harq"

    def designed_beams(self, actions: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        """Always in the current slot."""
        csi, chosen = self._decide(LinkAction.of(actions))
        return self._beams(chosen, knowledge._replace(channel=csi.channel))

    @property
    def _csi_buffer(self) -> CsiBuffer:
        buffer = self.radio.episode.csi_buffer
        assert buffer is not None
        return buffer

    def _transmit(self, actions: FloatArray) -> Transmission:
        action = LinkAction.of(actions)
        return self._serve(action, *self._decide(action))

    def _serve(self, action: LinkAction, csi: CsiBuffer, chosen: FloatArray) -> Transmission:
        allocation = self._allocate(chosen, csi.channel)  # selection passes over users who were never heard
        outcome, served = self._precode(allocation)
        planned = outcome.by_tone
        if not self.scenario.oracle:
            caution = _of(allocation.users, action.rate_caution)
            planned = self._cautious_sinr(csi, allocation, outcome, caution)[:, :, None]
        backoff = 10 ** (-_of(allocation.users, action.margin_db) / 10)
        return self._transmission(allocation, outcome, served, planned * backoff[:, :, None], csi)

    def _decide(self, action: LinkAction) -> tuple[CsiBuffer, FloatArray]:
        """The CSI after this slot's pilots, and the scores (lanes, K, U) of the users that are then selected."""
        s = self.scenario
        csi = self._csi_buffer
        if not s.oracle:
            csi = self.radio.downlink.heard(self.radio.episode, csi.next_pilots(s.most_pilots, action.priority))
        level, _, correlation = self._precoder.describe(csi.channel)
        gain, correlation = observed_users({"gain": level, "correlation": correlation}, s)
        gain *= 10 ** (-action.margin_db[:, None] / 10)
        gain /= 1 + action.selection_caution[:, None] * self._rough_leakage(csi)
        status = self.mac.status
        objective = status.objective()._replace(weight=action.weight[:, None])

        def select(backoff_db: float) -> FloatArray:
            planned = gain * 10 ** (-backoff_db / 10) if backoff_db else gain
            return scores(self.radio.selection.select(planned, correlation, s.budget, s.streams, objective))

        if not s.oracle or _rates_are_foreseen(s):
            return csi, select(0)
        # The oracle knows the true SINR of whatever it tries, so it can try several selections
        trials = np.array([select(backoff_db) for backoff_db in _ORACLE_BACKOFFS_DB])
        rates = np.array([self.mac.layer.likely_rate(self._serve(action, csi, chosen).grant) for chosen in trials])
        worth = (action.weight * np.minimum(rates, status.queue)).sum(-1)
        return csi, trials[worth.argmax(0), np.arange(self.lanes)]

    def _rough_leakage(self, csi: CsiBuffer) -> FloatArray:
        """(lanes, K, U) over the noise, before the beams are known: as if one stream's power met the error head on."""
        return csi.exposure * (self.radio.budget / self.scenario.streams)

    def _cautious_sinr(
        self, csi: CsiBuffer, allocation: Allocation, outcome: Outcome, caution: FloatArray
    ) -> FloatArray:
        """The expected SINR (lanes, K, S), with ``caution`` times the beams' expected leakage as more noise."""
        expected = outcome.expected_sinr
        if outcome.beams is None or not caution.any():
            return expected
        signal = power(np.einsum("nksm,nksm->nks", allocation.channels, outcome.beams)) / self.radio.noise
        leakage = csi.leakage(allocation.users, outcome.beams)
        return ratio(signal * expected, signal + caution * leakage * expected)


def _rates_are_foreseen(scenario: Scenario) -> bool:
    """Whether the users' true channels give them the rates that selection expects, or better ones."""
    return scenario.ideal_hardware and scenario.tones == 1 and scenario.precoder in NULLING_PRECODERS


def _of(users: IntArray, values: FloatArray) -> FloatArray:
    """The ``values`` (lanes, U) of ``users`` (lanes, K, S)."""
    return values.take(row_starts((len(values), 1), values.shape[1]) + users)
