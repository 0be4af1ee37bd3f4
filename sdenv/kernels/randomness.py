"""Compiled twin of `sdenv.randomness.fill`: NumPy's seeding, PCG64 and ziggurat, which give the very same numbers.

NumPy takes microseconds to make each lane's generator, and mispredicts a branch on the sign of every normal.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.random._constants import fi_double, ki_double, wi_double, ziggurat_nor_inv_r, ziggurat_nor_r

from sdenv.aliases import FloatArray
from sdenv.kernels.runtime.compiling import helper, kernel
from sdenv.kernels.runtime.threads import spread

_U = np.uint64
_MULTIPLIER = 2549297995355413924 << 64 | 4865540595714422341
_WORD = _U(2**32 - 1)
_SIGNED_WIDTHS = np.concatenate([wi_double, -wi_double])  # by a draw's lowest nine bits


def fill(draws: Any, values: FloatArray, normal: bool) -> None:
    states = draws.states
    if states is None:
        states = np.empty((draws.lanes, 4), _U)
        _seed(np.array(draws.keys, _U), draws.tag & 7, draws.tag >> 64, states)
    work = 30 * values.size
    spread(_fill, len(values), work, states, values.reshape(len(values), -1), normal)
    draws.states = states


@intrinsic
def _step(typing: Any, high: Any, low: Any, add_high: Any, add_low: Any) -> Any:
    """The generator's next state, as its two halves."""

    def lower(context: Any, builder: Any, signature: Any, halves: Any) -> Any:
        wide = ir.IntType(128)
        half = ir.IntType(64)

        def joined(top: Any, bottom: Any) -> Any:
            shifted = builder.shl(builder.zext(top, wide), wide(64))
            return builder.or_(shifted, builder.zext(bottom, wide))

        state = joined(*halves[:2])
        increment = joined(*halves[2:])
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        next_high = builder.trunc(builder.lshr(state, wide(64)), half)
        next_low = builder.trunc(state, half)
        return context.make_tuple(builder, signature.return_type, (next_high, next_low))

    return types.UniTuple(types.uint64, 2)(*[types.uint64] * 4), lower


@helper
def _output(high: Any, low: Any) -> Any:
    """PCG64's 64 random bits for a state: its halves are folded together, and rotated by its top six bits."""
    folded = high ^ low
    turn = high >> _U(58)
    return folded >> turn | folded << ((_U(64) - turn) & _U(63))


@helper
def _unit(high: Any, low: Any) -> Any:
    """The state's uniform number in [0, 1)."""
    top_bits = _output(high, low) >> _U(11)
    return np.int64(top_bits) * 2.0**-53


@helper
def _hashed(value: Any, constant: Any, multiplier: int) -> tuple[Any, Any]:
    """The 32-bit hash of ``value`` in NumPy's SeedSequence, and the constant for the next one."""
    following = constant * _U(multiplier) & _WORD
    value = (value ^ constant) * following & _WORD
    return value ^ value >> _U(16), following


@kernel
def _seed(keys: Any, below: int, above: int, states: Any) -> None:
    """Fill ``states`` (lanes, 4) with the state and increment, in halves, of PCG64(above << 64 | key << 3 | below)."""
    pool = np.empty(4, _U)
    words = np.empty(4, _U)
    for lane in range(len(keys)):
        low = keys[lane] << _U(3) | _U(below)
        constant = _U(0x43B0D7E5)
        pool[0] = low & _WORD
        pool[1] = low >> _U(32)
        pool[2] = keys[lane] >> _U(61) | _U(above)
        pool[3] = 0
        for i in range(4):
            pool[i], constant = _hashed(pool[i], constant, 0x931E8875)
        for source in range(4):
            for i in range(4):
                if i != source:
                    value, constant = _hashed(pool[source], constant, 0x931E8875)
                    value = _U(0xCA01F9DD) * pool[i] - _U(0x4973F715) * value & _WORD
                    pool[i] = value ^ value >> _U(16)
        constant = _U(0x8B51F9DD)
        for i in range(4):
            first, constant = _hashed(pool[2 * i % 4], constant, 0x58F38DED)
            second, constant = _hashed(pool[(2 * i + 1) % 4], constant, 0x58F38DED)
            words[i] = second << _U(32) | first
        add_high = words[2] << _U(1) | words[3] >> _U(63)
        add_low = words[3] << _U(1) | _U(1)
        low = add_low + words[1]
        carry = _U(low < add_low)
        high = add_high + words[0] + carry
        high, low = _step(high, low, add_high, add_low)
        states[lane, 0] = high
        states[lane, 1] = low
        states[lane, 2] = add_high
        states[lane, 3] = add_low


@helper
def _normal(high: Any, low: Any, add_high: Any, add_low: Any) -> tuple[float, Any, Any]:
    """A standard normal number by the ziggurat method, and the halves of the state after it."""
    while True:
        high, low = _step(high, low, add_high, add_low)
        bits = _output(high, low)
        layer = bits & _U(255)
        size = bits >> _U(9) & _U(2**52 - 1)
        x = np.int64(size) * _SIGNED_WIDTHS[bits & _U(511)]
        if size < ki_double[layer]:
            return x, high, low
        while layer == 0:  # the tail
            high, low = _step(high, low, add_high, add_low)
            beyond = -ziggurat_nor_inv_r * np.log1p(-_unit(high, low))
            high, low = _step(high, low, add_high, add_low)
            if -2 * np.log1p(-_unit(high, low)) > beyond * beyond:
                negative = size >> _U(8) & _U(1)
                sign = -1.0 if negative else 1.0
                return (ziggurat_nor_r + beyond) * sign, high, low
        high, low = _step(high, low, add_high, add_low)
        thickness = fi_double[layer - _U(1)] - fi_double[layer]
        height = thickness * _unit(high, low) + fi_double[layer]
        if height < np.exp(-0.5 * x * x):
            return x, high, low


@kernel
def _fill(start: int, stop: int, states: Any, values: Any, normal: bool) -> None:
    for lane in range(start, stop):
        high = states[lane, 0]
        low = states[lane, 1]
        add_high = states[lane, 2]
        add_low = states[lane, 3]
        for i in range(values.shape[1]):
            if normal:
                values[lane, i], high, low = _normal(high, low, add_high, add_low)
            else:
                high, low = _step(high, low, add_high, add_low)
                values[lane, i] = _unit(high, low)
        states[lane, 0] = high
        states[lane, 1] = low
