"""The local solve of a compiled NLP: by our compiled interior-point method, and where that cannot tell, by Ipopt.

Between solves only the bounds and the start change. An NLP with `Expr_if` is solved piece by piece, since Ipopt stalls
on a kink and cannot see past a jump.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import ENDINGS, UNKNOWN, Array, InteriorOptions
from gaspyomo.kernels.library import kernels
from gaspyomo.nlp.evaluator import SHORT_ROW, Evaluator
from gaspyomo.nlp.ipopt import DualStart, IpoptRun, Options, Progress, run_ipopt
from gaspyomo.nlp.presolve import Presolved, Subproblem, presolve, restore_multipliers
from gaspyomo.nlp.program import Nlp, borders

IPOPT_DEFAULTS: Options = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt must not change results
    "mu_strategy": "adaptive",
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 1e-10,
    "check_derivatives_for_naninf": "yes",  # MUMPS can crash on them
}


def near_start(distance: float, multipliers: bool = False) -> Options:
    """Return options that keep Ipopt about this near to a good start; its own push it back from the bounds."""
    pushes = ["bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"]
    if multipliers:
        pushes = [f"warm_start_{push}" for push in (*pushes, "mult_bound_push")]
    options: Options = {"mu_strategy": "monotone", "mu_init": distance, **dict.fromkeys(pushes, distance)}
    return {"warm_start_init_point": "yes", **options} if multipliers else options


class LocalOptions(NamedTuple):
    """How a local solve runs.

    Attributes:
        interior: For the compiled method, which goes first. With None, Ipopt starts at once.
        ipopt: For Ipopt, which follows if the compiled method is inconclusive. With None, it never does.
        tolerance: The largest scaled violation of a point that the caller can use.
        is_warm: Whether the solve starts from given multipliers.
    """

    interior: InteriorOptions | None
    ipopt: Options | None
    tolerance: float = 1e-7
    is_warm: bool = False


class Multipliers(NamedTuple):
    """Slopes of the optimum of the objective that is minimised, in the model's units."""

    duals: Array  # by each constraint's right-hand side
    reduced_costs: Array  # by each variable's bound

    @classmethod
    def zero(cls, program: Nlp) -> "Multipliers":
        """Return those of a point that no solve has left."""
        return cls(np.zeros(len(program.row_lower)), np.zeros(len(program.size)))


@dataclass(frozen=True)
class Solution:
    """Where a solve ended, in the model's units. Only `violations` says whether that is feasible."""

    x: Array
    objective: float  # to be minimised: the model's own, negated if that is maximised
    violations: Array  # scaled, for each row
    ending: str  # "converged" is Ipopt's word alone; the compiled method's is "within tolerance"
    iterations: int
    multipliers: Multipliers

    def is_inconclusive(self, cutoff: float) -> bool:
        """Say if the compiled method left it unclear whether there is a point under the cutoff."""
        return self.ending in ("failed", "iteration limit") or (self.ending == "stuck" and math.isinf(cutoff))

    def meets(self, tolerance: float) -> bool:
        """Say if no row is off by more than this."""
        return bool(self.violations.max(initial=0.0) <= tolerance)


class LocalSolver:
    """An NLP that is ready to be evaluated and solved. Vectors are over its columns, in the model's units."""

    def __init__(self, program: Nlp, short_row: int = SHORT_ROW) -> None:
        self.program = program
        self._evaluator = Evaluator(program, short_row)

    def assess(self, x: Array) -> tuple[float, Array]:
        """Return the objective and the scaled violation of each row."""
        return self._assessed(self.rows(x))

    def _assessed(self, rows: Array) -> tuple[float, Array]:
        program = self.program
        rows[program.switches[:, 3]] = 0.0  # a border within a branch that is not taken need not be defined
        if not np.isfinite(rows).all():
            return math.inf, np.array([math.inf])
        violation = np.maximum(program.row_lower - rows[:-1], rows[:-1] - program.row_upper).clip(0.0)
        return float(rows[-1] / abs(program.row_scale[-1])), violation

    def subproblem(self, lower: Array, upper: Array, start: Array, only: Array | None = None) -> Subproblem | None:
        """Return what presolve leaves, or None if the bounds and the linear rows contradict each other."""
        reduced = self.presolve(lower, upper, start, only)
        return None if reduced is None else Subproblem(self.program, self._evaluator, reduced)

    def presolve(self, lower: Array, upper: Array, start: Array, only: Array | None = None) -> Presolved | None:
        """Return what is left of the rows in the mask `only`, by default all, or None for a contradiction."""
        with np.errstate(all="ignore"):
            return presolve(self.program, self._evaluator, lower, upper, start, only)

    def slopes(self, x: Array, undefined: float = 0.0) -> tuple[Array, Array, Array]:
        """Return the scaled rows' Jacobian as rows, columns and values."""
        slopes = self._evaluator.first_order(x)[1]
        slopes[~np.isfinite(slopes)] = undefined
        return self._evaluator.jacobian_rows, self._evaluator.jacobian_columns, slopes

    def rows(self, x: Array) -> Array:
        """Return the value of each scaled row, and of the objective."""
        return self._evaluator.first_order(x)[0]

    def without(self, rows: Array) -> "LocalSolver":
        """Return the solver of the program with no limits on the rows in a mask."""
        program = self.program
        lower = np.where(rows, -np.inf, program.row_lower)
        return LocalSolver(replace(program, row_lower=lower, row_upper=np.where(rows, np.inf, program.row_upper)))

    def solve(
        self,
        lower: Array,
        upper: Array,
        start: Array,
        options: LocalOptions,
        *,
        deadline: float = math.inf,
        cutoff: float = math.inf,
        warm: Multipliers | None = None,
        only: Array | None = None,
        go_on: Callable[[Progress], bool] = lambda progress: True,
    ) -> Solution:
        """Return a local optimum with the integers taken as continuous, or where the solve gave up.

        Args:
            lower: The columns' bounds, in the model's units.
            upper: Likewise.
            start: A value for each column.
            options: Which methods run, and how.
            deadline: A value of time.perf_counter.
            cutoff: The compiled method gives up where it sees no way below this objective.
            warm: Multipliers, which count if the options are warm.
            only: A mask of the rows to keep. All are assessed all the same.
            go_on: Sees each of Ipopt's iterations, and may end the solve.
        """
        warm = warm if options.is_warm else None
        if options.interior is not None:
            solution = self._solve_interior(lower, upper, start, options.interior, deadline, cutoff, warm, only)
            if options.ipopt is None or not solution.is_inconclusive(cutoff):
                return solution
        sub = self.subproblem(lower, upper, start, only)
        if sub is None:
            return self._contradiction(start)
        with np.errstate(all="ignore"):  # Ipopt backs off from NaN by itself
            if len(sub.columns):
                duals = warm and self._dual_start(sub, warm)
                run = run_ipopt(sub, {**IPOPT_DEFAULTS, **(options.ipopt or {})}, deadline, go_on, duals)
            else:
                run = IpoptRun(sub.start, np.zeros(len(sub.rows)), "converged", 0)
            multipliers = sub.all_multipliers(run.multipliers)
            return self._solution(sub.reduced, sub.expand(run.y), multipliers, run.ending, run.iterations)

    def _solve_interior(
        self,
        lower: Array,
        upper: Array,
        start: Array,
        options: InteriorOptions,
        deadline: float,
        cutoff: float,
        warm: Multipliers | None,
        only: Array | None,
    ) -> Solution:
        program = self.program
        reduced = presolve(program, self._evaluator, lower, upper, start, only, independent=False)
        if reduced is None:
            return self._contradiction(start)
        multipliers = np.zeros(len(reduced.kept))
        multipliers[-1] = 1.0  # the objective's
        if warm is not None:
            multipliers[:-1] = program.scaled_multipliers(warm.duals) * reduced.kept[:-1]
        unknowns = np.zeros(np.count_nonzero(reduced.free) + np.count_nonzero(reduced.kept[:-1]), UNKNOWN)
        problem = self._evaluator.compiled, self._evaluator.pattern, program.sides, program.size, reduced.bounds
        masks = reduced.free, reduced.kept, reduced.live
        target = cutoff * abs(program.row_scale[-1])
        state = np.zeros(2)
        while True:  # the kernel pauses now and then, so that the clock and Ctrl-C are seen
            ending = kernels().interior_point(
                *problem, *masks, options, target, reduced.x, multipliers, unknowns, state
            )
            if ENDINGS[ending] != "paused" or time.perf_counter() >= deadline:
                break
        with np.errstate(all="ignore"):
            return self._solution(reduced, reduced.x, multipliers, ENDINGS[ending], int(state[0]))

    def as_given(self, x: Array) -> Solution:
        """Return a point that no solve has left, with its objective and violations."""
        return Solution(x, *self.assess(x), "given", 0, Multipliers.zero(self.program))

    def _contradiction(self, start: Array) -> Solution:
        return Solution(start, math.inf, np.array([math.inf]), "contradictory", 0, Multipliers.zero(self.program))

    def _solution(self, reduced: Presolved, x: Array, multipliers: Array, ending: str, iterations: int) -> Solution:
        x = np.minimum(np.maximum(x, reduced.lower), reduced.upper)
        scales = self.program.row_scale
        rows, slopes = self._evaluator.first_order(x)
        costs = restore_multipliers(reduced, self._evaluator, slopes, multipliers) / abs(scales[-1])
        duals = multipliers[:-1] * scales[:-1] / -abs(scales[-1])
        return Solution(x, *self._assessed(rows), ending, iterations, Multipliers(duals, costs))

    def _dual_start(self, sub: Subproblem, warm: Multipliers) -> DualStart:
        """A row that presolve made a bound hands its multiplier to that bound."""
        program = self.program
        scale = abs(self.program.row_scale[-1])
        multipliers = np.append(program.scaled_multipliers(warm.duals), 0.0)
        rows, columns, slopes = self.slopes(sub.reduced.x)
        handed = np.bincount(columns, slopes * np.where(sub.reduced.kept, 0.0, multipliers)[rows], len(program.size))
        return DualStart(multipliers[sub.rows], (warm.reduced_costs * scale - handed)[sub.columns] * sub.size)


MARGIN = 5e-8  # scaled: a point stays this far on its side, which is more than Ipopt's tolerance
ON_BORDER = 1e-4  # scaled
MAX_CROSSINGS = 8  # solves, on the way from piece to piece

PieceSolve = Callable[[LocalSolver, Array], Solution]
"""From the program and a start."""


def solve_pieces(nlp: LocalSolver, solve: PieceSolve, start: Array, sides_at: Array, feasible: float) -> Solution:
    """Solve on the piece of the point `sides_at`, and cross each border that this ends on while that gains."""
    if not len(nlp.program.switches):
        return solve(nlp, start)
    best = _solve_on_sides(nlp, solve, start, _sides(nlp, sides_at))
    if not best.meets(feasible):
        free = solve(nlp, start)
        if free.ending == "converged":
            return free
        best = _solve_on_sides(nlp, solve, free.x, _sides(nlp, free.x))
        if not best.meets(feasible):
            return free
    waiting = _crossings(nlp, best.x)
    for _ in range(MAX_CROSSINGS):
        sides = next(waiting, None)
        if sides is None:
            break
        solution = _solve_on_sides(nlp, solve, best.x, sides)
        if solution.meets(feasible) and solution.objective < best.objective - 1e-7 * abs(best.objective):
            best = solution
            waiting = _crossings(nlp, solution.x)
    return best


def on_piece(nlp: LocalSolver, x: Array) -> LocalSolver:
    """Return the smooth program that keeps to the piece of a point."""
    return _held_to_sides(nlp, _sides(nlp, x)) if len(nlp.program.switches) else nlp


def other_pieces(nlp: LocalSolver, solve: PieceSolve, x: Array) -> Iterator[Solution]:
    """Solve with each condition in turn on its other side, the nearest first."""
    rows = borders(nlp.program)
    sides = _sides(nlp, x)
    for position in np.argsort(np.abs(nlp.rows(x)[rows])).tolist():
        turned = np.arange(len(rows)) == position
        solution = _solve_on_sides(nlp, solve, x, np.where(turned, -sides, sides))
        # Conditions on the same quantity may have to turn together.
        yield solution if solution.meets(ON_BORDER) else _solve_on_sides(nlp, solve, x, np.where(turned, -sides, 0.0))


def _sides(nlp: LocalSolver, x: Array) -> Array:
    """Return −1 where a condition holds, 1 where it does not, and 0 where it is undefined."""
    rows = nlp.rows(x)[borders(nlp.program)]
    return np.where(np.isfinite(rows), np.where(rows > 0, 1.0, -1.0), 0.0)


def _crossings(nlp: LocalSolver, x: Array) -> Iterator[Array]:
    """Yield the sides beyond the borders that a point lies on: all at once, and then one by one."""
    sides = _sides(nlp, x)
    touched = np.flatnonzero(np.abs(nlp.rows(x)[borders(nlp.program)]) < ON_BORDER)
    for chosen in [touched, *touched] if len(touched) > 1 else touched:
        yield np.where(np.isin(np.arange(len(sides)), chosen), -sides, sides)


def _solve_on_sides(nlp: LocalSolver, solve: PieceSolve, start: Array, sides: Array) -> Solution:
    solution = solve(_held_to_sides(nlp, sides), start)
    objective, violations = nlp.assess(solution.x)
    return (
        solution
        if solution.ending == "contradictory"
        else replace(solution, objective=objective, violations=violations)
    )


def _held_to_sides(nlp: LocalSolver, sides: Array) -> LocalSolver:
    program = nlp.program
    rows = borders(nlp.program)
    low, high = program.row_lower.copy(), program.row_upper.copy()
    low[rows[sides > 0]] = MARGIN
    high[rows[sides < 0]] = -MARGIN
    groups = [replace(group, constants=group.constants.copy()) for group in program.groups]
    for group, term, slot, row in program.switches.tolist():
        groups[group].constants[term, slot] = sides[np.searchsorted(rows, row)]
    return LocalSolver(replace(program, groups=groups, row_lower=low, row_upper=high))
