"""SCIP's claims, checked against ours.

It has no certificate for them. It calls national networks infeasible that have a point, and has called a point optimal
that costs twice the best.
"""

import logging
import time
from dataclasses import replace

import pyomo.environ as pyo

from gaspyomo.base import progress
from gaspyomo.base.errors import InputError
from gaspyomo.nlp.cache import compiled
from gaspyomo.peers.apart import solve_apart
from gaspyomo.peers.scip import solve_scip
from gaspyomo.solvers.bounding import held_to_gap, with_bound
from gaspyomo.solvers.heuristics import first_point, solve_nbh
from gaspyomo.view.answer import GAP, Answer, Settings, verified

logger = logging.getLogger(__name__)

CHECK_SHARE, MOST_SECONDS = 0.1, 10.0  # of a time limit, kept back for the check
LEAST_SECONDS = 0.5  # for the check, where SCIP has run over its own limit
TOLERANCE = 1e-6  # SCIP's own, on the scaled objective


def solve_scip_checked(model: pyo.Block, settings: Settings) -> Answer:
    """Return SCIP's point. It is infeasible only if we prove it, and has no bound that a point of `nbh` is below."""
    limit = settings.time_limit
    shorter = replace(settings, time_limit=limit and limit - min(CHECK_SHARE * limit, MOST_SECONDS))
    answer = verified(model, solve_apart("SCIP", solve_scip, model, shorter))
    ours = replace(settings, options={}, gap=None)
    if answer.ending == "proven infeasible" and answer.iterations is not None:  # or else a constant row is broken
        return replace(_confirmed_infeasible(model, ours), iterations=answer.iterations)
    if answer.bound is None:
        return replace(answer, ending="finished") if answer.ending == "proven optimal" else answer
    program = compiled(model).nlp.program
    noise = TOLERANCE / abs(program.row_scale[-1])
    if answer.ending == "interrupted":
        return replace(answer, bound=None)
    for objective in (answer.objective, _our_objective(model, ours)):
        if objective is not None and program.sense * (answer.bound - objective) > noise + GAP * abs(objective):
            logger.warning("SCIP's bound of %.8g is wrong, since a verified point has %.8g", answer.bound, objective)
            ending = "finished" if answer.ending == "proven optimal" else answer.ending
            return replace(answer, ending=ending, bound=None, remark="its bound was wrong")
        if objective is not None and program.sense * (answer.bound - objective) > 0:
            answer = replace(answer, bound=objective)
    return held_to_gap(answer, program.sense, GAP if settings.gap is None else settings.gap, noise)


def _our_objective(model: pyo.Block, settings: Settings) -> float | None:
    """The search has its usual effort, however long SCIP was given."""
    now = time.perf_counter()
    seconds = min(max(settings.deadline - now, LEAST_SECONDS), MOST_SECONDS)
    usual = replace(settings, started=now, time_limit=seconds, reserve=0.0)
    try:
        with progress.aside():
            return verified(model, solve_nbh(model, usual)).objective
    except InputError:  # an edit that only SCIP can take
        return None


def _confirmed_infeasible(model: pyo.Block, settings: Settings) -> Answer:
    try:
        ours = first_point(model, settings)
        if ours.values is None and ours.ending != "proven infeasible":
            ours = with_bound(lambda *given: Answer("gave up"), model, settings)
    except InputError:
        ours = Answer("gave up")
    if ours.ending == "proven infeasible":
        return ours
    doubt = "no proof of ours confirms it" if verified(model, ours).values is None else "nbh finds a point"
    logger.warning("SCIP calls the model infeasible, but %s", doubt)
    return Answer("gave up")
