"""Outer-loop link adaptation (OLLA), and the choice of a modulation and coding scheme (MCS) under it."""

import numpy as np

from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.backends import READABLE, Backend

LARGEST_OFFSET_DB = 20.0
_NACK_STEP_DB = 1.0


class OLLA:
    """``offset_db`` (lanes, U) is taken off each user's expected SINR. A NACK raises it, and an ACK lowers it."""

    def __init__(self, lanes: int, users: int, target_bler: float, backend: Backend = READABLE) -> None:
        self.offset_db = np.zeros((lanes, users))
        self._target = target_bler
        self._backend = backend

    def select_mcs(self, users: tuple[IntArray, IntArray], expected_sinr: FloatArray, used: BoolArray) -> IntArray:
        """The fastest MCS (blocks,) that meets the target on the ``used`` tones of ``expected_sinr`` (blocks, tones).

        ``users`` holds each block's lane and user.
        """
        backoff = 10 ** (-self.offset_db[users][:, None] / 10)
        return self._backend.select_mcs(expected_sinr * backoff, used, self._target)

    def update(self, acked: BoolArray, nacked: BoolArray) -> None:
        """Take in the feedback (lanes, U, HARQ processes) on first attempts."""
        # The two steps cancel when the share of NACKs is the target
        ack_step = self._target / (1 - self._target)
        step_db = _NACK_STEP_DB * np.einsum("nup->nu", nacked - ack_step * acked)
        self.offset_db = (self.offset_db + step_db).clip(-LARGEST_OFFSET_DB, LARGEST_OFFSET_DB)
