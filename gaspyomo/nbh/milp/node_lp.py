"""The LP that a tree solves at each node, and what its answers say about the choices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.highs import COST, DEVEX, INTEGRALITY, Highs, LpAnswer, Milp, dual_bound
from gaspyomo.nbh.milp.choices import Choices, Conflicts

SAFETY = 0.01  # of the excess by which an LP is infeasible: its conflict needs as much, so that a tie rules nothing out
ITERATIONS_PER_ROW = 20  # beyond this, the simplex method is cycling


class ChoiceTerms(NamedTuple):
    """What the choices add to the rows. A *term* is one choice in one row, and has an entry for each member."""

    row: Array
    member: Array
    factor: Array
    term: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array, choices: Choices) -> "ChoiceTerms":
        """Return those of a matrix that is rows × members."""
        entries = matrix.tocoo()
        count = max(len(choices.sizes), 1)
        rows, chosen = np.divmod(np.unique(entries.row.astype(int) * count + choices.choice_of[entries.col]), count)
        sizes = choices.sizes[chosen]
        term = np.repeat(np.arange(len(rows)), sizes)
        member = (choices.firsts[chosen] - np.cumsum(sizes) + sizes)[term] + np.arange(len(term))
        return cls(rows[term], member, matrix[rows[term], member] if len(term) else np.zeros(0), term)

    def ranges(self, rows: int) -> Array:
        """Return the least and the most that the choices add to each of so many rows."""
        firsts = np.flatnonzero(np.diff(self.term, prepend=-1))
        ends = (extreme.reduceat(self.factor, firsts) for extreme in (np.minimum, np.maximum))
        return np.array([np.bincount(self.row[firsts], end, rows) for end in ends])


class NodeLp:
    """The LP of a tree's nodes: its MILP without the fixed columns, and without the rows that cannot bind.

    Args:
        milp: Its columns have finite ranges, and a row makes each choice's binaries sum to 1.
        choices: The members of each choice.
        binaries: The column of each member.
    """

    def __init__(self, milp: Milp, choices: Choices, binaries: Array) -> None:
        columns, rows, matrix = milp.arrays()
        columns[INTEGRALITY] = 0
        is_free = columns[0] != columns[1]
        self._free = np.flatnonzero(is_free)
        self._fixed = np.where(is_free, 0.0, columns[0])
        self._constant = float(columns[COST] @ self._fixed)
        self._columns = columns[:, is_free]
        self._binaries = np.searchsorted(self._free, binaries)
        rows = rows - matrix @ self._fixed
        matrix = matrix[:, self._free].tocsr()

        low, high = self._row_ranges(matrix, choices)
        tolerance = 1e-7 * (1 + np.abs(low) + np.abs(high))
        binds = (low < rows[0] - tolerance) | (high > rows[1] + tolerance)
        binds |= (rows[0] == rows[1]) & (np.diff(matrix[:, self._binaries].indptr) > 0)  # the sums that make choices
        self._rows = rows[:, binds]
        self._span = (high - low + tolerance)[binds]
        self._matrix = matrix[binds]
        self._transposed = self._matrix.T.tocsr()
        self._terms = ChoiceTerms.of(self._matrix[:, self._binaries], choices)
        self._is_open = np.ones(len(binaries), dtype=bool)
        self.height = len(self._span)
        options = {
            "presolve": "off",
            "simplex_dual_edge_weight_strategy": DEVEX,
            "simplex_iteration_limit": ITERATIONS_PER_ROW * (self.height + 100),
        }
        self.highs = Highs(self._columns, self._rows, self._matrix.tocsc(), **options)

    def solve(self, is_open: Array, cutoff: float, deadline: float) -> LpAnswer:
        """Solve with only these members. It may stop once the cost is sure to pass the cutoff."""
        changed = np.flatnonzero(is_open != self._is_open)
        self._is_open = is_open
        self.highs.set_ranges(self._binaries[changed], np.zeros(len(changed)), is_open[changed])
        return self.highs.solve_again(cutoff - self._constant, deadline)

    def cost(self, x: Array) -> float:
        """Return the MILP's objective at an answer."""
        return float(self._columns[COST] @ x) + self._constant

    def values(self, x: Array) -> Array:
        """Return each member's value in an answer."""
        return x[self._binaries]

    def misses(self, x: Array) -> Array:
        """Return for each member by what share of its span a row is missed, if it is chosen and all else stays."""
        row, member, factor, term = self._terms
        present = np.bincount(term, factor * self.values(x)[member])
        sums = (self._matrix @ x)[row] - present[term] + factor
        low, high = self._rows[:, row]
        misses = np.zeros(len(self._binaries))
        np.maximum.at(misses, member, np.maximum(low - sums, sums - high) / self._span[row])
        return misses

    def expanded(self, x: Array, chosen: Array) -> Array:
        """Return all of the MILP's columns for an answer, with these members chosen."""
        columns = self._fixed.copy()
        columns[self._free] = x
        columns[self._free[self._binaries]] = 0.0
        columns[self._free[self._binaries[chosen]]] = 1.0
        return columns

    def conflict(self, answer: LpAnswer, is_open: Array) -> Conflicts | None:
        """Return what the multipliers of a node's answer say about other nodes, if there are any."""
        if answer.multipliers is None:
            return None
        cost = np.zeros(len(self._free)) if answer.is_infeasible else self._columns[COST]
        bound, reduced = dual_bound(cost, self._columns[:2], self._rows, self._transposed, answer.multipliers)
        rises = (-reduced[self._binaries]).clip(0)
        if not answer.is_infeasible:
            return Conflicts.one(rises, base=bound + self._constant)
        excess = bound + rises @ ~is_open
        return Conflicts.one(rises, enough=SAFETY * excess - bound) if excess > 0 else None

    def _row_ranges(self, matrix: sparse.csr_array, choices: Choices) -> Array:
        """Return the least and the most that each row can add up to."""
        ranges = self._columns[:2].copy()
        ranges[:, self._binaries] = 0.0
        middle = matrix @ ranges.mean(axis=0)
        half = abs(matrix) @ np.abs(ranges[1] - ranges[0]) / 2
        by_choices = ChoiceTerms.of(matrix[:, self._binaries], choices).ranges(len(middle))
        return by_choices + np.array([middle - half, middle + half])
