"""Declare indexed variables and constraints together with their scaling factors, and keep a record of them."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.record import Bounds, built

Size = float | Mapping[Any, float]
"""The typical magnitude of a component, or of each of its members."""
Start = Mapping[Any, float] | float | None


def add_variable(
    model: pyo.Block,
    name: str,
    bounds: Mapping[Any, Bounds],
    size: Size = 1.0,
    start: Start = None,
    domain: pyo.Set = pyo.Reals,
) -> None:
    """Add a variable indexed by the keys of `bounds`, with its start moved inside them."""
    variable = pyo.Var(list(bounds), domain=domain)
    model.add_component(name, variable)
    reset_variable(model, name, bounds, start)
    _scale(model, variable, size)


def reset_variable(model: pyo.Block, name: str, bounds: Mapping[Any, Bounds], start: Start) -> None:
    """Give a variable bounds and a start that count as built, and not as edits."""
    variable = getattr(model, name)
    built(model).bounds[name] = bounds
    starts = built(model).starts[name] = {}
    for key, (low, high) in bounds.items():
        member = variable[key]
        member.lower, member.upper = low, high
        if start is not None:
            value = start[key] if isinstance(start, Mapping) else start
            value = value if low is None else max(value, low)
            starts[key] = value if high is None else min(value, high)
            member.set_value(starts[key], skip_validation=True)


def add_constraint(model: pyo.Block, name: str, rows: Mapping[Any, Any], size: Size = 1.0) -> None:
    """Add a constraint indexed by the keys of `rows`."""
    constraint = pyo.Constraint(list(rows), rule=rows or None)
    model.add_component(name, constraint)
    built(model).note(constraint)
    _scale(model, constraint, size)


def add_range(model: pyo.Block, name: str, rows: Mapping[str, tuple[Any, Any, Any]], size: Size = 1.0) -> None:
    """Add low ≤ body ≤ high for each (low, body, high), as the rows [id, "min"] and [id, "max"]."""
    sides = {}
    for key, (low, body, high) in rows.items():
        if low is not None:
            sides[key, "min"] = body - low >= 0
        if high is not None:
            sides[key, "max"] = body - high <= 0
    add_constraint(model, name, sides, {side: size[side[0]] for side in sides} if isinstance(size, Mapping) else size)


def _scale(model: pyo.Block, component: Any, size: Size) -> None:
    if isinstance(size, Mapping):
        for key, member in component.items():
            model.scaling_factor[member] = 1 / size[key]
    else:
        model.scaling_factor.set_value(component, 1 / size, expand=False)
