"""How a plan starts, and what it has to leave."""

from typing import Any

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.model.components import add_constraint
from gaspyomo.model.links import is_in
from gaspyomo.model.plan.line_pack import blocks_of
from gaspyomo.model.scales import Scales
from gaspyomo.network.balance import burners
from gaspyomo.network.horizon import Horizon, State
from gaspyomo.network.horizon.budget import FUEL_SHARE, REFILLING_ENDS, Budget
from gaspyomo.network.horizon.cells import volume_of
from gaspyomo.network.horizon.reserves import allowed_withdrawals, pipes_behind_stations

CHOICES = "units", "station_mode", "regulator_mode", "valve_mode", "configuration", "decision"
NEAR = 6e-4  # bar or kg/s, by which a given start may be missed; held exactly, its rounding would contradict the rows
NEAR_IF_REAL = 0.02  # bar; in a real gas, a pipe's cells do not add up to its own law to the last digit
UNEVEN = 3.0  # times its share of a surplus or a lack, that a node's packing may have at the start
HAIR = 1e-7  # of the line pack. Fixed supplies that just balance would otherwise leave the last row no interior.


def add_ends(model: pyo.Block, scales: Scales) -> None:
    horizon: Horizon = model.horizon
    first, *_, last = blocks_of(model)
    budgets = [part for part in Budget.of_parts(horizon.periods[:1], horizon.cells) if part.volume]
    if horizon.start is not None:
        _hold(first, horizon.start)
    for part in budgets if horizon.start is None and horizon.end != "periodic" else ():
        _settle(first, part, horizon)
    if horizon.end in REFILLING_ENDS:
        pipes = horizon.cells.pipes.values()
        groups = {min(part.nodes): [pipe.id for pipe in pipes if pipe.from_node in part.nodes] for part in budgets}
        _keep_line_pack(model, "end_full", groups, scales)
    if horizon.end == "full":
        _keep_line_pack(model, "end_behind", pipes_behind_stations(horizon.network), scales)
        _keep_stocks(model)
    elif horizon.end == "periodic" and not horizon.is_ring:
        same, sizes = dict[Any, Any](), {}
        for name in ("pressure", "stock", *CHOICES):
            for key, variable in getattr(first, name, {}).items():
                same[name, str(key)] = getattr(last, name)[key] == variable
                sizes[name, str(key)] = {"pressure": scales.pressure, "stock": variable.ub}.get(name, 1.0)
        add_constraint(model, "end_periodic", same, sizes)


def _keep_line_pack(model: pyo.Block, name: str, groups: dict[str, list[str]], scales: Scales) -> None:
    """Add a row for each group of pipes, which then ends with at least the gas that it began with."""
    horizon: Horizon = model.horizon
    first, *_, last = blocks_of(model)
    rows, sizes = {}, {}
    for key, pipes in groups.items():
        began, ended = (pyo.quicksum(block.line_pack[pipe] for pipe in pipes) for block in (first, last))
        rows[key] = ended - (1 - HAIR) * began >= 0
        volume = sum(volume_of(horizon.cells.pipes[pipe]) for pipe in pipes)
        sizes[key] = volume * horizon.network.gas.density(scales.pressure) / 10
    add_constraint(model, name, rows, sizes)


def _keep_stocks(model: pyo.Block) -> None:
    first, *_, last = blocks_of(model)
    rows, sizes = {}, {}
    for name, allowed in allowed_withdrawals(model.horizon.periods, model.horizon.hours).items():
        sizes[name] = 1 / first.scaling_factor[first.stock[name]]
        rows[name] = first.stock[name] - last.stock[name] <= allowed + HAIR * sizes[name]
    add_constraint(model, "end_stock", rows, sizes)


def _settle(block: pyo.Block, part: Budget, horizon: Horizon) -> None:
    """Make the start steady. Where its supplies cannot balance, the whole line pack takes up the difference."""
    excess = float(part.excess[0])
    if part.least[0] < part.most[0] < FUEL_SHARE * part.demand[0] and burners(block.network):
        excess = float(part.most[0] - FUEL_SHARE * part.demand[0])
    for name in part.nodes & horizon.cells.volumes.keys():
        if abs(excess) > 1e-9 * max(part.demand[0], 1.0):
            block.packing[name].bounds = sorted([0.0, UNEVEN * excess * horizon.cells.volumes[name] / part.volume])
        else:
            block.packing[name].fix(0.0)


def _narrow(variable: Any, value: float, near: float) -> None:
    low, high = variable.bounds
    variable.bounds = max(low, min(value, high) - near), min(high, max(value, low) + near)


def _hold(block: pyo.Block, state: State) -> None:
    """Hold a steady result's pressures and choices. Where its supplies are others, the nodes' packing makes up."""
    network, horizon = block.network, block.model().horizon
    cells, near = horizon.cells, NEAR_IF_REAL if network.gas.real else NEAR
    for name, row in state["nodes"].items():
        low, high = (variable := block.pressure[name]).bounds
        if not low - NEAR <= row["pressure"] <= high + NEAR:
            raise InputError(f"the start has {row['pressure']:.2f} bar at node {name!r}, which its limits do not allow")
        if name in cells.volumes:
            _narrow(variable, row["pressure"], near)
        if name in cells.volumes and not horizon.start_fits and not block.supply[name].fixed:
            _narrow(block.supply[name], row["supply"], NEAR)
    for name in (name for name in cells.volumes if horizon.start_fits or name not in state["nodes"]):
        block.packing[name].fix(0.0)
    for link in network.links:
        row = state[f"{link.noun}s"][link.id]
        if not horizon.start_fits and {link.from_node, link.to_node} <= cells.volumes.keys():
            _narrow(getattr(block, f"{link.noun}_flow")[link.id], row["flow"], NEAR)
        binaries = {mode: is_in(block, link, mode) for mode in link.modes if len(link.modes) > 1}
        if row["mode"] not in link.modes or (binaries and binaries[row["mode"]].fixed):
            raise InputError(f"the start has {link.noun} {link.id!r} in the mode {row['mode']!r}, which it cannot take")
        for mode, binary in binaries.items():
            binary.fix(int(mode == row["mode"]))
    for station in network.stations:
        block.units[station.id].fix(round((row := state["stations"][station.id])["units"] or 0), skip_validation=True)
        for each in station.configurations:
            block.configuration[station.id, each.id].fix(int(each.id == row.get("configuration")))
