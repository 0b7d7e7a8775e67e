"""Check the values on a Pyomo model by its own expressions. Only the tolerances come from the compiled form."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gaspyomo.nlp.cache import as_written
from gaspyomo.nlp.compiler import ScalingFactors, fullest_window, is_implied, members
from gaspyomo.nlp.program import UnsupportedError, values
from gaspyomo.nlp.scaling import scales_at
from gaspyomo.nlp.terms import value_of

TOLERANCE = 1e-6
"""The largest violation of a verified point, after scaling."""


class Violation(NamedTuple):
    """A bound or a row that the model's values do not meet."""

    name: str
    amount: float  # scaled
    detail: str
    figures: tuple[float, float, float] | None = None  # its value, and the least and the most that it may be

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}"


def out_of_range(value: float, low: float, high: float) -> str:
    """Return the words for a value that is not within its limits."""
    return f"{value:.9g} is " + (f"not {low:.9g}" if low == high else f"outside [{low:.9g}, {high:.9g}]")


class ToleranceScales:
    """The factor of each variable and row: the model's own, or else one that is guessed at the model's point."""

    def __init__(self, model: pyo.Block) -> None:
        self._model = model
        self._given = ScalingFactors(model)

    def factor(self, component: Any) -> float:
        """Return what brings a variable or a constraint to about 1."""
        given = self._given.of_variable(component) if component.ctype is pyo.Var else self._given.of_row(component)
        return given or self._guessed.get(id(component), 1.0)

    @cached_property
    def _guessed(self) -> dict[int, float]:
        try:
            nlp = as_written(self._model)
            _, magnitude, row_scale = scales_at(nlp, values(nlp.program.variables))
        except UnsupportedError:  # another solver's point, on a model that ours cannot take
            return {}
        factors = np.append(1 / magnitude, row_scale).tolist()
        return dict(zip(map(id, nlp.program.variables + nlp.program.constraints), factors, strict=False))


def violations(model: pyo.Block, tolerance: float = TOLERANCE) -> list[Violation]:
    """Return every bound, integrality, active constraint and special ordered set that is violated, the worst first."""
    scales = ToleranceScales(model)
    faults = []

    def within(component: Any, low: float | None, value: float, high: float | None) -> None:
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        if not low <= value <= high:
            amount = max(low - value, value - high) * scales.factor(component)
            if not amount <= tolerance:
                figures = value, low, high
                size = math.inf if math.isnan(amount) else amount
                faults.append(Violation(component.name, size, out_of_range(*figures), figures))

    for variable in variables_of(model):
        value = variable.value
        if value is not None:
            low, high = variable.bounds
            within(variable, low, value, high)
            if variable.is_integer() and math.isfinite(value) and (miss := abs(value - round(value))) > tolerance:
                faults.append(Violation(variable.name, miss, f"{value:.9g} is not a whole number"))
    for constraint in sorted(model.component_data_objects(pyo.Constraint, active=True), key=is_implied):
        if faults and is_implied(constraint):  # it would only repeat its cause
            break
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        value = value_of(body)
        if value is None:
            faults.append(Violation(constraint.name, math.inf, "it cannot be evaluated at this point"))
        else:
            within(constraint, low, value, high)
    for constraint in model.component_data_objects(pyo.SOSConstraint, active=True):
        faults += [fault for fault in _outside_window(constraint, scales) if not fault.amount <= tolerance]
    return sorted(faults, key=lambda violation: -violation.amount)


def variables_of(model: pyo.Block) -> Iterator[Any]:
    """Yield its own, and others that its rows use. Transformed disjunctions leave some in inactive blocks."""
    declared = {id(variable): variable for variable in model.component_data_objects(pyo.Var, active=True)}
    yield from declared.values()
    if model.parent_block() is not None or any(not block.active for block in model.block_data_objects(active=None)):
        rows = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
        yield from {
            id(variable): variable
            for row in rows
            for variable in identify_variables(row.expr)
            if id(variable) not in declared
        }.values()


def _outside_window(constraint: Any, scales: ToleranceScales) -> Iterator[Violation]:
    variables = members(constraint)
    level = constraint.level
    first = fullest_window(values(variables), level) if len(variables) > level else 0
    for variable in variables[:first] + variables[first + level :]:
        if variable.value:
            detail = f"{variable.name} is {variable.value:.9g}, and only {level} neighbours may differ from 0"
            yield Violation(constraint.name, abs(variable.value) * scales.factor(variable), detail)
