"""From the arguments of a plan or a simulation to its horizon: the profile, the start, a trip and the times."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core import progress
from gaspyomo.core.display import ASSUMED, printable
from gaspyomo.core.errors import InputError, abridged, brief, suggestion, within
from gaspyomo.core.progress import logger
from gaspyomo.io.profiles import read_profile
from gaspyomo.io.results.gases import pipe_lightness
from gaspyomo.io.results.plan import PLAN_FORMAT, Plan
from gaspyomo.io.results.reading import calls_itself, read_plan, read_result
from gaspyomo.io.results.result import Result, has_shares, rows
from gaspyomo.model import build_model
from gaspyomo.nbh.arrays.points import OutOfTime
from gaspyomo.network.data import mixing_of, varying
from gaspyomo.network.elements import TABLES
from gaspyomo.network.horizon import SHORTEST_STEP, Horizon, StartState, time_grid, volume_of, with_times
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.outages import UNITS_TABLE, Place, is_set, places_named
from gaspyomo.network.profile import SAME_TIME, Profile, hour_on
from gaspyomo.network.steady_gas import ONE_GAS, require_steady_gas, with_steady_gas
from gaspyomo.network.variations import scaled_nomination
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.check import result_values
from gaspyomo.studies.markets import solve_market
from gaspyomo.studies.planning.periods import in_balance
from gaspyomo.studies.planning.settings import MAX_OPENING_GAP

STEP = 15.0  # minutes
AFTER_A_TRIP = 24.0  # h, that are looked at where there is no profile
LATE_SHARE = 0.8  # of the time limit, after which a steady search without a point was cut short
LIGHTER = 1.0, 0.8, 0.5  # shares of the first nomination
STEADY_GAS = (
    "each pipe keeps its steady mixture and temperature of the first time; stations work with the network's gas"
)
NO_SET_POINTS = (
    "a plan chooses its own set points; `simulate` holds those that are given, and `saving` compares the two"
)
NO_MARGIN = "it starts from the steady optimum, which keeps no margin; give today's state as the start"
AFTER_SHOCK = np.array([SHORTEST_STEP, 0.02, 0.05, 0.1, 0.15])  # h
SteadyGas = Callable[[Network, Profile], StartState]
"""Gives a steady state for the first time, which tells each pipe's gas."""


class Request(NamedTuple):
    """The arguments of `plan` that make its horizon."""

    profile: Any = None
    step: Any = None
    end: Any = None
    start: Any = None
    start_at: Any = None
    trip: Any = None

    @property
    def is_over_time(self) -> bool:
        """Say if any is given."""
        return any(argument is not None for argument in self)


def horizon_to_plan(network: Network, request: Request, settings: SolveOptions) -> Horizon:
    """Return the horizon of a plan. After a trip, it starts from the steady optimum unless it is given a start."""
    require_network(network)
    if request.trip is not None and request.end not in (None, "free"):
        raise InputError(f"after a trip the end is 'free' (found {brief(request.end)})")
    profile = profile_of(network, request)
    notes = [NO_SET_POINTS] if profile.set_points or any(map(is_set, network.links)) else []
    if request.trip is not None and request.start is None:
        first = profile.at(profile.with_objective(network), profile.first)
        request = request._replace(start=_steady(first, settings))
        notes.append(NO_MARGIN)
    for note in notes:
        logger.warning("%s", note, extra=ASSUMED)
    request = request._replace(profile=replace(profile, notes=(*profile.notes, *notes)))
    return horizon_of(network, request, partial(_steady_gas, settings=settings))


def profile_of(network: Network, request: Request, encoding: str | None = None) -> Profile:
    """Return a request's profile. A trip needs none."""
    if request.profile is None and request.trip is None:
        raise InputError("a plan needs a profile: a table over time, or a number of hours")
    return read_profile(AFTER_A_TRIP if request.profile is None else request.profile, network, encoding)


def horizon_of(network: Network, request: Request, steady_gas: SteadyGas, *, reacts: bool = True) -> Horizon:
    """Return the horizon for a request whose profile has been read. See `Profile` for `reacts`."""
    profile = replace(request.profile, reacts=reacts)
    network = profile.with_objective(network)
    require_steady_gas(network)
    end = "full" if request.end is None else request.end
    if request.trip is not None:
        profile = replace(profile, trips=lost_places(network, request.trip))
        end = "free"
    if request.start is None and request.start_at is not None:
        raise InputError("start_at is an hour of the plan to start from; give that plan as the start")
    state = None if request.start is None else state_of(start_of(request.start, network, profile, request.start_at))
    network = _with_stocks(network, state) if state else network
    notes = _notes(network, end)
    lightness = {}
    if varying(network):
        lightness = _lightness(network, state or steady_gas(network, profile))
        notes += (STEADY_GAS,)
    network = with_steady_gas(network, lightness) if mixing_of(network) else network
    horizon = Horizon(network, profile, np.zeros(0), end, state, notes=notes, lightness=lightness)
    horizon = times_of(horizon, STEP if request.step is None else request.step)
    for text in horizon.notes:
        logger.warning("%s", printable(text), extra=ASSUMED)
    return horizon


def times_of(horizon: Horizon, step: float) -> Horizon:
    """Return a horizon in steps of so many minutes. Those that follow a sudden change at its start are short."""
    hours, note = time_grid(horizon.profile, step)
    if horizon.profile.trips:
        hours = with_times(hours, hours[0] + AFTER_SHOCK)
        horizon = replace(horizon, opening=MAX_OPENING_GAP)
    elif horizon.start is not None and not horizon.start_has_supplies:
        hours = with_times(hours, [hours[0] + SHORTEST_STEP])
    return replace(horizon, hours=hours, notes=horizon.notes + ((note,) if note else ()))


def _lightness(network: Network, state: StartState) -> dict[str, float]:
    """A plan's state has its own."""
    known = {name: row["lightness"] for name, row in state["pipes"].items() if "lightness" in row}
    return known or pipe_lightness(network, state)


def _with_stocks(network: Network, state: StartState) -> Network:
    """Return the network with what a plan's state has in each storage."""
    known = {
        node.id: min(max(state["nodes"][node.id]["stock"], 0.0), node.working_volume)
        for node in network.nodes
        if node.working_volume and "stock" in state["nodes"][node.id]
    }
    nodes = (replace(node, stock=known[node.id]) if node.id in known else node for node in network.nodes)
    return replace(network, nodes=tuple(nodes)) if known else network


def _notes(network: Network, end: str) -> tuple[str, ...]:
    bare = [pipe.id for pipe in network.pipes if not volume_of(pipe) and pipe.k and pipe.drag is None]
    unknown = [node.id for node in network.nodes if node.working_volume and node.stock is None and end != "periodic"]
    priced = [station.id for station in network.stations if station.start_cost and network.objective == "energy"]
    texts = {
        "pipes without a length and a diameter store no gas, and obey the steady law": bare,
        "storages without a stock start half full": unknown,
        "the objective is energy, so each start_cost is taken in kWh": priced,
    }
    return tuple(f"{text} ({abridged(names)})" for text, names in texts.items() if names)


def lost_places(network: Network, trip: Any) -> tuple[Place, ...]:
    """Return the supplies, links and units that are named."""
    sources = [node.id for node in network.nodes if node.supply_range[1] > 0]
    lost: list[Place] = []
    links = [name for link in network.links for name in (link.id, f"{link.noun} {link.id}")]
    for name in map(str, trip if isinstance(trip, Iterable) and not isinstance(trip, str) else [trip]):
        node = name if name in sources else name.removeprefix("node ")
        if node in sources and name not in links:
            lost.append(("nodes", node))
        elif name in links or _is_unit(network, name):
            lost += places_named(network, name)
        else:
            hint = suggestion(name, [*sources, *links[::2], *(unit for _, unit in places_named(network, UNITS_TABLE))])
            raise InputError(f"there is no supply, station, unit, regulator or valve {brief(name)} to trip; {hint}")
    if not lost:
        raise InputError("name a supply or a station to trip")
    return tuple(lost)


def _is_unit(network: Network, name: str) -> bool:
    with contextlib.suppress(InputError):
        return name != UNITS_TABLE and [table for table, _ in places_named(network, name)] == [UNITS_TABLE]
    return False


def _steady(network: Network, settings: SolveOptions) -> Result:
    steady = _solved(network, settings)
    if steady.objective is None:
        raise InputError("no steady point was found to start from before the trip; `solve` says why, or give a start")
    return steady


def _steady_gas(network: Network, profile: Profile, settings: SolveOptions) -> StartState:
    """Return a steady point, if need be of a lighter load, since that mixes the gases nearly alike."""
    network = profile.at(network, profile.first)
    for share in LIGHTER:
        steady = _solved(scaled_nomination(network, share), settings)
        if steady.objective is not None:
            return state_of(steady)
    raise InputError(
        f"{network.name}: no steady point was found that tells each pipe's gas; give a start or, {ONE_GAS}"
    )


def _solved(network: Network, settings: SolveOptions) -> Result:
    ranges = np.array([node.supply_range for node in network.nodes])
    with progress.redirected():
        steady, answer = solve_market(build_model(in_balance(network, ranges)), "nbh", replace(settings, share=0.3))
    if answer.ending == "interrupted":
        raise KeyboardInterrupt
    is_late = time.perf_counter() > settings.started + LATE_SHARE * (settings.time_limit or math.inf)
    if steady.objective is None and is_late:
        raise OutOfTime
    return steady


def read_start(start: Any, network: Network) -> Result | Plan:
    """Return a result or a plan, or that of a file."""
    if isinstance(start, str | os.PathLike):
        return read_plan(start, network) if calls_itself(Path(start), PLAN_FORMAT) else read_result(Path(start))
    if not isinstance(start, Result | Plan):
        raise InputError(f"the start: expected a steady result, a plan, or the file of one (found {brief(start)})")
    return start


def start_of(start: Any, network: Network, profile: Profile, hour: Any = None) -> Result:
    """Return a start as a result that fits the network. That of a plan is its state at an hour."""
    place = start if isinstance(start, str | os.PathLike) else "the start"
    start = read_start(start, network)
    with within(place):
        if isinstance(start, Plan):
            start = start.at(_handover(start, profile) if hour is None else hour)
        elif hour is not None:
            raise InputError("start_at is an hour of a plan, and this is a steady result")
        if not rows(start, "nodes"):
            raise InputError(f"this result holds no point; its status is {start.status}")
        has_gases = has_shares(start) or any("lightness" in row for row in rows(start, "pipes").values())
        if varying(network) and not has_gases:
            raise InputError(f"it was solved with one gas, and this network's gas varies; solve it again or, {ONE_GAS}")
        result_values(ColumnMap(build_model(network)), start)  # for its checks
    return start


def _handover(earlier: Plan, profile: Profile) -> float:
    """Return the hour of a plan at which a profile begins. One that counts its hours anew follows that plan's end."""
    if not earlier.times:
        raise InputError(f"this plan holds no state; its status is {earlier.status}")
    by_date = hour_on(earlier._clock, profile.clock, profile.first)
    if by_date is not None:
        return by_date
    is_within = earlier.times[0] + SAME_TIME < profile.first <= earlier.times[-1]
    return profile.first if is_within else earlier.times[-1]


def state_of(result: Result) -> StartState:
    """Return a result's values."""
    return {table: rows(result, table) for table in TABLES}
