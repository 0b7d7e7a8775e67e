"""Sparse L·D·Lᵀ in a fixed order, row by row of L. The structure is found once, and serves many factorisations."""

import numpy as np

from gaspyomo.kernels.arrays import Floats, Indices
from gaspyomo.kernels.jit import helper, signed


@helper
def analyse(starts: Indices, above: Indices) -> tuple[Indices, Indices, Indices, Indices, Indices]:
    """Return L's structure for an upper triangle by columns.

    That is the start of each column and each entry's row; and by rows, each start, each column, and the entry.
    """
    count = len(starts) - 1
    parent = np.zeros(count, np.uint32)
    seen = np.zeros(count, np.uint32)
    by_column = np.zeros(count + 1, np.uint32)
    by_row = np.zeros(count + 1, np.uint32)
    for k in range(count):  # row k has an entry at each ancestor of the matrix's own, in the elimination tree
        seen[k] = k
        by_row[k + 1] = by_row[k]
        for entry in range(starts[k], starts[k + 1]):
            i = above[entry]
            while seen[i] != k:
                if parent[i] == 0:
                    parent[i] = k
                by_column[i + 1] += 1
                by_row[k + 1] += 1
                seen[i] = k
                i = parent[i]
    filled = np.zeros(count, np.uint32)
    for k in range(count):
        by_column[k + 1] += by_column[k]
        filled[k] = by_column[k]
    size = signed(by_row[count])
    rows = np.zeros(size, np.uint32)
    columns = np.zeros(size, np.uint32)
    entries = np.zeros(size, np.uint32)
    for k in range(count):
        seen[k] = k
        for entry in range(starts[k], starts[k + 1]):
            i = above[entry]
            while seen[i] != k:
                rows[filled[i]] = k
                filled[i] += 1
                seen[i] = k
                i = parent[i]
    for k in range(count):
        filled[k] = by_row[k]
    for k in range(count):
        for entry in range(by_column[k], by_column[k + 1]):
            at = filled[rows[entry]]
            columns[at] = k
            entries[at] = entry
            filled[rows[entry]] = at + 1
    return by_column, rows, by_row, columns, entries


@helper
def factorise(
    starts: Indices, above: Indices, values: Floats, structure: tuple[Indices, ...], lower: Floats, pivots: Floats
) -> int:
    """Fill `lower`, and turn the diagonal in `pivots` into 1/D. Returns how many are negative, or −1 if one is 0."""
    by_column, rows, by_row, columns, entries = structure
    negative = 0
    row = np.zeros(len(pivots), np.float64)
    for k in range(len(pivots)):
        for entry in range(starts[k], starts[k + 1]):
            row[above[entry]] = values[entry]
        pivot = pivots[k]
        for position in range(by_row[k], by_row[k + 1]):
            i = columns[position]
            target = entries[position]
            value = row[i]
            row[i] = 0.0
            for entry in range(by_column[i], target):
                row[rows[entry]] -= lower[entry] * value
            lower[target] = value * pivots[i]
            pivot -= lower[target] * value
        if not abs(pivot) > 0:
            return -1
        negative += pivot < 0
        pivots[k] = 1 / pivot
    return negative


@helper
def solve(structure: tuple[Indices, ...], lower: Floats, pivots: Floats, x: Floats) -> None:
    """Turn a right-hand side into the solution."""
    by_column = structure[0]
    rows = structure[1]
    for k in range(len(x)):
        value = x[k]
        for entry in range(by_column[k], by_column[k + 1]):
            x[rows[entry]] -= lower[entry] * value
    for k in range(len(x) - 1, -1, -1):
        value = x[k] * pivots[k]
        for entry in range(by_column[k], by_column[k + 1]):
            value -= lower[entry] * x[rows[entry]]
        x[k] = value
