"""A Pyomo model as arrays: scaled rows over scaled variables, with the objective as the last row."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.base.suffix import SuffixFinder

from gaspyomo.nlp.templates import Template, template
from gaspyomo.nlp.terms import Terms, UnsupportedError

Array = NDArray[Any]
_KNOWN = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}


@dataclass(frozen=True)
class Group:
    """Nonlinear terms of one shape: row `rows[i]` has weights[i] × template(columns[i], constants[i])."""

    template: Template
    rows: Array
    weights: Array
    columns: Array  # terms × variable slots
    constants: Array  # terms × constant slots

    def subset(self, chosen: Array) -> "Group":
        parts = self.rows, self.weights, self.columns, self.constants
        return Group(self.template, *(part[chosen] for part in parts))


@dataclass(frozen=True)
class Program:
    """minimise row[-1](x) subject to row_lower ≤ row[:-1](x) ≤ row_upper.

    Rows are multiplied by their `scaling_factor` suffix, and the objective also by its sense.
    Variables stay in the model's units, and `size` is their typical magnitude. Their bounds are
    not part of the program, so one program serves many solves.
    """

    variables: list[Any]
    constraints: list[Any]
    size: Array
    row_scale: Array
    row_lower: Array
    row_upper: Array
    offsets: Array
    linear_rows: Array
    linear_columns: Array
    linear_values: Array
    groups: list[Group]
    parameters: list[Any]  # as in `Terms`
    named: list[tuple[Any, Any]]

    @property
    def sense(self) -> int:
        """1 if the model minimises, or else −1."""
        return 1 if self.row_scale[-1] > 0 else -1


def compile_model(model: pyo.Block, variables: Iterable[Any] = ()) -> Program:
    """Compile the active part of a model. `variables` become the first columns, used or not."""
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    objective = active_objective(model)
    factors = SuffixFinder("scaling_factor", 1.0, model)
    row_scale = [_factor(factors, constraint) for constraint in constraints]
    row_scale.append(1.0 if objective is None else _factor(factors, objective) * int(objective.sense))
    terms, limits = Terms(variables), []
    for row, component in enumerate(constraints if objective is None else [*constraints, objective]):
        try:
            if component is objective:
                terms.add(row, component.expr, row_scale[row])
            else:
                low, body, high = component.to_bounded_expression()
                limits.append(
                    (-np.inf if low is None else terms.number(low), np.inf if high is None else terms.number(high))
                )
                terms.add(row, body, row_scale[row])
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise UnsupportedError(f"{component.name}: {error}") from None

    # A variable in no row must still end within its bounds.
    for variable in model.component_data_objects(pyo.Var, active=True):
        if variable.value is not None:
            terms.column(variable)

    scale = np.array(row_scale)
    row_lower, row_upper = np.array(limits, dtype=float).reshape(-1, 2).T * scale[:-1]
    offsets = np.zeros(len(scale))
    offsets[list(terms.offsets)] = list(terms.offsets.values())
    linear = {key: value for key, value in terms.linear.items() if value}
    rows, columns = np.array(list(linear), dtype=int).reshape(-1, 2).T
    values = np.array(list(linear.values()), dtype=float)
    size = 1 / np.array([_factor(factors, variable) for variable in terms.variables], dtype=float)
    groups = [_group(template(tape), *zip(*members, strict=True)) for tape, members in terms.nonlinear.items()]
    arrays = size, scale, row_lower, row_upper, offsets, rows, columns, values
    return Program(terms.variables, constraints, *arrays, groups, terms.parameters, terms.named)


def bounds(variables: Sequence[Any]) -> tuple[Array, Array]:
    """Return the variables' lower and upper bounds as they are now; a fixed one has both at its value."""
    limits = []
    for variable in variables:
        if not variable.fixed:
            try:
                limits.append(variable.bounds)
            except ValueError as error:
                raise UnsupportedError(f"{variable.name}: its bounds cannot be evaluated: {error}") from None
        elif variable.value is None or not math.isfinite(variable.value):
            raise UnsupportedError(f"{variable.name} is fixed but has no value")
        else:
            limits.append((variable.value, variable.value))
    lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def values(variables: Sequence[Any]) -> Array:
    """Return the variables' values, with NaN for none."""
    return np.array([variable.value for variable in variables], dtype=float)


def starting_point(known: Array, lower: Array, upper: Array) -> Array:
    """Return the known values; for NaN, the middle of the bounds, or else the nearest they allow to 0."""
    boxed = np.isfinite(lower) & np.isfinite(upper)
    middle = (np.where(boxed, lower, 0.0) + np.where(boxed, upper, 0.0)) / 2
    return np.clip(np.where(np.isnan(known), middle, known), lower, upper)


def integers(variables: Sequence[Any]) -> Array:
    """Return which variables are integers. All others that are free must be continuous."""
    domains = {id(variable.domain): variable for variable in variables if not variable.fixed}
    for variable in domains.values():
        if not variable.is_continuous() and not variable.is_integer():
            raise UnsupportedError(f"{variable.name}: its domain is neither an interval nor a range of whole numbers")
    whole = {key for key, variable in domains.items() if variable.is_integer()}
    return np.array([id(variable.domain) in whole for variable in variables], dtype=bool)


def whole_bounds(variables: Sequence[Any]) -> tuple[Array, Array, Array]:
    """Return the lower and upper bounds, rounded inwards for integers, and which variables those are."""
    (lower, upper), whole = bounds(variables), integers(variables)
    lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-9), np.floor(upper[whole] + 1e-9)
    return lower, upper, whole


def active_objective(model: pyo.Block) -> Any:
    """Return the one active objective, or None. Refuses components that are no part of an NLP."""
    for kind in model.collect_ctypes(active=True) - _KNOWN:
        for component in model.component_objects(kind, active=True):
            if hasattr(component, "deactivate") and kind.__name__ != "Port" and len(component):
                raise UnsupportedError(f"{component.name}: a {kind.__name__} must be transformed to constraints first")
    return only_objective(model)


def only_objective(model: pyo.Block) -> Any:
    """Return the one active objective, or None."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise UnsupportedError(f"only one objective may be active, found {', '.join(o.name for o in objectives)}")
    return objectives[0] if objectives else None


def _factor(factors: SuffixFinder, component: Any) -> float:
    if (factor := factors.find(component)) is None or not 0 < abs(factor) < math.inf:
        raise UnsupportedError(f"{component.name}: its scaling_factor should be a number other than 0 (found {factor})")
    return abs(factor)


def _group(shape: Template, rows: Any, weights: Any, columns: Any, constants: Any) -> Group:
    return Group(
        shape, np.array(rows), np.array(weights), np.array(columns, dtype=int), np.array(constants, dtype=float)
    )
