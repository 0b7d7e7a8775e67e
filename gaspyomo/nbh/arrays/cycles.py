"""Cycles of the reduced network, and how much flow can be pushed round one."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gaspyomo.core.display import cycle_name
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.bridges import bridges
from gaspyomo.nbh.arrays.points import Point, check_deadline
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.network.network import Network


@dataclass(frozen=True)
class Cycle:
    """The change of link flows and supplies for 1 kg/s round a cycle.

    A path between two flexible supplies is a cycle too, closed outside the network.
    """

    links: tuple[int, ...]
    signs: tuple[int, ...]
    sources: tuple[int, ...] = ()  # the node that supplies more, then the one that supplies less

    def reversed(self) -> "Cycle":
        return Cycle(self.links, tuple(-sign for sign in self.signs), self.sources[::-1])

    def named(self, network: Network) -> str:
        """Return the ids of the links and sources, those with more flow first: "+cs1 -cs2"."""
        links = network.links
        names = [links[link].id for link in self.links] + [network.nodes[node].id for node in self.sources]
        return cycle_name(zip(names, (*self.signs, 1, -1), strict=False))

    def supernodes(self, reduction: Reduction) -> list[int]:
        """Return the supernodes whose pipe flows the cycle changes."""
        return [
            *reduction.ends[:, list(self.links)].ravel().tolist(),
            *reduction.supernode[list(self.sources)].tolist(),
        ]

    def push(self, flow: Array, supply: Array, steps: Array) -> None:
        """Move flow round the cycle in the arrays of some `Trials`, by one step in kg/s for each trial."""
        flow[list(self.links)] += np.outer(self.signs, steps)
        supply[list(self.sources)] += np.outer((1, -1)[: len(self.sources)], steps)


class CycleFinder:
    """Finds cycles. Its arcs are the links whose flow can change, then one from the outside to each flexible supply."""

    def __init__(self, reduction: Reduction) -> None:
        problem = reduction.problem
        outside = len(reduction.roots)
        self._links = len(problem.allowed)
        self._flexible = np.flatnonzero(problem.flexible)
        feeds = np.stack([np.full(len(self._flexible), outside), reduction.supernode[self._flexible]])
        ends = np.hstack([reduction.ends, feeds])
        self._ends = ends.T.tolist()
        movable = ~reduction.joined & problem.allowed[:, :CLOSED].any(axis=1) & (problem.flow_min < problem.flow_max)
        arcs = np.append(movable, np.ones(len(self._flexible), dtype=bool))
        self.arcs: list[int] = np.flatnonzero(arcs & ~bridges(ends, arcs)).tolist()  # those on a cycle
        self._touching: list[list[tuple[int, int, int]]] = [[] for _ in range(outside + 1)]
        for arc in self.arcs:
            tail, head = self._ends[arc]
            self._touching[tail].append((arc, head, 1))
            self._touching[head].append((arc, tail, -1))

    def through(self, arcs: Iterable[int], rng: np.random.Generator, spread: float) -> list[Cycle]:
        """Return the shortest cycle through each arc, each once; an arc is 1 to 1 + `spread` long, at random."""
        length = (1 + spread * rng.random(len(self._ends))).tolist()
        distinct = {frozenset(steps): steps for steps in (self._shortest(arc, length) for arc in arcs)}
        return [self._cycle(steps) for steps in distinct.values()]

    def within(self, supernodes: Array) -> list[int]:
        """Return the arcs on cycles that have both ends in this mask."""
        inside = [*supernodes.tolist(), True]
        return [arc for arc in self.arcs if all(inside[end] for end in self._ends[arc])]

    def _shortest(self, first: int, length: list[float]) -> dict[int, int]:
        """Dijkstra from the arc's head back to its tail. Returns the sign of each arc."""
        check_deadline()
        goal, start = self._ends[first]
        came: dict[int, tuple[int, int, int]] = {}
        queue = [(0.0, start, first, goal, 1)]
        while goal not in came:
            distance, node, *step = heapq.heappop(queue)
            if node not in came:
                came[node] = step[0], step[1], step[2]
                for arc, other, sign in self._touching[node]:
                    if arc != first and other not in came:
                        heapq.heappush(queue, (distance + length[arc], other, arc, node, sign))
        steps: dict[int, int] = {}
        node = goal
        while first not in steps:
            arc, node, sign = came[node]
            steps[arc] = sign
        return steps

    def _cycle(self, steps: dict[int, int]) -> Cycle:
        links = [arc for arc in steps if arc < self._links]
        feeds = sorted((arc for arc in steps if arc >= self._links), key=lambda arc: -steps[arc])
        sources = tuple(int(self._flexible[arc - self._links]) for arc in feeds)
        return Cycle(tuple(links), tuple(steps[link] for link in links), sources)


def flow_ranges(problem: Problem, point: Point) -> tuple[Array, Array]:
    """Return the least and the most that each link can carry from its present inlet pressure.

    For a station that is surge on its fewest units to stonewall on all of them.
    """
    low = np.maximum(problem.flow_min, 0.0)
    high = problem.flow_max.copy()
    stations = slice(problem.stations)
    density = problem.gas_of(np.arange(problem.stations)).density(point.pressure[problem.ends[0, stations]])
    min_intake, max_intake = problem.volumes * density
    low[stations] = np.maximum(low[stations], min_intake)
    high[stations] = np.minimum(high[stations], max_intake)
    for number in np.flatnonzero(problem.configured).tolist():
        min_intake, max_intake = intake_ranges(problem, number, point.pressure[problem.ends[0, number]])
        low[number] = max(low[number], min_intake)
        high[number] = min(high[number], max_intake)
    low = np.where(problem.allowed[:, BYPASS], problem.flow_min, np.where(problem.allowed[:, ACTIVE], low, np.inf))
    high = np.where(problem.allowed[:, BYPASS], problem.flow_max, np.where(problem.allowed[:, ACTIVE], high, -np.inf))
    closable = problem.allowed[:, CLOSED]
    return np.where(closable, np.minimum(low, 0.0), low), np.where(closable, np.maximum(high, 0.0), high)


def intake_ranges(problem: Problem, number: int, pressure: Array) -> Array:
    """Return the least and the most that a running station takes in at each of these pressures."""
    network = problem.network
    station = network.stations[number]
    density = problem.gas_of(number).density(pressure)
    counts = problem.units_min[number], problem.units_max[number]
    firsts = [configuration.stages[0] for configuration in station.configurations] or [
        (station.types[0],) * count for count in counts
    ]
    sums = np.array(
        [np.sum([network.compressor(station, name).volumes(network.gas) for name in stage], axis=0) for stage in firsts]
    )
    return np.multiply.outer([sums[:, 0].min(), sums[:, 1].max()], density)


def step_bound(problem: Problem, point: Point, cycle: Cycle, ranges: tuple[Array, Array]) -> float:
    """Return λ̄: the most that can go round the cycle before a link or a supply leaves its range."""
    links = list(cycle.links)
    forward = np.array(cycle.signs) > 0
    room = np.where(forward, ranges[1][links] - point.flow[links], point.flow[links] - ranges[0][links]).tolist()
    if cycle.sources:
        more, less = cycle.sources
        room += [problem.supply_max[more] - point.supply[more], point.supply[less] - problem.supply_min[less]]
    return max(float(min(room)), 0.0)
