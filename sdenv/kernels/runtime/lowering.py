"""Numba's types for packs, and the steps that turn an operation on them into LLVM's instructions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
INDEX = ir.IntType(32)
FUSE = ("contract",)  # lets LLVM join a product and a sum in one fused multiply-add


class Pack(types.Type):
    pass


REAL = Pack("RealPack")
COMPLEX = Pack("ComplexPack")
MASK = Pack("MaskPack")
LAYOUT = {REAL: VECTOR, COMPLEX: ir.ArrayType(VECTOR, 2), MASK: ir.VectorType(ir.IntType(1), WIDTH)}


@register_model(Pack)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Any) -> None:
        super().__init__(manager, pack, LAYOUT[pack])


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(order)), list(order)))


def parts_of(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real and, if there is one, imaginary vector of a pack or a real scalar."""
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in range(2)]
    if kind == REAL:
        return [value]
    scalar = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(VECTOR(None), scalar, INDEX(0))
    return [shuffle(builder, one, one, [0] * WIDTH)]


def pack_of(builder: Any, parts: list[Any]) -> Any:
    """The pack of these real and, if there is one, imaginary vectors: the inverse of `parts_of`."""
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def function(result: Any, arguments: tuple[Any, ...], build: Callable[..., list[Any]]) -> Any:
    """An intrinsic whose ``build(builder, *parts of each argument)`` returns the result's parts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(arguments, values, strict=True)
        parts = [value if kind == MASK else parts_of(context, builder, kind, value) for kind, value in pairs]
        return pack_of(builder, build(builder, *parts))

    return result(*arguments), lower
