"""Temperatures: compression heats, coolers cap, pipes exchange heat with the soil, expansion cools, and nodes mix."""

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_variable, end_pressures, flow_of
from gaspyomo.model.gases import blend_at, blend_in
from gaspyomo.model.links import is_in
from gaspyomo.model.mixing import Stream, entering_at, streams_of
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import machines, running_unit
from gaspyomo.network.elements import Pipe, Regulator, Station
from gaspyomo.network.mixing import Mixing
from gaspyomo.network.network import Network
from gaspyomo.network.physics.transport import (
    TEMPERATURES,
    USUAL_HEAT_CAPACITY,
    HeatExchange,
    lift_work,
    mean_pressure,
    mean_warming,
    outlet_temperature,
    preheat,
    standing_heat,
)

ENTHALPY = 100.0  # kJ/kg: a usual size
TEMPERATURE = 300.0  # K


def add_heat_variables(model: pyo.Block, network: Network, mixing: Mixing) -> None:
    """Add the temperature and the enthalpy of each node, and what pipes and stations do to them."""
    nodes = [node.id for node in network.nodes]
    pipes = [pipe.id for pipe in network.pipes if pipe.k > 0]
    stations = [station.id for station in network.stations]
    for name, ids in ("temperature", nodes), ("pipe_temperature", pipes), ("outlet_temperature", stations):
        add_variable(model, name, dict.fromkeys(ids, TEMPERATURES), TEMPERATURE, mixing.soil)
    for name, ids in ("enthalpy", nodes), ("pipe_enthalpy", pipes):
        add_variable(model, name, dict.fromkeys(ids, (None, None)), ENTHALPY, 0.0)
    capacities = dict.fromkeys(pipes, (USUAL_HEAT_CAPACITY / 10, None))
    add_variable(model, "pipe_heat_capacity", capacities, USUAL_HEAT_CAPACITY, USUAL_HEAT_CAPACITY)
    add_variable(model, "warming", dict.fromkeys(stations, (None, None)), 1.0, 0.0)


def add_temperatures(model: pyo.Block, network: Network, mixing: Mixing, scales: Scales) -> None:
    """Add the rows that give those variables their values."""
    _add_pipes(model, network, mixing)
    _add_stations(model, network)
    laws = {}
    terms = {}
    for name in mixing.zones:
        temperature = model.temperature[name]
        laws[name] = model.enthalpy[name] == blend_at(model, name).enthalpy(model.pressure[name], temperature)
        terms[name] = [standing_heat(temperature, mixing.soil)]
    for name, flow in entering_at(model, network, mixing).items():
        enthalpy = mixing.own_blend(name).enthalpy(model.pressure[name], mixing.entry_temperature(name))
        terms[name].append(flow * (model.enthalpy[name] - enthalpy))
    for stream in streams_of(model, [*network.pipes, *network.links]):
        terms[stream.node].append(stream.flow * (model.enthalpy[stream.node] - _arriving(model, mixing, stream)))
    add_constraint(model, "enthalpy_law", laws, ENTHALPY)
    balances = {name: pyo.quicksum(parts) == 0 for name, parts in terms.items()}
    add_constraint(model, "heat_balance", balances, ENTHALPY * scales.flow)


def _add_pipes(model: pyo.Block, network: Network, mixing: Mixing) -> None:
    capacities = {}
    outlets = {}
    means = {}
    for pipe in network.pipes:
        if not pipe.k:
            continue
        name = pipe.id
        blend = blend_in(model, pipe)
        buried = mixing.buried(pipe)
        pressures = end_pressures(model, pipe)
        enthalpies = model.enthalpy[pipe.from_node], model.enthalpy[pipe.to_node]
        capacity = model.pipe_heat_capacity[name]
        exchange = HeatExchange.of(blend, buried, flow_of(model, pipe), pressures, enthalpies, capacity, pyo.exp)
        mean_capacity = buried.heat_capacity(blend, mean_pressure(*pressures), model.pipe_temperature[name])
        capacities[name] = capacity == mean_capacity
        outlets[name] = model.pipe_enthalpy[name] == exchange.enthalpy
        means[name] = model.pipe_temperature[name] == exchange.temperature
    add_constraint(model, "pipe_heat_capacity_law", capacities, USUAL_HEAT_CAPACITY)
    add_constraint(model, "pipe_heat", outlets, ENTHALPY)
    add_constraint(model, "pipe_mean_temperature", means, TEMPERATURE)


def _add_stations(model: pyo.Block, network: Network) -> None:
    heating = {}
    cooling = {}
    for station in network.stations:
        name = station.id
        heating[name] = model.warming[name] == _warming(model, station)
        inlet = model.temperature[station.from_node]
        active = is_in(model, station, "active")
        outlet = outlet_temperature(inlet, model.warming[name], station.cooler_temperature or TEMPERATURES[1], active)
        cooling[name] = model.outlet_temperature[name] == outlet
    add_constraint(model, "station_heating", heating)
    add_constraint(model, "station_cooler", cooling, TEMPERATURE)


def _warming(model: pyo.Block, station: Station) -> Value:
    """Only the last stage counts, since the gas is cooled between stages. Units that are off have no head."""
    if "active" not in station.modes:
        return 0.0
    if not station.configurations:
        running = running_unit(model, station)
        return running.gas.warming(running.head) / running.efficiency
    total = 0.0
    for configuration in station.configurations:
        units = machines(model, station, configuration).items()
        last = [(machine.units, unit) for machine, unit in units if machine.stage == len(configuration.stages)]
        parts = [(count * unit.flow, unit.gas.warming(unit.head) / unit.efficiency) for count, unit in last]
        total += mean_warming(parts)
    return total


def _arriving(model: pyo.Block, mixing: Mixing, stream: Stream) -> Value:
    """Return the enthalpy with which a stream reaches its node."""
    arc = stream.arc
    is_forward = stream.node == arc.to_node
    enthalpy = model.enthalpy[stream.source]
    if isinstance(arc, Pipe) and arc.k > 0:
        return model.pipe_enthalpy[arc.id]
    if isinstance(arc, Pipe):
        return enthalpy - lift_work(mixing.rise(arc) if is_forward else -mixing.rise(arc))
    blend = blend_at(model, stream.source)
    if is_forward and isinstance(arc, Station):
        return blend.enthalpy(model.pressure[stream.node], model.outlet_temperature[arc.id])
    if is_forward and isinstance(arc, Regulator) and arc.preheater_temperature:
        wanted = blend.enthalpy(model.pressure[stream.node], arc.preheater_temperature)
        return enthalpy + is_in(model, arc, "active") * preheat(wanted - enthalpy)
    return enthalpy
