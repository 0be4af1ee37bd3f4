"""Link's flat form."""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram
from sdenv.tasks.link.action import LinkAction
from sdenv.tasks.scheduling.flat import SlotForm, relative_average_rate
from sdenv.tasks.scheduling.knots import Knots
from sdenv.tasks.scheduling.packet_knobs import PacketKnobs

_KNOTS = 3
_KNOBS = 2 * _KNOTS + 4
_FEATURES = 6  # at each knot
_TINY = 1e-4  # keeps the logarithm of an error finite


class _Slot(NamedTuple):
    """The slot that is being decided."""

    age: FloatArray
    pace: FloatArray
    knots: Knots


class LinkFlat(SlotForm):
    """The zero action is the textbook rule. Waiting users are sorted from the best known down, with three knots.

    Observed: three means each of the CSI's errors, gains, average rates, OLLA's offsets, blocks to resend and delays,
    and the share of unheard users. Knobs: three weights, three margins, the noise margins for selection and for the
    rate, how much of OLLA's offset to undo, and how far pilots go by the users' pace.

    The features and knobs of any `PacketKnobs` come last, and their weights replace the textbook's.
    """

    _slot: _Slot  # from the first `describe` on

    def sizes(self) -> tuple[int, int]:
        features = _FEATURES * _KNOTS + 1
        if self.task.scenario.rewards_packets:
            return features + PacketKnobs.FEATURES, _KNOBS + PacketKnobs.KNOBS
        return features, _KNOBS

    def task_actions(self, actions: FloatArray) -> FloatArray:
        status = self.task.mac.status
        slot = self._slot
        packets = self._packets
        plain_weight = status.weight(self._alpha) if packets is None else packets.weight(actions[:, _KNOBS:])
        weight = slot.knots.to_users(actions[:, :_KNOTS])
        margin = slot.knots.to_users(actions[:, _KNOTS : 2 * _KNOTS])
        selection, rate, distrust, pace = actions[:, 2 * _KNOTS : _KNOBS].T[..., None]
        textbook = LinkAction.textbook(status, self.task.scenario, plain_weight)
        staleness = np.log(slot.age + 1) + 0.5 * pace * np.log(slot.pace + _TINY)
        undone_offset_db = (4 * distrust).clip(0, 1) * status.offset_db
        return LinkAction(
            priority=np.where(status.queue > 0, staleness / 40, textbook.priority),
            weight=textbook.weight * np.exp(0.5 * weight),
            selection_caution=8 * np.maximum(selection, 0),
            rate_caution=4 * np.maximum(rate, 0),
            margin_db=0.5 * margin - undone_offset_db,
        ).knobs()

    def _describe(self, observation: Observation, status: BufferStatus) -> FloatArray:
        s = self.task.scenario
        age = gram.linear(observation["age"]).round()
        waiting = status.queue > 0
        # Those whose turn it is to send a pilot will be known best
        in_turn = np.where(waiting, -age, np.inf).argsort(kind="stable").argsort() < s.most_pilots
        error = np.where(in_turn, 0.0, observation["error"].astype(float))
        knots = Knots(-error, waiting, _KNOTS, self.task.radio.downlink.backend)
        self._slot = _Slot(age, observation["pace"].astype(float), knots)

        mean_gain = observation["mean_gain"]
        per_user = (
            0.5 * np.log(error + _TINY) + 2.5,
            10 * (mean_gain - mean_gain.sum(-1, keepdims=True) / s.users),
            relative_average_rate(status, s.has_queues),
            status.offset_db / 3,
            10.0 * (status.resend > 0) - 1,
            np.log(status.delay),
        )
        unheard = 4 * ((observation["error"] == 1).sum(-1, keepdims=True) / s.users)
        packets = [] if self._packets is None else [self._packets.features()]
        return np.concatenate([knots.means(per_user), unheard, *packets], -1)
