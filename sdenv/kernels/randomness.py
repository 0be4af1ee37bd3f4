"""Compiled twin of `randomness.fill`: NumPy's seeding, PCG64 and ziggurat, which give the very same numbers.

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
    spread(_fill, len(values), 30 * values.size, states, values.reshape(len(values), -1), normal)
    draws.states = states


@intrinsic
def _step(typing: Any, high: Any, low: Any, add_high: Any, add_low: Any) -> Any:
    """The generator's next state, as its two halves."""

    def lower(context: Any, builder: Any, signature: Any, halves: Any) -> Any:
        wide = ir.IntType(128)
        half = ir.IntType(64)
        state, increment = (
            builder.or_(builder.shl(builder.zext(top, wide), wide(64)), builder.zext(bottom, wide))
            for top, bottom in (halves[:2], halves[2:])
        )
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        parts = builder.trunc(builder.lshr(state, wide(64)), half), builder.trunc(state, half)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.uint64, 2)(*[types.uint64] * 4), lower


@helper
def _output(high: Any, low: Any) -> Any:
    folded = high ^ low
    turn = high >> _U(58)
    return folded >> turn | folded << ((_U(64) - turn) & _U(63))


@helper
def _unit(high: Any, low: Any) -> Any:
    return np.int64(_output(high, low) >> _U(11)) * 2.0**-53


@helper
def _hashed(value: Any, constant: Any, multiplier: int) -> tuple[Any, Any]:
    """With the next constant."""
    following = constant * _U(multiplier) & _WORD
    value = (value ^ constant) * following & _WORD
    return value ^ value >> _U(16), following


@kernel
def _seed(keys: Any, below: int, above: int, states: Any) -> None:
    """As PCG64(above << 64 | key << 3 | below)."""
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
        high, low = _step(add_high + words[0] + _U(low < add_low), low, add_high, add_low)
        states[lane, 0] = high
        states[lane, 1] = low
        states[lane, 2] = add_high
        states[lane, 3] = add_low


@helper
def _normal(high: Any, low: Any, add_high: Any, add_low: Any) -> tuple[float, Any, Any]:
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
                return (ziggurat_nor_r + beyond) * (-1.0 if size >> _U(8) & _U(1) else 1.0), high, low
        high, low = _step(high, low, add_high, add_low)
        if (fi_double[layer - _U(1)] - fi_double[layer]) * _unit(high, low) + fi_double[layer] < np.exp(-0.5 * x * x):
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
