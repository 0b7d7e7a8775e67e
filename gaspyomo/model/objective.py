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
from gaspyomo.network.data import burns_gas, lack_of_prices
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.prices import station_money, supply_money


def add_objective(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Only the cost in kW has a known scale. The others get theirs at each solve, as a user's objective does."""
    terms = {"energy": _energy, "money": _money, "curtailment": _curtailment}[network.objective](model, network)
    model.cost = pyo.Objective(expr=pyo.quicksum(terms), sense=pyo.minimize)
    if network.objective == "energy":
        model.scaling_factor[model.cost] = 1 / (10 * scales.flow)
    built(model).note(model.cost)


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
        return self.cost if self.model.network.cost == "fuel" else station_heat(self.model, self.station)
