"""Random numbers for a batch of episodes, drawn so that no lane or purpose affects another."""

from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.kernels.threads import spread
from sdenv.limits import whole_number

_BUFFER = 2**21  # numbers drawn ahead, over all lanes


class Stream(IntEnum):
    PATHS = 0
    FADING = 1
    MOTION = 2
    HISTORY = 3
    PILOTS = 4
    HARDWARE = 5
    TRAFFIC = 6
    PACE = 7
    DECODING = 8
    REPORTS = 9
    DRIFT = 10


class Purpose(IntEnum):
    EVALUATION = 0
    TRAINING = 1
    VALIDATION = 2
    POLICY = 3
    DESIGN = 4


def derive_seed(seed: int, purpose: Purpose, *more: int) -> int:
    """The first of a run of consecutive seeds that neither nearby seeds nor other purposes reach."""
    seed = whole_number("seed", seed, 0, 2**128)
    return int(np.random.SeedSequence(seed, spawn_key=(purpose, *more)).generate_state(1, np.uint64)[0] >> 2)


def episode_key(generator: np.random.Generator) -> int:
    """The one draw that an episode takes from its environment, so the next does not depend on how far it ran."""
    return int(generator.bit_generator.random_raw())


def seeded_keys(seed: int, lanes: int) -> list[int]:
    """The keys of the first episodes of ``lanes`` lanes that are reset with ``seed``."""
    return [episode_key(np.random.default_rng(seed + lane)) for lane in range(lanes)]


class Draws:
    """One generator for each lane. Every method returns (lanes, *shape)."""

    def __init__(self, keys: Sequence[int], stream: Stream) -> None:
        # A stream's lowest three bits go below the key's 64, and its others above them
        tag = stream % 8 | stream // 8 << 67
        self.generators = [np.random.Generator(np.random.PCG64(key << 3 | tag)) for key in keys]

    def uniform(self, *shape: int) -> FloatArray:
        return self._fill(np.random.Generator.random, shape)

    def normal(self, *shape: int) -> FloatArray:
        return self._fill(np.random.Generator.standard_normal, shape)

    def complex_normal(self, *shape: int) -> ComplexArray:
        """Unit variance."""
        return self.normal(*shape, 2).view(complex)[..., 0] * 0.5**0.5

    def _fill(self, method: Callable[..., FloatArray], shape: tuple[int, ...]) -> FloatArray:
        values = np.empty((len(self.generators), *shape))

        def fill(start: int, stop: int) -> None:
            for generator, row in zip(self.generators[start:stop], values[start:stop], strict=True):
                method(generator, out=row)

        # Short rows would spend their time handing the interpreter lock back and forth
        spread(fill, len(values), 200 * values.size if values[0].size > 2000 else 0)
        return values


class NormalSequence:
    """Standard normals (lanes, *shape), slot after slot. Drawing ahead saves calls and does not change the numbers."""

    def __init__(self, draws: Draws, shape: tuple[int, ...], slots: int) -> None:
        self._draws, self._shape, self._left = draws, shape, slots
        self._ahead = min(max(_BUFFER // (len(draws.generators) * int(np.prod(shape))), 4), 128)
        self._block: FloatArray = np.empty((0, 0))
        self._next = 0

    def redraw(self, draws: Draws) -> None:
        """Forget what was drawn ahead, and go on with ``draws``."""
        self._left += self._block.shape[1] - self._next
        self._draws, self._block, self._next = draws, np.empty((0, 0)), 0

    def __next__(self) -> FloatArray:
        if self._next == self._block.shape[1]:
            count = max(min(self._ahead, self._left), 1)
            self._block, self._next, self._left = self._draws.normal(count, *self._shape), 0, self._left - count
        self._next += 1
        return np.ascontiguousarray(self._block[:, self._next - 1])
