"""The smallest move of some limits that lets a case work.

The limits are loosened in a copy of the network, and put back as elastic rows. `nbh` then minimises what these give,
and the changed case is built anew and checked.
"""

import contextlib
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.io.results.changes import CANDIDATES, GROUPS, Change, change_text, demand_change
from gaspyomo.io.results.design import sizes_of
from gaspyomo.io.results.diagnosis import Remedy
from gaspyomo.io.results.result import Result
from gaspyomo.nbh import starts
from gaspyomo.nbh.anytime import OutOfWork
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom
from gaspyomo.nbh.arrays.problem import Problem, Tariff
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import Search
from gaspyomo.network.checks import growing_sources
from gaspyomo.network.elements import TABLES
from gaspyomo.network.variations import follows_demand
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, load, trying, verified
from gaspyomo.solvers.check import point_in
from gaspyomo.solvers.heuristics import first_point
from gaspyomo.solvers.job import Job
from gaspyomo.solvers.result import as_start, tables
from gaspyomo.solvers.warm_start import start_values
from gaspyomo.studies.case import Case, CaseModel
from gaspyomo.studies.diagnosis.limits import MODE_SIZE, MovableLimit
from gaspyomo.studies.expansion import design_for
from gaspyomo.studies.expansion.scenarios import BASE, brief_of

NOISE = 2e-6  # relative: a limit that gives less holds
LIGHTER = 0.99, 0.9, 0.6, 0.3  # shares of the nomination to start from
EFFORT = 0.3  # of each search
WORK = 150  # of each search, for up to 20 links
FEW_LINKS = 24  # up to this, Ipopt also branches on the unit counts

SizedChanges = list[tuple[float, Change]]  # each with its relative size


def pose(case: Case, model: pyo.Block, given: Any) -> None:
    """Make what the limits give the objective."""
    model.cost.deactivate()
    model.given = pyo.Objective(expr=given)
    for node in case.network.nodes:  # start as the case would, not in the middle of the loosened ranges
        low, high = node.supply_range
        supply = model.supply[node.id]
        load([model.pressure[node.id], supply], [(node.p_min + 2 * node.p_max) / 3, min(max(0.0, low), high)])


def start_lighter(case: Case, model: pyo.Block, deadline: float) -> None:
    """Put a point for a part of the nomination on the model. Among many valves, a known nomination is much easier."""
    for share in LIGHTER:
        lighter = case.changed([demand_change(share)]).build().model
        if any_point(lighter, (time.perf_counter() + deadline) / 2):
            load(*start_values(model, as_start(lighter)))
            load([model.share, model.give], [share, 1 - share])
            return


def any_point(model: pyo.Block, deadline: float) -> bool:
    """Put a point on the model, and say if one was found."""
    now = time.perf_counter()
    return _adopted(model, first_point(model, SolveOptions(now, max(deadline - now, 1e-3))))


def minimise(case: Case, model: pyo.Block, deadline: float, near: Result | None = None) -> bool:
    """Put the point that gives the least on the model, and say if there is one.

    The MILPs that propose modes see no price of giving. Where they are needed, the modes are those of the first
    point that is found: the model's own, or else one `near` the case.
    """
    job = _job(model, deadline)
    is_routed = proposals.are_needed(job.problem)
    if is_routed and near is not None:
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
        search.work_after_point = WORK * max(len(search.best.mode) / 20, 1)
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
        sizes = [give.value for give in model.give.values()]
        acceptable = 1.02 * pyo.value(model.given)
        small = [give for give in model.give.values() if give.value < share * max(sizes)]
        if not any(give.value > NOISE for give in small) or time.perf_counter() > deadline:
            return
        with trying(small, [0.0] * len(small)):
            for give in small:
                give.fix()
            job = _job(model, deadline)
            answer = verified(model, job.run(job.problem, lambda search: search.try_point(search.polisher.start, "")))
            for give in small:
                give.unfix()
        if answer.values is not None and answer.objective is not None and answer.objective <= acceptable:
            load(answer.variables, answer.values)
            return


def checked(case: Case, kind: str, sized: SizedChanges, copy: CaseModel, deadline: float) -> Remedy | None:
    """Build the changed case anew, and return the remedy if a point near the copy's is verified on it."""
    sized = sorted(sized, key=lambda pair: -pair[0])
    changes = tuple(change for _, change in sized)
    changed = case.changed(changes).build()
    model = changed.model
    network = changed.model.network
    content = tables(copy.model)
    rows = {table: {element.id: content[table][element.id] for element in getattr(network, table)} for table in TABLES}
    load(*start_values(model, Result(status="feasible", objective=0.0, _tables=rows)))
    user_values = {id(variable): twin.value for variable, twin in copy.user_variables}
    for variable, twin in changed.user_variables:
        twin.set_value(user_values.get(id(variable), twin.value), skip_validation=True)
    job = _job(model, deadline)
    job.polisher.least_cost = math.inf  # any point will do
    if not _adopted(model, job.run(job.problem, starts.from_model)):
        return None
    return _remedy(case, kind, sum(size for size, _ in sized), changes, model)


def _remedy(case: Case, kind: str, size: float, changes: tuple[Change, ...], model: pyo.Block) -> Remedy:
    """Return the remedy whose changed case is this model, with a verified point on it."""
    result = Result(status="feasible", objective=pyo.value(model.cost), network=model.network, _tables=tables(model))
    words = tuple(change_text(change, case.network) for change in changes)
    return Remedy(kind=kind, size=size, result=result, _changes=changes, _words=words)


def _near(problem: Problem, case: Case, pressure: Any) -> Problem:
    """The DP knows no price for what a limit gives. So it gets the old pressure limits, moved only as far as needed."""
    low, high = np.array([(node.p_min, node.p_max) for node in case.network.nodes]).T
    low = np.maximum(problem.p_min, np.minimum(low, pressure))
    high = np.minimum(problem.p_max, np.maximum(high, pressure))
    return replace(problem, p_min=low, p_max=high)


def _job(model: pyo.Block, deadline: float) -> Job:
    now = time.perf_counter()
    return Job(model, SolveOptions(now, max(deadline - now, 1e-3)), quiet=True)


def _adopted(model: pyo.Block, answer: SolverAnswer) -> bool:
    answer = verified(model, answer)
    if answer.values is not None:
        load(answer.variables, answer.values)
    return answer.values is not None


MARGIN = 2e-4  # relative; added to each change, so that the changed case has more than one point
MIN_SHARE, MAX_SHARE = 0.01, 10.0  # of the nomination


def by_limits(
    case: Case, kind: str, limits: Sequence[MovableLimit], known: Sequence[Result], pause: float, deadline: float
) -> Remedy | None:
    """Return a remedy that moves only these limits. It has no changes if the case works as it is.

    The search for it ends at the time.perf_counter `pause`, and its check at `deadline`. `known` are the points
    of other remedies, whose first may lend its modes.
    """
    copy = case.changed(_merged(limit.loosest for limit in limits)).build()
    model = copy.model
    gives = {}
    model.give = pyo.VarList(domain=pyo.NonNegativeReals)
    model.yielding = pyo.ConstraintList()
    for limit in limits:
        if limit.loosest.key == "modes":  # the binary itself, which the DP can price
            gives[limit.loosest] = limit.excess(copy) / limit.size
            continue
        if limit.loosest not in gives:
            gives[limit.loosest] = model.give.add()
        row = model.yielding.add(limit.excess(copy) / limit.size - gives[limit.loosest] <= 0)
        model.scaling_factor[row] = 1.0
    pose(case, model, pyo.quicksum(gives.values()))
    if not minimise(case, model, pause, *known[:1]):
        return None
    if kind == "supplies" and all(abs(supply.value) < 1e-5 for supply in model.supply.values()):
        return None  # to carry nothing is no advice
    concentrate(model, pause)
    sizes = {limit.loosest: (limit, pyo.value(gives[limit.loosest])) for limit in limits}
    return checked(
        case, kind, [(size, _moved(limit, size)) for limit, size in sizes.values() if size > NOISE], copy, deadline
    )


def by_nomination(case: Case, pause: float, deadline: float) -> Remedy | None:
    """Return a remedy that multiplies the whole nomination by the factor nearest to 1."""
    nodes = [node for node in case.network.nodes if follows_demand(node)]
    if not nodes:
        return None
    ranges = {
        node.id: [share * limit for share in (MIN_SHARE, MAX_SHARE) for limit in node.supply_range] for node in nodes
    }
    ends = ("supply_min", min), ("supply_max", max)
    copy = case.changed(
        Change("nodes", name, key, None, pick(span)) for name, span in ranges.items() for key, pick in ends
    ).build()
    model = copy.model
    model.share = pyo.Var(bounds=(MIN_SHARE, MAX_SHARE), initialize=1)
    model.give = pyo.Var(bounds=(0, None))
    model.yielding = pyo.ConstraintList(rule=[model.share - 1 <= model.give, 1 - model.share <= model.give])
    parts = growing_sources(case.network)  # they are flexible in the copy, and have to cover the fuel there too
    model.growth = pyo.Var(list(parts), initialize=0.0)
    growth = {name: model.growth[first] for first, part in parts.items() for name in part.sources}
    for node in nodes:
        low, high = node.supply_range
        supply = model.supply[node.id]
        if low == high:
            rows = [supply == low * (model.share + growth.get(node.id, 0))]
        else:
            rows = [supply >= low * model.share, supply <= high * model.share]
        for row in rows:
            model.scaling_factor[model.yielding.add(row)] = model.scaling_factor.get(model.supply, 1.0)
    pose(case, model, model.give)
    if sum(len(link.modes) > 1 for link in case.network.regulators + case.network.valves) > FEW_LINKS:
        start_lighter(case, model, pause)
    if not minimise(case, model, pause):
        return None
    size = abs(model.share.value - 1)
    if size <= NOISE:
        return checked(case, "nomination", [], copy, deadline)
    direction = math.copysign(1, model.share.value - 1)
    for steps in (1e3, 1e5):  # a rounded factor can miss a narrow window
        share = (steps + direction * math.ceil(steps * size + 0.2)) / steps
        if remedy := checked(case, "nomination", [(size, demand_change(share))], copy, deadline):
            return remedy
    return None


def by_decisions(case: Case, pause: float, deadline: float) -> Remedy | None:
    """Return a remedy that lifts the decision groups which a point without any of them breaks."""
    groups = case.network.decision_groups
    lifted = {
        group.id: Change(GROUPS, group.id, "decisions", tuple(decision.id for decision in group.decisions), ())
        for group in groups
    }
    with_choice = [lifted[group.id] for group in groups if len(group.decisions) > 1]
    attempts = [list(lifted.values())]
    if 0 < len(with_choice) < len(groups):
        attempts.insert(0, with_choice)
    for changes in attempts:
        copy = case.changed(changes).build()
        if any_point(copy.model, pause):
            column_map = ColumnMap(case.build().model)
            point = point_in(column_map, as_start(copy.model))
            broken = [(MODE_SIZE, lifted[name]) for name in column_map.decisions.faults(point)]
            return checked(case, "decisions", broken, copy, deadline)
    return None


def by_expansion(case: Case, pause: float, deadline: float) -> Remedy | None:
    """Return the remedy that builds the cheapest candidates that are found. Each counts as a change by its size."""
    now = time.perf_counter()
    brief = brief_of(case.network.with_changes(objective="energy"), None, None, None, None, None)
    with progress.redirected():
        design = design_for(brief, SolveOptions(now, max(pause - now, 1e-3)), is_explained=False)
    if design.objective is None:
        return None
    built = [Change(CANDIDATES, name, "size", 0.0, size) for name, size in sizes_of(design).items()]
    changes = (Change("network", "", "investment", 0.0, design.investment), *built) if built else ()
    model = case.changed(changes).build().model
    load(*start_values(model, design.scenarios[BASE]))
    if not any_point(model, deadline):
        return None
    return _remedy(case, "expansion", sum(change.new for change in built), changes, model)


def _moved(limit: MovableLimit, size: float) -> Change:
    """Return the change by this relative size, rounded outwards."""
    change = limit.loosest
    if change.key == "modes":
        return change
    amount = math.ceil(size * limit.size - 1e-3) if limit.is_integer else _rounded_up((size + MARGIN) * limit.size)
    if amount >= abs(change.new - change.old):
        return change
    new = change.old + (amount if change.new > change.old else -amount)
    return change._replace(new=new if limit.is_integer else float(f"{new:.12g}"))


def _merged(changes: Iterable[Change]) -> list[Change]:
    """Several new modes of one link add up."""
    merged: dict[tuple[str, ...], Change] = {}
    for change in changes:
        if change.key == "modes" and (earlier := merged.get(change[:3])):
            change = change._replace(new=(*earlier.new, change.new[-1]))
        merged[change[:3]] = change
    return list(merged.values())


def _rounded_up(amount: float) -> float:
    step = 10.0 ** (math.floor(math.log10(amount)) - 2)
    return math.ceil(amount / step) * step
