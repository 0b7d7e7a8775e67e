"""(4a): the cost of all stations in kW; or else money, or the demand that is cut."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import Value
from gaspyomo.model.balance import supplies
from gaspyomo.model.cost import duties, duty_cost, unit_power
from gaspyomo.model.record import built
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import origin_of
from gaspyomo.network.elements import Station
from gaspyomo.network.money import Tariffs, cost_curve, lack_of_prices, usual_rate
from gaspyomo.network.network import Network
from gaspyomo.network.prices import supply_money
from gaspyomo.physics.drives import electricity_rate, heat_rate

STEEPEST = 500.0  # kW for each kg/s: the most that a difference of prices may count as
SAME = 1e-12  # relative; what floating point leaves between equal rates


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
        advice = "" if origin_of(network).names_objective else "; or name the objective 'energy'"
        raise InputError(f"{network.name}: the objective is money, but {cause}{advice}")
    supply = supplies(model)
    yield from (supply_money(node.price, supply[node.id]) for node in network.nodes)
    tariffs = Tariffs(network)
    yield from (_station_money(model, tariffs, station) for station in network.stations)


def _curtailment(model: pyo.Block, network: Network) -> Iterator[Value]:
    return (node.weight * (model.supply[node.id] - node.supply_range[0]) for node in network.nodes if node.is_sink)


def _station_money(model: pyo.Block, tariffs: Tariffs, station: Station) -> Value:
    """Where it can, this is in terms of `station_cost` and `units`, which the DP and the bound know."""
    network = model.network
    if (line := _straight_line(network, tariffs, station)) is not None:
        terms = zip(line, (model.station_cost[station.id], model.units[station.id]), strict=True)
        return sum(rate * term for rate, term in terms if rate)
    total = 0.0
    for flow, units, one in duties(model, station):
        rates = tariffs.rates(station, one.unit)
        if rates.cost:
            total += rates.cost * duty_cost(network, station, flow, units, one)
        if rates.heat:
            total += rates.heat * heat_rate(one.unit, units, unit_power(one))
        if rates.electricity:
            total += rates.electricity * electricity_rate(one.unit, units, unit_power(one))
    return total


def _straight_line(network: Network, tariffs: Tariffs, station: Station) -> tuple[float, float] | None:
    """Return the money for each kW of a station's cost and for each running unit, if those two tell all of it."""
    lines = []
    for unit in network.compressors(station):
        rates = tariffs.rates(station, unit)
        cost = cost_curve(network, unit)
        if not rates.heat and not rates.electricity:
            lines.append((rates.cost, 0.0))
            continue
        money = tariffs.curve(station, unit)
        if cost is None or money is None or not any(cost[1:]):
            return None
        size = max(len(cost), len(money))
        costs, moneys = (np.pad(curve, (0, size - len(curve))) for curve in (cost, money))
        weight = float(moneys[1:] @ costs[1:] / (costs[1:] @ costs[1:]))
        if not np.allclose(moneys[1:], weight * costs[1:], rtol=SAME, atol=0):
            return None
        toll = float(moneys[0] - weight * costs[0])
        lines.append((weight, toll if abs(toll) > SAME * abs(moneys[0]) else 0.0))
    return lines[0] if np.allclose(lines, lines[0], rtol=SAME, atol=0) else None
