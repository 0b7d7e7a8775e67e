"""A CasADi function as a tape for compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from gaspyomo.native.layouts import ON_ONE, ON_TWO, ONE_BY_ONE, Array
from gaspyomo.native.tape import Symbol, Tape

_SAME = {getattr(ca, f"OP_{name.upper()}", None): name for name in ON_ONE + ON_TWO + ONE_BY_ONE}
_SAME |= {ca.OP_FABS: "abs", ca.OP_FMIN: "min", ca.OP_FMAX: "max", ca.OP_CONSTPOW: "pow"}
_MADE: dict[int, Callable[..., Any]] = {
    ca.OP_ASSIGN: lambda x: x,
    ca.OP_SQ: lambda x: x * x,
    ca.OP_TWICE: lambda x: x + x,
    ca.OP_INV: lambda x: 1 / x,
    ca.OP_CEIL: lambda x: -x.tape.apply("floor", -x),
    ca.OP_SIGN: lambda x: (x > 0) - (x < 0),
    ca.OP_NE: lambda x, y: 1 - x.tape.apply("eq", x, y),
    ca.OP_NOT: lambda x: np.where(x, 0.0, 1.0),
    ca.OP_AND: lambda x, y: np.where(x, np.where(y, 1.0, 0.0), 0.0),
    ca.OP_OR: lambda x, y: np.where(x, 1.0, np.where(y, 1.0, 0.0)),
    ca.OP_IF_ELSE_ZERO: lambda x, y: np.where(x, y, 0.0),
}


class Recorded(NamedTuple):
    """The instructions up to each of the `ends` give one more of the function's results."""

    code: Array
    pool: Array
    ends: list[int]
    outputs: Array  # the register of each number in the results
    registers: int


def recorded(function: ca.Function) -> Recorded:
    """Return a function's tape. Its inputs are in the first registers."""
    tape, work = Tape(), dict[int, Symbol]()
    inputs = [[tape.input() for _ in range(function.nnz_in(i))] for i in range(function.n_in())]
    results = [[0] * function.nnz_out(i) for i in range(function.n_out())]
    for k in range(function.n_instructions()):
        operation, given, to = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[to[0]][to[1]] = work[given[0]].number
        elif operation == ca.OP_INPUT:
            work[to[0]] = inputs[given[0]][given[1]]
        elif operation == ca.OP_CONST:
            work[to[0]] = tape.symbol(function.instruction_constant(k))
        else:
            values = [work[each] for each in given]
            work[to[0]] = tape.apply(_SAME[operation], *values) if operation in _SAME else _MADE[operation](*values)
    first, order, ends = [symbol.number for each in inputs for symbol in each], list[int](), list[int]()
    for result in results:
        order += tape.needed(result, first + order)
        ends.append(len(order))
    outputs = [number for result in results for number in result]
    code, registers = tape.assemble(first, order, outputs)
    return Recorded(code, tape.pool, ends, np.array([registers[each] for each in outputs]), max(registers.values()) + 1)
