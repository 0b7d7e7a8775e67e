"""What a station costs in kW, the g of (4a), and the gas that it burns."""

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.configurations import machines
from gaspyomo.model.maps import Running
from gaspyomo.model.record import built
from gaspyomo.model.stations import running
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.costs import COSTS, Duty, fuel_gas, heat_rate, shaft_power


def add_station_costs(model: pyo.Block, network: Network) -> None:
    costs = {station.id: station_cost(model, network, station) for station in network.stations}
    model.station_cost = pyo.Expression(model.stations, initialize=costs)
    built(model).note(model.station_cost)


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
    return fuel_gas(station_heat(model, station), network.gas.heating_value)


def station_heat(model: pyo.Block, station: Station) -> Value:
    """Return the heat rate of a station's drives, in kW, likewise."""
    return sum(
        heat_rate(one.unit, n, shaft_power(one.flow, one.head, one.efficiency)) for _, n, one in duties(model, station)
    )


def station_power(model: pyo.Block, station: Station) -> Value:
    """Return a station's shaft power, in kW, likewise."""
    return sum(shaft_power(flow, one.head, one.efficiency) for flow, _, one in duties(model, station))


def duties(model: pyo.Block, station: Station) -> list[tuple[Value, Value, Running]]:
    """Return the flow, the number that run, and one unit, for each set of like units that a station can run."""
    if "active" not in station.modes:
        return []
    if not station.configurations:
        return [(model.station_flow[station.id], model.units[station.id], running(model, station))]
    found = (pair for each in station.configurations for pair in machines(model, station, each).items())
    return [(machine.units * one.flow, machine.units * one.on, one) for machine, one in found]
