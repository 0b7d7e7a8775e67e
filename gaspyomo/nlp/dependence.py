"""Find linear equations that follow from the others, by sparse Gaussian elimination."""

from collections import defaultdict

from gaspyomo.nlp.program import Array

CANCELLED = 1e-10  # relative size below which a difference is rounding error
PIVOT = 0.01  # smallest pivot, relative to the largest entry of its column


def redundant_rows(rows: Array, columns: Array, values: Array, sides: Array, tolerance: float) -> list[int] | None:
    """Return rows of A·x = sides that can be dropped, or None if the equations contradict each other."""
    matrix: dict[int, dict[int, float]] = defaultdict(dict)
    holders: dict[int, set[int]] = defaultdict(set)
    for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
        matrix[row][column] = value
        holders[column].add(row)
    side = sides.tolist()
    for column in sorted(holders, key=lambda column: len(holders[column])):
        others = holders[column]
        if not others:
            continue
        least = PIVOT * max([abs(matrix[row][column]) for row in others])
        # Adding the shortest row to the longer ones keeps the work near linear on networks.
        pivot = min([(len(matrix[row]), row) for row in others if abs(matrix[row][column]) >= least])[1]
        entries = matrix.pop(pivot)
        for j in entries:
            holders[j].remove(pivot)
        for row in list(others):
            target = matrix[row]
            factor = target[column] / entries[column]
            side[row] -= factor * side[pivot]
            for j, value in entries.items():
                target[j] = target.get(j, 0.0) - factor * value
                if abs(target[j]) <= CANCELLED * abs(factor * value):
                    del target[j]
                    holders[j].discard(row)
                else:
                    holders[j].add(row)
    return None if any(abs(side[row]) > tolerance for row in matrix) else list(matrix)
