"""Where to draw each node: at its coordinates, or so that distances on paper follow those in the network."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from gaspyomo.reduced.problem import Array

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
    graph, parts = _lengths(len(given), ends, is_pipe), connected_components(graph)[1]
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
    if (count := graph.shape[0]) < 3:
        return np.stack([np.arange(float(count)), np.zeros(count)], axis=1)
    pivots, found, nearest = [0], [], np.full(count, np.inf)
    for _ in range(min(PIVOTS, count)):
        found.append(shortest_path(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, found[-1])
        pivots.append(int(nearest.argmax()))
    distance = np.array(found)
    squares = distance**2 - (distance**2).mean(axis=0)
    places = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)[2][:2].T
    places = places * distance.max() / max(np.ptp(places, axis=0).max(), 1e-9) + 0.2 * _spiral(count)

    share = np.bincount(distance.argmin(axis=0), minlength=len(found))  # a pivot stands for the nodes nearest to it
    step = graph.sign()
    two_steps = (graph @ step + step @ graph) * (step @ step).power(-1)  # the mean length of such ways
    near = sparse.coo_array(graph + two_steps - two_steps * step)
    apart = (near.row != near.col) & (near.data > 1e-9)
    far, node = np.nonzero((distance > 0) & (near.tocsr()[pivots[:-1]].toarray() == 0))
    own, other = np.concatenate([node, near.row[apart]]), np.concatenate([np.array(pivots)[far], near.col[apart]])
    length = np.concatenate([distance[far, node], near.data[apart]])
    weight = np.concatenate([np.minimum(share[far], distance[far, node] + 1), np.ones(apart.sum())]) / length**2
    spot, total = places[:, 0] + 1j * places[:, 1], np.bincount(own, weight)
    mean = sparse.csr_array((weight / total[own], (own, np.arange(len(own)))))
    for _ in range(SWEEPS):
        gap = spot[own] - (there := spot[other])
        spot = 0.2 * spot + 0.8 * (mean @ (there + gap * (length / (np.abs(gap) + 1e-9))))
    places = np.stack([spot.real, spot.imag], axis=1)
    return places @ np.linalg.eigh(np.cov(places.T))[1][:, ::-1]  # the long way across the page


def _packed(parts: list[Array]) -> list[Array]:
    """Set separate parts side by side, in rows."""
    sizes = np.array([np.ptp(part, axis=0) + 2 for part in parts])
    width, corner, height, packed = max(sizes[:, 0].max(), 1.3 * sizes.prod(axis=1).sum() ** 0.5), np.zeros(2), 0.0, []
    for part, size in zip(parts, sizes, strict=True):
        if corner[0] + size[0] > width:
            corner, height = np.array([0.0, corner[1] - height]), 0.0
        packed.append(part - (part[:, 0].min(), part[:, 1].max()) + corner)
        corner, height = corner + np.array([size[0], 0.0]), max(height, size[1])
    return packed


def _spiral(count: int) -> Array:
    """Return a different direction for each node, to part those that would coincide."""
    angle = GOLDEN_ANGLE * np.arange(count)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)
