"""Shrink an NLP for given bounds, and remove what would stall Ipopt.

With the integers fixed, big-M rows turn into bounds, switched-off rows vanish, flows in branches follow from the
balance, and redundant linear equations go.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gaspyomo.kernels.arrays import CONTRADICTION, FIXED_WIDTH, Array
from gaspyomo.kernels.library import kernels
from gaspyomo.nlp.evaluator import Evaluator
from gaspyomo.nlp.program import Nlp

CANCELLED = 1e-10  # relative size below which a difference is rounding error
PIVOT = 0.01  # smallest pivot, relative to the largest entry of its column
INSIDE = 1e-4  # of a variable's size: nearer to a bound, a barrier method has no room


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
        min_pivot = PIVOT * max([abs(matrix[row][column]) for row in others])
        # Adding the shortest row to the longer ones keeps the work near linear on networks.
        pivot = min([(len(matrix[row]), row) for row in others if abs(matrix[row][column]) >= min_pivot])[1]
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


@dataclass(frozen=True)
class Presolved:
    """What presolve leaves of an NLP."""

    bounds: Array  # lower and upper
    x: Array  # the start, within the bounds
    free: Array  # mask of the columns left
    kept: Array  # mask of the rows left, with the objective
    live: Array  # mask of the Jacobian's entries left
    trail: Array  # the rows that became bounds

    @property
    def lower(self) -> Array:
        return self.bounds[0]

    @property
    def upper(self) -> Array:
        return self.bounds[1]


def presolve(
    program: Nlp,
    evaluator: Evaluator,
    lower: Array,
    upper: Array,
    start: Array,
    only: Array | None = None,
    *,
    independent: bool = True,
) -> Presolved | None:
    """Return what is left to solve, or None if the linear rows and the bounds contradict each other.

    `only` is a mask of the rows to consider, the objective included. Redundant equations go only if the rest are to be
    `independent`.
    """
    sides = program.sides
    bounds = np.array([lower, upper], dtype=float)
    x = np.array(start, dtype=float)
    kept = program.limited.copy() if only is None else program.limited & only
    live = np.zeros(len(evaluator.jacobian_rows), dtype=bool)
    used = np.zeros(len(x), dtype=bool)
    is_possible, trail, entries, fixed_part, linear = kernels().shrink(
        evaluator.compiled, sides, program.size, bounds, x, kept, live, used
    )
    if not is_possible:
        return None
    if independent:
        rows, columns = evaluator.jacobian_rows, evaluator.jacobian_columns
        equations = live & (linear & (sides[0] == sides[1]))[rows]
        scaled = entries[equations] * program.size[columns[equations]]
        redundant = redundant_rows(rows[equations], columns[equations], scaled, sides[0] - fixed_part, CONTRADICTION)
        if redundant is None:
            return None
        kept[redundant] = False
        live &= kept[rows]
    return Presolved(bounds, x, used, kept, live, trail.reshape(-1, 5))


def restore_multipliers(reduced: Presolved, evaluator: Evaluator, slopes: Array, multipliers: Array) -> Array:
    """Complete the rows' multipliers with those of rows that became bounds, and return the reduced costs."""
    costs = np.zeros(len(reduced.x))
    rows = evaluator.compiled
    kernels().restore(rows.starts, rows.columns, reduced.trail, reduced.bounds, slopes, multipliers, costs)
    return costs


def degenerate_part(program: Nlp, reduced: Presolved, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return masks of the rows to drop and of the columns to hold, for a solver that has no presolve of its own.

    The NLP stays the same, but gets an interior and independent equations. An equation that gives a column a value
    inside its bounds `lower` and `upper` does no harm, and stays with its dual.
    """
    rows, columns = reduced.trail[:, :2].T.astype(int)
    margin = INSIDE * program.size
    is_inside = (lower + margin < reduced.x) & (reduced.x < upper - margin)
    defines = (program.row_lower == program.row_upper)[rows] & is_inside[columns]
    is_needed = reduced.kept.copy()
    is_needed[rows[defines | reduced.free[columns]]] = True
    is_held = ~reduced.free
    is_held[columns[defines]] = False
    return ~is_needed[:-1], is_held


def with_twin_bounds(program: Nlp, rows: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the bounds with those that a variable gets from its twin in other units, by an equation among `rows`."""
    chosen = rows & program.linear_constraints() & (np.bincount(program.linear_rows, minlength=len(rows)) == 2)
    chosen[:-1] &= program.row_lower == program.row_upper
    entries = np.flatnonzero(chosen[program.linear_rows])
    pairs = entries[np.argsort(program.linear_rows[entries], kind="stable")].reshape(-1, 2)
    entry, twin = np.vstack([pairs, pairs[:, ::-1]]).T
    lower = lower.copy()
    upper = upper.copy()
    row = program.linear_rows[entry]
    other = program.linear_columns[twin]
    slopes = program.linear_values
    ends = (program.row_lower[row] - program.offsets[row] - slopes[twin] * [lower[other], upper[other]]) / slopes[entry]
    give = FIXED_WIDTH * program.size[program.linear_columns[entry]] * (lower < upper)[other]  # for rounding errors
    np.maximum.at(lower, program.linear_columns[entry], ends.min(axis=0, initial=np.inf) - give)
    np.minimum.at(upper, program.linear_columns[entry], ends.max(axis=0, initial=-np.inf) + give)
    return lower, upper


def with_forced_values(program: Nlp, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the bounds with those variables fixed that a linear row can only be met by, at one of their bounds."""
    rows = program.linear_rows
    columns = program.linear_columns
    count = len(program.offsets)
    linear = program.linear_constraints()
    lower = lower.copy()
    upper = upper.copy()
    for sign, side in ((1, program.row_upper), (-1, program.row_lower)):
        slopes = sign * program.linear_values
        ends = np.where(slopes > 0, lower[columns], upper[columns])
        room = sign * (np.append(side, 0.0) - program.offsets)
        with np.errstate(invalid="ignore"):
            chosen = (linear & (np.abs(room - np.bincount(rows, slopes * ends, count)) <= FIXED_WIDTH))[rows]
        lower[columns[chosen]] = upper[columns[chosen]] = ends[chosen]
    return lower, upper


EQUATION_SLACK = 1e-9  # half the width of an equation that is posed as a range


class Subproblem:
    """The kept rows over the free, scaled variables y = x/size, with the callbacks that cyipopt calls."""

    def __init__(self, program: Nlp, evaluator: Evaluator, reduced: Presolved) -> None:
        self.program = program
        self.reduced = reduced
        self.columns = np.flatnonzero(reduced.free)
        self.rows = np.flatnonzero(reduced.kept[:-1])
        self.size = program.size[self.columns]
        self.lower = reduced.lower[self.columns] / self.size
        self.upper = reduced.upper[self.columns] / self.size
        self.start = reduced.x[self.columns] / self.size
        self.row_lower = program.row_lower[self.rows]
        self.row_upper = program.row_upper[self.rows]
        equations = self.row_lower == self.row_upper
        if equations.sum() > len(self.columns):  # Ipopt refuses these outright, even when they agree
            self.row_lower = self.row_lower - EQUATION_SLACK * equations
            self.row_upper = self.row_upper + EQUATION_SLACK * equations

        self._evaluator = evaluator
        self._part = evaluator.part(reduced.kept)
        new_column = np.cumsum(reduced.free) - 1
        new_row = np.cumsum(reduced.kept) - 1
        rows, columns = evaluator.jacobian_rows, evaluator.jacobian_columns
        in_objective = rows == len(reduced.kept) - 1
        self._in_gradient = np.flatnonzero(reduced.live & in_objective)
        self._gradient_columns = new_column[columns[self._in_gradient]]
        self._in_jacobian = np.flatnonzero(reduced.live & ~in_objective)
        self._jacobian_pattern = new_row[rows[self._in_jacobian]], new_column[columns[self._in_jacobian]]
        self._jacobian_scale = self.size[self._jacobian_pattern[1]]
        rows, columns = evaluator.hessian_rows, evaluator.hessian_columns
        self._in_hessian = np.flatnonzero(reduced.free[rows] & reduced.free[columns])
        self._hessian_pattern = new_column[rows[self._in_hessian]], new_column[columns[self._in_hessian]]
        self._hessian_scale = self.size[self._hessian_pattern[0]] * self.size[self._hessian_pattern[1]]
        self._at = b""
        self._cached: tuple[Array, Array]

    def expand(self, y: Array) -> Array:
        """Return the values of all the program's variables."""
        x = self.reduced.x.copy()
        x[self.columns] = y * self.size
        return x

    def all_multipliers(self, multipliers: Array, objective_factor: float = 1.0) -> Array:
        """Return a multiplier for every row of the program."""
        full = np.zeros(len(self.reduced.kept))
        full[self.rows] = multipliers
        full[-1] = objective_factor
        return full

    def objective(self, y: Array) -> float:
        return self._first_order(y)[0][-1]

    def constraints(self, y: Array) -> Array:
        return self._first_order(y)[0][self.rows]

    def gradient(self, y: Array) -> Array:
        return np.bincount(self._gradient_columns, self._first_order(y)[1][self._in_gradient], len(y)) * self.size

    def jacobian(self, y: Array) -> Array:
        return self._first_order(y)[1][self._in_jacobian] * self._jacobian_scale

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._jacobian_pattern

    def hessian(self, y: Array, multipliers: Array, objective_factor: float) -> Array:
        full = self.all_multipliers(multipliers, objective_factor)
        entries = self._evaluator.hessian(self.expand(y), full, self._part)
        return entries[self._in_hessian] * self._hessian_scale

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._hessian_pattern

    def _first_order(self, y: Array) -> tuple[Array, Array]:
        key = y.tobytes()
        if key != self._at:
            self._cached = self._evaluator.first_order(self.expand(y), self._part)
            self._at = key
        return self._cached
