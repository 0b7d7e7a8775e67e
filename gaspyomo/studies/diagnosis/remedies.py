"""The smallest move of some limits that lets a case work.

The limits are loosened in the network, and put back as rows that can give.
"""

import math
from collections.abc import Iterable, Sequence

import pyomo.environ as pyo

from gaspyomo.network.balance import growing_sources
from gaspyomo.network.variations import follows_demand
from gaspyomo.results.changes import GROUPS, Change
from gaspyomo.results.diagnosis import Remedy
from gaspyomo.results.result import Result
from gaspyomo.studies.diagnosis.case import Case
from gaspyomo.studies.diagnosis.elastic import (
    FEW_LINKS,
    NOISE,
    any_point,
    checked,
    concentrate,
    minimise,
    pose,
    start_lighter,
)
from gaspyomo.studies.diagnosis.limits import MODE_SIZE, Limit
from gaspyomo.view.check import point_in
from gaspyomo.view.layout import Layout
from gaspyomo.view.result import tables

MARGIN = 2e-4  # relative; added to each change, so that the changed case has more than one point
LEAST_SHARE, MOST_SHARE = 0.01, 10.0  # of the nomination


def by_limits(
    case: Case, kind: str, limits: Sequence[Limit], known: Sequence[Result], pause: float, deadline: float
) -> Remedy | None:
    """Return a remedy that moves only these limits. It has no changes if the case works as it is.

    The search for it ends at the time.perf_counter `pause`, and its check at `deadline`. `known` are the points
    of other remedies, whose first may lend its modes.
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
    parts = growing_sources(case.network)  # they are flexible in the copy, and have to cover the fuel there too
    model.growth = pyo.Var(list(parts), initialize=0.0)
    growth = {name: model.growth[first] for first, (sources, _) in parts.items() for name in sources}
    for node in nodes:
        (low, high), supply = node.supply_range, model.supply[node.id]
        for row in (
            [supply == low * (model.share + growth.get(node.id, 0))]
            if low == high
            else [supply >= low * model.share, supply <= high * model.share]
        ):
            model.scaling_factor[model.yielding.add(row)] = model.scaling_factor.get(model.supply, 1.0)
    pose(case, model, model.give)
    if sum(len(link.modes) > 1 for link in case.network.regulators + case.network.valves) > FEW_LINKS:
        start_lighter(model, pause)
    if not minimise(case, model, pause):
        return None
    if (size := abs(model.share.value - 1)) <= NOISE:
        return checked(case, "nomination", [], copy, deadline)
    way = math.copysign(1, model.share.value - 1)
    for steps in (1e3, 1e5):  # a rounded factor can miss a narrow window
        share = (steps + way * math.ceil(steps * size + 0.2)) / steps
        if remedy := checked(case, "nomination", [(size, Change("network", "", "demand", 1.0, share))], copy, deadline):
            return remedy
    return None


def by_decisions(case: Case, pause: float, deadline: float) -> Remedy | None:
    """Return a remedy that lifts the decision groups which a point without any of them breaks."""
    groups = case.network.decision_groups
    lifted = {
        group.id: Change(GROUPS, group.id, "decisions", tuple(each.id for each in group.decisions), ())
        for group in groups
    }
    with_choice = [lifted[group.id] for group in groups if len(group.decisions) > 1]
    for changes in [with_choice] * (0 < len(with_choice) < len(groups)) + [list(lifted.values())]:
        if any_point((copy := case.changed(changes).build()).model, pause):
            layout = Layout(case.build().model)
            point = point_in(layout, Result(status="feasible", objective=0.0, _tables=tables(copy.model)))
            broken = [(MODE_SIZE, lifted[name]) for name in layout.decisions.faults(point)]
            return checked(case, "decisions", broken, copy, deadline)
    return None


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
