"""The MINLP over time: a block with the steady equations for each time, and the rows that join the blocks.

These are the line pack and the storages, the starts and stops of units, the start and the end of the horizon, and an
objective with a small price that keeps the set points smooth.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import Value
from gaspyomo.model import add_equations
from gaspyomo.model.components import DOCS, add_constraint, add_range, add_variable, built, end_pressures, flow_of
from gaspyomo.model.links import is_in
from gaspyomo.model.nodes import add_source_limits
from gaspyomo.model.objective import hourly_cost, worth_of_a_kw
from gaspyomo.model.scales import MAX_TYPICAL_FLOW, Scales
from gaspyomo.network.checks import burners
from gaspyomo.network.data import HOUR, supply_money
from gaspyomo.network.horizon import (
    FUEL_SHARE,
    REFILLING_ENDS,
    Budget,
    Horizon,
    PipeCells,
    StartState,
    allowed_withdrawals,
    first_stock,
    pipes_behind_stations,
    thetas,
    volume_of,
    weights,
)
from gaspyomo.network.money import usual_rate
from gaspyomo.network.network import Network
from gaspyomo.network.profile import SAME_TIME


def blocks_of(model: pyo.Block) -> list[pyo.Block]:
    """Return the block of each of the horizon's times. That of the last may be the first."""
    blocks = list(model.at.values())
    return [*blocks, blocks[0]] if model.horizon.is_ring else blocks


def add_pipe_ends(block: pyo.Block, period: Network, cells: PipeCells, scales: Scales) -> None:
    """A node's packing is shared by the pipes that meet there, as their volumes have it."""
    density = {name: period.gas.density(block.pressure[name]) for name in cells.volumes}
    entering = {}
    leaving = {}
    packs = {}
    limits: dict[str, Any] = {}
    reach = sum(max(map(abs, node.supply_range)) for node in period.nodes)  # no wider limit is worth a row
    for pipe in period.pipes:
        if pipe.id not in cells.pipes:
            continue
        name = pipe.id
        holdings = cells.holdings(pipe.id)
        parts = cells.parts[pipe.id]
        first, last = (
            volume / cells.volumes[point] * block.packing[point] for point, volume in (holdings[0], holdings[-1])
        )
        entering[name] = block.pipe_flow[parts[0]] + first
        leaving[name] = block.pipe_flow[parts[-1]] - last
        packs[name] = pyo.quicksum(volume * density[point] for point, volume in holdings)
        low, high = (None if limit is None or abs(limit) > reach else limit for limit in (pipe.flow_min, pipe.flow_max))
        limits |= {f"{name} in": (low, entering[name], high), f"{name} out": (low, leaving[name], high)}
    for name, formulas in ("flow_in", entering), ("flow_out", leaving), ("line_pack", packs):
        block.add_component(name, pyo.Expression(list(formulas), initialize=formulas))
    add_range(block, "pipe_end_flow", limits, scales.flow)


def add_line_pack(model: pyo.Block, scales: Scales) -> None:
    """Add the mass balance of each node over each step, by the theta method."""
    horizon = model.horizon
    density = horizon.network.gas.density
    volumes = horizon.cells.volumes
    hours = horizon.hours
    steps = zip(
        pairwise(blocks_of(model)), pairwise(hours.tolist()), thetas(hours, horizon.theta).tolist(), strict=True
    )
    for (before, block), (began, ended), theta in steps:
        rows = {}
        sizes = {}
        seconds = HOUR * (ended - began)
        for name, volume in volumes.items():
            gained = volume / seconds * (density(block.pressure[name]) - density(before.pressure[name]))
            rows[name] = gained == theta * block.packing[name] + (1 - theta) * before.packing[name]
            sizes[name] = max(scales.flow, volume / seconds * density(scales.pressure) / 10)
        add_constraint(block, "mass", rows, sizes)


def add_stocks(model: pyo.Block, scales: Scales) -> None:
    """Add each storage's stock in kg. A network without a storage gets none of these components."""
    horizon = model.horizon
    blocks = blocks_of(model)
    storages = [node for node in horizon.network.nodes if node.working_volume]
    if not storages:
        return
    sizes = {node.id: min(node.working_volume, 24 * HOUR * scales.flow) for node in storages}
    first = {node.id: first_stock(node) for node in storages}
    for block in model.at.values():
        add_variable(block, "stock", {node.id: (0.0, node.working_volume) for node in storages}, sizes, first)
    for node in storages:
        if node.stock is not None or horizon.end != "periodic":
            blocks[0].stock[node.id].fix()
    for (before, block), (began, ended) in zip(pairwise(blocks), pairwise(horizon.hours.tolist()), strict=True):
        given = {name: HOUR * (ended - began) / 2 * (block.supply[name] + before.supply[name]) for name in sizes}
        rows = {name: block.stock[name] == before.stock[name] - given[name] for name in sizes}
        add_constraint(block, "stock_balance", rows, HOUR * scales.flow)


CHOICES = "units", "station_mode", "regulator_mode", "valve_mode", "configuration", "decision"
START_SLACK = (
    6e-4  # bar or kg/s, by which a given start may be missed; held exactly, its rounding would contradict the rows
)
REAL_GAS_START_SLACK = 0.02  # bar; in a real gas, a pipe's cells do not add up to its own law to the last digit
STEADY_GAS_START_SLACK = 0.05  # bar; the stations' own piping has the network's gas, and not the start's
UNEVEN = 3.0  # times its share of a surplus or a lack, that a node's packing may have at the start
OTHER_GRID_SLACK = 1e-5  # of a line pack that a simulation left, whose steps add its supplies up in another way
END_SLACK = 1e-7  # of the line pack. Fixed supplies that just balance would otherwise leave the last row no interior.
BEHIND_SLACK = 5e-5  # likewise behind a station; in a meshed network, many such rows would otherwise be equations


def add_ends(model: pyo.Block, scales: Scales) -> None:
    """Add how the plan starts, and what it has to leave at its end."""
    horizon: Horizon = model.horizon
    first, *_, last = blocks_of(model)
    budgets = [part for part in Budget.of_parts(horizon.periods[:1], horizon.cells) if part.volume]
    if horizon.start is not None:
        _hold_start(first, horizon.start)
    if horizon.start is None and horizon.end != "periodic":
        for part in budgets:
            _make_steady(first, part, horizon)
    if horizon.end in REFILLING_ENDS or horizon.leaves:
        pipes = horizon.cells.pipes.values()
        groups = {min(part.nodes): [pipe.id for pipe in pipes if pipe.from_node in part.nodes] for part in budgets}
        _keep_line_pack(model, "end_full", groups, scales, END_SLACK)
    if horizon.end == "full" or horizon.leaves:
        _keep_line_pack(model, "end_behind", pipes_behind_stations(horizon.network), scales, BEHIND_SLACK)
        _keep_stocks(model)
    elif horizon.end == "periodic" and not horizon.is_ring:
        same: dict[Any, Any] = {}
        sizes = {}
        for name in ("pressure", "stock", *CHOICES):
            for key, variable in getattr(first, name, {}).items():
                same[name, str(key)] = getattr(last, name)[key] == variable
                sizes[name, str(key)] = {"pressure": scales.pressure, "stock": variable.ub}.get(name, 1.0)
        add_constraint(model, "end_periodic", same, sizes)


def _keep_line_pack(model: pyo.Block, name: str, groups: dict[str, list[str]], scales: Scales, slack: float) -> None:
    """Add a row for each group of pipes, which then ends with at least the gas that it began with, or has to leave."""
    horizon: Horizon = model.horizon
    first, *_, last = blocks_of(model)
    rows = {}
    sizes = {}
    for key, pipes in groups.items():
        began, ended = (pyo.quicksum(block.line_pack[pipe] for pipe in pipes) for block in (first, last))
        least = (1 - slack) * began
        if horizon.leaves:
            least = (1 - OTHER_GRID_SLACK) * sum(horizon.leaves.line_packs[pipe] for pipe in pipes)
        rows[key] = ended - least >= 0
        volume = sum(volume_of(horizon.cells.pipes[pipe]) for pipe in pipes)
        sizes[key] = volume * horizon.network.gas.density(scales.pressure) / 10
    add_constraint(model, name, rows, sizes)


def _keep_stocks(model: pyo.Block) -> None:
    first, *_, last = blocks_of(model)
    rows = {}
    sizes = {}
    for name, allowed in allowed_withdrawals(model.horizon.periods, model.horizon.hours).items():
        sizes[name] = 1 / first.scaling_factor[first.stock[name]]
        if model.horizon.leaves:
            allowed = first.stock[name].value - model.horizon.leaves.stocks[name]
        rows[name] = first.stock[name] - last.stock[name] <= allowed + END_SLACK * sizes[name]
    add_constraint(model, "end_stock", rows, sizes)


def _make_steady(block: pyo.Block, part: Budget, horizon: Horizon) -> None:
    """Make the start steady. Where its supplies cannot balance, the whole line pack takes up the difference."""
    excess = float(part.excess[0])
    if part.supply_min[0] < part.supply_max[0] < FUEL_SHARE * part.demand[0] and burners(block.network):
        excess = float(part.supply_max[0] - FUEL_SHARE * part.demand[0])
    for name in part.nodes & horizon.cells.volumes.keys():
        if abs(excess) > 1e-9 * max(part.demand[0], 1.0):
            block.packing[name].bounds = sorted([0.0, UNEVEN * excess * horizon.cells.volumes[name] / part.volume])
        else:
            block.packing[name].fix(0.0)


def _narrow(variable: Any, value: float, near: float) -> None:
    low, high = variable.bounds
    variable.bounds = max(low, min(value, high) - near), min(high, max(value, low) + near)


def _hold_start(block: pyo.Block, state: StartState) -> None:
    """Hold a state's pressures and choices. Where its supplies are others, the nodes' packing makes up."""
    network = block.network
    horizon = block.model().horizon
    cells = horizon.cells
    near = REAL_GAS_START_SLACK if network.gas.real else START_SLACK
    if horizon.lightness:
        near = STEADY_GAS_START_SLACK + horizon.unseen_head
    for name, row in state["nodes"].items():
        variable = block.pressure[name]
        low, high = variable.bounds
        if not low - START_SLACK <= row["pressure"] <= high + START_SLACK:
            raise InputError(f"the start has {row['pressure']:.2f} bar at node {name!r}, which its limits do not allow")
        if name in cells.volumes:
            _narrow(variable, row["pressure"], near)
        if name in cells.volumes and not horizon.start_fits and not block.supply[name].fixed:
            _narrow(block.supply[name], row["supply"], START_SLACK)
    inside = cells.state_inside(network.gas, state)[0]
    for name in cells.volumes:
        if horizon.start_fits or (horizon.is_steady_at_start and name not in state["nodes"]):
            block.packing[name].fix(0.0)
        elif name not in state["nodes"]:
            _narrow(block.pressure[name], inside[name], near)
    for link in network.links:
        row = state[f"{link.noun}s"][link.id]
        if not horizon.start_fits and {link.from_node, link.to_node} <= cells.volumes.keys():
            _narrow(flow_of(block, link), row["flow"], START_SLACK)
        binaries = {mode: is_in(block, link, mode) for mode in link.modes if len(link.modes) > 1}
        if row["mode"] not in link.modes or (binaries and binaries[row["mode"]].fixed):
            raise InputError(f"the start has {link.noun} {link.id!r} in the mode {row['mode']!r}, which it cannot take")
        for mode, binary in binaries.items():
            binary.fix(int(mode == row["mode"]))
    for station in network.stations:
        row = state["stations"][station.id]
        block.units[station.id].fix(round(row["units"] or 0), skip_validation=True)
        for configuration in station.configurations:
            block.configuration[station.id, configuration.id].fix(int(configuration.id == row.get("configuration")))


PRESSURE_CHANGE = 0.02  # kW for each (bar/h)², and each kg/s of the usual flow
FLOW_CHANGE = 5.0  # kW for each (kg/s an hour)², over the usual flow
SHORTEST_PRICED_STEP = 0.25  # h; a change costs no more in a shorter step, or a switch would have no finite price
USUAL_HEAD = 30.0  # kW for each kg/s
FREE_POWER_WEIGHT = 1e-2  # of a kW's worth: what it counts in the roughness, where the objective does not count it


def hourly_worth(horizon: Horizon) -> float:
    """Return how much of the objective counts as a kWh."""
    return float(np.mean([worth_of_a_kw(period) for period in horizon.periods]))


def _smoothing_worth(horizon: Horizon) -> float:
    """Return the same for the roughness, which an expensive kWh must not let outweigh the trade in gas."""
    flexible = (node for period in horizon.periods for node in period.nodes if node.supply_min is not None)
    highest_price = max((abs(supply_money(node.price, 1.0)) for node in flexible), default=0.0)
    cap = highest_price / USUAL_HEAD if highest_price and horizon.network.objective == "money" else np.inf
    return float(min(hourly_worth(horizon), cap))


def cost_scale(horizon: Horizon, flow: float) -> float:
    """Return the factor that brings each time's part of the objective to about 1, for a usual flow."""
    return 1 / (10 * flow * hourly_worth(horizon) * float(weights(horizon.hours).mean()))


def add_plan_objective(model: pyo.Block, scales: Scales) -> None:
    """Add the running cost, the cost of starts and the roughness, and their sum as the objective."""
    horizon: Horizon = model.horizon
    blocks = blocks_of(model)
    spans = weights(horizon.hours).tolist()
    kwh = _smoothing_worth(horizon)
    timed = list(zip(spans, blocks, strict=True))
    model.running_cost = pyo.Expression(expr=pyo.quicksum(span * block.hourly_cost for span, block in timed))
    priced = (
        (block, station) for block in model.at.values() for station in block.network.stations if station.start_cost
    )
    model.start_cost = pyo.Expression(
        expr=pyo.quicksum(station.start_cost * block.starts[station.id] for block, station in priced)
    )
    terms = list(_changes(model, scales, kwh))
    if horizon.network.objective != "energy":
        idle = [
            (span, block)
            for span, block in timed
            if block.network.objective == "curtailment" or not usual_rate(block.network)
        ]
        terms += [FREE_POWER_WEIGHT * kwh * span * cost for span, block in idle for cost in block.station_cost.values()]
    model.smoothing = pyo.Param(initialize=1.0, mutable=True, within=pyo.NonNegativeReals)
    model.roughness = pyo.Expression(expr=pyo.quicksum(terms))
    model.cost = pyo.Objective(expr=model.running_cost + model.start_cost + model.smoothing * model.roughness)
    model.scaling_factor[model.cost] = cost_scale(horizon, scales.flow)
    built(model).note(model.cost)


def _changes(model: pyo.Block, scales: Scales, kwh: float) -> Iterator[Value]:
    """Yield the roughness of each step: the changes of the links' flows and pressures, supplies and packing."""
    horizon: Horizon = model.horizon
    network = horizon.network
    controls = network.stations + network.regulators
    flexible = dict.fromkeys(
        name for block in model.at.values() for name, supply in block.supply.items() if not supply.fixed
    )
    ends = dict.fromkeys([*(end for link in controls for end in (link.from_node, link.to_node)), *flexible])
    flows = [(f"{link.noun}_flow", link.id) for link in controls] + [("supply", name) for name in flexible]
    flows += [("packing", name) for name in horizon.cells.volumes]
    for (before, block), span in zip(pairwise(blocks_of(model)), np.diff(horizon.hours).tolist(), strict=True):
        price = kwh / max(span, SHORTEST_PRICED_STEP)
        for name in ends:
            yield price * PRESSURE_CHANGE * scales.flow * (block.pressure[name] - before.pressure[name]) ** 2
        for family, name in flows:
            yield (
                price * FLOW_CHANGE / scales.flow * (getattr(block, family)[name] - getattr(before, family)[name]) ** 2
            )


def bar_choices(block: pyo.Block, period: Network) -> None:
    """Each block has all the modes and units of any time. Take away those that its own time lacks."""
    for link, widest in zip(period.links, block.network.links, strict=True):
        for mode in set(widest.modes) - set(link.modes):
            getattr(block, f"{link.noun}_mode")[link.id, mode].fix(0)
    for station, widest in zip(period.stations, block.network.stations, strict=True):
        for configuration in set(widest.configurations) - set(station.configurations):
            block.configuration[station.id, configuration.id].fix(0)
        block.units[station.id].upper = min(block.units[station.id].ub, station.max_units)


def add_openings(model: pyo.Block, scales: Scales) -> None:
    """Opened across a wide gap, a link sends a shock through the pipes. One that has no other mode is let off."""
    horizon = model.horizon
    max_gap = horizon.opening
    if max_gap is None:
        return
    for (before, block), period in zip(pairwise(blocks_of(model)), horizon.periods[1:], strict=True):
        rows = {}
        for link, present in zip(block.network.links, period.links, strict=True):
            mode = "open" if link.noun == "valve" else "bypass"
            has_choice = mode in present.modes and len(present.modes) > 1
            if has_choice and {link.from_node, link.to_node} <= horizon.cells.volumes.keys():
                room = max_gap + scales.pressure_cap * (1 - is_in(block, link, mode))
                p_from, p_to = end_pressures(before, link)
                rows[f"{link.noun} {link.id}"] = -room, p_to - p_from, room
        add_range(block, "opening", rows, scales.pressure)


def within_hours(hours: Any, at: int, span: float, *, wraps: bool) -> Any:
    """Return the numbers of the times that lie less than `span` before this one, which is among them."""
    since = (hours[at] - hours[:-1]) % (hours[-1] - hours[0]) if wraps else hours[at] - hours
    return np.flatnonzero((since >= 0) & (since < span - SAME_TIME))


def add_starts(model: pyo.Block) -> None:
    """A unit starts at the first time at which it runs. Nothing is known of the time before the horizon."""
    horizon = model.horizon
    blocks = blocks_of(model)
    counted = {station.id for period in horizon.periods for station in period.stations if station.counts_starts}
    max_units = {station.id: station.max_units for station in blocks[0].network.stations if station.id in counted}
    if not max_units:
        return
    for block in model.at.values():
        for name in ("starts", "stops"):
            add_variable(
                block, name, {key: (0, count) for key, count in max_units.items()}, start=0, domain=pyo.Integers
            )
    if not horizon.is_ring:
        blocks[0].starts.fix(0)
        blocks[0].stops.fix(0)
    for before, block in pairwise(blocks):
        rows = {
            name: block.starts[name] - block.stops[name] == block.units[name] - before.units[name] for name in max_units
        }
        add_constraint(block, "switching", rows)
    wraps = horizon.end == "periodic"
    counting = [blocks[-1], *blocks[1:]] if wraps else blocks  # a change at the last time is one at the first
    for number, block in enumerate(model.at.values()):
        ups = {}
        downs = {}
        for station in block.network.stations:
            name = station.id
            spans = (station.up_time_min or 0.0, station.down_time_min or 0.0)
            up, down = (within_hours(horizon.hours, number, span, wraps=wraps).tolist() for span in spans)
            if len(up) > 1:
                ups[name] = sum(counting[time].starts[name] for time in up) <= block.units[name]
            if len(down) > 1:
                downs[name] = sum(counting[time].stops[name] for time in down) <= max_units[name] - block.units[name]
        add_constraint(block, "up_time", ups)
        add_constraint(block, "down_time", downs)


PLAN_DOCS = {
    "times": "The times [h]. Where the last is the first again, it is left out",
    "at": "The network at each time: the steady model, with its pipes in cells",
    "packing": "What goes into the line pack round a node [kg/s]",
    "flow_in": "What enters a pipe that stores gas [kg/s]",
    "flow_out": "What leaves a pipe that stores gas [kg/s]",
    "line_pack": "The gas in a pipe [kg]",
    "pipe_end_flow": "The flows at a pipe's ends keep its limits",
    "hourly_cost": "The steady objective at this time",
    "mass": "The gas round a node changes by its packing, over the step that ends at this time",
    "stock": "The working gas in a storage [kg]",
    "stock_balance": "A storage loses what it supplies, over the step that ends at this time",
    "starts": "How many units of a station start at this time",
    "stops": "How many units of a station stop at this time",
    "switching": "The starts less the stops are the change in the running units",
    "up_time": "The units that started within up_time_min still run",
    "down_time": "The units that stopped within down_time_min still rest",
    "opening": "A bypass or a valve opens only across a small difference of pressure",
    "end_full": "The line pack of a connected part ends at least as it began",
    "end_behind": "The line pack behind a station ends at least as it began",
    "end_stock": "A storage whose gas has no price ends at least as it began",
    "end_periodic": "The pressures, stocks and choices end as they began",
    "running_cost": "The integral of hourly_cost [kWh, or money]",
    "start_cost": "What the starts cost, in the same unit",
    "smoothing": "A factor on the roughness; more gives steadier set points",
    "roughness": "A small price on changes of pressures and flows, which is no part of a plan's objective",
    "cost": "running_cost + start_cost + smoothing * roughness",
}


def _scales(horizon: Horizon) -> Scales:
    """Return scales that serve each time. The usual flow is that of all deliveries, be they firm or not."""
    by_period = [vars(Scales.of(period)) for period in horizon.periods]
    largest = {key: max(scales[key] for scales in by_period) for key in by_period[0]}
    taken = max(-sum(min(node.supply_range[0], 0.0) for node in period.nodes) for period in horizon.periods)
    return Scales(**largest | {"flow": max(largest["flow"], min(taken, MAX_TYPICAL_FLOW))})


def _add_time(block: pyo.Block, horizon: Horizon, period: Network, network: Network, scales: Scales) -> None:
    """Add the rows of one time. `network` is its `period` in cells. A simulation's block has `recycled` already."""
    block.packing = pyo.Var(list(horizon.cells.volumes), initialize=0.0)
    stored: dict[str, Value] = dict(block.packing.items())
    for name, recycled in getattr(block, "recycled", {}).items():
        stored[name] = stored.get(name, 0.0) + recycled
    add_equations(block, network, scales, stored)
    block.scaling_factor.set_value(block.packing, 1 / scales.flow, expand=False)
    add_pipe_ends(block, period, horizon.cells, scales)
    block.hourly_cost = pyo.Expression(expr=hourly_cost(block, network))


def build_instant(horizon: Horizon, period: Network, network: Network) -> pyo.ConcreteModel:
    """Return the model of one time by itself. Its `packing`, and what its nodes lose as `recycled`, are free."""
    model = pyo.ConcreteModel(name=network.name)
    ends = dict.fromkeys(end for station in network.stations for end in (station.from_node, station.to_node))
    model.recycled = pyo.Var(list(ends), initialize=0.0)
    _add_time(model, horizon, period, network, Scales.of(period))
    model.cost = pyo.Objective(expr=model.hourly_cost)
    return model


def build_over(horizon: Horizon) -> pyo.ConcreteModel:
    """Return the model of a horizon, which is kept as `model.horizon`."""
    model = pyo.ConcreteModel(name=horizon.network.name)
    model.horizon = horizon
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.times = pyo.Set(initialize=horizon.hours[: -1 if horizon.is_ring else None].tolist(), dimen=1)
    model.at = pyo.Block(model.times)
    scales = _scales(horizon)
    for (hour, block), period in zip(model.at.items(), horizon.periods, strict=False):
        _add_time(block, horizon, period, horizon.in_cells(period), scales)
        bar_choices(block, period)
        if nominated := horizon.profile.sources_with_fuel(horizon.network, hour):
            add_source_limits(block, nominated, scales)
    add_line_pack(model, scales)
    add_stocks(model, scales)
    add_starts(model)
    add_openings(model, scales)
    add_ends(model, scales)
    add_plan_objective(model, scales)
    for component in model.component_objects():
        component.doc = PLAN_DOCS.get(component.local_name) or DOCS[component.local_name]
    return model
