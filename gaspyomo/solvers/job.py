"""A model read for a search, and the search's best point as an answer.

What `nbh` remembers of its last full search on a model, to tell when a short one will do.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.display import printable
from gaspyomo.nbh.arrays.points import OutOfTime, Point, until
from gaspyomo.nbh.arrays.problem import Array, Problem
from gaspyomo.nbh.state import Finished, Search
from gaspyomo.nlp.cache import Compiled, compiled
from gaspyomo.nlp.export import DualSolution
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.program import ColumnBounds
from gaspyomo.nlp.scaling import scaled
from gaspyomo.solvers.adapter.blocks import Part
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_block
from gaspyomo.solvers.adapter.edits import Edits
from gaspyomo.solvers.adapter.objective import Reading
from gaspyomo.solvers.adapter.polisher import ModelPolisher
from gaspyomo.solvers.answer import Answer, Ending, SolveOptions

logger = logging.getLogger(__name__)


PLAIN_SECONDS = 10.0  # a time limit up to this gives the search its usual effort; a longer one gives it more
LARGE = 150  # nodes; beyond this, trying a proof costs less than letting Ipopt find out that it has no point
SECONDS_PER_VARIABLE = 3e-5  # kept back from a time limit to verify the point and write it to the model
UNPOLISHED = "Ipopt did not converge from the best point, so that is feasible but may be dearer than it need be"


def effort_of(settings: SolveOptions) -> float:
    """Return how hard to search, as a multiple of the usual work."""
    limit = settings.time_limit if settings.time_limit is not None and math.isfinite(settings.time_limit) else 0.0
    return max(settings.share * limit / PLAIN_SECONDS, 1.0)


class Job:
    """A model as it is now, read for a search. A `quiet` one is part of a larger task, which does the talking.

    The search's tolerances are shares of its cost. In a `net` one, that is without what the gas itself costs, which
    could be a thousand times all that is left to gain.
    """

    def __init__(
        self, model: pyo.Block | Part, settings: SolveOptions, *, quiet: bool = False, net: bool = False
    ) -> None:
        self._base = 0.0
        if isinstance(model, Part):
            (layout, nlp, box, _), objective = model, Reading(None, model.layout)
        else:
            layout = ColumnMap(gas_block(model))
            self.compiled, objective = compiled(model, layout.variables), Reading(model, layout)
            nlp, box = self.compiled.nlp, ColumnBounds.of(self.compiled.nlp.program)
            if not (objective.is_built or nlp.program.guess_scale[-1]):  # the search's options need its own scale
                nlp = scaled(
                    LocalSolver(replace(nlp.program, guess_scale=np.append(nlp.program.guess_scale[:-1], True)))
                )
            if net and objective.base:
                self._base, offsets = objective.base, nlp.program.offsets.copy()
                offsets[-1] -= objective.base * abs(nlp.program.row_scale[-1])
                nlp = LocalSolver(replace(nlp.program, offsets=offsets))
        self._seed, self._quiet, self._enough = int(settings.seed), quiet, settings.enough
        self._deadline = settings.deadline - SECONDS_PER_VARIABLE * len(layout.variables)
        self.layout, self.nlp, self.objective, self.edits = layout, nlp, objective, Edits(layout, nlp, box)
        self.problem = self.edits.problem(objective)
        self.polisher = ModelPolisher(nlp, box, layout, self.edits, objective, self._deadline)
        self.polisher.least_cost -= self._base

    def search(self, problem: Problem) -> Search:
        search = Search(problem, self.polisher, lambda: self.prover, self._seed, self._deadline)
        search.guide = self.edits.guide(self.objective)
        return search

    def run(self, problem: Problem, method: Callable[[Search], object]) -> Answer:
        search, program = self.search(problem), self.nlp.program
        search.later_deadline = self._enough
        if len(problem.p_min) > LARGE and not problem.switchable.any():
            self.polisher.runner.when_stuck = lambda: self.prover.check()
        if not self._quiet:
            search.announce = self._announce
        ending: Ending = "finished"
        try:
            with until(self._deadline):
                method(search)
        except Finished:
            pass
        except Infeasible as proof:
            return Answer("proven infeasible", iterations=self.polisher.solves, proof=proof.with_traceback(None))
        except OutOfTime:
            ending = "time limit"
        except KeyboardInterrupt:
            if not search.best.feasible or self._quiet:
                raise
            logger.warning("interrupted; returning the best point so far")
            ending = "interrupted"
        best, solves = search.best, self.polisher.solves
        if not best.feasible or best.values is None:
            return Answer("time limit" if time.perf_counter() >= search.deadline_now else "gave up", iterations=solves)
        return Answer(
            ending,
            program.variables,
            best.values.tolist(),
            gains=[(when, self._objective(cost)) for when, cost in search.gains],
            slopes=best.prices and DualSolution(program, best.prices.source),
            iterations=solves,
            history=[row | {"cost": self._objective(row["cost"])} for row in search.history],
        )

    @cached_property
    def prover(self) -> Prover:
        return self.edits.prover(self.problem, self.objective)

    def _objective(self, cost: float) -> float:
        return self.nlp.program.sense * (cost + self._base)

    def _announce(self, row: dict[str, Any]) -> None:
        source = f"{row['step']:.4g} kg/s round {printable(row['cycle'])}" if "cycle" in row else row["stage"]
        progress.gain(self._objective(row["cost"]), f"{source} (solve {self.polisher.solves})")


SMALL = 0.05  # the largest relative change of a bound, a fixed value or a Param that counts as small
FLOOR = 0.5  # of a variable's typical size: a value nearer to 0 may change as much as one this large


@dataclass(frozen=True)
class ModelNumbers:
    """The numbers of a model, and how hard it is to be searched."""

    numbers: Array
    leeway: Array
    seed: int
    effort: float

    @classmethod
    def of(
        cls, compiled: Compiled, lower: Array, upper: Array, whole: Array, seed: int, effort: float
    ) -> "ModelNumbers":
        bounds, size = np.stack([lower, upper]), compiled.nlp.program.size
        leeway = ~whole * np.maximum(np.abs(np.where(np.isinf(bounds), 0.0, bounds)), FLOOR * size)
        # Freeing a fixed variable is never a small change.
        numbers = np.concatenate([bounds.ravel(), compiled.parameters, lower < upper])
        leeway = np.concatenate([leeway.ravel(), np.abs(compiled.parameters), np.zeros(len(lower))])
        return cls(numbers, SMALL * (1 + 1e-9) * leeway, seed, effort)

    def covers(self, other: "ModelNumbers") -> bool:
        """Say if the answer to this question is a good start for the other."""
        if self.numbers.shape != other.numbers.shape or self.seed != other.seed or self.effort < other.effort:
            return False
        return bool(
            ((self.numbers - self.leeway <= other.numbers) & (other.numbers <= self.numbers + self.leeway)).all()
        )


@dataclass(frozen=True)
class Memory:
    """Changes are measured from the last full search, so that many small ones cannot add up unnoticed."""

    question: ModelNumbers
    work: float  # that it took
    answer: Point  # the latest

    def leads_to(self, start: Point, question: ModelNumbers) -> bool:
        """Say if the start is still that search's answer, and the question nearly the same."""
        return self.answer.feasible and start.choices == self.answer.choices and self.question.covers(question)
