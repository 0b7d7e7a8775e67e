"""Ipopt on the whole model, for the search: compiled once, then solved with other bounds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from gaspyomo.base.errors import InputError
from gaspyomo.nlp.backends import Options, Progress
from gaspyomo.nlp.branching import branch_and_bound
from gaspyomo.nlp.ipopt import Multipliers, Nlp, Solution, near_start
from gaspyomo.nlp.program import values, whole_bounds
from gaspyomo.reduced.idle_loops import idle_pipes
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom, Point, Prices
from gaspyomo.reduced.problem import ACTIVE, Array
from gaspyomo.view.layout import ABSENT, Layout
from gaspyomo.view.objective import Reading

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
EXACT: Options = {**_LEAN, **near_start(1e-3), "mu_init": 2e-3, "tol": 1e-7, "max_iter": 150}
WARM: Options = {**EXACT, **near_start(1e-5, multipliers=True), "max_iter": 30}
ROUGH: Options = {**_LEAN, "tol": 1e-2, "compl_inf_tol": 1e-3, "constr_viol_tol": ROUGHLY_FEASIBLE}
CENTRAL: Options = {**_LEAN, "obj_scaling_factor": 1e-6, "mu_target": 1e-2, "compl_inf_tol": 1e9, "dual_inf_tol": 1e9}
DOUBT = 50.0  # how far the scaled cost may still fall for each unit of infeasibility
STUCK = 1e4  # multipliers grow without bound on an infeasible problem, long before Ipopt says so
ENDLESS = 1e14
NO_COST = 1e-5  # kW: Ipopt stays this far inside a station's least lift
USER_SOLVES = 12  # for the user's own integers, in each polish
MANY_PIPES = 300  # from here on, looking for idle loops costs little beside a solve
CONTINUOUS_ONLY = Freedom()


class ModelPolisher:
    """Whatever the user added to the model is part of every solve. Their own integers are found by branching."""

    def __init__(self, nlp: Nlp, layout: Layout, objective: Reading, deadline: float) -> None:
        self._layout, self._deadline = layout, deadline
        self.least_cost = objective.least + NO_COST * objective.is_plain
        self.when_stuck: Callable[[], None] = lambda: None  # may raise, to end a solve that looks hopeless
        self._came_close = False  # to a point; if Ipopt sticks after that, it is no sign that there is none
        self.variables, self.solves = nlp.program.variables, 0
        self.groups = layout.problem.groups
        self.limits = self._lower, self._upper, self._whole = whole_bounds(self.variables)
        self._foreign = self._whole & (self._lower < self._upper)
        self._foreign[layout.choices] = False
        held = values(self.variables)
        self._values = np.clip(np.nan_to_num(held), self._lower, self._upper)
        self._nlp = nlp
        self.start = layout.to_point(self._values)
        if not np.isnan(held[: len(layout.variables)]).any():
            cost, violations = nlp.assess(self._values)
            fractions = np.abs(self._values - np.rint(self._values))[self._whole]
            self.start = replace(self.start, cost=cost, violation=_violation(np.append(violations, fractions)))
        rows = {id(constraint): row for row, constraint in enumerate(nlp.program.constraints)}
        self._lift_rows = np.array([rows.get(id(equation), ABSENT) for equation in layout.lift_equations()], dtype=int)
        self._pipe_rows = np.array([rows.get(id(equation), ABSENT) for equation in layout.pipe_equations()], dtype=int)
        self._idle = lru_cache(maxsize=8)(lambda key: idle_pipes(layout.problem, np.frombuffer(key, dtype=np.int8)))

    def polish(self, point: Point, freedom: Freedom = CONTINUOUS_ONLY, cutoff: float = math.inf) -> Point:
        """Return a local optimum near the point, or an infeasible point."""
        warm = point is self.start and point.prices is not None
        if warm and (near := self._solve(point, freedom, WARM, cutoff)).feasible:
            return near
        return self._solve(point, freedom, ROUGH if freedom.relaxes else EXACT, cutoff)

    def centre(self, point: Point, freedom: Freedom) -> Point:
        """Return a feasible point with no regard to the cost, or an infeasible point."""
        return self._solve(point, freedom, CENTRAL, math.inf)

    def branch(self, point: Point, nodes: Array | None, cutoff: float, solves: int) -> Point:
        """Return the best unit counts below `cutoff` that so many solves find, or an infeasible point."""
        return self._solve(point, Freedom(units=point.running, nodes=nodes), EXACT, cutoff, solves)

    def _solve(self, point: Point, freedom: Freedom, options: Options, cutoff: float, solves: int = 0) -> Point:
        layout, known = self._layout, self._values if point.values is None else point.values
        (lower, upper), start = self._bounds(point, freedom), self._start(point, known)
        if freedom.nodes is not None:
            held = layout.columns_away_from(freedom.nodes)
            lower[held] = upper[held] = known[held]
        if not freedom.flows:
            held = np.concatenate([layout.flow[point.mode == ACTIVE], layout.supply])
            lower[held] = upper[held] = np.clip(start, lower, upper)[held]
        whole = self._whole if solves else self._foreign & (not freedom.relaxes)
        if (whole & self._foreign).any() and (reduced := self._nlp.presolve(lower, upper, start)):
            lower[whole], upper[whole] = np.ceil(reduced.lower[whole] - 1e-6), np.floor(reduced.upper[whole] + 1e-6)
        warm = point.prices.source if options is WARM and point.prices else None
        rows = self._without_idle_loops(point, lower, upper) if freedom.direction is None else None
        solve = partial(self._ipopt, options, warm, rows, 1.0 if freedom.nodes is None else freedom.nodes.mean())
        solution = branch_and_bound(solve, lower, upper, start, whole, cutoff, solves or USER_SOLVES, self._deadline)
        if (
            np.abs(solution.x).max() > ENDLESS
            and solution.objective < -ENDLESS
            and _violation(solution.violations) < 1e-6
        ):
            name = self.variables[np.abs(solution.x).argmax()].name
            raise InputError(f"the objective improves without end along {name}; give that variable a bound")
        duals, reduced_costs = solution.multipliers
        lift = np.append(duals, 0.0)[self._lift_rows]
        lift[layout.problem.stations :] *= -1  # these equations are written as a drop
        prices = Prices(
            np.where(layout.machines.stations, 0.0, reduced_costs[layout.units]), lift, solution.multipliers
        )
        violation = _violation(solution.violations)
        self._came_close |= violation <= ROUGHLY_FEASIBLE
        return replace(layout.to_point(solution.x), cost=solution.objective, violation=violation, prices=prices)

    def _without_idle_loops(self, point: Point, lower: Array, upper: Array) -> Array | None:
        """Hold the pipes on idle loops at no flow, and return the rows that are then needed."""
        if len(point.pipe_flow) < MANY_PIPES:
            return None
        idle, repeated = self._idle(point.mode.astype(np.int8).tobytes())
        flows = self._layout.pipe_flow[idle]
        if not repeated or ABSENT in self._pipe_rows[idle] or (lower[flows] > 0).any() or (upper[flows] < 0).any():
            return None
        lower[flows] = upper[flows] = 0.0
        return ~np.isin(np.arange(len(self._nlp.program.offsets)), self._pipe_rows[repeated])

    def _ipopt(
        self,
        options: Options,
        warm: Multipliers | None,
        rows: Array | None,
        share: float,
        lower: Array,
        upper: Array,
        start: Array,
        cutoff: float,
    ) -> Solution:
        """Solve with this share of the network free, and give up once `cutoff` is clearly out of reach."""
        target = cutoff * abs(self._nlp.program.row_scale[-1])
        # A generous count of the bounds that bind; each holds the cost up by the barrier parameter.
        binding = 0.3 * np.count_nonzero(self._lower < self._upper) * share

        def go_on(progress: Progress) -> bool:
            settled = progress.infeasibility < 1e-3 and progress.dual_infeasibility < 1
            doubt = binding * progress.barrier + DOUBT * progress.infeasibility
            too_dear = settled and progress.objective - doubt > target
            stuck = progress.restoring or (progress.infeasibility > 1e-3 and progress.dual_infeasibility > STUCK)
            if stuck and math.isinf(cutoff) and not self._came_close:
                self.when_stuck()
            return math.isinf(cutoff) or not (too_dear or stuck or progress.iteration > 50)

        self.solves += 1
        return self._nlp.solve(lower, upper, start, options, self._deadline, go_on, warm, rows)

    def _start(self, point: Point, known: Array) -> Array:
        layout, count = self._layout, self._layout.problem.stations
        start = layout.to_vector(point, known)
        # A station with no flow or no lift yet would start in a corner of its map, which costs many iterations.
        unplaced = point.running & (np.minimum(start[layout.head], point.flow[:count]) <= 1e-9)
        state = np.concatenate([family[unplaced] for family in (layout.head, layout.speed, layout.load)])
        state = np.concatenate([state, *layout.machines.columns_of(unplaced)[1:]])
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
        units, chosen = (
            np.rint(layout.problem.running_units(point.units))[whole],
            layout.machines.one_hot(point.units)[whole],
        )
        decided = layout.decisions.one_hot(self.groups, point)[layout.decisions.own]
        held = (
            (layout.units[whole], units, units),
            (layout.machines.chosen[whole], chosen, chosen),
            (layout.decisions.columns[layout.decisions.own], decided, decided),
        )
        for columns, least, most in ((layout.mode, low, high), *held):
            lower[columns], upper[columns] = np.maximum(lower[columns], least), np.minimum(upper[columns], most)
        return lower[:-1], upper[:-1]


def _violation(violations: Array) -> float:
    """Far from feasible, the sum is what Ipopt's restoration minimises, so it compares better."""
    worst = float(violations.max(initial=0.0))
    return worst if worst <= ROUGHLY_FEASIBLE else float(violations.sum())
