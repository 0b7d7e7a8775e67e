"""The paper's reduced network. Its supernodes are the parts that pipes, bypasses and open valves hold together.

With the other links' flows fixed, the flows in a supernode are unique. So its potentials Φ(p) are known offsets from
one level. Heights are absorbed by working with gauge·Φ.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import Array, indices
from gaspyomo.kernels.library import kernels
from gaspyomo.nbh.arrays.bridges import bridges
from gaspyomo.nbh.arrays.points import Point, check_deadline
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.network.physics.friction import TRICKLE, smooth_size
from gaspyomo.network.physics.gas import Gas, pressure_loss

NO_RESISTANCE = 1e-12  # lets a loop of short pipes share its flow evenly
LOOPS_PER_GROUP = 16  # loops that are solved together, unless one supernode has more
MAX_NEWTON_STEPS = 60
WORK_PER_CHECK = 1e8  # loops³ × trials × steps between two looks at the clock


class Loops:
    """Newton's method on the flows round loops of pipes, for a batch of trials at once.

    Loops in different supernodes are independent, so a group that a move does not touch is skipped.
    """

    def __init__(self, matrix: sparse.csr_array, chords: Array, supernode: Array, k: Array) -> None:
        """`matrix` is loops × arcs; each loop has one arc of its own in `chords`. `k` is arcs × 1."""
        matrix.eliminate_zeros()
        self._matrix = matrix
        self._transposed = matrix.T.tocsr()
        self._chords = chords
        self._k = k + NO_RESISTANCE
        self.members = np.bincount(matrix.indices, minlength=len(k)) > 0
        self._group = np.searchsorted(np.sort(supernode), supernode) // LOOPS_PER_GROUP
        self._parts: dict[int, tuple[Array, Array, Array, Array]] = {}

    def close(self, flow: Array, guess: Array, more_k: Array | float = 0.0) -> None:
        """Add to the trees' flows (arcs × trials) the loop flows that make each loop's loss zero."""
        if not len(self._chords):
            return
        flow += (self._transposed @ guess[self._chords])[:, None]
        k = np.add(self._k, more_k, out=np.empty(flow.shape))
        groups = [0]
        if self._group.any():
            loss = pressure_loss(k, flow)
            groups = np.unique(
                self._group[np.abs(self._matrix @ loss).max(axis=1) > 1e-9 * np.abs(loss).max()]
            ).tolist()
        for group in groups:
            part = self._part(group)
            starts, *_, arcs = part
            steps = min(int(WORK_PER_CHECK / (len(starts) - len(arcs)) ** 3 / flow.shape[1]) + 1, MAX_NEWTON_STEPS)
            for _ in range(0, MAX_NEWTON_STEPS, steps):
                check_deadline()
                if kernels().close_loops(*part, k, flow, steps):
                    break

    def _part(self, group: int) -> tuple[Array, Array, Array, Array]:
        """Return a group's matrix as `close_loops` takes it. Short loops come first, which keeps its factors sparse."""
        if group not in self._parts:
            members = np.flatnonzero(self._group == group)
            loops = self._matrix[members[np.argsort(np.diff(self._matrix.indptr)[members], kind="stable")]]
            arcs, above = np.unique(loops.indices, return_inverse=True)
            self._parts[group] = indices(np.append(0 * arcs, loops.indptr)), indices(above), loops.data, indices(arcs)
        return self._parts[group]


SHUT_LEAKAGE = 1e-4  # of all supplies and demands
SLOWEST = 0.01  # of the largest flow: on a loop, a slower one has the k of this


@dataclass(frozen=True)
class Hydraulics:
    """The state of all supernodes. Each array has a last axis over a batch of trials."""

    pipe_flow: Array
    flow: Array  # links, with those inside a supernode filled in
    offset: Array  # nodes: potential less the supernode's level
    low: Array  # supernodes: the levels that the pressure bounds allow; low may exceed high
    high: Array

    @property
    def squeeze(self) -> Array:
        """By how much each supernode's pressure bounds cannot be met, relative to the pressure."""
        return np.maximum(self.low - self.high, 0.0) / (np.abs(self.low) + np.abs(self.high) + 1e-9)


def pressure_at(gas: Gas, level: Value, offset: Value, gauge: Value) -> Value:
    """Return a node's pressure when its supernode has this level."""
    return gas.pressure_of(np.maximum(level + offset, 1e-6) / gauge)


class Reduction:
    """Supernodes with a spanning tree each. Arcs are the pipes, then the `joined` links."""

    def __init__(self, problem: Problem, joined: Array) -> None:
        self.problem = problem
        self.joined = joined
        count = int(joined.sum())
        nodes = len(problem.p_min)
        self._arc_ends = np.hstack([problem.pipe_ends, problem.ends[:, joined]])
        tails, heads = self._arc_ends
        weight = np.concatenate([problem.climb[0], np.ones(count)])
        k = np.concatenate([problem.pipe_k * problem.climb[1], np.zeros(count)])
        rank = k + np.append(problem.pipe_loss, np.zeros(count))  # fixed losses go into a tree last
        self.supernode, self.roots, gauge, self._paths, in_tree = _forest(nodes, tails, heads, rank, weight)
        self.ends = self.supernode[problem.ends]
        self._paths_t = self._paths.T.tocsr()
        self.gauge = gauge[:, None]
        self._k = (k * gauge[tails])[:, None]
        self._fixed = np.append(problem.pipe_loss, np.zeros(count)) * gauge[tails]
        self._limits = problem.network.gas.potential(np.array([problem.p_min, problem.p_max])[..., None])
        self._narrow = np.flatnonzero(np.isfinite(problem.laws.max_volume_flows))
        self._sorted = np.argsort(self.supernode, kind="stable")
        self._starts = np.searchsorted(self.supernode[self._sorted], np.arange(len(self.roots)))

        chords = np.flatnonzero(~in_tree)
        chord_arcs = sparse.eye_array(len(k), format="csr")[chords]
        matrix = self._paths[heads[chords]] - self._paths[tails[chords]] + chord_arcs
        self._loops = Loops(matrix, chords, self.supernode[tails[chords]], self._k)
        self.looped = joined.copy()  # joined links whose flow the pipes decide
        self.looped[joined] = self._loops.members[len(problem.pipe_k) :]

    def hydraulics(self, supply: Array, flow: Array, guess: Point, shut: Array | None = None) -> Hydraulics:
        """Solve for the flows inside the supernodes, for nodes × trials and links × trials.

        Roots take up any imbalance. Joined links that are `shut` in a trial let next to nothing pass.
        """
        problem = self.problem
        pipes = len(self.problem.pipe_k)
        arcs = self._paths_t @ (supply + problem.incidence @ np.where(self.joined[:, None], 0.0, flow))
        offset = self._paths @ self._losses(arcs, guess, 0.0 if shut is None else self._throttles(supply, shut))
        low = np.maximum.reduceat((self.gauge * self._lowest(arcs, guess) - offset)[self._sorted], self._starts)
        high = np.minimum.reduceat((self.gauge * self._limits[1] - offset)[self._sorted], self._starts)
        flow = flow.copy()
        flow[self.joined] = arcs[pipes:]
        return Hydraulics(arcs[:pipes], flow, offset, low, high)

    def _lowest(self, arcs: Array, guess: Point) -> Array:
        """Return each node's least potential: that of its own limit, or that at which a pipe's gas is too fast."""
        pipes = self._narrow
        if not len(pipes):
            return self._limits[0]
        gas = self.problem.network.gas
        lowest = self._limits[0].repeat(arcs.shape[1], axis=1)
        density = np.abs(arcs[pipes]) / self.problem.laws.max_volume_flows[pipes, None]
        for nodes in self.problem.pipe_ends[:, pipes]:
            np.maximum.at(lowest, nodes, gas.potential(density / gas.at(guess.pressure[nodes, None]).density(1.0)))
        return lowest

    def _throttles(self, supply: Array, shut: Array) -> Array:
        """Return a k for each arc and trial, with which a shut link loses all pressure at a trickle."""
        k = (self.problem.p_max.max() / (SHUT_LEAKAGE * np.abs(supply).sum(axis=0) + 1e-9)) ** 2
        return np.vstack([np.zeros((len(self.problem.pipe_k), len(k))), shut[self.joined] * k])

    def _losses(self, arcs: Array, guess: Point, throttles: Array | float) -> Array:
        """Close the loops in `arcs`, and return the fall in potential along each.

        A fixed loss is no function of the flow alone in these terms. It is taken at the guess's pressures and, on
        a loop, as the k that loses as much at the guess's flow.
        """
        known = np.concatenate([guess.pipe_flow, guess.flow[self.joined]])
        if not self._fixed.any():
            return self._frictions(arcs, known, 0.0, throttles)
        densities = guess.pressure * self.problem.network.gas.density_factor(guess.pressure)  # half the slopes of Φ
        is_integer = (self._fixed * densities[self._arc_ends].sum(axis=0))[:, None]
        k = is_integer / (smooth_size(known) * (np.abs(known) + TRICKLE))[:, None]
        falls = self._frictions(arcs, known, k, throttles)
        return falls + np.where(
            self._loops.members[:, None], pressure_loss(k, arcs), is_integer * arcs / smooth_size(arcs)
        )

    def _frictions(self, arcs: Array, known: Array, more_k: Array | float, throttles: Array | float) -> Array:
        """Close the loops, and return what friction and throttles lose. A k that varies is taken at the last flows."""
        laws = self.problem.laws
        if laws.frictions and self._loops.members.any():
            slowest = SLOWEST * np.abs(arcs).max()
            last = arcs.copy()
            varying = self._k * (laws.factors(np.maximum(np.abs(known[:, None]), slowest)) - 1)
            self._loops.close(last, known, more_k + throttles + varying)
            more_k = more_k + self._k * (laws.factors(np.maximum(np.abs(last), slowest)) - 1)
        self._loops.close(arcs, known, more_k + throttles)
        return pressure_loss(self._k * laws.factors(arcs) + throttles, arcs)

    def levels(self, pressure: Array) -> Array:
        """Return each supernode's level: the potential of its root."""
        return self.problem.network.gas.potential(pressure[self.roots])

    def pressure(self, state: Hydraulics, level: Array) -> Array:
        """Return the pressures at these levels (supernodes × trials)."""
        return pressure_at(self.problem.network.gas, level[self.supernode], state.offset, self.gauge)

    @cached_property
    def touching(self) -> list[list[tuple[int, int, int]]]:
        """For each supernode: (link, supernode at its other end, 1 if the link leaves it or else −1)."""
        touching: list[list[tuple[int, int, int]]] = [[] for _ in self.roots]
        for link, (tail, head) in enumerate(self.ends.T.tolist()):
            if not self.joined[link]:
                touching[tail].append((link, head, 1))
                touching[head].append((link, tail, -1))
        return touching

    def on_loops(self, links: Array) -> Array:
        """Return those of the links in a mask that lie on a loop, if they all hold their ends together."""
        return links & ~bridges(self.ends, links)

    def holding(self, nodes: Array) -> Array:
        """Return a mask of the supernodes that hold any node of this mask."""
        return np.bincount(self.supernode, nodes, len(self.roots)) > 0

    def around(self, centre: Iterable[int], size: int) -> Array:
        """Return a mask of the supernodes in `centre` and the nearest others, up to `size` in all."""
        mask = np.zeros(len(self.roots), dtype=bool)
        mask[self.nearest(centre, size)] = True
        return mask

    def nearest(self, centre: Iterable[int], size: int) -> list[int]:
        """Return the supernodes in `centre` and the nearest others, up to `size` in all, in order of their distance."""
        order = list(dict.fromkeys(centre))
        seen = set(order)
        for supernode in order:
            for _, other, _ in self.touching[supernode]:
                if len(order) < size and other not in seen:
                    seen.add(other)
                    order.append(other)
        return order


def _forest(
    nodes: int, tails: Array, heads: Array, k: Array, weight: Array
) -> tuple[Array, Array, Array, sparse.csr_array, Array]:
    """Grow trees of least resistance (Prim), which keeps Newton's matrix well conditioned.

    Returns each node's supernode, the roots, each node's gauge, the paths (nodes × arcs: ±1 on the
    way from a node to its root, + where the arc points that way) and which arcs are in a tree.
    """
    touching: list[list[tuple[float, int, int, int, int, float]]] = [[] for _ in range(nodes)]
    arcs = zip(tails.tolist(), heads.tolist(), k.tolist(), weight.tolist(), strict=True)
    for arc, (tail, head, cost, factor) in enumerate(arcs):
        touching[tail].append((cost, arc, tail, head, -1, factor))
        touching[head].append((cost, arc, head, tail, 1, 1 / factor))
    supernode = [-1] * nodes
    gauge = [1.0] * nodes
    roots: list[int] = []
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
                supernode[node] = supernode[root]
                gauge[node] = gauge[parent] * factor
                in_tree[arc] = True
                steps[node] = [*steps[parent], sign * (arc + 1)]
                for entry in touching[node]:
                    heapq.heappush(frontier, entry)
    flat = np.array([step for path in steps for step in path], dtype=int)
    starts = np.cumsum([0, *map(len, steps)])
    paths = sparse.csr_array((np.sign(flat).astype(float), np.abs(flat) - 1, starts), (nodes, len(k)))
    return np.array(supernode), np.array(roots), np.array(gauge), paths, in_tree


def twins(supernodes: Reduction) -> list[list[int]]:
    """Group the switchable links that run side by side: from or to one node, between the same supernodes.

    Switching one alone would only send its gas through the other.
    """
    problem = supernodes.problem
    ends = supernodes.ends.T.tolist()
    groups: list[list[int]] = []
    left = np.setdiff1d(np.flatnonzero(problem.switchable), [back for _, back in problem.opposed]).tolist()
    for end in (0, 1):
        by_end = defaultdict(list)
        for link in left:
            by_end[int(problem.ends[end, link]), *ends[link]].append(link)
        groups += [group for group in by_end.values() if len(group) > 1]
        left = [group[0] for group in by_end.values() if len(group) == 1]
    return groups + [[link] for link in left]


def is_meshed(supernodes: Reduction) -> bool:
    """Say if any switchable link has a twin or a path of pipes beside it."""
    tails, heads = supernodes.ends
    return any(len(group) > 1 or tails[group[0]] == heads[group[0]] for group in twins(supernodes))
