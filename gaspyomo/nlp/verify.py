"""Check the values on a Pyomo model with Pyomo's own evaluation, apart from the compiled form."""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder

TOLERANCE = 1e-6
"""The largest violation of a verified point, after multiplying by the `scaling_factor` suffix."""


class Violation(NamedTuple):
    name: str
    amount: float  # scaled
    detail: str

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}"


def violations(model: pyo.Block, tolerance: float = TOLERANCE) -> list[Violation]:
    """Return every bound, integrality and active constraint that is violated, the worst first."""
    factors = SuffixFinder("scaling_factor", 1.0, model)
    found = []

    def within(component: Any, low: float | None, value: float, high: float | None) -> None:
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if not low <= value <= high:
            amount = max(low - value, value - high) * abs(factors.find(component))
            if not amount <= tolerance:
                detail = f"{value:.9g} is " + (f"not {low:.9g}" if low == high else f"outside [{low:.9g}, {high:.9g}]")
                found.append(Violation(component.name, math.inf if math.isnan(amount) else amount, detail))

    for variable in model.component_data_objects(pyo.Var, active=True):
        if (value := variable.value) is not None:
            low, high = variable.bounds
            within(variable, low, value, high)
            if variable.is_integer() and math.isfinite(value) and (miss := abs(value - round(value))) > tolerance:
                found.append(Violation(variable.name, miss, f"{value:.9g} is not a whole number"))
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        try:
            value = float(pyo.value(body, exception=False))
        except (ArithmeticError, TypeError, ValueError):  # no value, or a complex one
            found.append(Violation(constraint.name, math.inf, "it cannot be evaluated at this point"))
        else:
            within(constraint, low, value, high)
    return sorted(found, key=lambda violation: -violation.amount)
