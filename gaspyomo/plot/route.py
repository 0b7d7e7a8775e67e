"""A way through a network that follows the gas."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import networkx as nx

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.base.fields import brief
from gaspyomo.network.elements import Arc
from gaspyomo.plot.data import PlotData

FLOWING = 1e-4  # kg/s
UPSTREAM, CLOSED = 1e3, 1e6  # what such a step counts as, where one with the flow counts 1


def find_route(shown: PlotData, stops: Any) -> tuple[list[str], list[Arc]]:
    """Return the nodes and the arcs between them: through the stops, or on the longest way from the largest source."""
    graph, nodes = _graph(shown), shown.network.nodes
    if stops is None:
        source = max(nodes, key=lambda node: shown.value(node, "supply", 0.0)).id
        reach = nx.single_source_dijkstra_path_length(graph, source)
        stops = [source, max(reach, key=lambda name: (reach[name] < UPSTREAM, reach[name]))]
    listed = [str(stop) for stop in stops] if isinstance(stops, Iterable) and not isinstance(stops, str) else []
    if len(listed) < 2:
        raise InputError(f"the route should be a list of two or more node ids (found {brief(stops)})")
    for stop in listed:
        if stop not in graph:
            raise InputError(f"the route has the unknown node {stop!r}; {suggestion(stop, graph)}")
    route = listed[:1]
    for start, end in pairwise(listed):
        try:
            route += [end] if graph.has_edge(start, end) else nx.dijkstra_path(graph, start, end)[1:]
        except nx.NetworkXNoPath:
            raise InputError(f"no route leads from node {start!r} to node {end!r}") from None
    return route, [graph[start][end]["arc"] for start, end in pairwise(route)]


def _graph(shown: PlotData) -> nx.DiGraph:
    """Of parallel arcs, the one that carries the most stands for all."""
    network = shown.network
    graph = nx.empty_graph([node.id for node in network.nodes], nx.DiGraph)
    for arc in network.pipes + network.links:
        flow, closed = shown.value(arc, "flow", 0.0), shown.value(arc, "mode", "") == "closed"
        for tail, head, carried in ((arc.from_node, arc.to_node, flow), (arc.to_node, arc.from_node, -flow)):
            weight = CLOSED if closed else 1 if carried > FLOWING else UPSTREAM
            if not graph.has_edge(tail, head) or (weight, -carried) < graph[tail][head]["rank"]:
                graph.add_edge(tail, head, weight=weight, arc=arc, rank=(weight, -carried))
    return graph
