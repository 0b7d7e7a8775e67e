"""Compile the active part of a Pyomo model to an `Nlp`, with its scaling factors and its special ordered sets."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder

from gaspyomo.core.garbage import collector_paused
from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.program import Nlp, TermGroup, UnsupportedError, active_objective, bounds, values
from gaspyomo.nlp.templates import template
from gaspyomo.nlp.terms import Row, Terms


class ScalingFactors:
    """The factors in a model's suffix `scaling_factor`.

    A block may carry a record `_built`, whose `is_rewritten` says that a factor was meant for another formula.
    """

    def __init__(self, model: pyo.Block) -> None:
        self._finder = SuffixFinder("scaling_factor", None, model)

    def of_variable(self, variable: Any) -> float | None:
        """Return its factor, or None if it has none."""
        factor = self._finder.find(variable)
        if factor is not None and not 0 < abs(factor) < math.inf:
            cause = f"its scaling_factor should be a number other than 0 (found {factor})"
            raise UnsupportedError(f"{variable.name}: {cause}")
        return factor and abs(factor)

    def of_row(self, row: Any) -> float | None:
        """Return the factor of a constraint or an objective, or None if it has none that still holds."""
        factor = self.of_variable(row)
        record = vars(row.parent_block()).get("_built")
        return None if factor and record is not None and record.is_rewritten(row) else factor


def is_implied(constraint: Any) -> bool:
    """Say if its block's record says that it follows from the other rows. It would only slow a local solve."""
    record = vars(constraint.parent_block()).get("_built")
    return record is not None and record.is_implied(constraint)


def members(constraint: Any) -> list[Any]:
    """Return a set's variables in the order of their weights."""
    return [variable for variable, _ in sorted(constraint.get_items(), key=lambda item: item[1])]


def fullest_window(amounts: Array, level: int) -> int:
    """Return the position from which `level` neighbours hold the most."""
    return int(np.convolve(np.abs(np.nan_to_num(amounts)), np.ones(level), "valid").argmax())


def rows_of_sets(sets: Sequence[Any], terms: Terms, limits: Array) -> Iterator[Row]:
    """Yield rows (low, body, high) that let only one window of neighbours in each set differ from 0.

    A binary picks the window. `limits` are the two sides of the rows that `terms` has so far.
    """
    for variable in (variable for constraint in sets for variable in members(constraint)):
        terms.column(variable)
    lower, upper = _implied_bounds(terms, limits)
    for constraint in sets:
        variables = members(constraint)
        level = constraint.level
        if len(variables) <= level:
            continue
        count = len(variables) - level + 1
        picks = [terms.helper(partial(_is_picked, variables, level, first), pyo.Binary) for first in range(count)]
        yield 1, sum(picks), 1
        for position, variable in enumerate(variables):
            picked = sum(picks[max(position - level + 1, 0) : position + 1])
            low = float(lower[terms.column(variable)])
            high = float(upper[terms.column(variable)])
            if not np.isfinite([low, high]).all():
                cause = f"give {variable.name} a lower and an upper bound, so that it can be switched off"
                raise UnsupportedError(f"{constraint.name}: {cause}")
            if high > 0:
                yield None, variable - high * picked, 0
            if low < 0:
                yield 0, variable - low * picked, None


def _is_picked(variables: Sequence[Any], level: int, first: int) -> float | None:
    amounts = values(variables)
    return None if np.isnan(amounts).any() else float(fullest_window(amounts, level) == first)


def _implied_bounds(terms: Terms, limits: Array) -> tuple[Array, Array]:
    """Return the columns' bounds, narrowed by each linear row. Weights that add up to 1 need no bounds of their own."""
    lower, upper = bounds(terms.variables)
    curved = {term[0] for group in terms.nonlinear.values() for term in group}
    entries = [(*key, value) for key, value in terms.linear.items() if value and key[0] >= 0]
    rows, columns, slopes = np.array([entry for entry in entries if entry[0] not in curved]).reshape(-1, 3).T
    rows, columns = rows.astype(int), columns.astype(int)
    offsets = np.array([terms.offsets.get(row, 0.0) for row in range(len(limits))])
    for sign, side in ((1, limits[:, 1]), (-1, limits[:, 0])) * 2:
        slope = sign * slopes
        lowest = np.minimum(slope * lower[columns], slope * upper[columns])
        endless = np.isinf(lowest)
        finite = np.where(np.isinf(lowest), 0.0, lowest)
        room = (sign * (side - offsets) - np.bincount(rows, finite, len(limits)))[rows] + finite
        room[np.bincount(rows, endless, len(limits))[rows] > endless] = np.inf
        np.minimum.at(upper, columns[slope > 0], (room / slope)[slope > 0])
        np.maximum.at(lower, columns[slope < 0], (room / slope)[slope < 0])
    return lower, upper


_OBJECTIVE = -1  # its row, until the number of rows is known


@collector_paused()
def compile_model(model: pyo.Block, variables: Iterable[Any] = (), only: Iterable[Any] | None = None) -> Nlp:
    """Return the model with the scaling factors that it gives.

    `variables` become the first columns, used or not. `only` are the constraints to take; by default all active ones.
    """
    constraints: list[Any] = []
    implied: list[Any] = []
    for constraint in model.component_data_objects(pyo.Constraint, active=True) if only is None else only:
        if is_implied(constraint):
            implied.append(constraint)
        else:
            constraints.append(constraint)
    objective = active_objective(model)
    factors = ScalingFactors(model)
    terms = Terms(variables)
    limits: list[tuple[float, float]] = []
    for constraint in constraints:
        with terms.reading(constraint):
            _add_row(terms, limits, *constraint.to_bounded_expression())
    if objective is not None:
        with terms.reading(objective):
            terms.add(_OBJECTIVE, objective.expr, direction=int(objective.sense))
    if sets := list(model.component_data_objects(pyo.SOSConstraint, active=True)):
        terms.waiting += rows_of_sets(sets, terms, np.array(limits).reshape(-1, 2))
    first_helper = len(limits)
    for row in terms.waiting:  # it may grow meanwhile
        _add_row(terms, limits, *row)

    # A variable in no row must still end within its bounds.
    for variable in model.component_data_objects(pyo.Var, active=True):
        if variable.value is not None:
            terms.column(variable)

    given = [*map(factors.of_row, constraints), *[None] * (len(limits) - first_helper)]
    given.append(1.0 if objective is None else factors.of_row(objective))
    sizes = [None if variable.parent_block() is None else factors.of_variable(variable) for variable in terms.variables]
    scale = np.array([factor or 1.0 for factor in given])
    scale[-1] *= 1 if objective is None else int(objective.sense)
    shapes = {tape: number for number, tape in enumerate(terms.nonlinear)}
    switches = [(shapes[tape], term, slot, first_helper + border) for tape, term, slot, border in terms.switches]
    return _program(
        terms,
        limits,
        constraints=constraints,
        implied=implied,
        size=1 / np.array([factor or 1.0 for factor in sizes]),
        guess_size=np.array([factor is None for factor in sizes], dtype=bool),
        guess_scale=np.array([factor is None for factor in given]),
        switches=np.array(switches, dtype=int).reshape(-1, 4),
    ).times(scale)


def compile_formulas(formulas: Iterable[Any], like: Nlp) -> Nlp:
    """Return a program whose rows are these expressions of another program's variables, unscaled and unlimited."""
    terms = Terms(like.variables)
    limits: list[tuple[float, float]] = []
    for formula in formulas:
        _add_row(terms, limits, None, formula, None)
    if len(terms.variables) > len(like.variables):
        raise UnsupportedError(f"{terms.variables[-1].name} is no part of the model")
    given = {"guess_size": like.guess_size, "guess_scale": np.zeros(len(limits) + 1, dtype=bool)}
    return _program(terms, limits, constraints=[], size=like.size, switches=np.zeros((0, 4), dtype=int), **given)


def _program(terms: Terms, limits: list[tuple[float, float]], **fields: Any) -> Nlp:
    """Return the collected terms as an unscaled program, with these further fields."""
    count = len(limits) + 1
    offsets = np.zeros(count)
    offsets[list(terms.offsets)] = list(terms.offsets.values())
    linear = {key: value for key, value in terms.linear.items() if value}
    rows, columns = np.array(list(linear), dtype=int).reshape(-1, 2).T
    groups = []
    for tape, members in terms.nonlinear.items():
        term_rows, weights, slots, constants = map(np.array, zip(*members, strict=True))
        groups.append(TermGroup(template(tape), term_rows % count, weights, slots.astype(int), constants))
    row_lower, row_upper = np.array(limits, dtype=float).reshape(-1, 2).T
    return Nlp(
        variables=terms.variables,
        row_scale=np.ones(count),
        row_lower=row_lower,
        row_upper=row_upper,
        offsets=offsets,
        linear_rows=rows % count,
        linear_columns=columns,
        linear_values=np.array(list(linear.values()), dtype=float),
        groups=groups,
        parameters=terms.parameters,
        named=terms.named,
        helpers=terms.helpers,
        **fields,
    )


def _add_row(terms: Terms, limits: list[tuple[float, float]], low: Any, body: Any, high: Any) -> None:
    lower = -np.inf if low is None else terms.number(low)
    upper = np.inf if high is None else terms.number(high)
    terms.add(len(limits), body, direction=int(upper < np.inf) - int(lower > -np.inf))
    limits.append((lower, upper))
