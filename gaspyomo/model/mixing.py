"""Gases that mix: the quality at each node and in each pipe, what exits take by energy or volume, and the limits."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import NPV_SumExpression

from gaspyomo.core.fields import Value
from gaspyomo.model.components import QUALITIES, add_constraint, add_variable, built, end_pressures, flow_of
from gaspyomo.model.gases import blend_at, blend_in, node_state
from gaspyomo.model.links import is_in
from gaspyomo.model.nodes import supplies
from gaspyomo.model.scales import Scales
from gaspyomo.network.elements import Arc, Link, Node
from gaspyomo.network.limits import UPPER, Limit
from gaspyomo.network.mixing import Mixing, worth
from gaspyomo.network.network import Network
from gaspyomo.network.physics.blends import PROPERTIES
from gaspyomo.network.physics.transport import STANDING, entering, mean_pressure, streams, upstream

LEEWAY = 0.05  # of a tracer's range: how far its bounds lie beyond it, since a pure gas must not sit on a bound


class Stream(NamedTuple):
    """The kg/s that an arc brings to one of its nodes from the other."""

    arc: Arc
    source: str
    node: str
    flow: Value


def add_quality_variables(model: pyo.Block, network: Network, mixing: Mixing, scales: Scales) -> None:
    """Add the tracers at the nodes and in the pipes, each pipe's lightness, and the kg/s that some exits take."""
    blends = mixing.blends
    for family, ids in ("quality", mixing.heads), ("pipe_quality", [pipe.id for pipe in mixing.between_zones]):
        bounds = {}
        sizes = {}
        starts = {}
        for name, (tracer, among_gases) in product(ids, zip(blends.tracers, blends.table.T.tolist(), strict=True)):
            leeway = LEEWAY * (max(among_gases) - min(among_gases))
            bounds[name, tracer] = min(among_gases) - leeway, max(among_gases) + leeway
            sizes[name, tracer] = PROPERTIES[tracer].size
            starts[name, tracer] = among_gases[0]
        add_variable(model, family, bounds, sizes, starts)
    by_zone = {head: blend_at(model, head) for head in mixing.heads}
    for name in QUALITIES:
        values = {head: getattr(blend, name) for head, blend in by_zone.items()}
        expression = pyo.Expression(model.nodes, initialize={node: values[head] for node, head in mixing.zones.items()})
        model.add_component(name, expression)
        built(model).note(expression)
    if blends.varies:
        assert mixing.envelope.spread is not None
        densest, lightest = mixing.envelope.spread.up_to(math.inf)
        pipes = [pipe.id for pipe in network.pipes if pipe.k > 0]
        add_variable(model, "pipe_lightness", dict.fromkeys(pipes, (densest / 2, 2 * lightest)), start=1.0)
        add_variable(model, "mass_supply", dict.fromkeys(mixing.converted, (None, None)), scales.flow, 0.0)


def streams_of(model: pyo.Block, arcs: Iterable[Arc]) -> Iterator[Stream]:
    """Yield what these arcs bring to their nodes."""
    for arc in arcs:
        modes = (1, 0)
        if isinstance(arc, Link):
            modes = is_in(model, arc, "bypass") + is_in(model, arc, "open"), is_in(model, arc, "active")
        forward, backward = streams(flow_of(model, arc), *modes)
        yield Stream(arc, arc.from_node, arc.to_node, forward)
        if not isinstance(arc, Link) or {"bypass", "open"} & set(arc.modes):
            yield Stream(arc, arc.to_node, arc.from_node, backward)


def entering_at(model: pyo.Block, network: Network, mixing: Mixing) -> dict[str, Value]:
    """Return the kg/s that enter at each entry. A source's own bound keeps its supply from turning."""
    supply = supplies(model)
    nodes = (node for node in network.nodes if node.id in mixing.entries)
    return {node.id: supply[node.id] if _only_gives(node) else entering(supply[node.id]) for node in nodes}


def _only_gives(node: Node) -> bool:
    low, high = node.supply_range
    return low >= 0 and high > 0


def add_mixing(model: pyo.Block, network: Network, mixing: Mixing, scales: Scales) -> None:
    """Add the rows that give those variables their values, and the limits at the nodes."""
    if mixing.blends.tracers:
        _add_node_mixing(model, network, mixing, scales)
    if mixing.blends.varies:
        _add_pipe_gases(model, network, mixing)
        _add_mass_supplies(model, mixing, scales)
    _add_limits(model, mixing, scales)


def _add_node_mixing(model: pyo.Block, network: Network, mixing: Mixing, scales: Scales) -> None:
    """Over all that flows into a node, the moles times their difference from the node's gas add up to 0."""
    blends = mixing.blends
    usual = blends.of(blends.table[0].tolist())
    gases = {head: blend_at(model, head) for head in mixing.heads}
    inflows = {head: [(STANDING, usual)] for head in mixing.heads}
    for name, flow in entering_at(model, network, mixing).items():
        inflows[name].append((flow, mixing.own_blend(name)))
    arcs = [arc for arc in network.pipes + network.links if mixing.zones[arc.from_node] != mixing.zones[arc.to_node]]
    for stream in streams_of(model, arcs):
        inflows[stream.node].append((stream.flow, gases[stream.source]))
    rows = {}
    sizes = {}
    for head, parts in inflows.items():
        moles = [(flow / blend.molar_mass, blend) for flow, blend in parts]
        for number, tracer in enumerate(blends.tracers):
            mixed = gases[head].tracers[number]
            rows[head, tracer] = pyo.quicksum(amount * (mixed - blend.tracers[number]) for amount, blend in moles) == 0
            sizes[head, tracer] = scales.flow / usual.molar_mass * PROPERTIES[tracer].size
    add_constraint(model, "mixing", rows, sizes)


def _add_pipe_gases(model: pyo.Block, network: Network, mixing: Mixing) -> None:
    """A pipe has the gas of the node that it comes from, at the mean pressure and temperature along it."""
    rows = {}
    for pipe in mixing.between_zones:
        ends = (blend_at(model, node).tracers for node in (pipe.from_node, pipe.to_node))
        for tracer, first, last in zip(mixing.blends.tracers, *ends, strict=True):
            rows[pipe.id, tracer] = model.pipe_quality[pipe.id, tracer] == upstream(flow_of(model, pipe), first, last)
    add_constraint(model, "pipe_mixture", rows, {key: PROPERTIES[key[1]].size for key in rows})
    laws = {}
    for pipe in network.pipes:
        if pipe.k > 0:
            temperature = model.pipe_temperature[pipe.id] if mixing.is_thermal else network.gas.temperature
            lightness = blend_in(model, pipe).lightness(mean_pressure(*end_pressures(model, pipe)), temperature)
            laws[pipe.id] = model.pipe_lightness[pipe.id] == lightness
    add_constraint(model, "pipe_gas", laws)


def _add_mass_supplies(model: pyo.Block, mixing: Mixing, scales: Scales) -> None:
    """Such a node's `supply` is in kg/s of its own gas. It takes what holds as much energy, or volume."""
    rows = {}
    for name, node in mixing.converted.items():
        stated = model.supply[name]
        given = entering(stated) if node.supply_range[1] > 0 else 0.0
        factor = worth(blend_at(model, name), node.basis) / worth(mixing.own_blend(name), node.basis)
        rows[name] = (model.mass_supply[name] - given) * factor == stated - given
    add_constraint(model, "supply_basis", rows, scales.flow)


def _add_limits(model: pyo.Block, mixing: Mixing, scales: Scales) -> None:
    rows = defaultdict[Limit, dict[str, Any]](dict)
    for name, limit, allowed in mixing.limits():
        value = limit.quantity.formula(node_state(model, name))
        if isinstance(value, float):  # it cannot vary, and Pyomo takes no row of two numbers
            value = NPV_SumExpression((value, 0.0))
        rows[limit][name] = value <= allowed if limit.side == UPPER else value >= allowed
    for limit, by_node in rows.items():
        add_constraint(model, f"node_{limit.row}", by_node, scales.typical(limit.unit))
