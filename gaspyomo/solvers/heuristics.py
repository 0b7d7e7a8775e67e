"""`nbh`, `nbh-paper` and `gas_dp` on a Pyomo model, and what `nbh` remembers of its last full search on it."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.descent import finish
from gaspyomo.nbh.fixed_flows import best_for_flows, with_decided_flows
from gaspyomo.nbh.paper import nbh_paper
from gaspyomo.nbh.search import nbh, nbh_again
from gaspyomo.nbh.starts import from_model
from gaspyomo.nbh.state import Search
from gaspyomo.nlp.cache import Compiled, forget_notes
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.program import only_objective
from gaspyomo.nlp.scaling import needs_guesses, rescaled_if_coarse
from gaspyomo.solvers.adapter.columns import gas_blocks
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, trying
from gaspyomo.solvers.elastic import with_elastic_limits
from gaspyomo.solvers.job import UNPOLISHED, Job, effort_of
from gaspyomo.solvers.options import SearchParts, paper_parameters, pressure_solver, require_known
from gaspyomo.solvers.several import solve_several
from gaspyomo.solvers.warm_start import as_new

MAX_SEARCHES = 3  # each scaled at the last one's answer, if that showed the guessed scales to be too coarse
SMALL_CHANGE = 0.05  # the largest relative change of a bound, a fixed value or a Param that counts as small
MIN_MAGNITUDE = 0.5  # of a variable's typical size: a value nearer to 0 may change as much as one this large


def solve_nbh(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """The full heuristic, or a short search if it solved nearly the same model before."""
    parts = SearchParts.of(settings.options)
    once = solve_several if len(gas_blocks(model)) > 1 else _search
    answer = once(model, settings, parts)
    for _ in range(MAX_SEARCHES - 1):
        if answer.ending != "finished" or answer.slopes is None or answer.values is None:
            break
        program = answer.slopes.program
        if not needs_guesses(program):
            break
        if rescaled_if_coarse(LocalSolver(program), np.array(answer.values)) is None:
            break
        forget_notes(model)
        with trying(answer.variables, answer.values):
            again = once(model, settings, parts)
        if again.values is None:
            return replace(answer, doubt=UNPOLISHED)
        answer = replace(again, gains=[*answer.gains, *again.gains], history=[*answer.history, *again.history])
    return answer


def _search(model: pyo.Block, settings: SolveOptions, parts: SearchParts) -> SolverAnswer:
    """Where only limits on the gas stand in the way of a point, a search that may break them looks for a start."""
    job = Job(model, settings, pressures=parts.pressures, net=True)
    may_yield = job.edits.steers_by_gas and job.column_map.block is model and only_objective(model) is not None
    answer = _searched(job, settings, parts, leaves_gas_limits=may_yield)
    if not (may_yield and answer.ending == "gave up" and job.polisher.is_beyond_proof):
        return answer
    with with_elastic_limits(model):
        elastic = Job(model, settings, quiet=True)
        start = elastic.run(elastic.problem, partial(nbh, give_up=settings.give_up))
    with trying(start.variables, start.values or ()):
        return _searched(
            Job(model, settings, pressures=parts.pressures, net=True), settings, parts, leaves_gas_limits=True
        )


def _searched(job: Job, settings: SolveOptions, parts: SearchParts, *, leaves_gas_limits: bool) -> SolverAnswer:
    effort = effort_of(settings)
    notes = job.compiled.notes
    is_ours = parts == SearchParts()  # the short search has no list of moves, and trusts the last full one
    start = job.polisher.start
    question = ModelNumbers.of(job.compiled, *job.polisher.limits, settings.seed, effort)
    memory: Memory | None = notes.pop("nbh", None)  # and so forgotten if this search is cut short
    if memory and not (is_ours and math.isfinite(start.violation) and memory.leads_to(start, question)):
        memory = None
    doubts = []

    def method(search: Search) -> None:
        search.leaves_gas_limits = leaves_gas_limits
        from_model(search, only_polish=memory is not None)
        if memory and search.best.feasible:
            nbh_again(search, memory.work, as_new(job.column_map, start, *job.polisher.limits[:2]))
            known = memory
        else:
            nbh(search, effort, settings.give_up, parts.moves)
            known = Memory(question, search.work, search.best)
        if not finish(search):
            doubts.append(UNPOLISHED)
        if is_ours:
            notes["nbh"] = replace(known, answer=search.best)

    return replace(job.run(job.problem, method), doubt="".join(doubts))


def first_point(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Any point, or a proof that there is none."""
    if len(gas_blocks(model)) > 1:
        return solve_several(model, settings, SearchParts(), any_point=True)
    job = Job(model, settings, quiet=True)
    job.polisher.least_cost = math.inf

    def method(search: Search) -> None:
        from_model(search)
        nbh(search, give_up=settings.give_up)

    return job.run(job.problem, method)


def solve_paper(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """The heuristic as published."""
    parameters = paper_parameters(settings.options)
    job = Job(model, settings, pressures=pressure_solver(settings.options))
    answer = job.run(job.problem, partial(nbh_paper, parameters=parameters))
    return replace(answer, slopes=None, iterations=sum(row["stage"] == "cycle" for row in answer.history))


def solve_dp(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """The best pressures and unit counts for the model's fixed flows."""
    require_known(settings.options, ["pressures"])
    job = Job(model, settings, pressures=pressure_solver(settings.options))
    try:
        problem, point = with_decided_flows(job.problem, job.polisher.start)
    except InputError:
        problem, point = with_decided_flows(job.edits.with_implied_flows(job.problem), job.polisher.start)
    return job.run(problem, partial(best_for_flows, point=point))


@dataclass(frozen=True)
class ModelNumbers:
    """The numbers of a model, and how hard it is to be searched."""

    numbers: Array
    leeway: Array
    seed: int
    effort: float

    @classmethod
    def of(
        cls, compiled: Compiled, lower: Array, upper: Array, is_integer: Array, seed: int, effort: float
    ) -> "ModelNumbers":
        bounds = np.stack([lower, upper])
        size = compiled.nlp.program.size
        leeway = ~is_integer * np.maximum(np.abs(np.where(np.isinf(bounds), 0.0, bounds)), MIN_MAGNITUDE * size)
        # Freeing a fixed variable is never a small change.
        numbers = np.concatenate([bounds.ravel(), compiled.parameters, lower < upper])
        leeway = np.concatenate([leeway.ravel(), np.abs(compiled.parameters), np.zeros(len(lower))])
        return cls(numbers, SMALL_CHANGE * (1 + 1e-9) * leeway, seed, effort)

    def covers(self, other: "ModelNumbers") -> bool:
        """Say if the answer to this question is a good start for the other."""
        if self.numbers.shape != other.numbers.shape or self.seed != other.seed or self.effort < other.effort:
            return False
        return bool(
            ((self.numbers - self.leeway <= other.numbers) & (other.numbers <= self.numbers + self.leeway)).all()
        )


@dataclass(frozen=True)
class Memory:
    """The last full search on a model. Changes are measured from it, so that small ones cannot add up unnoticed."""

    question: ModelNumbers
    work: float  # that it took
    answer: Point  # the latest

    def leads_to(self, start: Point, question: ModelNumbers) -> bool:
        """Say if the start is still that search's answer, and the question nearly the same."""
        return self.answer.feasible and start.choices == self.answer.choices and self.question.covers(question)
