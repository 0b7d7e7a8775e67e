"""Look for a part of the network whose arcs cannot carry its supply or its demand."""

from collections import Counter

import networkx as nx

from gaspyomo.proof.propagation import Group, Ranges

GRAINS, ENDLESS = 10**7, 1e12  # for each kg/s: whole numbers keep the maximum flow exact


def require_cuts(ranges: Ranges) -> None:
    """Raise Infeasible if no flows within the ranges balance. A minimum cut finds the part, and a sum proves it."""
    outside = len(ranges.nodes)
    ends = [*ranges.arcs.ends, *([outside, node] for node in range(outside))]
    room, excess = Counter[tuple[int, int]](), Counter[int]()
    for (tail, head), limits in zip(ends, ranges.flow + ranges.supply, strict=True):
        low, high = (round(GRAINS * min(max(limit, -ENDLESS), ENDLESS)) for limit in limits)
        least = min(max(low, 0), high)
        room.update({(tail, head): high - least, (head, tail): max(least - low, 0)})
        excess.update({tail: -least, head: least})
    graph = nx.empty_graph(["in", "out"], nx.DiGraph)
    graph.add_edges_from((*pair, {"capacity": amount}) for pair, amount in room.items())
    for node, amount in excess.items():
        graph.add_edge(*(("in", node) if amount > 0 else (node, "out")), capacity=abs(amount))
    sides = nx.minimum_cut(graph, "in", "out", flow_func=nx.flow.boykov_kolmogorov)[1]
    part = next(side for side in sides if outside not in side) - {"in", "out"}
    crossing = [(arc, (tail in part) - (head in part)) for arc, (tail, head) in enumerate(ranges.arcs.ends)]
    ranges.require_passage(Group(sorted(part), [pair for pair in crossing if pair[1]]))
