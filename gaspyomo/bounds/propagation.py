"""Narrow the ranges of all pressures and flows, one equation at a time, until one is empty or none shrinks."""

from collections import deque
from collections.abc import Container, Iterable
from copy import copy
from itertools import compress
from typing import NamedTuple, Self

import networkx as nx
import numpy as np

from gaspyomo.bounds.arc_ranges import ArcLaws, ArcRanges, widened
from gaspyomo.core.errors import abridged
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.linear_model import BACKWARD, FORWARD, STILL, FeasibleRanges
from gaspyomo.nbh.arrays.points import check_deadline
from gaspyomo.nbh.arrays.problem import BYPASS, CLOSED, Problem
from gaspyomo.network.physics.friction import TRICKLE

VISITS = 40  # of each equation, on average; round a cycle, ranges can shrink for ever
WORTH_A_VISIT = 2e-3  # of a range's width

Place = tuple[str, str]  # a table and an id


class Infeasible(Exception):
    """A proof. Its message is in engineers' words, and `places` are the elements that it names."""

    def __init__(self, reason: str, places: Iterable[Place] = ()) -> None:
        super().__init__(reason)
        self.places = tuple(dict.fromkeys(places))


class NodeGroup(NamedTuple):
    """Nodes whose supply leaves by `arcs`, each with 1 if it points outwards."""

    nodes: list[int]
    arcs: list[tuple[int, int]]


class Ranges:
    """Ranges that hold every feasible point.

    Attributes:
        pressure: [low, high] in bar, by node.
        supply: Likewise in kg/s.
        flow: Likewise by arc: the pipes, then the links.
        modes: Those that each arc may still run in.
        decisions: Those that each group may still choose.
    """

    def __init__(self, problem: Problem) -> None:
        def ranges(low: Array, high: Array) -> list[list[float]]:
            return [[widened(a, -1), widened(b, 1)] for a, b in zip(low.tolist(), high.tolist(), strict=True)]

        self.arcs = ArcLaws(problem)
        self.nodes = problem.network.nodes
        closable = problem.allowed[:, CLOSED]
        self.pressure = [[max(low, 0.0), high] for low, high in ranges(problem.p_min, problem.p_max)]
        self.supply = ranges(problem.supply_min, problem.supply_max)
        low = np.where(closable, np.minimum(problem.flow_min, 0.0), problem.flow_min)
        high = np.where(closable, np.maximum(problem.flow_max, 0.0), problem.flow_max)
        self.flow = ranges(np.append(problem.pipe_min, low), np.append(problem.pipe_max, high))
        self.modes = [self.arcs.modes(arc) for arc in range(len(self.flow))]
        for limits, modes in zip(self.flow, self.modes, strict=True):
            if BYPASS not in modes:
                limits[0] = min(max(limits[0], widened(0.0, -1)), limits[1])
            if modes == [CLOSED]:
                limits[1] = max(min(limits[1], widened(0.0, 1)), limits[0])
        self._origin = [[node, node] for node in range(len(self.nodes))]  # whose limit each end of a range comes from
        self.decisions = list(problem.groups)
        self._groups = _groups(self.arcs)
        self._at_node: list[list[int]] = [[] for _ in self.nodes]  # equations: the arcs, the groups, the decisions
        self._at_arc = [[arc] for arc in range(len(self.flow))]
        for arc, ends in enumerate(self.arcs.ends):
            for node in ends:
                self._at_node[node].append(arc)
        for number, group in enumerate(self._groups, start=len(self.flow)):
            for arc, _ in group.arcs:
                self._at_arc[arc].append(number)
        self._equations = len(self.flow) + len(self._groups) + len(self.decisions)
        for number, rule in enumerate(self.decisions, start=len(self.flow) + len(self._groups)):
            for link in rule.links.tolist():
                self._at_arc[self.arcs.pipes + link].append(number)
        self._changed: list[int] = []  # equations, since the last narrowing

    def copy(self) -> "Ranges":
        """Return ranges that can be narrowed apart from these."""
        other = copy(self)
        other.arcs = self.arcs.copy()
        other.modes = self.modes[:]
        other.decisions = self.decisions[:]
        other.pressure = [list(ends) for ends in self.pressure]
        other.flow = [list(ends) for ends in self.flow]
        other._origin = [list(ends) for ends in self._origin]
        other._changed = self._changed[:]
        return other

    def restrict_flow(self, arc: int, low: float, high: float) -> Self:
        """Keep only these flows. Like the other restrictions, it reaches the rest in `follow_changes`."""
        if _shrink(self.flow[arc], widened(low, -1), widened(high, 1)):
            self._changed += self._at_arc[arc]
        return self

    def restrict_pressure(self, node: int, low: float, high: float) -> Self:
        """Keep only these pressures at a node."""
        if _shrink(self.pressure[node], widened(low, -1), widened(high, 1)):
            self._changed += self._at_node[node]
        return self

    def restrict_modes(self, arc: int, modes: list[int]) -> Self:
        """Keep only these modes of an arc."""
        self.modes[arc] = modes
        self._changed += self._at_arc[arc]
        return self

    def restrict_decisions(self, group: int, kept: list[int]) -> Self:
        """Keep only the decisions of a group at these positions."""
        self.decisions[group] = self.decisions[group].only(kept)
        self._changed.append(len(self.flow) + len(self._groups) + group)
        return self

    def follow_changes(self) -> None:
        """Narrow the other ranges after restrictions. Raises Infeasible if one is empty."""
        self._run(dict.fromkeys(self._changed), range(self._equations))
        self._changed = []

    def box(self, arc: int) -> ArcRanges:
        """Return the ranges at an arc."""
        tail, head = self.arcs.ends[arc]
        return ArcRanges(*self.pressure[tail], *self.pressure[head], *self.flow[arc])

    def narrow_flows(self) -> None:
        """Use the balance alone.

        Raises:
            Infeasible: A range is empty.
        """
        for node, (low, high) in zip(self.nodes, self.pressure, strict=True):
            if low > high:
                reason = f"node {node.id!r} needs at least {low:.2f} bar and at most {high:.2f}"
                raise Infeasible(reason, [("nodes", node.id)])
        balances = range(len(self.flow), len(self.flow) + len(self._groups))
        self._run(balances, balances)

    def narrow(self, without: Iterable[int] = ()) -> None:
        """Use all equations, but those of the arcs in `without`.

        Raises:
            Infeasible: A range is empty.
        """
        self.narrow_flows()  # first, since a fault is easiest to understand where the flow is known
        used = set(range(self._equations)).difference(without)
        self._run([*range(len(self.flow) + len(self._groups), self._equations), *sorted(used)], used)

    def require_passage(self, group: NodeGroup) -> None:
        """Raise Infeasible if the arcs round a group cannot carry its supply or its demand."""
        supply_low, supply_high = (sum(self.supply[node][end] for node in group.nodes) for end in (0, 1))
        low, high = (sum(sign * self.flow[arc][end == (sign > 0)] for arc, sign in group.arcs) for end in (0, 1))
        if supply_low <= high and low <= supply_high:
            return
        end = int(supply_low > high)  # of the outflows' ranges, that falls short
        direction = 2 * end - 1
        room = {arc: direction * sign * self.flow[arc][end == (sign > 0)] for arc, sign in group.arcs}
        amounts = [-supply_low if end else supply_high, *room.values()]
        needed = -sum(min(amount, 0.0) for amount in amounts)
        possible = sum(max(amount, 0.0) for amount in amounts)
        arcs = [self._place(arc) for arc, amount in room.items() if amount >= 0]
        names = abridged([repr(self.nodes[node].id) for node in group.nodes], 3)
        part = f"node {names}" if len(group.nodes) == 1 else f"the nodes {names}"
        reason = f"at least {_kg(needed)} must {('leave', 'enter')[end]} {part}, "
        reason += f"but at most {_kg(possible)} can {('enter', 'leave')[end]}"
        through = abridged([f"{table[:-1]} {name!r}" for table, name in arcs], 4)
        if not arcs:
            raise Infeasible(reason, [("nodes", self.nodes[group.nodes[0]].id)])
        raise Infeasible(f"{reason}, with {through} at the limit", arcs)

    def _run(self, first: Iterable[int], used: Container[int]) -> None:
        queue = deque(dict.fromkeys(first))
        waiting = set(queue)
        for _ in range(VISITS * len(queue) + 2000):
            if not queue:
                return
            check_deadline()
            equation = queue.popleft()
            waiting.remove(equation)
            for other in self._visit(equation):
                if other in used and other not in waiting:
                    waiting.add(other)
                    queue.append(other)

    def _visit(self, equation: int) -> list[int]:
        """Narrow by one equation, and return those that this touches."""
        group = equation - len(self.flow)
        if group < 0:
            return self._visit_arc(equation)
        rule = group - len(self._groups)
        if rule < 0:
            return self._visit_group(self._groups[group])
        return self._visit_decisions(rule)

    def _visit_decisions(self, number: int) -> list[int]:
        rule = self.decisions[number]
        touched = []
        arcs = (self.arcs.pipes + rule.links).tolist()
        possible = np.array([[mode in self.modes[arc] for mode in range(3)] for arc in arcs], dtype=bool)
        modes = rule.allowed & possible.reshape(-1, 3)
        low, high = np.reshape([self.flow[arc] for arc in arcs], (-1, 2)).T
        fits = modes.any(axis=2) & np.where(rule.direction > 0, high >= 0, (rule.direction == 0) | (low <= 0))
        kept = np.flatnonzero(fits.all(axis=1))
        if not len(kept):
            unfit = ~fits.all(axis=0) | (not len(fits))
            places = [self._place(arc) for arc in compress(arcs, unfit)]
            names = abridged([f"{table[:-1]} {name!r}" for table, name in places], 4)
            raise Infeasible(f"no decision of the group {rule.id!r} suits what is possible at {names}", places)
        self.decisions[number] = rule.only(kept)
        for arc, modes_kept, directions in zip(arcs, modes[kept].any(axis=0), rule.direction[kept].T, strict=True):
            before = self.modes[arc]
            self.modes[arc] = np.flatnonzero(modes_kept).tolist()
            sides = (
                widened(0.0, -1) if (directions > 0).all() else -np.inf,
                widened(0.0, 1) if (directions < 0).all() else np.inf,
            )
            if _shrink(self.flow[arc], *sides) or before != self.modes[arc]:
                touched += self._at_arc[arc]
        return touched

    def _visit_group(self, group: NodeGroup) -> list[int]:
        self.require_passage(group)
        terms = [[sign * self.flow[arc][end == (sign > 0)] for end in (0, 1)] for arc, sign in group.arcs]
        spare = [
            sum(self.supply[node][1 - end] for node in group.nodes) - sum(term[end] for term in terms) for end in (0, 1)
        ]
        touched = []
        for (arc, sign), (low, high) in zip(group.arcs, terms, strict=True):
            low, high = high + spare[1] - 1e-9, low + spare[0] + 1e-9
            if _shrink(self.flow[arc], *((low, high) if sign > 0 else (-high, -low))):
                touched += self._at_arc[arc]
        return touched

    def _visit_arc(self, arc: int) -> list[int]:
        box = self.box(arc)
        tail, head = self.arcs.ends[arc]
        by_mode = {
            mode: narrowed for mode in self.modes[arc] if (narrowed := self.arcs.narrow(arc, mode, box, for_good=True))
        }
        if not by_mode:
            raise self._fault(arc, box)
        has_lost = len(by_mode) < len(self.modes[arc])
        self.modes[arc] = list(by_mode)
        sides = list(zip(*by_mode.values(), strict=True))
        touched = self._at_arc[arc][:] if _shrink(self.flow[arc], min(sides[4]), max(sides[5])) or has_lost else []
        inlet = tail, head, min(sides[0]), max(sides[1])
        outlet = head, tail, min(sides[2]), max(sides[3])
        for node, other, low, high in (inlet, outlet):
            for end, is_tighter in enumerate((low > self.pressure[node][0], high < self.pressure[node][1])):
                self._origin[node][end] = self._origin[other if is_tighter else node][end]
            if _shrink(self.pressure[node], low, high):
                touched += self._at_node[node]
        return touched

    def _fault(self, arc: int, box: ArcRanges) -> Infeasible:
        table, name = self._place(arc)
        tail, head = self.arcs.ends[arc]
        subject = f"{table[:-1]} {name!r}"
        flow = _span(box.flow_low, box.flow_high, "kg/s")
        if arc >= self.arcs.pipes:
            inlet, outlet = _span(*box[:2], "bar"), _span(*box[2:4], "bar")
            reason = f"{subject} has no way to pass {flow} from {inlet} to {outlet}, as the rest of the network needs"
            return Infeasible(reason, [(table, name)])
        needed = self.arcs.pressure_for_velocity(arc, box)
        if needed > (box.out_low if box.flow_low > 0 else box.in_low):
            duty = _kg(max(box.flow_low, -box.flow_high))
            limit = self.arcs.problem.network.pipes[arc].velocity_max
            reason = f"{subject} cannot carry {duty} within {limit:g} m/s"
            reason += f", which takes at least {needed:.2f} bar all along it"
            return Infeasible(reason, [(table, name)])
        # Either the inlet cannot be high enough for the outlet, or the outlet for the inlet.
        forwards = self.arcs.narrow(arc, self.modes[arc][0], box._replace(in_high=1e6, out_low=0.0)) is not None
        upper, lower = (tail, head) if forwards else (head, tail)
        limits = [self.nodes[self._origin[upper][1]].id, self.nodes[self._origin[lower][0]].id]
        least_flow = box.flow_low if forwards else -box.flow_high
        duty = f"carry {_kg(least_flow)}" if least_flow > 0 else "lead"
        reason = (
            f"{subject} cannot {duty} from at most {self.pressure[upper][1]:.2f} bar at node {self.nodes[upper].id!r} "
            f"to at least {self.pressure[lower][0]:.2f} bar at node {self.nodes[lower].id!r}"
        )
        if limits != [self.nodes[upper].id, self.nodes[lower].id]:
            reason += f"; these follow from the limits at {limits[0]!r} and {limits[1]!r}"
        return Infeasible(reason, [(table, name), *(("nodes", limit) for limit in limits)])

    def _place(self, arc: int) -> Place:
        element = self.arcs.elements[arc]
        return f"{element.noun}s", element.id


def _groups(arcs: ArcLaws) -> list[NodeGroup]:
    """Each node; and, since no single node tells what enters a loop, each supernode and each piece between bridges."""
    count = len(arcs.problem.p_min)
    pipes = nx.empty_graph(count)
    network = nx.empty_graph(count, nx.MultiGraph)
    pipes.add_edges_from(arcs.ends[: arcs.pipes])
    network.add_edges_from(arcs.ends)
    meshes = nx.Graph(network)
    meshes.remove_edges_from(list(nx.bridges(network)))
    groups = [NodeGroup([node], []) for node in range(count)]
    partitions = [dict(enumerate(groups))]
    for graph in (pipes, meshes):
        larger = [NodeGroup(sorted(part), []) for part in nx.connected_components(graph) if len(part) > 1]
        groups += larger
        partitions.append({node: group for group in larger for node in group.nodes})
    for partition in partitions:
        for arc, (tail, head) in enumerate(arcs.ends):
            if partition.get(tail) is not partition.get(head):
                for node, sign in ((tail, 1), (head, -1)):
                    if node in partition:
                        partition[node].arcs.append((arc, sign))
    return groups


def _shrink(limits: list[float], low: float, high: float) -> bool:
    """Cut a range in place, and say if that is worth passing on."""
    width = limits[1] - limits[0]
    limits[:] = max(limits[0], low), min(limits[1], high)
    return width - (limits[1] - limits[0]) > WORTH_A_VISIT * abs(limits[1] - limits[0]) + 1e-7


def _kg(flow: float) -> str:
    return f"{_rounded(flow)} kg/s"


def _span(low: float, high: float, unit: str) -> str:
    ends = dict.fromkeys(map(_rounded, (low, high)))
    return f"{' to '.join(ends)} {unit}" if len(ends) == 1 else f"between {' and '.join(ends)} {unit}"


def _rounded(value: float) -> str:
    return f"{round(value, 4):z,.4g}" if abs(value) < 1000 else f"{value:,.0f}"


FULL_LOSS_FLOW = 10 * TRICKLE  # from this flow on, a fixed loss is as good as whole


def limits_of(ranges: Ranges) -> FeasibleRanges:
    """Return the ranges with a box for each mode of each link, and for each way of each fixed loss."""
    arcs = ranges.arcs
    problem = ranges.arcs.problem
    switches = [*range(arcs.pipes, len(ranges.flow)), *np.flatnonzero(problem.pipe_loss).tolist()]
    possible = np.zeros((len(switches), 3), dtype=bool)
    boxes = np.zeros((len(switches), 3, 8))
    for number, arc in enumerate(switches):
        for mode, box in _boxes_by_mode(ranges, arc).items():
            possible[number, mode] = True
            boxes[number, mode] = box
    sides = boxes.reshape(-1, 3, 4, 2).transpose(2, 3, 0, 1)
    flow = np.reshape(ranges.flow, (-1, 2)).T
    return FeasibleRanges(problem, np.transpose(ranges.pressure), flow, possible, sides, tuple(ranges.decisions))


def _boxes_by_mode(ranges: Ranges, arc: int) -> dict[int, ArcRanges]:
    arcs = ranges.arcs
    box = ranges.box(arc)
    if arc >= arcs.pipes:
        return {mode: narrowed for mode in ranges.modes[arc] if (narrowed := arcs.narrow(arc, mode, box))}
    parts = {
        FORWARD: box.within(flow_low=FULL_LOSS_FLOW),
        BACKWARD: box.within(flow_high=-FULL_LOSS_FLOW),
        STILL: box.within(flow_low=-FULL_LOSS_FLOW, flow_high=FULL_LOSS_FLOW),
    }
    return {direction: narrowed for direction, part in parts.items() if (narrowed := arcs.narrow(arc, BYPASS, part))}
