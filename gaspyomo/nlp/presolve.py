"""Shrink a program for given bounds, and remove what would stall Ipopt.

With the integers fixed, big-M rows turn into bounds, switched-off rows vanish, flows in branches
follow from the balance, and redundant linear equations go.
"""

from dataclasses import dataclass

import numpy as np

from gaspyomo.nlp.dependence import redundant_rows
from gaspyomo.nlp.evaluator import Evaluator
from gaspyomo.nlp.program import Array, Program
from gaspyomo.nlp.templates import FIXED, FREE, ONE, ZERO

SLACK = 5e-7  # how far, scaled, bounds and rows may contradict each other before it counts
WIDTH = 1e-10  # a variable whose scaled range is narrower is fixed


@dataclass(frozen=True)
class Tightening:
    """Rows that became bounds in one pass: each has `slopes` × its column, plus a constant."""

    rows: Array
    columns: Array
    slopes: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Presolved:
    lower: Array
    upper: Array
    x: Array  # the start, within the bounds
    free: Array  # mask of the columns left
    kept: Array  # mask of the rows left, with the objective
    trail: list[Tightening]


def presolve(
    program: Program, evaluator: Evaluator, lower: Array, upper: Array, start: Array, only: Array | None = None
) -> Presolved | None:
    """Return what is left to solve, or None if the linear rows and the bounds contradict each other.

    `only` is a mask of the rows to consider, the objective included.
    """
    lower, upper = lower.copy(), upper.copy()
    low, high = np.append(program.row_lower, -np.inf), np.append(program.row_upper, np.inf)
    rows, columns = evaluator.jacobian_rows, evaluator.jacobian_columns
    kept, trail = np.ones(len(low), dtype=bool) if only is None else only.copy(), list[Tightening]()
    kept[:-1] &= np.isfinite(low[:-1]) | np.isfinite(high[:-1])
    if not _fix_narrow(lower, upper, program.size):
        return None
    while True:
        free = lower < upper
        x = np.clip(start, lower, upper)
        values, slopes = evaluator.first_order(x)
        live, linear = _structure(program, free, x)
        linear[-1] = False
        entries = live & (kept & linear)[rows]
        keys, position = np.unique(rows[entries] * len(x) + columns[entries], return_inverse=True)
        a = np.bincount(position, slopes[entries], len(keys))
        row, column = np.divmod(keys[a != 0], max(len(x), 1))
        a = a[a != 0]
        constant = values - np.bincount(row, a * x[column], len(low))
        while True:
            open_ = (lower < upper)[column]
            count = np.bincount(row[open_], minlength=len(low))
            rest = constant + np.bincount(row, a * np.where(open_, 0.0, lower[column]), len(low))
            done = kept & linear & (count <= 1)
            if not done.any():
                break
            kept &= ~done
            empty = done & (count == 0)
            if not (np.maximum(low[empty] - rest[empty], rest[empty] - high[empty]) <= SLACK).all():
                return None
            single = open_ & done[row]
            i, j, slope = row[single], column[single], a[single]
            ends = (low[i] - rest[i]) / slope, (high[i] - rest[i]) / slope
            trail.append(Tightening(i, j, slope, np.minimum(*ends), np.maximum(*ends)))
            outer = lower.copy(), upper.copy()
            np.maximum.at(lower, j, trail[-1].low)
            np.minimum.at(upper, j, trail[-1].high)
            if not _fix_narrow(lower, upper, program.size):
                return None
            lower, upper = np.clip(lower, *outer), np.clip(upper, *outer)
        if np.array_equal(free, lower < upper):
            break

    equations = open_ & (kept & (low == high))[row]
    scaled = a[equations] * program.size[column[equations]]
    redundant = redundant_rows(row[equations], column[equations], scaled, low - rest, SLACK)
    if redundant is None:
        return None
    kept[redundant] = False
    used = np.zeros(len(x), dtype=bool)
    used[columns[live & kept[rows]]] = True
    return Presolved(lower, upper, np.clip(start, lower, upper), used, kept, trail)


def restore_multipliers(reduced: Presolved, evaluator: Evaluator, x: Array, multipliers: Array) -> tuple[Array, Array]:
    """Complete the rows' multipliers with those of rows that became bounds; also return the reduced costs."""
    multipliers = multipliers.copy()
    rows, columns, slopes = evaluator.jacobian_rows, evaluator.jacobian_columns, evaluator.first_order(x)[1]

    def reduced_costs() -> Array:
        return np.bincount(columns, np.nan_to_num(slopes * multipliers[rows]), len(x))

    for step in reversed(reduced.trail):
        cost = reduced_costs()[step.columns]
        at_low = step.low >= reduced.lower[step.columns] - WIDTH
        at_high = step.high <= reduced.upper[step.columns] + WIDTH
        binding = np.flatnonzero(np.where(cost > 0, at_low, at_high))
        binding = binding[np.unique(step.columns[binding], return_index=True)[1]]
        multipliers[step.rows[binding]] = -cost[binding] / step.slopes[binding]
    return multipliers, reduced_costs()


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


def _fix_narrow(lower: Array, upper: Array, size: Array) -> bool:
    """Close ranges that are all but empty, in place. False if one is clearly empty."""
    width = (upper - lower) / size
    narrow = width <= WIDTH
    lower[narrow] = upper[narrow] = (lower[narrow] + upper[narrow]) / 2
    return bool((width >= -SLACK).all())


def _structure(program: Program, free: Array, x: Array) -> tuple[Array, Array]:
    """Return which Jacobian entries can be nonzero, and which rows are linear in the free variables."""
    kinds = np.where(free, FREE, np.where(x == 0, ZERO, np.where(x == 1, ONE, FIXED))).astype(np.uint8)
    live, linear = [free[program.linear_columns]], np.ones(len(program.offsets), dtype=bool)
    for group in program.groups:
        if slots := group.columns.shape[1]:
            patterns, position = np.unique(kinds[group.columns].view(f"V{slots}").ravel(), return_inverse=True)
            table = np.array([group.template.structure(bytes(pattern)) for pattern in patterns])[position]
            linear[group.rows[~table[:, 0]]] = False
            live.append(table[:, 1:].ravel())
    return np.concatenate(live), linear
