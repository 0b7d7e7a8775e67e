"""Solve a compiled program again and again, changing only bounds and the start."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaspyomo.nlp.backends import Guess, Options, Progress, Run, run_ipopt
from gaspyomo.nlp.evaluator import Evaluator
from gaspyomo.nlp.presolve import Presolved, presolve, restore_multipliers
from gaspyomo.nlp.program import Array, Program
from gaspyomo.nlp.subproblem import Subproblem

DEFAULTS: Options = {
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


class Multipliers(NamedTuple):
    """Slopes of the optimum of the objective that is minimised, in the model's units."""

    duals: Array  # by each constraint's right-hand side
    reduced_costs: Array  # by each variable's bound

    @classmethod
    def zero(cls, program: Program) -> "Multipliers":
        """Return those of a point that no solve has left."""
        return cls(np.zeros(len(program.row_lower)), np.zeros(len(program.size)))


@dataclass(frozen=True)
class Solution:
    """Where Ipopt ended, in the model's units. Only `violations` says whether that is feasible."""

    x: Array
    objective: float  # to be minimised: the model's own, negated if that is maximised
    violations: Array  # scaled, for each row
    ending: str
    iterations: int
    multipliers: Multipliers

    def meets(self, tolerance: float) -> bool:
        """Say if no row is off by more than this."""
        return bool(self.violations.max(initial=0.0) <= tolerance)


class Nlp:
    """A program, ready to be evaluated and solved."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._evaluator = Evaluator(program)

    def assess(self, x: Array) -> tuple[float, Array]:
        """Return the objective and the scaled violation of each row."""
        program, rows = self.program, self.rows(x)
        rows[program.switches[:, 3]] = 0.0  # a border within a branch that is not taken need not be defined
        if not np.isfinite(rows).all():
            return math.inf, np.array([math.inf])
        violation = np.maximum(program.row_lower - rows[:-1], rows[:-1] - program.row_upper).clip(0.0)
        return float(rows[-1] / abs(program.row_scale[-1])), violation

    def subproblem(self, lower: Array, upper: Array, start: Array, only: Array | None = None) -> Subproblem | None:
        """Return what presolve leaves, or None if the bounds and the linear rows contradict each other."""
        reduced = self.presolve(lower, upper, start, only)
        return None if reduced is None else Subproblem(self.program, reduced)

    def presolve(self, lower: Array, upper: Array, start: Array, only: Array | None = None) -> Presolved | None:
        """Return what is left of the rows in the mask `only`, by default all, or None for a contradiction."""
        with np.errstate(all="ignore"):
            return presolve(self.program, self._evaluator, lower, upper, start, only)

    def slopes(self, x: Array, undefined: float = 0.0) -> tuple[Array, Array, Array]:
        """Return the scaled rows' Jacobian as rows, columns and values; entries at one position add up."""
        with np.errstate(all="ignore"):
            slopes = self._evaluator.first_order(x)[1]
        slopes[~np.isfinite(slopes)] = undefined
        return self._evaluator.jacobian_rows, self._evaluator.jacobian_columns, slopes

    def rows(self, x: Array) -> Array:
        """Return the value of each scaled row, and of the objective."""
        with np.errstate(all="ignore"):
            return self._evaluator.first_order(x)[0]

    def solve(
        self,
        lower: Array,
        upper: Array,
        start: Array,
        options: Options,
        deadline: float = math.inf,
        go_on: Callable[[Progress], bool] = lambda progress: True,
        warm: Multipliers | None = None,
        only: Array | None = None,
    ) -> Solution:
        """Solve within these bounds, treating integers as continuous.

        `warm` needs Ipopt's warm_start_init_point. Ipopt sees only the rows in the mask `only`, but all are assessed.
        """
        program, sub = self.program, self.subproblem(lower, upper, start, only)
        if sub is None:
            return Solution(start, math.inf, np.array([math.inf]), "contradictory", 0, Multipliers.zero(program))
        reduced = sub.reduced
        with np.errstate(all="ignore"):  # Ipopt backs off from NaN by itself
            if len(sub.columns):
                run = run_ipopt(sub, {**DEFAULTS, **options}, deadline, go_on, warm and self._guess(sub, warm))
            else:
                run = Run(sub.start, np.zeros(len(sub.rows)), "converged", 0)
            x = np.clip(sub.expand(run.y), reduced.lower, reduced.upper)
            multipliers, costs = restore_multipliers(reduced, self._evaluator, x, sub.all_multipliers(run.multipliers))
        scale = abs(program.row_scale[-1])
        duals = -multipliers[:-1] * program.row_scale[:-1] / scale
        return Solution(x, *self.assess(x), run.ending, run.iterations, Multipliers(duals, costs / scale))

    def _guess(self, sub: Subproblem, warm: Multipliers) -> Guess:
        """A row that presolve made a bound hands its multiplier to that bound."""
        program, scale = self.program, abs(self.program.row_scale[-1])
        multipliers = np.append(program.scaled_multipliers(warm.duals), 0.0)
        rows, columns, slopes = self.slopes(sub.reduced.x)
        handed = np.bincount(columns, slopes * np.where(sub.reduced.kept, 0.0, multipliers)[rows], len(program.size))
        return Guess(multipliers[sub.rows], (warm.reduced_costs * scale - handed)[sub.columns] * sub.size)
