"""Arrays of packs, and moving packs between them and NumPy's arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from sdenv.kernels.runtime.compiling import allocating
from sdenv.kernels.runtime.lowering import COMPLEX, INDEX, LAYOUT, REAL, VECTOR, WIDTH, call, pack_of, parts_of, shuffle
from sdenv.kernels.runtime.simd import pack, packs

_CACHE_LINE = 64  # bytes


def _allocator(kind: Any) -> Any:
    """An intrinsic that makes an uninitialised, aligned array of that ``kind`` of pack from a shape."""

    def allocate(typing: Any, shape: Any) -> Any:
        array_type = types.Array(kind, len(shape), "C")

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, values[0])
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(LAYOUT[kind]))]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            memory = context.nrt.meminfo_alloc_aligned(builder, size=strides[0], align=8 * WIDTH)
            data = builder.bitcast(context.nrt.meminfo_data(builder, memory), LAYOUT[kind].as_pointer())
            array = context.make_array(array_type)(context, builder)
            populate_array(array, data=data, shape=sizes, strides=strides[1:], itemsize=strides[-1], meminfo=memory)
            return array._getvalue()

        return array_type(types.UniTuple(types.intp, len(shape))), lower

    allocate.__qualname__ = allocate.__name__ = f"allocate_{kind.name}"
    return intrinsic(allocate)


reals = _allocator(REAL)
complexes = _allocator(COMPLEX)


@allocating
def zero_row(numbers: int) -> Any:
    """Real packs with room for that many ``numbers``."""
    row = reals((packs(numbers),))
    for p in range(len(row)):
        row[p] = pack(0.0)
    return row


def _member_cells(context: Any, builder: Any, kind: Any, row: Any, index: Any) -> list[Any]:
    """Pointers to the real and, if there is one, imaginary part of member ``index`` of a ``row`` of packs."""
    numbers = builder.bitcast(context.make_array(kind)(context, builder, row).data, ir.DoubleType().as_pointer())
    if kind.dtype == REAL:
        return [builder.gep(numbers, [index])]
    earlier_members = builder.and_(index, index.type(-WIDTH))  # whose imaginary parts come first too
    cell = builder.gep(numbers, [builder.add(index, earlier_members)])
    return [cell, builder.gep(cell, [INDEX(WIDTH)])]


def _is_row(row: Any) -> bool:
    return bool(row.ndim == 1 and row.layout == "C")


@intrinsic
def at(typing: Any, row: Any, index: Any) -> Any:
    """One number of a ``row`` of real or complex packs, whose members are counted through."""
    result = types.float64 if row.dtype == REAL else types.complex128

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(cell) for cell in _member_cells(context, builder, row, *values)]
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    return (result(row, types.intp), lower) if _is_row(row) else None


@intrinsic
def put_at(typing: Any, row: Any, index: Any, value: Any) -> Any:
    """Set the number that `at` reads."""
    number = types.float64 if row.dtype == REAL else types.complex128

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [values[2]] if row.dtype == REAL else cgutils.unpack_tuple(builder, values[2], 2)
        for part, cell in zip(parts, _member_cells(context, builder, row, *values[:2]), strict=True):
            builder.store(part, cell)
        return context.get_dummy_value()

    return (types.none(row, types.intp, number), lower) if _is_row(row) else None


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
        _prefetch_line(builder, address, INDEX(offset), writing)


def _prefetch_line(builder: Any, address: Any, offset: Any, writing: bool) -> None:
    line = builder.gep(address, [offset])
    call(builder, "llvm.prefetch.p0", ir.VoidType(), line, INDEX(int(writing)), INDEX(2), INDEX(1))


@intrinsic
def prefetch(typing: Any, block: Any) -> Any:
    """Ask for a contiguous ``block`` that is needed soon, and lies where the processor would not expect it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(block)(context, builder, values[0])
        address = builder.bitcast(array.data, cgutils.voidptr_t)
        size = builder.mul(array.nitems, array.itemsize)
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_CACHE_LINE)) as (offset, _):
            _prefetch_line(builder, address, offset, writing=False)
        return context.get_dummy_value()

    return types.none(block), lower


def _is_table(table: Any) -> bool:
    return bool(table.ndim == 2 and table.layout == "C")


def _complex_pack(builder: Any, cells: list[Any]) -> Any:
    pair = ir.VectorType(ir.DoubleType(), 2)
    runs = [builder.load(builder.bitcast(cell, pair.as_pointer()), align=8) for cell in cells]
    while len(runs) > 2:
        order = range(2 * runs[0].type.count)
        runs = [shuffle(builder, a, b, order) for a, b in zip(runs[::2], runs[1::2], strict=True)]
    real_parts = shuffle(builder, runs[0], runs[1], range(0, 2 * WIDTH, 2))
    imaginary_parts = shuffle(builder, runs[0], runs[1], range(1, 2 * WIDTH, 2))
    return pack_of(builder, [real_parts, imaginary_parts])


@intrinsic
def gather_rows(typing: Any, table: Any, rows: Any, column: Any) -> Any:
    """The pack table[rows, column], of a complex ``table``."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        columns = cgutils.unpack_tuple(builder, array.shape)[1]
        indices = context.make_array(rows)(context, builder, values[1]).data
        starts = [builder.mul(builder.load(builder.gep(indices, [INDEX(place)])), columns) for place in range(WIDTH)]
        return _complex_pack(builder, [builder.gep(array.data, [builder.add(start, values[2])]) for start in starts])

    return (COMPLEX(table, rows, types.intp), lower) if _is_table(table) and _is_row(rows) else None


@intrinsic
def gather(typing: Any, table: Any, first: Any, column: Any) -> Any:
    """The pack table[first : first + WIDTH, column]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _cells(context, builder, signature, values)
        if table.dtype == types.complex128:
            _prefetch(context, builder, signature, values, writing=False)
            return _complex_pack(builder, cells)
        vector = ir.VectorType(context.get_value_type(table.dtype), WIDTH)(None)
        for member, cell in enumerate(cells):
            vector = builder.insert_element(vector, builder.load(cell), INDEX(member))
        return vector if table.dtype == types.float64 else builder.fpext(vector, VECTOR)

    result = COMPLEX if table.dtype == types.complex128 else REAL
    return (result(table, types.intp, types.intp), lower) if _is_table(table) else None


@intrinsic
def scatter(typing: Any, table: Any, first: Any, column: Any, value: Any) -> Any:
    """Store a pack in table[first : first + WIDTH, column]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = parts_of(context, builder, value, values[3])
        _prefetch(context, builder, signature, values, writing=True)
        if table.dtype == types.float32:
            parts = [builder.fptrunc(parts[0], ir.VectorType(ir.FloatType(), WIDTH))]
        cells = _cells(context, builder, signature, values)
        # Backwards, so that the last row ends up with its own member and not a surplus one
        for member, cell in reversed(list(enumerate(cells))):
            if len(parts) == 2:
                pair = shuffle(builder, parts[0], parts[1], [member, WIDTH + member])
                builder.store(pair, builder.bitcast(cell, pair.type.as_pointer()), align=8)
            else:
                builder.store(builder.extract_element(parts[0], INDEX(member)), cell)
        return context.get_dummy_value()

    return (types.none(table, types.intp, types.intp, value), lower) if _is_table(table) else None
