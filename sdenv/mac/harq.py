"""HARQ: blocks on their way to the users, their decoding, the ACK or NACK, and retransmission."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.backends import READABLE, Backend
from sdenv.config.groups import Frame, ServiceSettings
from sdenv.mac.link_adaptation import OLLA
from sdenv.phy import bler
from sdenv.randomness import Draws, NormalSequence

Places = tuple[IntArray, IntArray, IntArray]  # lanes, users and processes


class Grant(NamedTuple):
    """What the users are given in one slot."""

    served: BoolArray  # (lanes, K, U)
    planned: FloatArray  # (lanes, K, T or 1, U) the SINR that schemes are chosen for, before OLLA's offset
    sinr: FloatArray  # (lanes, K, T, U) the true one
    airtime: FloatArray  # (lanes,) the share of bandwidth × time that carries data


class Attempts(NamedTuple):
    """One row for each user that is sent a block."""

    at: Places
    fresh: BoolArray  # a new block, not a retransmission
    scheme: IntArray  # the MCS index
    bits: IntArray
    symbols: FloatArray  # of the block's first attempt
    gathered: FloatArray  # the information that the user has of it now, in bits
    capacity: FloatArray  # Shannon's, of all its attempts so far, in bits
    error_rate: FloatArray
    steers: BoolArray  # whether its outcome says anything of OLLA's offset

    def where(self, rows: BoolArray) -> Places:
        return self.at[0][rows], self.at[1][rows], self.at[2][rows]


class Harq:
    """Each user has ``feedback_delay`` HARQ processes, just enough never to stall. Arrays are (lanes, U, processes).

    A user gets one block in a slot, over all its subbands: the oldest that it has NACKed, or else a new one.
    """

    def __init__(self, settings: ServiceSettings, frame: Frame, draws: Draws, backend: Backend = READABLE) -> None:
        self._settings = settings
        self._backend = backend
        self._subband_symbols = frame.symbols / frame.subcarriers
        # Every user has a draw in every slot, so that no action changes another's luck
        self._luck = NormalSequence(draws, (frame.users,), frame.slots)
        shape = draws.lanes, frame.users, settings.feedback_delay
        self.slot = 0
        self.olla = OLLA(draws.lanes, frame.users, settings.target_bler, backend)
        self.feedback = np.zeros(shape[:2])  # what has just come in: 1 for an ACK, -1 for a NACK
        self.bits = np.zeros(shape, np.int64)  # neither delivered nor dropped yet
        self.refused = np.zeros(shape, bool)  # NACKed, and waiting to be sent again
        self._attempts = np.zeros(shape, np.int64)
        self._scheme = np.zeros(shape, np.int64)
        self._begun = np.zeros(shape, np.int64)  # the slot of the first attempt
        self._sent_bits = np.zeros(shape, np.int64)
        self._due = np.full(shape, -1)  # the slot that can act on the feedback
        self._symbols = np.zeros(shape)
        self._gathered = np.zeros(shape)
        self._capacity = np.zeros(shape)
        self._failed = np.zeros(shape, bool)
        self._steers = np.zeros(shape, bool)

    def reseed(self, keys: Sequence[int]) -> None:
        self._luck.reseed(keys)

    @property
    def next_resend(self) -> IntArray:
        """The size (lanes, U) of the block that each user would be sent again now; 0 if there is none."""
        lanes, users, _ = self.bits.shape
        return (self.bits * self.refused)[np.arange(lanes)[:, None], np.arange(users), self._next_process()]

    def plan(self, grant: Grant, queued: IntArray | None) -> Attempts:
        """The blocks that ``grant`` carries, with ``queued`` (lanes, U) new bits at most. It changes no state."""
        lane, user = np.nonzero(grant.served.any(1) & (grant.airtime > 0)[:, None])
        at = lane, user, self._next_process()[lane, user]
        subbands = grant.served[lane, :, user]
        fresh = ~self.refused[at]
        symbols = subbands.sum(-1) * self._subband_symbols * grant.airtime[lane]

        def on_tones(sinr: FloatArray) -> tuple[FloatArray, BoolArray]:
            used = subbands.repeat(sinr.shape[2], -1)
            return sinr[lane, :, :, user].reshape(used.shape), used

        fastest = self.olla.select_mcs((lane, user), *on_tones(grant.planned))
        scheme = fastest
        bits = (bler.EFFICIENCIES[scheme] * symbols).astype(np.int64)
        if queued is not None:  # a short queue goes at the safest scheme that carries it
            bits = np.minimum(bits, queued[lane, user])
            scheme = np.minimum(fastest, np.searchsorted(bler.EFFICIENCIES, bits / symbols))
        steers = fresh & (scheme == fastest)

        # A retransmission keeps its block, and adds to what the user has of it
        scheme = np.where(fresh, scheme, self._scheme[at])
        bits = np.where(fresh, bits, self.bits[at])
        first_symbols = np.where(fresh, symbols, self._symbols[at])
        attempt = self._backend.attempt(scheme, *on_tones(grant.sinr))
        gathered = np.where(fresh, 0, self._gathered[at]) + symbols * attempt.information
        combined_sinr = bler.equivalent_sinr(scheme, gathered / first_symbols)
        error_rate = bler.error_rate(scheme, np.where(fresh, attempt.effective_sinr, combined_sinr))

        # The BLER curves' tails and EESM are fits, which know nothing of Shannon's limit
        capacity = np.where(fresh, 0, self._capacity[at]) + symbols * attempt.capacity
        error_rate = np.where(bits > capacity, 1.0, error_rate)
        return Attempts(at, fresh, scheme, bits, first_symbols, gathered, capacity, error_rate, steers)

    def send(self, blocks: Attempts) -> tuple[BoolArray, BoolArray]:
        """Returns which ``blocks`` are decoded, and which have failed for the last time."""
        at = blocks.at
        uniform = ndtr(next(self._luck)[at[:2]])
        failed = uniform < blocks.error_rate
        self._attempts[at] += 1
        self._begun[at] = np.where(blocks.fresh, self.slot, self._begun[at])
        self._scheme[at] = blocks.scheme
        self._symbols[at] = blocks.symbols
        self._gathered[at] = blocks.gathered
        self._capacity[at] = blocks.capacity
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
        nacked = due & self._failed
        acked = due & ~self._failed
        self.feedback = np.einsum("nup->nu", 1.0 * acked - nacked)
        self.olla.update(acked & self._steers, nacked & self._steers)
        self.refused = (self.refused | nacked) & (self.bits > 0)
        self._attempts *= self.refused | (self._due > self.slot)
        return np.einsum("nup->nu", self._sent_bits * nacked)

    def _next_process(self) -> IntArray:
        """(lanes, U) that of the oldest refused block, or else a free one."""
        return np.where(self.refused, self._begun, self.slot + 1 + self._attempts).argmin(-1)
