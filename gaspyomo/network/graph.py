"""A network as a networkx graph, and back."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Mapping
from itertools import count
from typing import Any

import networkx as nx

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.fields import brief
from gaspyomo.network.builder import NetworkBuilder
from gaspyomo.network.data import aims
from gaspyomo.network.elements import TABLES
from gaspyomo.network.gases import gas_keys
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.rows import to_row

logger = logging.getLogger(__name__)

ARCS = {kind.noun: table for table, kind in TABLES.items() if table != "nodes"}
BUILDER_KEYS = "name", "cost", "gas", "p_min", "p_max", "objective", "prices", "fuel_gas"
LISTS = "compressor_types", "decision_groups"


def to_networkx(network: Network) -> nx.MultiDiGraph:
    """Return a directed multigraph whose attributes are the keys of the case file (bar absolute, kg/s, kW).

    An edge also has its `kind`: "pipe", "station", "regulator" or "valve". The graph itself has `name`, `cost`,
    `gas`, `fuel_gas`, `objective`, `compressor_types`, any `decision_groups` and `prices`, and the arcs' `order`. So
    `from_networkx` returns an equal network.
    """
    require_network(network)
    arcs, types = network.pipes + network.links, [to_row(unit) for unit in network.compressor_types]
    graph = nx.MultiDiGraph(name=network.name, cost=network.cost, gas=gas_keys(network.gas), compressor_types=types)
    graph.graph |= aims(network) | {"fuel_gas": network.fuel_gas}
    if network.decision_groups:
        graph.graph["decision_groups"] = [to_row(group) for group in network.decision_groups]
    graph.graph["order"] = [[arc.noun, arc.id] for arc in arcs]
    graph.add_nodes_from((node.id, _without(to_row(node), "id")) for node in network.nodes)
    for arc in arcs:
        ends = arc.from_node, arc.to_node
        key = (arc.noun, arc.id) if graph.has_edge(*ends, arc.id) else arc.id  # ids are unique only in their table
        graph.add_edges_from([(*ends, key, {"kind": arc.noun, **_without(to_row(arc), "from", "to")})])
    return graph


def from_networkx(graph: nx.Graph) -> Network:
    """Return the network that a graph describes, in bar absolute, kg/s and kW.

    The attributes of the graph, its nodes and its edges are the arguments of `NetworkBuilder` and its `add_` methods.
    An edge is a pipe unless its `kind` says otherwise, and gets an `id` if it has none. The graph's
    `compressor_types` and `decision_groups` are lists of dicts. In an undirected graph, a station or a regulator names
    its inlet as `from`. A node's `pos` serves as `x` and `y`. Other attributes are passed over with a warning.
    """
    if not isinstance(graph, nx.Graph):
        raise InputError(f"expected a networkx graph, found {type(graph).__name__}")
    builder, unused = (
        NetworkBuilder(**{key: graph.graph[key] for key in BUILDER_KEYS if key in graph.graph}),
        set[str](),
    )
    unused |= {f"{key!r} of the graph" for key in graph.graph if key not in (*BUILDER_KEYS, *LISTS, "order")}
    for row in graph.graph.get("decision_groups", ()):
        if not isinstance(row, Mapping) or row.keys() != {"id", "decisions"}:
            raise InputError(f"decision_groups should be a list of dicts of id and decisions (found {brief(row)})")
        builder.add_decision_group(**row)
    for row in graph.graph.get("compressor_types", ()):
        if not isinstance(row, Mapping) or "id" not in row:
            raise InputError(f"compressor_types should be a list of dicts, each with an id (found {brief(row)})")
        builder.add_compressor(**row)
    if len(set(map(str, graph))) < len(graph):
        raise InputError("two nodes have the same id as text, such as 1 and '1'")
    for name, values in graph.nodes(data=True):
        place = dict(zip("xy", values["pos"], strict=False)) if hasattr(values.get("pos"), "__len__") else {}
        builder.add_node(str(name), **_known("nodes", place | _without(values, "pos"), unused))
    for kind, name, tail, head, values in _arcs(graph):
        getattr(builder, f"add_{kind}")(name, tail, head, **_known(ARCS[kind], values, unused))
    if unused:
        logger.warning("these attributes are no keys of a network, and were passed over: %s", ", ".join(sorted(unused)))
    return builder.build()


def _arcs(graph: nx.Graph) -> list[tuple[str, Any, str, str, dict[str, Any]]]:
    """Return the kind, id, ends and other attributes of each edge."""
    edges = (
        graph.edges(keys=True, data=True) if graph.is_multigraph() else ((a, b, 0, d) for a, b, d in graph.edges.data())
    )
    arcs, taken = [], {str(name) for *_, name in graph.edges.data("id")}
    for first, second, key, values in edges:
        ends, kind = [str(first), str(second)], values.get("kind", "pipe")
        with within(f"the edge from {ends[0]!r} to {ends[1]!r}"):
            if not isinstance(kind, str) or kind not in ARCS:
                raise InputError(f"unknown kind {brief(kind)}; {suggestion(str(kind), ARCS)}")
            if "from" in values and str(values["from"]) not in ends:
                raise InputError(f"'from' should be one of its ends (found {brief(values['from'])})")
            if kind in ("station", "regulator") and not graph.is_directed() and "from" not in values:
                raise InputError(f"a {kind} has a direction; use a directed graph, or name its inlet as 'from'")
        tail, head = ends if str(values.get("from", ends[0])) == ends[0] else ends[::-1]
        if (name := values.get("id")) is None:
            stem = key if isinstance(key, str) else f"{tail}-{head}"
            name = next(each for n in count(1) if (each := stem if n == 1 else f"{stem} ({n})") not in taken)
            taken.add(name)
        arcs.append((kind, name, tail, head, _without(values, "kind", "id", "from", "to")))
    for (kind, name), times in Counter((arc[0], str(arc[1])) for arc in arcs).items():
        if times > 1:
            raise InputError(f"{kind} {name!r}: {times} edges have this id")
    order = {tuple(arc): position for position, arc in enumerate(graph.graph.get("order", ()))}
    return sorted(arcs, key=lambda arc: order.get((arc[0], str(arc[1])), len(order)))


def _known(table: str, values: Mapping[str, Any], unused: set[str]) -> dict[str, Any]:
    keys = {field.name for field in dataclasses.fields(TABLES[table])} - {"id", "from_node", "to_node"}
    unused.update(f"{key!r} of {table}" for key in values if key not in keys)
    return {key: value for key, value in values.items() if key in keys}


def _without(values: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}
