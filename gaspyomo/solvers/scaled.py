"""A model that Pyomo's `core.scale_model` has transformed, whose values are no longer in bar, kg/s and kW."""

from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.model import build_model


def is_scaled(model: pyo.Block) -> bool:
    """Say if a model, or the one that it is part of, was transformed."""
    return _transformed(model) is not None


def require_unscaled(model: pyo.Block) -> None:
    """Refuse such a model, for work that reads or sets its values in our units."""
    if is_scaled(model):
        raise InputError("this needs values in bar and kg/s; give the model as it was before core.scale_model")


def objective_factor(model: pyo.Block) -> float:
    """Return what the transformation multiplied the active objective by; 1 for any other model."""
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    scaled = _transformed(model)
    return 1.0 if scaled is None or objective is None else scaled.component_scaling_factor_map.get(objective, 1.0)


def unscaled(block: pyo.Block) -> pyo.Block:
    """Return a block of `build_model` that holds this one's point and bounds in our units."""
    scaled = _transformed(block)
    if scaled is None:
        return block
    plain = build_model(block.network)
    for family in block.component_objects(pyo.Var, descend_into=False):
        name = scaled.scaled_component_to_original_name_map.get(family, family.name).rpartition(".")[2]
        for key, twin in getattr(plain, name, {}).items():
            factor = scaled.component_scaling_factor_map.get(family[key], 1.0)
            variable = family[key]
            twin.set_value(_over(variable.value, factor), skip_validation=True)
            lower, upper = (_over(side, factor) for side in variable.bounds)
            twin.bounds = (lower, upper) if factor > 0 else (upper, lower)
    return plain


def _over(value: float | None, factor: float) -> float | None:
    return None if value is None else value / factor


def _transformed(block: Any) -> Any:
    while block is not None and "component_scaling_factor_map" not in vars(block):
        block = block.parent_block()
    return block
