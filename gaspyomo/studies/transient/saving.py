"""A simulated day beside the planned one, from the same start to an end that is at least as full."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from gaspyomo.core import progress
from gaspyomo.io.results.plan import Plan, series
from gaspyomo.network.horizon import Horizon, Reserves
from gaspyomo.network.network import Network
from gaspyomo.network.profile import Key, Profile, Series
from gaspyomo.solvers.answer import SolveOptions, refusing
from gaspyomo.studies.planning.horizons import Request, state_of
from gaspyomo.studies.planning.run import PlanRun
from gaspyomo.studies.planning.settings import MAX_OPENING_GAP
from gaspyomo.studies.simulation import with_levels
from gaspyomo.studies.transient import horizon_for, simulated_day
from gaspyomo.studies.transient.schedule import schedule_of


def saving_over_time(
    network: Network, set_points: Any, request: Request, settings: SolveOptions, encoding: str | None = None
) -> Plan:
    """Return the best plan, with the simulated day as its `today`. After a trip, that is the best reaction."""
    with progress.watching("saving"), refusing():
        schedule = schedule_of(network, set_points, request, encoding)
        if schedule.request.start is None and not schedule.request.profile.set_points:
            schedule = schedule._replace(network=with_levels(schedule.network))
        today, horizon = simulated_day(horizon_for(schedule))
        today = replace(today, seconds=time.perf_counter() - settings.started)
        if not today.times:
            return today
        best = PlanRun(_from_the_same_start(horizon, today), None, settings).plan()
    is_no_better = (
        best.objective is None or best.objective + best.start_cost >= (today.objective or 0) + today.start_cost
    )
    if today.status == "feasible" and is_no_better:
        best = today
    return replace(best, today=today, seconds=time.perf_counter() - settings.started)


def _from_the_same_start(horizon: Horizon, today: Plan) -> Horizon:
    start = state_of(today.at(today.times[0]))
    profile = replace(_with_todays_service(horizon, today), reacts=True)
    if profile.trips:
        return replace(horizon, profile=profile, start=start, opening=MAX_OPENING_GAP)
    if today.failure is not None:  # it has no end to compare with
        return replace(horizon, profile=profile, start=start, end="full", balanced_as=None)
    packs, stocks = (series(today, *place) for place in (("pipes", "line_pack"), ("nodes", "stock")))
    left = Reserves(*({name: values[-1] for name, values in amounts.items()} for amounts in (packs, stocks)))
    return replace(horizon, profile=profile, start=start, leaves=left)


def _with_todays_service(horizon: Horizon, today: Plan) -> Profile:
    """Return the profile with today's flow at each flexible delivery, unless its price says what it is worth."""
    ramps = dict(horizon.profile.ramps)
    supplies = series(today, "nodes", "supply")
    for nodes in zip(*(period.nodes for period in horizon.periods), strict=True):
        first = nodes[0]
        is_paid = horizon.network.objective == "money" and first.price is not None
        is_flexible = any(node.is_sink and node.supply_range[0] < node.supply_range[1] for node in nodes)
        if is_flexible and not (is_paid or first.working_volume):
            ramps = {
                key: values for key, values in ramps.items() if key.id != first.id or not key.key.startswith("supply")
            }
            ramps[Key("nodes", first.id, "supply")] = Series(np.array(today.times), np.array(supplies[first.id]))
    return replace(horizon.profile, ramps=ramps)
