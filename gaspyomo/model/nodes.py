"""Pressures and supplies."""

import pyomo.environ as pyo

from gaspyomo.model.components import add_variable
from gaspyomo.model.record import Bounds
from gaspyomo.model.scales import Scales
from gaspyomo.network.network import Network


def add_nodes(model: pyo.Block, network: Network, scales: Scales) -> None:
    """A fixed supply is a fixed variable without bounds, so that `fix` can give it any value."""
    nodes = network.nodes
    middle = {node.id: (node.p_min + 2 * node.p_max) / 3 for node in nodes}
    add_variable(model, "pressure", {node.id: (node.p_min, node.p_max) for node in nodes}, scales.pressure, middle)
    ranges: dict[str, Bounds] = {node.id: (node.supply_min, node.supply_max) for node in nodes}
    add_variable(model, "supply", ranges, scales.flow, 0.0)
    for node in nodes:
        if node.supply_min is None:
            model.supply[node.id].fix(node.supply or 0.0, skip_validation=True)
