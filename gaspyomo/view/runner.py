"""Local solves for a search: the compiled method first, Ipopt with lean options, and an early end to both."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gaspyomo.base.errors import InputError
from gaspyomo.native.layouts import Course
from gaspyomo.nlp.backends import Options, Progress
from gaspyomo.nlp.ipopt import Nlp, Solution, near_start
from gaspyomo.nlp.pieces import solve_pieces
from gaspyomo.nlp.program import Box
from gaspyomo.nlp.tree.branching import Task, Tree
from gaspyomo.reduced.points import FEASIBLE, ROUGHLY_FEASIBLE
from gaspyomo.reduced.problem import Array
from gaspyomo.view.integers import Integers

# Measured on the benchmark: with a scaled model and a good start, Ipopt's safeguards only cost time.
_LEAN: Options = {
    "mu_strategy": "monotone",
    "mu_init": 1e-2,
    "max_iter": 400,
    "barrier_tol_factor": 100.0,
    "constr_mult_init_max": 0.0,
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
_NEAR: Options = {**_LEAN, **near_start(1e-3), "mu_init": 2e-3, "tol": 1e-7, "max_iter": 150}


class Manner(NamedTuple):
    """How to solve: by the compiled method on this course if there is one, and where that cannot tell, by Ipopt."""

    course: Course | None
    options: Options
    is_warm: bool = False  # it starts from the task's multipliers
    tolerance: float = FEASIBLE


EXACT = Manner(Course(barrier=0.1, push=0.01, violation=1e-9, gap=1e-8, iterations=60), _NEAR)
ROUGH = Manner(
    Course(barrier=1.0, push=0.1, violation=1e-5, gap=1e-5, iterations=150),
    {**_LEAN, "tol": 1e-2, "compl_inf_tol": 1e-3, "constr_viol_tol": ROUGHLY_FEASIBLE},
    tolerance=ROUGHLY_FEASIBLE,
)
LAST = Manner(None, {**_NEAR, **near_start(1e-8, multipliers=True), "max_iter": 30}, is_warm=True)
CAREFUL = Manner(None, {"tol": 1e-7, "max_iter": 300})  # with all of Ipopt's safeguards
CENTRAL = Manner(
    None, {**_LEAN, "obj_scaling_factor": 1e-6, "mu_target": 1e-2, "compl_inf_tol": 1e9, "dual_inf_tol": 1e9}
)
LARGE = 5000  # variables; so many only need to guide the DP, and each digit more would take many steps
DOUBT = 50.0  # how far the scaled cost may still fall for each unit of infeasibility
STUCK = 1e4  # multipliers grow without bound on an infeasible problem, long before Ipopt says so
ENDLESS = 1e10  # scaled


class Runner:
    """`own` is a mask of the user's integers."""

    def __init__(self, nlp: Nlp, box: Box, own: Array) -> None:
        self.nlp, self.solves, self._integers = nlp, 0, Integers(nlp, own)
        self.when_stuck: Callable[[], None] = lambda: None  # may raise, to end a solve that looks hopeless
        self._free = np.count_nonzero(box.lower < box.upper)
        self._came_close = False  # to a point; if Ipopt sticks after that, it is no sign that there is none

    def search(self, task: Task, manner: Manner, sides_at: Array, share: float = 1.0) -> Tree:
        """Solve, and branch on the task's integers. `share` of the network is free; `sides_at` picks an `Expr_if`'s."""

        def solve(lower: Array, upper: Array, start: Array, cutoff: float) -> Solution:
            run = partial(self.run, task, manner, share, lower, upper, cutoff)
            return solve_pieces(self.nlp, run, start, sides_at if start is task.start else start, manner.tolerance)

        best = (tree := self._integers.search(solve, task)).best
        program = self.nlp.program
        reach, height = np.abs(best.x / program.size), best.objective * abs(program.row_scale[-1])
        if reach.max() > ENDLESS and height < -ENDLESS and best.meets(1e-6):
            name = program.variables[reach.argmax()].name
            raise InputError(f"the objective improves without end along {name}; give that variable a bound")
        self._came_close |= best.meets(ROUGHLY_FEASIBLE)
        return tree

    def run(
        self,
        task: Task,
        manner: Manner,
        share: float,
        lower: Array,
        upper: Array,
        cutoff: float,
        nlp: Nlp,
        start: Array,
    ) -> Solution:
        """Solve once, and give up as soon as `cutoff` is clearly out of reach."""
        target = cutoff * abs(nlp.program.row_scale[-1])
        binding = 0.3 * self._free * share  # a generous count of the bounds that bind; the barrier holds the cost up

        def go_on(progress: Progress) -> bool:
            settled = progress.infeasibility < 1e-3 and progress.dual_infeasibility < 1
            doubt = binding * progress.barrier + DOUBT * progress.infeasibility
            too_dear = settled and progress.objective - doubt > target
            stuck = progress.restoring or (progress.infeasibility > 1e-3 and progress.dual_infeasibility > STUCK)
            if stuck and math.isinf(cutoff) and not self._came_close:
                self.when_stuck()
            return math.isinf(cutoff) or not (too_dear or stuck or progress.iteration > 50)

        self.solves += 1
        if course := manner.course:
            if manner is ROUGH and self._free * share > LARGE:
                course = course._replace(violation=ROUGHLY_FEASIBLE, gap=1e-3, iterations=400)
            found = nlp.solve_quickly(lower, upper, start, course, task.deadline, cutoff, None, task.rows)
            if not found.is_open(cutoff):
                return found
        warm = task.multipliers if manner.is_warm else None
        return nlp.solve(lower, upper, start, manner.options, task.deadline, go_on, warm, task.rows)
