"""A close-up of the links of one decision group. On the map of a large network they are a single spot."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import networkx as nx
from matplotlib.axes import Axes

from gaspyomo.network.data import decisions_of
from gaspyomo.network.gases import with_fuel_gas
from gaspyomo.network.network import Network
from gaspyomo.plot.canvas import LITERAL, short
from gaspyomo.plot.data import PlotData
from gaspyomo.plot.network import network_map
from gaspyomo.results.data import rows
from gaspyomo.results.result import Result

REACH = 3  # pipes: links that are joined by no more are drawn with them
FEW_LINKS, MOST_LINKS = 3, 40


def yards(network: Network) -> list[str]:
    """Return the groups that are worth a picture, the largest first."""
    sizes = {name: len(set().union(*own.values())) for name, own in decisions_of(network).items() if len(own) > 1}
    return sorted((name for name, size in sizes.items() if FEW_LINKS <= size <= MOST_LINKS), key=lambda n: -sizes[n])


def yard_map(result: Result, group: str, *, ax: Axes | None = None) -> Axes:
    """Draw a group's links as a diagram, and not to scale."""
    ax = network_map(replace(result, network=_yard(PlotData.of(result).network, group)), ax=ax)
    chosen = rows(result, "decisions").get(group, {}).get("decision")
    ax.set_title(f"Group {short(group)}" + (f": {short(chosen)}" if chosen else ""), loc="left", fontsize=11, **LITERAL)
    return ax


def _yard(network: Network, group: str) -> Network:
    """Return the group's links and the pipes between them. Nodes that short pipes join are one."""
    network = with_fuel_gas(network, is_taken=False)  # its node may lie outside the yard
    links = [network.links[number] for number in sorted(set().union(*decisions_of(network)[group].values()))]
    places, graph = nx.utils.UnionFind(), nx.Graph()
    apart = [(link.from_node, link.to_node) for link in links]
    for pipe in (pipe for pipe in network.pipes if not pipe.k and not pipe.loss):
        ends = {places[pipe.from_node], places[pipe.to_node]}
        if not any(ends == {places[tail], places[head]} for tail, head in apart):
            places.union(*ends)

    def moved(arc: Any) -> Any:
        return replace(arc, from_node=places[arc.from_node], to_node=places[arc.to_node])

    for pipe in (pipe for pipe in network.pipes if places[pipe.from_node] != places[pipe.to_node]):
        graph.add_edge(places[pipe.from_node], places[pipe.to_node], pipe=pipe)
    kept = {places[node] for ends in apart for node in ends}
    near = {node: nx.single_source_shortest_path(graph, node, REACH) for node in kept if node in graph}
    kept.update(node for first, second in combinations(sorted(near), 2) for node in near[first].get(second, ()))
    tables: dict[str, Any] = {
        f"{noun}s": tuple(moved(link) for link in links if link.noun == noun)
        for noun in ("station", "regulator", "valve")
    }
    pipes = (pipe for tail, head, pipe in graph.edges(data="pipe") if tail in kept and head in kept)
    nodes = tuple(replace(node, x=None, y=None) for node in network.nodes if node.id in kept)
    return replace(network, nodes=nodes, pipes=tuple(map(moved, pipes)), decision_groups=(), **tables)
