"""Packs that run along one vector, where `simd`'s run across eight problems.

A run of a complex vector holds four numbers, with real and imaginary parts alternating.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sdenv.kernels.runtime.compiling import helper
from sdenv.kernels.runtime.lowering import FUSE, INDEX, INTEGERS, REAL, VECTOR, WIDTH, call, function, shuffle
from sdenv.kernels.runtime.simd import anywhere, member, packs


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    """A pointer to a ``vector`` of numbers, from array.flat[index] on."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _masked_run(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """For run ``values[1]`` of the row ``values[0]``: its vector type, its address, and which members lie inside."""
    kind = signature.args[0]
    vector = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
    first = builder.mul(values[1], values[1].type(WIDTH))
    left = builder.sub(context.make_array(kind)(context, builder, values[0]).nitems, first)
    lefts = builder.insert_element(INTEGERS(None), left, INDEX(0))
    inside = builder.icmp_signed("<", INTEGERS(list(range(WIDTH))), shuffle(builder, lefts, lefts, [0] * WIDTH))
    return vector, _address(context, builder, kind, values[0], first, vector), inside


@intrinsic
def load_run(typing: Any, row: Any, run: Any) -> Any:
    """One ``run`` of a real ``row`` whose numbers lie side by side in memory, with zeros beyond the row's end."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, address, inside = _masked_run(context, builder, signature, values)
        name = f"llvm.masked.load.v{WIDTH}f{row.dtype.bitwidth}.p0"
        loaded = call(builder, name, vector, address, INDEX(1), inside, vector(None))
        return loaded if row.dtype == types.float64 else builder.fpext(loaded, VECTOR)

    return (REAL(row, types.intp), lower) if row.ndim == 1 else None


@intrinsic
def store_run(typing: Any, row: Any, run: Any, value: Any) -> Any:
    """Set the numbers that `load_run` reads."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, address, inside = _masked_run(context, builder, signature, values)
        stored = values[2] if row.dtype == types.float64 else builder.fptrunc(values[2], vector)
        name = f"llvm.masked.store.v{WIDTH}f{row.dtype.bitwidth}.p0"
        call(builder, name, ir.VoidType(), stored, address, INDEX(1), inside)
        return context.get_dummy_value()

    return (types.none(row, types.intp, REAL), lower) if row.ndim == 1 else None


@intrinsic
def scaled_reals(typing: Any, array: Any, index: Any, factor: Any) -> Any:
    """The real array.flat[index : index + WIDTH / 2] times a complex scalar, as a complex run."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        half = ir.VectorType(ir.DoubleType(), WIDTH // 2)
        run = builder.load(_address(context, builder, array, values[0], values[1], half), align=8)
        pair = ir.VectorType(ir.DoubleType(), 2)(None)
        for part in range(2):
            pair = builder.insert_element(pair, builder.extract_value(values[2], part), INDEX(part))
        doubled = shuffle(builder, run, run, [place // 2 for place in range(WIDTH)])
        return builder.fmul(doubled, shuffle(builder, pair, pair, [0, 1] * (WIDTH // 2)), flags=FUSE)

    return REAL(array, types.intp, types.complex128), lower


@intrinsic
def store_complexes(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a complex run in array.flat[index : index + WIDTH / 2]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], VECTOR), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, REAL), lower


def _reordering(name: str, order: list[int]) -> Any:
    """An intrinsic that picks a run's members in that ``order``; from WIDTH on, it picks their negatives."""

    def reorder(typing: Any, x: Any) -> Any:
        return function(REAL, (x,), lambda builder, x: [shuffle(builder, x[0], builder.fneg(x[0]), order)])

    reorder.__qualname__ = reorder.__name__ = name
    return intrinsic(reorder)


real_twice = _reordering("real_twice", [0, 0, 2, 2, 4, 4, 6, 6])
imag_twice = _reordering("imag_twice", [1, 1, 3, 3, 5, 5, 7, 7])
times_j = _reordering("times_j", [9, 0, 11, 2, 13, 4, 15, 6])
_halves_swapped = _reordering("halves_swapped", [4, 5, 6, 7, 0, 1, 2, 3])
_neighbours_swapped = _reordering("neighbours_swapped", [2, 3, 0, 1, 6, 7, 4, 5])


@helper
def run_product(a: Any, b: Any) -> Any:
    """Of two complex runs, number by number."""
    return a * real_twice(b) + times_j(a) * imag_twice(b)


@helper
def run_sum(z: Any) -> complex:
    """Of a complex run's four numbers."""
    z = z + _halves_swapped(z)
    z = z + _neighbours_swapped(z)
    return complex(member(z, 0), member(z, 1))


@helper
def is_nonzero(row: Any) -> bool:
    """Whether any number is, of a ``row`` that `load_run` can read."""
    for r in range(packs(len(row))):
        run = load_run(row, r)
        if anywhere(run * run > 0.0):
            return True
    return False
