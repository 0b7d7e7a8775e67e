"""Ipopt on the whole model, for the search: compiled once, then solved with other bounds."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.nbh.problem import ACTIVE, BYPASS, CLOSED, ROUGHLY_FEASIBLE, Array, Freedom, Point, Prices
from gaspyomo.network.errors import InputError
from gaspyomo.nlp.backends import Options, Progress
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import bounds, compile_model, integers, values
from gaspyomo.solvers.layout import ABSENT, Layout

OPTIONS: Options = {
    "mu_strategy": "monotone",
    "mu_init": 1e-2,
    "max_iter": 300,
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
ROUGH: Options = {**OPTIONS, "tol": 1e-2, "compl_inf_tol": 1e-3, "constr_viol_tol": ROUGHLY_FEASIBLE}  # for relaxations
STUCK = 1e4  # multipliers grow without bound on an infeasible problem, long before Ipopt says so
CONTINUOUS_ONLY = Freedom()


class ModelPolisher:
    """Whatever the user added to the model is part of every solve."""

    def __init__(self, model: pyo.Block, layout: Layout, deadline: float) -> None:
        self.layout, self._deadline = layout, deadline
        self.nlp = Nlp(compile_model(model, layout.variables))
        self.variables = self.nlp.program.variables
        self.lower, self.upper = bounds(self.variables)
        undecided = integers(self.variables) & (self.lower < self.upper)
        undecided[layout.units] = undecided[layout.mode[layout.mode != ABSENT]] = False
        if undecided.any():
            name = self.variables[undecided.argmax()].name
            raise InputError(f"{name}: this solver chooses only unit counts and modes; fix other integer variables")
        self.start = layout.to_point(np.clip(np.nan_to_num(values(self.variables)), self.lower, self.upper))
        rows = {id(constraint): row for row, constraint in enumerate(self.nlp.program.constraints)}
        self._lift_rows = np.array([rows.get(id(equation), ABSENT) for equation in layout.lift_equations()], dtype=int)
        self.least_cost = 0.0
        self.iterations = 0

    def assess(self, point: Point) -> Point:
        """Return the point with its cost and violation in the model."""
        x = np.clip(self._vector(point), *self._bounds(point, CONTINUOUS_ONLY))
        return self._point(x, *self.nlp.assess(x))

    def polish(self, point: Point, freedom: Freedom = CONTINUOUS_ONLY, cutoff: float = math.inf) -> Point:
        """Return a local optimum near the point, or an infeasible point."""
        (lower, upper), start = self._bounds(point, freedom), self._vector(point)
        if freedom.nodes is not None and point.values is not None:
            held = self._outside(freedom.nodes)
            lower[held] = upper[held] = point.values[held]
        target = cutoff * abs(self.nlp.program.row_scale[-1])
        binding = 0.3 * np.count_nonzero(lower < upper)  # a generous count of bounds; each holds the cost up by μ

        def go_on(progress: Progress) -> bool:
            settled = progress.infeasibility < 1e-3 and progress.dual_infeasibility < 1
            too_dear = settled and progress.objective - binding * progress.barrier > target
            stuck = progress.restoring or (progress.infeasibility > 1e-3 and progress.dual_infeasibility > STUCK)
            return math.isinf(cutoff) or not (too_dear or stuck or progress.iteration > 50)

        options = OPTIONS if freedom.units is None and freedom.direction is None else ROUGH
        solution = self.nlp.solve(lower, upper, start, options, self._deadline, go_on)
        self.iterations += solution.iterations
        lift = np.append(solution.duals, 0.0)[self._lift_rows]
        lift[self.layout.problem.stations :] *= -1  # these equations are written as a drop
        prices = Prices(solution.reduced_costs[self.layout.units], lift)
        return replace(self._point(solution.x, solution.objective, solution.violations), prices=prices)

    def _vector(self, point: Point) -> Array:
        known = self.start.values if point.values is None else point.values
        assert known is not None
        return self.layout.to_vector(point, known)

    def _point(self, x: Array, cost: float, violations: Array) -> Point:
        # Far from feasible, the sum is what Ipopt's restoration minimises, so it compares better.
        worst = float(violations.max(initial=0.0))
        violation = worst if worst <= ROUGHLY_FEASIBLE else float(violations.sum())
        return replace(self.layout.to_point(x), cost=cost, violation=violation)

    def _bounds(self, point: Point, freedom: Freedom) -> tuple[Array, Array]:
        layout, count = self.layout, self.layout.problem.stations
        lower, upper = np.append(self.lower, 0.0), np.append(self.upper, 0.0)  # ABSENT columns land in the extra place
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

    def _outside(self, nodes: Array) -> Array:
        """Return the columns of all that does not touch these nodes."""
        layout, problem = self.layout, self.layout.problem
        pipes, links = ~nodes[problem.pipe_ends].any(axis=0), ~nodes[problem.ends].any(axis=0)
        stations = links[: problem.stations]
        families = [layout.units, layout.head, layout.speed, layout.load, layout.efficiency, layout.bypass]
        columns = [layout.pressure[~nodes], layout.supply[~nodes], layout.pipe_flow[pipes], layout.flow[links]]
        held = np.concatenate([*columns, layout.gap[links], *(family[stations] for family in families)])
        return held[held != ABSENT]
