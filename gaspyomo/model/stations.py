"""(4d): the compressor domains.

A station's head is its map's head times its `active` binary. So a station that is off has no head,
a ratio of 1 and no cost, and with the binary relaxed it can give any part of its map's head.
"""

import math

import pyomo.environ as pyo

from gaspyomo.model.components import add_constraint, add_range, add_variable
from gaspyomo.model.links import is_in, outlet_pressure
from gaspyomo.model.scales import Scales, unit_capacity
from gaspyomo.network.compressors import MIN_EFFICIENCY
from gaspyomo.network.costs import Duty
from gaspyomo.network.elements import Station
from gaspyomo.network.fields import Value
from gaspyomo.network.network import Network

SAFE_EFFICIENCY = 0.2
"""A map whose efficiency falls below this outside its domain gets a bounded variable for it, since
the cost divides by it and a solver's iterates do leave the domain."""


def add_stations(model: pyo.Block, network: Network, scales: Scales) -> None:
    _add_variables(model, network, scales)
    _add_switches(model, network, scales)
    _add_maps(model, network, scales)


def duty(model: pyo.Block, network: Network, station: Station) -> Duty:
    """Return a station's duty as expressions of the model's variables."""
    name, unit = station.id, network.compressor(station)
    speed, load = _speed(model, name), model.unit_load[name]
    unit_flow = unit.unit_flow(speed, load, network.gas.density(model.pressure[station.from_node]))
    efficiency = model.efficiency[name] if name in model.efficiency else unit.efficiency_at(speed, load)
    flow, units, head = model.station_flow[name], model.units[name], model.head[name]
    return Duty(flow, units, unit_flow, head, efficiency, station.a, station.alpha)


def _speed(model: pyo.Block, name: str) -> Value:
    return model.speed[name] if name in model.speed else None


def _add_variables(model: pyo.Block, network: Network, scales: Scales) -> None:
    stations = network.stations
    boxes = {s.id: network.compressor(s).box(network.gas) for s in stations}
    units = {s.id: (int(s.modes == ("active",)), s.units if "active" in s.modes else 0) for s in stations}
    add_variable(model, "units", units, domain=pyo.Integers)

    heads = {s.id: (boxes[s.id].head[0] if s.modes == ("active",) else 0.0, boxes[s.id].head[1]) for s in stations}
    add_variable(model, "head", heads, scales.head, {name: high / 3 for name, (_, high) in heads.items()})

    speeds = {name: box.speed for name, box in boxes.items() if box.speed}
    middle = {name: sum(limits) / 2 for name, limits in speeds.items()}
    add_variable(model, "speed", speeds, middle, middle)

    loads = {name: (box.load[0], min(box.load[1], box.load[0] + scales.flow_cap)) for name, box in boxes.items()}
    middle = {name: scales.flow if math.isinf(box.load[1]) else sum(box.load) / 2 for name, box in boxes.items()}
    add_variable(model, "unit_load", loads, {name: max(size, 1.0) for name, size in middle.items()}, middle)

    risky = {name: box.efficiency[1] for name, box in boxes.items() if box.efficiency[0] < SAFE_EFFICIENCY}
    add_variable(model, "efficiency", {name: (MIN_EFFICIENCY, 1.1 * best) for name, best in risky.items()}, 1.0, risky)

    bypasses = {s.id: scales.flow_range(s) for s in stations if "bypass" in s.modes}
    bypasses = {name: (min(low, 0.0), max(high, 0.0)) for name, (low, high) in bypasses.items()}
    add_variable(model, "bypass_flow", bypasses, scales.flow, 0.0)


def _add_switches(model: pyo.Block, network: Network, scales: Scales) -> None:
    units, bypasses = {}, {}
    for station in network.stations:
        name, active, bypass = station.id, is_in(model, station, "active"), is_in(model, station, "bypass")
        if len(station.modes) > 1:
            units[name] = active, model.units[name], station.units * active
        if name in model.bypass_flow:
            flow = model.bypass_flow[name]
            bypasses[name] = flow.lb * bypass, flow, flow.ub * bypass
    add_range(model, "units_limit", units)
    add_range(model, "bypass_limit", bypasses, scales.flow)


def _add_maps(model: pyo.Block, network: Network, scales: Scales) -> None:
    lifts, intakes, heads, efficiencies, powers, sizes = {}, {}, {}, {}, {}, {}
    for station in network.stations:
        name, unit, active = station.id, network.compressor(station), is_in(model, station, "active")
        speed, load, state = _speed(model, name), model.unit_load[name], duty(model, network, station)
        sizes[name] = min(unit_capacity(network, station, scales.pressure), scales.flow)

        p_from = model.pressure[station.from_node]
        lifts[name] = outlet_pressure(model, station) - p_from * network.gas.ratio(state.head) == 0
        bypassed = model.bypass_flow[name] if name in model.bypass_flow else 0
        intakes[name] = state.units * state.unit_flow - state.flow + bypassed == 0
        for limit in unit.head_limits(network.gas, speed, load):
            if limit.low is limit.high:
                heads[name, limit.name] = state.head - active * limit.low == 0
                continue
            if limit.low is not None:
                heads[name, f"{limit.name}_min"] = state.head - active * limit.low >= 0
            if limit.high is not None:
                heads[name, f"{limit.name}_max"] = state.head - active * limit.high <= 0
        if name in model.efficiency:
            best = unit.box(network.gas).efficiency[1]
            efficiencies[name] = state.efficiency - active * (unit.efficiency_at(speed, load) - best) == best
        if (power_max := unit.power_limit(speed)) is not None:
            powers[name] = state.unit_flow * state.head - active * (state.efficiency * power_max) <= 0
    add_constraint(model, "station_lift", lifts, scales.pressure)
    add_constraint(model, "station_intake", intakes, sizes)
    add_constraint(model, "station_head", heads, scales.head)
    add_constraint(model, "station_efficiency", efficiencies)
    add_constraint(model, "station_power", powers, {name: sizes[name] * scales.head for name in powers})
