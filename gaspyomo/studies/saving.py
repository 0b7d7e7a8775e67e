"""`gaspyomo.saving`: today's operation beside the best one."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.display import counted, printable
from gaspyomo.core.errors import InputError, brief
from gaspyomo.core.fields import is_whole_number
from gaspyomo.core.progress import logger
from gaspyomo.io.results.diagnosis import Diagnosis
from gaspyomo.io.results.result import Result, machines, rows, warn_of_point
from gaspyomo.kernels.library import start_clock
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.descent import finish
from gaspyomo.nbh.few_changes import changed, undo_needless, within_changes
from gaspyomo.nbh.state import Search
from gaspyomo.network.data import objective_keys
from gaspyomo.network.elements import Node
from gaspyomo.network.money import lack_of_prices
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import Method, SolveOptions, SolverAnswer, trying, verified
from gaspyomo.solvers.heuristics import solve_nbh
from gaspyomo.solvers.job import Job, effort_of
from gaspyomo.solvers.run import claim, solve_by
from gaspyomo.solvers.warm_start import COLD
from gaspyomo.studies.accounts import saving_between
from gaspyomo.studies.case import Case
from gaspyomo.studies.diagnosis import RESERVE
from gaspyomo.studies.markets import with_prices
from gaspyomo.studies.planning.horizons import Request
from gaspyomo.studies.simulation import simulated, with_levels
from gaspyomo.studies.simulation.set_points import mode_numbers, with_set_points
from gaspyomo.studies.solve import solve_and_explain, with_remedy
from gaspyomo.studies.transient.saving import saving_over_time
from gaspyomo.studies.transient.schedule import is_plan

STEADY_CHANGES = "a limit on the changes is for a steady saving; over time, give the stations a start_cost"
FREE_SHARE = 0.5  # of a time limit, for the best of all points where the changes are limited
LEAST_LOAD = 0.1  # of today's flow through a unit that goes on running


def saving(
    model: Network | pyo.Block,
    set_points: Any = None,
    *,
    changes: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    profile: Any = None,
    step: float | None = None,
    start: Any = None,
    start_at: float | None = None,
    trip: Any = None,
) -> Any:
    """Simulate today's set points, and find the best way to deliver the same.

    Args:
        model: As for `simulate`, like `set_points`. The network's own objective is minimised.
        set_points: Today's.
        changes: At most so many stations, regulators and valves may get another mode, unit count or configuration.
            With 0, only the pressures and flows change.
        time_limit: As for `solve`, like `seed`.
        seed: The same seed gives the same answer, unless the time limit cuts in.
        profile: As for `simulate`, like the rest. With it, the simulated day is set beside the planned one, from the
            same start to an end that is at least as full.
        step: In minutes.
        start: By default the steady state of the first time.
        start_at: The hour of a plan to start from.
        trip: What is lost at the first time. The plan is then the best reaction.

    Returns:
        The best operation, verified. Its `saving` has today's result, the `changes` to make, and the `totals` in kW,
        fuel, CO₂ and money. If today's set points give no state, it is the result of `simulate`. With a profile or a
        trip it is a `Plan`, whose `today` is the simulated one.

    Raises:
        InputError: The model, the set points or an argument cannot be used.
    """
    require_changes(changes)
    settings = SolveOptions(start_clock(), time_limit, seed, reserve=RESERVE)
    request = Request(profile, step, None, start, start_at, trip)
    if request.is_over_time and changes is not None:
        raise InputError(STEADY_CHANGES)
    if request.is_over_time or is_plan(set_points):
        return saving_over_time(model, set_points, request, replace(settings, reserve=0.0))
    case = Case.given(model)
    with progress.watching("saving"):
        case = replace(case, network=with_set_points(case.network, set_points))
        result = compared(case, changes, settings)
        if result.objective is None and changes is None and isinstance(model, Network):
            result = with_remedy(case.network, result, "nbh", settings)
    warn_of_point(result)
    return result


def require_changes(changes: object) -> None:
    """Refuse what is no number of changes."""
    if changes is not None and not is_whole_number(changes):
        raise InputError(f"the changes should be a whole number, 0 or more (found {brief(changes)})")


def compared(case: Case, changes: int | None, settings: SolveOptions) -> Result:
    """Return the result of `saving`, for the set points that a case's elements have."""
    case = replace(case, network=with_levels(case.network))
    today = simulated(case, settings.started)
    if today.objective is None:
        return today
    has_prices = "prices" in objective_keys(case.network) and case.network.objective != "money"
    if has_prices and (cause := lack_of_prices(case.network)):
        logger.warning("%s", printable(f"the saving is not given in money: {cause}"))
    model = replace(case, network=_same_service(case.network, today)).build().model
    if changes is not None:
        _keep_loaded(model, today)
    first = replace(settings, start=today if today.status == "feasible" else None)
    best = solve_and_explain(model, "nbh", first if changes is None else replace(first, share=FREE_SHARE))[0]
    if best.status != "infeasible":
        near: Method = partial(_near, today, changes)
        nearest, answer = solve_by(near if changes is None else partial(_cheapest_as_set, near), model, settings)
        if nearest.objective is not None:
            best = with_prices(model, replace(nearest, _history=[], _gains=()), answer.slopes)
        elif changes is not None and best.objective is not None:
            best = _with_too_few(today, changes)
    if today.status == "feasible" and not (best.objective is not None and best.objective <= today.objective):
        best = today
    best = replace(best, seconds=time.perf_counter() - settings.started)
    return best if best.objective is None else replace(best, saving=saving_between(case.network, today, best, changes))


def _same_service(network: Network, today: Result) -> Network:
    """Return the network with today's flows where another would be no saving.

    That is so of a storage, and of a delivery unless its price says what it is worth.
    """
    is_money = network.objective == "money"

    def held(node: Node) -> Node:
        low, high = node.supply_range
        supply = rows(today, "nodes")[node.id]["supply"]
        is_unpaid_delivery = supply < 0 and not (is_money and node.price is not None)
        if low == high or not (is_unpaid_delivery or node.working_volume):
            return node
        supply = min(max(supply, low), high)
        return node.supplying(supply, supply, as_range=supply > 0)  # a fixed source would grow with the fuel

    return replace(network, nodes=tuple(map(held, network.nodes)), objective="money" if is_money else "energy")


def _keep_loaded(model: pyo.Block, today: Result) -> None:
    """A unit with no map could give all its gas to the others. That is a stop, and counts as a change."""
    for station in model.network.stations:
        if not station.configurations:
            continue
        row = rows(today, "stations")[station.id]
        for machine in machines(row):
            if machine["speed"] is None and len(machines(row)) > 1:
                load = model.machine_load[station.id, row["configuration"], machine["stage"], machine["type"]]
                load.setlb(LEAST_LOAD * machine["flow"] / machine["units"])


def _near(today: Result, changes: int | None, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Go from the best of all points, which the model holds if there is one, to the best with few changes."""
    job = Job(model, settings, net=True)
    start = job.polisher.start
    current = _point(job.column_map, today)
    job.polisher.least_cost = -np.inf

    def method(search: Search) -> None:
        search.effort = effort_of(settings)
        if start.feasible:
            search.best = start
            if changes is None or len(changed(start, current)) <= changes:
                undo_needless(search, current)
        if changes is not None and not (search.best.feasible and len(changed(search.best, current)) <= changes):
            within_changes(search, current, changes)
        finish(search)

    return job.run(job.problem, method)


def _cheapest_as_set(near: Method, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Polishes leave the flows round cycles near today's, so a fresh search follows with the settings fixed."""
    answer = verified(model, near(model, settings))
    if answer.values is None or answer.objective is None or answer.ending != "finished":
        return answer
    integers = [variable for variable in answer.variables if variable.is_integer() and not variable.fixed]
    with trying(answer.variables, answer.values):
        try:
            for variable in integers:
                variable.fix(round(variable.value))
            fresh = verified(model, claim(solve_nbh, model, replace(settings, start=COLD, share=1.0, reserve=0.0)))
        finally:
            for variable in integers:
                variable.unfix()
    return fresh if fresh.objective is not None and fresh.objective < answer.objective else answer


def _point(column_map: ColumnMap, result: Result) -> Point:
    """Return a result as a point, also with modes that the case does not allow."""
    network = column_map.network
    units = []
    links = [rows(result, f"{link.noun}s")[link.id] for link in network.links]
    for station, row in zip(network.stations, links, strict=False):
        names = [None, *(configuration.id for configuration in station.configurations)]
        units.append(names.index(row["configuration"]) if station.configurations else row["units"])
    nodes = rows(result, "nodes").values()
    pressure = np.array([row["pressure"] for row in nodes])
    supply = np.array([row["supply"] for row in nodes])
    pipe_flow = np.array([row["flow"] for row in rows(result, "pipes").values()], dtype=float)
    flow = np.array([row["flow"] for row in links], dtype=float)
    mode = mode_numbers(network, [row["mode"] for row in links])
    return Point(pressure, supply, pipe_flow, flow, mode, np.array(units, dtype=float))


def _with_too_few(today: Result, changes: int) -> Result:
    """Where time ran out, today's own point may still serve."""
    if today.status == "feasible":
        return today
    reason = f"today's set points break limits, and no point was found within {counted(changes, 'change')}; allow more"
    diagnosis = Diagnosis(status="unknown", reason=reason, network=today.network, _seeks_remedies=False)
    return Result(status="unknown", network=today.network, diagnosis=diagnosis, _violations=today._violations)
