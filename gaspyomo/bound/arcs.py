"""The terms of pipes and links, over two squared pressures and a flow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaspyomo.bound.stations import Running
from gaspyomo.bound.terms import TINY, Affine, Prices, least_in_cone, least_product, ratios_in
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
        (x, y, flow), weight, k = _squares(boxes), self.arcs.weight[self.arc], self.arcs.k[self.arc]
        a, b, c = _prices(self, prices)
        if not k:
            loss = float(self.arcs.problem.pipe_loss[self.arc])
            drop = Interval(*(loss * end / smooth_size(end) for end in (flow.low, flow.high)))
            ratio = (_after_drop(x, drop) ** 2 * (1 / weight)).widened(prices.give).within(ratios_in(x, y))
            return np.where(ratio.is_empty, np.inf, least_in_cone(a, b, x, y, ratio) + least_product(c, flow))
        give = prices.give * (x.high + 1)
        fall, (inlet, outlet, _) = x + y * -weight, self.quantities
        if inlet.variable == outlet.variable and inlet.scale == weight * outlet.scale:  # short pipes lie beside it
            fall = Interval.of(inlet.offset - weight * outlet.offset)
        falls = (fall.low - give) / k, (fall.high + give) / k
        flow = flow.within(Interval(*(np.copysign(np.sqrt(np.abs(fall)), fall) for fall in falls)))
        # a·x + b·y is a × the fall, and a rest that the prices of an optimum make 0. The flow's part is two parabolas.
        flat = abs(c / (2 * a * k)) if a else 0.0
        tried = flow.low, flow.high, *(np.clip(each, flow.low, flow.high) for each in (-flat, flat))
        least = np.minimum.reduce([pressure_loss(a * k, each) + c * each for each in tried])
        return np.where(flow.is_empty, np.inf, least + least_product(b + a * weight, y))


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
            ratio = (self._ratios(mode, x, y, flow) ** 2).widened(prices.give).within(ratios_in(x, y))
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
        x, y = (each.within(Interval(low**2, high**2).widened(give)) for each, (low, high) in ((x, inlet), (y, outlet)))
        flow = flow.within(Interval(*((0.0, 0.0) if mode == CLOSED else flows)).widened(give, 1.0))
        at = np.flatnonzero(~(x.is_empty | y.is_empty | flow.is_empty))
        return (at, x, y, flow) if len(at) == len(x.low) else (at, x[at], y[at], flow[at])

    def _ratios(self, mode: int, x: Interval, y: Interval, flow: Interval) -> Interval:
        """Return the range of outlet over inlet pressure, in a mode that does not compress."""
        problem = self.arcs.problem
        if mode != ACTIVE:
            gap = 0.0 if mode == BYPASS else min(float(problem.gap_max[self.arc - self.arcs.pipes]), 1e9)
            return _after_drop(x, Interval(-gap, gap))
        regulator: Any = self.arcs.elements[self.arc]
        inlet, outlet = regulator.losses(problem.network.gas)
        slow, fast = flow.low.clip(0), flow.high.clip(0)
        least = inlet.below(np.sqrt(x.high), slow) + outlet.upstream_of(np.sqrt(y.high), slow) - np.sqrt(y.high)
        most = inlet.below(np.sqrt(x.low), fast) + outlet.upstream_of(np.sqrt(y.low), fast) - np.sqrt(y.low)
        own = regulator.dp_min, 1e9 if regulator.dp_max is None else regulator.dp_max
        ratio = _after_drop(x, Interval(least + own[0], most + own[1]))
        return ratio.within(Interval(regulator.ratio_min, regulator.ratio_max))


def _prices(term: PipeTerm | LinkTerm, prices: Prices) -> tuple[float, float, float]:
    """A fixed flow is no variable, and has no price."""
    a, b, c = prices.of_arc(term.arc, *term.arcs.ends[term.arc])
    return a, b, c if term.quantities[2].variable else 0.0


def _squares(boxes: Boxes) -> tuple[Interval, Interval, Interval]:
    x, y, flow = boxes
    return Interval(x.low.clip(0), x.high.clip(0)), Interval(y.low.clip(0), y.high.clip(0)), flow


def _after_drop(x: Interval, drop: Interval) -> Interval:
    """Return the range of (p − drop)/p, where x is p². No pressure is negative."""
    share = drop * Interval(1 / np.sqrt(x.high + TINY), 1 / np.sqrt(x.low + TINY))
    return Interval(np.maximum(1 - share.high, 0.0), np.maximum(1 - share.low, 0.0))
