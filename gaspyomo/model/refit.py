"""Give a model another nomination and other pressure limits, without building it again."""

from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.components import reset_variable
from gaspyomo.model.nodes import fix_supplies, node_variables
from gaspyomo.model.record import built
from gaspyomo.network.balance import growing_sources
from gaspyomo.network.network import Network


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
