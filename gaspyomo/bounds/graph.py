"""The cost as a graph of terms, shaped like the network: one for each arc, and one for each place where arcs meet.

An arc's term depends on the potentials x and y at its two ends, and on its flow.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.bounds.arc_ranges import ArcLaws
from gaspyomo.bounds.intervals import Interval
from gaspyomo.bounds.propagation import Ranges
from gaspyomo.bounds.station_costs import StationCost
from gaspyomo.bounds.terms import (
    TINY,
    Affine,
    CellVariables,
    DualPrices,
    Term,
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
ModeCosts = tuple[int, Array, Array, Array]
"""A mode, the boxes that allow it, and for each the units and the least cost."""


@dataclass(frozen=True)
class PipeTerm:
    """A pipe's `Term`: the prices of its potentials and its flow, where its law can hold."""

    arcs: ArcLaws
    arc: int
    quantities: tuple[Affine, Affine, Affine]

    def least(self, boxes: Boxes, prices: DualPrices) -> Array:
        x, y, flow = _squares(boxes)
        problem = self.arcs.problem
        gas = self.arcs.gas
        max_volume_flow = problem.laws.max_volume_flows[self.arc]
        if math.isfinite(max_volume_flow):
            max_flow = max_volume_flow * gas.densest.density(gas.pressure_of(np.minimum(x.high, y.high)))
            flow = flow.within(Interval(-max_flow, max_flow).widened(prices.margin, 1.0))
        if problem.pipe_loss[self.arc] or not (problem.pipe_k[self.arc] or self.arc in problem.laws.inclines):
            return self._least_with_fixed_loss(x, y, flow, prices)
        return self._least_with_resistance(x, y, flow, prices)

    def _least_with_fixed_loss(self, x: Interval, y: Interval, flow: Interval, prices: DualPrices) -> Array:
        price_in, price_out, price_flow = _prices(self, prices)
        loss = float(self.arcs.problem.pipe_loss[self.arc])
        drop = Interval(*(loss * end / smooth_size(end) for end in (flow.low, flow.high)))
        p_in = pressures_in(self.arcs.gas, x)
        light, heavy = self.arcs.columns(self.arc, p_in.low, p_in.high)
        ratio = potential_ratios(self.arcs.gas, _after_drop(p_in, drop) * Interval(1 / heavy, 1 / light), x, y)
        ratio = ratio.widened(prices.margin).within(ratios_in(x, y))
        cost = least_in_cone(price_in, price_out, x, y, ratio) + least_product(price_flow, flow)
        return np.where(ratio.is_empty | flow.is_empty, np.inf, cost)

    def _least_with_resistance(self, x: Interval, y: Interval, flow: Interval, prices: DualPrices) -> Array:
        """The law is x − weight·y = stretch·loss, with each factor within a range.

        The priced potentials are price_in × that fall, and a rest that the prices of an optimum make 0. So what
        depends on the flow is two parabolas.
        """
        price_in, price_out, price_flow = _prices(self, prices)
        laws = self.arcs.problem.laws
        k = float(self.arcs.problem.pipe_k[self.arc])
        is_inclined = self.arc in laws.inclines
        ends = (pressures_in(self.arcs.gas, end) if is_inclined else end for end in (x, y))
        weight_low, weight_high, stretch_low, stretch_high = laws.falls(
            self.arc, *((end.low, end.high) for end in ends)
        )
        weight = Interval(weight_low, weight_high)
        fall = x + y * weight * -1.0
        inlet, outlet, _ = self.quantities
        if not is_inclined and inlet.variable == outlet.variable and inlet.scale == weight_low * outlet.scale:
            fall = Interval.of(inlet.offset - weight_low * outlet.offset)  # short pipes lie beside it
        margin = prices.margin * (x.high + 1)
        fall = Interval(fall.low - margin, fall.high + margin)
        rest = (weight * price_in + price_out) * y
        if not k:
            is_empty = (fall.low > 0) | (fall.high < 0) | flow.is_empty
            return np.where(is_empty, np.inf, least_product(price_flow, flow) + rest.low)

        squares = fall * Interval(1 / (k * stretch_high), 1 / (k * stretch_low))
        friction = laws.frictions.get(self.arc)
        flow_of = friction.flow_of if friction else lambda square: np.copysign(np.sqrt(np.abs(square)), square)
        flow = flow.within(Interval(flow_of(squares.low), flow_of(squares.high)))
        factor, *excess = laws.excess(self.arc, flow.low, flow.high)
        least = np.inf
        stretches = (stretch_low, stretch_high) if is_inclined or self.arc in laws.looped else (stretch_low,)
        for stretch in stretches:
            curvature = price_in * (k * stretch * factor)
            vertex = abs(price_flow / (2 * curvature)) if price_in else 0.0
            candidates = flow.low, flow.high, *(np.clip(u, flow.low, flow.high) for u in (-vertex, vertex))
            least = np.minimum(
                least, np.minimum.reduce([pressure_loss(curvature, u) + price_flow * u for u in candidates])
            )
        correction = least_product(price_in * k * stretch_high, Interval(*excess))
        return np.where(flow.is_empty, np.inf, least + rest.low + correction)


@dataclass(frozen=True)
class LinkTerm:
    """The least over its modes. `tolls` is what the objective charges for each."""

    arcs: ArcLaws
    arc: int
    quantities: tuple[Affine, Affine, Affine]
    modes: Sequence[int]
    tolls: Sequence[float]
    running: StationCost | None  # of a station

    def least(self, boxes: Boxes, prices: DualPrices) -> Array:
        least = np.full(len(boxes[0].low), np.inf)
        for _, allowing, _, cost in self._mode_costs(boxes, prices):
            np.minimum.at(least, allowing, cost)
        return least

    def best_option(self, box: Boxes, prices: DualPrices) -> tuple[int, int]:
        """Return the mode and the units that are cheapest in one box."""
        options = [
            (cost, mode, int(count))
            for mode, _, counts, costs in self._mode_costs(box, prices)
            for count, cost in zip(counts, costs, strict=True)
        ]
        return min(options, default=(0.0, self.modes[0], 1))[1:]

    def closer(self, boxes: Boxes, prices: DualPrices) -> "LinkTerm":
        """Return a station's term that holds only within these boxes, and may be more exact there."""
        _, x, y, flow = self._allowing(ACTIVE, boxes, prices.margin)
        return replace(self, running=self.running and self.running.closer(x, y, flow, prices.margin))

    def _mode_costs(self, boxes: Boxes, prices: DualPrices) -> Iterator[ModeCosts]:
        price_in, price_out, price_flow = _prices(self, prices)
        for mode in self.modes:
            allowing, x, y, flow = self._allowing(mode, boxes, prices.margin)
            if mode == ACTIVE and self.running:
                least = self.running.least(x, y, flow, (price_in, price_out, price_flow), prices.margin)
                for fits, units, cost in least:
                    yield mode, allowing[fits], units, cost + self.tolls[mode]
                continue
            ratio = potential_ratios(self.arcs.gas, self._ratios(mode, x, y, flow), x, y)
            ratio = ratio.widened(prices.margin).within(ratios_in(x, y))
            cost = least_in_cone(price_in, price_out, x, y, ratio) + least_product(price_flow, flow) + self.tolls[mode]
            yield mode, allowing[~ratio.is_empty], np.zeros((~ratio.is_empty).sum()), cost[~ratio.is_empty]

    def _allowing(self, mode: int, boxes: Boxes, margin: float) -> tuple[Array, Interval, Interval, Interval]:
        """Return which boxes meet a mode's own limits, and what those leave of them."""
        x, y, flow = _squares(boxes)
        problem = self.arcs.problem
        link = self.arc - self.arcs.pipes
        element: Any = self.arcs.elements[self.arc]
        inlet = [0.0, math.inf]
        outlet = [0.0, math.inf]
        flows = [problem.flow_min[link], problem.flow_max[link]]
        if mode == ACTIVE:
            inlet[0] = element.p_in_min or 0.0
            outlet[1] = element.p_out_max or math.inf
            flows[0] = max(flows[0], 0.0)
        set_point = getattr(element, "p_set", None)
        if set_point is not None:
            outlet = [0.0 if mode == BYPASS else set_point, outlet[1] if mode == CLOSED else min(outlet[1], set_point)]
        limits = (Interval(*map(self.arcs.gas.potential, ends)).widened(margin) for ends in (inlet, outlet))
        x, y = map(Interval.within, (x, y), limits)
        flow = flow.within(Interval(*((0.0, 0.0) if mode == CLOSED else flows)).widened(margin, 1.0))
        allowing = np.flatnonzero(~(x.is_empty | y.is_empty | flow.is_empty))
        return (
            (allowing, x, y, flow)
            if len(allowing) == len(x.low)
            else (allowing, x[allowing], y[allowing], flow[allowing])
        )

    def _ratios(self, mode: int, x: Interval, y: Interval, flow: Interval) -> Interval:
        """Return the range of outlet over inlet pressure, in a mode that does not compress."""
        gas = self.arcs.gas
        problem = self.arcs.problem
        p_in = pressures_in(gas, x)
        if mode != ACTIVE:
            gap = 0.0 if mode == BYPASS else min(float(problem.gap_max[self.arc - self.arcs.pipes]), 1e9)
            return _after_drop(p_in, Interval(-gap, gap))
        regulator: Any = self.arcs.elements[self.arc]
        inlet, outlet = regulator.losses(gas)
        p_out = pressures_in(gas, y)
        slow = flow.low.clip(0)
        fast = flow.high.clip(0)
        dense = gas.densest
        light = gas.lightest
        loss_low = inlet.below(dense, p_in.high, slow) + outlet.upstream_of(dense, p_out.high, slow) - p_out.high
        loss_high = inlet.below(light, p_in.low, fast) + outlet.upstream_of(light, p_out.low, fast) - p_out.low
        drops = regulator.dp_min, 1e9 if regulator.dp_max is None else regulator.dp_max
        ratio = _after_drop(p_in, Interval(loss_low + drops[0], loss_high + drops[1]))
        return ratio.within(Interval(regulator.ratio_min, regulator.ratio_max))


def _prices(term: PipeTerm | LinkTerm, prices: DualPrices) -> tuple[float, float, float]:
    """A fixed flow is no variable, and has no price."""
    price_in, price_out, price_flow = prices.of_arc(term.arc, *term.arcs.ends[term.arc])
    return price_in, price_out, price_flow if term.quantities[2].variable else 0.0


def _squares(boxes: Boxes) -> tuple[Interval, Interval, Interval]:
    x, y, flow = boxes
    return Interval(x.low.clip(0), x.high.clip(0)), Interval(y.low.clip(0), y.high.clip(0)), flow


def _after_drop(p: Interval, drop: Interval) -> Interval:
    """Return the range of (p − drop)/p. No pressure is negative."""
    share = drop * Interval(1 / (p.high + TINY**0.5), 1 / (p.low + TINY**0.5))
    return Interval(np.maximum(1 - share.high, 0.0), np.maximum(1 - share.low, 0.0))


MAX_FLOWS = 3  # that vary at one junction; its table has a dimension for each
MAX_PAIRED = 12  # flows among which the best two to put together are looked for


class Port(NamedTuple):
    """Where two terms meet. They have to agree on the cell of the pressure there, and on that of the flow."""

    terms: tuple[int, int]
    pressure: int
    flow: int
    arc: tuple[int, int] | None  # the end (0 or 1) and the arc that is the first term


class Outflow(NamedTuple):
    """A flow that leaves a junction."""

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
        total = sum(flows[1:], flows[0])
        margin = prices.margin * (1 + abs(self.rest))
        fits = (total.low <= self.outflow.high + margin) & (total.high >= self.outflow.low - margin)
        total = Interval(*(np.clip(end, self.outflow.low, self.outflow.high) for end in (total.low, total.high)))
        return np.where(fits, cost + least_product(prices.gas[self.node], total + self.rest), np.inf)


class TermGraph:
    """All terms, and the ports at which they meet.

    Attributes:
        of_arc: The term of each arc that needs one; a pipe with a fixed flow seldom does.
    """

    def __init__(self, ranges: Ranges, tariff: Tariff, margin: float) -> None:
        self.ranges = ranges
        self.variables = CellVariables(ranges, margin)
        self.terms: list[Term] = []
        self.ports: list[Port] = []
        self.of_arc: dict[int, int] = {}
        arcs = ranges.arcs
        variables = self.variables
        home, inner_pipes = self._clusters()
        outflows = defaultdict[int, list[Outflow]](list)
        ends = defaultdict[int, list[tuple[int, int, Affine]]](list)
        for arc in range(len(arcs.ends)):
            if not (arc not in inner_pipes):
                continue
            self.of_arc[arc] = self._add(self._arc_term(arc, tariff))
            for end, node in enumerate(arcs.ends[arc]):
                variable, scale, offset = variables.flow[arc]
                sign = 1 - 2 * end
                flow = CycleFlow(0.0, {}).plus(variables.cyclic[arc], sign)
                value = Affine(variable, sign * scale, sign * offset)
                outflows[home[node]].append(Outflow(flow, value, self.of_arc[arc], (end, arc)))
                ends[home[node]].append((end, arc, variables.potential[node]))
        fixed = np.zeros(len(home))  # what leaves each node in fixed flows
        for pair, (variable, _, offset) in zip(arcs.ends, variables.flow, strict=True):
            if variable == FIXED:
                fixed[pair] += offset, -offset
        for node, leaving in outflows.items():
            supply = Interval(arcs.problem.supply_min[node], arcs.problem.supply_max[node]) + -fixed[node]
            self._add_junction(node, self._few(node, leaving), supply, tuple(ends[node]))

    def _add(self, term: Term) -> int:
        check_deadline()
        self.terms.append(term)
        return len(self.terms) - 1

    def _arc_term(self, arc: int, tariff: Tariff) -> Term:
        arcs = self.ranges.arcs
        variables = self.variables
        link = arc - self.ranges.arcs.pipes
        tail, head = arcs.ends[arc]
        quantities = (variables.potential[tail], variables.potential[head], variables.flow[arc])
        modes = self.ranges.modes[arc]
        if link < 0:
            return PipeTerm(arcs, arc, quantities)
        running = None
        if link < arcs.problem.stations and ACTIVE in modes:
            running = StationCost.of(arcs.problem, link, float(tariff.weight[link]), float(tariff.unit[link, 0]))
        return LinkTerm(arcs, arc, quantities, modes, tariff.mode[link, :, 0].tolist(), running)

    def _clusters(self) -> tuple[list[int], set[int]]:
        """Return the node whose junction serves each node, and the pipes within those. Flows vary only at that node."""
        ends = self.ranges.arcs.ends
        flow = self.variables.flow
        busy = {node for arc, pair in enumerate(ends) if flow[arc].variable != FIXED for node in pair}
        clusters = nx.utils.UnionFind(range(len(self.ranges.nodes)))
        inner_pipes = set()
        centre = {node: node for node in busy}
        for arc in self.variables.tied:
            if flow[arc].variable != FIXED:
                continue
            centres = [centre[clusters[node]] for node in ends[arc] if clusters[node] in centre]
            if len(centres) < 2:
                clusters.union(*ends[arc])
                centre |= {clusters[node]: node for node in centres}
                inner_pipes.add(arc)
        return [centre.get(clusters[node], clusters[node]) for node in range(len(self.ranges.nodes))], inner_pipes

    def _few(self, node: int, outflows: list[Outflow]) -> list[Outflow]:
        """Put flows together in pairs, each at a junction of its own, until few are left."""
        while len(varying := [outflow for outflow in outflows if outflow.flow.cycles]) > 2:
            pairs = itertools.combinations(varying[:MAX_PAIRED], 2)
            first, second = min(pairs, key=lambda pair: len(pair[0].flow.plus(pair[1].flow).cycles))
            both = first.flow.plus(second.flow)
            if both.cycles and len(varying) <= MAX_FLOWS:
                break
            limits = self.variables.range_of(first.value) + self.variables.range_of(second.value)
            value = self.variables.of_flow(both, limits.low, limits.high)
            back = Affine(value.variable, -value.scale, -value.offset)
            junction = self._add_junction(node, [first, second], Interval(0.0, 0.0), (), back)
            outflows = [outflow for outflow in outflows if outflow is not first and outflow is not second]
            outflows.append(Outflow(both, value, junction, None))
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
        level = self.variables.potential[node].variable
        factors = defaultdict[int, float](float)
        values = [outflow.value for outflow in outflows if outflow.flow.cycles or outflow.arc is None]
        if back:
            values.append(back)
        for variable, scale, _ in values:
            factors[variable] += scale
        rest = sum(value.offset for value in values)
        quantities = Affine(level), *(Affine(variable, factor) for variable, factor in factors.items())
        junction = self._add(Junction(quantities, node, supply + -rest, rest, ends))
        self.ports += [
            Port((outflow.term, junction), level, outflow.value.variable, outflow.arc) for outflow in outflows
        ]
        return junction
