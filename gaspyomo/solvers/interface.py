"""A plug-in's solve: from Pyomo's configuration to ours, and from an answer to Pyomo's results."""

import datetime
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoReducedCostsError, NoSolutionError

from gaspyomo.base.display import printable
from gaspyomo.base.progress import watching
from gaspyomo.nlp.suffixes import fill
from gaspyomo.peers.ipopt import solve_local
from gaspyomo.solvers.bounding import with_bound
from gaspyomo.solvers.heuristics import solve_dp, solve_nbh, solve_paper
from gaspyomo.solvers.run import run
from gaspyomo.view.answer import Answer, Method, Settings, wanted_gap
from gaspyomo.view.start import COLD

logger = logging.getLogger("gaspyomo")

_TERMINATIONS = {
    "finished": TerminationCondition.convergenceCriteriaSatisfied,
    "proven optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "time limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
    "proven infeasible": TerminationCondition.provenInfeasible,
}


class _Loader(SolutionLoader):
    def __init__(self, model: Any, answer: Answer) -> None:
        self._pyomo_model, self._answer = model, answer

    def get_number_of_solutions(self) -> int:
        return int(self._answer.values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        if self._answer.values is None:
            raise NoSolutionError("the solver found no feasible point")
        found = ComponentMap(zip(self._answer.variables, self._answer.values, strict=True))
        return ComponentMap((v, found[v]) for v in vars_to_load or found if v in found and not v.fixed)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = self._suffix("dual", NoDualsError)
        return {constraint: duals[constraint] for constraint in cons_to_load or duals}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        costs = self._suffix("rc", NoReducedCostsError)
        return ComponentMap((variable, costs[variable]) for variable in vars_to_load or costs if variable in costs)

    def load_import_suffixes(self) -> None:
        if self._answer.values is not None:
            self._collect_and_clear_import_suffixes()
            fill(self._pyomo_model, self._answer.slopes)

    def _suffix(self, name: str, error: type[Exception]) -> Mapping[Any, float]:
        if self._answer.values is None or self._answer.slopes is None:
            raise error("the solve did not end at a local optimum, so it has no multipliers")
        return self._answer.slopes.values(name)


def solve(kind: str, solver: SolverBase, model: Any, config: Any) -> Results:
    """Run the plug-in that is registered as `kind`."""
    results = Results()
    results.timing_info.start_timestamp, started = datetime.datetime.now(datetime.UTC), time.perf_counter()
    options = dict(config.solver_options.value())
    time_limit, seed, start = (options.pop(name, config[name]) for name in ("time_limit", "seed", "start"))
    method, settings = PREPARATIONS[kind](Settings(started, time_limit, seed, options, start), config)
    with watching(solver.name, config.tee):
        answer = run(method, model, settings)

    found = answer.values is not None
    results.termination_condition = _TERMINATIONS.get(answer.ending, TerminationCondition.unknown)
    results.solution_status = SolutionStatus.feasible if found else SolutionStatus.noSolution
    if found and answer.ending in ("finished", "proven optimal"):
        results.solution_status = SolutionStatus.optimal  # locally, as Pyomo says of Ipopt
    elif config.raise_exception_on_nonoptimal_result:
        raise NoOptimalSolutionError(f"{solver.name} ended without a local optimum: {answer.ending}")
    results.incumbent_objective, results.solution_loader = answer.objective, _Loader(model, answer)
    results.objective_bound = answer.bound
    results.extra_info.iteration_count = answer.iterations
    results.solver_name, results.solver_version, results.solver_config = solver.name, solver.version(), config
    if not found:
        cause = f", and there is none: {printable(str(answer.proof))}" if answer.proof else ""
        logger.warning("%s found no feasible point%s; the model keeps its earlier values", solver.name, cause)
    elif config.load_solutions:
        results.solution_loader.load_solution()
    results.timing_info.wall_time = time.perf_counter() - started
    return results


def _nbh(settings: Settings, config: Any) -> tuple[Method, Settings]:
    options = dict(settings.options)
    gap = wanted_gap(*(options.pop(name, config[name]) for name in ("bound", "gap")))
    method = solve_nbh if gap is None else partial(with_bound, solve_nbh)
    return method, _started(replace(settings, options=options, gap=gap), config)


def _paper(settings: Settings, config: Any) -> tuple[Method, Settings]:
    return solve_paper, _started(settings, config)


def _dp(settings: Settings, config: Any) -> tuple[Method, Settings]:
    return solve_dp, settings  # never cold: the model's modes are part of the question


def _ipopt(settings: Settings, config: Any) -> tuple[Method, Settings]:
    cold = {} if config.warmstart else {"warm_start_init_point": "no"}
    return solve_local, replace(settings, options={**cold, **settings.options})


def _started(settings: Settings, config: Any) -> Settings:
    return settings if config.warmstart or settings.start is not None else replace(settings, start=COLD)


PREPARATIONS = {"nbh": _nbh, "nbh-paper": _paper, "gas_dp": _dp, "gas_ipopt": _ipopt}
