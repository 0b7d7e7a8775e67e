"""The variables that are cut into cells. Quantities that differ by a constant share one, and so one cell of it."""

import numpy as np

from gaspyomo.bound.terms import Affine
from gaspyomo.proof.intervals import Interval
from gaspyomo.proof.propagation import Ranges
from gaspyomo.reduced.contraction import FIXED, Contraction, Flow


class Variables:
    """`square` has each node's potential, and `flow` each arc's flow, as a function of one variable."""

    def __init__(self, ranges: Ranges, give: float) -> None:
        problem = ranges.arcs.problem
        contraction = Contraction(problem)
        self.limits, self.is_pressure, self._known = [[0.0, 0.0]], [False], dict[frozenset[tuple[int, int]], int]()
        self.cyclic, self.tied = contraction.cyclic[: len(ranges.flow)], contraction.tied
        self.flow = [self.of_flow(flow, *limits) for flow, limits in zip(self.cyclic, ranges.flow, strict=True)]
        own = [self._new(is_pressure=True) for _ in range(contraction.squares)]
        squares = zip(*(part.tolist() for part in contraction.square), strict=True)
        self.square = [Affine(own[variable], scale, offset) for variable, scale, offset in squares]
        exact = Interval(problem.p_min, problem.p_max).widened(give).within(Interval(*np.array(ranges.pressure).T))
        for each, low, high in zip(self.square, exact.low.tolist(), exact.high.tolist(), strict=True):
            self._limit(each, *map(problem.network.gas.potential, (low, max(high, low))))

    def of_flow(self, flow: Flow, low: float, high: float) -> Affine:
        """Return a flow as a function of the one variable that it shares with all in series with it."""
        if not flow.cycles:
            return Affine(FIXED, 1.0, flow.constant)
        key, sign = flow.series
        if key not in self._known:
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
