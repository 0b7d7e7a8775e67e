"""The terms of pipes and links, over two potentials and a flow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaspyomo.bound.stations import Running
from gaspyomo.bound.terms import (
    TINY,
    Affine,
    Prices,
    least_in_cone,
    least_product,
    potential_ratios,
    pressures_in,
    ratios_in,
)
from gaspyomo.physics.gas import pressure_loss
from gaspyomo.physics.losses import smooth_size
from gaspyomo.proof.arcs import Arcs
from gaspyomo.proof.intervals import Interval
from gaspyomo.reduced.problem import ACTIVE, BYPASS, CLOSED, Array

Boxes = Sequence[Interval]
Way = tuple[int, Array, Array, Array]  # a mode, the boxes that allow it, and for each the units and the least cost


@dataclass(frozen=True)
class PipeTerm:
    arcs: Arcs
    arc: int
    quantities: tuple[Affine, Affine, Affine]

    def least(self, boxes: Boxes, prices: Prices) -> Array:
        (x, y, flow), arcs, arc, gas = _squares(boxes), self.arcs, self.arc, self.arcs.gas
        (a, b, c), laws, k = _prices(self, prices), arcs.problem.laws, float(arcs.problem.pipe_k[arc])
        if math.isfinite(throat := laws.throats[arc]):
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
        w_low, w_high, c_low, c_high = laws.falls(arc, *((each.low, each.high) for each in ends))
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
    running: Running | None  # of a station

    def least(self, boxes: Boxes, prices: Prices) -> Array:
        least = np.full(len(boxes[0].low), np.inf)
        for _, at, _, cost in self._ways(boxes, prices):
            np.minimum.at(least, at, cost)
        return least

    def best_way(self, box: Boxes, prices: Prices) -> tuple[int, int]:
        """Return the mode and the units that are cheapest in one box."""
        ways = self._ways(box, prices)
        found = [(each, mode, int(n)) for mode, _, units, cost in ways for n, each in zip(units, cost, strict=True)]
        return min(found, default=(0.0, self.modes[0], 1))[1:]

    def closer(self, boxes: Boxes, prices: Prices) -> "LinkTerm":
        """Return a station's term that holds only within these boxes, and may be more exact there."""
        _, x, y, flow = self._allowing(ACTIVE, boxes, prices.give)
        return replace(self, running=self.running and self.running.closer(x, y, flow, prices.give))

    def _ways(self, boxes: Boxes, prices: Prices) -> Iterator[Way]:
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


def _prices(term: PipeTerm | LinkTerm, prices: Prices) -> tuple[float, float, float]:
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
