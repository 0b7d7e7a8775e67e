"""(4a): the cost of all stations, in kW."""

import pyomo.environ as pyo

from gaspyomo.model.record import built
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import duty
from gaspyomo.network.costs import COSTS
from gaspyomo.network.network import Network


def add_cost(model: pyo.Block, network: Network, scales: Scales) -> None:
    cost = COSTS[network.cost]
    costs = {
        station.id: cost(network.gas, network.compressor(station), duty(model, network, station))
        if "active" in station.modes
        else 0.0
        for station in network.stations
    }
    model.station_cost = pyo.Expression(model.stations, initialize=costs)
    model.cost = pyo.Objective(expr=pyo.quicksum(model.station_cost.values()), sense=pyo.minimize)
    model.scaling_factor[model.cost] = 1 / (10 * scales.flow)
    built(model).note(model.station_cost)
    built(model).note(model.cost)
