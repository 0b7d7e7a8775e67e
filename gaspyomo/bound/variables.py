"""As few variables as the network needs. Quantities that differ by a constant share one, and so one cell of it."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.bound.terms import Affine
from gaspyomo.network.gas import pressure_loss
from gaspyomo.proof.intervals import Interval
from gaspyomo.proof.propagation import Ranges

FIXED = 0  # the variable of all flows that the balance decides; it is 0


class Flow(NamedTuple):
    """A constant, plus or minus the flows round some of the network's independent cycles."""

    constant: float
    cycles: dict[int, int]

    def plus(self, other: "Flow", sign: int = 1) -> "Flow":
        cycles = self.cycles | {cycle: self.cycles.get(cycle, 0) + sign * way for cycle, way in other.cycles.items()}
        return Flow(self.constant + sign * other.constant, {cycle: way for cycle, way in cycles.items() if way})


class Variables:
    """`square` has each node's squared pressure, and `flow` each arc's flow, as a function of one variable."""

    def __init__(self, ranges: Ranges, give: float) -> None:
        problem, arcs = ranges.arcs.problem, ranges.arcs
        self.limits, self.is_pressure, self._known = [[0.0, 0.0]], [False], dict[frozenset[tuple[int, int]], int]()
        self.cyclic = _flows(ranges)
        self.flow = [self.of_flow(flow, *limits) for flow, limits in zip(self.cyclic, ranges.flow, strict=True)]
        self.tied: list[int] = []  # pipes whose ends share a variable
        graph, square = nx.empty_graph(len(ranges.nodes)), dict[int, Affine]()
        for arc in range(arcs.pipes):
            if not problem.pipe_loss[arc] and (self.flow[arc].variable == FIXED or not arcs.k[arc]):
                graph.add_edge(*arcs.ends[arc], arc=arc)
        for part in nx.connected_components(graph):
            square[min(part)] = Affine(self._new(is_pressure=True))
            for known, node in nx.bfs_edges(graph, min(part)):
                self.tied.append(arc := graph.edges[known, node]["arc"])
                weight, loss = arcs.weight[arc], pressure_loss(arcs.k[arc], self.flow[arc].offset)
                factor, shift = (1 / weight, -loss / weight) if known == arcs.ends[arc][0] else (weight, loss)
                variable, scale, offset = square[known]
                square[node] = Affine(variable, factor * scale, factor * offset + shift)
        self.square = [square[node] for node in range(len(ranges.nodes))]
        exact = Interval(problem.p_min, problem.p_max).widened(give).within(Interval(*np.array(ranges.pressure).T))
        for each, low, high in zip(self.square, exact.low.tolist(), exact.high.tolist(), strict=True):
            self._limit(each, low**2, max(high, low) ** 2)

    def of_flow(self, flow: Flow, low: float, high: float) -> Affine:
        """Return a flow as a function of the one variable that it shares with all in series with it."""
        if not flow.cycles:
            return Affine(FIXED, 1.0, flow.constant)
        sign = 1 if flow.cycles[min(flow.cycles)] > 0 else -1
        if (key := frozenset((cycle, sign * way) for cycle, way in flow.cycles.items())) not in self._known:
            self._known[key] = self._new(is_pressure=False)
        self._limit(found := Affine(self._known[key], sign, flow.constant), low, high)
        return found

    def range_of(self, quantity: Affine) -> Interval:
        return quantity.of(Interval(*self.limits[quantity.variable]))

    def _new(self, is_pressure: bool) -> int:
        self.limits.append([-np.inf, np.inf])
        self.is_pressure.append(is_pressure)
        return len(self.limits) - 1

    def _limit(self, quantity: Affine, low: float, high: float) -> None:
        (low, high), limits = quantity.inverse(low, high), self.limits[quantity.variable]
        limits[:] = max(limits[0], low), min(limits[1], high)


def _flows(ranges: Ranges) -> list[Flow]:
    """Solve the balance on a spanning forest. A flexible supply is an arc from the outside."""
    problem, outside = ranges.arcs.problem, len(ranges.nodes)
    flexible = problem.supply_min < problem.supply_max
    ends = ranges.arcs.ends + [[outside, node] for node in np.flatnonzero(flexible).tolist()]
    graph = nx.empty_graph(outside + 1)
    graph.add_edges_from((tail, head, {"arc": arc}) for arc, (tail, head) in enumerate(ends))
    steps = [step for part in nx.connected_components(graph) for step in nx.bfs_edges(graph, max(part))]
    flows = [Flow(0.0, {arc: 1}) for arc in range(len(ends))]
    surplus = [Flow(supply, {}) for supply in [*np.where(flexible, 0.0, problem.supply_min).tolist(), 0.0]]
    for arc in sorted(set(range(len(ends))) - {graph.edges[step]["arc"] for step in steps}):
        for node, sign in zip(ends[arc], (-1, 1), strict=True):
            surplus[node] = surplus[node].plus(flows[arc], sign)
    for parent, node in reversed(steps):
        arc = graph.edges[parent, node]["arc"]
        flows[arc] = Flow(0.0, {}).plus(surplus[node], 1 if ends[arc][0] == node else -1)
        surplus[parent] = surplus[parent].plus(surplus[node])
    return flows[: len(ranges.arcs.ends)]
