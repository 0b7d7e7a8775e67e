"""The structure that NBH works on: supernodes, the cycles between them, and the width of the DP."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from gaspyomo.base.display import counted, cycle_name, html_facts
from gaspyomo.dp.elimination import width_of
from gaspyomo.network.network import Network, require_network

Signs = dict[int, int]  # a cycle: 1 or −1 for each of its links, by number
CARD_CYCLES = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Topology:
    """How a network hangs together, with all its stations, regulators and valves taken as free to switch.

    Attributes:
        supernodes: The node ids of each piece that pipes alone connect.
        cycles: Independent cycles between the supernodes, short ones first. Each maps the ids of its stations,
            regulators and valves to 1 or -1: how their flows change when 1 kg/s goes round it.
        pipe_loops: The number of independent loops inside supernodes, whose flows the pipes decide.
        parts: The number of pieces with no connection between them.
        dp_width: The most other supernodes that one DP table spans. A table has grid^(width + 1) entries.
    """

    supernodes: tuple[tuple[str, ...], ...]
    cycles: tuple[dict[str, int], ...]
    pipe_loops: int
    parts: int
    dp_width: int

    def __repr__(self) -> str:
        counts = f"supernodes={len(self.supernodes)}, cycles={len(self.cycles)}, pipe_loops={self.pipe_loops}"
        return f"<Topology {counts}, parts={self.parts}, dp_width={self.dp_width}>"

    def _repr_html_(self) -> str:
        largest = counted(max(map(len, self.supernodes)), "node")
        facts = [("supernodes", f"{len(self.supernodes):,}, the largest with {largest}")]
        facts += [("connected parts", f"{self.parts:,}"), ("loops of pipes", f"{self.pipe_loops:,}")]
        facts += [("DP width", str(self.dp_width)), ("cycles through stations or valves", f"{len(self.cycles):,}")]
        facts += [(f"cycles[{i}]", cycle_name(cycle.items())) for i, cycle in enumerate(self.cycles[:CARD_CYCLES])]
        return html_facts("Topology", facts)


def topology(network: Network) -> Topology:
    """Return a network's `supernodes`, `cycles` through stations, `pipe_loops`, `parts` and `dp_width`.

    They are ids and counts, with no units.
    """
    require_network(network)
    supernodes, graph = _reduced(network)
    links = network.links
    return Topology(
        supernodes=supernodes,
        cycles=tuple({links[link].id: sign for link, sign in cycle.items()} for cycle in _basis(graph)),
        pipe_loops=len(network.pipes) - len(network.nodes) + len(supernodes),
        parts=nx.number_connected_components(graph),
        dp_width=width_of(graph, graph.edges()),
    )


def cycles(network: Network) -> list[Signs]:
    """Return the cycles of `topology`, with links by their numbers."""
    return _basis(_reduced(network)[1])


def _reduced(network: Network) -> tuple[tuple[tuple[str, ...], ...], nx.MultiGraph]:
    """Return the supernodes, and the graph of the links between them; an edge's key is its link's number."""
    position = {node.id: number for number, node in enumerate(network.nodes)}
    pipes = nx.empty_graph(position)
    pipes.add_edges_from((pipe.from_node, pipe.to_node) for pipe in network.pipes)
    supernodes = tuple(tuple(sorted(part, key=position.__getitem__)) for part in nx.connected_components(pipes))
    home = {name: number for number, part in enumerate(supernodes) for name in part}
    graph = nx.empty_graph(len(supernodes), nx.MultiGraph)
    for number, link in enumerate(network.links):
        graph.add_edge(home[link.from_node], home[link.to_node], number, tail=home[link.from_node])
    return supernodes, graph


def _basis(graph: nx.MultiGraph) -> list[Signs]:
    """Take the shortest candidates that are independent, by elimination over their sets of links."""
    basis, pivots = [], dict[int, int]()
    for cycle in sorted(_candidates(graph), key=lambda cycle: (len(cycle), min(cycle))):
        bits = sum(1 << link for link in cycle)
        while bits.bit_length() in pivots:
            bits ^= pivots[bits.bit_length()]
        if bits:
            pivots[bits.bit_length()] = bits
            basis.append({link: cycle[link] * cycle[min(cycle)] for link in sorted(cycle)})
    return basis


def _candidates(graph: nx.MultiGraph) -> Iterator[Signs]:
    """Yield the shortest cycle through each link, and then those of a spanning forest, which complete any basis."""
    forest, bridges = nx.minimum_spanning_tree(graph), set(map(frozenset, nx.bridges(graph)))
    for a, b, link, tail in list(graph.edges(keys=True, data="tail")):
        if frozenset((a, b)) in bridges:
            continue
        without = nx.restricted_view(graph, [], [(a, b, link)])
        for rest in [without] if forest.has_edge(a, b, link) else [without, forest]:
            path, cycle = nx.shortest_path(rest, a + b - tail, tail), {link: 1}
            for start, end in pairwise(path):
                other, edge = next(iter(rest[start][end].items()))
                cycle[other] = 1 if edge["tail"] == start else -1
            yield cycle
