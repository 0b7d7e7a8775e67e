"""The cost as a graph of terms, shaped like the network: one for each arc, and one for each place where arcs meet.

The terms of pipes and links, over two potentials and a flow.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.bounds.arc_ranges import Arcs
from gaspyomo.bounds.map_cells import Interval
from gaspyomo.bounds.propagation import Ranges
from gaspyomo.bounds.station_costs import StationCost
from gaspyomo.bounds.terms import (
    TINY,
    Affine,
    DualPrices,
    Term,
    Variables,
    least_in_cone,
    least_product,
    potential_ratios,
    pressures_in,
    ratios_in,
)
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.contraction import FIXED, CycleFlow
from gaspyomo.nbh.arrays.points import check_deadline
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Tariff
from gaspyomo.network.physics.friction import smooth_size
from gaspyomo.network.physics.gas import pressure_loss

Boxes = Sequence[Interval]
Way = tuple[int, Array, Array, Array]  # a mode, the boxes that allow it, and for each the units and the least cost


@dataclass(frozen=True)
class PipeTerm:
    arcs: Arcs
    arc: int
    quantities: tuple[Affine, Affine, Affine]

    def least(self, boxes: Boxes, prices: DualPrices) -> Array:
        (x, y, flow), arcs, arc, gas = _squares(boxes), self.arcs, self.arc, self.arcs.gas
        (a, b, c), laws, k = _prices(self, prices), arcs.problem.laws, float(arcs.problem.pipe_k[arc])
        if math.isfinite(throat := laws.max_volume_flows[arc]):
            most = throat * gas.density(gas.pressure_of(np.minimum(x.high, y.high)))
            flow = flow.within(Interval(-most, most).widened(prices.give, 1.0))
        if (loss := float(arcs.problem.pipe_loss[arc])) or not (k or arc in laws.inclines):
            drop, p_in = (
                Interval(*(loss * end / smooth_size(end) for end in (flow.low, flow.high))),
                pressures_in(gas, x),
            )
            light, heavy = arcs.columns(arc, p_in.low, p_in.high)
            ratio = potential_ratios(gas, _after_drop(p_in, drop) * Interval(1 / heavy, 1 / light), x, y)
            ratio = ratio.widened(prices.give).within(ratios_in(x, y))
            cost = least_in_cone(a, b, x, y, ratio) + least_product(c, flow)
            return np.where(ratio.is_empty | flow.is_empty, np.inf, cost)
        # x − weight·y = stretch·loss, each factor within a range
        ends = (pressures_in(gas, each) if arc in laws.inclines else each for each in (x, y))
        w_low, w_high, c_low, c_high = laws.falls(arc, *((end.low, end.high) for end in ends))
        give, weight = prices.give * (x.high + 1), Interval(w_low, w_high)
        fall, (inlet, outlet, _) = x + y * weight * -1.0, self.quantities
        is_tied = arc not in laws.inclines and inlet.variable == outlet.variable and inlet.scale == w_low * outlet.scale
        if is_tied:  # short pipes lie beside it
            fall = Interval.of(inlet.offset - w_low * outlet.offset)
        fall = Interval(fall.low - give, fall.high + give)
        rest = (weight * a + b) * y
        if not k:
            return np.where((fall.low > 0) | (fall.high < 0) | flow.is_empty, np.inf, least_product(c, flow) + rest.low)
        squares, friction = fall * Interval(1 / (k * c_high), 1 / (k * c_low)), laws.frictions.get(arc)
        inverse = friction.flow_of if friction else lambda square: np.copysign(np.sqrt(np.abs(square)), square)
        flow = flow.within(Interval(inverse(squares.low), inverse(squares.high)))
        factor, *excess = laws.excess(arc, flow.low, flow.high)
        # a·x + b·y is a × the fall, and a rest that the prices of an optimum make 0. The flow's part is two parabolas.
        least = np.inf
        for stretch in (c_low, c_high)[: 1 + (arc in laws.inclines)]:
            own = k * stretch * factor
            flat = abs(c / (2 * a * own)) if a else 0.0
            tried = flow.low, flow.high, *(np.clip(each, flow.low, flow.high) for each in (-flat, flat))
            least = np.minimum(least, np.minimum.reduce([pressure_loss(a * own, each) + c * each for each in tried]))
        return np.where(flow.is_empty, np.inf, least + rest.low + least_product(a * k * c_high, Interval(*excess)))


@dataclass(frozen=True)
class LinkTerm:
    """The least over its modes. `tolls` is what the objective charges for each."""

    arcs: Arcs
    arc: int
    quantities: tuple[Affine, Affine, Affine]
    modes: Sequence[int]
    tolls: Sequence[float]
    running: StationCost | None  # of a station

    def least(self, boxes: Boxes, prices: DualPrices) -> Array:
        least = np.full(len(boxes[0].low), np.inf)
        for _, at, _, cost in self._ways(boxes, prices):
            np.minimum.at(least, at, cost)
        return least

    def best_way(self, box: Boxes, prices: DualPrices) -> tuple[int, int]:
        """Return the mode and the units that are cheapest in one box."""
        ways = self._ways(box, prices)
        found = [(each, mode, int(n)) for mode, _, units, cost in ways for n, each in zip(units, cost, strict=True)]
        return min(found, default=(0.0, self.modes[0], 1))[1:]

    def closer(self, boxes: Boxes, prices: DualPrices) -> "LinkTerm":
        """Return a station's term that holds only within these boxes, and may be more exact there."""
        _, x, y, flow = self._allowing(ACTIVE, boxes, prices.give)
        return replace(self, running=self.running and self.running.closer(x, y, flow, prices.give))

    def _ways(self, boxes: Boxes, prices: DualPrices) -> Iterator[Way]:
        a, b, c = _prices(self, prices)
        for mode in self.modes:
            at, x, y, flow = self._allowing(mode, boxes, prices.give)
            if mode == ACTIVE and self.running:
                for fits, units, cost in self.running.least(x, y, flow, (a, b, c), prices.give):
                    yield mode, at[fits], units, cost + self.tolls[mode]
                continue
            ratio = potential_ratios(self.arcs.gas, self._ratios(mode, x, y, flow), x, y)
            ratio = ratio.widened(prices.give).within(ratios_in(x, y))
            cost = least_in_cone(a, b, x, y, ratio) + least_product(c, flow) + self.tolls[mode]
            yield mode, at[~ratio.is_empty], np.zeros((~ratio.is_empty).sum()), cost[~ratio.is_empty]

    def _allowing(self, mode: int, boxes: Boxes, give: float) -> tuple[Array, Interval, Interval, Interval]:
        """Return which boxes meet a mode's own limits, and what those leave of them."""
        (x, y, flow), problem, link = _squares(boxes), self.arcs.problem, self.arc - self.arcs.pipes
        element: Any = self.arcs.elements[self.arc]
        inlet, outlet, flows = [0.0, math.inf], [0.0, math.inf], [problem.flow_min[link], problem.flow_max[link]]
        if mode == ACTIVE:
            inlet[0], outlet[1], flows[0] = element.p_in_min or 0.0, element.p_out_max or math.inf, max(flows[0], 0.0)
        if (point := getattr(element, "p_set", None)) is not None:
            outlet = [0.0 if mode == BYPASS else point, outlet[1] if mode == CLOSED else min(outlet[1], point)]
        limits = (Interval(*map(self.arcs.gas.potential, ends)).widened(give) for ends in (inlet, outlet))
        x, y = map(Interval.within, (x, y), limits)
        flow = flow.within(Interval(*((0.0, 0.0) if mode == CLOSED else flows)).widened(give, 1.0))
        at = np.flatnonzero(~(x.is_empty | y.is_empty | flow.is_empty))
        return (at, x, y, flow) if len(at) == len(x.low) else (at, x[at], y[at], flow[at])

    def _ratios(self, mode: int, x: Interval, y: Interval, flow: Interval) -> Interval:
        """Return the range of outlet over inlet pressure, in a mode that does not compress."""
        problem, p_in = self.arcs.problem, pressures_in(gas := self.arcs.gas, x)
        if mode != ACTIVE:
            gap = 0.0 if mode == BYPASS else min(float(problem.gap_max[self.arc - self.arcs.pipes]), 1e9)
            return _after_drop(p_in, Interval(-gap, gap))
        regulator: Any = self.arcs.elements[self.arc]
        (inlet, outlet), p_out = regulator.losses(gas), pressures_in(gas, y)
        slow, fast = flow.low.clip(0), flow.high.clip(0)
        least = inlet.below(gas, p_in.high, slow) + outlet.upstream_of(gas, p_out.high, slow) - p_out.high
        most = inlet.below(gas, p_in.low, fast) + outlet.upstream_of(gas, p_out.low, fast) - p_out.low
        own = regulator.dp_min, 1e9 if regulator.dp_max is None else regulator.dp_max
        ratio = _after_drop(p_in, Interval(least + own[0], most + own[1]))
        return ratio.within(Interval(regulator.ratio_min, regulator.ratio_max))


def _prices(term: PipeTerm | LinkTerm, prices: DualPrices) -> tuple[float, float, float]:
    """A fixed flow is no variable, and has no price."""
    a, b, c = prices.of_arc(term.arc, *term.arcs.ends[term.arc])
    return a, b, c if term.quantities[2].variable else 0.0


def _squares(boxes: Boxes) -> tuple[Interval, Interval, Interval]:
    x, y, flow = boxes
    return Interval(x.low.clip(0), x.high.clip(0)), Interval(y.low.clip(0), y.high.clip(0)), flow


def _after_drop(p: Interval, drop: Interval) -> Interval:
    """Return the range of (p − drop)/p. No pressure is negative."""
    share = drop * Interval(1 / (p.high + TINY**0.5), 1 / (p.low + TINY**0.5))
    return Interval(np.maximum(1 - share.high, 0.0), np.maximum(1 - share.low, 0.0))


MOST_FLOWS = 3  # that vary at one junction; its table has a dimension for each
MOST_PAIRED = 12  # flows among which the best two to put together are looked for


class Port(NamedTuple):
    """Where two terms meet. They have to agree on the cell of the pressure there, and on that of the flow."""

    terms: tuple[int, int]
    pressure: int
    flow: int
    arc: tuple[int, int] | None  # the end (0 or 1) and the arc that is the first term


class Outflow(NamedTuple):
    flow: CycleFlow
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

    def least(self, boxes: Sequence[Interval], prices: DualPrices) -> Array:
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
                    CycleFlow(0.0, {}).plus(variables.cyclic[arc], sign),
                    Affine(variable, sign * scale, sign * offset),
                )
                outflows[home[node]].append(Outflow(flow, value, self.of_arc[arc], (end, arc)))
                ends[home[node]].append((end, arc, variables.potential[node]))
        fixed = np.zeros(len(home))  # what leaves each node in fixed flows
        for pair, (variable, _, offset) in zip(arcs.ends, variables.flow, strict=True):
            fixed[pair] += np.array([offset, -offset]) * (variable == FIXED)
        for node, found in outflows.items():
            supply = Interval(arcs.problem.supply_min[node], arcs.problem.supply_max[node]) + -fixed[node]
            self._add_junction(node, self._few(node, found), supply, tuple(ends[node]))

    def _add(self, term: Term) -> int:
        check_deadline()
        self.terms.append(term)
        return len(self.terms) - 1

    def _arc_term(self, arc: int, tariff: Tariff) -> Term:
        arcs, variables, link = self.ranges.arcs, self.variables, arc - self.ranges.arcs.pipes
        tail, head = arcs.ends[arc]
        quantities, modes = (
            (variables.potential[tail], variables.potential[head], variables.flow[arc]),
            self.ranges.modes[arc],
        )
        if link < 0:
            return PipeTerm(arcs, arc, quantities)
        running = None
        if link < arcs.problem.stations and ACTIVE in modes:
            running = StationCost.of(arcs.problem, link, float(tariff.weight[link]), float(tariff.unit[link, 0]))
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
        while len(varying := [outflow for outflow in outflows if outflow.flow.cycles]) > 2:
            pairs = itertools.combinations(varying[:MOST_PAIRED], 2)
            first, second = min(pairs, key=lambda pair: len(pair[0].flow.plus(pair[1].flow).cycles))
            if (both := first.flow.plus(second.flow)).cycles and len(varying) <= MOST_FLOWS:
                break
            limits = self.variables.range_of(first.value) + self.variables.range_of(second.value)
            value = self.variables.of_flow(both, limits.low, limits.high)
            back = Affine(value.variable, -value.scale, -value.offset)
            own = self._add_junction(node, [first, second], Interval(0.0, 0.0), (), back)
            outflows = [outflow for outflow in outflows if outflow is not first and outflow is not second]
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
        level, factors = self.variables.potential[node].variable, defaultdict[int, float](float)
        values = [outflow.value for outflow in outflows if outflow.flow.cycles or outflow.arc is None] + (
            [back] if back else []
        )
        for variable, scale, _ in values:
            factors[variable] += scale
        rest = sum(value.offset for value in values)
        quantities = Affine(level), *(Affine(variable, factor) for variable, factor in factors.items())
        own = self._add(Junction(quantities, node, supply + -rest, rest, ends))
        self.ports += [Port((outflow.term, own), level, outflow.value.variable, outflow.arc) for outflow in outflows]
        return own
