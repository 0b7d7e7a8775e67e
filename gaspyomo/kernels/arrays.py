"""The arrays that compiled code takes. Each annotation holds the type that Numba compiles for."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = Annotated[Array, "f8[::1]"]
Floats2 = Annotated[Array, "f8[:, ::1]"]
Singles = Annotated[Array, "f4[::1]"]
Reals = Annotated[Array, "real[::1]"]  # compiled for single and for double precision
Reals2 = Annotated[Array, "real[:, ::1]"]
Reals3 = Annotated[Array, "real[:, :, ::1]"]
Indices = Annotated[Array, "u4[::1]"]  # unsigned, so that no access tests for a negative index
Indices2 = Annotated[Array, "u4[:, ::1]"]
Positions = Annotated[Array, "intp[::1]"]  # NumPy's own indices
Mask = Annotated[Array, "b1[::1]"]

LANES = 8  # numbers that one instruction works on
CONTRADICTION = 5e-7  # how far, scaled, a program's bounds and rows may contradict each other before it counts
FIXED_WIDTH = 1e-10  # a variable whose scaled range is narrower is fixed
REGISTER_LANES = (
    420  # lanes of a register for two grids, unless a grid has more: the registers then fit the first cache
)
BATCH = 32  # terms of a program that run together
UNARY = "neg", "abs", "sqrt", "floor", "exp", "log"
BINARY = "add", "sub", "mul", "div", "pow", "min", "max", "lt", "le", "eq"
SCALAR_ONLY = "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"
OPERATIONS = "literal", "take", "where", *UNARY, *BINARY, *SCALAR_ONLY
"""An instruction is the number of one of these, a register for the result, and three arguments."""
# The columns of `CompiledRows.shapes`: a tape's start in `code`, and its ends for the value, the gradient and the
# Hessian; its numbers of variables, constants and Hessian entries; and its start in `outputs`.
CODE, VALUE_END, GRADIENT_END, HESSIAN_END, VARIABLES, CONSTANTS, HESSIAN_ENTRIES, OUTPUTS = range(8)
# The columns of `CompiledRows.terms`: a term's shape, its row, and its starts in `slots`, `constants` and `pairs`.
SHAPE, ROW, FIRST_SLOT, FIRST_CONSTANT, FIRST_PAIR = range(5)


def indices(values: Any) -> Array:
    """Return whole numbers as `Indices`."""
    return np.ascontiguousarray(values, dtype=np.uint32)


def aligned(count: int, precision: Any) -> Array:
    """Return room for so many numbers, from the start of a cache line."""
    room = np.empty(count + 2 * LANES, precision)
    return room[-room.__array_interface__["data"][0] % 64 // room.itemsize :]


def padded(count: int) -> Array:
    """Return the numbers up to `count`, with the last repeated until they fill whole vectors."""
    return np.minimum(np.arange(-(-count // LANES) * LANES), count - 1)


class Formulas(NamedTuple):
    """Tapes over two grids, for `cross`. Each runs once along the grids, and then once for each point of the first.

    A row of `parts` says where a tape's share of the others lies: the start, the middle and the end in `code`; the
    starts of its inputs, its handovers and its outputs in `moves`, and their end.
    """

    code: Indices2
    parts: Indices2
    moves: Indices2  # a source and a register


class CompiledRows(NamedTuple):
    """An NLP's rows. The *entries* of its derivatives are those of the Jacobian, row by row, and then the Hessian's."""

    code: Indices2
    pool: Floats  # the tapes' literals
    shapes: Indices2
    outputs: Indices  # registers
    terms: Indices2
    weights: Floats
    slots: Indices2  # the column of each variable of each term, and its entry
    constants: Floats
    pairs: Indices  # the entry of each second derivative of each term
    starts: Indices  # of each row's entries
    columns: Indices  # of the Jacobian's entries
    linear: Floats  # likewise, the slopes of the linear terms
    offsets: Floats  # of the rows
    scratch: int  # how many numbers the registers of any tape take


class Pattern(NamedTuple):
    """The upper triangle of a symmetric matrix by columns, without its diagonal, in an order with little fill."""

    order: Indices  # the unknown at each position
    starts: Indices
    above: Indices  # each entry's row, as a position
    sources: Indices  # which of the caller's numbers each entry is
    diagonal: Indices  # likewise, for each position


UNKNOWN = np.dtype(
    [
        *((name, float) for name in ("value", "low", "high", "size")),  # scaled by that size; a row's is its slack
        *((name, float) for name in ("y", "z_low", "z_high")),  # the multipliers of a row, and of the bounds
        *((name, float) for name in ("step", "dy", "dz_low", "dz_high")),  # of those
        *((name, float) for name in ("by_low", "by_high", "weight")),  # 1/distance, and the barrier's curvature
        *((name, float) for name in ("miss", "slope", "curvature")),  # of a row, and of the Lagrangian
        *((name, np.uint32) for name in ("index", "source")),  # its row or column, and its entry in the Hessian
        *((name, bool) for name in ("is_row", "has_low", "has_high")),
    ],
    align=True,
)
"""A variable or a row in an interior-point solve."""
Unknowns = Annotated[Array, UNKNOWN]


class InteriorOptions(NamedTuple):
    """How an interior-point solve starts and ends, in scaled terms."""

    barrier: float  # at the start
    push: float  # how far inside its bounds it starts
    violation: float  # that may be left
    gap: float  # likewise, the mean product of a bound's distance and its multiplier
    iterations: int
    pause: float = 1e7  # entries of the factors, or some 0.2 s, after which Python gets to look at the clock
    damping: float = 0.0  # added to the Hessian's diagonal; it keeps what has no bearing on the cost where it is
    centred: float = 0.0  # a point whose misses are below this lowers its barrier in any case


ENDINGS = (
    "paused",
    "within tolerance",
    "above cutoff",
    "stuck",
    "iteration limit",
    "failed",
)  # of an interior-point solve
