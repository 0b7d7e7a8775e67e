"""(4b): at each node, outflow − inflow = supply."""

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.components import add_constraint
from gaspyomo.model.scales import Scales
from gaspyomo.network.network import Network


def add_balance(model: pyo.Block, network: Network, scales: Scales) -> None:
    terms = {node.id: list[Value]() for node in network.nodes}
    for arc in network.pipes + network.links:
        flow = getattr(model, f"{arc.noun}_flow")[arc.id]
        terms[arc.from_node].append(flow)
        terms[arc.to_node].append(-flow)
    supply = model.supply
    rows = {name: pyo.quicksum(row) == supply[name] if row else -supply[name] == 0 for name, row in terms.items()}
    add_constraint(model, "balance", rows, scales.flow)
