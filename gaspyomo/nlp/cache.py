"""Keep a model's compiled form for as long as it is true to the model."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_fixed

from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.compiler import compile_model
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.program import active_objective
from gaspyomo.nlp.scaling import scaled


class _Cache(dict[int, "Compiled"]):
    """Lives on the model, so that both are freed together. A clone or a pickle of the model gets None."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@dataclass(frozen=True)
class Compiled:
    """A model's compiled form, with what tells whether it is still true to the model."""

    nlp: LocalSolver  # scaled for the values that the model had when it was asked for
    written: LocalSolver  # with the model's own scaling factors alone
    first: Sequence[Any]  # the variables that were to have the first columns
    parts: list[Any]  # the components and expressions that it was made from
    settings: list[Any]  # the sense and the scaling factors
    parameters: Array
    notes: dict[str, Any] = field(default_factory=dict)  # for solvers; kept until more than a Param changes

    def has_form(self, parts: list[Any], settings: list[Any]) -> bool:
        """Say if the model still has the same rows and formulas."""
        same = settings == self.settings and len(parts) == len(self.parts) and all(map(operator.is_, parts, self.parts))
        return same and all(named.args[0] is formula for named, formula in self.nlp.program.named)


def compiled(model: pyo.Block, variables: Sequence[Any] = ()) -> Compiled:
    """Return the model's compiled form, made anew only if more than bounds, values and fixed flags changed."""
    entry = _current(model, variables)
    return replace(entry, nlp=scaled(entry.written))


def as_written(model: pyo.Block) -> LocalSolver:
    """Return the compiled form with the model's own scaling factors alone, and its columns in any order."""
    latest = list(_cache_of(model).values())[-1:]
    return _current(model, latest[0].first if latest else ()).written


def _current(model: pyo.Block, variables: Sequence[Any]) -> Compiled:
    parts, settings = _fingerprint(model, variables)
    entry = _cache_of(model).pop(len(variables), None)
    entry = entry if entry and entry.has_form(parts, settings) else None
    if (
        not entry
        or not np.array_equal(entry.parameters, _parameter_values(entry.nlp))
        or _has_new_values(model, entry.nlp)
    ):
        nlp = LocalSolver(compile_model(model, variables))
        entry = Compiled(nlp, nlp, variables, parts, settings, _parameter_values(nlp), entry.notes if entry else {})
    _cache_of(model)[len(variables)] = entry
    for variable, value in entry.nlp.program.helpers:
        variable.set_value(value(), skip_validation=True)
    return entry


def _cache_of(model: pyo.Block) -> _Cache:
    if not isinstance(vars(model).get("_compiled"), _Cache):
        vars(model)["_compiled"] = _Cache()
    return vars(model)["_compiled"]


def forget(model: pyo.Block) -> None:
    """Drop all that earlier solves left on the model, other than values."""
    vars(model).pop("_compiled", None)


def forget_notes(model: pyo.Block) -> None:
    """Drop what solvers noted in earlier solves, and keep the compiled form."""
    for entry in (vars(model).get("_compiled") or {}).values():
        entry.notes.clear()


def _fingerprint(model: pyo.Block, variables: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Pyomo never changes an expression in place, so the same object is the same formula."""
    objective = active_objective(model)
    rows = [*model.component_data_objects(pyo.Constraint, active=True), *([] if objective is None else [objective])]
    parts = [*variables, *model.component_data_objects(pyo.Var, active=True), *rows, *(row.expr for row in rows)]
    settings: list[Any] = [None if objective is None else objective.sense]
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "scaling_factor":
            parts += suffix.keys()
            settings += suffix.values()
    if sets := list(model.component_data_objects(pyo.SOSConstraint, active=True)):  # their rows hold bounds
        parts += [variable for constraint in sets for variable in constraint.get_variables()]
        settings += [(constraint.level, [weight for _, weight in constraint.get_items()]) for constraint in sets]
        settings += [
            (variable.bounds, variable.fixed and variable.value) for variable in model.component_data_objects(pyo.Var)
        ]
    return parts, settings


def _parameter_values(nlp: LocalSolver) -> Array:
    nodes = nlp.program.parameters  # a fixed variable may serve as a bound
    return np.array([pyo.value(node, exception=False) if is_fixed(node) else None for node in nodes], dtype=float)


def _has_new_values(model: pyo.Block, nlp: LocalSolver) -> bool:
    """Say if a variable that is in no row has been given a value, which must now be kept within its bounds."""
    known = set(map(id, nlp.program.variables))
    return any(
        id(variable) not in known and variable.value is not None
        for variable in model.component_data_objects(pyo.Var, active=True)
    )
