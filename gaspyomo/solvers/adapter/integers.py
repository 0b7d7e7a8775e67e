"""Many integers of the user's, as from a `Piecewise` for each station, are too many to branch on at every polish.

A MILP of the model's tangents picks them all at once, and Ipopt then solves with them held.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.highs import LEAN_HIGHS, Highs
from gaspyomo.nbh.dp.pressures import EXACT
from gaspyomo.nlp.branching import Minlp, Solve, Tree, branch_and_bound
from gaspyomo.nlp.local import LocalSolver, Solution
from gaspyomo.nlp.presolve import with_forced_values
from gaspyomo.nlp.program import is_integral

MANY_INTEGERS = 8
NEAR, FAR = (0.1,), (0.1, 0.3)  # how far, scaled, the tangents are trusted: in a polish, and in a search
JUMPS = 0.15, 0.3, 0.6, 0.1
MAX_MILPS, MAX_TURNS = 8, 4  # MILPs in a row, and turns of those and the unit counts
MILP_OPTIONS = {"threads": 1, "mip_rel_gap": 1e-3, "mip_max_nodes": 100, **LEAN_HIGHS}
WIDEST_GAP = 0.1  # with twice as many, no tree closes a larger gap to the relaxation
MILP_WORK = 2  # in solves by Ipopt


class IntegerSearch:
    """Finds the integers of one polish: the stations' unit counts, and those in the mask `user_integers`."""

    def __init__(self, nlp: LocalSolver, user_integers: Array) -> None:
        self._nlp = nlp
        self._user_integers = user_integers
        self._work = 0.0
        self._is_hopeless = False  # a tree over all integers has failed to close

    def search(self, solve: Solve, task: Minlp) -> Tree:
        """Find whole values for the task's integers."""
        free = task.is_integer & (task.lower < task.upper)
        user_integers = free & self._user_integers
        counts = free & ~self._user_integers
        self._work = 0.0
        solve = partial(self._forcing, solve) if self._user_integers.any() else solve
        if user_integers.sum() <= MANY_INTEGERS:
            return branch_and_bound(self._nlp, solve, task)
        best = (
            self._in_turns(solve, task, user_integers, counts)
            if counts.any()
            else self._walk(solve, task, user_integers, NEAR)
        )
        if best is not None and (self._is_hopeless or not counts.any()):
            return Tree(best, self._work, True)
        if best is not None:
            cutoff = min(task.cutoff, best.objective - task.gap * abs(best.objective))
            widest = WIDEST_GAP if user_integers.sum() > 2 * MANY_INTEGERS else math.inf
            task = replace(task, start=best.x, multipliers=best.multipliers, cutoff=cutoff, widest_gap=widest)
        elif math.isfinite(task.cutoff) and (self._is_hopeless or not counts.any()):
            task = replace(task, work=0)
        solution, work, is_closed = branch_and_bound(self._nlp, solve, task)
        if best is None:
            return Tree(solution, self._work + work, is_closed)
        self._is_hopeless |= not is_closed
        return Tree(solution if solution.meets(EXACT) else best, self._work + work, True)

    def _forcing(self, solve: Solve, lower: Array, upper: Array, start: Array, cutoff: float) -> Solution:
        """Weights that must add up to 0 leave Ipopt no interior, so they are fixed first."""
        return solve(*with_forced_values(self._nlp.program, lower, upper), start, cutoff)

    def _in_turns(self, solve: Solve, task: Minlp, user_integers: Array, counts: Array) -> Solution | None:
        """Settle the counts and the user's integers in turn. Then let a MILP that may change both jump elsewhere."""
        best = self._alternate(solve, task, user_integers, counts, None)
        for radius in JUMPS:
            if best is not None and (x := self._tangent_optimum(task, user_integers, best.x, radius)) is not None:
                is_new = (np.rint(x) != np.rint(best.x))[user_integers].any()
                jump = replace(task, start=np.where(user_integers, np.rint(x), best.x), multipliers=None)
                best = self._alternate(solve, jump, user_integers, counts, best) if is_new else best
        return best

    def _alternate(
        self, solve: Solve, task: Minlp, user_integers: Array, counts: Array, best: Solution | None
    ) -> Solution | None:
        """Branch on the counts with the user's integers held, or at first relaxed; then walk with those counts."""
        x = task.start
        multipliers = task.multipliers
        for _ in range(MAX_TURNS):
            are_integral = bool(is_integral(x)[user_integers].all())
            part = replace(
                _held(task, user_integers & are_integral, x), is_integer=counts, start=x, multipliers=multipliers
            )
            cutoff = math.inf if best is None else best.objective - task.gap * abs(best.objective)
            tree = branch_and_bound(self._nlp, solve, replace(part, cutoff=cutoff))
            self._work += tree.work
            if not tree.best.meets(EXACT):
                break
            known = tree.best if are_integral else None
            solution = self._walk(
                solve, replace(_held(task, counts, tree.best.x), start=tree.best.x), user_integers, FAR, known
            )
            if solution is None or (best is not None and solution.objective >= best.objective):
                break
            best = solution
            x = solution.x
            multipliers = solution.multipliers
            if solution is known:
                break
        return best

    def _walk(
        self, solve: Solve, task: Minlp, user_integers: Array, radii: Sequence[float], best: Solution | None = None
    ) -> Solution | None:
        """Take the MILP's integers while they gain. If they do not, or there are none, let it look further."""
        tried = {np.rint(best.x[user_integers]).tobytes()} if best else set()
        waiting = list(radii)
        for _ in range(MAX_MILPS):
            x = self._tangent_optimum(task, user_integers, task.start if best is None else best.x, waiting[0])
            if x is not None and (key := (np.rint(x[user_integers]) + 0.0).tobytes()) not in tried:
                tried.add(key)
                held = _held(task, user_integers, x)
                self._work = self._work + 1
                solution = solve(held.lower, held.upper, x, task.cutoff if best is None else best.objective)
                is_better = best is None or solution.objective < best.objective - 1e-6 * abs(best.objective)
                if is_better and solution.meets(EXACT):
                    best = solution
                    if radii is FAR or solution.objective < task.cutoff:
                        continue
            waiting = waiting[1:]
            if not waiting:
                break
        return best

    def _tangent_optimum(self, task: Minlp, user_integers: Array, x: Array, radius: float) -> Array | None:
        """Return the optimum of the tangents at a point, or None."""
        self._work += MILP_WORK
        sub = self._nlp.subproblem(task.lower, task.upper, x, task.rows)
        if sub is None or not len(sub.columns):
            return None
        with np.errstate(all="ignore"):
            y = sub.start
            rows = sub.constraints(sub.start)
            slopes = sub.jacobian(sub.start)
            cost = sub.gradient(sub.start)
        if not np.isfinite(rows.sum() + slopes.sum() + cost.sum()):
            return None
        matrix = sparse.csc_array((slopes, sub.jacobianstructure()), (len(rows), len(y)))
        is_integer = user_integers[sub.columns]
        reach = np.where(np.isin(np.arange(len(y)), np.append(*sub.hessianstructure())) & ~is_integer, radius, np.inf)
        unit = np.where(is_integer, sub.size, 1.0)  # integers stay in their own units
        columns = np.array(
            [np.maximum(sub.lower, y - reach) * unit, np.minimum(sub.upper, y + reach) * unit, cost / unit, is_integer]
        )
        sides = np.array([sub.row_lower, sub.row_upper]) - (rows - matrix @ y)
        solution = Highs(columns, sides, (matrix @ sparse.diags_array(1 / unit)).tocsc(), **MILP_OPTIONS).solve(
            task.deadline
        )
        return None if solution is None else sub.expand(solution / unit)


def _held(task: Minlp, columns: Array, x: Array) -> Minlp:
    rounded = np.rint(x).clip(task.lower, task.upper)
    lower = np.where(columns, rounded, task.lower)
    upper = np.where(columns, rounded, task.upper)
    return replace(task, lower=lower, upper=upper)
