"""All that we use of Numba: how a kernel is compiled, and vectors of `LANES` numbers as a type of its own.

With those, a loop is vectorised whatever the compiler thinks of its length. This module and `machine.py` use Numba's
internals, so `pyproject.toml` pins its upper version.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, get_args

import numba
from llvmlite import ir
from numba import types
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic, models, register_model

from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import LANES
from gaspyomo.kernels.library import cache_folder

F = TypeVar("F", bound=Callable[..., Any])
signed: Callable[[Any], int] = numba.intp  # an unsigned and a signed number would add up to a float


def kernel(function: F) -> F:
    """Compile a function for its annotations, or load it. It lets other threads run."""
    annotations = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    signatures = dict.fromkeys(tuple(_type(annotation, real) for annotation in annotations) for real in ("f4", "f8"))
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        compiled = numba.njit(cache=True, nogil=True, **_options(function))(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    for signature in signatures:
        try:
            compiled.compile(signature)
        except OSError as error:  # Numba saves a kernel only once it is ready for use
            _warn_of_cache(error.strerror)
    compiled.disable_compile()
    return compiled


@cache
def _warn_of_cache(cause: str | None) -> None:
    advice = "make room there, or name another folder in NUMBA_CACHE_DIR"
    logger.warning("the compiled solver cannot be kept in %s: %s; %s", cache_folder(), cause, advice)


def helper(function: F) -> F:
    """Compile a function as a part of the kernels that call it."""
    return numba.njit(no_cpython_wrapper=True, **_options(function))(function)


def _options(function: F) -> dict[str, Any]:
    """A division by 0 raises nothing. A function that makes no array counts no references, which is faster."""
    return {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": "zeros" in function.__code__.co_names}


def _type(annotation: Any, real: str) -> Any:
    """Return Numba's type for an annotation. `real` is the precision of the arrays that may have either."""
    if annotation in (int, float, bool):
        return numba.typeof(annotation())
    if hasattr(annotation, "_fields"):
        fields = [_type(field, real) for field in annotation.__annotations__.values()]
        return numba.types.BaseTuple.from_types(fields, annotation)
    kind = get_args(annotation)[1]
    if isinstance(kind, str):
        return normalize_signature(f"({kind.replace('real', real)},)")[0][0]
    return numba.from_dtype(kind)[::1]


class Vector(types.Type):
    """The Numba type of `LANES` numbers that one instruction works on."""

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
    nothing = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = ir.VectorType(ir.IntType(32), LANES)(None)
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
    """Write a vector at a flat position."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.none(array, types.intp, vector), emit


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """Return a vector with one value in all lanes."""
    return Vector(value)(value), lambda context, builder, signature, arguments: splat(builder, *arguments)


@intrinsic
def plus(_: Any, x: Any, y: Any) -> Any:
    """Return the sum of two vectors."""
    return x(x, y), lambda context, builder, signature, arguments: builder.fadd(*arguments)


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    """Return the lesser of two vectors, lane by lane."""
    return x(x, y), lambda context, builder, signature, arguments: lesser(builder, *arguments)
