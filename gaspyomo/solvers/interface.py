"""A plug-in's solve: from Pyomo's configuration to ours, and from an answer to Pyomo's results.

`solve` serves the interface of pyomo.contrib.solver. `solve_classic` serves pyomo.environ.SolverFactory, with the
keywords and the results that its `ipopt` has.
"""

import contextlib
import datetime
import io
import math
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.contrib.solver.common.results import (
    Results,
    SolutionStatus,
    TerminationCondition,
    legacy_solution_status_map,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoReducedCostsError, NoSolutionError
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.core.files import PathLike, require_writable, write_text
from gaspyomo.core.progress import logger, watching
from gaspyomo.kernels.library import start_clock
from gaspyomo.nlp.export import DIRECTIONS, fill_suffixes, wanted_suffixes
from gaspyomo.solvers.answer import Ending, Method, SolveOptions, SolverAnswer, wanted_gap
from gaspyomo.solvers.bounding import with_bound
from gaspyomo.solvers.heuristics import solve_dp, solve_nbh, solve_paper
from gaspyomo.solvers.ipopt import solve_local
from gaspyomo.solvers.multistart import multistart
from gaspyomo.solvers.pyomo_private import attach_symbols
from gaspyomo.solvers.run import run
from gaspyomo.solvers.warm_start import COLD

_TERMINATIONS: dict[Ending, tuple[TerminationCondition, str]] = {
    "finished": (TerminationCondition.convergenceCriteriaSatisfied, "a verified local optimum"),
    "proven optimal": (TerminationCondition.convergenceCriteriaSatisfied, "a verified point, proven best"),
    "time limit": (TerminationCondition.maxTimeLimit, "it reached the time limit"),
    "interrupted": (TerminationCondition.interrupted, "it was interrupted"),
    "proven infeasible": (TerminationCondition.provenInfeasible, "there is no feasible point"),
    "gave up": (TerminationCondition.unknown, "it found no feasible point, which does not prove that there is none"),
    "locally infeasible": (TerminationCondition.locallyInfeasible, "it found no feasible point"),
    "unbounded": (TerminationCondition.unbounded, "it found no optimum"),
    "iteration limit": (TerminationCondition.iterationLimit, "it found no optimum"),
    "failed": (TerminationCondition.error, "it failed"),
}
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


class Loader(SolutionLoader):
    """A solve's values and multipliers, until they are put on the model."""

    def __init__(self, model: Any, answer: SolverAnswer) -> None:
        self._model = model
        self._has_point = answer.values is not None
        pairs = zip(answer.variables, answer.values or (), strict=False)
        self._values = ComponentMap(pair for pair in pairs if pair[0].parent_block() is not None)
        self.slopes = answer.slopes if self._has_point else None

    def get_number_of_solutions(self) -> int:
        return int(self._has_point)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        if not self._has_point:
            raise NoSolutionError("the solver found no feasible point")
        values = self._values
        return ComponentMap(
            (variable, values[variable])
            for variable in vars_to_load or values
            if variable in values and not variable.fixed
        )

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = self._suffix("dual", NoDualsError)
        return {constraint: duals[constraint] for constraint in cons_to_load or duals}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        costs = self._suffix("rc", NoReducedCostsError)
        return ComponentMap((variable, costs[variable]) for variable in vars_to_load or costs if variable in costs)

    def load_import_suffixes(self) -> None:
        if self._has_point:
            for suffix in self._model.component_objects(pyo.Suffix, active=True):
                if suffix.import_enabled() and suffix.local_name != "scaling_factor":
                    suffix.clear()
            fill_suffixes(self._model, self.slopes)

    def _suffix(self, name: str, error: type[Exception]) -> Mapping[Any, float]:
        if self.slopes is None:
            raise error("the solve did not end at a local optimum, so it has no multipliers")
        return self.slopes.values(name)


def solve(kind: str, solver: SolverBase, model: Any, config: Any) -> Results:
    """Run the plug-in that is registered as `kind`."""
    results = Results()
    results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
    started = start_clock()
    options = dict(config.solver_options.value())
    start = options.pop("start", config.start)
    options = options if kind == "gas_ipopt" else {name: _from_text(value) for name, value in options.items()}
    time_limit, seed = (_from_text(options.pop(name, config[name])) for name in ("time_limit", "seed"))
    callback = options.pop("callback", config.callback)
    given = SolveOptions(started, time_limit, seed, options, start, callback=callback)
    method, settings = PREPARATIONS[kind](given, config)
    with watching(solver.name, config.tee):
        answer = run(method, model, settings)

    has_point = answer.values is not None
    results.termination_condition, words = _TERMINATIONS[answer.ending]
    is_done = has_point and answer.ending in ("finished", "proven optimal")
    is_optimum = is_done and kind != "nbh-paper" and not answer.doubt  # the paper's heuristic has no local solve
    words = "a verified point" if is_done and not is_optimum else words
    reason = printable(str(answer.proof)) if answer.proof else answer.doubt or answer.remark
    results.extra_info.message = message = f"{solver.name}: {words}" + (f": {reason}" if reason else "")
    results.solution_status = SolutionStatus.feasible if has_point else SolutionStatus.noSolution
    if is_optimum:
        results.solution_status = SolutionStatus.optimal  # locally, as Pyomo says of Ipopt
    elif not is_done and config.raise_exception_on_nonoptimal_result:
        raise NoOptimalSolutionError(f"{message} ({answer.ending})")
    results.incumbent_objective = answer.objective
    results.solution_loader = Loader(model, answer)
    results.objective_bound = answer.bound
    results.extra_info.iteration_count = answer.iterations
    results.solver_name = solver.name
    results.solver_version = solver.version()
    results.solver_config = config
    if not has_point:
        cause = f" ({reason})" if reason else ""
        if answer.proof:
            cause = f", and there is none: {reason}"
        logger.warning("%s found no feasible point%s; the model keeps its earlier values", solver.name, cause)
    elif config.load_solutions:
        results.solution_loader.load_solution()
    results.timing_info.wall_time = time.perf_counter() - started
    return results


def _from_text(value: Any) -> Any:
    """To an executable all options are text, so programs written for one pass numbers that way too."""
    if isinstance(value, str):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
        return _WORDS.get(value.lower(), value)
    return value


def _nbh(settings: SolveOptions, config: Any) -> tuple[Method, SolveOptions]:
    options = dict(settings.options)
    gap = wanted_gap(*(options.pop(name, config[name]) for name in ("bound", "gap")))
    method = solve_nbh if gap is None else partial(with_bound, solve_nbh)
    return method, _started(replace(settings, options=options, gap=gap), config)


def _paper(settings: SolveOptions, config: Any) -> tuple[Method, SolveOptions]:
    return solve_paper, _started(settings, config)


def _dp(settings: SolveOptions, config: Any) -> tuple[Method, SolveOptions]:
    return solve_dp, settings  # never cold: the model's modes are part of the question


def _ipopt(settings: SolveOptions, config: Any) -> tuple[Method, SolveOptions]:
    cold = {} if config.warmstart else {"warm_start_init_point": "no"}
    return partial(multistart, solve_local), replace(settings, options={**cold, **settings.options})


def _started(settings: SolveOptions, config: Any) -> SolveOptions:
    return settings if config.warmstart or settings.start is not None else replace(settings, start=COLD)


PREPARATIONS = {"nbh": _nbh, "nbh-paper": _paper, "gas_dp": _dp, "gas_ipopt": _ipopt}


FOR_FILES = "file_determinism", "skip_trivial_constraints", "export_nonlinear_variables", "writer_config", "io_options"
WARNINGS = "infeasible", "unbounded", "maxIterations"  # after these, `load_from` warns and does not raise


def solve_classic(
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
    for name in keywords:
        if not (name not in solver.config and name not in FOR_FILES):
            continue
        raise InputError(f"unknown keyword {name!r}; {suggestion(name, [*solver.config, 'options', 'options_string'])}")
    given = {"tee": tee, "load_solutions": load_solutions, "time_limit": timelimit} | keywords
    given["raise_exception_on_nonoptimal_result"] = raise_exception_on_nonoptimal_result
    options = {**(options or solver_options or {}), **options_in(options_string)}
    given["solver_options"] = solver.options.value() | options
    given = {name: value for name, value in given.items() if value is not None and name not in FOR_FILES}
    config = solver.config(value=given, preserve_implicit=True)
    log = io.StringIO()
    if logfile is not None:
        require_writable(Path(logfile))
        config.tee = [*config.tee, log]
    loads = config.load_solutions
    config.load_solutions = False
    outcome = solve(solver.kind, solver, model, config)
    if logfile is not None:
        write_text(Path(logfile), f"{log.getvalue()}{outcome.extra_info.message}\n")
    results = _results(model, outcome)
    if outcome.incumbent_objective is not None:
        _hand_over(model, outcome, results, suffixes or (), loads)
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


def _results(model: Any, outcome: Results) -> SolverResults:
    results = SolverResults()
    condition = legacy_termination_condition_map[outcome.termination_condition]
    if condition == pyo.TerminationCondition.optimal and outcome.solution_status == SolutionStatus.feasible:
        condition = pyo.TerminationCondition.feasible
    solver = results.solver
    problem = results.problem
    solver.name = outcome.solver_name
    solver.termination_condition = condition
    solver.status = legacy_solver_status_map[outcome.termination_condition]
    if str(condition) in WARNINGS:
        solver.status = pyo.SolverStatus.warning
    solver.message = solver.termination_message = outcome.extra_info.message
    solver.time = outcome.timing_info.wall_time
    solver.error_rc = 0
    if outcome.extra_info.iteration_count is not None:
        solver.iterations = int(outcome.extra_info.iteration_count)
    results.timing_info = outcome.timing_info.value()

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    problem.name = model.name
    problem.number_of_objectives = len(objectives)
    problem.number_of_constraints = sum(1 for _ in model.component_data_objects(pyo.Constraint, active=True))
    problem.number_of_variables = sum(not v.fixed for v in model.component_data_objects(pyo.Var, active=True))
    for objective in objectives:
        problem.sense = objective.sense
        sense = int(objective.sense)
        proven = -sense * math.inf if outcome.objective_bound is None else outcome.objective_bound
        ends = proven, outcome.incumbent_objective
        problem.lower_bound, problem.upper_bound = ends if sense > 0 else reversed(ends)
    attach_symbols(results, None)
    return results


def _hand_over(model: Any, outcome: Results, results: SolverResults, asked: Sequence[str], loads: bool) -> None:
    """Put the point into the results, and move it from there into the model if that is wanted."""
    loader = outcome.solution_loader
    solution = Solution()
    symbols = SymbolMap()
    solution.status = legacy_solution_status_map(outcome)
    solution.message = outcome.extra_info.message
    solution.gap = (
        None if outcome.objective_bound is None else abs(outcome.incumbent_objective - outcome.objective_bound)
    )
    entries = {id(variable): (variable, {"Value": value}) for variable, value in loader.get_vars().items()}
    names = {*asked, *(suffix.local_name for suffix in wanted_suffixes(model))} & {*DIRECTIONS, "rc"}
    if loader.slopes:
        for name in sorted(names):
            for component, value in loader.slopes.values(name).items():
                entries.setdefault(id(component), (component, {}))[1][name.title() if "_" not in name else name] = value
    for number, (component, entry) in enumerate(entries.values()):
        symbol = f"x{number}"
        symbols.addSymbol(component, symbol)
        (solution.variable if component.ctype is pyo.Var else solution.constraint)[symbol] = entry
    if loads and not hasattr(model, "solutions"):  # a block of a model
        loader.load_solution()
        return
    results.solution.insert(solution)
    attach_symbols(results, symbols)
    if loads:
        status = results.solver.status
        results.solver.status = pyo.SolverStatus.ok  # the point is verified
        model.solutions.load_from(results, select=None)  # for `store_to`
        loader.load_solution()
        results.solver.status = status
        results.solution.clear()
        attach_symbols(results, None)
