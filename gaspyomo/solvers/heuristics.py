"""`nbh`, `nbh-paper` and `gas_dp` on a Pyomo model."""

import math
import numbers
from dataclasses import astuple, replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.nbh.descent import finish
from gaspyomo.nbh.paper import Steps, nbh_paper
from gaspyomo.nbh.search import best_for_flows, nbh, nbh_again, with_decided_flows
from gaspyomo.nbh.starts import from_model
from gaspyomo.nbh.state import Search
from gaspyomo.nlp.cache import forget_notes
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.scaling import needs_guesses, rescaled_if_coarse
from gaspyomo.solvers.adapter.columns import gas_blocks
from gaspyomo.solvers.answer import Answer, SolveOptions, trying
from gaspyomo.solvers.job import UNPOLISHED, Job, Memory, ModelNumbers, effort_of
from gaspyomo.solvers.several import solve_several
from gaspyomo.solvers.warm_start import as_new, hinted

SEARCHES = 3  # each scaled at the last one's answer, if that showed the guessed scales to be too coarse


def solve_nbh(model: pyo.Block, settings: SolveOptions) -> Answer:
    """The full heuristic, or a short search if it solved nearly the same model before."""
    _options(settings, {})
    once = solve_several if len(gas_blocks(model)) > 1 else _search
    answer = once(model, settings)
    for _ in range(SEARCHES - 1):
        if answer.ending != "finished" or answer.slopes is None or answer.values is None:
            break
        if not needs_guesses(program := answer.slopes.program):
            break
        if rescaled_if_coarse(LocalSolver(program), np.array(answer.values)) is None:
            break
        forget_notes(model)
        with trying(answer.variables, answer.values):
            again = once(model, settings)
        if again.values is None:
            return replace(answer, doubt=UNPOLISHED)
        answer = replace(again, gains=[*answer.gains, *again.gains], history=[*answer.history, *again.history])
    return answer


def _search(model: pyo.Block, settings: SolveOptions) -> Answer:
    effort, job = effort_of(settings), Job(model, settings, net=True)
    notes, start = job.compiled.notes, job.polisher.start
    question = ModelNumbers.of(job.compiled, *job.polisher.limits, settings.seed, effort)
    memory: Memory | None = notes.pop("nbh", None)  # and so forgotten if this search is cut short
    if memory and not (math.isfinite(start.violation) and memory.leads_to(start, question)):
        memory = None
    doubts = []

    def method(search: Search) -> None:
        search.hints = [hinted(job.layout, start, hint) for hint in settings.hints]
        from_model(search, only_polish=memory is not None)
        if memory and search.best.feasible:
            nbh_again(search, memory.work, as_new(job.layout, start, *job.polisher.limits[:2]))
            known = memory
        else:
            nbh(search, effort, settings.give_up)
            known = Memory(question, search.work, search.best)
        doubts.extend([] if finish(search) else [UNPOLISHED])
        notes["nbh"] = replace(known, answer=search.best)

    return replace(job.run(job.problem, method), doubt="".join(doubts))


def first_point(model: pyo.Block, settings: SolveOptions) -> Answer:
    """Any point, or a proof that there is none."""
    if len(gas_blocks(model)) > 1:
        return solve_several(model, settings, any_point=True)
    job = Job(model, settings, quiet=True)
    job.polisher.least_cost = math.inf

    def method(search: Search) -> None:
        from_model(search)
        nbh(search, give_up=settings.give_up)

    return job.run(job.problem, method)


def solve_paper(model: pyo.Block, settings: SolveOptions) -> Answer:
    """The heuristic as published."""
    steps = Steps(*_options(settings, dict(zip(("lambda", "gamma", "epsilon"), astuple(Steps()), strict=True))))
    job = Job(model, settings)
    answer = job.run(job.problem, partial(nbh_paper, steps=steps))
    return replace(answer, slopes=None, iterations=sum(row["stage"] == "cycle" for row in answer.history))


def solve_dp(model: pyo.Block, settings: SolveOptions) -> Answer:
    """The best pressures and unit counts for the model's fixed flows."""
    _options(settings, {})
    job = Job(model, settings)
    try:
        problem, point = with_decided_flows(job.problem, job.polisher.start)
    except InputError:
        problem, point = with_decided_flows(job.edits.with_implied_flows(job.problem), job.polisher.start)
    return job.run(problem, partial(best_for_flows, point=point))


def _options(settings: SolveOptions, defaults: dict[str, float]) -> list[float]:
    for name, value in settings.options.items():
        if name not in defaults:
            known = suggestion(str(name), [*defaults, "seed", "time_limit"])
            raise InputError(f"unknown option {name!r}; {known}")
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"the option {name} should be a number (found {value!r})")
    return [float(value) for value in {**defaults, **settings.options}.values()]
