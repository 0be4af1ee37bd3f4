"""Logarithms and phasors of packs, to float64 precision. LLVM would call libm once for each member."""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from sdenv.kernels.runtime.compiling import helper
from sdenv.kernels.runtime.lowering import COMPLEX, INDEX, INTEGERS, REAL, VECTOR, WIDTH, call, function
from sdenv.kernels.runtime.simd import imag, join, pack, real

_LN_TWO = 0.6931471805599453


@intrinsic
def _doublings(typing: Any, x: Any, y: Any) -> Any:
    """For positive x and y: e + j·y·2ᵉ, with the whole e that brings y·2ᵉ within a factor of 1.51 of x."""

    def build(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
        # A number's bits, read as an integer, are nearly 2⁵² times its binary logarithm
        y_bits = builder.bitcast(y[0], INTEGERS)
        apart = builder.sub(builder.bitcast(x[0], INTEGERS), y_bits)
        rounded = builder.and_(builder.add(apart, INTEGERS([2**51] * WIDTH)), INTEGERS([-(2**52)] * WIDTH))
        exponent = builder.ashr(rounded, INTEGERS([52] * WIDTH))
        narrow = builder.trunc(exponent, ir.VectorType(INDEX, WIDTH))  # AVX2 converts no 64-bit integers
        return [builder.sitofp(narrow, VECTOR), builder.bitcast(builder.add(y_bits, rounded), VECTOR)]

    return function(COMPLEX, (x, y), build)


@helper
def log1p_ratio(top: Any, bottom: Any) -> Any:
    """ln(1 + top / bottom), from the series of atanh."""
    total = top + bottom
    split = _doublings(total, bottom)
    near = imag(split)
    s = (top + (bottom - near)) / (total + near)  # at most 0.21
    s2 = s * s
    s4 = s2 * s2
    # Two halves, so that neither waits for the other
    even = pack(2.0 / 21)
    for n in range(17, 0, -4):
        even = even * s4 + 2.0 / n
    odd = pack(2.0 / 19)
    for n in range(15, 0, -4):
        odd = odd * s4 + 2.0 / n
    return real(split) * _LN_TWO + s * (even + s2 * odd)


@helper
def log1p(x: Any) -> Any:
    return log1p_ratio(x, pack(1.0))


@intrinsic
def _nearest_whole(typing: Any, x: Any) -> Any:
    return function(REAL, (x,), lambda builder, x: [call(builder, f"llvm.nearbyint.v{WIDTH}f64", VECTOR, *x)])


@helper
def turned(turns: Any) -> Any:
    """exp(2πj·turns), from Taylor's series on at most a quarter turn."""
    halves = _nearest_whole(2.0 * turns)
    angle = (2.0 * turns - halves) * math.pi
    cosine = pack(1.0)
    sine = pack(1.0)
    for n in range(22, 0, -2):
        cosine = 1.0 - cosine * (angle * angle) * (1.0 / (n * (n - 1)))
        sine = 1.0 - sine * (angle * angle) * (1.0 / (n * (n + 1)))
    odd = halves - 2.0 * _nearest_whole(0.5 * halves)
    phasor = join(cosine, sine * angle)
    sign = 1.0 - 2.0 * odd * odd  # -1 after an odd number of half turns
    return phasor * sign
