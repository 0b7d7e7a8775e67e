"""What the terms of the cost have in common. Each gives, for boxes of its variables, a cost that no point there beats.

A potential or a flow enters two terms, and a price on it is added to one and taken from the other. That leaves every
point's cost as it is. But at the prices of a local optimum each term is flat there, so that little is lost by taking
its least value in a box.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gaspyomo.bounds.intervals import Interval
from gaspyomo.bounds.propagation import Ranges
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.contraction import FIXED, Contraction, CycleFlow
from gaspyomo.network.physics.gas import Gas

TINY = 1e-30


class Affine(NamedTuple):
    """scale × variable + offset."""

    variable: int
    scale: float = 1.0
    offset: float = 0.0

    def of(self, cells: Interval) -> Interval:
        """Return the quantity's range for each cell of its variable."""
        ends = self.scale * cells.low + self.offset, self.scale * cells.high + self.offset
        return Interval(*(ends if self.scale >= 0 else ends[::-1]))

    def inverse(self, low: float, high: float) -> list[float]:
        """Return the variable's range for a range of the quantity."""
        return sorted((end - self.offset) / self.scale for end in (low, high))


class DualPrices(NamedTuple):
    """The prices on what terms share. Any values are valid."""

    gas: Array  # nodes: kW for each kg/s
    ends: Array  # inlet and outlet × arcs: kW for each bar² there
    margin: float  # relative: how far limits are widened

    def of_arc(self, arc: int, tail: int, head: int) -> tuple[float, float, float]:
        """Return the prices of an arc's potentials and of its flow."""
        return float(self.ends[0, arc]), float(self.ends[1, arc]), float(self.gas[head] - self.gas[tail])


class Term(Protocol):
    """One part of the cost, which depends on a few quantities."""

    @property
    def quantities(self) -> Sequence[Affine]: ...

    def least(self, boxes: Sequence[Interval], prices: DualPrices) -> Array:
        """Return a lower bound for each box of the quantities, which is infinite only if it holds no point."""
        ...


def least_product(price: Array | float, values: Interval) -> Array:
    """Return the least of price × value within each range."""
    return np.minimum(price * values.low, price * values.high)


def pressures_in(gas: Gas, x: Interval) -> Interval:
    """Return the pressures that have these potentials."""
    pressures = Interval(gas.pressure_of(x.low), gas.pressure_of(x.high))
    return pressures.widened(1e-8) if gas.real else pressures


def potential_ratios(gas: Gas, ratio: Interval, x: Interval, y: Interval) -> Interval:
    """Return the range of y/x for a range of the ratio of their pressures."""
    real = gas.real
    if not real:
        return ratio**2
    p_in, p_out = pressures_in(gas, x), pressures_in(gas, y)
    ends = np.minimum(ratio.low, 1e9), np.minimum(ratio.high, 1e100)
    return Interval(*real.potential_ratios(ends, (p_in.low, p_in.high), (p_out.low, p_out.high)))


def ratios_in(x: Interval, y: Interval) -> Interval:
    """Return the range of y/x, for ranges that are not negative. At the origin every ratio counts."""
    return Interval(y.low / np.maximum(x.high, TINY), (y.high + TINY**0.5) / np.maximum(x.low, TINY))


def least_in_cone(a: Array | float, b: Array | float, x: Interval, y: Interval, ratio: Interval) -> Array:
    """Return the least of a·x + b·y in a box with y/x in a range, which has to meet the box's own.

    The best y for each x makes this convex in x, with one kink; so it is least there or at an end.
    """
    left = np.clip(y.low / np.maximum(ratio.high, TINY), x.low, x.high)
    right = np.clip(np.where(ratio.low > 0, y.high / np.maximum(ratio.low, TINY), np.inf), left, x.high)
    edge = np.where(np.asarray(b) >= 0, ratio.low, ratio.high)
    kink = np.clip(np.where(np.asarray(b) >= 0, y.low, y.high) / np.maximum(edge, TINY), left, right)
    first, second, third = (a * corner + b * np.clip(edge * corner, y.low, y.high) for corner in (left, kink, right))
    return np.minimum(np.minimum(first, second), third)


class CellVariables:
    """The variables that are cut into cells. Quantities that differ by a constant share one.

    Attributes:
        potential: Each node's, as a function of one variable.
        flow: Each arc's, likewise.
        limits: [low, high] of each variable.
    """

    def __init__(self, ranges: Ranges, margin: float) -> None:
        problem = ranges.arcs.problem
        contraction = Contraction(problem)
        self.limits = [[0.0, 0.0]]
        self.is_pressure = [False]
        self._known: dict[frozenset[tuple[int, int]], int] = {}
        self.cyclic = contraction.cyclic[: len(ranges.flow)]
        self.tied = contraction.tied
        self.flow = [self.of_flow(flow, *limits) for flow, limits in zip(self.cyclic, ranges.flow, strict=True)]
        numbers = [self._new(is_pressure=True) for _ in range(contraction.potential_count)]
        squares = zip(*(part.tolist() for part in contraction.potential), strict=True)
        self.potential = [Affine(numbers[variable], scale, offset) for variable, scale, offset in squares]
        exact = Interval(problem.p_min, problem.p_max).widened(margin).within(Interval(*np.array(ranges.pressure).T))
        for potential, low, high in zip(self.potential, exact.low.tolist(), exact.high.tolist(), strict=True):
            self._limit(potential, *map(problem.network.gas.potential, (low, max(high, low))))

    def of_flow(self, flow: CycleFlow, low: float, high: float) -> Affine:
        """Return a flow as a function of the one variable that it shares with all in series with it."""
        if not flow.cycles:
            return Affine(FIXED, 1.0, flow.constant)
        key, sign = flow.series
        if key not in self._known:
            self._known[key] = self._new(is_pressure=False)
        quantity = Affine(self._known[key], sign, flow.constant)
        self._limit(quantity, low, high)
        return quantity

    def range_of(self, quantity: Affine) -> Interval:
        return quantity.of(Interval(*self.limits[quantity.variable]))

    def _new(self, is_pressure: bool) -> int:
        self.limits.append([-np.inf, np.inf])
        self.is_pressure.append(is_pressure)
        return len(self.limits) - 1

    def _limit(self, quantity: Affine, low: float, high: float) -> None:
        low, high = quantity.inverse(low, high)
        limits = self.limits[quantity.variable]
        limits[:] = max(limits[0], low), min(limits[1], high)
