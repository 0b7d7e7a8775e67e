"""What a station costs in kW, the g of (4a), and the gas that it burns."""

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.configurations import machines
from gaspyomo.model.maps import Running
from gaspyomo.model.record import built
from gaspyomo.model.stations import running
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.costs import COSTS, Duty, shaft_power
from gaspyomo.physics.drives import fuel_gas, heat_rate


def add_station_costs(model: pyo.Block, network: Network) -> None:
    costs = {station.id: station_cost(model, network, station) for station in network.stations}
    model.station_cost = pyo.Expression(model.stations, initialize=costs)
    built(model).note(model.station_cost)


def station_cost(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return a station's cost as a formula of the model's variables."""
    if "active" not in station.modes:
        return 0.0
    return sum(duty_cost(network, station, *duty) for duty in duties(model, station))


def duty_cost(network: Network, station: Station, flow: Value, units: Value, one: Running) -> Value:
    """Return the part of that for one of its `duties`."""
    duty = Duty(flow, units, one.flow, one.head, one.efficiency, station.a, station.alpha)
    return COSTS[network.cost](one.gas, one.unit, duty)


def station_fuel(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return what a station's drives burn, in kg/s, as a formula of the model's variables."""
    heat = sum(heat_rate(one.unit, units, unit_power(one)) for _, units, one in duties(model, station))
    return fuel_gas(heat, network.gas.fuel_value)


def unit_power(one: Running) -> Value:
    """Return the shaft power of one unit, in kW, likewise."""
    return shaft_power(one.flow, one.head, one.efficiency)


def duties(model: pyo.Block, station: Station) -> list[tuple[Value, Value, Running]]:
    """Return the flow, the number that run, and one unit, for each set of like units that a station can run."""
    if "active" not in station.modes:
        return []
    if not station.configurations:
        return [(model.station_flow[station.id], model.units[station.id], running(model, station))]
    found = (pair for each in station.configurations for pair in machines(model, station, each).items())
    return [(machine.units * one.flow, machine.units * one.on, one) for machine, one in found]
