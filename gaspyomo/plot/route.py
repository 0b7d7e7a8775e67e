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
    """Return the nodes and the arcs between them: through the stops, or else on the main route."""
    graph = _graph(shown)
    stops = main_routes(shown)[0] if stops is None else stops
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


def main_routes(shown: PlotData) -> tuple[list[str], list[str]]:
    """Return the ways to the largest delivery and to the farthest node, each from the largest source that feeds it."""
    graph, first = _graph(shown), shown.network.nodes[0].id
    sources, deliveries = ([name for name, _ in shown.largest(sign)] or [first] for sign in (1, -1))
    reach = nx.single_source_dijkstra_path_length(graph, sources[0])
    farthest = [sources[0], max(reach, key=lambda name: (reach[name] < UPSTREAM, reach[name]))]
    flows = dict(shown.largest(-1))
    ties = [name for name in deliveries if flows.get(name, 0.0) >= (1 - 1e-6) * flows.get(deliveries[0], 0.0)]
    end = max(ties, key=lambda name: reach.get(name, 0) % UPSTREAM)
    flowing = nx.subgraph_view(graph, filter_edge=lambda tail, head: graph[tail][head]["weight"] == 1)
    feeding = nx.ancestors(flowing, end)
    if (source := next((name for name in sources if name in feeding), None)) is None:
        return farthest, farthest
    return nx.dijkstra_path(flowing, source, end, lambda tail, head, arc: -1 / arc["rank"][1]), farthest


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
