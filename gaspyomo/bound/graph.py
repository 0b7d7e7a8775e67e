"""The cost as a graph of terms, shaped like the network: one for each arc, and one for each place where arcs meet."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.bound.arcs import LinkTerm, PipeTerm
from gaspyomo.bound.stations import Running
from gaspyomo.bound.terms import Affine, Prices, Term, least_product
from gaspyomo.bound.variables import Variables
from gaspyomo.proof.intervals import Interval
from gaspyomo.proof.propagation import Ranges
from gaspyomo.reduced import clock
from gaspyomo.reduced.contraction import FIXED, Flow
from gaspyomo.reduced.problem import ACTIVE, Array, Tariff

MOST_FLOWS = 3  # that vary at one junction; its table has a dimension for each
MOST_PAIRED = 12  # flows among which the best two to put together are looked for


class Port(NamedTuple):
    """Where two terms meet. They have to agree on the cell of the pressure there, and on that of the flow."""

    terms: tuple[int, int]
    pressure: int
    flow: int
    arc: tuple[int, int] | None  # the end (0 or 1) and the arc that is the first term


class Outflow(NamedTuple):
    flow: Flow
    value: Affine
    term: int  # that it leads to
    arc: tuple[int, int] | None


@dataclass(frozen=True)
class Junction:
    """The balance of flows that vary, and the other side of the prices on the arcs that end here.

    The quantities are the pressure's variable, then each flow's with its factor in the outflow.
    """

    quantities: tuple[Affine, ...]
    node: int
    outflow: Interval  # what those add up to
    rest: float  # the constant part of the outflow that has a price
    ends: tuple[tuple[int, int, Affine], ...]  # of arcs, each with the squared pressure there

    def least(self, boxes: Sequence[Interval], prices: Prices) -> Array:
        level, *flows = boxes
        slope = sum(prices.ends[end, arc] * square.scale for end, arc, square in self.ends)
        constant = sum(prices.ends[end, arc] * square.offset for end, arc, square in self.ends)
        cost = least_product(-slope, level) - constant
        if not flows:
            return cost
        total, give = sum(flows[1:], flows[0]), prices.give * (1 + abs(self.rest))
        fits = (total.low <= self.outflow.high + give) & (total.high >= self.outflow.low - give)
        total = Interval(*(np.clip(end, self.outflow.low, self.outflow.high) for end in (total.low, total.high)))
        return np.where(fits, cost + least_product(prices.gas[self.node], total + self.rest), np.inf)


class Graph:
    """`of_arc` has the term of each arc that needs one; a pipe with a fixed flow seldom does."""

    def __init__(self, ranges: Ranges, tariff: Tariff, give: float) -> None:
        self.ranges, self.variables = ranges, Variables(ranges, give)
        self.terms, self.ports, self.of_arc = list[Term](), list[Port](), dict[int, int]()
        arcs, variables = ranges.arcs, self.variables
        home, gone = self._clusters()
        outflows, ends = defaultdict[int, list[Outflow]](list), defaultdict[int, list[tuple[int, int, Affine]]](list)
        for arc in (arc for arc in range(len(arcs.ends)) if arc not in gone):
            self.of_arc[arc] = self._add(self._arc_term(arc, tariff))
            for end, node in enumerate(arcs.ends[arc]):
                (variable, scale, offset), sign = variables.flow[arc], 1 - 2 * end
                flow, value = (
                    Flow(0.0, {}).plus(variables.cyclic[arc], sign),
                    Affine(variable, sign * scale, sign * offset),
                )
                outflows[home[node]].append(Outflow(flow, value, self.of_arc[arc], (end, arc)))
                ends[home[node]].append((end, arc, variables.square[node]))
        fixed = np.zeros(len(home))  # what leaves each node in fixed flows
        for pair, (variable, _, offset) in zip(arcs.ends, variables.flow, strict=True):
            fixed[pair] += np.array([offset, -offset]) * (variable == FIXED)
        for node, found in outflows.items():
            supply = Interval(arcs.problem.supply_min[node], arcs.problem.supply_max[node]) + -fixed[node]
            self._add_junction(node, self._few(node, found), supply, tuple(ends[node]))

    def _add(self, term: Term) -> int:
        clock.check()
        self.terms.append(term)
        return len(self.terms) - 1

    def _arc_term(self, arc: int, tariff: Tariff) -> Term:
        arcs, variables, link = self.ranges.arcs, self.variables, arc - self.ranges.arcs.pipes
        tail, head = arcs.ends[arc]
        quantities, modes = (
            (variables.square[tail], variables.square[head], variables.flow[arc]),
            self.ranges.modes[arc],
        )
        if link < 0:
            return PipeTerm(arcs, arc, quantities)
        running = None
        if link < arcs.problem.stations and ACTIVE in modes:
            running = Running.of(arcs.problem, link, float(tariff.weight[link]), float(tariff.unit[link, 0]))
        return LinkTerm(arcs, arc, quantities, modes, tariff.mode[link, :, 0].tolist(), running)

    def _clusters(self) -> tuple[list[int], set[int]]:
        """Return the node whose junction serves each node, and the pipes within those. Flows vary only at that node."""
        ends, flow = self.ranges.arcs.ends, self.variables.flow
        busy = {node for arc, pair in enumerate(ends) if flow[arc].variable != FIXED for node in pair}
        clusters, gone = nx.utils.UnionFind(range(len(self.ranges.nodes))), set()
        centre = {node: node for node in busy}
        for arc in (arc for arc in self.variables.tied if flow[arc].variable == FIXED):
            if len(found := [centre[root] for node in ends[arc] if (root := clusters[node]) in centre]) < 2:
                clusters.union(*ends[arc])
                centre |= {clusters[node]: node for node in found}
                gone.add(arc)
        return [centre.get(clusters[node], clusters[node]) for node in range(len(self.ranges.nodes))], gone

    def _few(self, node: int, outflows: list[Outflow]) -> list[Outflow]:
        """Put flows together in pairs, each at a junction of its own, until few are left."""
        while len(varying := [each for each in outflows if each.flow.cycles]) > 2:
            pairs = itertools.combinations(varying[:MOST_PAIRED], 2)
            first, second = min(pairs, key=lambda pair: len(pair[0].flow.plus(pair[1].flow).cycles))
            if (both := first.flow.plus(second.flow)).cycles and len(varying) <= MOST_FLOWS:
                break
            limits = self.variables.range_of(first.value) + self.variables.range_of(second.value)
            value = self.variables.of_flow(both, limits.low, limits.high)
            back = Affine(value.variable, -value.scale, -value.offset)
            own = self._add_junction(node, [first, second], Interval(0.0, 0.0), (), back)
            outflows = [each for each in outflows if each is not first and each is not second]
            outflows.append(Outflow(both, value, own, None))
        return outflows

    def _add_junction(
        self,
        node: int,
        outflows: list[Outflow],
        supply: Interval,
        ends: tuple[tuple[int, int, Affine], ...],
        back: Affine | None = None,
    ) -> int:
        """`back` is the outflow to the junction that will take this one's flows as one."""
        level, factors = self.variables.square[node].variable, defaultdict[int, float](float)
        values = [each.value for each in outflows if each.flow.cycles or each.arc is None] + ([back] if back else [])
        for variable, scale, _ in values:
            factors[variable] += scale
        rest = sum(value.offset for value in values)
        quantities = Affine(level), *(Affine(variable, factor) for variable, factor in factors.items())
        own = self._add(Junction(quantities, node, supply + -rest, rest, ends))
        self.ports += [Port((each.term, own), level, each.value.variable, each.arc) for each in outflows]
        return own
