"""Pressures and supplies.

Give a model another nomination and other pressure limits, without building it again.
"""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.components import Bounds, Start, add_variable, built, reset_variable
from gaspyomo.model.scales import Scales
from gaspyomo.network.checks import growing_sources, supply_limits
from gaspyomo.network.network import Network


def add_nodes(model: pyo.Block, network: Network, scales: Scales) -> None:
    sizes = {"pressure": scales.pressure, "supply": scales.flow}
    for name, (bounds, start) in node_variables(network).items():
        add_variable(model, name, bounds, sizes[name], start)
    fix_supplies(model, network)


def node_variables(network: Network) -> dict[str, tuple[Mapping[str, Bounds], Start]]:
    """Return the bounds and the start of each."""
    nodes = network.nodes
    reach = real.reach if (real := network.gas.real) else math.inf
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
    is_cut = network.objective == "curtailment"
    nodes = [(node.id, node.height, node.price, is_cut and node) for node in network.nodes]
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
    )


def refit(model: pyo.Block, network: Network) -> None:
    """Leave the model as if it had just been built, with its own scales, from a network of the same form."""
    model.network = network
    for name, (bounds, start) in node_variables(network).items():
        reset_variable(model, name, bounds, start)
    for name, starts in built(model).starts.items():
        for key, variable in getattr(model, name).items():
            variable.set_value(starts.get(key), skip_validation=True)
    fix_supplies(model, network)
