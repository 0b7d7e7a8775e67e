"""The lower bound by cells: cut cells, move costs and drop boxes in turn, until it meets the best point."""

import math
import time
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

from gaspyomo.bounds.arc_ranges import MARGIN
from gaspyomo.bounds.graph import TermGraph
from gaspyomo.bounds.propagation import Infeasible, Ranges
from gaspyomo.bounds.settings import REFINING
from gaspyomo.bounds.tables import CellCutter, CellTables, MessagePassing, Tour, point_of
from gaspyomo.bounds.terms import DualPrices
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Point, check_deadline
from gaspyomo.nbh.arrays.problem import Tariff
from gaspyomo.nbh.arrays.protocols import Incumbent

CLOSE_MARGIN = 1e-7  # once there is a point; a proof that there is none allows as much as the other proofs do
ROUNDING = 1e-7  # relative; taken off every bound


class Branch(NamedTuple):
    """A part of the search that waits. Its points below the cutoff lie in its boxes, and cost at least `bound`."""

    bound: float
    tables: CellTables


class CellBound:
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
        self._incumbent = incumbent
        self._ranges = ranges
        self._tariff, self._constant = objective
        self._prices_at = prices_at
        self._tolerance = tolerance
        self._stations = max(incumbent.problem.stations, 1)
        usual = incumbent.problem.typical_cost * self._stations * float(self._tariff.weight.max(initial=1.0))
        self._far = 100 * usual  # stands in for the gap while there is none
        self._floor = math.inf  # the least bound of the branches that wait
        self.announce: Callable[[float], None] = lambda bound: None
        self.bound = -math.inf

    @property
    def cutoff(self) -> float:
        """Points that cost this much are of no interest. It is without the constant, as the tables are."""
        best = self._incumbent.cutoff
        if math.isinf(best):
            return best
        return best - self._constant - 0.9 * self._tolerance * abs(best)

    def run(self) -> None:
        """Raise the bound for as long as that works.

        Raises:
            Infeasible: There is no point.
        """
        if not self._incumbent.best.feasible:
            self._run(MARGIN)
        if self._incumbent.best.feasible:
            self._run(CLOSE_MARGIN)

    def _run(self, margin: float) -> None:
        graph = TermGraph(self._ranges, self._tariff, margin)
        self._prices = DualPrices(*self._prices_at(self._incumbent.best), margin)
        self._passing = MessagePassing(graph)
        self._cutting = CellCutter(graph)
        waiting = [Branch(-math.inf, CellTables(graph, self._prices))]
        while waiting := sorted((branch for branch in waiting if branch.bound < self.cutoff), key=attrgetter("bound")):
            branch = waiting.pop(0)
            self._floor = waiting[0].bound if waiting else math.inf
            self._note(branch.bound)
            remaining = self._explore(branch, REFINING.max_boxes - sum(other.tables.size for other in waiting))
            if remaining is None:
                return
            waiting += remaining
        if math.isinf(self.cutoff):
            raise Infeasible("a search over cells of all pressures and flows leaves none that meets every limit")
        self._floor = math.inf
        self._note(math.inf)

    def _explore(self, branch: Branch, room: float) -> list[Branch] | None:
        """Refine a branch while that pays. Return what is left of it, or None if this run can do no more.

        What is left has the tables from when they were still small, so that waiting takes little memory.
        """
        bound, small = branch
        tables = branch.tables.copy()
        gaps: list[float] = []
        started = time.perf_counter()
        had_point = self._incumbent.best.feasible
        while not tables.is_empty:
            size = tables.size
            bound, tour = self._pass(tables, bound)
            if bound >= self.cutoff:
                break
            gaps.append(self._gap(tour.bound))
            logger.debug("%d boxes, %.6g below the cutoff", size, gaps[-1])
            if tables.size < REFINING.few_boxes:
                small = tables.copy()
            affordable = self._affordable_boxes(size, started)
            if size >= 20 * len(tables.tables):  # coarser cells say nothing of a point
                self._try(point_of(tables, tour.chosen), again=len(gaps) % 3 == 0)
            if self._incumbent.best.feasible and not had_point:
                return None
            started = time.perf_counter()
            gap = self._gap(bound)
            if had_point and bound > branch.bound and gap < REFINING.ahead * (self.cutoff - self._floor):
                return [Branch(bound, small)]

            budget = min(
                room, max(REFINING.growth * tables.size, REFINING.few_boxes), 1.3 * max(affordable, tables.size)
            )
            slack_scale = REFINING.slack * gap / math.sqrt(self._stations) + 1e-12
            cuts = self._cutting.finer(tables, tour.slack, slack_scale, budget)
            can_branch = had_point and REFINING.few_boxes < size < affordable / 8
            if cuts is None or (can_branch and self._has_stalled(gaps)):
                split = self._cutting.split(tables, tour.slack, gap) if room > REFINING.max_boxes / 2 else None
                return split and [Branch(bound, half) for half in small.halves(*split)]
            tables.look_closer()
            tables.refine(cuts, self._prices)
        return []

    def _affordable_boxes(self, size: int, started: float) -> float:
        """Return how many boxes the remaining time allows, if `size` of them took from `started` until now."""
        if size <= REFINING.few_boxes:
            return math.inf
        now = time.perf_counter()
        return (self._incumbent.deadline - now) / (now - started + 1e-9) * size

    def _pass(self, tables: CellTables, bound: float) -> tuple[float, Tour]:
        """Return the branch's new bound, and what the last pass found."""
        check_deadline()
        if not self._passing.is_tree and math.isfinite(self.cutoff):
            bound = self._sweep(tables, bound)
        tour = self._passing.tour(tables, self.cutoff, self._far + self._gap(bound), self._incumbent.rng)
        bound = max(bound, tour.bound)
        self._note(bound)
        return bound, tour

    def _sweep(self, tables: CellTables, bound: float) -> float:
        """Pass messages while that gains, and return the new bound."""
        previous = -math.inf
        for _ in range(REFINING.max_sweeps):
            reached = self._passing.sweep(tables, 2 * self._gap(bound))
            bound = max(bound, reached)
            self._note(bound)
            if reached >= self.cutoff or reached - previous < REFINING.worth_a_sweep * (self.cutoff - reached):
                break
            previous = reached
        return bound

    def _has_stalled(self, gaps: list[float]) -> bool:
        """Where finer cells no longer help, the terms round a cycle disagree. Only branching mends that."""
        if len(gaps) <= 2:
            return False
        is_narrow = gaps[-1] < REFINING.narrow * abs(self.cutoff)
        return gaps[-1] > (REFINING.stalled if is_narrow else REFINING.stuck) * gaps[-3]

    def _note(self, bound: float) -> None:
        """Take the bound of the branch in hand. Points that were dropped cost the cutoff or more."""
        bound = min(bound, self._floor, self.cutoff) + self._constant
        if not math.isfinite(bound):
            return
        bound -= ROUNDING * max(abs(bound), self._tariff.worth)
        if bound > self.bound:
            self.bound = bound
            self.announce(bound)

    def _gap(self, bound: float) -> float:
        return max(self.cutoff - bound, 0.0) if math.isfinite(self.cutoff - bound) else self._far

    def _try(self, point: Point, again: bool) -> None:
        if self._incumbent.try_point(point, again):
            self._prices = DualPrices(*self._prices_at(self._incumbent.best), self._prices.margin)
