"""A model that is read into arrays for a search, and the search's best point as an answer."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.display import printable
from gaspyomo.nbh.anytime import AnytimeSearch, Finished
from gaspyomo.nbh.arrays.points import OutOfTime, deadline_at
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.nbh.state import Search
from gaspyomo.nbh.subsolver import PressureSolver, PressureTask
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.export import DualSolution
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.program import ColumnBounds
from gaspyomo.nlp.scaling import scaled
from gaspyomo.solvers.adapter.blocks import BlockProblem
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_block
from gaspyomo.solvers.adapter.edits import Edits
from gaspyomo.solvers.adapter.mixed_polisher import MixedPolisher
from gaspyomo.solvers.adapter.objective import ObjectiveTerms
from gaspyomo.solvers.adapter.polisher import ModelPolisher
from gaspyomo.solvers.answer import Ending, SolveOptions, SolverAnswer

USUAL_SECONDS = 10.0  # a time limit up to this gives the search its usual effort; a longer one gives it more
MANY_NODES = 150  # nodes; beyond this, trying a proof costs less than letting Ipopt find out that it has no point
SECONDS_PER_VARIABLE = 3e-5  # kept back from a time limit to verify the point and write it to the model
UNPOLISHED = "Ipopt did not converge from the best point, so that is feasible but may cost more than necessary"


def effort_of(settings: SolveOptions) -> float:
    """Return how hard to search, as a multiple of the usual work."""
    limit = settings.time_limit if settings.time_limit is not None and math.isfinite(settings.time_limit) else 0.0
    return max(settings.share * limit / USUAL_SECONDS, 1.0)


class Job:
    """A model as it is now, read for a search.

    Args:
        model: A whole model, or one network's part of one.
        settings: Those of the solve.
        quiet: It is part of a larger task, which reports the progress.
        pressures: The pressure subsolver.
        net: Leave out of the cost what the gas itself costs. The search's tolerances are shares of its cost, and the
            gas could cost a thousand times all that is left to gain.
    """

    def __init__(
        self,
        model: pyo.Block | BlockProblem,
        settings: SolveOptions,
        *,
        quiet: bool = False,
        pressures: PressureSolver = PressureTask.by_dp,
        net: bool = False,
    ) -> None:
        self._base = 0.0
        if isinstance(model, BlockProblem):
            column_map, nlp, box, _ = model
            objective = ObjectiveTerms(None, model.column_map)
        else:
            column_map = ColumnMap(gas_block(model))
            self.compiled = compiled(model, column_map.variables)
            objective = ObjectiveTerms(model, column_map)
            nlp = self.compiled.nlp
            box = ColumnBounds.of(self.compiled.nlp.program)
            if not (objective.is_built or nlp.program.guess_scale[-1]):  # the search's options need its own scale
                nlp = scaled(
                    LocalSolver(replace(nlp.program, guess_scale=np.append(nlp.program.guess_scale[:-1], True)))
                )
            if net and objective.base:
                self._base = objective.base
                offsets = nlp.program.offsets.copy()
                offsets[-1] -= objective.base * abs(nlp.program.row_scale[-1])
                nlp = LocalSolver(replace(nlp.program, offsets=offsets))
        self._seed = int(settings.seed)
        self._quiet = quiet
        self._pressures = pressures
        self._soft_deadline = settings.soft_deadline
        self._deadline = settings.deadline - SECONDS_PER_VARIABLE * len(column_map.variables)
        self.column_map = column_map
        self.nlp = nlp
        self.objective = objective
        self.edits = Edits(column_map, nlp, box)
        self.problem = self.edits.problem(objective)
        polisher = MixedPolisher if column_map.mixture else ModelPolisher
        self.polisher = polisher(nlp, box, column_map, self.edits, objective, self._deadline)
        self.polisher.least_cost -= self._base

    def search(self, problem: Problem) -> Search:
        """Return a new search of a problem on this model."""
        search = Search(problem, self.polisher, lambda: self.prover, self._seed, self._deadline)
        search.pressure_solver = self._pressures
        search.guide = self.edits.guide(self.objective)
        return search

    def run(self, problem: Problem, method: Callable[[Search], object]) -> SolverAnswer:
        """Run a method on a new search, and return its best point in the model's terms."""
        search = self.search(problem)
        program = self.nlp.program
        search.soft_deadline = self._soft_deadline
        if len(problem.p_min) > MANY_NODES and not problem.switchable.any():
            self.polisher.runner.when_stuck = lambda: self.prover.check()
        if not self._quiet:
            search.announce = self._announce
        with deadline_at(self._deadline):
            answer = run_to_end(search, partial(method, search), quiet=self._quiet)
        answer = replace(answer, iterations=self.polisher.solves)
        best = search.best
        if answer.proof or not best.feasible:
            return answer
        if best.values is None:
            return SolverAnswer("gave up", iterations=answer.iterations)
        return replace(
            answer,
            variables=program.variables,
            values=best.values.tolist(),
            gains=[(when, self._objective(cost)) for when, cost in search.gains],
            slopes=best.prices and DualSolution(program, best.prices.source),
            history=[row | {"cost": self._objective(row["cost"])} for row in search.history],
        )

    @cached_property
    def prover(self) -> Prover:
        return self.edits.prover(self.problem, self.objective)

    def _objective(self, cost: float) -> float:
        return self.nlp.program.sense * (cost + self._base)

    def _announce(self, row: dict[str, Any]) -> None:
        source = f"{row['step']:.4g} kg/s round {printable(row['cycle'])}" if "cycle" in row else row["stage"]
        progress.gain(self._objective(row["cost"]), row["stage"], f"{source} (solve {self.polisher.solves})")


def run_to_end(search: AnytimeSearch[Any], method: Callable[[], object], *, quiet: bool = False) -> SolverAnswer:
    """Run a search until it ends in any way. Return its ending and history, without the point.

    Ctrl-C or a callback ends it with its best point, unless it has none or is the `quiet` part of a larger task.
    """
    ending: Ending = "finished"
    try:
        method()
    except Finished:
        pass
    except Infeasible as proof:
        return SolverAnswer("proven infeasible", proof=proof.with_traceback(None))
    except OutOfTime:
        ending = "time limit"
    except KeyboardInterrupt as interrupt:
        if quiet or not search.has_point:
            raise
        progress.warn_of(interrupt)
        ending = "interrupted"
    if not search.has_point:
        return SolverAnswer("time limit" if time.perf_counter() >= search.deadline_now else "gave up")
    return SolverAnswer(ending, gains=search.gains, history=search.history)
