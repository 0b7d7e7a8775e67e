"""Find the smallest move of some limits that lets a case work, and check it.

The limits are loosened in the network and put back as rows that can give. `nbh` then minimises what they give.
"""

import contextlib
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.io.diagnosis import Remedy
from gaspyomo.io.result import Result
from gaspyomo.nbh import starts
from gaspyomo.nbh.problem import ROUGHLY_FEASIBLE, Freedom, Problem, Tariff
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import OutOfWork, Search
from gaspyomo.network.changes import Change, in_words
from gaspyomo.network.elements import TABLES
from gaspyomo.network.variations import follows_demand
from gaspyomo.solvers.answer import Answer, Settings, load, trying, verified
from gaspyomo.solvers.heuristics import Job
from gaspyomo.solvers.report import tables
from gaspyomo.solvers.start import start_values
from gaspyomo.studies.diagnosis.case import Case, Copy
from gaspyomo.studies.diagnosis.limits import Limit

NOISE = 2e-6  # relative: a limit that gives less holds
MARGIN = 2e-4  # relative; added to each change, so that the changed case has more than one point
LEAST_SHARE, MOST_SHARE = 0.01, 10.0  # of the nomination
EFFORT, WORK = 0.3, 150  # of each search; the work is for up to 20 links
FEW_LINKS = 24  # up to this, Ipopt also branches on the unit counts

Found = list[tuple[float, Change]]  # each with its relative size


def by_limits(case: Case, kind: str, limits: Sequence[Limit], pause: float, deadline: float) -> Remedy | None:
    """Return a remedy that moves only these limits. It has no changes if the case works as it is.

    The search for it ends at the time.perf_counter `pause`, and its check at `deadline`.
    """
    copy = case.changed(_merged(limit.loosest for limit in limits)).build()
    model, gives = copy.model, {}
    model.give, model.yielding = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()
    for limit in limits:
        if limit.loosest.key == "modes":  # the binary itself, which the DP can price
            gives[limit.loosest] = limit.excess(copy) / limit.size
            continue
        if limit.loosest not in gives:
            gives[limit.loosest] = model.give.add()
        row = model.yielding.add(limit.excess(copy) / limit.size - gives[limit.loosest] <= 0)
        model.scaling_factor[row] = 1.0
    if not _minimise(case, copy, pyo.quicksum(gives.values()), pause):
        return None
    if kind == "supplies" and all(abs(supply.value) < 1e-5 for supply in model.supply.values()):
        return None  # to carry nothing is no advice
    _concentrate(model, pause)
    sizes = {limit.loosest: (limit, pyo.value(gives[limit.loosest])) for limit in limits}
    return _checked(
        case, kind, [(size, _moved(limit, size)) for limit, size in sizes.values() if size > NOISE], copy, deadline
    )


def _moved(limit: Limit, size: float) -> Change:
    """Return the change by this relative size, rounded outwards."""
    change = limit.loosest
    if change.key == "modes":
        return change
    amount = math.ceil(size * limit.size - 1e-3) if limit.is_whole else _rounded_up((size + MARGIN) * limit.size)
    if amount >= abs(change.new - change.old):
        return change
    new = change.old + (amount if change.new > change.old else -amount)
    return change._replace(new=new if limit.is_whole else float(f"{new:.12g}"))


def _concentrate(model: pyo.Block, deadline: float) -> None:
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


def by_nomination(case: Case, pause: float, deadline: float) -> Remedy | None:
    """Return a remedy that multiplies the whole nomination by the factor nearest to 1."""
    if not (nodes := [node for node in case.network.nodes if follows_demand(node)]):
        return None
    ranges = {
        node.id: [share * limit for share in (LEAST_SHARE, MOST_SHARE) for limit in node.supply_range] for node in nodes
    }
    ends = ("supply_min", min), ("supply_max", max)
    copy = case.changed(
        Change("nodes", name, key, None, pick(each)) for name, each in ranges.items() for key, pick in ends
    ).build()
    model = copy.model
    model.share, model.give = pyo.Var(bounds=(LEAST_SHARE, MOST_SHARE), initialize=1), pyo.Var(bounds=(0, None))
    model.yielding = pyo.ConstraintList(rule=[model.share - 1 <= model.give, 1 - model.share <= model.give])
    for node in nodes:
        (low, high), supply = node.supply_range, model.supply[node.id]
        for row in (
            [supply == low * model.share]
            if low == high
            else [supply >= low * model.share, supply <= high * model.share]
        ):
            model.scaling_factor[model.yielding.add(row)] = model.scaling_factor.get(model.supply, 1.0)
    if not _minimise(case, copy, model.give, pause):
        return None
    if (size := abs(model.share.value - 1)) <= NOISE:
        return _checked(case, "nomination", [], copy, deadline)
    way = math.copysign(1, model.share.value - 1)
    for steps in (1e3, 1e5):  # a rounded factor can miss a narrow window
        share = (steps + way * math.ceil(steps * size + 0.2)) / steps
        if remedy := _checked(
            case, "nomination", [(size, Change("network", "", "demand", 1.0, share))], copy, deadline
        ):
            return remedy
    return None


def _merged(changes: Iterable[Change]) -> list[Change]:
    """Several new modes of one link add up."""
    found: dict[tuple[str, ...], Change] = {}
    for change in changes:
        if change.key == "modes" and (earlier := found.get(change[:3])):
            change = change._replace(new=(*earlier.new, change.new[-1]))
        found[change[:3]] = change
    return list(found.values())


def _rounded_up(amount: float) -> float:
    step = 10.0 ** (math.floor(math.log10(amount)) - 2)
    return math.ceil(amount / step) * step


def _minimise(case: Case, copy: Copy, given: Any, deadline: float) -> bool:
    """Put the point that gives the least on the copy, and say if there is one."""
    model = copy.model
    model.cost.deactivate()
    model.given = pyo.Objective(expr=given)
    for node in case.network.nodes:  # not in the middle of the loosened ranges
        model.pressure[node.id].set_value((node.p_min + 2 * node.p_max) / 3, skip_validation=True)
        if not model.supply[node.id].fixed:
            model.supply[node.id].set_value(
                min(max(0.0, node.supply_range[0]), node.supply_range[1]), skip_validation=True
            )
    job = _job(model, deadline)
    job.polisher.least_cost = NOISE / 2
    roots = []

    def relax(search: Search) -> None:
        search.doubt()
        start = starts.all_active(search)
        roots.append(search.nlp(start, Freedom(units=start.running)))

    def method(search: Search) -> None:
        search.further_work = WORK * max(len(search.best.mode) / 20, 1)
        with contextlib.suppress(OutOfWork):
            nbh(search, EFFORT, job.guide)

    if job.run(job.problem, relax).proof or not roots:
        return False
    problem = replace(job.problem, partial=len(job.problem.allowed) <= FEW_LINKS or bool(case.edits))
    if roots[0].violation <= ROUGHLY_FEASIBLE:
        job.polisher.start = replace(roots[0], cost=math.inf, violation=math.inf, prices=None)
        problem = _near(problem, case, roots[0].pressure)
        if not problem.switchable.any():  # whole unit counts will not beat continuous ones
            job.polisher.least_cost += roots[0].cost
    return _adopted(model, job.run(replace(problem, tariff=problem.tariff or Tariff.plain(problem)), method))


def _near(problem: Problem, case: Case, pressure: Any) -> Problem:
    """The DP knows no price for what a limit gives. So it gets the old pressure limits, moved only as far as needed."""
    low, high = np.array([(node.p_min, node.p_max) for node in case.network.nodes]).T
    low, high = (
        np.maximum(problem.p_min, np.minimum(low, pressure)),
        np.minimum(problem.p_max, np.maximum(high, pressure)),
    )
    return replace(problem, p_min=low, p_max=high)


def _checked(case: Case, kind: str, found: Found, copy: Copy, deadline: float) -> Remedy | None:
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


def _job(model: pyo.Block, deadline: float) -> Job:
    now = time.perf_counter()
    return Job(model, Settings(now, max(deadline - now, 1e-3)), quiet=True)


def _adopted(model: pyo.Block, answer: Answer) -> bool:
    if (answer := verified(model, answer)).values is not None:
        load(answer.variables, answer.values)
    return answer.values is not None
