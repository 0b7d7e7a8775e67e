"""The highest value of any of many rectangles that touch a given one, in constant time."""

from collections.abc import Sequence

import numpy as np

from gaspyomo.proof.intervals import Interval
from gaspyomo.reduced.problem import Array


class Highest:
    """Rectangles with one or two sides, put on a grid of `bins`. An answer is never too low, and −∞ if none touches.

    Every range of bins is the union of two whose length is a power of 2, and the table holds all of those.
    """

    def __init__(self, sides: Sequence[Interval], values: Array, bins: Sequence[int]) -> None:
        self._hull = [(float(side.low.min()), float(side.high.max())) for side in sides]
        self._bins, levels = bins, [count.bit_length() for count in bins]
        self._level = np.log2(np.arange(1, max(bins) + 1)).astype(np.intp)
        table = np.full([size for pair in zip(levels, bins, strict=True) for size in pair], -np.inf, np.float32)
        self._table, rounded = table.reshape(-1), values.astype(np.float32)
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
            own = [level * bins + first, level * bins + np.maximum(last + 1 - (1 << level), first)]
            corners = [outer * (bins * bins.bit_length()) + each for outer in corners for each in own] or own
        return corners
