"""Cut cells, move costs and drop boxes in turn, until the bound meets the best point or the time is up."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from gaspyomo.bounds.arc_ranges import GIVE
from gaspyomo.bounds.graph import Graph
from gaspyomo.bounds.propagation import Infeasible, Ranges
from gaspyomo.bounds.settings import REFINING
from gaspyomo.bounds.tables import CellTables, Cutting, Passing, Tour, point_of
from gaspyomo.bounds.terms import DualPrices
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Point, check_deadline
from gaspyomo.nbh.arrays.problem import Tariff
from gaspyomo.nbh.arrays.protocols import Incumbent

CLOSE_GIVE = 1e-7  # once there is a point; a proof that there is none allows as much as the other proofs do
ROUNDING = 1e-7  # relative; taken off every bound


class Branch(NamedTuple):
    """A part of the search that waits. Its points below the cutoff lie in its boxes, and cost at least `bound`."""

    bound: float
    tables: CellTables


class Bounding:
    """`bound` holds at every moment, so a deadline may end `run` anywhere. Costs are those of `incumbent`.

    Args:
        incumbent: Has the best point, and gets any better one.
        ranges: Hold every feasible point.
        objective: A tariff and a constant, which together are what the search minimises.
        prices_at: Gives the prices of a polished point.
        tolerance: The gap at which to stop.
    """

    def __init__(
        self,
        incumbent: Incumbent,
        ranges: Ranges,
        objective: tuple[Tariff, float],
        prices_at: Callable[[Point], tuple[Array, Array]],
        tolerance: float,
    ) -> None:
        self._incumbent, self._ranges, (self._tariff, self._constant) = incumbent, ranges, objective
        self._prices_at, self._tolerance, self._stations = prices_at, tolerance, max(incumbent.problem.stations, 1)
        usual = incumbent.problem.typical_cost * self._stations * float(self._tariff.weight.max(initial=1.0))
        self._far = 100 * usual  # stands in for the gap while there is none
        self._floor = math.inf  # the least bound of the branches that wait
        self.announce: Callable[[float], None] = lambda bound: None
        self.bound = -math.inf

    @property
    def cutoff(self) -> float:
        """Points that cost this much are of no interest. It is without the constant, as the tables are."""
        if math.isinf(best := self._incumbent.cutoff):
            return best
        return best - self._constant - 0.9 * self._tolerance * abs(best)

    def run(self) -> None:
        """Raise the bound for as long as that works.

        Raises:
            Infeasible: There is no point.
        """
        if not self._incumbent.best.feasible:
            self._run(GIVE)
        if self._incumbent.best.feasible:
            self._run(CLOSE_GIVE)

    def _run(self, give: float) -> None:
        graph = Graph(self._ranges, self._tariff, give)
        self._prices = DualPrices(*self._prices_at(self._incumbent.best), give)
        self._passing, self._cutting = Passing(graph), Cutting(graph)
        waiting = [Branch(-math.inf, CellTables(graph, self._prices))]
        while waiting := sorted((each for each in waiting if each.bound < self.cutoff), key=lambda each: each.bound):
            branch = waiting.pop(0)
            self._floor = waiting[0].bound if waiting else math.inf
            self._note(branch.bound)
            if (left := self._explore(branch, REFINING.most_boxes - sum(each.tables.size for each in waiting))) is None:
                return
            waiting += left
        if math.isinf(self.cutoff):
            raise Infeasible("a search over cells of all pressures and flows leaves none that meets every limit")
        self._floor = math.inf
        self._note(math.inf)

    def _explore(self, branch: Branch, room: float) -> list[Branch] | None:
        """Refine a branch while that pays. Return what is left of it, or None if this run can do no more.

        What is left has the tables from when they were still small, so that waiting takes little memory.
        """
        (bound, small), tables, gaps = branch, branch.tables.copy(), list[float]()
        started, has_point = time.perf_counter(), self._incumbent.best.feasible
        while not tables.is_empty:
            size, (bound, tour) = tables.size, self._pass(tables, bound)
            if bound >= self.cutoff:
                break
            gaps.append(self._gap(tour.bound))
            logger.debug("%d boxes, %.6g below the cutoff", size, gaps[-1])
            small, now = tables.copy() if tables.size < REFINING.few_boxes else small, time.perf_counter()
            affordable = (
                (self._incumbent.deadline - now) / (now - started + 1e-9) * size
                if size > REFINING.few_boxes
                else math.inf
            )
            if size >= 20 * len(tables.tables):  # coarser cells say nothing of a point
                self._try(point_of(tables, tour.chosen), again=len(gaps) % 3 == 0)
            if self._incumbent.best.feasible and not has_point:
                return None
            started, gap = time.perf_counter(), self._gap(bound)
            if has_point and bound > branch.bound and gap < REFINING.ahead * (self.cutoff - self._floor):
                return [Branch(bound, small)]
            budget = min(
                room, max(REFINING.growth * tables.size, REFINING.few_boxes), 1.3 * max(affordable, tables.size)
            )
            plan = self._cutting.finer(
                tables, tour.slack, REFINING.slack * gap / math.sqrt(self._stations) + 1e-12, budget
            )
            if plan is None or (
                has_point and 8 * REFINING.few_boxes < 8 * size < affordable and self._has_stalled(gaps)
            ):
                split = self._cutting.split(tables, tour.slack, gap) if room > REFINING.most_boxes / 2 else None
                return split and [Branch(bound, half) for half in small.halves(*split)]
            tables.look_closer()
            tables.refine(plan, self._prices)
        return []

    def _pass(self, tables: CellTables, bound: float) -> tuple[float, Tour]:
        """Return the branch's new bound, and what the last pass found."""
        check_deadline()
        before = -math.inf
        for _ in range(0 if self._passing.is_tree or math.isinf(self.cutoff) else REFINING.most_sweeps):
            now = self._passing.sweep(tables, 2 * self._gap(bound))
            self._note(bound := max(bound, now))
            if now >= self.cutoff or now - before < REFINING.worth_a_sweep * (self.cutoff - now):
                break
            before = now
        tour = self._passing.tour(tables, self.cutoff, self._far + self._gap(bound), self._incumbent.rng)
        self._note(bound := max(bound, tour.bound))
        return bound, tour

    def _has_stalled(self, gaps: list[float]) -> bool:
        """Where finer cells no longer help, the terms round a cycle disagree. Only branching mends that."""
        return (
            len(gaps) > 2
            and gaps[-1]
            > (REFINING.stalled if gaps[-1] < REFINING.narrow * abs(self.cutoff) else REFINING.stuck) * gaps[-3]
        )

    def _note(self, bound: float) -> None:
        """Take the bound of the branch in hand. Points that were dropped cost the cutoff or more."""
        bound = min(bound, self._floor, self.cutoff) + self._constant
        if math.isfinite(bound) and (bound := bound - ROUNDING * max(abs(bound), self._tariff.worth)) > self.bound:
            self.bound = bound
            self.announce(bound)

    def _gap(self, bound: float) -> float:
        return max(self.cutoff - bound, 0.0) if math.isfinite(self.cutoff - bound) else self._far

    def _try(self, point: Point, again: bool) -> None:
        if self._incumbent.try_point(point, again):
            self._prices = DualPrices(*self._prices_at(self._incumbent.best), self._prices.give)
