"""A start that is given by the variables' names, such as a prediction. It need not be feasible, or complete."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.core.fields import is_real_number
from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.program import is_integral, rounded_bounds
from gaspyomo.solvers.adapter.columns import ColumnMap


def numbers_by_name(given: Any, known: Mapping[str, Any], noun: str) -> dict[str, float]:
    """Return a user's values for some of the `known` names, or refuse them. None and NaN stand for no value."""
    if not hasattr(given, "items") or hasattr(given, "columns"):
        raise InputError(f"expected a dict or a Series of values by name (found {type(given).__name__})")
    numbers = {}
    for name, value in given.items():
        if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
            continue
        if name not in known:
            raise InputError(f"the model has no {noun} {name!r}; {suggestion(str(name), known)}")
        if not is_real_number(value) or math.isinf(value):
            raise InputError(f"{name} should be a finite number (found {brief(value)})")
        numbers[name] = float(value)
    return numbers


def within_domains(variables: list[Any], given: Array) -> Array:
    """Return the values within their variables' bounds, and whole for integers."""
    lower, upper, is_integer = rounded_bounds(variables)
    return np.where(is_integer, np.rint(given), given).clip(lower, upper)


def completed(column_map: ColumnMap, given: Array, cold: Array) -> Array:
    """Return a gas model's variables for given values, which are NaN where there is none.

    Each link gets its likeliest mode, and a whole number of units to suit that. The variables within a station that
    are not given follow from its pressures and flow. `cold` has a new model's values, for all else.
    """
    lower, upper, is_integer = rounded_bounds(column_map.variables)
    is_given = ~np.isnan(given)
    x = np.where(is_given, given, cold).clip(lower, upper)
    x[lower == upper] = lower[lower == upper]
    lacks_units = np.isnan(x[column_map.units]).any()
    is_complete = not np.isnan(x).any() and is_integral(x)[is_integer].all()
    if lacks_units or is_complete:
        return np.where(is_integer, np.rint(x), x)
    point = column_map.to_point(np.nan_to_num(x))
    problem = column_map.problem
    point = replace(point, units=np.rint(point.units).clip(problem.units_min, problem.units_max) * point.running)
    with np.errstate(all="ignore"):
        implied = np.nan_to_num(column_map.to_vector(point, np.nan_to_num(x)))
    return np.where(is_given & ~is_integer, x, implied).clip(lower, upper)
