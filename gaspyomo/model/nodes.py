"""(4b): at each node, outflow − inflow = supply, less the fuel that stations take there. Also the nodes' variables."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import Value
from gaspyomo.model.components import Bounds, Start, add_constraint, add_variable, built, reset_variable
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import station_fuel
from gaspyomo.network.checks import NOISE, burners, connected_parts, growing_sources, supply_limits
from gaspyomo.network.data import mixing_of, varying
from gaspyomo.network.network import Network


def add_nodes(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add the variables `pressure` (bar) and `supply` (kg/s)."""
    sizes = {"pressure": scales.pressure, "supply": scales.flow}
    for name, (bounds, start) in node_variables(network).items():
        add_variable(model, name, bounds, sizes[name], start)
    fix_supplies(model, network)


def node_variables(network: Network) -> dict[str, tuple[Mapping[str, Bounds], Start]]:
    """Return the bounds and the start of those two, by name."""
    nodes = network.nodes
    reach = network.gas.real.reach if network.gas.real else math.inf
    limits = {node.id: (node.p_min, min(node.p_max, reach)) for node in nodes}
    return {
        "pressure": (limits, {name: (low + 2 * high) / 3 for name, (low, high) in limits.items()}),
        "supply": (supply_limits(network), 0.0),
    }


def fix_supplies(model: pyo.Block, network: Network) -> None:
    """A fixed supply is a fixed variable without bounds, so that `fix` can give it any value."""
    for node, (low, _) in zip(network.nodes, supply_limits(network).values(), strict=True):
        if low is None:
            model.supply[node.id].fix(node.supply or 0.0, skip_validation=True)
        else:
            model.supply[node.id].unfix()


def form_of(network: Network) -> tuple[Any, ...]:
    """Return all that a model's rows depend on, beside its scales."""
    mixing = mixing_of(network)
    is_cut = network.objective == "curtailment"
    is_priced = network.objective == "money"
    nodes = [
        (node.id, node.height, node.price, is_cut and node, is_priced and node.supply_range[0] < node.supply_range[1])
        for node in network.nodes
    ]
    return (
        network.objective,
        network.prices,
        network.fuel_gas,
        network.cost,
        network.gas,
        network.compressor_types,
        nodes,
        network.pipes,
        network.links,
        network.decision_groups,
        growing_sources(network),
        mixing and mixing.form,
    )


def refit(model: pyo.Block, network: Network) -> None:
    """Leave the model as if it had just been built, with its own scales, from a network of the same form."""
    model.network = network
    model.name = network.name
    for name, (bounds, start) in node_variables(network).items():
        reset_variable(model, name, bounds, start)
    for name, starts in built(model).starts.items():
        for key, variable in getattr(model, name).items():
            variable.set_value(starts.get(key), skip_validation=True)
    fix_supplies(model, network)


def renominate(model: pyo.Block, before: Network, after: Network) -> None:
    """Change the pressure limits and the supplies in which two networks of one form differ. All other edits stay."""
    model.network = replace(after, pipes=model.network.pipes)  # a resistance that the user has set is in `pipe_k`
    record = built(model)
    old = node_variables(before)
    for name, (bounds, start) in node_variables(after).items():
        changed = {key: limits for key, limits in bounds.items() if limits != old[name][0][key]}
        kept_bounds = record.bounds[name]
        kept_starts = record.starts[name]
        reset_variable(model, name, changed, start)
        record.bounds[name] = {**kept_bounds, **changed}
        record.starts[name] = kept_starts | record.starts[name]
        for key in changed:
            getattr(model, name)[key].unfix()
    for was, node, (low, _) in zip(before.nodes, after.nodes, supply_limits(after).values(), strict=True):
        if low is None and node != was:
            model.supply[node.id].fix(node.supply or 0.0, skip_validation=True)


def add_balance(model: pyo.Block, network: Network, scales: Scales, stored: Mapping[str, Value]) -> None:
    """Add the rows (4b). In a plan, `stored` has the kg/s that go into the line pack round some nodes."""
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
    """Return the kg/s that each node feeds in, with a fixed source's growth."""
    supply = {node.id: model.supply[node.id] for node in model.network.nodes}
    growing = growing_sources(model.network) if len(getattr(model, "fuel_share", ())) else {}
    for first, growth in growing.items():
        supply |= {name: supply[name] * (1 + model.fuel_share[first]) for name in growth.sources}
    return supply | dict(getattr(model, "mass_supply", {}).items())


def require_roles(model: pyo.Block) -> None:
    """Refuse edits of the supplies that the rows of a network with several gases or temperatures do not provide for."""
    mixing = varying(model.network)
    if mixing is None:
        return
    advice = "change the node with with_changes, and build the model again"
    growing = [growth for growth in growing_sources(model.network).values() if growth.is_free]
    parts = connected_parts(model.network) if growing else []
    rigid = set().union(*(part for part in parts if any(growth.sources[0] in part for growth in growing)))
    for node in model.network.nodes:
        supply = model.supply[node.id]
        low, high = (supply.value, supply.value) if supply.fixed else supply.bounds
        if (high is None or high > NOISE) and node.id not in mixing.entries:
            raise InputError(f"{supply.name} may be positive, but no gas enters at this node; {advice}")
        if (low is None or low < -NOISE) and node.supply_range[0] >= 0 < node.supply_range[1]:
            raise InputError(f"{supply.name} may be negative, but this node is a source; {advice}")
        if node.id in rigid and (low is None or low != high):
            raise InputError(f"{supply.name} is free, but the fixed sources balance this network; {advice}")


def _add_fuel(model: pyo.Block, network: Network, scales: Scales) -> dict[str, list[Value]]:
    """Return the fuel that is taken at each node. A network that takes none gets none of these components."""
    taken = defaultdict[str, list[Value]](list)
    stations = burners(network)
    parts = growing_sources(network)
    if not (stations or parts):
        return taken
    add_variable(model, "fuel_gas", {station.id: (None, None) for station in stations}, scales.flow, 0.0)
    rows = {station.id: model.fuel_gas[station.id] == station_fuel(model, station) for station in stations}
    add_constraint(model, "station_fuel", rows, scales.flow)
    for station in stations:
        taken[str(station.fuel_from)].append(model.fuel_gas[station.id])
    covers = {}
    add_variable(model, "fuel_share", dict.fromkeys(parts, (None, None)), start=0.0)
    for first, (sources, names, is_free) in parts.items():  # the balance says as much while the supplies are fixed
        if is_free:
            continue
        nominated = pyo.quicksum(model.supply[name] for name in sources)
        covers[first] = model.fuel_share[first] * nominated == pyo.quicksum(model.fuel_gas[name] for name in names)
    add_constraint(model, "fuel_cover", covers, scales.flow)
    if network.objective == "curtailment":
        add_source_limits(
            model, {node.id: node.supply for node in network.nodes if node.supply and node.supply > 0}, scales
        )
    return taken


def add_source_limits(model: pyo.Block, nominated: dict[str, float], scales: Scales) -> None:
    """A source that may be cut gives at most its nomination, and its share of the fuel."""
    burnt = pyo.quicksum(model.fuel_gas.values()) if burners(model.network) else 0.0
    total = sum(nominated.values())
    rows = {
        name: model.supply[name] - nomination / total * burnt <= nomination for name, nomination in nominated.items()
    }
    add_constraint(model, "source_limit", rows, scales.flow)
