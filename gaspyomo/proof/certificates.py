"""What a linear program proves. HiGHS only supplies multipliers; the bound that they give is worked out here.

For any multipliers y, cost·x = (cost − y·A)·x + y·(A·x), and each term on the right has a least value within the
ranges. So poor multipliers make a bound weak, never wrong. With no cost, a bound above 0 shows that there is no x.
"""

import math
from typing import NamedTuple

import numpy as np

from gaspyomo.reduced.linear import Highs, Program
from gaspyomo.reduced.problem import Array

GIVE = 2e-7  # each row is widened by this share of the most that its terms add up to: far more than any rounding error
ROUNDING = 1e-12  # of the sizes of all terms in a bound, taken off it


class Least(NamedTuple):
    """A proven bound: ∞ if there is no point, and −∞ if nothing was shown. `x` is HiGHS's own answer."""

    bound: float
    x: Array | None = None


class Certified:
    """A program with its integers relaxed, for one objective after another. All its columns have finite ranges."""

    def __init__(self, program: Program) -> None:
        columns, rows, self._matrix = program.arrays()
        self.ranges, self._size = columns[:2], np.abs(columns[:2]).max(axis=0)
        self._reach = abs(self._matrix) @ self._size + 1.0
        give = GIVE * np.outer([-1, 1], self._reach)
        self._rows, columns[2:] = rows + give, 0.0
        # HiGHS gets more give, so that its multipliers have some to spare.
        self._highs = Highs(columns.copy(), rows + 2 * give, self._matrix, presolve="off")

    def least(self, cost: Array, deadline: float) -> Least:
        """Return how low cost·x can be."""
        x, multipliers = self._highs.solve_linear(cost, deadline)
        if multipliers is None:
            return Least(-math.inf)
        if x is None:
            is_empty = any(self.bound(0 * cost, way * multipliers) > 0 for way in (1, -1))
            return Least(math.inf if is_empty else -math.inf)
        return Least(self.bound(cost, multipliers), x)

    def bound(self, cost: Array, multipliers: Array) -> float:
        """Return the bound on cost·x that these multipliers of the rows prove."""
        side = np.where(multipliers > 0, self._rows[0], self._rows[1])
        multipliers, side = np.where(np.isfinite(side), [multipliers, side], 0.0)
        reduced = cost - multipliers @ self._matrix
        bound = multipliers @ side + (reduced * self.ranges).min(axis=0).sum()
        sizes = np.abs(multipliers) @ (np.abs(side) + self._reach) + np.abs(cost) @ self._size
        return float(bound - ROUNDING * sizes) if np.isfinite(bound) else -math.inf

    def narrow(self, column: int, low: float, high: float) -> None:
        """Take a narrower range for a column from now on."""
        self.ranges[:, column] = low, high
        self._highs.set_range(column, low, high)
