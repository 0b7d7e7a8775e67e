"""Interval arithmetic on arrays, so that a map's own formulas give bounds over a cell; and maxima over ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import Array


@dataclass(frozen=True)
class Interval:
    """A closed range, or an array of them."""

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

    def __getitem__(self, index: Value) -> "Interval":
        return Interval(self.low[index], self.high[index])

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

    __radd__ = __add__
    __rmul__ = __mul__


class RangeMaximum:
    """The highest value among many rectangles that touch a given one, in constant time.

    The rectangles have one or two `sides`, and are put on a grid of `bins`. Every range of bins is the union of two
    whose length is a power of 2, and the table holds all of those.
    """

    def __init__(self, sides: Sequence[Interval], values: Array, bins: Sequence[int]) -> None:
        self._hull = [(float(side.low.min()), float(side.high.max())) for side in sides]
        self._bins = bins
        levels = [count.bit_length() for count in bins]
        self._level = np.log2(np.arange(1, max(bins) + 1)).astype(np.intp)
        table = np.full([size for pair in zip(levels, bins, strict=True) for size in pair], -np.inf, np.float32)
        self._table = table.reshape(-1)
        rounded = values.astype(np.float32)
        rounded = np.where(rounded < values, np.nextafter(rounded, np.float32(np.inf)), rounded)
        for corner in self._corners(sides):
            np.maximum.at(self._table, corner, rounded)
        along = [np.moveaxis(table, (2 * axis, 2 * axis + 1), (0, 1)) for axis in range(len(bins))]
        for view in along:  # hand each value down to the bins that it covers
            for level in range(len(view) - 1, 0, -1):
                half = 1 << (level - 1)
                np.maximum(view[level - 1], view[level], out=view[level - 1])
                np.maximum(view[level - 1, half:], view[level, :-half], out=view[level - 1, half:])
        for view in along:  # and gather them up again
            for level in range(1, len(view)):
                half = 1 << (level - 1)
                np.maximum(view[level - 1, :-half], view[level - 1, half:], out=view[level, :-half])

    def over(self, *sides: Interval) -> Array:
        """Return a value for each given rectangle that is never too low, and −∞ if none touches it."""
        first, *others = (self._table.take(corner) for corner in self._corners(sides))
        for other in others:
            np.maximum(first, other, out=first)
        for side, (low, high) in zip(sides, self._hull, strict=True):
            first[(side.high < low) | (side.low > high)] = -np.inf
        return first.astype(float)

    def _corners(self, sides: Sequence[Interval]) -> list[Array]:
        """The bin rises with the value, so ranges that meet share a bin, however the arithmetic rounds."""
        corners: list[Array] = []
        for side, (low, high), bins in zip(sides, self._hull, self._bins, strict=True):
            scale = bins / max(high - low, 1e-12 * abs(high), 1e-100)
            first, last = (((end - low) * scale).clip(0, bins - 1).astype(np.intp) for end in (side.low, side.high))
            level = self._level.take(last - first, mode="clip")
            along = [level * bins + first, level * bins + np.maximum(last + 1 - (1 << level), first)]
            corners = [outer * (bins * bins.bit_length()) + start for outer in corners for start in along] or along
        return corners
