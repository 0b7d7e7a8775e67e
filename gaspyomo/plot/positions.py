"""The geometry of a network's map. Nodes are at their coordinates, or so that distances follow those in the network."""

from collections import Counter
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from gaspyomo.kernels.arrays import Array
from gaspyomo.network.network import Network

ENOUGH = 0.7  # the share of nodes whose coordinates make a map
PIVOTS, SWEEPS = 150, 120
BRANCH = 0.6
GOLDEN_ANGLE = 2.399963


def positions(given: Array, ends: Array, is_pipe: Array) -> Array:
    """Return nodes × 2 from the given places, which are NaN where there is none. `ends` is arcs × 2."""
    graph = sparse.csr_array((np.ones(len(ends)), ends.T), (len(given),) * 2)
    graph = (graph + graph.T).sign()
    known = np.isfinite(given.sum(axis=1))
    if known.mean() >= ENOUGH and len(np.unique(given[known], axis=0)) > known.sum() / 4:
        return _completed(given, known, graph)
    parts = connected_components(graph)[1]
    graph = _lengths(len(given), ends, is_pipe)
    members = sorted((np.flatnonzero(parts == part) for part in range(parts.max() + 1)), key=len, reverse=True)
    for nodes, places in zip(members, _packed([_stress(graph[nodes][:, nodes]) for nodes in members]), strict=True):
        given[nodes] = places
    return given


def _completed(places: Array, known: Array, graph: sparse.csr_array) -> Array:
    """Put each node without coordinates next to its neighbours, or else under the map."""
    span = max(np.ptp(places[known], axis=0).max(), 1e-9)
    nudge = 0.3 * span / np.sqrt(len(places)) * _spiral(len(places))
    while (new := ~known & ((count := graph @ known.astype(float)) > 0)).any():
        places[new] = (graph @ np.nan_to_num(places))[new] / count[new, None] + nudge[new]
        known = known | new
    row = np.linspace(0, span, (~known).sum())
    places[~known] = places[known].min(axis=0) + np.stack([row, np.full(len(row), -0.1 * span)], axis=1)
    return places


def _lengths(count: int, ends: Array, is_pipe: Array) -> sparse.csr_array:
    """A link needs room for its symbol. Branches are drawn short, or they would leave the cycles none."""
    graph = nx.empty_graph(count)
    graph.add_edges_from(ends[is_pipe].tolist(), weight=1.0)
    graph.add_edges_from(ends[~is_pipe].tolist(), weight=1.6)
    for tail, head in list(nx.bridges(graph)):
        graph[tail][head]["weight"] *= BRANCH
    lengths = nx.to_scipy_sparse_array(graph, dtype=float)
    return sparse.csr_array(
        (lengths.data, lengths.indices.astype(np.int32), lengths.indptr.astype(np.int32)), (count,) * 2
    )


def _stress(graph: sparse.csr_array) -> Array:
    """Minimise the stress to each node's near neighbours and to a few far pivots, from a start by scaling.

    With all pairs, as in networkx's Kamada–Kawai layout, 4,000 nodes would take minutes.
    """
    count = graph.shape[0]
    if count < 3:
        return np.stack([np.arange(float(count)), np.zeros(count)], axis=1)
    pivots = [0]
    distances = []
    nearest = np.full(count, np.inf)
    for _ in range(min(PIVOTS, count)):
        distances.append(shortest_path(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, distances[-1])
        pivots.append(int(nearest.argmax()))
    distance = np.array(distances)
    squares = distance**2 - (distance**2).mean(axis=0)
    places = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)[2][:2].T
    places = places * distance.max() / max(np.ptp(places, axis=0).max(), 1e-9) + 0.2 * _spiral(count)

    share = np.bincount(distance.argmin(axis=0), minlength=len(distances))  # a pivot stands for the nodes nearest to it
    step = graph.sign()
    two_steps = (graph @ step + step @ graph) * (step @ step).power(-1)  # the mean length of such ways
    near = sparse.coo_array(graph + two_steps - two_steps * step)
    apart = (near.row != near.col) & (near.data > 1e-9)
    far, node = np.nonzero((distance > 0) & (near.tocsr()[pivots[:-1]].toarray() == 0))
    moved = np.concatenate([node, near.row[apart]])
    other = np.concatenate([np.array(pivots)[far], near.col[apart]])
    length = np.concatenate([distance[far, node], near.data[apart]])
    weight = np.concatenate([np.minimum(share[far], distance[far, node] + 1), np.ones(apart.sum())]) / length**2
    spot = places[:, 0] + 1j * places[:, 1]
    total = np.bincount(moved, weight)
    mean = sparse.csr_array((weight / total[moved], (moved, np.arange(len(moved)))))
    for _ in range(SWEEPS):
        there = spot[other]
        gap = spot[moved] - there
        spot = 0.2 * spot + 0.8 * (mean @ (there + gap * (length / (np.abs(gap) + 1e-9))))
    places = np.stack([spot.real, spot.imag], axis=1)
    return places @ np.linalg.eigh(np.cov(places.T))[1][:, ::-1]  # the long way across the page


def _packed(parts: list[Array]) -> list[Array]:
    """Set separate parts side by side, in rows."""
    sizes = np.array([np.ptp(part, axis=0) + 2 for part in parts])
    width = max(sizes[:, 0].max(), 1.3 * sizes.prod(axis=1).sum() ** 0.5)
    corner = np.zeros(2)
    height = 0.0
    packed = []
    for part, size in zip(parts, sizes, strict=True):
        if corner[0] + size[0] > width:
            corner = np.array([0.0, corner[1] - height])
            height = 0.0
        packed.append(part - (part[:, 0].min(), part[:, 1].max()) + corner)
        corner = corner + np.array([size[0], 0.0])
        height = max(height, size[1])
    return packed


def _spiral(count: int) -> Array:
    """Return a different direction for each node, to part those that would coincide."""
    angle = GOLDEN_ANGLE * np.arange(count)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


ARROW_CELLS = 22  # across a large map, with one arrow in each
SMALL = 50  # nodes


class Sketch(NamedTuple):
    """Arcs are the links, then the pipes."""

    places: Array  # nodes × 2
    ends: Array  # arcs × 2: node numbers
    corners: Array  # arcs × 3 × 2: start, middle and end; parallel arcs bend apart in the middle
    is_pipe: Array
    size: float  # of all symbols, up to 1

    @classmethod
    def of(cls, network: Network) -> "Sketch":
        number = {node.id: i for i, node in enumerate(network.nodes)}
        arcs = network.links + network.pipes
        ends = np.array([(number[arc.from_node], number[arc.to_node]) for arc in arcs], dtype=np.int32).reshape(-1, 2)
        is_pipe = np.arange(len(arcs)) >= len(network.links)
        places = positions(np.array([(node.x, node.y) for node in network.nodes], dtype=float), ends, is_pipe)
        corners = np.stack([places[ends[:, 0]], _middles(places, ends), places[ends[:, 1]]], axis=1)
        return cls(places, ends, corners, is_pipe, float(np.clip((40 / len(places)) ** 0.28, 0.25, 1.0)))

    @property
    def is_small(self) -> bool:
        return len(self.places) <= SMALL

    @property
    def inches(self) -> tuple[float, float]:
        """A figure's width and height for this map, its title and its key."""
        across, up = np.ptp(self.places, axis=0) + 1e-9
        width = float(np.clip(1.7 * len(self.places) ** 0.5, 7.5, 10.5)) + 2 * (len(self.places) > 1000)
        return width, float(np.clip(0.8 * width * up / across, 1.8, 0.65 * width)) + 1.3

    def arrows(self, flow: Array) -> tuple[Array, Array]:
        """Return places and directions on the arcs that have room; on a large map, only the fullest nearby."""
        span = max(np.ptp(self.places, axis=0).max(), 1e-9)
        start, middle, end = np.where((flow > 0)[:, None, None], self.corners, self.corners[:, ::-1]).swapaxes(0, 1)
        direction = np.where(self.is_pipe[:, None], end - start, end - middle)
        spot = np.where(self.is_pipe[:, None], middle, (middle + end) / 2)
        length = np.hypot(*direction.T)
        usable = np.flatnonzero((np.abs(flow) > 1e-3) & (length > 0.032 * self.size**1.5 * span))
        usable = usable[np.argsort(-np.abs(flow[usable]), kind="stable")]
        if not self.is_small and len(usable):
            usable = usable[np.unique(spot[usable] * ARROW_CELLS // span, axis=0, return_index=True)[1]]
        return spot[usable], direction[usable] / length[usable, None]

    def traces(self) -> Array:
        """Return points along all arcs, for labels to keep clear of."""
        count = 12 if self.is_small else 3
        halves = [np.linspace(self.corners[:, i], self.corners[:, i + 1], count) for i in (0, 1)]
        return np.concatenate(halves).reshape(-1, 2)


def _middles(places: Array, ends: Array) -> Array:
    pairs = list(map(tuple, np.sort(ends, axis=1).tolist()))
    total = Counter(pairs)
    seen = Counter[tuple[int, ...]]()
    shifts = []
    for pair in pairs:
        shifts.append(seen[pair] - (total[pair] - 1) / 2)
        seen[pair] += 1
    first, second = places[np.sort(ends, axis=1).T]
    across = (second - first)[:, ::-1] * (-1, 1)
    reach = np.minimum(0.4, 0.06 * np.ptp(places, axis=0).max() / (np.hypot(*across.T) + 1e-12))
    return (first + second) / 2 + across * (reach * shifts)[:, None]
