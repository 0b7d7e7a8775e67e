"""Any solver that Pyomo knows by name. It works on the model itself, so give it a copy."""

import math
import time
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import SolverBase

from gaspyomo.view.answer import Answer, MissingSolver, Settings


def solve_external(name: str, warm: bool, model: pyo.Block, settings: Settings) -> Answer:
    """Its word on optimality or infeasibility is passed on as a remark: it may hold only locally."""
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise MissingSolver(f"Pyomo has no working solver called {name!r}")
    variables = list(model.component_data_objects(pyo.Var))
    before = [variable.value for variable in variables]
    results = solver.solve(model, **_keywords(solver, warm, settings))
    if loaded := len(results.solution) > 0:
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses a point that may well be feasible
        model.solutions.load_from(results)
    condition, after = results.solver.termination_condition, [variable.value for variable in variables]
    chosen = [(variable, value) for variable, value in zip(variables, after, strict=True) if value is not None]
    found = (
        loaded or after != before or condition in (pyo.TerminationCondition.optimal, pyo.TerminationCondition.feasible)
    )
    return Answer(
        "time limit" if condition == pyo.TerminationCondition.maxTimeLimit else "finished",
        [variable for variable, _ in chosen],
        [value for _, value in chosen] if found else None,
        iterations=count if isinstance(count := getattr(results.solver, "iterations", None), int) else None,
        remark=f"it says: {condition}",
    )


def _keywords(solver: Any, warm: bool, settings: Settings) -> dict[str, Any]:
    """Pyomo's algorithms, such as MindtPy, take their options as keywords; its interfaces take a dict."""
    seconds = max(math.ceil(min(settings.deadline - time.perf_counter(), 1e9)), 1)
    if hasattr(solver, "CONFIG") and not isinstance(solver, SolverBase):
        return ({"time_limit": seconds} if "time_limit" in solver.CONFIG else {}) | dict(settings.options)
    keywords = {"load_solutions": False, "timelimit": seconds, "options": dict(settings.options)}
    capable = getattr(solver, "warm_start_capable", lambda: False)()
    return keywords | ({"warmstart": True} if capable and warm else {})
