"""(4c): the pressure loss in pipes."""

import math

import pyomo.environ as pyo

from gaspyomo.model.components import add_constraint, add_variable
from gaspyomo.model.scales import Scales
from gaspyomo.network.network import Network
from gaspyomo.physics.gas import pressure_loss
from gaspyomo.physics.losses import smooth_size


def add_pipes(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Short pipes get a linear equation, so that a solver can see when a loop of them is redundant."""
    add_variable(model, "pipe_flow", {pipe.id: scales.flow_range(pipe) for pipe in network.pipes}, scales.flow, 0.0)
    resistances = {pipe.id: pipe.k for pipe in network.pipes if pipe.k > 0}
    model.pipe_k = pyo.Param(list(resistances), initialize=resistances, mutable=True, within=pyo.NonNegativeReals)
    height = {node.id: node.height for node in network.nodes}
    losses, ties, steps = {}, {}, {}
    for pipe in network.pipes:
        p_from, p_to = model.pressure[pipe.from_node], model.pressure[pipe.to_node]
        weight, stretch = network.gas.climb(height[pipe.to_node] - height[pipe.from_node])
        if pipe.k > 0:
            loss = pressure_loss(model.pipe_k[pipe.id] * stretch, model.pipe_flow[pipe.id])
            losses[pipe.id] = p_from**2 - weight * p_to**2 == loss
        elif pipe.loss:
            flow = model.pipe_flow[pipe.id]
            steps[pipe.id] = p_from - math.sqrt(weight) * p_to == pipe.loss * flow / smooth_size(flow)
        else:
            ties[pipe.id] = p_from == math.sqrt(weight) * p_to
    add_constraint(model, "pipe_loss", losses, scales.pressure**2)
    add_constraint(model, "short_pipe", ties, scales.pressure)
    if steps:
        add_constraint(model, "fixed_loss", steps, scales.pressure)
