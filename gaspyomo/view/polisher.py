"""Local solves on the whole model, for the search: compiled once, then solved with other bounds."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import networkx as nx
import numpy as np

from gaspyomo.nlp.ipopt import Nlp, Solution
from gaspyomo.nlp.pieces import other_pieces
from gaspyomo.nlp.program import Box
from gaspyomo.nlp.tree.branching import GAP, Task
from gaspyomo.reduced.idle_loops import idle_pipes
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom, Point, Prices
from gaspyomo.reduced.problem import ACTIVE, BYPASS, Array
from gaspyomo.reduced.protocols import Branched
from gaspyomo.view.edits import Edits
from gaspyomo.view.layout import ABSENT, Layout
from gaspyomo.view.objective import Reading
from gaspyomo.view.runner import CAREFUL, CENTRAL, EXACT, LAST, ROUGH, Manner, Runner

NO_COST = 1e-5  # kW: a polish stays this far inside a station's least lift
USER_SOLVES = 6  # for the user's own integers, in each polish
MANY_PIPES = 300  # from here on, looking for idle loops costs little beside a solve
CONTINUOUS_ONLY = Freedom()


class ModelPolisher:
    """Whatever the user added to the model is part of every solve. Their own integers are found by branching."""

    def __init__(self, nlp: Nlp, box: Box, layout: Layout, edits: Edits, objective: Reading, deadline: float) -> None:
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
        return self._solve(point, freedom, ROUGH if freedom.relaxes else EXACT, cutoff).point

    def finish(self, point: Point, carefully: bool) -> Point:
        """Return Ipopt's local optimum: from the point's multipliers, or else with all of its safeguards."""
        return self._solve(point, CONTINUOUS_ONLY, CAREFUL if carefully else LAST, math.inf).point

    def centre(self, point: Point, freedom: Freedom) -> Point:
        """Return a feasible point with no regard to the cost, or an infeasible point."""
        return self._solve(point, freedom, CENTRAL, math.inf).point

    def branch(self, point: Point, freedom: Freedom, cutoff: float, solves: float, gap: float = GAP) -> Branched:
        """Return the best unit counts below `cutoff` that the work of so many solves finds, or an infeasible point."""
        return self._solve(point, freedom, EXACT, cutoff, solves, gap)

    def other_pieces(self, point: Point, cutoff: float) -> Iterator[Point]:
        """Yield a relaxation for each `Expr_if` of the user's, with its condition the other way."""
        if len(self._nlp.program.switches) and point.values is not None:
            task = self._task(point, Freedom(units=point.running), cutoff)
            solve = partial(self.runner.run, task, EXACT, 1.0, task.lower, task.upper, cutoff)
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
    def _unfuelled(self) -> Nlp:
        program = self._nlp.program
        free = np.isin(np.arange(len(program.row_lower)), self._fuel_rows)
        sides = np.where(free, -np.inf, program.row_lower), np.where(free, np.inf, program.row_upper)
        return Nlp(replace(program, row_lower=sides[0], row_upper=sides[1]))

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
        prices = Prices(units, lift, solution.multipliers, solution.ending == "converged")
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
