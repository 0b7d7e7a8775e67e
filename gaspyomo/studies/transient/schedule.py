"""The set points of a simulation over time: the case's own, a table's or an earlier answer's, and the profile's."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError
from gaspyomo.core.files import suffix_of
from gaspyomo.io.profiles import read_set_points_over_time
from gaspyomo.io.results.plan import PLAN_FORMAT, Plan, scheduled_by
from gaspyomo.io.results.reading import calls_itself, read_plan
from gaspyomo.io.results.set_points import set_points_of
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.outages import holding_set_points, is_set
from gaspyomo.network.profile import hour_on
from gaspyomo.studies.planning.horizons import Request, profile_of, start_of
from gaspyomo.studies.simulation.set_points import with_set_points


class Schedule(NamedTuple):
    """A network with the set points that stay, a request whose profile has those that change, and any plan of these."""

    network: Network
    request: Request
    plan: Plan | None = None


def schedule_of(network: Network, set_points: Any, request: Request, encoding: str | None = None) -> Schedule:
    """Return the schedule. With no set points at all, those of the start are held."""
    require_network(network)
    plan = _as_plan(set_points, network)
    if plan is not None and request.profile is None:
        raise InputError("a plan's set points need the profile of the demands too")
    profile = profile_of(network, request, encoding)
    start = request.start
    if plan is not None:
        network = holding_set_points(network, {}, alone=True)
        profile = profile.with_set_points(scheduled_by(plan, network), plan._clock)
        if start is None:
            by_date = hour_on(plan._clock, profile.clock, profile.first)
            start = plan.at(profile.first if by_date is None else by_date)
    elif (over_time := read_set_points_over_time(set_points, network, encoding)) is not None:
        profile = profile.with_set_points(over_time.set_points, over_time.clock)
    elif set_points is not None:
        network = with_set_points(network, set_points, encoding)
    elif start is not None and not (profile.set_points or any(map(is_set, network.links))):
        state = start_of(start, network, profile, request.start_at)
        network = holding_set_points(network, set_points_of(state, network), alone=True)
    return Schedule(network, request._replace(profile=profile, start=start), plan)


def is_plan(source: Any) -> bool:
    """Say if set points are a plan, or the file of one."""
    is_json = isinstance(source, str | os.PathLike) and suffix_of(source) == ".json"
    return isinstance(source, Plan) or (is_json and calls_itself(Path(source), PLAN_FORMAT))


def _as_plan(source: Any, network: Network) -> Plan | None:
    if not is_plan(source):
        return None
    plan = source if isinstance(source, Plan) else read_plan(source, network)
    if not plan.times:
        raise InputError(f"the plan has no set points; its status is {plan.status}")
    return plan
