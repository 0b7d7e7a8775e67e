"""Split Pyomo expressions into a constant, linear terms, and nonlinear terms grouped by shape."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pe
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from gaspyomo.nlp.templates import OPERATIONS, Tape


class UnsupportedError(ValueError):
    """The model holds something that Ipopt cannot take."""


_NODES = (
    (pe.SumExpression, "sum"),
    (pe.ProductExpression, "prod"),
    (pe.DivisionExpression, "div"),
    (pe.PowExpression, "pow"),
    (pe.NegationExpression, "neg"),
    (pe.UnaryFunctionExpression, "function"),
    (MaxExpression, "max"),
    (MinExpression, "min"),
    (pe.Expr_ifExpression, "if"),
    (pe.InequalityExpression, "inequality"),
    (pe.EqualityExpression, "=="),
    (pe.RangedExpression, "range"),
)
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
    if not node.is_expression_type() or isinstance(node, pe.numeric_expr.NPV_Mixin):
        return "constant"
    return _operation(type(node))


def _operation(node_type: type) -> str:
    for base, name in _NODES:
        if issubclass(node_type, base):
            return name
    raise UnsupportedError(f"{node_type.__name__} is not supported")


class Terms:
    """Collects the terms of rows. Fixed variables stay variables, so that they can be freed later."""

    def __init__(self, variables: Iterable[Any]) -> None:
        self.variables = list(variables)
        self.offsets: dict[int, float] = defaultdict(float)
        self.linear: dict[tuple[int, int], float] = defaultdict(float)  # by row and column
        self.nonlinear: dict[Tape, list[tuple[int, float, list[int], list[float]]]] = defaultdict(list)
        self.parameters: list[Any] = []  # what was read as a number, but may change
        self.named: list[tuple[Any, Any]] = []  # named expressions with the formula that was read
        self._columns = {id(variable): column for column, variable in enumerate(self.variables)}

    def add(self, row: int, expression: Any, weight: float = 1.0) -> None:
        """Add weight × expression to a row."""
        pending = [(expression, weight)]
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
            else:
                self._add_nonlinear(row, node, weight)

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
        if (value := pe.value(node, exception=False)) is None or isinstance(value, complex) or math.isnan(value):
            raise UnsupportedError(f"{node} has no value")
        return float(value)

    def _formula(self, named: Any) -> Any:
        if (formula := named.args[0]) is None:
            raise UnsupportedError(f"{named.name} has no formula")
        self.named.append((named, formula))
        return formula

    def _add_nonlinear(self, row: int, term: Any, weight: float) -> None:
        tape: list[tuple[Any, ...]] = []
        columns: list[int] = []
        constants: list[float] = []
        seen: dict[int, int] = {}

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
            if kind == "range":
                sides = [emit("<" if strict else "<=", *arguments[i : i + 2]) for i, strict in enumerate(node.strict)]
                return emit("and", *sides)
            if kind == "inequality":
                kind = "<" if node.strict else "<="
            elif kind == "function" and (kind := node.getname()) not in OPERATIONS:
                raise UnsupportedError(f"the function {kind} is not supported")
            return emit(kind, *arguments)

        record(term)
        self.nonlinear[tuple(tape)].append((row, weight, columns, constants))
