"""An order of elimination for the matrix of a Newton step. One serves a program and any part of it."""

import casadi as ca
import numpy as np
from scipy import sparse

from gaspyomo.native.layouts import Pattern, indices
from gaspyomo.nlp.program import Array

SHORT = 12  # entries of a constraint that is eliminated before its variables, which ties each to all the others


def ordered(variables: int, constraints: int, rows: Array, columns: Array, sources: Array, nothing: int) -> Pattern:
    """Return the pattern of a symmetric matrix, given its lower triangle. The source `nothing` holds a zero.

    Short constraints come first. What they leave is positive definite at a minimum, and so needs no pivoting. The rest
    come by approximate minimum degree.
    """
    count = variables + constraints
    is_first = (np.arange(count) >= variables) & (np.bincount(rows, minlength=count) <= SHORT)
    rest, number, early = np.flatnonzero(~is_first), np.cumsum(~is_first) - 1, is_first[rows]
    short = sparse.csr_array((np.ones(early.sum()), (rows[early], number[columns[early]])), (count, len(rest)))
    ends = number[rows[~early]], number[columns[~early]], np.arange(len(rest))
    others = np.concatenate(ends), np.concatenate([ends[1], ends[0], ends[2]])
    graph = (short.T @ short + sparse.csc_array((np.ones(len(others[0])), others), (len(rest),) * 2)).tocsc()
    graph.sort_indices()
    best = ca.Sparsity(len(rest), len(rest), graph.indptr.tolist(), graph.indices.tolist()).amd() if len(rest) else []
    order = np.append(np.flatnonzero(is_first), rest[best])

    position, is_diagonal = np.argsort(order), rows == columns
    diagonal = np.full(count, nothing)
    diagonal[position[rows[is_diagonal]]] = sources[is_diagonal]
    above, own = np.sort([position[rows[~is_diagonal]], position[columns[~is_diagonal]]], axis=0)
    by_column = np.argsort(own, kind="stable")
    starts = np.searchsorted(own[by_column], np.arange(count + 1))
    return Pattern(*map(indices, (order, starts, above[by_column], sources[~is_diagonal][by_column], diagonal)))
