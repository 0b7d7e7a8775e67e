"""As few variables as a network needs: flows in series share one, and so do potentials that pipes tie.

Also the loops through which no gas can flow. The pipe law has no slope at zero flow, so the equations round such a loop
say the same thing twice, and Ipopt then creeps.
"""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import BYPASS, CLOSED, Problem
from gaspyomo.network.physics.gas import pressure_loss

FIXED = 0  # the variable of all flows that the balance decides; it is 0


class CycleFlow(NamedTuple):
    """A constant, plus or minus the flows round some of the network's independent cycles."""

    constant: float
    cycles: dict[int, int]

    def plus(self, other: "CycleFlow", sign: int = 1) -> "CycleFlow":
        cycles = self.cycles | {cycle: self.cycles.get(cycle, 0) + sign * way for cycle, way in other.cycles.items()}
        return CycleFlow(self.constant + sign * other.constant, {cycle: way for cycle, way in cycles.items() if way})

    @property
    def series(self) -> tuple[frozenset[tuple[int, int]], int]:
        """What this flow has in common with all that are in series with it, and its sign among them."""
        sign = 1 if not self.cycles or self.cycles[min(self.cycles)] > 0 else -1
        return frozenset((cycle, sign * way) for cycle, way in self.cycles.items()), sign


class SharedVariables(NamedTuple):
    """Quantities, each scale × variable + offset."""

    variable: Array
    scale: Array
    offset: Array

    def at(self, which: Array | slice) -> "SharedVariables":
        return SharedVariables(*(part[which] for part in self))

    def of(self, values: Array) -> Array:
        """Return the quantities for these values of all variables."""
        return self.scale * values[self.variable] + self.offset

    def between(self, limits: Array) -> Array:
        """Return the quantities' ranges for those of the variables. Both are low and high × items."""
        ends = np.array([self.of(side) for side in limits])
        return np.where(self.scale > 0, ends, ends[::-1])

    def limits(self, ranges: Array, count: int) -> Array:
        """Return the ranges of `count` variables that keep the quantities within theirs."""
        ends = (ranges - self.offset) / self.scale
        ends = np.where(self.scale > 0, ends, ends[::-1])
        limits = np.outer([-np.inf, np.inf], np.ones(count))
        np.maximum.at(limits[0], self.variable, ends[0])
        np.minimum.at(limits[1], self.variable, ends[1])
        return limits


def forest_steps(graph: nx.Graph) -> list[tuple[int, int]]:
    """Return a spanning forest as steps from parent to child. Each tree starts at its highest node."""
    return [step for part in nx.connected_components(graph) for step in nx.bfs_edges(graph, max(part))]


class Contraction:
    """Arcs are the pipes, then the links. Links in `shut` are always closed, and those in `joined` always open.

    A real gas that climbs only nearly obeys the law that ties two potentials. That does for a `guide`; a proof leaves
    such a pipe `loose`, and one that may have a loop. Those that are `untied` are loose in any case.

    Attributes:
        cyclic: The flow of each arc, and then each flexible supply, by the flows round cycles.
        flow: The same, by one variable for all that are in series.
        potential: Each node's potential: its squared pressure, where z is constant.
        varying: A mask of the arcs whose flow the balance leaves open.
        curved_pipes: Those among them that have friction.
        tied: The arcs whose equation this has used up.
    """

    def __init__(
        self,
        problem: Problem,
        shut: Iterable[int] = (),
        joined: Iterable[int] = (),
        guide: bool = False,
        untied: Iterable[int] = (),
    ) -> None:
        pipes = len(problem.pipe_k)
        links = len(problem.allowed)
        self.problem = problem
        self.pipes = pipes
        self.ends = np.hstack([problem.pipe_ends, problem.ends])
        self.flexible = np.flatnonzero(problem.flexible)
        self.weight = np.append(problem.climb[0], np.ones(links))
        self.k = np.append(problem.pipe_k * problem.climb[1], np.zeros(links))
        self.cyclic = self._flows({pipes + link for link in shut})
        known: dict[frozenset[tuple[int, int]], int] = {frozenset(): FIXED}
        series = [(known.setdefault(key, len(known)), sign) for key, sign in (flow.series for flow in self.cyclic)]
        variable, sign = np.array(series, dtype=int).reshape(-1, 2).T
        self.flow = SharedVariables(variable, sign.astype(float), np.array([flow.constant for flow in self.cyclic]))
        self.flow_count = len(known)
        self.varying = variable[: len(self.k)] != FIXED
        self.curved_pipes = np.flatnonzero((self.k > 0) & self.varying)
        rigid = (problem.pipe_loss == 0) & (~self.varying[:pipes] | (self.k[:pipes] == 0))
        inexact = () if guide else (*problem.laws.inclines, *problem.looped)
        self.loose = np.array(sorted({*untied, *inexact}), dtype=int)
        rigid[self.loose] = False
        fixed = np.flatnonzero(~self.varying)
        self.k[fixed] *= problem.laws.factors(self.flow.offset[fixed], fixed)
        self.tied: list[int] = []
        self.potential = self._tied_potentials([*np.flatnonzero(rigid).tolist(), *(pipes + link for link in joined)])
        self.potential_count = int(self.potential.variable.max()) + 1

    def _flows(self, shut: set[int]) -> list[CycleFlow]:
        """Solve the balance on a spanning forest. A flexible supply is an arc from the outside."""
        problem = self.problem
        outside = len(self.problem.p_min)
        ends = self.ends.T.tolist() + [[outside, node] for node in self.flexible.tolist()]
        graph = nx.empty_graph(outside + 1)
        graph.add_edges_from((tail, head, {"arc": arc}) for arc, (tail, head) in enumerate(ends) if arc not in shut)
        steps = forest_steps(graph)
        flows = [CycleFlow(0.0, {} if arc in shut else {arc: 1}) for arc in range(len(ends))]
        surplus = [CycleFlow(supply, {}) for supply in [*problem.fixed_supply.tolist(), 0.0]]
        for arc in sorted(set(range(len(ends))) - {graph.edges[step]["arc"] for step in steps}):
            for node, sign in zip(ends[arc], (-1, 1), strict=True):
                surplus[node] = surplus[node].plus(flows[arc], sign)
        for parent, node in reversed(steps):
            arc = graph.edges[parent, node]["arc"]
            flows[arc] = CycleFlow(0.0, {}).plus(surplus[node], 1 if ends[arc][0] == node else -1)
            surplus[parent] = surplus[parent].plus(surplus[node])
        return flows

    def _tied_potentials(self, rigid: list[int]) -> SharedVariables:
        ends = self.ends.T.tolist()
        graph = nx.empty_graph(len(self.problem.p_min))
        graph.add_edges_from((*ends[arc], {"arc": arc}) for arc in rigid)
        weights = self.weight.tolist()
        losses = pressure_loss(self.k, self.flow.offset[: len(self.k)]).tolist()
        potential: dict[int, tuple[int, float, float]] = {}
        for variable, part in enumerate(nx.connected_components(graph)):
            potential[min(part)] = variable, 1.0, 0.0
            for known, node in nx.bfs_edges(graph, min(part)):
                arc = graph.edges[known, node]["arc"]
                self.tied.append(arc)
                weight = weights[arc]
                loss = losses[arc]
                _, scale, offset = potential[known]
                factor, shift = (1 / weight, -loss / weight) if known == ends[arc][0] else (weight, loss)
                potential[node] = variable, factor * scale, factor * offset + shift
        variables, scales, offsets = np.array([potential[node] for node in range(len(potential))]).T
        return SharedVariables(variables.astype(int), scales, offsets)


NO_FLOW = 1e-9  # kg/s


def idle_pipes(problem: Problem, mode: Array, fuelled: Array | None = None) -> tuple[list[int], list[int]]:
    """Return the pipes on idle loops with these modes, and those among them whose equation follows from the others'.

    A mesh is idle if it has only pipes, and no gas has to cross it. Nodes that are at one pressure anyway count as one.
    `fuelled` is a mask of the nodes whose supply the fuel gas changes.
    """
    height = problem.height
    level = (mode == BYPASS) & (height[problem.ends[0]] == height[problem.ends[1]])
    short = (problem.pipe_k == 0) & (problem.pipe_loss == 0)
    outside = len(height)
    places = nx.utils.UnionFind(range(outside))
    for ends in np.hstack([problem.pipe_ends[:, short], problem.ends[:, level]]).T.tolist():
        places.union(*ends)
    place = np.array([places[node] for node in range(outside)])
    flexible = problem.flexible if fuelled is None else problem.flexible | fuelled
    others = np.hstack([problem.pipe_ends[:, problem.pipe_loss > 0], problem.ends[:, (mode != CLOSED) & ~level]])

    graph = nx.Graph()
    pipes = np.flatnonzero(problem.pipe_k > 0)
    graph.add_edges_from(
        [*place[others].T.tolist(), *([outside, node] for node in place[flexible].tolist())], busy=True
    )
    for pipe, ends in zip(pipes.tolist(), place[problem.pipe_ends[:, pipes]].T.tolist(), strict=True):
        graph.add_edge(*ends)
        graph.edges[ends].setdefault("pipes", []).append(pipe)
    idle = [pipe for _, _, members in nx.selfloop_edges(graph, "pipes", default=()) for pipe in members]
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    _mark_tree(graph, np.bincount(place, problem.fixed_supply, outside + 1).tolist())
    repeated = idle[:]
    for mesh in nx.biconnected_component_edges(graph):
        edges = [graph.edges[ends] for ends in mesh]
        if not any(edge.get("busy") for edge in edges):
            idle += [pipe for edge in edges for pipe in edge["pipes"]]
            repeated += [pipe for edge in edges for pipe in edge["pipes"][edge.get("in_tree", 0) :]]
    return idle, repeated


def _mark_tree(graph: nx.Graph, surplus: list[float]) -> None:
    """Mark the edges of a spanning forest, and as busy those on which it would carry gas."""
    for parent, node in reversed(forest_steps(graph)):
        edge = graph.edges[parent, node]
        edge["in_tree"] = 1
        edge["busy"] = edge.get("busy") or abs(surplus[node]) > NO_FLOW
        surplus[parent] += surplus[node]
