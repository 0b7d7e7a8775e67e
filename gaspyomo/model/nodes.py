"""Pressures and supplies."""

import math
from collections.abc import Mapping

import pyomo.environ as pyo

from gaspyomo.model.components import Start, add_variable
from gaspyomo.model.record import Bounds
from gaspyomo.model.scales import Scales
from gaspyomo.network.balance import supply_limits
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
