"""Solve linearised equations for some of their variables, which leaves the others free."""

import contextlib

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gaspyomo.nlp.program import Array

PIVOT = 1e-9  # below this, the equations count as dependent
SPARSE = 260  # columns from which sparse matrices pay
GROWTH = 1e3  # of a solved variable against a free one, at which they are chosen anew


class Breakdown(Exception):
    """This method cannot tell; Ipopt has to."""


class Equations:
    """slopes · step = −misses, with the slopes as rows, columns and values; entries at one position add up.

    Attributes:
        basis: The directions that keep the equations and, as a last column, a step that mends them.
        order: The variables that are solved for, then the free ones. A nearby point's serves, if one is given.
    """

    def __init__(self, slopes: tuple[Array, Array, Array], misses: Array, count: int, order: Array | None) -> None:
        self._rank = rank = len(misses)
        if rank >= count:
            raise Breakdown
        self.order, self._sparse, solved = np.arange(count), None, np.zeros((0, count + 1))
        if rank:
            found = self._sparsely(slopes, misses, order) if order is not None and count >= SPARSE else None
            solved = self._densely(slopes, misses, count) if found is None else found
        self.basis = np.zeros((count, count - rank + 1))
        self.basis[self.order[:rank]], self.basis[self.order[rank:], np.arange(count - rank)] = solved, 1.0

    def multipliers(self, gradient: Array) -> Array:
        """Return those that cancel a gradient in the variables that are solved for."""
        own = -gradient[self.order[: self._rank]]
        if self._sparse is not None:
            return self._sparse.solve(own, trans="T")
        if not self._rank:
            return own
        return lapack.dtrtrs(self._dense, lapack.dtrtrs(self._dense, own, lower=1, unitdiag=1)[0])[0]

    def _densely(self, slopes: tuple[Array, Array, Array], misses: Array, count: int) -> Array:
        (rows, columns, values), rank = slopes, self._rank
        matrix = np.bincount(rows * count + columns, values, rank * count).reshape(rank, count)
        factors, swaps, _ = lapack.dgetrf(matrix.T, overwrite_a=True)  # its pivots choose the variables
        if not np.abs(factors.diagonal()).min() > PIVOT:
            raise Breakdown
        self.order = lapack.dlaswp(np.arange(count, dtype=float)[:, None], swaps)[:, 0].astype(int)
        self._dense = np.asfortranarray(factors[:rank])
        sides = np.column_stack([-factors[rank:].T, lapack.dtrtrs(self._dense, -misses, trans=1)[0]])
        return lapack.dtrtrs(self._dense, sides, lower=1, trans=1, unitdiag=1)[0]

    def _sparsely(self, slopes: tuple[Array, Array, Array], misses: Array, order: Array) -> Array | None:
        from scipy.sparse.linalg import splu  # slow to import

        (rows, columns, values), rank = slopes, self._rank
        columns, free = np.argsort(order)[columns], len(order) - rank
        own = columns < rank
        sides = np.bincount(((columns - rank) * rank + rows)[~own], values[~own], free * rank)
        with contextlib.suppress(RuntimeError):  # singular
            factors = splu(sparse.csc_array((values[own], (rows[own], columns[own])), (rank, rank)))
            solved = factors.solve(-np.append(sides, misses).reshape(free + 1, rank).T)
            if np.abs(solved).max() < GROWTH:
                self.order, self._sparse = order, factors
                return solved
        return None
