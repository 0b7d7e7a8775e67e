"""Any solver's answer with a proven bound on the objective, and SCIP's claims checked against ours.

SCIP has no certificate for its claims. It calls national networks infeasible that have a point, and has called a point
optimal that costs twice the best.
"""

import math
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import pyomo.environ as pyo

from gaspyomo.bounds.lower_bound import CellBound
from gaspyomo.bounds.propagation import Infeasible, Ranges
from gaspyomo.bounds.targets import cells_say_nothing, raise_targets
from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.io.results.result import gap_between
from gaspyomo.io.results.trace import Timed
from gaspyomo.nbh.arrays.points import Freedom, ending_at
from gaspyomo.nbh.search import SearchIncumbent
from gaspyomo.nbh.state import Search
from gaspyomo.network.steady_gas import ONE_GAS
from gaspyomo.nlp.cache import compiled
from gaspyomo.solvers.adapter.columns import gas_blocks
from gaspyomo.solvers.adapter.objective import prices_at
from gaspyomo.solvers.answer import GAP, Method, SolveOptions, SolverAnswer, trying, verified
from gaspyomo.solvers.heuristics import first_point, solve_nbh
from gaspyomo.solvers.job import Job
from gaspyomo.solvers.peers import solve_apart, solve_scip

BOUND_SECONDS = 15.0  # for the bound, without a time limit
NO_POWER = 1e-4  # kW; what a solver leaves in stations that do no work
FIRST_SHARE = 0.6  # of a time limit, that the solver may take; `nbh` has more while it has no point


def with_bound(method: Method, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Run a solver, then raise a bound until the gap is `settings.gap`. Only `nbh` takes a better point from that."""
    if len(gas_blocks(model)) > 1:
        logger.warning("there is no bound: it can only be given for one network")
        return method(model, settings)
    limit = settings.time_limit
    is_nbh = method is solve_nbh
    first_settings = (
        replace(settings, share=FIRST_SHARE) if is_nbh else replace(settings, time_limit=limit and FIRST_SHARE * limit)
    )
    answer = verified(model, method(model, first_settings))
    if answer.ending in ("proven infeasible", "interrupted"):
        return answer
    now = time.perf_counter()
    seconds = settings.deadline - now if limit else BOUND_SECONDS
    if limit and answer.values is None:
        seconds *= 1 - settings.reserve
    point = ((), ()) if answer.values is None else (answer.variables, answer.values)
    with trying(*point), nullcontext() if is_nbh else progress.followed_by(None):
        job = Job(model, replace(settings, started=now, time_limit=max(seconds, 1e-9), options={}))
        bounded, bounds = _search(job, settings.gap or 0.0)
    if bounded.ending == "proven infeasible" and answer.values is None:
        return bounded
    sense = job.nlp.program.sense
    if is_nbh and bounded.history:
        bounded = verified(model, bounded)
    if is_nbh and bounded.history and bounded.objective is not None:
        gains = [*answer.gains, *bounded.gains]
        history = [*answer.history, *bounded.history]
        answer = replace(
            bounded, ending="finished" if answer.values is None else answer.ending, gains=gains, history=history
        )
    proven = [(when, sense * bound) for when, bound in bounds if math.isfinite(bound)]
    if proven:
        answer = replace(answer, bound=proven[-1][1], bounds=proven)
    answer = held_to_gap(answer, sense, settings.gap or 0.0, _noise(job))
    if answer.ending == "proven optimal":
        return answer
    return replace(answer, ending="interrupted") if bounded.ending == "interrupted" else answer


def held_to_gap(answer: SolverAnswer, sense: int, wanted: float, noise: float) -> SolverAnswer:
    """Return a verified answer as optimal if its bound is within the wanted gap, and otherwise not.

    A bound within `noise` of the objective is taken to meet it, or no cost of 0 could be proven.
    """
    if answer.objective is not None and answer.bound is not None and sense * (answer.objective - answer.bound) <= noise:
        answer = replace(answer, bound=answer.objective)
    gap = gap_between(answer.objective, answer.bound)
    if gap is not None and gap <= wanted:
        return replace(answer, ending="proven optimal")
    return replace(answer, ending="finished") if answer.ending == "proven optimal" else answer


def _noise(job: Job) -> float:
    objective = job.objective.exactly()
    return NO_POWER * objective[0].worth if objective else 0.0


def _search(job: Job, tolerance: float) -> tuple[SolverAnswer, Timed]:
    """Return any better point, and each better bound on what is minimised with its time.perf_counter."""
    objective = job.objective.exactly()
    sense = job.nlp.program.sense
    if objective is None or not job.prover.binding:
        cause = "it can only be given for the cost, with prices for stations, units and modes"
        cause = cause if objective is None else "an edit allows more than the network does"
        if job.column_map.network.gas.soil_temperature is not None:
            cause = f"none is known where temperatures vary; {ONE_GAS}"
        logger.warning("there is no bound: %s", cause)
        return SolverAnswer("gave up"), ()
    bounds = [job.objective.least]
    times = [time.perf_counter()]

    def method(search: Search) -> None:
        start = search.polisher.start
        search.best = start if start.feasible else search.best
        if start.feasible and start.cost - bounds[0] <= max(tolerance * abs(start.cost), _noise(job)):
            return
        try:
            if start.feasible and (again := search.nlp(start, Freedom())).feasible:  # for its multipliers
                search.best = replace(again, cost=start.cost)
            ranges = job.prover.ranges()
            has_floor = start.feasible and math.isfinite(bounds[0])
            by_targets = has_floor and cells_say_nothing(search.supernodes)
            if not by_targets:
                by_targets = has_floor and bool(search.problem.choices)  # which the cells do not see
                now = time.perf_counter()
                with ending_at(now + (search.deadline - now) / 3) if by_targets else nullcontext():
                    by_cells(search, ranges)
            if by_targets:
                raise_targets(
                    SearchIncumbent(search), ranges, objective, bounds[-1], tolerance, partial(announce, search)
                )
        except FloatingPointError as error:
            logger.warning("the bound stays where it is, since its arithmetic failed: %s", error)
        except Infeasible:
            if not search.best.feasible:
                raise

    def by_cells(search: Search, ranges: Ranges) -> None:
        prices = partial(prices_at, job.column_map, job.nlp)
        bounding = CellBound(SearchIncumbent(search), ranges, objective, prices, tolerance)
        bounding.announce = partial(announce, search)
        bounding.run()

    def announce(search: Search, bound: float) -> None:
        if bound > bounds[-1]:
            bounds.append(bound)
            times.append(time.perf_counter())
            progress.bound(sense * bound, gap_between(search.best.cost, bound) if search.best.feasible else None)

    answer = job.run(job.problem, method)
    return answer, list(zip(times, bounds, strict=True))


CHECK_SHARE = 0.1  # of a time limit, kept back for the check of SCIP's claims
MAX_CHECK_SECONDS = 10.0
MIN_CHECK_SECONDS = 0.5  # for the check, where SCIP has run over its own limit
TOLERANCE = 1e-6  # SCIP's own, on the scaled objective


def solve_scip_checked(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Return SCIP's point. It is infeasible only if we prove it, and has no bound that a point of `nbh` is below."""
    limit = settings.time_limit
    shorter = replace(settings, time_limit=limit and limit - min(CHECK_SHARE * limit, MAX_CHECK_SECONDS))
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


def _our_objective(model: pyo.Block, settings: SolveOptions) -> float | None:
    """The search has its usual effort, however long SCIP was given."""
    now = time.perf_counter()
    seconds = min(max(settings.deadline - now, MIN_CHECK_SECONDS), MAX_CHECK_SECONDS)
    usual = replace(settings, started=now, time_limit=seconds, reserve=0.0)
    try:
        with progress.redirected():
            return verified(model, solve_nbh(model, usual)).objective
    except InputError:  # an edit that only SCIP can take
        return None


def _confirmed_infeasible(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    try:
        ours = first_point(model, settings)
        if ours.values is None and ours.ending != "proven infeasible":
            ours = with_bound(lambda *given: SolverAnswer("gave up"), model, settings)
    except InputError:
        ours = SolverAnswer("gave up")
    if ours.ending == "proven infeasible":
        return ours
    doubt = "no proof of ours confirms it" if verified(model, ours).values is None else "nbh finds a point"
    logger.warning("SCIP calls the model infeasible, but %s", doubt)
    return SolverAnswer("gave up")
