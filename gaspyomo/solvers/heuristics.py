"""`nbh`, `nbh-paper` and `gas_dp` on a Pyomo model."""

import logging
import math
import numbers
import time
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import cached_property, partial
from typing import Any

import pyomo.environ as pyo

from gaspyomo.base import progress
from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.nbh.fixed_flows import best_for_flows, with_decided_flows
from gaspyomo.nbh.paper import Steps, nbh_paper
from gaspyomo.nbh.reoptimisation import nbh_again
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.starts import from_model
from gaspyomo.nbh.state import Finished, Search
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.program import Box
from gaspyomo.nlp.suffixes import Slopes
from gaspyomo.proof.propagation import Infeasible
from gaspyomo.proof.prover import Prover
from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import Problem
from gaspyomo.solvers.memory import Memory, Question
from gaspyomo.view.answer import Answer, Ending, Settings
from gaspyomo.view.edits import Edits
from gaspyomo.view.layout import Layout, gas_block
from gaspyomo.view.objective import Reading
from gaspyomo.view.polisher import ModelPolisher
from gaspyomo.view.start import hinted

logger = logging.getLogger(__name__)

PLAIN_SECONDS = 10.0  # a time limit up to this gives the search its usual effort; a longer one gives it more
LARGE = 150  # nodes; beyond this, trying a proof costs less than letting Ipopt find out that it has no point
SECONDS_PER_VARIABLE = 3e-5  # kept back from a time limit to verify the point and write it to the model


def solve_nbh(model: pyo.Block, settings: Settings) -> Answer:
    """The full heuristic, or a short search if it solved nearly the same model before."""
    _options(settings, {})
    limit = settings.time_limit if settings.time_limit is not None and math.isfinite(settings.time_limit) else 0.0
    effort, job = max(settings.share * limit / PLAIN_SECONDS, 1.0), Job(model, settings)
    notes, start = job.compiled.notes, job.polisher.start
    question = Question.of(job.compiled, *job.polisher.limits, settings.seed, effort)
    memory: Memory | None = notes.pop("nbh", None)  # and so forgotten if this search is cut short
    if memory and not (math.isfinite(start.violation) and memory.leads_to(start, question)):
        memory = None
    if memory and not start.feasible:
        job.polisher.start = replace(start, prices=memory.answer.prices)

    def method(search: Search) -> None:
        search.hints = [hinted(job.layout, start, hint) for hint in settings.hints]
        from_model(search)
        if memory and search.best.feasible:
            nbh_again(search, memory.work)
            notes["nbh"] = replace(memory, answer=search.best)
        else:
            nbh(search, effort, settings.give_up)
            notes["nbh"] = Memory(question, search.work, search.best)

    return job.run(job.problem, method)


def first_point(model: pyo.Block, settings: Settings) -> Answer:
    """Any point, or a proof that there is none."""
    job = Job(model, settings, quiet=True)
    job.polisher.least_cost = math.inf

    def method(search: Search) -> None:
        from_model(search)
        nbh(search, give_up=settings.give_up)

    return job.run(job.problem, method)


def solve_paper(model: pyo.Block, settings: Settings) -> Answer:
    """The heuristic as published."""
    steps = Steps(*_options(settings, dict(zip(("lambda", "gamma", "epsilon"), astuple(Steps()), strict=True))))
    job = Job(model, settings)
    answer = job.run(job.problem, partial(nbh_paper, steps=steps))
    return replace(answer, slopes=None, iterations=sum(row["stage"] == "cycle" for row in answer.history))


def solve_dp(model: pyo.Block, settings: Settings) -> Answer:
    """The best pressures and unit counts for the model's fixed flows."""
    _options(settings, {})
    job = Job(model, settings)
    try:
        problem, point = with_decided_flows(job.problem, job.polisher.start)
    except InputError:
        problem, point = with_decided_flows(job.edits.with_implied_flows(job.problem), job.polisher.start)
    return job.run(problem, partial(best_for_flows, point=point))


def _options(settings: Settings, defaults: dict[str, float]) -> list[float]:
    for name, value in settings.options.items():
        if name not in defaults:
            known = suggestion(str(name), [*defaults, "seed", "time_limit"])
            raise InputError(f"unknown option {name!r}; {known}")
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"the option {name} should be a number (found {value!r})")
    return [float(value) for value in {**defaults, **settings.options}.values()]


class Job:
    """A model as it is now, read for a search. A `quiet` one is part of a larger task, which does the talking."""

    def __init__(self, model: pyo.Block, settings: Settings, *, quiet: bool = False) -> None:
        self._seed, self._quiet, layout = int(settings.seed), quiet, Layout(gas_block(model))
        self._deadline = settings.deadline - SECONDS_PER_VARIABLE * len(layout.variables)
        self.compiled = compiled(model, layout.variables)
        nlp=self.compiled.nlp; box=Box.of(nlp.program)
        self.edits, objective = Edits(layout, nlp, box), Reading(model, layout)
        self.layout, self.objective, self._enough = layout, objective, settings.enough
        self.problem = self.edits.problem(objective)
        self.polisher = ModelPolisher(nlp, box, layout, self.edits, objective, self._deadline)

    def search(self, problem: Problem) -> Search:
        search = Search(problem, self.polisher, lambda: self.prover, self._seed, self._deadline)
        search.guide = self.edits.guide(self.objective)
        return search

    def run(self, problem: Problem, method: Callable[[Search], object]) -> Answer:
        search, program = self.search(problem), self.compiled.nlp.program
        search.later_deadline = self._enough
        if len(problem.p_min) > LARGE and not problem.switchable.any():
            self.polisher.runner.when_stuck = lambda: self.prover.check()
        if not self._quiet:
            search.announce = self._announce
        ending: Ending = "finished"
        try:
            with clock.until(self._deadline):
                method(search)
        except Finished:
            pass
        except Infeasible as proof:
            return Answer("proven infeasible", iterations=self.polisher.solves, proof=proof.with_traceback(None))
        except clock.OutOfTime:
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
            gains=[(when, program.sense * cost) for when, cost in search.gains],
            slopes=best.prices and Slopes(program, best.prices.source),
            iterations=solves,
            history=[row | {"cost": program.sense * row["cost"]} for row in search.history],
        )

    @cached_property
    def prover(self) -> Prover:
        return self.edits.prover(self.problem)

    def _announce(self, row: dict[str, Any]) -> None:
        source = f"{row['step']:.4g} kg/s round {printable(row['cycle'])}" if "cycle" in row else row["stage"]
        progress.gain(self.compiled.nlp.program.sense * row["cost"], f"{source} (Ipopt solve {self.polisher.solves})")
