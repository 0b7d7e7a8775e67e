"""Solve a compiled program again and again, changing only bounds and the start."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaspyomo.nlp.backends import Options, Progress, Run, run_ipopt
from gaspyomo.nlp.evaluator import Evaluator
from gaspyomo.nlp.presolve import presolve, restore_multipliers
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


@dataclass(frozen=True)
class Solution:
    """Where Ipopt ended, in the model's units. Only `violations` says whether that is feasible."""

    x: Array
    objective: float  # to be minimised: the model's own, negated if that is maximised
    violations: Array  # scaled, for each row
    ending: str
    iterations: int
    duals: Array  # d objective / d right-hand side, for each constraint
    reduced_costs: Array  # d objective / d bound, for each variable


class Nlp:
    """A program, ready to be evaluated and solved."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._evaluator = Evaluator(program)

    def assess(self, x: Array) -> tuple[float, Array]:
        """Return the objective and the scaled violation of each row."""
        program = self.program
        with np.errstate(all="ignore"):
            rows = self._evaluator.first_order(x)[0]
            if not np.isfinite(rows).all():
                return math.inf, np.array([math.inf])
        violation = np.maximum(program.row_lower - rows[:-1], rows[:-1] - program.row_upper).clip(0.0)
        return float(rows[-1] / abs(program.row_scale[-1])), violation

    def subproblem(self, lower: Array, upper: Array, start: Array) -> Subproblem | None:
        """Return what presolve leaves, or None if the bounds and the linear rows contradict each other."""
        with np.errstate(all="ignore"):
            reduced = presolve(self.program, self._evaluator, lower, upper, start)
        return None if reduced is None else Subproblem(self.program, reduced)

    def solve(
        self,
        lower: Array,
        upper: Array,
        start: Array,
        options: Options,
        deadline: float = math.inf,
        go_on: Callable[[Progress], bool] = lambda progress: True,
    ) -> Solution:
        """Solve within these bounds, treating integers as continuous."""
        program, sub = self.program, self.subproblem(lower, upper, start)
        if sub is None:
            nothing = np.zeros(len(program.constraints)), np.zeros(len(start))
            return Solution(start, math.inf, np.array([math.inf]), "contradictory", 0, *nothing)
        reduced = sub.reduced
        with np.errstate(all="ignore"):  # Ipopt backs off from NaN by itself
            if len(sub.columns):
                run = run_ipopt(sub, {**DEFAULTS, **options}, deadline, go_on)
            else:
                run = Run(sub.start, np.zeros(len(sub.rows)), "converged", 0)
            x = np.clip(sub.expand(run.y), reduced.lower, reduced.upper)
            multipliers, costs = restore_multipliers(reduced, self._evaluator, x, sub.all_multipliers(run.multipliers))
        scale = abs(program.row_scale[-1])
        duals = -multipliers[:-1] * program.row_scale[:-1] / scale
        return Solution(x, *self.assess(x), run.ending, run.iterations, duals, costs / scale)
