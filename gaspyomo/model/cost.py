"""(4a): the cost of all stations, in kW; and the gas that they burn."""

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.configurations import machines
from gaspyomo.model.maps import Running
from gaspyomo.model.record import built
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import running
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.costs import COSTS, Duty, fuel_gas, heat_rate, shaft_power


def add_cost(model: pyo.Block, network: Network, scales: Scales) -> None:
    costs = {station.id: station_cost(model, network, station) for station in network.stations}
    model.station_cost = pyo.Expression(model.stations, initialize=costs)
    model.cost = pyo.Objective(expr=pyo.quicksum(model.station_cost.values()), sense=pyo.minimize)
    model.scaling_factor[model.cost] = 1 / (10 * scales.flow)
    built(model).note(model.station_cost)
    built(model).note(model.cost)


def station_cost(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return a station's cost as a formula of the model's variables."""
    if "active" not in station.modes:
        return 0.0
    return sum(
        COSTS[network.cost](
            one.gas, one.unit, Duty(flow, n, one.flow, one.head, one.efficiency, station.a, station.alpha)
        )
        for flow, n, one in duties(model, station)
    )


def station_fuel(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return what a station's drives burn, in kg/s, as a formula of the model's variables."""
    assert network.gas.heating_value is not None
    heats = (
        heat_rate(one.unit, n, shaft_power(one.flow, one.head, one.efficiency)) for _, n, one in duties(model, station)
    )
    return fuel_gas(sum(heats), network.gas.heating_value)


def duties(model: pyo.Block, station: Station) -> list[tuple[Value, Value, Running]]:
    """Return the flow, the number that run, and one unit, for each set of like units that a station can run."""
    if "active" not in station.modes:
        return []
    if not station.configurations:
        return [(model.station_flow[station.id], model.units[station.id], running(model, station))]
    found = (pair for each in station.configurations for pair in machines(model, station, each).items())
    return [(machine.units * one.flow, machine.units * one.on, one) for machine, one in found]
