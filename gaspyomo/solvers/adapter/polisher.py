"""The search's local solves on the whole model, which is compiled once and then solved with other bounds."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import networkx as nx
import numpy as np

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array, InteriorOptions
from gaspyomo.nbh.arrays.contraction import idle_pipes
from gaspyomo.nbh.arrays.points import FEASIBLE, ROUGHLY_FEASIBLE, Freedom, Point, Sensitivities
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS
from gaspyomo.nbh.arrays.protocols import Branched
from gaspyomo.nlp.branching import Minlp, Tree
from gaspyomo.nlp.ipopt import Options, Progress
from gaspyomo.nlp.local import LocalOptions, LocalSolver, Solution, near_start, other_pieces, solve_pieces
from gaspyomo.nlp.program import ColumnBounds
from gaspyomo.solvers.adapter.column_groups import ABSENT
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.adapter.edits import Edits
from gaspyomo.solvers.adapter.integers import IntegerSearch
from gaspyomo.solvers.adapter.objective import ObjectiveTerms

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


FINAL = LocalOptions(InteriorOptions(barrier=0.1, push=0.01, violation=1e-9, gap=1e-8, iterations=60), _NEAR, FEASIBLE)
ROUGH = LocalOptions(
    InteriorOptions(barrier=1.0, push=0.1, violation=1e-5, gap=1e-5, iterations=150),
    {**_LEAN, "tol": 1e-2, "compl_inf_tol": 1e-3, "constr_viol_tol": ROUGHLY_FEASIBLE},
    ROUGHLY_FEASIBLE,
)
ROUGH_AND_LARGE = ROUGH._replace(
    interior=InteriorOptions(barrier=1.0, push=0.1, violation=ROUGHLY_FEASIBLE, gap=1e-3, iterations=400)
)
LAST = LocalOptions(None, {**_NEAR, **near_start(1e-8, multipliers=True), "max_iter": 30}, FEASIBLE, is_warm=True)
CAREFUL = LocalOptions(None, {"tol": 1e-7, "max_iter": 300}, FEASIBLE)  # with all of Ipopt's safeguards
CENTRAL = LocalOptions(
    None, {**_LEAN, "obj_scaling_factor": 1e-6, "mu_target": 1e-2, "compl_inf_tol": 1e9, "dual_inf_tol": 1e9}, FEASIBLE
)
MANY_VARIABLES = 5000  # variables; so many only need to guide the DP, and each digit more would take many steps
COST_PER_INFEASIBILITY = 50.0  # how far the scaled cost may still fall for each unit of infeasibility
STUCK_MULTIPLIER = 1e4  # multipliers grow without bound on an infeasible problem, long before Ipopt says so
UNBOUNDED = 1e10  # scaled


class PolishRunner:
    """Runs and counts the local solves of one search. `user_integers` is a mask of the user's own integers."""

    def __init__(self, nlp: LocalSolver, box: ColumnBounds, user_integers: Array) -> None:
        self.nlp = nlp
        self.solves = 0
        self._integers = IntegerSearch(nlp, user_integers)
        self.when_stuck: Callable[[], None] = lambda: None  # may raise, to end a solve that looks hopeless
        self.free_count = np.count_nonzero(box.lower < box.upper)
        self._came_close = False  # to a point; if Ipopt sticks after that, it is no sign that there is none

    def search(self, task: Minlp, options: LocalOptions, sides_at: Array, share: float = 1.0) -> Tree:
        """Solve, and branch on the task's integers.

        `share` of the network is free to move. Each `Expr_if` starts on the side that it has at the point `sides_at`.
        """

        def solve(lower: Array, upper: Array, start: Array, cutoff: float) -> Solution:
            run = partial(self.run, task, options, share, lower, upper, cutoff)
            return solve_pieces(self.nlp, run, start, sides_at if start is task.start else start, options.tolerance)

        tree = self._integers.search(solve, task)
        best = tree.best
        program = self.nlp.program
        reach = np.abs(best.x / program.size)
        height = best.objective * abs(program.row_scale[-1])
        if reach.max() > UNBOUNDED and height < -UNBOUNDED and best.meets(1e-6):
            name = program.variables[reach.argmax()].name
            raise InputError(f"the objective improves without end along {name}; give that variable a bound")
        self._came_close |= best.meets(ROUGHLY_FEASIBLE)
        return tree

    def run(
        self,
        task: Minlp,
        options: LocalOptions,
        share: float,
        lower: Array,
        upper: Array,
        cutoff: float,
        nlp: LocalSolver,
        start: Array,
    ) -> Solution:
        """Solve once, and give up as soon as `cutoff` is clearly out of reach."""
        target = cutoff * abs(nlp.program.row_scale[-1])
        # A generous count of the bounds that bind, at each of which the barrier holds the cost up.
        binding = 0.3 * self.free_count * share

        def go_on(progress: Progress) -> bool:
            settled = progress.infeasibility < 1e-3 and progress.dual_infeasibility < 1
            doubt = binding * progress.barrier + COST_PER_INFEASIBILITY * progress.infeasibility
            is_too_expensive = settled and progress.objective - doubt > target
            stuck = progress.restoring or (
                progress.infeasibility > 1e-3 and progress.dual_infeasibility > STUCK_MULTIPLIER
            )
            if stuck and math.isinf(cutoff) and not self._came_close:
                self.when_stuck()
            return math.isinf(cutoff) or not (is_too_expensive or stuck or progress.iteration > 50)

        self.solves += 1
        return nlp.solve(
            lower,
            upper,
            start,
            options,
            deadline=task.deadline,
            cutoff=cutoff,
            warm=task.multipliers,
            only=task.rows,
            go_on=go_on,
        )


NO_COST = 1e-5  # kW: a polish stays this far inside a station's least lift
USER_SOLVES = 6  # for the user's own integers, in each polish
MANY_PIPES = 300  # from here on, looking for idle loops costs little beside a solve
CONTINUOUS_ONLY = Freedom()


class IdleLoops:
    """The loops of one network through which no gas flows. `pipe_rows` has the row of each pipe's law, or ABSENT."""

    def __init__(self, column_map: ColumnMap, pipe_rows: Array) -> None:
        self._flows = column_map.pipe_flow
        self._rows = pipe_rows
        fuelled = column_map.fuel.touched
        if column_map.mixture:
            fuelled[column_map.mixture.converted] = True
        self._idle = lru_cache(maxsize=8)(
            lambda key: idle_pipes(column_map.problem, np.frombuffer(key, dtype=np.int8), fuelled)
        )

    def hold(self, mode: Array, lower: Array, upper: Array) -> Array:
        """Hold their flows at 0 in these bounds of the network's columns, and return the rows that then say nothing."""
        if len(self._flows) < MANY_PIPES:
            return self._rows[:0]
        idle, repeated = self._idle(mode.astype(np.int8).tobytes())
        flows = self._flows[idle]
        if not repeated or ABSENT in self._rows[idle] or (lower[flows] > 0).any() or (upper[flows] < 0).any():
            return self._rows[:0]
        lower[flows] = upper[flows] = 0.0
        return self._rows[repeated]


class ModelPolisher:
    """The `Polisher` of a Pyomo model. All that the user added is part of every solve, with their integers."""

    def __init__(
        self,
        nlp: LocalSolver,
        box: ColumnBounds,
        column_map: ColumnMap,
        edits: Edits,
        objective: ObjectiveTerms,
        deadline: float,
    ) -> None:
        self._nlp = nlp
        self._column_map = column_map
        self._deadline = deadline
        self.least_cost = objective.least + NO_COST * objective.is_plain
        self.variables = nlp.program.variables
        self.is_beyond_proof = False
        self.groups = column_map.problem.groups
        self.limits = box[:3]
        self._lower, self._upper, self._is_integer = self.limits
        self._user_integers = self._is_integer & (self._lower < self._upper)
        self._user_integers[column_map.choices] = False
        self.runner = PolishRunner(nlp, box, self._user_integers)
        # At 0, a variable of the user's may sit where its rows have no slope.
        usual = np.where(nlp.program.guess_size & ~self._is_integer, nlp.program.size, 0.0)
        self._values = np.clip(np.where(np.isnan(box.values), usual, box.values), self._lower, self._upper)
        self.start = column_map.to_point(self._values)
        if not np.isnan(box.values[: len(column_map.variables)]).any():
            cost, violations = nlp.assess(self._values)
            fractions = np.abs(self._values - np.rint(self._values))[self._is_integer]
            self.start = replace(self.start, cost=cost, violation=_violation(np.append(violations, fractions)))
        rows = {id(constraint): row for row, constraint in enumerate(nlp.program.constraints)}
        self._lift_rows = np.array(
            [rows.get(id(equation), ABSENT) for equation in column_map.lift_equations()], dtype=int
        )
        self._idle_loops = IdleLoops(
            column_map, edits.rows("pipe_loss", (pipe.id for pipe in column_map.network.pipes))
        )
        self._edits = edits
        burning = (column_map.network.stations[number].id for number in column_map.fuel.stations)
        self._box = box
        self._fuel_rows = edits.rows("station_fuel", burning)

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
        other.runner = PolishRunner(self._nlp, self._box, self._user_integers)
        return other

    def polish(self, point: Point, freedom: Freedom = CONTINUOUS_ONLY, cutoff: float = math.inf) -> Point:
        """Return a local optimum near the point, or an infeasible point."""
        options = FINAL
        if freedom.relaxes:
            options = ROUGH_AND_LARGE if self.runner.free_count * freedom.share > MANY_VARIABLES else ROUGH
        return self._solve(point, freedom, options, cutoff).point

    def finish(self, point: Point, carefully: bool) -> Point:
        """Return Ipopt's local optimum: from the point's multipliers, or else with all of its safeguards."""
        return self._solve(point, CONTINUOUS_ONLY, CAREFUL if carefully else LAST, math.inf).point

    def centre(self, point: Point, freedom: Freedom) -> Point:
        """Return a feasible point with no regard to the cost, or an infeasible point."""
        return self._solve(point, freedom, CENTRAL, math.inf).point

    def branch(
        self,
        point: Point,
        freedom: Freedom,
        cutoff: float,
        solves: float,
        gap: float,
        on_point: Callable[[Point], None],
    ) -> Branched:
        """Return the best unit counts below `cutoff` that the work of so many solves finds, or an infeasible point."""
        task = replace(self._task(point, freedom, cutoff, solves), gap=gap)
        is_final = not (self._user_integers.any() or len(self._nlp.program.switches) or self._holds_rest(freedom))
        if is_final:  # or else a tree's points need another solve
            task = replace(task, on_point=lambda solution: on_point(self._point(solution)))
        return self._run(task, point, freedom, FINAL, is_tree=True)

    def other_pieces(self, point: Point, cutoff: float) -> Iterator[Point]:
        """Yield a relaxation for each `Expr_if` of the user's, with its condition the other way."""
        if len(self._nlp.program.switches) and point.values is not None:
            task = self._task(point, Freedom(units=point.running), cutoff)
            solve = partial(self.runner.run, task, FINAL, 1.0, task.lower, task.upper, cutoff)
            yield from map(self._point, other_pieces(self._nlp, solve, point.values))

    def _solve(self, point: Point, freedom: Freedom, options: LocalOptions, cutoff: float) -> Branched:
        return self._run(self._task(point, freedom, cutoff), point, freedom, options, is_tree=False)

    def _holds_rest(self, freedom: Freedom) -> bool:
        """Say if a polish is confined to a part, whose fuel or gas has a bearing on the rest."""
        return freedom.nodes is not None and bool(self._column_map.fuel or self._column_map.mixture)

    def _run(self, task: Minlp, point: Point, freedom: Freedom, options: LocalOptions, *, is_tree: bool) -> Branched:
        cutoff = task.cutoff
        is_optimum = point.prices is not None and point.violation <= ROUGHLY_FEASIBLE
        if point.prices and (options.is_warm or (is_tree and is_optimum)):
            task = replace(task, multipliers=point.prices.source)
        share = freedom.share
        known = self._known(point)
        if not self._holds_rest(freedom):
            return self._run_whole(task, point, options, share, is_rough=freedom.relaxes and not is_tree)
        # No part can burn more or less by itself, or change its gas. Those are held, and the whole settles them.
        column_map = self._column_map
        held = np.append(column_map.fuel.burnt, column_map.fuel.shares)
        if column_map.mixture:
            held = np.append(held, column_map.mixture.all)
        task.lower[held] = task.upper[held] = known[held]
        best, work, is_closed = PolishRunner(self._confined, self._box, self._user_integers).search(
            replace(task, multipliers=None), options, known, share
        )
        polished = self._point(best)
        if polished.feasible and (is_tree or not freedom.relaxes):
            polished = (
                self.polish(polished, cutoff=cutoff)
                if polished.cost < cutoff
                else replace(polished, violation=math.inf)
            )
        return Branched(polished, work, is_closed)

    def _run_whole(self, task: Minlp, point: Point, options: LocalOptions, share: float, *, is_rough: bool) -> Branched:
        """Solve with all rows. The answer `is_rough` if it only has to guide the search."""
        best, work, is_closed = self.runner.search(task, options, self._known(point), share)
        return Branched(self._point(best), work, is_closed)

    @cached_property
    def _confined(self) -> LocalSolver:
        return self._nlp.without(np.isin(np.arange(len(self._edits.on_gas)), self._fuel_rows) | self._edits.on_gas)

    def _known(self, point: Point) -> Array:
        return self._values if point.values is None else point.values

    def _task(self, point: Point, freedom: Freedom, cutoff: float, solves: float = 0) -> Minlp:
        """Return the bounds and the start of a polish that may change this much of a point."""
        column_map = self._column_map
        known = self._known(point)
        lower, upper = self._bounds(point, freedom)
        start = self._start(point, known)
        if freedom.nodes is not None:
            held = column_map.columns_away_from(freedom.nodes)
            lower[held] = upper[held] = known[held]
        if not freedom.flows:
            held = np.concatenate([column_map.flow[point.mode == ACTIVE], column_map.supply])
            held = self._on_cycles(point) if column_map.fuel or column_map.mixture else held
            lower[held] = upper[held] = np.clip(start, lower, upper)[held]
        is_integer = self._is_integer if solves else self._user_integers
        if freedom.relaxes and not solves:
            is_integer = np.zeros_like(is_integer)
        if (is_integer & self._user_integers).any() and (reduced := self._nlp.presolve(lower, upper, start)):
            lower[is_integer] = np.ceil(reduced.lower[is_integer] - 1e-6)
            upper[is_integer] = np.floor(reduced.upper[is_integer] + 1e-6)
        rows = self._without_idle_loops(point, lower, upper) if freedom.direction is None else None
        work = solves or USER_SOLVES
        return Minlp(lower, upper, is_integer, start, cutoff=cutoff, work=work, deadline=self._deadline, rows=rows)

    def _on_cycles(self, point: Point) -> Array:
        """Return the columns of as many active links and supplies as leave the fuel one way to every node."""
        column_map = self._column_map
        problem = self._column_map.problem
        parts = nx.utils.UnionFind()
        for ends in np.hstack([problem.pipe_ends, problem.ends[:, point.mode == BYPASS]]).T.tolist():
            parts.union(*ends)
        arcs = [
            (column_map.flow[link], *problem.ends[:, link].tolist()) for link in np.flatnonzero(point.mode == ACTIVE)
        ]
        held = []
        arcs += [(column_map.supply[node], -1, node) for node in np.flatnonzero(problem.flexible).tolist()]
        for column, tail, head in arcs:
            if parts[tail] == parts[head]:
                held.append(column)
            parts.union(tail, head)
        return np.array(held, dtype=int)

    def _point(self, solution: Solution) -> Point:
        column_map = self._column_map
        duals, reduced_costs = solution.multipliers
        lift = np.append(duals, 0.0)[self._lift_rows]
        lift[column_map.problem.stations :] *= -1  # these equations are written as a drop
        units = np.where(column_map.machines.stations, 0.0, reduced_costs[column_map.units])
        prices = Sensitivities(units, lift, solution.multipliers, solution.ending == "converged")
        violation = _violation(solution.violations)
        return replace(column_map.to_point(solution.x), cost=solution.objective, violation=violation, prices=prices)

    def _without_idle_loops(self, point: Point, lower: Array, upper: Array) -> Array | None:
        """Hold the pipes on idle loops at no flow, and return the rows that are then needed."""
        repeated = self._idle_loops.hold(point.mode, lower, upper)
        return ~np.isin(np.arange(len(self._nlp.program.offsets)), repeated) if len(repeated) else None

    def _start(self, point: Point, known: Array) -> Array:
        """Return the model's variables at a point. `known` has values for those that the point does not give."""
        column_map = self._column_map
        count = self._column_map.problem.stations
        if point.prices is not None and math.isfinite(point.cost):  # a solve's answer, unless it was changed since
            parts = (
                (column_map.pressure, point.pressure),
                (column_map.pipe_flow, point.pipe_flow),
                (column_map.flow, point.flow),
                (column_map.units, point.units),
            )
            if all((known[columns] == values).all() for columns, values in parts):
                return known
        start = column_map.to_vector(point, known)
        # A station with no flow or no lift yet would start in a corner of its map, which costs many iterations.
        unplaced = point.running & (np.minimum(start[column_map.head], point.flow[:count]) <= 1e-9)
        state = np.concatenate([family[unplaced] for family in (column_map.head, column_map.speed, column_map.load)])
        state = np.concatenate([state, *column_map.machines.columns_of(unplaced)[1:]])
        start[state[state != ABSENT]] = self._values[state[state != ABSENT]]
        return start

    def _bounds(self, point: Point, freedom: Freedom) -> tuple[Array, Array]:
        """Return the columns' bounds, with the point's modes and unit counts held unless they are set free."""
        column_map = self._column_map
        count = self._column_map.problem.stations
        lower, upper = np.append(self._lower, 0.0), np.append(self._upper, 0.0)  # the extra place takes ABSENT
        low, high = np.eye(3)[point.mode], np.eye(3)[point.mode]
        is_held = np.ones(count, dtype=bool) if freedom.units is None else ~freedom.units
        if freedom.direction is not None:
            # A blend can lift by any part of its map's head, or throttle. It must not gain pressure for free.
            forward = freedom.direction > 0
            backward = freedom.direction < 0
            low[forward | backward] = 0
            high[forward | backward] = 1
            high[backward, ACTIVE] = 0
            is_held &= (freedom.direction == 0)[:count]
            nonnegative = np.concatenate(
                [column_map.flow[forward], column_map.bypass[forward[:count]], column_map.gap[backward]]
            )
            nonpositive = np.concatenate([column_map.flow[backward], column_map.gap[forward]])
            lower[nonnegative] = lower[nonnegative].clip(min=0)
            upper[nonpositive] = upper[nonpositive].clip(max=0)
        units = np.rint(column_map.problem.running_units(point.units))[is_held]
        chosen = column_map.machines.one_hot(point.units)[is_held]
        decided = column_map.decisions.one_hot(self.groups, point)[column_map.decisions.managed]
        held = (
            (column_map.units[is_held], units, units),
            (column_map.machines.chosen[is_held], chosen, chosen),
            (column_map.decisions.columns[column_map.decisions.managed], decided, decided),
        )
        for columns, held_low, held_high in ((column_map.mode, low, high), *held):
            lower[columns] = np.maximum(lower[columns], held_low)
            upper[columns] = np.minimum(upper[columns], held_high)
        return lower[:-1], upper[:-1]


def _violation(violations: Array) -> float:
    """Far from feasible, the sum is what Ipopt's restoration minimises, so it compares better."""
    worst = float(violations.max(initial=0.0))
    return worst if worst <= ROUGHLY_FEASIBLE else float(violations.sum())
