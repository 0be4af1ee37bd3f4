"""The paths' gains from slot to slot, and their sum."""

from collections.abc import Sequence

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.interface import Steering
from sdenv.phy.multipath import BLOCK, faded
from sdenv.randomness import Draws, NormalSequence


class Fading:
    """Gauss-Markov fading: ``gain`` (lanes, U, P) becomes keep·gain + renew·noise in every slot."""

    def __init__(self, gain: ComplexArray, keep: ComplexArray, renew: FloatArray, draws: Draws, slots: int) -> None:
        self._gain = gain.copy()
        self._keep = keep
        self._renew = renew
        self._backend = draws.backend
        self._noise = NormalSequence(draws, (*gain.shape[1:], 2), slots) if renew.any() else None

    @property
    def gain(self) -> ComplexArray:
        return self._gain

    def advance(self, steering: Steering) -> ComplexArray:
        """The next slot's channel (lanes, K, U, M)."""
        noise = np.zeros((*self._gain.shape, 2)) if self._noise is None else next(self._noise)
        return self._backend.fade_and_sum(self._gain, self._keep, self._renew, noise, *steering)

    def reseed(self, keys: Sequence[int]) -> None:
        """Take later slots' fading from other random keys."""
        if self._noise is not None:
            self._noise.reseed(keys)


class BlockFading(Fading):
    """`Fading` with the same draws, worked out a block of slots at a time.

    That is faster where there are many paths. Their steering must not change within a block.
    """

    def __init__(self, gain: ComplexArray, keep: ComplexArray, renew: FloatArray, draws: Draws, slots: int) -> None:
        super().__init__(gain, keep, renew, draws, slots)
        self._draws = draws
        self._block = np.empty((len(gain), BLOCK, *gain.shape[1:], 2))
        self._first = gain.copy()  # the gains before the block; ``_gain`` holds those at its end
        self._channels: Sequence[ComplexArray] = ()
        self._used = 0

    @property
    def gain(self) -> ComplexArray:
        gain = self._first
        for slot in range(self._used):
            gain = faded(gain, self._keep, self._renew, self._block[:, slot])
        return gain

    def advance(self, steering: Steering) -> ComplexArray:
        if self._used == len(self._channels):
            self._first[:] = self._gain
            self._used = 0
            noise = self._draws.normal(out=self._block)
            self._channels = self._backend.fade_block(self._gain, self._keep, self._renew, noise, *steering)
        self._used += 1
        return self._channels[self._used - 1]

    def reseed(self, keys: Sequence[int]) -> None:
        self._gain[:] = self.gain  # back from the block's end to the current slot
        self._first[:] = self._gain
        self._draws = self._draws.of(keys)
        self._channels = ()
        self._used = 0
