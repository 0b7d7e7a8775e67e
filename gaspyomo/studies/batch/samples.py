"""A solved model as one sample of a data set: its inputs, its point and its multipliers, by Pyomo's names."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr

from gaspyomo.core.fields import is_real_number
from gaspyomo.io.dataset import Sample
from gaspyomo.nlp.verify import variables_of
from gaspyomo.solvers.ipopt import slopes_here


def sample_of(model: pyo.Block, *, has_point: bool) -> Sample:
    """Return the sample. Without a point it has only its inputs, and multipliers only at a local optimum."""
    inputs = {}
    point = {}
    for variable in variables_of(model):
        name = variable.name
        if variable.fixed:
            inputs[name] = variable.value
        else:
            inputs |= {f"{name}.lb": variable.lb, f"{name}.ub": variable.ub}
            point[name] = variable.value
    for parameter in model.component_objects(pyo.Param):
        inputs |= {f"{parameter.name}{_subscript(key)}": value for key, value in parameter.extract_values().items()}
    slopes = slopes_here(model) if has_point else None
    multipliers = {} if slopes is None else slopes.by_name()
    return {"inputs": _numbers(inputs), "points": _numbers(point) if has_point else {}, "multipliers": multipliers}


def _subscript(key: Any) -> str:
    return "" if key is None else index_repr(key)


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if is_real_number(value) and math.isfinite(value)}
