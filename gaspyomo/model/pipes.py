"""(4c): the pressure loss in pipes, and how fast the gas may move in them."""

import math

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_variable, built
from gaspyomo.model.scales import Scales
from gaspyomo.network.elements import Pipe
from gaspyomo.network.network import Network
from gaspyomo.network.physics.friction import smooth_size
from gaspyomo.network.physics.gas import pressure_loss


def add_pipes(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Short pipes get a linear equation, so that a solver can see when a loop of them is redundant."""
    add_variable(model, "pipe_flow", {pipe.id: scales.flow_range(pipe) for pipe in network.pipes}, scales.flow, 0.0)
    resistances = {pipe.id: pipe.k for pipe in network.pipes if pipe.k > 0}
    model.pipe_k = pyo.Param(list(resistances), initialize=resistances, mutable=True, within=pyo.NonNegativeReals)
    gas, height = network.gas, {node.id: node.height for node in network.nodes}
    if gas.real:
        model.potential = pyo.Expression(model.nodes, initialize={n: gas.potential(model.pressure[n]) for n in height})
        built(model).note(model.potential)
    losses, ties, steps, sizes = {}, {}, {}, dict[str, float]()
    for pipe in network.pipes:
        p_from, p_to = model.pressure[pipe.from_node], model.pressure[pipe.to_node]
        rise = height[pipe.to_node] - height[pipe.from_node]
        is_column = bool(gas.real and rise)  # whose weight depends on the pressure
        root = pyo.exp(gas.at(p_from).column(rise) / 2) if is_column and pipe.loss else math.sqrt(gas.climb(rise)[0])
        if pipe.k > 0:
            losses[pipe.id] = _law(model, pipe, rise)
        elif pipe.loss:
            flow = model.pipe_flow[pipe.id]
            steps[pipe.id] = p_from - root * p_to == pipe.loss * flow / smooth_size(flow)
        else:
            ties[pipe.id] = _law(model, pipe, rise) if is_column else p_from == root * p_to
            sizes |= {pipe.id: 2 * scales.pressure**2} if is_column else {}
    add_constraint(model, "pipe_loss", losses, scales.pressure**2)
    add_constraint(
        model, "short_pipe", ties, dict.fromkeys(ties, scales.pressure) | sizes if sizes else scales.pressure
    )
    if steps:
        add_constraint(model, "fixed_loss", steps, scales.pressure)
    _add_velocities(model, network, scales, height)


def _law(model: pyo.Block, pipe: Pipe, rise: float) -> Value:
    gas, ends = model.network.gas, (pipe.from_node, pipe.to_node)
    p_from, p_to = (model.pressure[node] for node in ends)
    if not (real := gas.real):
        weight, stretch = gas.climb(rise)
        return p_from**2 - weight * p_to**2 == _loss(model, pipe, stretch)
    upstream, downstream = (model.potential[node] for node in ends)
    if not rise:
        return upstream - downstream == _loss(model, pipe, 1.0)
    inlet, outlet, bend = real.incline(gas.column(rise))
    loss = _loss(model, pipe, 1 + bend(p_to) - bend(p_from) if bend else 1.0) if pipe.k else 0.0
    return inlet(p_from) * upstream - outlet(p_to) * downstream == loss


def _loss(model: pyo.Block, pipe: Pipe, factor: Value) -> Value:
    k, flow, friction = model.pipe_k[pipe.id] * factor, model.pipe_flow[pipe.id], pipe.friction_in(model.network.gas)
    return k * (flow * friction.size(flow, pyo.log10)) if friction else pressure_loss(k, flow)


def _add_velocities(model: pyo.Block, network: Network, scales: Scales, height: dict[str, float]) -> None:
    """The gas is fastest where the pressure is least: where it leaves, or at the top of a slope."""
    rows = {}
    for pipe in (pipe for pipe in network.pipes if pipe.velocity_max is not None):
        for way, sign, ends in ("forward", 1, ("to", "from")), ("backward", -1, ("from", "to")):
            last, first = (getattr(pipe, f"{end}_node") for end in ends)
            for end, node in zip(ends, (last, first) if height[first] > height[last] else (last,), strict=False):
                most = pipe.throat * network.gas.density(model.pressure[node])
                rows[pipe.id, way, end] = sign * model.pipe_flow[pipe.id] - most <= 0
    if rows:
        add_constraint(model, "pipe_velocity", rows, scales.flow)
