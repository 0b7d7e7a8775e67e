"""Reduce the network to supernodes: the parts that pipes, bypasses and open valves hold together.

With the other links' flows fixed, the flows in a supernode are unique, so its squared pressures are
known offsets from one level. Heights are absorbed by working with the potential gauge·p².
"""

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gaspyomo.nbh.problem import Array, Problem
from gaspyomo.network.gas import pressure_loss

NO_RESISTANCE = 1e-12  # lets a loop of short pipes share its flow evenly
DENSE_LOOPS = 60  # up to this many loops, dense algebra is the faster


@dataclass(frozen=True)
class Hydraulics:
    """The state of all supernodes for one set of link flows."""

    pipe_flow: Array
    flow: Array  # links, with those inside a supernode filled in
    offset: Array  # nodes: potential less the supernode's level
    low: Array  # supernodes: the levels that the pressure bounds allow; low may exceed high
    high: Array


class Reduction:
    """Supernodes with a spanning tree each. Arcs are the pipes, then the `joined` links."""

    def __init__(self, problem: Problem, joined: Array) -> None:
        self.problem, self.joined = problem, joined
        count = int(joined.sum())
        tails, heads = np.hstack([problem.pipe_ends, problem.ends[:, joined]])
        weight = np.concatenate([problem.climb[0], np.ones(count)])
        k = np.concatenate([problem.pipe_k * problem.climb[1], np.zeros(count)])
        self.supernode, self.roots, self.gauge, self._paths, in_tree = _forest(
            len(problem.p_min), tails, heads, k, weight
        )
        self._paths_t = self._paths.T.tocsr()
        self._k = k * self.gauge[tails]
        self.ends = self.supernode[problem.ends]
        self._chords = chords = np.flatnonzero(~in_tree)
        if len(chords):
            own = sparse.csr_array((np.ones(len(chords)), (np.arange(len(chords)), chords)), (len(chords), len(k)))
            loops = self._paths[heads[chords]] - self._paths[tails[chords]] + own
            self._loops = loops.toarray() if len(chords) <= DENSE_LOOPS else loops

    def hydraulics(self, supply: Array, flow: Array, pipe_flow: Array | None = None) -> Hydraulics:
        """Solve for the flows inside the supernodes; `pipe_flow` is a guess. Roots take up any imbalance."""
        problem, pipes = self.problem, len(self.problem.pipe_k)
        arcs = self._paths_t @ problem.injection(supply, np.where(self.joined, 0.0, flow))
        if len(self._chords):
            if pipe_flow is not None:
                arcs = arcs + np.concatenate([pipe_flow, flow[self.joined]])[self._chords] @ self._loops
            arcs = self._close_loops(arcs)
        offset = self._paths @ pressure_loss(self._k, arcs)
        low, high = np.full(len(self.roots), -np.inf), np.full(len(self.roots), np.inf)
        np.maximum.at(low, self.supernode, self.gauge * problem.p_min**2 - offset)
        np.minimum.at(high, self.supernode, self.gauge * problem.p_max**2 - offset)
        flow = flow.copy()
        flow[self.joined] = arcs[pipes:]
        return Hydraulics(arcs[:pipes], flow, offset, low, high)

    def levels(self, pressure: Array) -> Array:
        """Return each supernode's level: the potential of its root."""
        return pressure[self.roots] ** 2

    def pressure(self, state: Hydraulics, nodes: Array, level: Array) -> Array:
        """Return the pressure of `nodes` when their supernodes have these levels."""
        return np.sqrt(np.maximum(level + state.offset[nodes], 1e-6) / self.gauge[nodes])

    def injection_prices(self, state: Hydraulics, offset_prices: Array) -> Array:
        """Turn d cost/d offset into d cost/d injection, for gas that leaves again at the root."""
        slope = self._slope(np.concatenate([state.pipe_flow, state.flow[self.joined]]))
        flows = self._paths_t @ offset_prices  # the linearised network is symmetric
        if len(self._chords):
            flows = flows - self._loop_step(slope, slope * flows)
        return self._paths @ (slope * flows)

    def _close_loops(self, arcs: Array) -> Array:
        """Newton's method on the loop flows."""
        for _ in range(60):
            step = self._loop_step(self._slope(arcs), pressure_loss(self._k + NO_RESISTANCE, arcs))
            arcs = arcs - step
            if np.abs(step).max() <= 1e-9 * np.abs(arcs).max():
                break
        return arcs

    def _slope(self, arcs: Array) -> Array:
        # u|u| has no slope at zero flow, which would make an idle loop singular.
        return 2 * (self._k + NO_RESISTANCE) * (np.abs(arcs) + 1e-9 * (1 + np.abs(arcs).max(initial=0.0)))

    def _loop_step(self, slope: Array, loss: Array) -> Array:
        loops = self._loops
        solve = np.linalg.solve if isinstance(loops, np.ndarray) else spsolve
        matrix = (loops * slope) @ loops.T
        return np.atleast_1d(solve(matrix if solve is np.linalg.solve else matrix.tocsc(), loops @ loss)) @ loops


def _forest(
    nodes: int, tails: Array, heads: Array, k: Array, weight: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Grow trees of least resistance (Prim), which keeps Newton's matrix well conditioned.

    Returns each node's supernode, the roots, each node's gauge, the paths (nodes × arcs: ±1 on the
    way from a node to its root, + where the arc points that way) and which arcs are in a tree.
    """
    touching: list[list[tuple[float, int, int, int, int, float]]] = [[] for _ in range(nodes)]
    for arc, (tail, head, cost, factor) in enumerate(
        zip(*(a.tolist() for a in (tails, heads, k, weight)), strict=True)
    ):
        touching[tail].append((cost, arc, tail, head, -1, factor))
        touching[head].append((cost, arc, head, tail, 1, 1 / factor))
    supernode, gauge, roots = [-1] * nodes, [1.0] * nodes, list[int]()
    steps: list[list[int]] = [[] for _ in range(nodes)]  # ±(arc + 1)
    in_tree = np.zeros(len(k), dtype=bool)
    for root in range(nodes):
        if supernode[root] >= 0:
            continue
        supernode[root] = len(roots)
        roots.append(root)
        frontier = sorted(touching[root])
        while frontier:
            _, arc, parent, node, sign, factor = heapq.heappop(frontier)
            if supernode[node] < 0:
                supernode[node], gauge[node], in_tree[arc] = supernode[root], gauge[parent] * factor, True
                steps[node] = [*steps[parent], sign * (arc + 1)]
                for entry in touching[node]:
                    heapq.heappush(frontier, entry)
    flat = np.array([step for path in steps for step in path], dtype=int)
    starts = np.cumsum([0, *map(len, steps)])
    paths = sparse.csr_array((np.sign(flat).astype(float), np.abs(flat) - 1, starts), (nodes, len(k)))
    return np.array(supernode), np.array(roots), np.array(gauge), paths, in_tree
