"""The value of an expression, by Pyomo's own evaluation."""

from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import Expr_ifExpression, StreamBasedExpressionVisitor, replace_expressions

_UNDEFINED = ArithmeticError, TypeError, ValueError  # no value, or a complex one


def value_of(expression: Any) -> float | None:
    """Return its value at the variables' values, or None where it has none.

    Pyomo works out both branches of an `Expr_if`, so one that is not taken is cut off where that fails.
    """
    try:
        return float(pyo.value(expression, exception=False))
    except _UNDEFINED:
        with suppress(*_UNDEFINED):
            return float(pyo.value(_taken_branches(expression), exception=False))
    return None


def _taken_branches(expression: Any) -> Any:
    swaps = {}

    def enter(node: Any) -> tuple[Any, None]:
        if isinstance(node, Expr_ifExpression):
            test, then, otherwise = node.args
            swaps[id(node)] = _taken_branches(then if value_of(test) else otherwise)
        is_open = id(node) not in swaps and hasattr(node, "is_expression_type") and node.is_expression_type()
        return node.args if is_open else (), None

    StreamBasedExpressionVisitor(enterNode=enter).walk_expression(expression)
    return replace_expressions(expression, swaps)
