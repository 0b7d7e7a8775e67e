"""The derivatives of one shape of nonlinear term, which all terms of that shape share.

A model has thousands of terms but only a dozen shapes. CasADi differentiates each shape once, and the result is
recorded as a tape for compiled code. So compiling costs little more than one walk over the expressions.
"""

import operator
from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from gaspyomo.kernels.arrays import BINARY, SCALAR_ONLY, UNARY, Array
from gaspyomo.kernels.tape import Symbol, Tape

_DIRECT_OPERATIONS = {getattr(ca, f"OP_{name.upper()}", None): name for name in UNARY + BINARY + SCALAR_ONLY}
_DIRECT_OPERATIONS |= {ca.OP_FABS: "abs", ca.OP_FMIN: "min", ca.OP_FMAX: "max", ca.OP_CONSTPOW: "pow"}
_COMPOSED_OPERATIONS: dict[int, Callable[..., Any]] = {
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
    tape = Tape()
    work: dict[int, Symbol] = {}
    inputs = [[tape.input() for _ in range(function.nnz_in(i))] for i in range(function.n_in())]
    results = [[0] * function.nnz_out(i) for i in range(function.n_out())]
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        given = function.instruction_input(k)
        to = function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[to[0]][to[1]] = work[given[0]].number
        elif operation == ca.OP_INPUT:
            work[to[0]] = inputs[given[0]][given[1]]
        elif operation == ca.OP_CONST:
            work[to[0]] = tape.symbol(function.instruction_constant(k))
        else:
            values = [work[place] for place in given]
            work[to[0]] = (
                tape.apply(_DIRECT_OPERATIONS[operation], *values)
                if operation in _DIRECT_OPERATIONS
                else _COMPOSED_OPERATIONS[operation](*values)
            )
    first = [symbol.number for symbols in inputs for symbol in symbols]
    order: list[int] = []
    ends: list[int] = []
    for result in results:
        order += tape.needed(result, first + order)
        ends.append(len(order))
    outputs = [number for result in results for number in result]
    code, registers = tape.assemble(first, order, outputs)
    return Recorded(
        code, tape.pool, ends, np.array([registers[output] for output in outputs]), max(registers.values()) + 1
    )


TemplateTape = tuple[tuple[Any, ...], ...]
"""Steps (operation, *arguments); an argument is the position of an earlier step. The leaves are
("variable", slot), ("constant", slot) and ("literal", value). The last step is the term."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: reduce(operator.add, terms),
    "prod": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
}
OPERATIONS |= {
    name: getattr(ca, name)
    for stem in ("sin", "cos", "tan")
    for name in (stem, f"a{stem}", f"{stem}h", f"a{stem}h", "exp", "log", "log10", "sqrt")
}
OPERATIONS |= {
    "abs": ca.fabs,
    "floor": ca.floor,
    "ceil": ca.ceil,
    "max": lambda *terms: reduce(ca.fmax, terms),
    "min": lambda *terms: reduce(ca.fmin, terms),
    "if": lambda test, then, otherwise: ca.if_else(test, then, otherwise),
    "held": lambda test, side: ca.if_else(side == 0, test, side < 0),
    "and": ca.logic_and,
    "<": operator.lt,
    "<=": operator.le,
    "==": ca.eq,
}


class Template:
    """A term f(variables, constants) with its gradient and the lower triangle of its Hessian."""

    def __init__(self, tape: TemplateTape) -> None:
        self._variables = ca.SX.sym("v", sum(step[0] == "variable" for step in tape))
        self._constants = ca.SX.sym("c", sum(step[0] == "constant" for step in tape))
        self._term = self._replay(tape)
        hessian, self._gradient = ca.hessian(self._term, self._variables)
        self._hessian = ca.tril(hessian)
        self.hessian_slots: tuple[list[int], list[int]] = self._hessian.sparsity().get_triplet()
        self.value = ca.Function("value", [self._variables, self._constants], [ca.densify(self._term)])

    @cached_property
    def recorded(self) -> Recorded:
        """The term and its derivatives, for compiled code."""
        outputs = [
            ca.densify(self._term),
            ca.densify(self._gradient),
            ca.vertcat(ca.SX(0, 1), *self._hessian.nonzeros()),
        ]
        return recorded(ca.Function("all", [self._variables, self._constants], outputs, {"cse": True}))

    def _replay(self, tape: TemplateTape) -> Any:
        values: list[Any] = []
        for operation, *arguments in tape:
            if operation == "variable":
                values.append(self._variables[arguments[0]])
            elif operation == "constant":
                values.append(self._constants[arguments[0]])
            elif operation == "literal":
                values.append(arguments[0])
            else:
                values.append(OPERATIONS[operation](*(values[position] for position in arguments)))
        return values[-1]


@lru_cache(maxsize=1024)
def template(tape: TemplateTape) -> Template:
    """Return the template of a tape; models of the same kind share them."""
    return Template(tape)


@lru_cache(maxsize=1024)
def repeated(function: ca.Function, count: int) -> ca.Function:
    """Return a function that applies `function` to each of `count` columns."""
    return function.map(count)
