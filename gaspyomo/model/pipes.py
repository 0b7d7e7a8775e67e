"""(4c): the pressure loss in pipes, and how fast the gas may move in them."""

import math
from collections.abc import Mapping

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_variable, built, end_pressures
from gaspyomo.model.gases import gas_in
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import envelope_of
from gaspyomo.network.elements import Pipe
from gaspyomo.network.loops import Loop
from gaspyomo.network.network import Network
from gaspyomo.network.physics.friction import smooth_size
from gaspyomo.network.physics.gas import pressure_loss


def add_pipes(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add the pipes' flows and laws. A short pipe's law is linear, so a solver can see when a loop is redundant."""
    add_variable(model, "pipe_flow", {pipe.id: scales.flow_range(pipe) for pipe in network.pipes}, scales.flow, 0.0)
    resistances = {pipe.id: pipe.k for pipe in network.pipes if pipe.k > 0}
    model.pipe_k = pyo.Param(list(resistances), initialize=resistances, mutable=True, within=pyo.NonNegativeReals)
    height = {node.id: node.height for node in network.nodes}
    if envelope_of(network).real:
        potentials = {node: network.gas.potential(model.pressure[node]) for node in height}
        model.potential = pyo.Expression(model.nodes, initialize=potentials)
        built(model).note(model.potential)
    _add_loops(model, scales)
    losses = {}
    short_pipes = {}
    fixed_losses = {}
    short_sizes = {}
    for pipe in network.pipes:
        gas = network.gas
        p_from, p_to = end_pressures(model, pipe)
        rise = height[pipe.to_node] - height[pipe.from_node]
        is_column = bool(gas.real and rise)  # whose weight depends on the pressure
        root = pyo.exp(gas.at(p_from).column(rise) / 2) if is_column and pipe.loss else math.sqrt(gas.climb(rise)[0])
        if pipe.k > 0:
            losses[pipe.id] = _pipe_law(model, pipe, rise)
        elif pipe.loss:
            flow = model.pipe_flow[pipe.id]
            fixed_losses[pipe.id] = p_from - root * p_to == pipe.loss * flow / smooth_size(flow)
        elif is_column:
            short_pipes[pipe.id] = _pipe_law(model, pipe, rise)
            short_sizes[pipe.id] = 2 * scales.pressure**2
        else:
            short_pipes[pipe.id] = p_from == root * p_to
    add_constraint(model, "pipe_loss", losses, scales.pressure**2)
    sizes = dict.fromkeys(short_pipes, scales.pressure) | short_sizes if short_sizes else scales.pressure
    add_constraint(model, "short_pipe", short_pipes, sizes)
    if fixed_losses:
        add_constraint(model, "fixed_loss", fixed_losses, scales.pressure)
    _add_velocities(model, network, scales, height)


def _pipe_law(model: pyo.Block, pipe: Pipe, rise: float) -> Value:
    """Return the equation (4c) of a pipe that rises by so many m. One with no friction holds the network's gas."""
    gas = envelope_of(model.network) if pipe.k else model.network.gas
    lightness = model.pipe_lightness[pipe.id] if gas.spread else None
    p_from, p_to = end_pressures(model, pipe)
    real = gas.real
    if not real:
        weight, stretch = gas.climb(rise)
        return p_from**2 - weight * p_to**2 == _loss(model, pipe, stretch)
    upstream = model.potential[pipe.from_node]
    downstream = model.potential[pipe.to_node]
    if not rise:
        return upstream - downstream == _loss(model, pipe, 1.0 if lightness is None else lightness)
    inlet, outlet, stretch = real.incline(gas.column(rise)).terms(p_from, p_to, lightness)
    return inlet * upstream - outlet * downstream == (_loss(model, pipe, stretch) if pipe.k else 0.0)


def _loss(model: pyo.Block, pipe: Pipe, factor: Value) -> Value:
    """Return factor·k·u|u|, or its like where the friction depends on the flow."""
    k = model.pipe_k[pipe.id] * factor
    flow = model.pipe_flow[pipe.id]
    friction = pipe.friction_in(model.network.gas)
    if loops := loops_of(model).get(pipe.id):
        return k * _looped_square(model, flow, friction.size(flow, pyo.log10) if friction else abs(flow), loops)
    return k * (flow * friction.size(flow, pyo.log10)) if friction else pressure_loss(k, flow)


def loops_of(model: pyo.Block) -> Mapping[str, list[Loop]]:
    """Return the loops that may be built, by the id of their pipe. Only a scenario of an expansion has any."""
    return model.superstructure.loops if "superstructure" in vars(model) else {}


def _add_loops(model: pyo.Block, scales: Scales) -> None:
    loops = {loop.candidate.id: loop for beside in loops_of(model).values() for loop in beside}
    if not loops:
        return
    add_variable(model, "loop_share", {name: (0.0, loop.full_share) for name, loop in loops.items()}, start=0.0)
    varying = {name: float(loop.split(loop.usual_flow)) for name, loop in loops.items() if loop.fixed_split is None}
    add_variable(model, "loop_split", dict.fromkeys(varying, (0.0, 1.0)), start=varying)
    rows = {}
    for name in varying:
        in_pipe, in_loop = loops[name].losses(model.pipe_flow[loops[name].pipe.id], model.loop_split[name], pyo.log10)
        rows[name] = in_pipe == in_loop
    add_constraint(model, "loop_loss", rows, scales.flow)


def _looped_square(model: pyo.Block, flow: Value, size: Value, loops: list[Loop]) -> Value:
    """Return what takes the place of u|u|: that beside each loop, and that of the rest, by their shares."""
    weights = [loop.weight(model.loop_share[loop.candidate.id]) for loop in loops]
    square = (1 - sum(weights)) * (flow * size)
    for loop, weight in zip(loops, weights, strict=True):
        split = loop.fixed_split or model.loop_split[loop.candidate.id]
        square += weight * (flow * loop.losses(flow, split, pyo.log10)[0])
    return square


def _add_velocities(model: pyo.Block, network: Network, scales: Scales, height: dict[str, float]) -> None:
    """The gas is fastest where the pressure is least: where it leaves, or at the top of a slope."""
    rows = {}
    for pipe in network.pipes:
        if pipe.velocity_max is None:
            continue
        nodes = {"from": pipe.from_node, "to": pipe.to_node}
        for way, sign, inlet, outlet in ("forward", 1, "from", "to"), ("backward", -1, "to", "from"):
            ends = [outlet, inlet] if height[nodes[inlet]] > height[nodes[outlet]] else [outlet]
            for end in ends:
                max_flow = pipe.max_volume_flow * gas_in(model, pipe).density(model.pressure[nodes[end]])
                rows[pipe.id, way, end] = sign * model.pipe_flow[pipe.id] - max_flow <= 0
    if rows:
        add_constraint(model, "pipe_velocity", rows, scales.flow)
