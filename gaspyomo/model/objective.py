"""(4a): the objective. It is the stations' cost in kW, or else money, or the demand that is cut."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import Value
from gaspyomo.model.components import IMPLIED, add_constraint, built
from gaspyomo.model.gases import blend_at
from gaspyomo.model.nodes import supplies
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import RunningUnit, duties, unit_power
from gaspyomo.network.data import mixing_of, origin_of, supply_money
from gaspyomo.network.elements import Station
from gaspyomo.network.money import MJ_PER_KWH, Tariffs, cost_curve, lack_of_prices, usual_rate
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import COSTS, Duty, electricity_rate, heat_rate


def add_station_costs(model: pyo.Block, network: Network) -> None:
    """Add the expression `station_cost`: the g of (4a), in kW."""
    costs = {station.id: station_cost(model, network, station) for station in network.stations}
    model.station_cost = pyo.Expression(model.stations, initialize=costs)
    built(model).note(model.station_cost)


def add_cost_floors(model: pyo.Block, network: Network, scales: Scales) -> None:
    """State that no station's cost is negative. In a relaxation, a bypass's backward flow times a head would be."""
    rows = {}
    sizes = {}
    for station in network.stations:
        cost = model.station_cost[station.id].expr
        if not is_constant(cost) and _cannot_earn(model, network, station):
            rows[station.id] = cost >= 0
            # So large that the tolerances of the rows that it follows from cannot break it.
            sizes[station.id] = 10 * scales.head * max(*map(abs, scales.flow_range(station)), scales.flow)
    add_constraint(model, IMPLIED, rows, sizes)


def _cannot_earn(model: pyo.Block, network: Network, station: Station) -> bool:
    """A map may reach below a head of 0, and a drive's fitted curve below a rate of 0."""
    rates = [term for unit in network.compressors(station) for term in unit.energy_rate or ()]
    factors: dict[str, list[Any]] = {"ratio": [station.a, station.alpha], "power": [], "fuel": rates}
    return min([model.head[station.id].lb, *factors[network.cost]]) >= 0


def station_cost(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return a station's cost as a formula of the model's variables."""
    if "active" not in station.modes:
        return 0.0
    return sum(duty_cost(network, station, *duty) for duty in duties(model, station))


def duty_cost(network: Network, station: Station, flow: Value, units: Value, running: RunningUnit) -> Value:
    """Return the cost of one of a station's `duties`."""
    duty = Duty(flow, units, running.flow, running.head, running.efficiency, station.a, station.alpha)
    return COSTS[network.cost](running.gas, running.unit, duty)


MAX_KW_PER_FLOW = 500.0  # kW for each kg/s: the most that a difference of prices may count as
SAME = 1e-12  # relative; what floating point leaves between equal rates


def add_objective(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add the objective `cost`. Curtailment gets its scale at each solve, as a user's objective does."""
    model.cost = pyo.Objective(expr=hourly_cost(model, network), sense=pyo.minimize)
    if network.objective != "curtailment":
        model.scaling_factor[model.cost] = 1 / (10 * scales.flow * worth_of_a_kw(network))
    built(model).note(model.cost)


def hourly_cost(model: pyo.Block, network: Network) -> Value:
    """Return what the network's objective counts."""
    terms = {"energy": _energy, "money": _money, "curtailment": _curtailment}[network.objective](model, network)
    return pyo.quicksum(terms)


def worth_of_a_kw(network: Network) -> float:
    """Return how much of the objective counts as a kW. At the gas's own price, a polish would not see stations."""
    if network.objective == "energy":
        return 1.0
    if network.objective == "curtailment":
        return max((node.weight for node in network.nodes if node.is_sink), default=0.0) / MAX_KW_PER_FLOW or 1.0
    prices = [supply_money(node.price, 1.0) for node in network.nodes if node.supply_range[0] < node.supply_range[1]]
    spread = max(prices, default=0.0) - min(prices, default=0.0)
    return max(usual_rate(network), spread / MAX_KW_PER_FLOW) or 1.0


def _energy(model: pyo.Block, network: Network) -> Iterator[Value]:
    return iter(model.station_cost.values())


def _money(model: pyo.Block, network: Network) -> Iterator[Value]:
    if cause := lack_of_prices(network):
        advice = "" if origin_of(network).names_objective else "; or name the objective 'energy'"
        raise InputError(f"{network.name}: the objective is money, but {cause}{advice}")
    supply = supplies(model) | {name: model.supply[name] for name in getattr(model, "mass_supply", ())}  # as stated
    yield from (supply_money(node.price, supply[node.id]) for node in network.nodes)
    tariffs = Tariffs(network)
    yield from (_station_money(model, tariffs, station) for station in network.stations)
    yield from _co2_of_mixtures(model, network)


def _co2_of_mixtures(model: pyo.Block, network: Network) -> Iterator[Value]:
    """The tariffs count the CO₂ of the network's gas. Yield what each drive pays more, or less, for its own."""
    prices = network.prices
    mixing = mixing_of(network)
    if not (prices.co2 and prices.fuel_co2 is None and mixing and mixing.emissions_differ):
        return
    for station in network.stations:
        emission = MJ_PER_KWH * blend_at(model, station.fuel_from or station.from_node).emission
        for _, units, running in duties(model, station) if "active" in station.modes else ():
            if running.unit.burns_gas:
                heat = heat_rate(running.unit, units, unit_power(running))
                yield prices.co2 / 1000 * (emission - prices.emission(network.gas)) * heat


def _curtailment(model: pyo.Block, network: Network) -> Iterator[Value]:
    return (node.weight * (model.supply[node.id] - node.supply_range[0]) for node in network.nodes if node.is_sink)


def _station_money(model: pyo.Block, tariffs: Tariffs, station: Station) -> Value:
    """Return a station's money an hour: if possible in `station_cost` and `units`, which the DP and the bound know."""
    network = model.network
    line = _straight_line(network, tariffs, station)
    if line is not None:
        terms = zip(line, (model.station_cost[station.id], model.units[station.id]), strict=True)
        return sum(rate * term for rate, term in terms if rate)
    total = 0.0
    for flow, units, running in duties(model, station):
        rates = tariffs.rates(station, running.unit)
        if rates.cost:
            total += rates.cost * duty_cost(network, station, flow, units, running)
        if rates.heat:
            total += rates.heat * heat_rate(running.unit, units, unit_power(running))
        if rates.electricity:
            total += rates.electricity * electricity_rate(running.unit, units, unit_power(running))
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
