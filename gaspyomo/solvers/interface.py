"""A plug-in's solve: from Pyomo's configuration to ours, and from an answer to Pyomo's results."""

import contextlib
import datetime
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoReducedCostsError, NoSolutionError

from gaspyomo.base.display import printable
from gaspyomo.base.progress import watching
from gaspyomo.native.library import start_clock
from gaspyomo.nlp.suffixes import fill
from gaspyomo.peers.ipopt import solve_local
from gaspyomo.solvers.bounding import with_bound
from gaspyomo.solvers.heuristics import solve_dp, solve_nbh, solve_paper
from gaspyomo.solvers.run import run
from gaspyomo.view.answer import Answer, Ending, Method, Settings, wanted_gap
from gaspyomo.view.start import COLD

logger = logging.getLogger("gaspyomo")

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

    def __init__(self, model: Any, answer: Answer) -> None:
        self._model, self._has_point = model, answer.values is not None
        pairs = zip(answer.variables, answer.values or (), strict=False)
        self._values = ComponentMap(pair for pair in pairs if pair[0].parent_block() is not None)
        self.slopes = answer.slopes if self._has_point else None

    def get_number_of_solutions(self) -> int:
        return int(self._has_point)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        if not self._has_point:
            raise NoSolutionError("the solver found no feasible point")
        found = self._values
        return ComponentMap((v, found[v]) for v in vars_to_load or found if v in found and not v.fixed)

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
            fill(self._model, self.slopes)

    def _suffix(self, name: str, error: type[Exception]) -> Mapping[Any, float]:
        if self.slopes is None:
            raise error("the solve did not end at a local optimum, so it has no multipliers")
        return self.slopes.values(name)


def solve(kind: str, solver: SolverBase, model: Any, config: Any) -> Results:
    """Run the plug-in that is registered as `kind`."""
    results = Results()
    results.timing_info.start_timestamp, started = datetime.datetime.now(datetime.UTC), start_clock()
    options = dict(config.solver_options.value())
    start = options.pop("start", config.start)
    options = options if kind == "gas_ipopt" else {name: _from_text(value) for name, value in options.items()}
    time_limit, seed = (_from_text(options.pop(name, config[name])) for name in ("time_limit", "seed"))
    method, settings = PREPARATIONS[kind](Settings(started, time_limit, seed, options, start), config)
    with watching(solver.name, config.tee):
        answer = run(method, model, settings)

    found, (results.termination_condition, words) = answer.values is not None, _TERMINATIONS[answer.ending]
    is_done = found and answer.ending in ("finished", "proven optimal")
    is_optimum = is_done and kind != "nbh-paper" and not answer.doubt  # the paper's heuristic has no local solve
    words = "a verified point" if is_done and not is_optimum else words
    reason = printable(str(answer.proof)) if answer.proof else answer.doubt or answer.remark
    results.extra_info.message = message = f"{solver.name}: {words}" + (f": {reason}" if reason else "")
    results.solution_status = SolutionStatus.feasible if found else SolutionStatus.noSolution
    if is_optimum:
        results.solution_status = SolutionStatus.optimal  # locally, as Pyomo says of Ipopt
    elif not is_done and config.raise_exception_on_nonoptimal_result:
        raise NoOptimalSolutionError(f"{message} ({answer.ending})")
    results.incumbent_objective, results.solution_loader = answer.objective, Loader(model, answer)
    results.objective_bound = answer.bound
    results.extra_info.iteration_count = answer.iterations
    results.solver_name, results.solver_version, results.solver_config = solver.name, solver.version(), config
    if not found:
        cause = f", and there is none: {reason}" if answer.proof else f" ({reason})" if reason else ""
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
