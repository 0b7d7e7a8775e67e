"""A Pyomo model as arrays: scaled rows over scaled variables, with the objective as the last row."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.templates import Template

NO_BOUND = 1e15  # a bound this far out stands for none, and says nothing of where a variable lies
_KNOWN = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix}
_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_nonlinear",
    "Arc": "network.expand_arcs",
    "DerivativeVar": "dae.finite_difference",
}


class UnsupportedError(ValueError):
    """The model holds something that Ipopt cannot take."""


@dataclass(frozen=True)
class TermGroup:
    """Nonlinear terms of one shape: row `rows[i]` has weights[i] × template(columns[i], constants[i])."""

    template: Template
    rows: Array
    weights: Array
    columns: Array  # terms × variable slots
    constants: Array  # terms × constant slots

    def subset(self, chosen: Array) -> "TermGroup":
        """Return the group with only these of its terms."""
        parts = self.rows, self.weights, self.columns, self.constants
        return TermGroup(self.template, *(part[chosen] for part in parts))


@dataclass(frozen=True)
class Nlp:
    """minimise row[-1](x) subject to row_lower ≤ row[:-1](x) ≤ row_upper.

    Rows are multiplied by `row_scale`, which for the objective includes its sense. Variables stay in the model's
    units, and `size` is their typical magnitude. Their bounds are not part of the program, so one program serves many
    solves. After the rows of the model's `constraints` come any that the compiler added.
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
    groups: list[TermGroup]
    parameters: list[Any]  # as in `Terms`
    named: list[tuple[Any, Any]]
    guess_size: Array  # a mask of the columns for which the model gives no scaling factor
    guess_scale: Array  # likewise, of the rows
    helpers: list[tuple[Any, Callable[[], float | None]]]  # the compiler's variables, and their values at the model's
    switches: Array  # for each use of a condition: a group, its term, the slot that holds it, and its border's row
    implied: Sequence[Any] = ()  # the model's constraints that follow from the others, and are left out

    @property
    def sense(self) -> int:
        """1 if the model minimises, or else −1."""
        return 1 if self.row_scale[-1] > 0 else -1

    @cached_property
    def sides(self) -> Array:
        """The lower and the upper limit of each row, the objective included."""
        return np.array([np.append(self.row_lower, -np.inf), np.append(self.row_upper, np.inf)])

    @cached_property
    def limited(self) -> Array:
        """A mask of the rows that have a limit, and the objective."""
        return np.append(np.isfinite(self.sides[:, :-1]).any(axis=0), True)

    def linear_constraints(self) -> Array:
        """Return a mask of the rows that have no nonlinear term. The objective is not among them."""
        linear = np.arange(len(self.offsets)) < len(self.row_lower)
        for group in self.groups:
            linear[group.rows] = False
        return linear

    def scaled_multipliers(self, duals: Array) -> Array:
        """Return duals in the model's units as the multipliers of the scaled rows."""
        return -duals * abs(self.row_scale[-1]) / self.row_scale[:-1]

    def times(self, factors: Array) -> "Nlp":
        """Return the program with each row multiplied. Only the objective's factor may be negative."""
        return replace(
            self,
            row_scale=self.row_scale * factors,
            row_lower=self.row_lower * factors[:-1],
            row_upper=self.row_upper * factors[:-1],
            offsets=self.offsets * factors,
            linear_values=self.linear_values * factors[self.linear_rows],
            groups=[replace(group, weights=group.weights * factors[group.rows]) for group in self.groups],
        )


class ColumnBounds(NamedTuple):
    """The bounds of a program's columns, rounded inwards for integers, and their values, with NaN for none."""

    lower: Array
    upper: Array
    is_integer: Array
    values: Array

    @classmethod
    def of(cls, program: Nlp) -> "ColumnBounds":
        """Return what the model has now."""
        return cls(*rounded_bounds(program.variables), values(program.variables))


def borders(program: Nlp) -> Array:
    """Return the row of each condition of an `Expr_if`. It has no limits, and is below 0 where the condition holds."""
    return np.unique(program.switches[:, 3])


def require_model(model: Any) -> None:
    """Refuse what is no constructed Pyomo model."""
    if not isinstance(model, BlockData):
        raise UnsupportedError(f"expected a Pyomo model, found {type(model).__name__}")
    if not model.is_constructed():
        raise UnsupportedError("the model is abstract; solve the one that its create_instance() returns")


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
    boxed = (lower > -NO_BOUND) & (upper < NO_BOUND)
    middle = (np.where(boxed, lower, 0.0) + np.where(boxed, upper, 0.0)) / 2
    return np.clip(np.where(np.isnan(known), middle, known), lower, upper)


def is_integral(x: Array) -> Array:
    """Return which values are whole numbers, up to a solver's tolerance. NaN is none."""
    return np.abs(x - np.rint(x)) < 1e-6


def integers(variables: Sequence[Any]) -> Array:
    """Return which variables are integers. All others that are free must be continuous."""
    domains = {id(variable.domain): variable for variable in variables if not variable.fixed}
    for variable in domains.values():
        if not variable.is_continuous() and not variable.is_integer():
            cause = "its domain is neither an interval nor a range of whole numbers; give each value a binary instead"
            raise UnsupportedError(f"{variable.name}: {cause}")
    integer_domains = {key for key, variable in domains.items() if variable.is_integer()}
    return np.array([id(variable.domain) in integer_domains for variable in variables], dtype=bool)


def rounded_bounds(variables: Sequence[Any]) -> tuple[Array, Array, Array]:
    """Return the lower and upper bounds, rounded inwards for integers, and which variables those are."""
    lower, upper = bounds(variables)
    is_integer = integers(variables)
    lower[is_integer] = np.ceil(lower[is_integer] - 1e-9)
    upper[is_integer] = np.floor(upper[is_integer] + 1e-9)
    return lower, upper, is_integer


def active_objective(model: pyo.Block) -> Any:
    """Return the one active objective, or None. Refuses components that are no part of an NLP."""
    for kind in sorted(model.collect_ctypes(active=True) - _KNOWN, key=lambda kind: kind.__name__, reverse=True):
        way = _TRANSFORMATIONS.get(kind.__name__)
        for component in model.component_objects(kind, active=True):
            if (way or hasattr(component, "deactivate")) and kind.__name__ != "Port" and len(component):
                advice = f": call TransformationFactory({way!r}).apply_to(model)" if way else ""
                cause = f"a {kind.__name__} must be transformed to constraints first{advice}"
                raise UnsupportedError(f"{component.name}: {cause}")
    return only_objective(model)


def only_objective(model: pyo.Block) -> Any:
    """Return the one active objective, or None."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise UnsupportedError(f"only one objective may be active, found {names}; deactivate them and add their sum")
    return objectives[0] if objectives else None


def part_of(program: Nlp, rows: Array, prices: Array, moving: Array, first: Array) -> tuple[Nlp, Array]:
    """Return a part of an NLP as an NLP of its own, and the original column of each of its columns.

    Args:
        program: The whole.
        rows: A mask of the rows to keep.
        prices: For each scaled row, the factor with which it joins the scaled objective.
        moving: A mask of the columns that can change. The objective's terms in the others are left out.
        first: The columns to begin with.
    """
    rows = np.append(rows[: len(program.row_lower)], False)
    prices = np.append(prices[: len(program.row_lower)], 1.0)
    terms = [
        (np.flatnonzero(rows[group.rows]), _priced(group.rows, group.columns, prices, moving))
        for group in program.groups
    ]
    left = [(group, pair) for group, pair in zip(program.groups, terms, strict=True) if sum(map(len, pair))]
    shapes = np.cumsum([sum(map(len, pair)) > 0 for pair in terms]) - 1
    switches = [
        (shapes[group], int(position), slot, row)
        for group, term, slot, row in program.switches.tolist()
        for position in np.flatnonzero(np.append(*terms[group]) == term)
    ]
    switches = [switch for switch in switches if rows[switch[3]]]  # any other condition is not held
    numbers = np.cumsum(rows) - 1
    last = int(rows.sum())
    kept = np.flatnonzero(rows[program.linear_rows])
    priced = _priced(program.linear_rows, program.linear_columns[:, None], prices, moving)

    def placed(term_rows: Array, weights: Array, kept: Array, priced: Array) -> tuple[Array, Array]:
        new_rows = np.append(numbers[term_rows[kept]], np.full(len(priced), last))
        return new_rows, np.append(weights[kept], weights[priced] * prices[term_rows[priced]])

    linear_rows, linear_values = placed(program.linear_rows, program.linear_values, kept, priced)
    linear_columns = program.linear_columns[np.append(kept, priced)]
    groups = []
    for group, pair in left:
        term_rows, weights = placed(group.rows, group.weights, *pair)
        groups.append(replace(group.subset(np.append(*pair)), rows=term_rows, weights=weights))
    used = np.concatenate([linear_columns, *(group.columns.ravel() for group in groups)])
    columns = np.append(first, np.setdiff1d(used, first))
    places = np.zeros(len(program.size), dtype=int)
    places[columns] = np.arange(len(columns))
    rows[-1] = True
    part = replace(
        program,
        variables=[program.variables[column] for column in columns.tolist()],
        constraints=[constraint for constraint, is_kept in zip(program.constraints, rows, strict=False) if is_kept],
        size=program.size[columns],
        guess_size=program.guess_size[columns],
        guess_scale=program.guess_scale[rows],
        row_scale=program.row_scale[rows],
        row_lower=program.row_lower[rows[:-1]],
        row_upper=program.row_upper[rows[:-1]],
        offsets=np.append(program.offsets[rows][:-1], 0.0),
        linear_rows=linear_rows,
        linear_columns=places[linear_columns],
        linear_values=linear_values,
        groups=[replace(group, columns=places[group.columns]) for group in groups],
        switches=np.array([(*switch[:3], numbers[switch[3]]) for switch in switches], dtype=int).reshape(-1, 4),
    )
    return part, columns


def _priced(rows: Array, columns: Array, prices: Array, moving: Array) -> Array:
    return np.flatnonzero((prices[rows] != 0) & moving[columns].any(axis=1))
