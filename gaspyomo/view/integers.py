"""Many integers of the user's, as from a `Piecewise` for each station: too many to branch on at every polish.

A MILP of the model's tangents picks them all at once, and Ipopt then solves with them held.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from gaspyomo.nlp.ipopt import Nlp, Solution
from gaspyomo.nlp.presolve import forced
from gaspyomo.nlp.program import has_whole_value
from gaspyomo.nlp.tree.branching import Task, Tree, branch_and_bound
from gaspyomo.nlp.tree.nodes import EXACT, Solve
from gaspyomo.reduced.linear import LEAN, Highs
from gaspyomo.reduced.problem import Array

MANY = 8
NEAR, FAR = (0.1,), (0.1, 0.3)  # how far, scaled, the tangents are trusted: in a polish, and in a search
JUMPS = 0.15, 0.3, 0.6, 0.1
STEPS, TURNS = 8, 4  # MILPs in a row, and turns of those and the unit counts
MILP = {"threads": 1, "mip_rel_gap": 1e-3, "mip_max_nodes": 100, **LEAN}
WIDEST = 0.1  # with twice as many, no tree closes a larger gap to the relaxation
MILP_WORK = 2  # in solves by Ipopt


class Integers:
    """`own` is a mask of the user's integers."""

    def __init__(self, nlp: Nlp, own: Array) -> None:
        self._nlp, self._own, self._work = nlp, own, 0.0
        self._is_hopeless = False  # a tree over all integers has failed to close

    def search(self, solve: Solve, task: Task) -> Tree:
        """Find whole values for the task's integers."""
        free = task.whole & (task.lower < task.upper)
        own, counts, self._work = free & self._own, free & ~self._own, 0.0
        solve = partial(self._forcing, solve) if self._own.any() else solve
        if own.sum() <= MANY:
            return branch_and_bound(self._nlp, solve, task)
        best = self._in_turns(solve, task, own, counts) if counts.any() else self._walk(solve, task, own, NEAR)
        if best is not None and (self._is_hopeless or not counts.any()):
            return Tree(best, self._work, True)
        if best is not None:
            cutoff = min(task.cutoff, best.objective - task.gap * abs(best.objective))
            widest = WIDEST if own.sum() > 2 * MANY else math.inf
            task = replace(task, start=best.x, multipliers=best.multipliers, cutoff=cutoff, widest_gap=widest)
        elif math.isfinite(task.cutoff) and (self._is_hopeless or not counts.any()):
            task = replace(task, work=0)
        found, work, is_closed = branch_and_bound(self._nlp, solve, task)
        if best is None:
            return Tree(found, self._work + work, is_closed)
        self._is_hopeless |= not is_closed
        return Tree(found if found.meets(EXACT) else best, self._work + work, True)

    def _forcing(self, solve: Solve, lower: Array, upper: Array, start: Array, cutoff: float) -> Solution:
        """Weights that must add up to 0 leave Ipopt no interior, so they are fixed first."""
        return solve(*forced(self._nlp.program, lower, upper), start, cutoff)

    def _in_turns(self, solve: Solve, task: Task, own: Array, counts: Array) -> Solution | None:
        """Settle the counts and the user's integers in turn. Then let a MILP that may change both jump elsewhere."""
        best = self._settled(solve, task, own, counts, None)
        for radius in JUMPS:
            if best is not None and (x := self._step(task, own, best.x, radius)) is not None:
                is_new = (np.rint(x) != np.rint(best.x))[own].any()
                jump = replace(task, start=np.where(own, np.rint(x), best.x), multipliers=None)
                best = self._settled(solve, jump, own, counts, best) if is_new else best
        return best

    def _settled(self, solve: Solve, task: Task, own: Array, counts: Array, best: Solution | None) -> Solution | None:
        """Branch on the counts with the user's integers held, or at first relaxed; then walk with those counts."""
        x, multipliers = task.start, task.multipliers
        for _ in range(TURNS):
            is_whole = bool(has_whole_value(x)[own].all())
            part = replace(_held(task, own & is_whole, x), whole=counts, start=x, multipliers=multipliers)
            cutoff = math.inf if best is None else best.objective - task.gap * abs(best.objective)
            tree = branch_and_bound(self._nlp, solve, replace(part, cutoff=cutoff))
            self._work += tree.work
            if not tree.best.meets(EXACT):
                break
            known = tree.best if is_whole else None
            found = self._walk(solve, replace(_held(task, counts, tree.best.x), start=tree.best.x), own, FAR, known)
            if found is None or (best is not None and found.objective >= best.objective):
                break
            best, x, multipliers = found, found.x, found.multipliers
            if found is known:
                break
        return best

    def _walk(
        self, solve: Solve, task: Task, own: Array, radii: Sequence[float], best: Solution | None = None
    ) -> Solution | None:
        """Take the MILP's integers while they gain. If they do not, or there are none, let it look further."""
        tried, waiting = {np.rint(best.x[own]).tobytes()} if best else set(), list(radii)
        for _ in range(STEPS):
            x = self._step(task, own, task.start if best is None else best.x, waiting[0])
            if x is not None and (key := (np.rint(x[own]) + 0.0).tobytes()) not in tried:
                tried.add(key)
                held, self._work = _held(task, own, x), self._work + 1
                found = solve(held.lower, held.upper, x, task.cutoff if best is None else best.objective)
                if found.meets(EXACT) and (
                    best is None or found.objective < best.objective - 1e-6 * abs(best.objective)
                ):
                    best = found
                    if radii is FAR or found.objective < task.cutoff:
                        continue
            if not (waiting := waiting[1:]):
                break
        return best

    def _step(self, task: Task, own: Array, x: Array, radius: float) -> Array | None:
        """Return the optimum of the tangents at a point, or None."""
        self._work += MILP_WORK
        if (sub := self._nlp.subproblem(task.lower, task.upper, x, task.rows)) is None or not len(sub.columns):
            return None
        with np.errstate(all="ignore"):
            y, rows, slopes, cost = (
                sub.start,
                sub.constraints(sub.start),
                sub.jacobian(sub.start),
                sub.gradient(sub.start),
            )
        if not np.isfinite(rows.sum() + slopes.sum() + cost.sum()):
            return None
        matrix, whole = sparse.csc_array((slopes, sub.jacobianstructure()), (len(rows), len(y))), own[sub.columns]
        reach = np.where(np.isin(np.arange(len(y)), np.append(*sub.hessianstructure())) & ~whole, radius, np.inf)
        unit = np.where(whole, sub.size, 1.0)  # integers stay in their own units
        columns = np.array(
            [np.maximum(sub.lower, y - reach) * unit, np.minimum(sub.upper, y + reach) * unit, cost / unit, whole]
        )
        sides = np.array([sub.row_lower, sub.row_upper]) - (rows - matrix @ y)
        found = Highs(columns, sides, (matrix @ sparse.diags_array(1 / unit)).tocsc(), **MILP).solve(task.deadline)
        return None if found is None else sub.expand(found / unit)


def _held(task: Task, columns: Array, x: Array) -> Task:
    lower, upper = (
        np.where(columns, np.rint(x).clip(task.lower, task.upper), side) for side in (task.lower, task.upper)
    )
    return replace(task, lower=lower, upper=upper)
