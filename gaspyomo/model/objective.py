"""(4a): the cost of all stations in kW; or else money, or the demand that is cut."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import Value
from gaspyomo.model.balance import supplies
from gaspyomo.model.cost import station_heat, station_power
from gaspyomo.model.record import built
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import burns_gas, lack_of_prices, usual_rate
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.prices import station_money, supply_money
from gaspyomo.physics.costs import heat_rate

STEEPEST = 500.0  # kW for each kg/s: the most that a difference of prices may count as


def add_objective(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Curtailment gets its scale at each solve, as a user's objective does."""
    model.cost = pyo.Objective(expr=hourly_cost(model, network), sense=pyo.minimize)
    if network.objective != "curtailment":
        model.scaling_factor[model.cost] = 1 / (10 * scales.flow * worth(network))
    built(model).note(model.cost)


def hourly_cost(model: pyo.Block, network: Network) -> Value:
    """Return what the network's objective counts."""
    terms = {"energy": _energy, "money": _money, "curtailment": _curtailment}[network.objective](model, network)
    return pyo.quicksum(terms)


def worth(network: Network) -> float:
    """Return how much of the objective counts as a kW. By the gas's own price, a polish would not see the stations."""
    if network.objective == "energy":
        return 1.0
    if network.objective == "curtailment":
        return max((node.weight for node in network.nodes if node.is_sink), default=0.0) / STEEPEST or 1.0
    prices = [supply_money(node.price, 1.0) for node in network.nodes if node.supply_range[0] < node.supply_range[1]]
    spread = max(prices, default=0.0) - min(prices, default=0.0)
    return max(usual_rate(network), spread / STEEPEST) or 1.0


def _energy(model: pyo.Block, network: Network) -> Iterator[Value]:
    return iter(model.station_cost.values())


def _money(model: pyo.Block, network: Network) -> Iterator[Value]:
    if cause := lack_of_prices(network):
        raise InputError(f"{network.name}: the objective is money, but {cause}")
    supply = supplies(model)
    yield from (supply_money(node.price, supply[node.id]) for node in network.nodes)
    for station in network.stations:
        yield station_money(network.prices, network.gas, station, burns_gas(network, station), _Intake(model, station))


def _curtailment(model: pyo.Block, network: Network) -> Iterator[Value]:
    return (node.weight * (model.supply[node.id] - node.supply_range[0]) for node in network.nodes if node.is_sink)


@dataclass(frozen=True)
class _Intake:
    """What the case's cost counts already is given as `station_cost`, which the DP and the bound can weigh."""

    model: pyo.Block
    station: Station

    @property
    def cost(self) -> Value:
        return self.model.station_cost[self.station.id]

    @property
    def power(self) -> Value:
        return self.cost if self.model.network.cost == "power" else station_power(self.model, self.station)

    @property
    def heat(self) -> Value:
        network, station = self.model.network, self.station
        unit = network.compressor(station)
        if network.cost == "power" and not station.configurations and len(unit.fuel or ()) <= 2:  # a straight line
            idle = heat_rate(unit, 1, 0.0)
            return idle * self.model.units[station.id] + (heat_rate(unit, 1, 1.0) - idle) * self.cost
        return self.cost if network.cost == "fuel" else station_heat(self.model, station)
