"""Packs of eight float64 numbers as Numba types, so that kernels read as scalar code and solve eight problems at once.

The matrices here are too small for a compiler to vectorise along them. LLVM maps a pack to whatever vector registers
the processor has. Arithmetic never mixes a pack's members, so no result depends on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from sdenv.kernels.runtime.compiling import helper

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_CACHE_LINE = 64  # bytes
_LN_TWO = 0.6931471805599453
_ROOT_TWO = 1.4142135623730951
_ROOT_HALF = 0.7071067811865475
_FUSE = ("contract",)  # lets LLVM join a product and a sum in one fused multiply-add


class _Pack(types.Type):
    pass


_REAL = _Pack("RealPack")
_COMPLEX = _Pack("ComplexPack")
_MASK = _Pack("MaskPack")
_LAYOUT = {_REAL: _VECTOR, _COMPLEX: ir.ArrayType(_VECTOR, 2), _MASK: ir.VectorType(ir.IntType(1), WIDTH)}


@register_model(_Pack)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Any) -> None:
        super().__init__(manager, pack, _LAYOUT[pack])


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), list(order)))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real and, if there is one, imaginary vector of a pack or a real scalar."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in range(2)]
    if kind == _REAL:
        return [value]
    scalar = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
    return [_shuffle(builder, one, one, [0] * WIDTH)]


def _whole(builder: Any, parts: list[Any]) -> Any:
    """The pack of these real and, if there is one, imaginary vectors: the inverse of `_parts`."""
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _operator(symbol: Any, build: Callable[[Any, list[Any], list[Any]], list[Any]], result: Any = None) -> None:
    """Define a binary operator for packs, whose ``build(builder, parts of a, parts of b)`` returns the result's."""

    @type_callable(symbol)
    def _type(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            if not isinstance(a, _Pack) and not isinstance(b, _Pack):
                return None
            if result is not None:
                return result
            return _COMPLEX if _COMPLEX in (a, b) else _REAL

        return typer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a = _parts(context, builder, signature.args[0], values[0])
        b = _parts(context, builder, signature.args[1], values[1])
        return _whole(builder, build(builder, a, b))

    for kinds in ((_Pack, _Pack), (_Pack, types.Number), (types.Number, _Pack)):
        lower_builtin(symbol, *kinds)(lower)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    sums = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    unpaired = a[len(b) :] + b[len(a) :]  # the imaginary part, where only one of the two is complex
    return sums + unpaired


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(y) for y in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    re_re, re_im, im_re, im_im = terms
    return [builder.fsub(re_re, im_im, flags=_FUSE), builder.fadd(re_im, im_re, flags=_FUSE)]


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
_operator(operator.gt, lambda builder, a, b: [builder.fcmp_ordered(">", a[0], b[0])], _MASK)


def _function(result: Any, arguments: tuple[Any, ...], build: Callable[..., list[Any]]) -> Any:
    """An intrinsic whose ``build(builder, *parts of each argument)`` returns the result's parts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(arguments, values, strict=True)
        parts = [value if kind == _MASK else _parts(context, builder, kind, value) for kind, value in pairs]
        return _whole(builder, build(builder, *parts))

    return result(*arguments), lower


@intrinsic
def pack(typing: Any, x: Any) -> Any:
    """A scalar in every member."""
    return _function(_REAL, (x,), lambda builder, x: x)


@intrinsic
def join(typing: Any, re: Any, im: Any) -> Any:
    """The complex pack re + j·im, from real packs or scalars."""
    return _function(_COMPLEX, (re, im), lambda builder, re, im: re + im)


@intrinsic
def real(typing: Any, z: Any) -> Any:
    return _function(_REAL, (z,), lambda builder, z: z[:1])


@intrinsic
def imag(typing: Any, z: Any) -> Any:
    return _function(_REAL, (z,), lambda builder, z: z[1:])


@intrinsic
def conj(typing: Any, z: Any) -> Any:
    return _function(_COMPLEX, (z,), lambda builder, z: [z[0], builder.fneg(z[1])])


@intrinsic
def square(typing: Any, z: Any) -> Any:
    """|z|² of a complex pack."""

    def build(builder: Any, z: list[Any]) -> list[Any]:
        squares = [_multiply(builder, [part], [part]) for part in z]
        return _add(builder, *squares)

    return _function(_REAL, (z,), build)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return _function(_REAL, (x,), lambda builder, x: [_call(builder, f"llvm.sqrt.v{WIDTH}f64", _VECTOR, *x)])


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """Members of real ``a`` where ``mask`` holds, else of ``b``."""
    return _function(_REAL, (mask, a, b), lambda builder, mask, a, b: [builder.select(mask, *a, *b)])


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    """Whether ``mask`` holds for any member."""
    return _function(
        types.boolean,
        (mask,),
        lambda builder, m: [_call(builder, f"llvm.vector.reduce.or.v{WIDTH}i1", m.type.element, m)],
    )


@intrinsic
def member(typing: Any, x: Any, index: Any) -> Any:
    """One number of a real pack."""
    return types.float64(_REAL, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def _exponent_and_mantissa(typing: Any, x: Any) -> Any:
    """For positive x = m·2ᵉ with m in [1, 2): e + jm."""

    def build(builder: Any, x: list[Any]) -> list[Any]:
        bits = builder.bitcast(x[0], _INTEGERS)
        biased = builder.lshr(bits, _INTEGERS([52] * WIDTH))
        exponent = builder.sub(biased, _INTEGERS([1023] * WIDTH))
        fraction = builder.and_(bits, _INTEGERS([2**52 - 1] * WIDTH))
        mantissa = builder.or_(fraction, _INTEGERS([1023 << 52] * WIDTH))
        return [builder.sitofp(exponent, _VECTOR), builder.bitcast(mantissa, _VECTOR)]

    return _function(_COMPLEX, (x,), build)


@helper
def log1p(x: Any) -> Any:
    """ln(1 + x) to float64 precision, from the series of atanh. LLVM would call libm once for each member."""
    y = 1.0 + x
    # y = 2^exponent · (1 + m), where 1 + m lies between √½ and √2
    split = _exponent_and_mantissa(y * _ROOT_TWO)
    exponent = real(split)
    m = where(exponent > 0.5, imag(split) * _ROOT_HALF - 1.0, x)
    s = m / (2.0 + m)
    series = pack(0.0)
    for n in range(21, 0, -2):
        series = series * (s * s) + 2.0 / n
    return exponent * _LN_TWO + s * series


@intrinsic
def _nearest_whole(typing: Any, x: Any) -> Any:
    return _function(_REAL, (x,), lambda builder, x: [_call(builder, f"llvm.nearbyint.v{WIDTH}f64", _VECTOR, *x)])


@helper
def turned(turns: Any) -> Any:
    """exp(2πj·turns) to float64 precision, from Taylor's series on at most a quarter turn."""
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


@helper
def quotient(top: Any, bottom: Any) -> Any:
    """top / bottom, and 0 where ``bottom`` is not positive."""
    return where(bottom > 0.0, top / bottom, 0.0)


def _allocator(kind: Any) -> Any:
    """An intrinsic that makes an uninitialised, aligned array of that ``kind`` of pack from a shape."""

    def allocate(typing: Any, shape: Any) -> Any:
        array_type = types.Array(kind, len(shape), "C")

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, values[0])
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(_LAYOUT[kind]))]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            memory = context.nrt.meminfo_alloc_aligned(builder, size=strides[0], align=8 * WIDTH)
            data = builder.bitcast(context.nrt.meminfo_data(builder, memory), _LAYOUT[kind].as_pointer())
            array = context.make_array(array_type)(context, builder)
            populate_array(array, data=data, shape=sizes, strides=strides[1:], itemsize=strides[-1], meminfo=memory)
            return array._getvalue()

        return array_type(types.UniTuple(types.intp, len(shape))), lower

    allocate.__qualname__ = allocate.__name__ = f"allocate_{kind.name}"
    return intrinsic(allocate)


reals = _allocator(_REAL)
complexes = _allocator(_COMPLEX)


def _cells(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Pointers to table[first + i, column]; rows past the end repeat the last one."""
    table = context.make_array(signature.args[0])(context, builder, values[0])
    rows, columns = cgutils.unpack_tuple(builder, table.shape)
    last = builder.sub(rows, rows.type(1))
    cells = []
    for member in range(WIDTH):
        row = builder.add(values[1], rows.type(member))
        inside = builder.icmp_signed("<", row, last)
        row = builder.select(inside, row, last)
        row_start = builder.gep(table.data, [builder.mul(row, columns)])
        cells.append(builder.gep(row_start, [values[2]]))
    return cells


def _prefetch(context: Any, builder: Any, signature: Any, values: Any, writing: bool) -> None:
    """Ask for this column's share of the next pack's rows, in the order of memory.

    The processor's own prefetcher loses track of eight short rows that are read in turns. A stray address is harmless.
    """
    table = context.make_array(signature.args[0])(context, builder, values[0])
    columns = cgutils.unpack_tuple(builder, table.shape)[1]
    width = values[1].type(WIDTH)
    next_pack = builder.mul(builder.add(values[1], width), columns)
    start = builder.add(next_pack, builder.mul(values[2], width))
    address = builder.bitcast(builder.gep(table.data, [start]), cgutils.voidptr_t)
    for offset in range(0, WIDTH * signature.args[0].dtype.bitwidth // 8, _CACHE_LINE):
        line = builder.gep(address, [_INDEX(offset)])
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INDEX(int(writing)), _INDEX(2), _INDEX(1))


def _is_table(table: Any) -> bool:
    return bool(table.ndim == 2 and table.layout == "C")


@intrinsic
def gather(typing: Any, table: Any, first: Any, column: Any) -> Any:
    """The pack table[first : first + WIDTH, column]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _cells(context, builder, signature, values)
        if table.dtype == types.complex128:
            _prefetch(context, builder, signature, values, writing=False)
            pair = ir.VectorType(ir.DoubleType(), 2)
            runs = [builder.load(builder.bitcast(cell, pair.as_pointer()), align=8) for cell in cells]
            while len(runs) > 2:
                order = range(2 * runs[0].type.count)
                runs = [_shuffle(builder, a, b, order) for a, b in zip(runs[::2], runs[1::2], strict=True)]
            real_parts = _shuffle(builder, runs[0], runs[1], range(0, 2 * WIDTH, 2))
            imaginary_parts = _shuffle(builder, runs[0], runs[1], range(1, 2 * WIDTH, 2))
            return _whole(builder, [real_parts, imaginary_parts])
        vector = ir.VectorType(context.get_value_type(table.dtype), WIDTH)(None)
        for member, cell in enumerate(cells):
            vector = builder.insert_element(vector, builder.load(cell), _INDEX(member))
        return vector if table.dtype == types.float64 else builder.fpext(vector, _VECTOR)

    result = _COMPLEX if table.dtype == types.complex128 else _REAL
    return (result(table, types.intp, types.intp), lower) if _is_table(table) else None


@intrinsic
def scatter(typing: Any, table: Any, first: Any, column: Any, value: Any) -> Any:
    """Store a pack in table[first : first + WIDTH, column]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, value, values[3])
        _prefetch(context, builder, signature, values, writing=True)
        if table.dtype == types.float32:
            parts = [builder.fptrunc(parts[0], ir.VectorType(ir.FloatType(), WIDTH))]
        cells = _cells(context, builder, signature, values)
        # Backwards, so that the last row ends up with its own member and not a surplus one
        for member, cell in reversed(list(enumerate(cells))):
            if len(parts) == 2:
                pair = _shuffle(builder, parts[0], parts[1], [member, WIDTH + member])
                builder.store(pair, builder.bitcast(cell, pair.type.as_pointer()), align=8)
            else:
                builder.store(builder.extract_element(parts[0], _INDEX(member)), cell)
        return context.get_dummy_value()

    return (types.none(table, types.intp, types.intp, value), lower) if _is_table(table) else None


def _run(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    """A pointer to ``count`` float64 numbers, from array.flat[index] on."""
    data = context.make_array(kind)(context, builder, array).data
    cell = builder.gep(data, [index])
    return builder.bitcast(cell, ir.VectorType(ir.DoubleType(), count).as_pointer())


@intrinsic
def scaled_run(typing: Any, array: Any, index: Any, factor: Any) -> Any:
    """array.flat[index : index + WIDTH / 2] times a complex scalar, with real and imaginary parts alternating."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = builder.load(_run(context, builder, array, values[0], values[1], WIDTH // 2), align=8)
        pair = ir.VectorType(ir.DoubleType(), 2)(None)
        for part in range(2):
            pair = builder.insert_element(pair, builder.extract_value(values[2], part), _INDEX(part))
        doubled = _shuffle(builder, run, run, [member // 2 for member in range(WIDTH)])
        return builder.fmul(doubled, _shuffle(builder, pair, pair, [0, 1] * (WIDTH // 2)), flags=_FUSE)

    return _REAL(array, types.intp, types.complex128), lower


@intrinsic
def store_run(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Store alternating real and imaginary parts in the complex array.flat[index : index + WIDTH / 2]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _run(context, builder, array, values[0], values[1], WIDTH), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _REAL), lower


def packs(items: int) -> int:
    """How many packs hold that many ``items``."""
    return -(-items // WIDTH)
