"""The geometry of a network's map."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gaspyomo.network.network import Network
from gaspyomo.plot.positions import positions
from gaspyomo.reduced.problem import Array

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
        number, arcs = {node.id: i for i, node in enumerate(network.nodes)}, network.links + network.pipes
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
        way = np.where(self.is_pipe[:, None], end - start, end - middle)
        spot, length = np.where(self.is_pipe[:, None], middle, (middle + end) / 2), np.hypot(*way.T)
        usable = np.flatnonzero((np.abs(flow) > 1e-3) & (length > 0.032 * self.size**1.5 * span))
        usable = usable[np.argsort(-np.abs(flow[usable]), kind="stable")]
        if not self.is_small and len(usable):
            usable = usable[np.unique(spot[usable] * ARROW_CELLS // span, axis=0, return_index=True)[1]]
        return spot[usable], way[usable] / length[usable, None]

    def traces(self) -> Array:
        """Return points along all arcs, for labels to keep clear of."""
        count = 12 if self.is_small else 3
        halves = [np.linspace(self.corners[:, i], self.corners[:, i + 1], count) for i in (0, 1)]
        return np.concatenate(halves).reshape(-1, 2)


def _middles(places: Array, ends: Array) -> Array:
    pairs = list(map(tuple, np.sort(ends, axis=1).tolist()))
    total, seen, shifts = Counter(pairs), Counter[tuple[int, ...]](), []
    for pair in pairs:
        shifts.append(seen[pair] - (total[pair] - 1) / 2)
        seen[pair] += 1
    first, second = places[np.sort(ends, axis=1).T]
    across = (second - first)[:, ::-1] * (-1, 1)
    reach = np.minimum(0.4, 0.06 * np.ptp(places, axis=0).max() / (np.hypot(*across.T) + 1e-12))
    return (first + second) / 2 + across * (reach * shifts)[:, None]
