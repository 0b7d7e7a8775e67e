"""Check a saved plan against its case: each time on the steady Pyomo model, and each pipe by its replay."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gaspyomo.core.errors import InputError, within
from gaspyomo.io.results.plan import Plan, integral_unit, rows_at, series, total
from gaspyomo.io.results.result import Result
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.plan import within_hours
from gaspyomo.network.checks import ROUNDING, burners, supply_limits
from gaspyomo.network.data import HOUR, mixing_of, varying
from gaspyomo.network.elements import Node, Pipe
from gaspyomo.network.horizon import accumulated, allowed_withdrawals, pipes_behind_stations, volume_of
from gaspyomo.network.network import Network
from gaspyomo.network.profile import Profile
from gaspyomo.network.steady_gas import ONE_GAS, require_steady_gas, with_steady_gas
from gaspyomo.network.unit_systems import OURS, Units
from gaspyomo.solvers.check import check
from gaspyomo.studies.planning.replay import ReplayErrors

CLOSE = 1e-4  # relative: of the line pack at the end, and of a stock


def check_plan(network: Network, plan: Plan, profile: Profile | None, units: Units = OURS) -> tuple[list[str], float]:
    """Return what is wrong with a plan, and its true objective. With no profile, its supplies are taken as they are."""
    network = _as_planned(network, plan)
    hours = np.array(plan.times)
    faults: list[str] = []
    rates: list[float] = []
    course = replace(profile or Profile(plan.times[0], plan.times[-1]), trips=plan._trips)
    if abs(course.first - hours[0]) > 1e-6 or (abs(course.last - hours[-1]) > 1e-6 and not plan._trips):
        faults.append(
            f"it goes from {hours[0]:g} to {hours[-1]:g} h, and the profile from {course.first:g} to {course.last:g}"
        )
    periods = [course.at(network, hour) for hour in plan.times]
    for index, (hour, period) in enumerate(zip(plan.times, periods, strict=True)):
        point = rows_at(plan, index)
        with within(f"at {hour:g} h"):
            broken, rate = check(*_as_steady(period, point), units)
        broken = [fault for fault in broken if not fault.startswith("objective")] + list(_flow_limits(period, point))
        if profile:
            broken += _supplies(period, point, course.sources_with_fuel(network, hour))
        faults += [f"at {hour:g} h, {fault}" for fault in broken]
        rates.append(rate)
    faults += ReplayErrors.of(network, hours, plan._tables, plan.end).faults()
    faults += [*_ends(plan), *_stocks(network, plan, hours), *_stays(network, plan, hours)]
    if plan._keeps_reserves:
        faults += _reserves(periods, plan, hours)
    cost = math.nan if faults else float(accumulated(hours, np.array(rates))[-1])
    is_known = plan.unit and (profile is not None or plan.unit == integral_unit(network) == "kWh")
    if is_known and (plan.objective is None or abs(plan.objective - cost) > 1e-3 * max(abs(cost), 100)):
        faults.append(f"objective: the plan says {plan.objective}, but it costs {cost:.9g}")
    return list(map(units.reworded, faults)), cost


def _as_planned(network: Network, plan: Plan) -> Network:
    """Return the network with the steady gas that the plan gives each pipe, which has to be one that can be there."""
    mixing = mixing_of(network)
    if mixing is None:
        return network
    require_steady_gas(network)
    lightness = {}
    for pipe in network.pipes:
        if pipe.k and mixing.envelope.spread and varying(network):
            densest, lightest = mixing.envelope.spread.up_to(math.inf)
            lightness[pipe.id] = plan._tables["pipes"][pipe.id].get("lightness", [None])[0] or 0.0
            if not densest <= lightness[pipe.id] <= lightest:
                raise InputError(f"the plan gives pipe {pipe.id!r} no gas that this network can have there; {ONE_GAS}")
    return with_steady_gas(network, lightness)


def _as_steady(period: Network, point: dict[str, Any]) -> tuple[Network, Result]:
    """What the pipes that store gas take from a node becomes the demand of a twin of that node."""
    given = defaultdict[str, float](float)
    rows = dict(point["nodes"])
    pipes = [pipe for pipe in period.pipes if not volume_of(pipe)]
    flows = {pipe.id: {"flow": point["pipes"][pipe.id]["flow_in"]} for pipe in pipes}
    for pipe in period.pipes:
        if volume_of(pipe):
            given[pipe.from_node] -= point["pipes"][pipe.id]["flow_in"]
            given[pipe.to_node] += point["pipes"][pipe.id]["flow_out"]
    nodes = []
    for node in period.nodes:
        ends = *node.supply_range, rows[node.id]["supply"]
        nodes.append(node.supplying(min(ends), max(ends), as_range=True))
        if node.id in given:
            twin = f"{node.id}'s pipes"
            flow = given[node.id]
            nodes.append(Node(id=twin, p_min=0, p_max=node.p_max, height=node.height, supply_min=flow, supply_max=flow))
            pipes.append(Pipe(id=twin, from_node=twin, to_node=node.id, k=0.0))
            rows[twin] = {"pressure": rows[node.id]["pressure"], "supply": flow}
            flows[twin] = {"flow": flow}
    result = Result(status="feasible", _tables=point | {"nodes": rows, "pipes": flows})
    return replace(period, nodes=tuple(nodes), pipes=tuple(pipes)), result


def _supplies(period: Network, point: dict[str, Any], after_trip: dict[str, float]) -> Iterator[str]:
    """A fixed source may be rounded, and may add the fuel, also to the nomination that it has `after_trip`."""
    fuel = sum(point["stations"][station.id].get("fuel_gas") or 0.0 for station in burners(period))
    for node, limits in zip(period.nodes, supply_limits(period).values(), strict=True):
        low, high = node.supply_range if limits[0] is None else limits
        supply = point["nodes"][node.id]["supply"]
        high = after_trip.get(node.id, high)
        is_source = (node.supply or 0.0) > 0 or node.id in after_trip
        room = (1.01 * ROUNDING if is_source else 1e-5) * max(abs(supply), 1.0)
        if not low - room <= supply <= high + room + (fuel if is_source else 0.0):
            yield f"node {node.id!r}: its supply of {supply:.6g} kg/s is " + (
                f"not {low:.6g} kg/s" if low == high else f"outside {low:.6g} to {high:.6g} kg/s"
            )


def _flow_limits(period: Network, point: dict[str, Any]) -> Iterator[str]:
    for pipe in period.pipes:
        low = -math.inf if pipe.flow_min is None else pipe.flow_min
        high = math.inf if pipe.flow_max is None else pipe.flow_max
        entering, leaving = (point["pipes"][pipe.id][key] for key in ("flow_in", "flow_out"))
        if not low - 1e-3 <= min(entering, leaving) <= max(entering, leaving) <= high + 1e-3:
            yield f"pipe {pipe.id!r}: its flows of {entering:.6g} and {leaving:.6g} kg/s do not keep its limits"
        if not volume_of(pipe) and abs(entering - leaving) > 1e-3:
            yield f"pipe {pipe.id!r}: it stores no gas, but {entering:.6g} enters and {leaving:.6g} leaves"


def _ends(plan: Plan) -> Iterator[str]:
    pack = total(plan, "pipes", "line_pack")
    if plan.end != "free" and pack[-1] < (1 - CLOSE) * pack[0]:
        yield f"the line pack ends {100 * (1 - pack[-1] / pack[0]):.3f} % below its start"
    if plan.end == "periodic":
        for name, values in series(plan, "nodes", "pressure").items():
            if abs(values[-1] - values[0]) > 1e-3:
                yield f"node {name!r} ends at {values[-1]:.6g} bar, but began at {values[0]:.6g}"


def _reserves(periods: Sequence[Network], plan: Plan, hours: Array) -> Iterator[str]:
    packs = series(plan, "pipes", "line_pack")
    for station, pipes in pipes_behind_stations(periods[0]).items():
        began, ended = (sum(packs[pipe][index] for pipe in pipes) for index in (0, -1))
        if ended < (1 - CLOSE) * began:
            yield f"the line pack behind station {station!r} ends {100 * (1 - ended / began):.3f} % below its start"
    volumes = {node.id: node.working_volume or 0.0 for node in periods[0].nodes}
    for name, allowed in allowed_withdrawals(periods, hours).items():
        given = HOUR * accumulated(hours, np.array(series(plan, "nodes", "supply")[name]))[-1]
        if given > allowed + CLOSE * volumes[name]:
            yield f"storage {name!r} ends with {given:.6g} kg less than it began with"


def _stocks(network: Network, plan: Plan, hours: Array) -> Iterator[str]:
    for node in network.nodes:
        if not node.working_volume:
            continue
        row = plan._tables["nodes"][node.id]
        room = node.working_volume or 0.0
        given = HOUR * accumulated(hours, np.array(row["supply"]))
        first = node.stock if node.stock is not None else row.get("stock", [None])[0]
        stock = (max(given) if first is None else first) - given
        excess = np.maximum(-stock, stock - room)
        if excess.max() > CLOSE * room:
            worst = excess.argmax()
            yield f"at {hours[worst]:g} h, storage {node.id!r} holds {stock[worst]:.6g} kg, outside [0, {room:.6g}]"
        if plan.end == "periodic" and abs(given[-1]) > CLOSE * room:
            yield f"storage {node.id!r} ends with {stock[-1]:.6g} kg, but began with {stock[0]:.6g}"


def _stays(network: Network, plan: Plan, hours: Array) -> Iterator[str]:
    for station in network.stations:
        units: Sequence[int] = plan._tables["stations"][station.id]["units"]
        change = np.diff(units, prepend=units[-2] if plan.end == "periodic" else units[0])
        for key, sign in ("up_time_min", 1), ("down_time_min", -1):
            span = getattr(station, key)
            if not span:
                continue
            for index in range(len(hours)):
                bound = (
                    (sign * change)[within_hours(hours, index, span, wraps=plan.end == "periodic")].clip(min=0).sum()
                )
                if bound > (units[index] if sign > 0 else station.max_units - units[index]):
                    yield f"at {hours[index]:g} h, station {station.id!r}: a unit breaks its {key} of {span:g} h"
                    break
