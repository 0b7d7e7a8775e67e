"""Look for a part of the network whose arcs cannot carry its supply or its demand."""

import numpy as np
from scipy import sparse

from gaspyomo.proof.propagation import Group, Ranges

GRAINS = 2**29  # into which the flow that has to be placed is cut, since SciPy takes whole numbers


def require_cuts(ranges: Ranges) -> None:
    """Raise Infeasible if no flows within the ranges balance. A minimum cut finds the part, and a sum proves it."""
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow  # slow to import

    outside, start, goal = range(len(ranges.nodes), count := len(ranges.nodes) + 3)
    tails, heads = np.array([*ranges.arcs.ends, *([outside, node] for node in range(outside))]).T
    low, high = np.array(ranges.flow + ranges.supply).T
    least = np.clip(0.0, low, high)
    excess, nodes = np.bincount(heads, least, count) - np.bincount(tails, least, count), np.arange(count)
    if not (total := excess.clip(0).sum()):
        return
    pairs = (tails, heads), (heads, tails), (np.full(count, start), nodes), (nodes, np.full(count, goal))
    ends = np.hstack([np.stack(pair) for pair in pairs])
    room = sparse.csr_array(
        (np.concatenate([high - least, least - low, excess, -excess]).clip(0), ends.astype(np.int32)), (count, count)
    )
    room.data = np.ceil(GRAINS * np.minimum(room.data / total, 1.0)).astype(np.int32)
    left = (room - maximum_flow(room, start, goal).flow) > 0
    reached = set(breadth_first_order(left, start, return_predecessors=False).tolist())
    part = set(range(outside)) - reached if outside in reached else reached - {start}
    crossing = [(arc, (tail in part) - (head in part)) for arc, (tail, head) in enumerate(ranges.arcs.ends)]
    ranges.require_passage(Group(sorted(part), [pair for pair in crossing if pair[1]]))
