"""Interval arithmetic on arrays, so that the maps' own formulas give bounds over a cell."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from gaspyomo.base.fields import Value


@dataclass(frozen=True)
class Interval:
    low: Value
    high: Value

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to us

    @classmethod
    def of(cls, value: Value) -> "Interval":
        """Return a number as an interval, and an interval as it is."""
        return value if isinstance(value, Interval) else cls(value, value)

    @property
    def is_empty(self) -> Value:
        return self.low > self.high

    def hull(self) -> "Interval":
        """Return the one interval that holds them all."""
        return Interval(float(np.min(self.low)), float(np.max(self.high)))

    def within(self, other: "Interval") -> "Interval":
        """Return what the two have in common, which may be empty."""
        return Interval(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def widened(self, share: float, size: float = 0.0) -> "Interval":
        """Return the interval with each end moved out by a share of its own size and of `size`."""
        return Interval(self.low - share * (abs(self.low) + size), self.high + share * (abs(self.high) + size))

    def __getitem__(self, at: Value) -> "Interval":
        return Interval(self.low[at], self.high[at])

    def __add__(self, other: Value) -> "Interval":
        other = Interval.of(other)
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: Value) -> "Interval":
        other = Interval.of(other)
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(reduce(np.minimum, corners), reduce(np.maximum, corners))

    def __truediv__(self, number: float) -> "Interval":
        return self * (1 / number)

    def __pow__(self, power: int) -> "Interval":
        return reduce(Interval.__mul__, [self] * power)

    __radd__, __rmul__ = __add__, __mul__
