"""Pipes cut into cells. Each cell obeys the steady law, and half of its gas counts with the node at either end."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from gaspyomo.network.elements import Pipe
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import Node

CELL_KM = 25.0  # the longest
SHORT_KM, FEW = 12.5, 10  # a small network can afford so many cells, down to this length


def volume_of(pipe: Pipe) -> float:
    """Return the m³ in a pipe; 0 without a length or a diameter."""
    return 1000 * (pipe.length_km or 0.0) * (pipe.area or 0.0)


class Cells:
    """Of each pipe that stores gas: its `points` from end to end, and the ids of the `parts` between them.

    A pipe of one cell keeps its id; the others have "main/1", "main/2" and so on. `finer` multiplies their number.
    """

    def __init__(self, network: Network, finer: Mapping[str, int]) -> None:
        self.pipes = {pipe.id: pipe for pipe in network.pipes if volume_of(pipe)}
        self.points, self.parts = dict[str, list[str]](), dict[str, list[str]]()
        taken, sign = [node.id for node in network.nodes] + [pipe.id for pipe in network.pipes], "/"
        while any(sign in name and name.rpartition(sign)[0] in self.pipes for name in taken):
            sign += "/"
        volumes, whole = defaultdict[str, float](float), sum(pipe.length_km or 0.0 for pipe in self.pipes.values())
        longest = min(max(whole / FEW, SHORT_KM), CELL_KM)
        for name, pipe in self.pipes.items():
            count = math.ceil((pipe.length_km or 0.0) / longest) * finer.get(name, 1)
            names = [f"{name}{sign}{number}" for number in range(1, count + 1)]
            self.points[name] = [pipe.from_node, *names[:-1], pipe.to_node]
            self.parts[name] = names if count > 1 else [name]
            for point, volume in self.holdings(name):
                volumes[point] += volume
        self.volumes = dict(volumes)
        self._cut = dict[Pipe, list[Pipe]]()

    def holdings(self, pipe: str) -> list[tuple[str, float]]:
        """Return the m³ of a pipe that count with each of its points."""
        points, cell = self.points[pipe], volume_of(self.pipes[pipe]) / len(self.parts[pipe])
        return [(point, cell if 0 < at < len(points) - 1 else cell / 2) for at, point in enumerate(points)]

    def network(self, whole: Network) -> Network:
        """Return a network with these pipes in cells."""
        ends, nodes, pipes = {node.id: node for node in whole.nodes}, list(whole.nodes), list[Pipe]()
        for pipe in whole.pipes:
            if (count := len(self.parts.get(pipe.id, ()))) < 2:
                pipes.append(pipe)
                continue
            first, last = ends[pipe.from_node], ends[pipe.to_node]
            low, high = min(first.p_min, last.p_min) / 2, max(first.p_max, last.p_max)
            for at, name in enumerate(self.points[pipe.id][1:-1], start=1):
                height = first.height + (last.height - first.height) * at / count
                nodes.append(Node(id=name, p_min=low, p_max=high, height=height))
            pipes += self._cut.get(pipe) or self._cut.setdefault(pipe, self._parts_of(pipe, count))
        return replace(whole, nodes=tuple(nodes), pipes=tuple(pipes))

    def _parts_of(self, pipe: Pipe, count: int) -> list[Pipe]:
        k, length, drag = pipe.k / count, (pipe.length_km or 0.0) / count, pipe.drag and pipe.drag / count
        return [
            replace(pipe, id=name, from_node=first, to_node=last, k=k, length_km=length, drag=drag)
            for name, (first, last) in zip(self.parts[pipe.id], pairwise(self.points[pipe.id]), strict=True)
        ]
