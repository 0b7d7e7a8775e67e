"""The values on a model as a `Result`, and as its tables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.io.results.result import NO_FLOW, Result
from gaspyomo.io.results.tables import Rows
from gaspyomo.model.components import built
from gaspyomo.model.gases import gas_at_point, gas_in
from gaspyomo.model.links import is_in
from gaspyomo.model.nodes import supplies
from gaspyomo.model.stations import RunningUnit, machines, station_fuel, suction_gas
from gaspyomo.network.data import mixing_of, varying
from gaspyomo.network.decisions import DecisionGroup
from gaspyomo.network.elements import Link, Pipe, Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import discharge_temperature, shaft_power
from gaspyomo.network.physics.configurations import Configuration, Machine
from gaspyomo.network.physics.gas import GasState
from gaspyomo.nlp.program import only_objective
from gaspyomo.nlp.terms import value_of
from gaspyomo.nlp.verify import violations
from gaspyomo.solvers.adapter.columns import required_gas_blocks
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.solvers.answer import refusing
from gaspyomo.solvers.gas_tables import with_gas_columns
from gaspyomo.solvers.limits import UserRows, binding_limits
from gaspyomo.solvers.scaled import is_scaled, objective_factor, unscaled

NO_CUT = 1e-4  # kg/s; what a solver leaves between a delivery and its bound


def network_of(model: pyo.Block) -> Network | None:
    """Return a model's network, or None if it has several."""
    first, *others = required_gas_blocks(model)
    return None if others else first.network


def unit_of(model: pyo.Block, *, has_point: bool = True) -> str | None:
    """Return the unit of a model's objective, or None where it is kW only if it adds up to the stations' costs."""
    blocks = required_gas_blocks(model)
    costs = ((block, cost) for block in blocks for cost in getattr(block, "station_cost", {}).values())
    is_open = has_point and not any(built(block).is_rewritten(cost) for block, cost in costs)
    return cost_unit(model) or (None if is_open else "")


def tables_of(model: pyo.Block) -> dict[str, Rows]:
    """Return the point that a model holds. With several networks, each id begins with its block's name and a dot."""
    blocks = required_gas_blocks(model)
    user_rows = UserRows(model)
    merged = defaultdict[str, Rows](dict)
    for block in blocks:
        prefix = id_prefix(block, blocks)
        for table, rows in (tables(unscaled(block)) if is_scaled(block) else tables(block, user_rows)).items():
            merged[table] |= {prefix + name: row for name, row in rows.items()}
    return dict(merged)


def tables(block: pyo.Block, user_rows: UserRows | None = None) -> dict[str, Rows]:
    """Return the point that a model from `build_model` holds."""
    network = block.network
    stations = {station.id: station_row(block, station) for station in network.stations}
    decisions = {group.id: {"decision": chosen_decision(block, group)} for group in network.decision_groups}
    binding = binding_limits(block, stations, user_rows)
    nodes = {name: node_row(block, name, supply) for name, supply in supplies(block).items()}
    if network.objective == "curtailment":
        for node in network.nodes:
            if node.is_sink:
                cut = (block.supply[node.id].value or 0.0) - node.supply_range[0]
                nodes[node.id]["cut"] = cut if cut > NO_CUT else 0.0
    content = {
        "nodes": nodes,
        "pipes": {pipe.id: _pipe(block, pipe) for pipe in network.pipes},
        "stations": {name: row | {"binding": binding[name]} for name, row in stations.items()},
        "valves": {valve.id: link_row(block, valve) for valve in network.valves},
        "regulators": {regulator.id: link_row(block, regulator) for regulator in network.regulators},
    } | ({"decisions": decisions} if decisions else {})
    mixing = mixing_of(network)
    return with_gas_columns(block, mixing, content) if mixing else content


def chosen_decision(block: pyo.Block, group: DecisionGroup) -> str:
    """Return the id of the group's decision that the model holds."""
    return max(
        (decision.id for decision in group.decisions), key=lambda name: block.decision[group.id, name].value or 0
    )


def _number(component: Any) -> float | None:
    """A variable that the user's edits left out of every constraint may have no value."""
    value = value_of(component)
    return None if value is None else value + 0.0  # no negative zero


def node_row(block: pyo.Block, name: str, supply: Any) -> dict[str, Any]:
    """Return a node's row of a result. `supply` is what it puts into the network, before any fuel is taken."""
    low, high = (None if limit is None else float(limit) for limit in block.pressure[name].bounds)
    return {"pressure": _number(block.pressure[name]), "supply": _number(supply), "p_min": low, "p_max": high}


def _pipe(block: pyo.Block, pipe: Pipe) -> dict[str, Any]:
    gas = gas_at_point(block, pipe)
    flow = _number(block.pipe_flow[pipe.id])
    ends = [block.pressure[node].value for node in (pipe.from_node, pipe.to_node)]
    if not pipe.area or None in ends or min(ends) <= 0:
        return {"flow": flow, "velocity": None, "line_pack": None}
    velocity = None if flow is None else float(pipe.velocity(gas, abs(flow), float(min(ends))))
    return {
        "flow": flow,
        "velocity": velocity,
        "line_pack": float(gas.line_pack(1000 * (pipe.length_km or 0.0) * pipe.area, *ends)),
    }


def link_row(block: pyo.Block, link: Link) -> dict[str, Any]:
    """Return a link's mode and flow."""
    mode = max(link.modes, key=lambda mode: _number(is_in(block, link, mode)) or 0)
    return {"mode": mode, "flow": _number(getattr(block, f"{link.noun}_flow")[link.id])}


def station_row(block: pyo.Block, station: Station) -> dict[str, Any]:
    """Return a station's row of a result, but for its binding limits."""
    name = station.id
    row = link_row(block, station)
    p_in, p_out = (block.pressure[node].value for node in (station.from_node, station.to_node))
    speed = efficiency = temperature = None
    configured: dict[str, Any] = {"configuration": None, "machines": []} if station.configurations else {}
    power = 0.0
    units = block.units[name].value or 0
    if row["mode"] == "active" and station.configurations:
        held = max(station.configurations, key=lambda option: block.configuration[name, option.id].value or 0)
        running = [_machine(block, station, *pair) for pair in machines(block, station, held).items()]
        chosen, running = _without_idle(block.network, station, held, running)
        configured = {"configuration": chosen.id, "machines": running}
        power = sum(machine["power"] for machine in running)
        units = units if chosen is held else chosen.units
        efficiency = sum(machine["power"] * machine["efficiency"] for machine in running) / power if power else None
        temperature = max(machine["discharge_temperature"] for machine in running)
    elif row["mode"] == "active":
        speed = block.speed[name].value if name in block.speed else None
        efficiency = block.network.compressor(station).efficiency_at(speed, block.unit_load[name].value)
        power = shaft_power(row["flow"], block.head[name].value, efficiency)
        temperature = _temperature(block, station, suction_gas(block, station), block.head[name], efficiency)
    return row | {
        "units": round(units) if abs(units - round(units)) < 1e-6 else units,  # the user may relax them
        "speed": speed,
        "p_in": p_in,
        "p_out": p_out,
        "ratio": p_out / p_in if p_in else None,
        "efficiency": efficiency,
        "power": power,
        "cost": _number(block.station_cost[name]) if name in getattr(block, "station_cost", ()) else None,
        "discharge_temperature": temperature,
        "fuel_gas": _fuel(block, station),
        **configured,
    }


def _without_idle(
    network: Network, station: Station, configuration_held: Configuration, running: list[dict[str, Any]]
) -> tuple[Configuration, list[dict[str, Any]]]:
    """Return the configuration that is left, with its machines, if those stop that carry no gas and take no energy.

    To the model, the two cost the same. In a plan, a station's rules on starts may be why a unit idles.
    """

    def is_idle(machine: dict[str, Any]) -> bool:
        rate = network.compressor(station, machine["type"]).energy_rate
        return machine["flow"] < NO_FLOW and not (rate and rate[0])

    loaded = [machine for machine in running if not is_idle(machine)]
    if len(loaded) == len(running) or station.counts_starts:
        return configuration_held, running
    left = {Machine(*(machine[key] for key in Machine._fields)) for machine in loaded}
    for configuration in station.configurations:
        if set(configuration.machines) == left:
            return configuration, [row for machine in configuration.machines for row in loaded if _is_of(row, machine)]
    return configuration_held, running


def _is_of(row: dict[str, Any], machine: Machine) -> bool:
    return (row["stage"], row["type"]) == (machine.stage, machine.type)


def _temperature(block: pyo.Block, station: Station, gas: GasState, head: Any, efficiency: float) -> float:
    return float(pyo.value(discharge_temperature(gas_in(block, station), gas.warming(head), efficiency)))


def _fuel(block: pyo.Block, station: Station) -> float | None:
    """Where the heat rate is known, this is given whether or not the gas is taken from the network."""
    if station.id in getattr(block, "fuel_gas", ()):
        return _number(block.fuel_gas[station.id])
    network = block.network
    if all(unit.drive == "electric" for unit in network.compressors(station)):
        return 0.0
    is_known = all(unit.burns_gas or unit.drive == "electric" for unit in network.compressors(station))
    if not (is_known and (network.gas.heating_value or varying(network))):
        return None
    return _number(station_fuel(block, station))


def _machine(block: pyo.Block, station: Station, machine: Machine, unit: RunningUnit) -> dict[str, Any]:
    flow, p_in, head, efficiency = (pyo.value(part) for part in (unit.flow, unit.p_in, unit.head, unit.efficiency))
    return machine._asdict() | {
        "flow": machine.units * flow,
        "speed": None if unit.speed is None else unit.speed.value,
        "p_in": p_in,
        "p_out": p_in * pyo.value(unit.gas.ratio(head)),
        "efficiency": efficiency,
        "power": shaft_power(machine.units * flow, head, efficiency),
        "discharge_temperature": _temperature(block, station, unit.gas, head, efficiency),
    }


def result_of(model: pyo.Block) -> Result:
    """Return the point that a model holds as a `Result` (bar, kg/s, kW), whichever solver put it there.

    For a block of a larger model that has no active objective of its own, the objective is its stations' cost.

    Raises:
        InputError: The point is not feasible. The message names the worst violation.
    """
    blocks = map(unscaled, required_gas_blocks(model))
    if any(all(units.value is None for units in block.units.values()) and len(block.units) for block in blocks):
        raise InputError("the model holds no point; solve it first")
    with refusing():
        objective = only_objective(model)
        faults = violations(model)
    if faults:
        raise InputError(f"the model holds no feasible point; solve it first ({faults[0]})")
    content = tables_of(model)
    if objective is None:
        is_part = model.parent_block() is not None
        cost = sum(row["cost"] or 0.0 for row in content["stations"].values()) if is_part else 0.0
    elif (cost := value_of(objective)) is None:
        raise InputError(f"{objective.name} has no value at the model's point; solve it first")
    return Result(
        status="feasible",
        objective=float(cost) / objective_factor(model),
        network=network_of(model),
        _unit=unit_of(model),
        _tables=content,
    )


def id_prefix(block: pyo.Block, blocks: Sequence[pyo.Block]) -> str:
    """Return what a block's ids begin with in a result: with several networks, its name and a dot."""
    return f"{block.name}." if len(blocks) > 1 else ""


def as_start(model: pyo.Block) -> Result:
    """Return the model's point with its tables alone, to start another model from."""
    return Result(status="feasible", objective=0.0, _tables=tables(model))
