"""The SolverFactory plug-ins. Importing this file registers them; the solvers load at first use."""

import datetime
import importlib
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoReducedCostsError, NoSolutionError

from gaspyomo._version import __version__
from gaspyomo.base.display import printable

if TYPE_CHECKING:
    from gaspyomo.view.answer import Answer, Method, Settings

logger = logging.getLogger("gaspyomo")

_TERMINATIONS = {
    "finished": TerminationCondition.convergenceCriteriaSatisfied,
    "proven optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "time limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
    "proven infeasible": TerminationCondition.provenInfeasible,
}


class _Loader(SolutionLoader):
    def __init__(self, model: Any, answer: "Answer") -> None:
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
        from gaspyomo.nlp.suffixes import fill

        if self._answer.values is not None:
            self._collect_and_clear_import_suffixes()
            fill(self._pyomo_model, self._answer.slopes)

    def _suffix(self, name: str, error: type[Exception]) -> Mapping[Any, float]:
        if self._answer.values is None or self._answer.slopes is None:
            raise error("the solve did not end at a local optimum, so it has no multipliers")
        return self._answer.slopes.values(name)


class _Plugin(SolverBase):
    CONFIG = SolverConfig()
    CONFIG.declare("seed", ConfigValue(default=0, description="The same seed gives the same answer."))
    CONFIG.declare("start", ConfigValue(description="A result, its file or a dict of station flows to start from."))
    CONFIG.declare("warmstart", ConfigValue(True, bool, description="False passes over what an earlier solve left."))
    method: ClassVar[str]  # module.function in this package

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **keywords: Any) -> Results:
        from gaspyomo.base.progress import watching
        from gaspyomo.solvers.run import run
        from gaspyomo.view.answer import Settings

        results, config = Results(), self.config(value=keywords, preserve_implicit=True)
        results.timing_info.start_timestamp, started = datetime.datetime.now(datetime.UTC), time.perf_counter()
        options = dict(config.solver_options.value())
        time_limit, seed, start = (options.pop(name, config[name]) for name in ("time_limit", "seed", "start"))
        method, settings = self._prepared(Settings(started, time_limit, seed, options, start), config)
        settings = settings if config.warmstart else self._cold(settings)
        with watching(self.name, config.tee):
            answer = run(method, model, settings)

        found = answer.values is not None
        results.termination_condition = _TERMINATIONS.get(answer.ending, TerminationCondition.unknown)
        results.solution_status = SolutionStatus.feasible if found else SolutionStatus.noSolution
        if found and answer.ending in ("finished", "proven optimal"):
            results.solution_status = SolutionStatus.optimal  # locally, as Pyomo says of Ipopt
        elif config.raise_exception_on_nonoptimal_result:
            raise NoOptimalSolutionError(f"{self.name} ended without a local optimum: {answer.ending}")
        results.incumbent_objective, results.solution_loader = answer.objective, _Loader(model, answer)
        results.objective_bound = answer.bound
        results.extra_info.iteration_count = answer.iterations
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        if not found:
            cause = f", and there is none: {printable(str(answer.proof))}" if answer.proof else ""
            logger.warning("%s found no feasible point%s; the model keeps its earlier values", self.name, cause)
        elif config.load_solutions:
            results.solution_loader.load_solution()
        results.timing_info.wall_time = time.perf_counter() - started
        return results

    def _prepared(self, settings: "Settings", config: Any) -> tuple["Method", "Settings"]:
        module, function = self.method.rsplit(".", 1)
        return getattr(importlib.import_module(f"gaspyomo.{module}"), function), settings

    def _cold(self, settings: "Settings") -> "Settings":
        return settings if settings.start is not None else replace(settings, start={})


class _Classic(LegacySolverWrapper):
    """The interface of pyomo.environ.SolverFactory."""

    def solve(self, model: Any, *arguments: Any, warmstart: bool = True, start: Any = None, **keywords: Any) -> Any:
        # The wrapper would keep one call's options for all later calls.
        options, time_limit = dict(self.options.value()), self.config.time_limit
        try:
            self.config.warmstart, self.config.start = warmstart, start
            return super().solve(model, *arguments, **keywords)
        finally:
            self.options.reset()
            self.options.update(options)
            self.config.time_limit, self.config.start = time_limit, None

    def warm_start_capable(self) -> bool:
        return True


class Nbh(_Plugin):
    """The network-based heuristic, for a model from gaspyomo.build_model."""

    CONFIG = _Plugin.CONFIG()
    CONFIG.declare("bound", ConfigValue(default=False, description="Prove a lower bound."))
    CONFIG.declare("gap", ConfigValue(description="The gap at which to stop, as a fraction. It implies `bound`."))
    method = "solvers.heuristics.solve_nbh"

    def _prepared(self, settings: "Settings", config: Any) -> tuple["Method", "Settings"]:
        from gaspyomo.solvers.bounding import with_bound
        from gaspyomo.view.answer import wanted_gap

        (method, _), options = super()._prepared(settings, config), dict(settings.options)
        gap = wanted_gap(*(options.pop(name, config[name]) for name in ("bound", "gap")))
        return method if gap is None else partial(with_bound, method), replace(settings, options=options, gap=gap)


class NbhPaper(_Plugin):
    """The heuristic as published, for a model from gaspyomo.build_model."""

    method = "solvers.heuristics.solve_paper"


class GasDp(_Plugin):
    """The best pressures and unit counts for the fixed flows of a model from gaspyomo.build_model."""

    method = "solvers.heuristics.solve_dp"

    def _cold(self, settings: "Settings") -> "Settings":
        return settings  # the model's modes are part of the question


class GasIpopt(_Plugin):
    """Ipopt for any Pyomo model, with exact derivatives and no executable."""

    method = "peers.ipopt.solve_local"

    def _cold(self, settings: "Settings") -> "Settings":
        return replace(settings, options={"warm_start_init_point": "no", **settings.options})


for _name, _plugin in {"nbh": Nbh, "nbh-paper": NbhPaper, "gas_dp": GasDp, "gas_ipopt": GasIpopt}.items():
    SolverFactory.register(_name, doc=_plugin.__doc__)(_plugin, type(_plugin.__name__, (_Classic, _plugin), {}))
