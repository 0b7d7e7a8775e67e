"""Split Pyomo expressions into a constant, linear terms, and nonlinear terms that are grouped by shape."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pe
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import Expr_ifExpression, StreamBasedExpressionVisitor, replace_expressions
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from gaspyomo.nlp.program import UnsupportedError
from gaspyomo.nlp.templates import OPERATIONS, TemplateTape

_UNDEFINED = ArithmeticError, TypeError, ValueError  # no value, or a complex one
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    **dict.fromkeys((pe.SumExpression, pe.LinearExpression, ExpressionData), lambda *terms: sum(terms)),
    **dict.fromkeys((pe.ProductExpression, pe.MonomialTermExpression), operator.mul),
    pe.DivisionExpression: operator.truediv,
    pe.PowExpression: operator.pow,
    pe.NegationExpression: operator.neg,
}


def value_of(expression: Any) -> float | None:
    """Return its value at the variables' values, or None where it has none.

    Pyomo works out both branches of an `Expr_if`, so one that is not taken is cut off where that fails.
    """
    with suppress(*_UNDEFINED, RecursionError):
        return float(_evaluated(expression))
    try:
        return float(pyo.value(expression, exception=False))
    except _UNDEFINED:
        with suppress(*_UNDEFINED):
            return float(pyo.value(_taken_branches(expression), exception=False))
    return None


def _evaluated(node: Any) -> Any:
    """Work out sums and products by recursion, in half the time of Pyomo's walker, and leave the rest to that."""
    kind = type(node)
    if kind is VarData:
        return node.value
    if kind in native_numeric_types:
        return node
    if operation := _ARITHMETIC.get(kind):
        return operation(*map(_evaluated, node.args))
    return pyo.value(node, exception=False)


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


Row = tuple[Any, Any, Any]  # low ≤ body ≤ high; None for no limit

_NODES = (
    (pe.SumExpression, "sum"),
    (pe.ProductExpression, "prod"),
    (pe.DivisionExpression, "div"),
    (pe.PowExpression, "pow"),
    (pe.NegationExpression, "neg"),
    (pe.AbsExpression, "abs"),
    (pe.UnaryFunctionExpression, "function"),
    (MaxExpression, "max"),
    (MinExpression, "min"),
    (pe.Expr_ifExpression, "if"),
    (pe.InequalityExpression, "inequality"),
    (pe.EqualityExpression, "=="),
    (pe.RangedExpression, "range"),
)
_CONVEX = {"abs": 1, "max": 1, "min": -1}
_KINDS: dict[type, str] = {float: "constant", int: "constant"}


def _kind(node: Any) -> str:
    kind = _KINDS.get(type(node))
    if kind is None:
        kind = _KINDS[type(node)] = _classify(node)
    return kind


def _classify(node: Any) -> str:
    if not hasattr(node, "is_potentially_variable"):
        return "constant"
    if node.is_named_expression_type():
        return "named"
    if node.is_variable_type():
        return "variable"
    if not node.is_expression_type() or (node.is_numeric_type() and not node.is_potentially_variable()):
        return "constant"
    return _operation(type(node))


def _operation(node_type: type) -> str:
    for base, name in _NODES:
        if issubclass(node_type, base):
            return name
    if issubclass(node_type, pe.ExternalFunctionExpression):
        raise UnsupportedError("an ExternalFunction cannot be differentiated; write its formula, or use a Piecewise")
    raise UnsupportedError(f"{node_type.__name__} is not supported; use arithmetic, Pyomo's functions or Expr_if")


class Terms:
    """Collects the terms of rows. Fixed variables stay variables, so that they can be freed later."""

    def __init__(self, variables: Iterable[Any]) -> None:
        self.variables = list(variables)
        self.offsets: dict[int, float] = defaultdict(float)
        self.linear: dict[tuple[int, int], float] = defaultdict(float)  # by row and column
        self.nonlinear: dict[TemplateTape, list[tuple[int, float, list[int], list[float]]]] = defaultdict(list)
        self.parameters: list[Any] = []  # what was read as a number, but may change
        self.named: list[tuple[Any, Any]] = []  # named expressions with the formula that was read
        self.helpers: list[tuple[Any, Callable[[], float | None]]] = []  # see `Nlp`
        self.waiting: list[Row] = []  # rows of our own, for the caller to add
        self.switches: list[tuple[TemplateTape, int, int, int]] = []  # shape, term, constant's slot, waiting row
        self._columns = {id(variable): column for column, variable in enumerate(self.variables)}
        self._borders: dict[tuple[int, int], int] = {}  # the waiting row of each condition

    @contextmanager
    def reading(self, component: Any) -> Iterator[None]:
        """Name the component in any refusal."""
        try:
            yield
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise UnsupportedError(f"{component.name}: {error}") from None

    def add(self, row: int, expression: Any, direction: int = 0) -> None:
        """Add an expression to a row. `direction` is 1 if the row can only gain by being lower, and −1 if by higher."""
        pending = [(expression, 1.0)]
        while pending:
            node, weight = pending.pop()
            kind = _kind(node)
            if weight == 0:
                continue
            if kind == "variable":
                self.linear[row, self.column(node)] += weight
            elif kind == "constant":
                self.offsets[row] += weight * self.number(node)
            elif kind == "named":
                pending.append((self._formula(node), weight))
            elif kind == "sum":
                pending += [(argument, weight) for argument in node.args]
            elif kind == "neg":
                pending.append((node.args[0], -weight))
            elif kind == "prod" and _kind(node.args[0]) == "constant":
                pending.append((node.args[1], weight * self.number(node.args[0])))
            elif kind in ("prod", "div") and _kind(node.args[1]) == "constant":
                factor = self.number(node.args[1])
                pending.append((node.args[0], weight * factor if kind == "prod" else weight / factor))
            elif kind in _CONVEX and _CONVEX[kind] * weight * direction > 0:
                pending.append((self._envelope(node, kind), weight))
            else:
                self._add_nonlinear(row, node, weight)

    def helper(self, value: Callable[[], float | None], domain: Any = pyo.Reals) -> Any:
        """Return a new variable that is no part of the model. `value` works it out from the model's values."""
        variable = pyo.Var(domain=domain, name="a helper")
        variable.construct()
        self.helpers.append((variable, value))
        return variable

    def column(self, variable: Any) -> int:
        """Return a variable's column, which is a new one at first sight."""
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def number(self, node: Any) -> float:
        """Return the present value of a number, a Param or an expression of them."""
        if type(node) in native_numeric_types:
            return float(node)
        self.parameters.append(node)
        value = pe.value(node, exception=False)
        if value is None or isinstance(value, complex) or math.isnan(value):
            raise UnsupportedError(f"{node} has no value")
        return float(value)

    def _formula(self, named: Any) -> Any:
        formula = named.args[0]
        if formula is None:
            raise UnsupportedError(f"{named.name} has no formula")
        self.named.append((named, formula))
        return formula

    def _envelope(self, node: Any, kind: str) -> Any:
        """An optimum often lies on a kink, where Ipopt stalls. A variable beyond all the pieces has none."""
        beyond = self.helper(partial(value_of, node))
        pieces: Sequence[Any] = (node.args[0], -node.args[0]) if kind == "abs" else node.args
        self.waiting += [(None, _CONVEX[kind] * (piece - beyond), 0) for piece in pieces]
        return beyond

    def _border(self, condition: Any, side: int) -> int:
        """Return a waiting row without limits, which is below 0 where this side of the condition holds."""
        key = (id(condition), side)
        if key not in self._borders:
            self._borders[key] = len(self.waiting)
            self.waiting.append((None, condition.args[side] - condition.args[side + 1], None))
        return self._borders[key]

    def _add_nonlinear(self, row: int, term: Any, weight: float) -> None:
        tape: list[tuple[Any, ...]] = []
        columns: list[int] = []
        constants: list[float] = []
        seen: dict[int, int] = {}
        borders: dict[int, int] = {}  # by the slot of the constant that can hold a condition

        def emit(*step: Any) -> int:
            tape.append(step)
            return len(tape) - 1

        def record(node: Any) -> int:
            kind = _kind(node)
            if kind == "constant":
                constants.append(self.number(node))
                return emit("constant", len(constants) - 1)
            if id(node) not in seen:
                seen[id(node)] = record_new(node, kind)
            return seen[id(node)]

        def held(node: Any, side: int, strict: bool, arguments: list[int]) -> int:
            borders[len(constants)] = self._border(node, side)
            return emit("held", emit("<" if strict else "<=", *arguments[side : side + 2]), record(0))

        def record_new(node: Any, kind: str) -> int:
            if kind == "variable":
                columns.append(self.column(node))
                return emit("variable", len(columns) - 1)
            if kind == "pow" and _kind(node.args[1]) == "constant" and self.number(node.args[1]).is_integer():
                # A whole exponent is part of the shape: its derivatives hold at 0 and below.
                return emit("pow", record(node.args[0]), emit("literal", self.number(node.args[1])))
            if kind == "named":
                return record(self._formula(node))
            arguments = [record(argument) for argument in node.args]
            if kind in ("range", "inequality"):
                stricts = node.strict if kind == "range" else (node.strict,)
                sides = [held(node, side, strict, arguments) for side, strict in enumerate(stricts)]
                return emit("and", *sides) if kind == "range" else sides[0]
            if kind == "function":
                kind = node.getname()
            if kind not in OPERATIONS:
                raise UnsupportedError(f"the function {kind} is not supported; write its formula, or use a Piecewise")
            return emit(kind, *arguments)

        record(term)
        # The two functions refer to each other. Without that cycle, their lists are freed at once.
        record_new = None  # type: ignore[assignment]  # noqa: F811
        shape = tuple(tape)
        alike = self.nonlinear[shape]
        self.switches += [(shape, len(alike), slot, border) for slot, border in borders.items()]
        alike.append((row, weight, columns, constants))
