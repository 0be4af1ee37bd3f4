"""Packs of eight float64 numbers as Numba types, so that kernels read as scalar code and solve eight problems at once.

The matrices here are too small for a compiler to vectorise along them. LLVM maps a pack to whatever vector registers
the processor has. Arithmetic never mixes a pack's members, so no result depends on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable

from sdenv.kernels.runtime.compiling import helper
from sdenv.kernels.runtime.lowering import (
    COMPLEX,
    FUSE,
    INDEX,
    MASK,
    REAL,
    VECTOR,
    WIDTH,
    Pack,
    call,
    function,
    pack_of,
    parts_of,
    shuffle,
)


def _operator(symbol: Any, build: Callable[[Any, list[Any], list[Any]], list[Any]], result: Any = None) -> None:
    """Define a binary operator for packs, whose ``build(builder, parts of a, parts of b)`` returns the result's."""

    @type_callable(symbol)
    def _type(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            if not isinstance(a, Pack) and not isinstance(b, Pack):
                return None
            if result is not None:
                return result
            return COMPLEX if COMPLEX in (a, b) else REAL

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a = parts_of(context, builder, signature.args[0], values[0])
        b = parts_of(context, builder, signature.args[1], values[1])
        return pack_of(builder, build(builder, a, b))

    for kinds in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(symbol, *kinds)(lower)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    sums = [builder.fadd(x, y, flags=FUSE) for x, y in zip(a, b, strict=False)]
    unpaired = a[len(b) :] + b[len(a) :]  # the imaginary part, where only one of the two is complex
    return sums + unpaired


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(y) for y in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    re_re, re_im, im_re, im_im = terms
    return [builder.fsub(re_re, im_im, flags=FUSE), builder.fadd(re_im, im_re, flags=FUSE)]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (real,) = b
    return [builder.fdiv(x, real) for x in a]


_operator(operator.add, _add)
_operator(operator.iadd, _add)
_operator(operator.sub, _subtract)
_operator(operator.isub, _subtract)
_operator(operator.mul, _multiply)
_operator(operator.imul, _multiply)
_operator(operator.truediv, _divide)
_operator(operator.gt, lambda builder, a, b: [builder.fcmp_ordered(">", a[0], b[0])], MASK)


@intrinsic
def pack(typing: Any, x: Any) -> Any:
    """A scalar in every member."""
    return function(REAL, (x,), lambda builder, x: x)


@intrinsic
def join(typing: Any, re: Any, im: Any) -> Any:
    """The complex pack re + j·im, from real packs or scalars."""
    return function(COMPLEX, (re, im), lambda builder, re, im: re + im)


@intrinsic
def real(typing: Any, z: Any) -> Any:
    return function(REAL, (z,), lambda builder, z: z[:1])


@intrinsic
def imag(typing: Any, z: Any) -> Any:
    return function(REAL, (z,), lambda builder, z: z[1:])


@intrinsic
def conj(typing: Any, z: Any) -> Any:
    return function(COMPLEX, (z,), lambda builder, z: [z[0], builder.fneg(z[1])])


@intrinsic
def square(typing: Any, z: Any) -> Any:
    """|z|² of a complex pack."""

    def build(builder: Any, z: list[Any]) -> list[Any]:
        squares = [_multiply(builder, [part], [part]) for part in z]
        return _add(builder, *squares)

    return function(REAL, (z,), build)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return function(REAL, (x,), lambda builder, x: [call(builder, f"llvm.sqrt.v{WIDTH}f64", VECTOR, *x)])


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """Members of real ``a`` where ``mask`` holds, else of ``b``."""
    return function(REAL, (mask, a, b), lambda builder, mask, a, b: [builder.select(mask, *a, *b)])


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    """Whether ``mask`` holds for any member."""
    return function(
        types.boolean,
        (mask,),
        lambda builder, m: [call(builder, f"llvm.vector.reduce.or.v{WIDTH}i1", m.type.element, m)],
    )


@intrinsic
def member(typing: Any, x: Any, index: Any) -> Any:
    """One number of a real pack."""
    return types.float64(REAL, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def largest(typing: Any, x: Any) -> Any:
    """The largest member of a real pack that holds no NaN."""

    def build(builder: Any, x: list[Any]) -> list[Any]:
        most = x[0]
        for distance in (4, 2, 1):
            other = shuffle(builder, most, most, [place ^ distance for place in range(WIDTH)])
            most = builder.select(builder.fcmp_ordered(">", most, other), most, other)
        return [builder.extract_element(most, INDEX(0))]

    return function(types.float64, (x,), build)


@intrinsic
def places(typing: Any) -> Any:
    """The pack 0, 1, … 7."""
    return function(REAL, (), lambda builder: [VECTOR([float(place) for place in range(WIDTH)])])


@helper
def quotient(top: Any, bottom: Any) -> Any:
    """top / bottom, and 0 where ``bottom`` is not positive."""
    return where(bottom > 0.0, top / bottom, 0.0)


@register_jitable
def packs(items: int) -> int:
    """How many packs hold that many ``items``."""
    return -(-items // WIDTH)
