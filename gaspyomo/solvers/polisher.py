"""Ipopt on the whole model, for the search: compiled once, then solved with other bounds."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.nbh.problem import ACTIVE, ROUGHLY_FEASIBLE, Array, Freedom, Point, Prices
from gaspyomo.network.errors import InputError
from gaspyomo.nlp.backends import Options, Progress
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import bounds, compile_model, integers, values
from gaspyomo.solvers.layout import ABSENT, Layout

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
_NEAR = dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-3)
EXACT: Options = {**_LEAN, **_NEAR, "mu_init": 2e-3, "tol": 1e-7, "max_iter": 150}
ROUGH: Options = {**_LEAN, "tol": 1e-2, "compl_inf_tol": 1e-3, "constr_viol_tol": ROUGHLY_FEASIBLE}
CENTRAL: Options = {**_LEAN, "obj_scaling_factor": 1e-6, "mu_target": 1e-2, "compl_inf_tol": 1e9, "dual_inf_tol": 1e9}
DOUBT = 50.0  # how far the scaled cost may still fall for each unit of infeasibility
STUCK = 1e4  # multipliers grow without bound on an infeasible problem, long before Ipopt says so
CONTINUOUS_ONLY = Freedom()


class ModelPolisher:
    """Whatever the user added to the model is part of every solve."""

    def __init__(self, model: pyo.Block, layout: Layout, deadline: float) -> None:
        self._layout, self._deadline = layout, deadline
        self._nlp = Nlp(compile_model(model, layout.variables))
        self.variables = self._nlp.program.variables
        self._lower, self._upper = bounds(self.variables)
        undecided = integers(self.variables) & (self._lower < self._upper)
        undecided[layout.units] = undecided[layout.mode[layout.mode != ABSENT]] = False
        if undecided.any():
            name = self.variables[undecided.argmax()].name
            raise InputError(f"{name}: this solver chooses only unit counts and modes; fix other integer variables")
        self._values = np.clip(np.nan_to_num(values(self.variables)), self._lower, self._upper)
        self.start, self.least_cost = layout.to_point(self._values), layout.least_cost()
        rows = {id(constraint): row for row, constraint in enumerate(self._nlp.program.constraints)}
        self._lift_rows = np.array([rows.get(id(equation), ABSENT) for equation in layout.lift_equations()], dtype=int)

    def polish(self, point: Point, freedom: Freedom = CONTINUOUS_ONLY, cutoff: float = math.inf) -> Point:
        """Return a local optimum near the point, or an infeasible point."""
        target = cutoff * abs(self._nlp.program.row_scale[-1])
        # A generous count of the bounds that bind; each holds the cost up by the barrier parameter.
        binding = 0.3 * np.count_nonzero(self._lower < self._upper)
        binding *= 1.0 if freedom.nodes is None else freedom.nodes.mean()

        def go_on(progress: Progress) -> bool:
            settled = progress.infeasibility < 1e-3 and progress.dual_infeasibility < 1
            doubt = binding * progress.barrier + DOUBT * progress.infeasibility
            too_dear = settled and progress.objective - doubt > target
            stuck = progress.restoring or (progress.infeasibility > 1e-3 and progress.dual_infeasibility > STUCK)
            return math.isinf(cutoff) or not (too_dear or stuck or progress.iteration > 50)

        relaxed = freedom.units is not None or freedom.direction is not None
        return self._solve(point, freedom, ROUGH if relaxed else EXACT, go_on)

    def centre(self, point: Point, freedom: Freedom) -> Point:
        """Return a feasible point with no regard to the cost, or an infeasible point."""
        return self._solve(point, freedom, CENTRAL, lambda progress: True)

    def _solve(self, point: Point, freedom: Freedom, options: Options, go_on: Callable[[Progress], bool]) -> Point:
        layout, known = self._layout, self._values if point.values is None else point.values
        (lower, upper), start = self._bounds(point, freedom), self._start(point, known)
        if freedom.nodes is not None:
            held = layout.columns_away_from(freedom.nodes)
            lower[held] = upper[held] = known[held]
        if not freedom.flows:
            held = np.concatenate([layout.flow[point.mode == ACTIVE], layout.supply])
            lower[held] = upper[held] = np.clip(start, lower, upper)[held]
        solution = self._nlp.solve(lower, upper, start, options, self._deadline, go_on)
        lift = np.append(solution.duals, 0.0)[self._lift_rows]
        lift[layout.problem.stations :] *= -1  # these equations are written as a drop
        # Far from feasible, the sum is what Ipopt's restoration minimises, so it compares better.
        worst = float(solution.violations.max(initial=0.0))
        violation = worst if worst <= ROUGHLY_FEASIBLE else float(solution.violations.sum())
        prices = Prices(solution.reduced_costs[layout.units], lift)
        return replace(layout.to_point(solution.x), cost=solution.objective, violation=violation, prices=prices)

    def _start(self, point: Point, known: Array) -> Array:
        layout, count = self._layout, self._layout.problem.stations
        start = layout.to_vector(point, known)
        # A station with no flow or no lift yet would start in a corner of its map, which costs many iterations.
        unplaced = point.running & (np.minimum(start[layout.head], point.flow[:count]) <= 1e-9)
        state = np.concatenate([family[unplaced] for family in (layout.head, layout.speed, layout.load)])
        start[state[state != ABSENT]] = self._values[state[state != ABSENT]]
        return start

    def _bounds(self, point: Point, freedom: Freedom) -> tuple[Array, Array]:
        layout, count = self._layout, self._layout.problem.stations
        lower, upper = np.append(self._lower, 0.0), np.append(self._upper, 0.0)  # the extra place takes ABSENT
        low, high = np.eye(3)[point.mode], np.eye(3)[point.mode]
        whole = np.ones(count, dtype=bool) if freedom.units is None else ~freedom.units
        if freedom.direction is not None:
            # A blend can lift by any part of its map's head, or throttle. It must not gain pressure for free.
            forward, backward = freedom.direction > 0, freedom.direction < 0
            low[forward | backward], high[forward | backward] = 0, 1
            high[backward, ACTIVE] = 0
            whole &= (freedom.direction == 0)[:count]
            nonnegative = np.concatenate([layout.flow[forward], layout.bypass[forward[:count]], layout.gap[backward]])
            nonpositive = np.concatenate([layout.flow[backward], layout.gap[forward]])
            lower[nonnegative], upper[nonpositive] = lower[nonnegative].clip(min=0), upper[nonpositive].clip(max=0)
        units = np.rint(point.units[whole])
        for columns, least, most in ((layout.mode, low, high), (layout.units[whole], units, units)):
            lower[columns], upper[columns] = np.maximum(lower[columns], least), np.minimum(upper[columns], most)
        return lower[:-1], upper[:-1]
