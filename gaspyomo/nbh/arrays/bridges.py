"""The arcs that lie on no cycle. The search asks often, and networkx takes ten times as long."""

from collections import defaultdict

import numpy as np

from gaspyomo.kernels.arrays import Array


def bridges(ends: Array, arcs: Array) -> Array:
    """Return a mask of the bridges in the graph of the `arcs`, also a mask. `ends` is 2 × arcs."""
    touching = defaultdict[int, list[tuple[int, int]]](list)
    is_bridge = arcs.copy()
    for arc, (tail, head) in zip(np.flatnonzero(arcs).tolist(), ends.T[arcs].tolist(), strict=True):
        touching[tail].append((arc, head))
        touching[head].append((arc, tail))
    depth: dict[int, int] = {}
    reach: dict[int, int] = {}  # the least depth that a node's subtree has an arc to
    for root in (node for node in touching if node not in depth):
        path = [(root, -1, iter(touching[root]))]
        depth[root] = 0
        reach[root] = 0
        while path:
            node, entry, rest = path[-1]
            for arc, other in rest:
                if other not in depth:
                    depth[other] = reach[other] = len(path)
                    path.append((other, arc, iter(touching[other])))
                    break
                if arc != entry:
                    is_bridge[arc] = False
                    reach[node] = min(reach[node], depth[other])
            else:
                path.pop()
                if path:
                    is_bridge[entry] = reach[node] == depth[node]
                    reach[path[-1][0]] = min(reach[path[-1][0]], reach[node])
    return is_bridge
