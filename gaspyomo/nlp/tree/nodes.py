"""Solve the nodes of a branch and bound.

A node differs from its parent in one bound, so a few steps of the compiled method from the parent's answer solve it.
The caller's own solver takes the nodes that this leaves open.
"""

from collections.abc import Callable

from gaspyomo.native.layouts import Course
from gaspyomo.nlp.ipopt import Multipliers, Nlp, Solution
from gaspyomo.nlp.program import Array

RELAXED, EXACT = 1e-4, 1e-7  # violations: enough to guide the branching, and to count as a point
NODE = Course(barrier=1e-3, push=1e-2, violation=1e-5, gap=2e-6, iterations=30)
LEAF = NODE._replace(violation=1e-9, gap=1e-8)
WORK = 0.15  # of a node, in solves from a proposal

Solve = Callable[[Array, Array, Array, float], Solution]
"""From lower bounds, upper bounds, a start and a cutoff."""


class Nodes:
    """`work` counts what was spent, in solves. `rows` is a mask of the rows that matter, by default all."""

    def __init__(self, nlp: Nlp, solve: Solve, rows: Array | None, deadline: float) -> None:
        self._nlp, self._solve, self._rows, self._deadline, self.work = nlp, solve, rows, deadline, 0.0

    def solve(
        self, lower: Array, upper: Array, start: Array, warm: Multipliers, cutoff: float, *, exactly: bool = False
    ) -> Solution:
        """Return the local optimum near a parent's point and multipliers, or where it gave up on the cutoff."""
        self.work += WORK
        course = LEAF if exactly else NODE
        found = self._nlp.solve_quickly(lower, upper, start, course, self._deadline, cutoff, warm, self._rows)
        if found.is_open(cutoff):
            self.work += 1
            found = self._solve(lower, upper, start, cutoff)
        return found


def useful(found: Solution, cutoff: float, tolerance: float = RELAXED) -> Solution | None:
    """Return a solution if it can serve as a node."""
    return found if found.meets(tolerance) and found.objective < cutoff and found.ending != "too dear" else None
