"""Derivatives of one shape of nonlinear term, shared by every term of that shape.

A model has thousands of terms but only a dozen shapes. CasADi differentiates each shape once, so
compiling costs little more than walking the expressions, and any subset of rows can be evaluated
without compiling again.
"""

import operator
from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from typing import Any

import casadi as ca

from gaspyomo.nlp.recording import Recorded, recorded

Tape = tuple[tuple[Any, ...], ...]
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

    def __init__(self, tape: Tape) -> None:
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

    def _replay(self, tape: Tape) -> Any:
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
def template(tape: Tape) -> Template:
    """Return the template of a tape; models of the same kind share them."""
    return Template(tape)


@lru_cache(maxsize=1024)
def repeated(function: ca.Function, count: int) -> ca.Function:
    """Return a function that applies `function` to each of `count` columns."""
    return function.map(count)
