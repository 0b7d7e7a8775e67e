"""Multipliers as Pyomo's suffixes, with the signs of Ipopt's own interface.

Each is the slope of the optimal objective: by a right-hand side (`dual`), a lower bound (`ipopt_zL_*`),
an upper bound (`ipopt_zU_*`) or whichever bound binds (`rc`).
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from gaspyomo.nlp.ipopt import Multipliers
from gaspyomo.nlp.program import Program

DIRECTIONS = {
    "dual": pyo.Suffix.IMPORT_EXPORT,
    "ipopt_zL_out": pyo.Suffix.IMPORT,
    "ipopt_zU_out": pyo.Suffix.IMPORT,
    "ipopt_zL_in": pyo.Suffix.EXPORT,
    "ipopt_zU_in": pyo.Suffix.EXPORT,
}
_INPUTS = "ipopt_zL_in", "ipopt_zU_in"


class Slopes(NamedTuple):
    """The multipliers of a local optimum, with the program that they belong to."""

    program: Program
    multipliers: Multipliers

    def values(self, suffix: str) -> ComponentMap:
        """Return the content of a suffix. Fixed and integer variables have no multiplier."""
        program, (duals, costs) = self
        if suffix == "dual":
            return ComponentMap(zip(program.constraints, (program.sense * duals).tolist(), strict=False))
        low, high = "_zL_" in suffix, "_zU_" in suffix
        costs = program.sense * costs.clip(0 if low else -np.inf, 0 if high else np.inf) + 0.0
        return ComponentMap(
            (variable, cost)
            for variable, cost in zip(program.variables, costs.tolist(), strict=True)
            if not (variable.fixed or variable.is_integer() or variable.parent_block() is None)
            and (variable.has_lb() if low else variable.has_ub() if high else True)
        )


class NlSuffix(pyo.Suffix):
    """A suffix that goes out in `.nl` files alone.

    Pyomo's `.nl` writer asks `export_enabled`. BARON's reads the `direction`, and refuses exports that it lacks.
    """

    def export_enabled(self) -> bool:
        return True


def declare(model: pyo.Block) -> None:
    """Give a model the suffixes that hand multipliers to Ipopt and take them back."""
    for name, direction in DIRECTIONS.items():
        old = model.component(name)
        imports = int(direction & pyo.Suffix.IMPORT)
        if direction & pyo.Suffix.EXPORT and (old is None or not old.export_enabled()):
            model.del_component(name)
            model.add_component(name, NlSuffix(direction=imports))
        elif old is None:
            model.add_component(name, pyo.Suffix(direction=imports))
        else:
            old.direction = int(old.direction) | imports


def wanted(model: pyo.Block) -> list[pyo.Suffix]:
    """Return the suffixes on the model that a solve fills."""
    return [
        suffix
        for suffix in model.component_objects(pyo.Suffix, active=True)
        if suffix.local_name in _INPUTS or (suffix.local_name in (*DIRECTIONS, "rc") and suffix.import_enabled())
    ]


def fill(model: pyo.Block, slopes: Slopes | None) -> None:
    """Fill the declared suffixes, or empty them: those of an earlier point must not pass for the new one's."""
    for suffix in wanted(model):
        suffix.clear()
        if slopes is not None:
            inside = suffix.parent_block()
            found = slopes.values(suffix.local_name).items()
            suffix.update(found if inside is model else [pair for pair in found if _holds(inside, pair[0])])


def read(model: pyo.Block, program: Program) -> Multipliers | None:
    """Return the multipliers that the model exports, or None if it has none for bounds or rows."""
    given = ComponentMap()
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in ("dual", *_INPUTS) and suffix.export_enabled():
            for component, value in suffix.items():
                given[component] = given.get(component, 0.0) + (value or 0.0)
    if not given:
        return None
    parts = [
        np.array([given.get(c, 0.0) for c in components], dtype=float)
        for components in (program.constraints, program.variables)
    ]
    parts[0] = np.pad(parts[0], (0, len(program.row_lower) - len(program.constraints)))
    return Multipliers(*(program.sense * np.nan_to_num(part) for part in parts))


def _holds(block: pyo.Block, component: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block
