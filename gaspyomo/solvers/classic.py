"""The solve of pyomo.environ.SolverFactory, with the keywords and the results that its `ipopt` has."""

import io
import math
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import (
    Results,
    SolutionStatus,
    legacy_solution_status_map,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.base.files import PathLike, require_writable, write_text
from gaspyomo.nlp import suffixes
from gaspyomo.solvers import interface
from gaspyomo.solvers.pyomo_private import attach_symbols

FOR_FILES = "file_determinism", "skip_trivial_constraints", "export_nonlinear_variables", "writer_config", "io_options"
WARNINGS = "infeasible", "unbounded", "maxIterations"  # after these, `load_from` warns and does not raise


def solve(
    solver: Any,
    model: Any,
    tee: Any = None,
    load_solutions: bool | None = None,
    logfile: PathLike | None = None,
    solnfile: PathLike | None = None,
    timelimit: float | None = None,
    report_timing: bool = False,
    solver_io: str | None = None,
    suffixes: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
    keepfiles: bool = False,
    symbolic_solver_labels: bool = False,
    raise_exception_on_nonoptimal_result: bool | None = None,
    solver_options: Mapping[str, Any] | None = None,
    *,
    options_string: str = "",
    **keywords: Any,
) -> SolverResults:
    """Solve with the solver's own settings, and these for this call only. Those about problem files have no effect."""
    if options is not None and solver_options is not None:
        raise InputError("give either options or solver_options, not both")
    for name in (name for name in keywords if name not in solver.config and name not in FOR_FILES):
        raise InputError(f"unknown keyword {name!r}; {suggestion(name, [*solver.config, 'options', 'options_string'])}")
    given = {"tee": tee, "load_solutions": load_solutions, "time_limit": timelimit} | keywords
    given["raise_exception_on_nonoptimal_result"] = raise_exception_on_nonoptimal_result
    options = {**(options or solver_options or {}), **options_in(options_string)}
    given["solver_options"] = solver.options.value() | options
    given = {name: value for name, value in given.items() if value is not None and name not in FOR_FILES}
    config, log = solver.config(value=given, preserve_implicit=True), io.StringIO()
    if logfile is not None:
        require_writable(Path(logfile))
        config.tee = [*config.tee, log]
    loads, config.load_solutions = config.load_solutions, False
    found = interface.solve(solver.kind, solver, model, config)
    if logfile is not None:
        write_text(Path(logfile), f"{log.getvalue()}{found.extra_info.message}\n")
    results = _results(model, found)
    if found.incumbent_objective is not None:
        _hand_over(model, found, results, suffixes or (), loads)
    if report_timing:
        sys.stdout.write(f"      {results.solver.time:6.2f} seconds required for solver\n")
    return results


def options_in(text: str) -> dict[str, str]:
    """Return the options in a text such as "tol=1e-6 max_iter=50"."""
    try:
        parts = [word.partition("=") for word in shlex.split(text)]
    except ValueError as error:
        raise InputError(f"the options {text!r} cannot be read: {error}") from None
    if not all(name and sign for name, sign, _ in parts):
        raise InputError(f"options should have the form name=value (found {text!r})")
    return {name: value for name, _, value in parts}


def _results(model: Any, found: Results) -> SolverResults:
    results, condition = SolverResults(), legacy_termination_condition_map[found.termination_condition]
    if condition == pyo.TerminationCondition.optimal and found.solution_status == SolutionStatus.feasible:
        condition = pyo.TerminationCondition.feasible
    solver, problem = results.solver, results.problem
    solver.name, solver.termination_condition = found.solver_name, condition
    solver.status = legacy_solver_status_map[found.termination_condition]
    if str(condition) in WARNINGS:
        solver.status = pyo.SolverStatus.warning
    solver.message = solver.termination_message = found.extra_info.message
    solver.time, solver.error_rc = found.timing_info.wall_time, 0
    if found.extra_info.iteration_count is not None:
        solver.iterations = int(found.extra_info.iteration_count)
    results.timing_info = found.timing_info.value()

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    problem.name, problem.number_of_objectives = model.name, len(objectives)
    problem.number_of_constraints = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    problem.number_of_variables = sum(not v.fixed for v in model.component_data_objects(pyo.Var, active=True))
    for objective in objectives:
        problem.sense, sense = objective.sense, int(objective.sense)
        proven = -sense * math.inf if found.objective_bound is None else found.objective_bound
        problem.lower_bound, problem.upper_bound = (proven, found.incumbent_objective)[::sense]
    attach_symbols(results, None)
    return results


def _hand_over(model: Any, found: Results, results: SolverResults, asked: Sequence[str], loads: bool) -> None:
    """Put the point into the results, and move it from there into the model if that is wanted."""
    loader, solution, symbols = found.solution_loader, Solution(), SymbolMap()
    solution.status, solution.message = legacy_solution_status_map(found), found.extra_info.message
    solution.gap = None if found.objective_bound is None else abs(found.incumbent_objective - found.objective_bound)
    entries = {id(variable): (variable, {"Value": value}) for variable, value in loader.get_vars().items()}
    names = {*asked, *(suffix.local_name for suffix in suffixes.wanted(model))} & {*suffixes.DIRECTIONS, "rc"}
    for name in sorted(names) if loader.slopes else ():
        for component, value in loader.slopes.values(name).items():
            entries.setdefault(id(component), (component, {}))[1][name.title() if "_" not in name else name] = value
    for number, (component, entry) in enumerate(entries.values()):
        symbols.addSymbol(component, symbol := f"x{number}")
        (solution.variable if component.ctype is pyo.Var else solution.constraint)[symbol] = entry
    if loads and not hasattr(model, "solutions"):  # a block of a model
        loader.load_solution()
        return
    results.solution.insert(solution)
    attach_symbols(results, symbols)
    if loads:
        status, results.solver.status = results.solver.status, pyo.SolverStatus.ok  # the point is verified
        model.solutions.load_from(results, select=None)  # for `store_to`
        loader.load_solution()
        results.solver.status = status
        results.solution.clear()
        attach_symbols(results, None)
