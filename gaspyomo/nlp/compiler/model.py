"""Compile the active part of a Pyomo model to a `Program`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.base.garbage import uncollected
from gaspyomo.nlp.compiler.factors import Factors
from gaspyomo.nlp.compiler.sets import rows_of_sets
from gaspyomo.nlp.compiler.terms import Terms
from gaspyomo.nlp.program import Group, Program, UnsupportedError, active_objective
from gaspyomo.nlp.templates import template

_OBJECTIVE = -1  # its row, until the number of rows is known


@uncollected()
def compile_model(model: pyo.Block, variables: Iterable[Any] = ()) -> Program:
    """Return the model with the scaling factors that it gives. `variables` become the first columns, used or not."""
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    objective, factors = active_objective(model), Factors(model)
    terms, limits = Terms(variables), list[tuple[float, float]]()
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
        size=1 / np.array([factor or 1.0 for factor in sizes]),
        guess_size=np.array([factor is None for factor in sizes], dtype=bool),
        guess_scale=np.array([factor is None for factor in given]),
        switches=np.array(switches, dtype=int).reshape(-1, 4),
    ).times(scale)


def compile_formulas(formulas: Iterable[Any], like: Program) -> Program:
    """Return a program whose rows are these expressions of another program's variables, unscaled and unlimited."""
    terms, limits = Terms(like.variables), list[tuple[float, float]]()
    for formula in formulas:
        _add_row(terms, limits, None, formula, None)
    if len(terms.variables) > len(like.variables):
        raise UnsupportedError(f"{terms.variables[-1].name} is no part of the model")
    given = {"guess_size": like.guess_size, "guess_scale": np.zeros(len(limits) + 1, dtype=bool)}
    return _program(terms, limits, constraints=[], size=like.size, switches=np.zeros((0, 4), dtype=int), **given)


def _program(terms: Terms, limits: list[tuple[float, float]], **fields: Any) -> Program:
    """Return the collected terms as an unscaled program, with these further fields."""
    count = len(limits) + 1
    offsets = np.zeros(count)
    offsets[list(terms.offsets)] = list(terms.offsets.values())
    linear = {key: value for key, value in terms.linear.items() if value}
    rows, columns = np.array(list(linear), dtype=int).reshape(-1, 2).T
    groups = [
        Group(template(tape), np.array(at) % count, np.array(weights), np.array(slots, dtype=int), np.array(constants))
        for tape, found in terms.nonlinear.items()
        for at, weights, slots, constants in [zip(*found, strict=True)]
    ]
    row_lower, row_upper = np.array(limits, dtype=float).reshape(-1, 2).T
    return Program(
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
    least, most = -np.inf if low is None else terms.number(low), np.inf if high is None else terms.number(high)
    terms.add(len(limits), body, direction=int(most < np.inf) - int(least > -np.inf))
    limits.append((least, most))
