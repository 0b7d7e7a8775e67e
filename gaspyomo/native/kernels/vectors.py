"""Vectors of `LANES` numbers as a type of Numba's, so that a loop is vectorised by construction and not by luck."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from gaspyomo.native.layouts import LANES


class Vector(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(f"Vector({number})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.number).get_value_type(), LANES))


def address(builder: Any, data: Any, at: Any, number: Any) -> Any:
    """Return a pointer to the vector that begins at this position."""
    return builder.bitcast(builder.gep(data, [at]), ir.VectorType(number, LANES).as_pointer())


def splat(builder: Any, value: Any) -> Any:
    """Return a vector with one value in all lanes."""
    nothing, first = ir.VectorType(value.type, LANES)(ir.Undefined), ir.VectorType(ir.IntType(32), LANES)(None)
    return builder.shuffle_vector(builder.insert_element(nothing, value, ir.IntType(32)(0)), nothing, first)


def lesser(builder: Any, x: Any, y: Any) -> Any:
    """Return x where it is less than y; so y, where either is NaN."""
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return address(builder, data, arguments[1], context.get_value_type(signature.args[0].dtype))


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Return the vector at a flat position."""
    return Vector(array.dtype)(array, types.intp), lambda *call: call[1].load(_address(*call), align=1)


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.none(array, types.intp, vector), emit


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return Vector(value)(value), lambda context, builder, signature, arguments: splat(builder, *arguments)


@intrinsic
def plus(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, signature, arguments: builder.fadd(*arguments)


@intrinsic
def least(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, signature, arguments: lesser(builder, *arguments)
