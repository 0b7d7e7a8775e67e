"""(4b): at each node, outflow − inflow = supply, less the fuel that stations take there."""

from collections import defaultdict
from collections.abc import Mapping

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.components import add_constraint, add_variable
from gaspyomo.model.cost import station_fuel
from gaspyomo.model.scales import Scales
from gaspyomo.network.balance import burners, growing_sources
from gaspyomo.network.network import Network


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
