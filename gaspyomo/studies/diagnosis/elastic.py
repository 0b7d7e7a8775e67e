"""Run `nbh` on a copy of the model whose limits can give, and check what comes of it."""

import contextlib
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.nbh import starts
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import OutOfWork, Search
from gaspyomo.network.elements import TABLES
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom
from gaspyomo.reduced.problem import Problem, Tariff
from gaspyomo.results.changes import Change, in_words
from gaspyomo.results.diagnosis import Remedy
from gaspyomo.results.result import Result
from gaspyomo.solvers.heuristics import first_point
from gaspyomo.solvers.job import Job
from gaspyomo.studies.diagnosis.case import Case, Copy
from gaspyomo.view.answer import Answer, Settings, load, trying, verified
from gaspyomo.view.result import tables
from gaspyomo.view.start import start_values

NOISE = 2e-6  # relative: a limit that gives less holds
LIGHTER = 0.9, 0.6, 0.3  # shares of the nomination to start from
EFFORT, WORK = 0.3, 150  # of each search; the work is for up to 20 links
FEW_LINKS = 24  # up to this, Ipopt also branches on the unit counts

Found = list[tuple[float, Change]]  # each with its relative size


def pose(case: Case, model: pyo.Block, given: Any) -> None:
    """Make what the limits give the objective."""
    model.cost.deactivate()
    model.given = pyo.Objective(expr=given)
    for node in case.network.nodes:  # start as the case would, not in the middle of the loosened ranges
        (low, high), supply = node.supply_range, model.supply[node.id]
        load([model.pressure[node.id], supply], [(node.p_min + 2 * node.p_max) / 3, min(max(0.0, low), high)])


def start_lighter(model: pyo.Block, deadline: float) -> None:
    """Put a point for a part of the nomination on the model. Among many valves, a known nomination is much easier."""
    for share in LIGHTER:
        model.share.fix(share)
        found = any_point(model, (time.perf_counter() + deadline) / 2)
        model.share.unfix()
        if found:
            return


def any_point(model: pyo.Block, deadline: float) -> bool:
    """Put a point on the model, and say if one was found."""
    now = time.perf_counter()
    return _adopted(model, first_point(model, Settings(now, max(deadline - now, 1e-3))))


def minimise(case: Case, model: pyo.Block, deadline: float, near: Result | None = None) -> bool:
    """Put the point that gives the least on the model, and say if there is one.

    The programs that propose modes see no price of giving. Where they are needed, the modes are those of the first
    point that is found: the model's own, or else one `near` the case.
    """
    job = _job(model, deadline)
    if (is_routed := proposals.are_needed(job.problem)) and near is not None:
        with contextlib.suppress(InputError):  # the copy has other elements
            load(*start_values(model, near))
            job = _job(model, deadline)
    job.polisher.least_cost = NOISE / 2
    roots = []

    def relax(search: Search) -> None:
        search.prover().check()
        start = starts.all_active(search)
        roots.append(start if is_routed else search.nlp(start, Freedom(units=start.running)))

    def method(search: Search) -> None:
        search.further_work = WORK * max(len(search.best.mode) / 20, 1)
        with contextlib.suppress(OutOfWork):
            if search.polisher.start.feasible or is_routed:
                starts.from_model(search)
            if not (search.best.feasible and is_routed):
                nbh(search, EFFORT)

    if job.run(job.problem, relax).proof or not roots:
        return False
    problem = replace(job.problem, partial=len(job.problem.allowed) <= FEW_LINKS or bool(case.edits))
    if roots[0].violation <= ROUGHLY_FEASIBLE and not job.polisher.start.feasible:
        job.polisher.start = replace(roots[0], cost=math.inf, violation=math.inf, prices=None)
        problem = _near(problem, case, roots[0].pressure)
        if not problem.switchable.any():  # whole unit counts will not beat continuous ones
            job.polisher.least_cost += roots[0].cost
    return _adopted(model, job.run(replace(problem, tariff=problem.tariff or Tariff.plain(problem)), method))


def concentrate(model: pyo.Block, deadline: float) -> None:
    """Ipopt spreads a change over all limits that serve equally well. Hold the small ones, if that costs little."""
    for share in (0.5, 0.05):
        sizes, enough = [give.value for give in model.give.values()], 1.02 * pyo.value(model.given)
        small = [give for give in model.give.values() if give.value < share * max(sizes)]
        if not any(give.value > NOISE for give in small) or time.perf_counter() > deadline:
            return
        with trying(small, [0.0] * len(small)):
            for give in small:
                give.fix()
            job = _job(model, deadline)
            answer = verified(model, job.run(job.problem, lambda search: search.attempt(search.polisher.start, "")))
            for give in small:
                give.unfix()
        if answer.values is not None and answer.objective is not None and answer.objective <= enough:
            load(answer.variables, answer.values)
            return


def checked(case: Case, kind: str, found: Found, copy: Copy, deadline: float) -> Remedy | None:
    """Build the changed case anew, and return the remedy if a point near the copy's is verified on it."""
    found = sorted(found, key=lambda pair: -pair[0])
    changes = tuple(change for _, change in found)
    changed = case.changed(changes).build()
    model, network, content = changed.model, changed.model.network, tables(copy.model)
    rows = {table: {each.id: content[table][each.id] for each in getattr(network, table)} for table in TABLES}
    load(*start_values(model, Result(status="feasible", objective=0.0, _tables=rows)))
    own = {id(variable): twin.value for variable, twin in copy.own}
    for variable, twin in changed.own:
        twin.set_value(own.get(id(variable), twin.value), skip_validation=True)
    job = _job(model, deadline)
    job.polisher.least_cost = math.inf  # any point will do
    if not _adopted(model, job.run(job.problem, starts.from_model)):
        return None
    result = Result(status="feasible", objective=pyo.value(model.cost), network=network, _tables=tables(model))
    words = tuple(in_words(change, case.network) for change in changes)
    return Remedy(kind=kind, size=sum(size for size, _ in found), result=result, _changes=changes, _words=words)


def _near(problem: Problem, case: Case, pressure: Any) -> Problem:
    """The DP knows no price for what a limit gives. So it gets the old pressure limits, moved only as far as needed."""
    low, high = np.array([(node.p_min, node.p_max) for node in case.network.nodes]).T
    low, high = (
        np.maximum(problem.p_min, np.minimum(low, pressure)),
        np.minimum(problem.p_max, np.maximum(high, pressure)),
    )
    return replace(problem, p_min=low, p_max=high)


def _job(model: pyo.Block, deadline: float) -> Job:
    now = time.perf_counter()
    return Job(model, Settings(now, max(deadline - now, 1e-3)), quiet=True)


def _adopted(model: pyo.Block, answer: Answer) -> bool:
    if (answer := verified(model, answer)).values is not None:
        load(answer.variables, answer.values)
    return answer.values is not None
