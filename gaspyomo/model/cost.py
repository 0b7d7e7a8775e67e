"""(4a): the cost of all stations, in kW."""

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.configurations import machines
from gaspyomo.model.maps import Running
from gaspyomo.model.readable import named_gas
from gaspyomo.model.record import built
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import running
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.costs import COSTS, Duty


def add_cost(model: pyo.Block, network: Network, scales: Scales) -> None:
    costs = {station.id: station_cost(model, network, station) for station in network.stations}
    model.station_cost = pyo.Expression(model.stations, initialize=costs)
    model.cost = pyo.Objective(expr=pyo.quicksum(model.station_cost.values()), sense=pyo.minimize)
    model.scaling_factor[model.cost] = 1 / (10 * scales.flow)
    built(model).note(model.station_cost)
    built(model).note(model.cost)


def station_cost(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return a station's cost as a formula of the model's variables."""

    def cost(flow: Value, units: Value, one: Running) -> Value:
        duty = Duty(flow, units, one.flow, one.head, one.efficiency, station.a, station.alpha)
        return COSTS[network.cost](named_gas(model), one.unit, duty)

    if "active" not in station.modes:
        return 0.0
    if not station.configurations:
        return cost(model.station_flow[station.id], model.units[station.id], running(model, station))
    found = (pair for each in station.configurations for pair in machines(model, station, each).items())
    return sum(cost(machine.units * one.flow, machine.units * one.on, one) for machine, one in found)
