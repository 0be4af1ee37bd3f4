"""Random numbers for a batch of episodes, drawn so that no lane or purpose affects another."""

import hashlib
import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.backends import READABLE, Backend, Twin
from sdenv.limits import whole_number

_BUFFER = 2**15  # numbers drawn ahead, over all lanes
_GOLDEN = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, whose multiples stay far apart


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
    DROP = 11
    LINKS = 12


class Purpose(IntEnum):
    EVALUATION = 0
    TRAINING = 1
    VALIDATION = 2
    POLICY = 3
    DESIGN = 4
    SELF_TUNING = 5
    CONTEXT = 6


def named_stream(name: str) -> int:
    """The number of a task's own stream. It lies beyond every `Stream`, and depends on nothing but the name."""
    digest = hashlib.sha256(name.encode()).digest()
    return 2**31 | int.from_bytes(digest[:4])  # the compiled generator takes 32 bits


def derive_seed(seed: int, purpose: Purpose, *more: int) -> int:
    """The first of a run of consecutive seeds that neither nearby seeds nor other purposes reach."""
    seed = whole_number("seed", seed, 0, 2**128)
    sequence = np.random.SeedSequence(seed, spawn_key=(purpose, *more))
    return int(sequence.generate_state(1, np.uint64)[0] >> 2)


def episode_key(generator: np.random.Generator) -> int:
    """The one draw that an episode takes from its environment, so the next does not depend on how far it ran."""
    return int(generator.bit_generator.random_raw())


def seeded_keys(seed: int, lanes: int) -> list[int]:
    """The keys of the first episodes of ``lanes`` lanes that are reset with ``seed``."""
    return [episode_key(np.random.default_rng(seed + lane)) for lane in range(lanes)]


def site_keys(keys: Sequence[int], sites: int) -> list[int]:
    """A key for each site of each lane. The first site has the lane's own."""
    return [(key + site * _GOLDEN) % 2**64 for key in keys for site in range(sites)]


class Draws:
    """One generator for each lane. Every method returns (lanes, *shape), and the same numbers on either backend."""

    def __init__(self, keys: Sequence[int], stream: int, backend: Backend = READABLE) -> None:
        self.keys = keys
        self.lanes = len(keys)
        self._fill = backend.pick(_COMPILED_FILL)
        self._stream = stream
        self.backend = backend
        # A stream's lowest three bits go below the key's 64, and its others above them
        self.tag = stream % 8 | stream // 8 << 67
        self.states: np.ndarray | None = None  # the kernel's generators

    def of(self, keys: Sequence[int]) -> "Draws":
        """The same stream of other ``keys``."""
        return Draws(keys, self._stream, self.backend)

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        """NumPy's own, which take over from the kernel's."""
        made = [np.random.Generator(np.random.PCG64(key << 3 | self.tag)) for key in self.keys]
        for generator, state in zip(made, [] if self.states is None else self.states.tolist(), strict=False):
            place = {"state": state[0] << 64 | state[1], "inc": state[2] << 64 | state[3]}
            generator.bit_generator.state = {**generator.bit_generator.state, "state": place}
        self._fill = fill
        return made

    def uniform(self, *shape: int) -> FloatArray:
        values = np.empty((self.lanes, *shape))
        self._fill(self, values, False)
        return values

    def normal(self, *shape: int, out: FloatArray | None = None) -> FloatArray:
        values = np.empty((self.lanes, *shape)) if out is None else out
        self._fill(self, values, True)
        return values

    def complex_normal(self, *shape: int) -> ComplexArray:
        """Unit variance."""
        return self.normal(*shape, 2).view(complex)[..., 0] * 0.5**0.5


def fill(draws: Draws, values: FloatArray, normal: bool) -> None:
    """Fill each lane's row of ``values`` with standard normals, or else uniformly."""
    for generator, row in zip(draws.generators, values, strict=True):
        draw = generator.standard_normal if normal else generator.random
        draw(out=row)


_COMPILED_FILL = Twin(fill, "randomness")


class NormalSequence:
    """Standard normals (lanes, *shape), slot after slot. Drawing ahead saves calls and does not change the numbers."""

    def __init__(self, draws: Draws, shape: tuple[int, ...], slots: int) -> None:
        self._draws = draws
        self._shape = shape
        self._left = slots
        self._ahead = min(max(_BUFFER // (draws.lanes * math.prod(shape)), 1), 128)
        self._block: FloatArray = np.empty((0, 0))
        self._next = 0

    def reseed(self, keys: Sequence[int]) -> None:
        """Forget what was drawn ahead, and go on with the same stream of other ``keys``."""
        self._left += self._block.shape[1] - self._next
        self._draws = self._draws.of(keys)
        self._block = np.empty((0, 0))
        self._next = 0

    def __next__(self) -> FloatArray:
        if self._next == self._block.shape[1]:
            count = max(min(self._ahead, self._left), 1)
            self._block = self._draws.normal(count, *self._shape)
            self._next = 0
            self._left = self._left - count
        self._next += 1
        return np.ascontiguousarray(self._block[:, self._next - 1])
