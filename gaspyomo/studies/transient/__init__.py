"""A day as it will be run: the set points held, or changed as scheduled, on the plan's own model of the pipes.

- `run.py` steps through the times.
- `control.py` finds one time's state, in which links give way at the limits of `capability.py`.
- `instant.py` checks each state against the Pyomo model.
- `schedule.py` gathers the set points, and `saving.py` sets the day beside its plan.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gaspyomo.core import progress
from gaspyomo.core.display import ASSUMED, printable
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.core.garbage import collector_paused
from gaspyomo.core.progress import logger
from gaspyomo.io.results.plan import Failure, Plan, PlanTables, series
from gaspyomo.io.results.tables import Row
from gaspyomo.kernels.arrays import Array
from gaspyomo.network.data import HOUR
from gaspyomo.network.horizon import SHORTEST_STEP, Horizon, StartState, accumulated, first_stock, with_times
from gaspyomo.network.network import Network
from gaspyomo.network.profile import Profile
from gaspyomo.studies.case import Case
from gaspyomo.studies.planning.horizons import Request, horizon_of, state_of
from gaspyomo.studies.planning.replay import ReplayErrors
from gaspyomo.studies.planning.settings import MAX_REFINEMENTS, REPLAY_MARGIN
from gaspyomo.studies.planning.tables import blank_plan, by_time, grid_of
from gaspyomo.studies.simulation import simulated
from gaspyomo.studies.simulation.structure import NAMED
from gaspyomo.studies.transient.run import Moment, Simulation, over_time
from gaspyomo.studies.transient.schedule import Schedule, schedule_of

LEVELS = "a set pressure at a node whose flow is nominated only gives the start; the line pack takes up the rest"
COLLAPSE = 0.5  # of a node's least pressure
SHOCK = 0.1  # h, in which no grid follows the wave from a bypass or a valve that opens
CLOSE_STOCK = 1e-6  # of a working volume


def simulate_over_time(network: Network, set_points: Any, request: Request, encoding: str | None = None) -> Plan:
    """Return the plan that the set points make of a profile. The arguments are those of `gaspyomo.simulate`."""
    started = time.perf_counter()
    with progress.watching("simulation"), collector_paused():
        plan = simulated_day(horizon_for(schedule_of(network, set_points, request, encoding)))[0]
    return replace(plan, seconds=time.perf_counter() - started)


def horizon_for(schedule: Schedule) -> Horizon:
    """Return the horizon with a time for each row of the set points, or on the grid of the plan that they are from."""
    network, request, plan = schedule
    horizon = horizon_of(network, request._replace(end="free"), _steady_state, reacts=False)
    if plan is not None and request.step is None and not request.trip and _covers(plan, horizon.profile):
        return replace(horizon, hours=np.array(plan.times), balanced_as=plan.end, **plan._grid)
    rows = sorted({hour for values in horizon.profile.set_points.values() for hour in values.hours.tolist()})
    jumps = [horizon.hours[1]] if request.trip else []
    for modes in (values for key, values in horizon.profile.steps.items() if key.key == "modes"):
        jumps += [hour for hour, (old, new) in zip(modes.hours[1:], pairwise(modes.values), strict=True) if old != new]
    return replace(horizon, hours=_calmed(with_times(horizon.hours, rows), jumps))


def _covers(plan: Plan, profile: Profile) -> bool:
    return math.isclose(plan.times[0], profile.first) and math.isclose(plan.times[-1], profile.last)


def _steady_state(network: Network, profile: Profile) -> StartState:
    """Return the first time's, which tells each pipe's gas."""
    first = profile.scheduled(profile.at(network, profile.first), profile.first)
    with progress.redirected():
        steady = simulated(Case.given(first), 0.0)
    if steady.objective is None:
        raise InputError(f"the first set points give no steady state: {steady.diagnosis and steady.diagnosis.reason}")
    return state_of(steady)


def simulated_day(horizon: Horizon) -> tuple[Plan, Horizon]:
    """Return the simulation with its horizon. That is refined until the replay agrees well, as a plan's is."""
    for turn in range(MAX_REFINEMENTS + 1):
        plan = _run(horizon, is_first=not turn)
        if not plan.times:
            return plan, horizon
        errors = ReplayErrors.of(horizon.network, np.array(plan.times), plan._tables, "free")
        trusted = errors.until(plan.times[0] + _trusted_hours(plan))
        trusted = trusted._replace(errors=trusted.errors * ~_is_shocked(plan, trusted.hours))
        plan = replace(plan, replay_miss=float(trusted.errors[0].max(initial=0.0)))
        if trusted.worst <= REPLAY_MARGIN or horizon.balanced_as or turn == MAX_REFINEMENTS:
            break
        finer = trusted.finer(
            replace(horizon, hours=trusted.hours), REPLAY_MARGIN / 2, np.zeros(len(trusted.hours) - 1, bool)
        )
        horizon = replace(finer, hours=_calmed(np.union1d(finer.hours, horizon.hours), _new_modes(plan)))
    if (faults := trusted.faults()) and plan.failure is None:
        cause = f"it does not agree with its replay on a finer grid: {faults[0]}"
        plan = replace(plan, status="violated", failure=Failure(cause, remedies=("take shorter steps",)))
    return plan, horizon


def _new_modes(plan: Plan) -> Array:
    """Return the times at which a link has another mode than before."""
    modes = [values for table in ("stations", "valves") for values in series(plan, table, "mode").values()]
    by_time = np.array(modes).reshape(-1, len(plan.times))
    return np.array(plan.times[1:])[(by_time[:, 1:] != by_time[:, :-1]).any(axis=0)]


def _calmed(hours: Array, jumps: Iterable[float]) -> Array:
    """Where a pressure jumps, the flows would ring for hours. A shortest step after it prevents that."""
    return with_times(hours, [hour + SHORTEST_STEP for hour in jumps])


def _is_shocked(plan: Plan, hours: Array) -> Array:
    since = hours[:, None] - _new_modes(plan)
    return np.asarray(((since >= 0) & (since < SHOCK)).any(axis=1))


def _trusted_hours(plan: Plan) -> float:
    """Where a delivery's pressure collapses, the hours after it first falls short are not worth a finer grid."""
    span = plan.times[-1] - plan.times[0]
    has_collapsed = plan.failure is not None or any(
        (row["kind"], row["limit"]) == ("node", "p_min") and row["value"] < COLLAPSE * row["allowed"]
        for row in plan._violations
    )
    return max(min(plan.lasts or span, span), plan.times[1] - plan.times[0]) if has_collapsed else span


def _run(horizon: Horizon, *, is_first: bool) -> Plan:
    simulation = Simulation(horizon)
    moments = list(simulation.moments())
    plan = replace(blank_plan(horizon), is_simulation=True, failure=simulation.failure)
    if simulation.levels:
        note = f"{LEVELS} ({abridged(list(simulation.levels), NAMED)})"
        plan = replace(plan, _notes=(*plan._notes, note))
        if is_first:
            logger.warning("%s", printable(note), extra=ASSUMED)
    if len(moments) < 2:
        return replace(plan, lasts=0.0 if moments else None)
    hours = horizon.hours[: len(moments)]
    times = hours.tolist()
    tables = _tables(horizon, moments)
    broken = [list(moment.broken) for moment in moments]
    _add_stocks(horizon, tables, broken)
    plan = replace(
        plan,
        status="violated" if any(broken) or simulation.failure else "feasible",
        objective=float(accumulated(hours, np.array([moment.cost for moment in moments]))[-1]),
        start_cost=_start_cost(horizon, tables),
        times=tuple(times),
        _tables=tables,
        _violations=over_time(times, broken),
        _giving_way=over_time(times, [moment.giving_way for moment in moments]),
        _grid=grid_of(horizon),
    )
    return replace(plan, lasts=_lasting(plan))


def _tables(horizon: Horizon, moments: list[Moment]) -> PlanTables:
    recycling = {name for moment in moments for name, row in moment.tables["stations"].items() if "recycle" in row}
    for moment in moments:
        for name in recycling:
            moment.tables["stations"][name].setdefault("recycle", 0.0)
    return by_time(horizon, [moment.tables for moment in moments])


def _add_stocks(horizon: Horizon, tables: PlanTables, broken: list[list[Row]]) -> None:
    """Add each storage's stock to the tables, and to the limits that each time breaks."""
    for node in horizon.network.nodes:
        if not node.working_volume:
            continue
        row = tables["nodes"][node.id]
        given = HOUR * accumulated(horizon.hours[: len(broken)], np.array(row["supply"]))
        row["stock"] = (first_stock(node) - given).tolist()
        for limits, stock in zip(broken, row["stock"], strict=True):
            allowed = min(max(stock, 0.0), node.working_volume)
            if abs(stock - allowed) > CLOSE_STOCK * node.working_volume:
                place = {"element": node.id, "kind": "node", "limit": "stock"}
                limits.append(place | {"value": stock, "allowed": allowed, "unit": "kg"})


def _start_cost(horizon: Horizon, tables: PlanTables) -> float:
    total = 0.0
    for number, station in enumerate(horizon.network.stations):
        starts = np.diff(tables["stations"][station.id]["units"]).clip(min=0).tolist()
        prices = (period.stations[number].start_cost or 0.0 for period in horizon.periods[1:])
        total += sum(count * price for count, price in zip(starts, prices, strict=False))
    return total


def _lasting(plan: Plan) -> float:
    """Return the hours until a delivery first falls below its least pressure, taken as linear between two times."""
    hours = np.array(plan.times) - plan.times[0]
    lasts = math.inf if plan.failure is None else float(hours[-1])
    for row in plan._violations:
        if (row["kind"], row["limit"]) != ("node", "p_min"):
            continue
        pressure, least, supply = (
            np.array(series(plan, "nodes", key)[row["element"]]) for key in ("pressure", "p_min", "supply")
        )
        short = np.flatnonzero(np.isin(plan.times, row["times"]) & (supply < 0))
        if short.size:
            around = [short[0], max(short[0] - 1, 0)]
            lasts = min(lasts, float(np.interp(0.0, (pressure - least)[around], hours[around])))
    return lasts
