"""Local solves on the whole model, for the search: compiled once, then solved with other bounds.

Local solves for a search: the compiled method first, Ipopt with lean options, and an early end to both.

Many integers of the user's, as from a `Piecewise` for each station: too many to branch on at every polish.

A MILP of the model's tangents picks them all at once, and Ipopt then solves with them held.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Course
from gaspyomo.nbh.arrays.contraction import idle_pipes
from gaspyomo.nbh.arrays.highs import LEAN, Highs
from gaspyomo.nbh.arrays.points import FEASIBLE, ROUGHLY_FEASIBLE, Freedom, Point, Sensitivities
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, Array
from gaspyomo.nbh.arrays.protocols import Branched
from gaspyomo.nlp.branching import EXACT, GAP, Solve, Task, Tree, branch_and_bound
from gaspyomo.nlp.ipopt import Options, Progress
from gaspyomo.nlp.local import LocalSolver, Solution, near_start, other_pieces, solve_pieces
from gaspyomo.nlp.presolve import forced
from gaspyomo.nlp.program import ColumnBounds, has_whole_value
from gaspyomo.solvers.adapter.columns import ABSENT, ColumnMap
from gaspyomo.solvers.adapter.edits import Edits
from gaspyomo.solvers.adapter.objective import Reading

MANY = 8
NEAR, FAR = (0.1,), (0.1, 0.3)  # how far, scaled, the tangents are trusted: in a polish, and in a search
JUMPS = 0.15, 0.3, 0.6, 0.1
STEPS, TURNS = 8, 4  # MILPs in a row, and turns of those and the unit counts
MILP = {"threads": 1, "mip_rel_gap": 1e-3, "mip_max_nodes": 100, **LEAN}
WIDEST = 0.1  # with twice as many, no tree closes a larger gap to the relaxation
MILP_WORK = 2  # in solves by Ipopt


class Integers:
    """`own` is a mask of the user's integers."""

    def __init__(self, nlp: LocalSolver, own: Array) -> None:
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


FINAL = Manner(Course(barrier=0.1, push=0.01, violation=1e-9, gap=1e-8, iterations=60), _NEAR)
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

    def __init__(self, nlp: LocalSolver, box: ColumnBounds, own: Array) -> None:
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
        nlp: LocalSolver,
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


NO_COST = 1e-5  # kW: a polish stays this far inside a station's least lift
USER_SOLVES = 6  # for the user's own integers, in each polish
MANY_PIPES = 300  # from here on, looking for idle loops costs little beside a solve
CONTINUOUS_ONLY = Freedom()


class ModelPolisher:
    """Whatever the user added to the model is part of every solve. Their own integers are found by branching."""

    def __init__(
        self, nlp: LocalSolver, box: ColumnBounds, layout: ColumnMap, edits: Edits, objective: Reading, deadline: float
    ) -> None:
        self._nlp, self._layout, self._deadline = nlp, layout, deadline
        self.least_cost = objective.least + NO_COST * objective.is_plain
        self.variables, self.groups = nlp.program.variables, layout.problem.groups
        self.limits = self._lower, self._upper, self._whole = box[:3]
        self._foreign = self._whole & (self._lower < self._upper)
        self._foreign[layout.choices] = False
        self.runner = Runner(nlp, box, self._foreign)
        # At 0, a variable of the user's may sit where its rows have no slope.
        usual = np.where(nlp.program.guess_size & ~self._whole, nlp.program.size, 0.0)
        self._values = np.clip(np.where(np.isnan(box.values), usual, box.values), self._lower, self._upper)
        self.start = layout.to_point(self._values)
        if not np.isnan(box.values[: len(layout.variables)]).any():
            cost, violations = nlp.assess(self._values)
            fractions = np.abs(self._values - np.rint(self._values))[self._whole]
            self.start = replace(self.start, cost=cost, violation=_violation(np.append(violations, fractions)))
        rows = {id(constraint): row for row, constraint in enumerate(nlp.program.constraints)}
        self._lift_rows = np.array([rows.get(id(equation), ABSENT) for equation in layout.lift_equations()], dtype=int)
        self._pipe_rows = edits.rows("pipe_loss", (pipe.id for pipe in layout.network.pipes))
        fuelled, burning = layout.fuel.touched, (layout.network.stations[number].id for number in layout.fuel.stations)
        self._box, self._fuel_rows = box, edits.rows("station_fuel", burning)
        self._idle = lru_cache(maxsize=8)(
            lambda key: idle_pipes(layout.problem, np.frombuffer(key, dtype=np.int8), fuelled)
        )

    @property
    def solves(self) -> int:
        """How many local solves there were, other than a tree's nodes."""
        return self.runner.solves

    @solves.setter
    def solves(self, count: int) -> None:
        self.runner.solves = count

    def copy(self) -> "ModelPolisher":
        """Return one that another thread can use, with no solves counted yet."""
        other = copy.copy(self)
        other.runner = Runner(self._nlp, self._box, self._foreign)
        return other

    def polish(self, point: Point, freedom: Freedom = CONTINUOUS_ONLY, cutoff: float = math.inf) -> Point:
        """Return a local optimum near the point, or an infeasible point."""
        return self._solve(point, freedom, ROUGH if freedom.relaxes else FINAL, cutoff).point

    def finish(self, point: Point, carefully: bool) -> Point:
        """Return Ipopt's local optimum: from the point's multipliers, or else with all of its safeguards."""
        return self._solve(point, CONTINUOUS_ONLY, CAREFUL if carefully else LAST, math.inf).point

    def centre(self, point: Point, freedom: Freedom) -> Point:
        """Return a feasible point with no regard to the cost, or an infeasible point."""
        return self._solve(point, freedom, CENTRAL, math.inf).point

    def branch(self, point: Point, freedom: Freedom, cutoff: float, solves: float, gap: float = GAP) -> Branched:
        """Return the best unit counts below `cutoff` that the work of so many solves finds, or an infeasible point."""
        return self._solve(point, freedom, FINAL, cutoff, solves, gap)

    def other_pieces(self, point: Point, cutoff: float) -> Iterator[Point]:
        """Yield a relaxation for each `Expr_if` of the user's, with its condition the other way."""
        if len(self._nlp.program.switches) and point.values is not None:
            task = self._task(point, Freedom(units=point.running), cutoff)
            solve = partial(self.runner.run, task, FINAL, 1.0, task.lower, task.upper, cutoff)
            yield from map(self._point, other_pieces(self._nlp, solve, point.values))

    def _solve(
        self, point: Point, freedom: Freedom, manner: Manner, cutoff: float, solves: float = 0, gap: float = GAP
    ) -> Branched:
        task = replace(self._task(point, freedom, cutoff, solves), gap=gap)
        is_optimum = point.prices is not None and point.violation <= ROUGHLY_FEASIBLE
        if point.prices and (manner.is_warm or (solves and is_optimum)):
            task = replace(task, multipliers=point.prices.source)
        share, known = 1.0 if freedom.nodes is None else freedom.nodes.mean(), self._known(point)
        if freedom.nodes is None or not self._layout.fuel:
            best, work, is_closed = self.runner.search(task, manner, known, share)
            return Branched(self._point(best), work, is_closed)
        # No part of the network can burn more or less by itself. So its fuel is held, and the whole settles that later.
        held = np.append(self._layout.fuel.burnt, self._layout.fuel.shares)
        task.lower[held] = task.upper[held] = known[held]
        best, work, is_closed = Runner(self._unfuelled, self._box, self._foreign).search(
            replace(task, multipliers=None), manner, known, share
        )
        found = self._point(best)
        if found.feasible and (solves or not freedom.relaxes):
            found = self.polish(found, cutoff=cutoff) if found.cost < cutoff else replace(found, violation=math.inf)
        return Branched(found, work, is_closed)

    @cached_property
    def _unfuelled(self) -> LocalSolver:
        program = self._nlp.program
        free = np.isin(np.arange(len(program.row_lower)), self._fuel_rows)
        sides = np.where(free, -np.inf, program.row_lower), np.where(free, np.inf, program.row_upper)
        return LocalSolver(replace(program, row_lower=sides[0], row_upper=sides[1]))

    def _known(self, point: Point) -> Array:
        return self._values if point.values is None else point.values

    def _task(self, point: Point, freedom: Freedom, cutoff: float, solves: float = 0) -> Task:
        layout, known = self._layout, self._known(point)
        (lower, upper), start = self._bounds(point, freedom), self._start(point, known)
        if freedom.nodes is not None:
            held = layout.columns_away_from(freedom.nodes)
            lower[held] = upper[held] = known[held]
        if not freedom.flows:
            held = np.concatenate([layout.flow[point.mode == ACTIVE], layout.supply])
            held = self._on_cycles(point) if layout.fuel else held
            lower[held] = upper[held] = np.clip(start, lower, upper)[held]
        whole = self._whole if solves else self._foreign & (not freedom.relaxes)
        if (whole & self._foreign).any() and (reduced := self._nlp.presolve(lower, upper, start)):
            lower[whole], upper[whole] = np.ceil(reduced.lower[whole] - 1e-6), np.floor(reduced.upper[whole] + 1e-6)
        rows = self._without_idle_loops(point, lower, upper) if freedom.direction is None else None
        work = solves or USER_SOLVES
        return Task(lower, upper, whole, start, cutoff=cutoff, work=work, deadline=self._deadline, rows=rows)

    def _on_cycles(self, point: Point) -> Array:
        """Return the columns of as many active links and supplies as leave the fuel one way to every node."""
        layout, problem, parts = self._layout, self._layout.problem, nx.utils.UnionFind()
        for ends in np.hstack([problem.pipe_ends, problem.ends[:, point.mode == BYPASS]]).T.tolist():
            parts.union(*ends)
        arcs = [(layout.flow[link], *problem.ends[:, link].tolist()) for link in np.flatnonzero(point.mode == ACTIVE)]
        held = []
        for column, tail, head in [
            *arcs,
            *((layout.supply[n], -1, n) for n in np.flatnonzero(problem.flexible).tolist()),
        ]:
            held += [column] * (parts[tail] == parts[head])
            parts.union(tail, head)
        return np.array(held, dtype=int)

    def _point(self, solution: Solution) -> Point:
        layout, (duals, reduced_costs) = self._layout, solution.multipliers
        lift = np.append(duals, 0.0)[self._lift_rows]
        lift[layout.problem.stations :] *= -1  # these equations are written as a drop
        units = np.where(layout.machines.stations, 0.0, reduced_costs[layout.units])
        prices = Sensitivities(units, lift, solution.multipliers, solution.ending == "converged")
        violation = _violation(solution.violations)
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

    def _start(self, point: Point, known: Array) -> Array:
        layout, count = self._layout, self._layout.problem.stations
        if point.prices is not None and math.isfinite(point.cost):  # a solve's answer, unless it was changed since
            parts = (layout.pressure, point.pressure), (layout.pipe_flow, point.pipe_flow), (layout.units, point.units)
            if all((known[columns] == own).all() for columns, own in parts):
                return known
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
