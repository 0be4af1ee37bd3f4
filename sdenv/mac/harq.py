"""Blocks on their way to the users: link adaptation, decoding, feedback and retransmission."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.config.groups import Frame, ServiceSettings
from sdenv.phy import bler
from sdenv.randomness import Draws, NormalSequence

LARGEST_OFFSET_DB = 20.0
_NACK_STEP_DB = 1.0
Places = tuple[IntArray, IntArray, IntArray]  # lanes, users and processes


class Grant(NamedTuple):
    """What the users are given in one slot."""

    served: BoolArray  # (lanes, K, U)
    planned: FloatArray  # (lanes, K, T or 1, U) the SINR that schemes are chosen for, before the outer loop's offset
    sinr: FloatArray  # (lanes, K, T, U) the true one
    airtime: FloatArray  # (lanes,) the share of the slot that pilots leave


class Attempts(NamedTuple):
    """One row for each user that is sent a block."""

    at: Places
    fresh: BoolArray  # a new block, not a retransmission
    scheme: IntArray
    bits: IntArray
    symbols: FloatArray  # of the block's first attempt
    gathered: FloatArray  # the information that the user has of it now, in bits
    error_rate: FloatArray
    steers: BoolArray  # whether its outcome says anything of the outer loop's offset

    def where(self, rows: BoolArray) -> Places:
        return self.at[0][rows], self.at[1][rows], self.at[2][rows]


class Harq:
    """Each user has ``feedback_delay`` processes, which is just enough never to stall. Arrays are (lanes, U, that).

    A user gets one block in a slot, over all its subbands: the oldest that it has refused, or else a new one.
    """

    def __init__(self, settings: ServiceSettings, frame: Frame, draws: Draws) -> None:
        self._settings = settings
        self._subband_symbols = frame.symbols / frame.subcarriers
        # Every user has a draw in every slot, so that no action changes another's luck
        self._luck = NormalSequence(draws, (frame.users,), frame.slots)
        shape = draws.lanes, frame.users, settings.feedback_delay
        self.slot = 0
        self.offset_db = np.zeros(shape[:2])  # the outer loop takes this off the expected SINR
        self.feedback = np.zeros(shape[:2])  # what has just come in: 1 for an ACK, -1 for a NACK
        self.bits = np.zeros(shape, np.int64)  # neither delivered nor dropped yet
        self.refused = np.zeros(shape, bool)  # NACKed, and waiting to be sent again
        self._attempts, self._scheme, self._begun, self._sent_bits = np.zeros((4, *shape), np.int64)
        self._due = np.full(shape, -1)  # the slot that can act on the feedback
        self._symbols, self._gathered = np.zeros((2, *shape))
        self._failed, self._steers = np.zeros((2, *shape), bool)

    def reseed(self, keys: Sequence[int]) -> None:
        self._luck.reseed(keys)

    @property
    def next_resend(self) -> IntArray:
        """The size (lanes, U) of the block that each user would be sent again now; 0 if there is none."""
        return np.take_along_axis(self.bits * self.refused, self._next_process()[..., None], -1)[..., 0]

    def plan(self, grant: Grant, queued: IntArray | None) -> Attempts:
        """The blocks that ``grant`` carries, with ``queued`` (lanes, U) new bits at most. It changes no state."""
        lane, user = np.nonzero(grant.served.any(1))
        at = lane, user, self._next_process()[lane, user]
        subbands = grant.served[lane, :, user]
        fresh = ~self.refused[at]
        symbols = subbands.sum(-1) * self._subband_symbols * grant.airtime[lane]

        def on_tones(sinr: FloatArray) -> tuple[FloatArray, BoolArray]:
            used = np.repeat(subbands, sinr.shape[2], -1)
            return sinr[lane, :, :, user].reshape(used.shape), used

        planned, used = on_tones(grant.planned)
        trusted = planned * 10 ** (-self.offset_db[lane, user, None] / 10)
        scheme = fastest = bler.select_mcs(trusted, used, self._settings.target_bler)
        bits = (bler.EFFICIENCIES[scheme] * symbols).astype(np.int64)
        if queued is not None:  # a short queue goes at the safest scheme that carries it
            bits = np.minimum(bits, queued[lane, user])
            scheme = np.minimum(fastest, np.searchsorted(bler.EFFICIENCIES, bits / symbols))
        steers = fresh & (scheme == fastest)
        scheme = np.where(fresh, scheme, self._scheme[at])
        bits = np.where(fresh, bits, self.bits[at])
        heard = symbols * bler.information(scheme, bler.eesm(scheme, *on_tones(grant.sinr)))
        first = np.where(fresh, symbols, self._symbols[at])
        gathered = np.where(fresh, 0, self._gathered[at]) + heard
        error_rate = bler.error_rate(scheme, bler.equivalent_sinr(scheme, gathered / first))
        return Attempts(at, fresh, scheme, bits, first, gathered, error_rate, steers)

    def send(self, blocks: Attempts) -> tuple[BoolArray, BoolArray]:
        """Returns which ``blocks`` are decoded, and which have failed for the last time."""
        at = blocks.at
        failed = ndtr(next(self._luck)[at[:2]]) < blocks.error_rate
        self._attempts[at] += 1
        self._begun[at] = np.where(blocks.fresh, self.slot, self._begun[at])
        self._scheme[at] = blocks.scheme
        self._symbols[at] = blocks.symbols
        self._gathered[at] = blocks.gathered
        self._due[at] = self.slot + self._settings.feedback_delay
        self._sent_bits[at] = blocks.bits
        self._failed[at] = failed
        self._steers[at] = blocks.steers
        self.refused[at] = False
        lost = failed & (self._attempts[at] == self._settings.harq_attempts)
        self.bits[at] = blocks.bits * (failed & ~lost)
        return ~failed, lost

    def end_slot(self, expired: IntArray | int = 0) -> IntArray:
        """Take the ``expired`` bits out of the blocks, and take in the feedback that is due.

        Returns the bits (lanes, U) that have just been NACKed, as many as were sent.
        """
        self.slot += 1
        self.bits -= expired
        due = self._due == self.slot
        target = self._settings.target_bler
        nacked = due & self._failed
        acked = due & ~self._failed
        self.feedback = (1.0 * acked - nacked).sum(-1)
        # These steps cancel when the share of NACKs is the target
        step_db = _NACK_STEP_DB * ((nacked - target / (1 - target) * acked) * self._steers).sum(-1)
        self.offset_db = np.clip(self.offset_db + step_db, -LARGEST_OFFSET_DB, LARGEST_OFFSET_DB)
        self.refused = (self.refused | nacked) & (self.bits > 0)
        self._attempts *= self.refused | (self._due > self.slot)
        return (self._sent_bits * nacked).sum(-1)

    def _next_process(self) -> IntArray:
        """(lanes, U) that of the oldest refused block, or else a free one."""
        return np.where(self.refused, self._begun, self.slot + 1 + self._attempts).argmin(-1)
