"""Solve a program with `Expr_if` piece by piece. Ipopt stalls on a kink and cannot see past a jump.

Each condition is held to one side of its border, where all is smooth.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gaspyomo.nlp.ipopt import Nlp, Solution
from gaspyomo.nlp.program import Array, borders

MARGIN = 5e-8  # scaled: a point stays this far on its side, which is more than Ipopt's tolerance
ON_BORDER = 1e-4  # scaled
CROSSINGS = 8  # solves, on the way from piece to piece

Solve = Callable[[Nlp, Array], Solution]
"""From the program and a start."""


def solve_pieces(nlp: Nlp, solve: Solve, start: Array, sides_at: Array, feasible: float) -> Solution:
    """Solve on the piece of the point `sides_at`, and cross each border that this ends on while that gains."""
    if not len(nlp.program.switches):
        return solve(nlp, start)
    best = _held(nlp, solve, start, _sides(nlp, sides_at))
    if not best.meets(feasible):
        free = solve(nlp, start)
        if free.ending == "converged" or not (best := _held(nlp, solve, free.x, _sides(nlp, free.x))).meets(feasible):
            return free
    waiting = _crossings(nlp, best.x)
    for _ in range(CROSSINGS):
        if (sides := next(waiting, None)) is None:
            break
        found = _held(nlp, solve, best.x, sides)
        if found.meets(feasible) and found.objective < best.objective - 1e-7 * abs(best.objective):
            best, waiting = found, _crossings(nlp, found.x)
    return best


def on_piece(nlp: Nlp, x: Array) -> Nlp:
    """Return the smooth program that keeps to the piece of a point."""
    return _holding(nlp, _sides(nlp, x)) if len(nlp.program.switches) else nlp


def other_pieces(nlp: Nlp, solve: Solve, x: Array) -> Iterator[Solution]:
    """Solve with each condition in turn on its other side, the nearest first."""
    rows, sides = borders(nlp.program), _sides(nlp, x)
    for position in np.argsort(np.abs(nlp.rows(x)[rows])).tolist():
        turned = np.arange(len(rows)) == position
        found = _held(nlp, solve, x, np.where(turned, -sides, sides))
        # Conditions on the same quantity may have to turn together.
        yield found if found.meets(ON_BORDER) else _held(nlp, solve, x, np.where(turned, -sides, 0.0))


def _sides(nlp: Nlp, x: Array) -> Array:
    """Return −1 where a condition holds, 1 where it does not, and 0 where it is undefined."""
    rows = nlp.rows(x)[borders(nlp.program)]
    return np.where(np.isfinite(rows), np.where(rows > 0, 1.0, -1.0), 0.0)


def _crossings(nlp: Nlp, x: Array) -> Iterator[Array]:
    """Yield the sides beyond the borders that a point lies on: all at once, and then one by one."""
    sides, touched = _sides(nlp, x), np.flatnonzero(np.abs(nlp.rows(x)[borders(nlp.program)]) < ON_BORDER)
    for chosen in [touched] * (len(touched) > 1) + list(touched):
        yield np.where(np.isin(np.arange(len(sides)), chosen), -sides, sides)


def _held(nlp: Nlp, solve: Solve, start: Array, sides: Array) -> Solution:
    found = solve(_holding(nlp, sides), start)
    objective, violations = nlp.assess(found.x)
    return found if found.ending == "contradictory" else replace(found, objective=objective, violations=violations)


def _holding(nlp: Nlp, sides: Array) -> Nlp:
    program, rows = nlp.program, borders(nlp.program)
    low, high = program.row_lower.copy(), program.row_upper.copy()
    low[rows[sides > 0]], high[rows[sides < 0]] = MARGIN, -MARGIN
    groups = [replace(group, constants=group.constants.copy()) for group in program.groups]
    for group, term, slot, row in program.switches.tolist():
        groups[group].constants[term, slot] = sides[np.searchsorted(rows, row)]
    return Nlp(replace(program, groups=groups, row_lower=low, row_upper=high))
