"""(4a): the cost of all stations in kW; or else money, or the demand that is cut.

What a station costs in kW, the g of (4a), and the gas that it burns.

(4b): at each node, outflow − inflow = supply, less the fuel that stations take there.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_variable, built
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import RunningUnit, machines, running
from gaspyomo.network.checks import burners, growing_sources
from gaspyomo.network.data import origin_of, supply_money
from gaspyomo.network.elements import Station
from gaspyomo.network.money import Tariffs, cost_curve, lack_of_prices, usual_rate
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import COSTS, Duty, electricity_rate, fuel_gas, heat_rate, shaft_power


def add_station_costs(model: pyo.Block, network: Network) -> None:
    costs = {station.id: station_cost(model, network, station) for station in network.stations}
    model.station_cost = pyo.Expression(model.stations, initialize=costs)
    built(model).note(model.station_cost)


def station_cost(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return a station's cost as a formula of the model's variables."""
    if "active" not in station.modes:
        return 0.0
    return sum(duty_cost(network, station, *duty) for duty in duties(model, station))


def duty_cost(network: Network, station: Station, flow: Value, units: Value, one: RunningUnit) -> Value:
    """Return the part of that for one of its `duties`."""
    duty = Duty(flow, units, one.flow, one.head, one.efficiency, station.a, station.alpha)
    return COSTS[network.cost](one.gas, one.unit, duty)


def station_fuel(model: pyo.Block, network: Network, station: Station) -> Value:
    """Return what a station's drives burn, in kg/s, as a formula of the model's variables."""
    heat = sum(heat_rate(one.unit, units, unit_power(one)) for _, units, one in duties(model, station))
    return fuel_gas(heat, network.gas.fuel_value)


def unit_power(one: RunningUnit) -> Value:
    """Return the shaft power of one unit, in kW, likewise."""
    return shaft_power(one.flow, one.head, one.efficiency)


def duties(model: pyo.Block, station: Station) -> list[tuple[Value, Value, RunningUnit]]:
    """Return the flow, the number that run, and one unit, for each set of like units that a station can run."""
    if "active" not in station.modes:
        return []
    if not station.configurations:
        return [(model.station_flow[station.id], model.units[station.id], running(model, station))]
    found = (
        pair for configuration in station.configurations for pair in machines(model, station, configuration).items()
    )
    return [(machine.units * one.flow, machine.units * one.on, one) for machine, one in found]


def add_balance(model: pyo.Block, network: Network, scales: Scales, stored: Mapping[str, Value]) -> None:
    """`stored` is what goes into the line pack round some nodes, in a plan."""
    terms = {node.id: [stored[node.id]] if node.id in stored else [] for node in network.nodes}
    for arc in network.pipes + network.links:
        flow = getattr(model, f"{arc.noun}_flow")[arc.id]
        terms[arc.from_node].append(flow)
        terms[arc.to_node].append(-flow)
    for node, burnt in _add_fuel(model, network, scales).items():
        terms[node] += burnt
    supply = supplies(model)
    rows = {name: pyo.quicksum(row) == supply[name] if row else -supply[name] == 0 for name, row in terms.items()}
    add_constraint(model, "balance", rows, scales.flow)


def supplies(model: pyo.Block) -> dict[str, Value]:
    """Return what each node feeds in, with what a fixed source adds for the fuel."""
    found = {node.id: model.supply[node.id] for node in model.network.nodes}
    for first, (sources, _) in growing_sources(model.network).items():
        found |= {name: found[name] * (1 + model.fuel_share[first]) for name in sources}
    return found


def _add_fuel(model: pyo.Block, network: Network, scales: Scales) -> dict[str, list[Value]]:
    """Return the fuel that is taken at each node. A network that takes none gets none of these components."""
    taken = defaultdict[str, list[Value]](list)
    if not (stations := burners(network)):
        return taken
    add_variable(model, "fuel_gas", {station.id: (None, None) for station in stations}, scales.flow, 0.0)
    rows = {station.id: model.fuel_gas[station.id] == station_fuel(model, network, station) for station in stations}
    add_constraint(model, "station_fuel", rows, scales.flow)
    for station in stations:
        taken[str(station.fuel_from)].append(model.fuel_gas[station.id])
    parts, covers = growing_sources(network), {}
    add_variable(model, "fuel_share", dict.fromkeys(parts, (None, None)), start=0.0)
    for first, (sources, names) in parts.items():  # the balance says as much, but only while the supplies are fixed
        nominated = pyo.quicksum(model.supply[name] for name in sources)
        covers[first] = model.fuel_share[first] * nominated == pyo.quicksum(model.fuel_gas[name] for name in names)
    add_constraint(model, "fuel_cover", covers, scales.flow)
    if network.objective == "curtailment":
        add_source_limits(model, {node.id: own for node in network.nodes if (own := node.supply or 0.0) > 0}, scales)
    return taken


def add_source_limits(model: pyo.Block, nominated: dict[str, float], scales: Scales) -> None:
    """A source that may be cut gives at most its nomination, and its share of the fuel."""
    burnt = pyo.quicksum(model.fuel_gas.values()) if burners(model.network) else 0.0
    total = sum(nominated.values())
    rows = {name: model.supply[name] - own / total * burnt <= own for name, own in nominated.items()}
    add_constraint(model, "source_limit", rows, scales.flow)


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
