"""Shrink a program for given bounds, and remove what would stall Ipopt.

With the integers fixed, big-M rows turn into bounds, switched-off rows vanish, flows in branches
follow from the balance, and redundant linear equations go.
"""

from dataclasses import dataclass

import numpy as np

from gaspyomo.native.layouts import SLACK, WIDTH
from gaspyomo.native.library import kernels
from gaspyomo.nlp.dependence import redundant_rows
from gaspyomo.nlp.evaluator import Evaluator
from gaspyomo.nlp.program import Array, Program


@dataclass(frozen=True)
class Presolved:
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
    program: Program,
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
    sides, bounds, x = program.sides, np.array([lower, upper], dtype=float), np.array(start, dtype=float)
    kept = program.limited.copy() if only is None else program.limited & only
    live, used = np.zeros(len(evaluator.jacobian_rows), dtype=bool), np.zeros(len(x), dtype=bool)
    found = kernels().shrink(evaluator.compiled, sides, program.size, bounds, x, kept, live, used)
    is_possible, trail, entries, rest, linear = found
    if not is_possible:
        return None
    if independent:
        rows, columns = evaluator.jacobian_rows, evaluator.jacobian_columns
        equations = live & (linear & (sides[0] == sides[1]))[rows]
        scaled = entries[equations] * program.size[columns[equations]]
        redundant = redundant_rows(rows[equations], columns[equations], scaled, sides[0] - rest, SLACK)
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


def handed_over(program: Program, rows: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the bounds with those that a variable gets from its twin in other units, by an equation among `rows`."""
    chosen = rows & program.linear_constraints() & (np.bincount(program.linear_rows, minlength=len(rows)) == 2)
    chosen[:-1] &= program.row_lower == program.row_upper
    entries = np.flatnonzero(chosen[program.linear_rows])
    pairs = entries[np.argsort(program.linear_rows[entries], kind="stable")].reshape(-1, 2)
    (own, twin), lower, upper = np.vstack([pairs, pairs[:, ::-1]]).T, lower.copy(), upper.copy()
    row, other, slopes = program.linear_rows[own], program.linear_columns[twin], program.linear_values
    ends = (program.row_lower[row] - program.offsets[row] - slopes[twin] * [lower[other], upper[other]]) / slopes[own]
    give = WIDTH * program.size[program.linear_columns[own]] * (lower < upper)[other]  # for rounding errors
    np.maximum.at(lower, program.linear_columns[own], ends.min(axis=0, initial=np.inf) - give)
    np.minimum.at(upper, program.linear_columns[own], ends.max(axis=0, initial=-np.inf) + give)
    return lower, upper


def forced(program: Program, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the bounds with those variables fixed that a linear row can only be met by, at one of their bounds."""
    rows, columns, count = program.linear_rows, program.linear_columns, len(program.offsets)
    linear, lower, upper = program.linear_constraints(), lower.copy(), upper.copy()
    for sign, side in ((1, program.row_upper), (-1, program.row_lower)):
        slopes = sign * program.linear_values
        ends = np.where(slopes > 0, lower[columns], upper[columns])
        room = sign * (np.append(side, 0.0) - program.offsets)
        with np.errstate(invalid="ignore"):
            chosen = (linear & (np.abs(room - np.bincount(rows, slopes * ends, count)) <= WIDTH))[rows]
        lower[columns[chosen]] = upper[columns[chosen]] = ends[chosen]
    return lower, upper
