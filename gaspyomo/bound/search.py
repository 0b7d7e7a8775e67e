"""Cut cells, move costs and drop boxes in turn, until the bound meets the best point or the time is up."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from gaspyomo.bound.cutting import Cutting, P
from gaspyomo.bound.graph import Graph
from gaspyomo.bound.passing import Passing, Tour
from gaspyomo.bound.points import point_of
from gaspyomo.bound.tables import Tables
from gaspyomo.bound.terms import Prices
from gaspyomo.nbh import descent
from gaspyomo.nbh.problem import Array, Point, Tariff
from gaspyomo.nbh.state import Search
from gaspyomo.proof.arcs import GIVE
from gaspyomo.proof.propagation import Infeasible, Ranges

logger = logging.getLogger(__name__)

MOST_BOXES = P("MB",8e6)  # in all branches, which is some 400 MB
FEW_BOXES, GROWTH = 1e5, P("G",6)  # of a branch, in one round
CLOSE_GIVE = 1e-7  # once there is a point; a proof that there is none allows as much as the other proofs do
ROUNDING = 1e-7  # relative; taken off every bound
MOST_SWEEPS, WORTH_A_SWEEP = P("MS",12), 0.003  # in a round; of the gap
SLACK = P("SC",0.3)  # of the gap, over the root of the number of stations
STALLED = P("STL",0.6)  # of the gap that was left two rounds before
HOPELESS = 8  # rounds in which the gap all but stays


@dataclass
class Branch:
    """Every point of it that is below the cutoff lies in its boxes, and costs at least `bound`."""

    tables: Tables
    bound: float = -math.inf
    tour: Tour | None = None
    gaps: list[float] = field(default_factory=list)  # after each round since it branched off


class Bounding:
    """`bound` holds at every moment, so a deadline may end `run` anywhere. Costs are those of `search`.

    Args:
        search: Has the best point, and gets any better one.
        ranges: Hold every feasible point.
        objective: A tariff and a constant, which together are what the search minimises.
        prices_at: Gives the prices of a polished point.
        tolerance: The gap at which to stop.
    """

    def __init__(
        self,
        search: Search,
        ranges: Ranges,
        objective: tuple[Tariff, float],
        prices_at: Callable[[Point], tuple[Array, Array]],
        tolerance: float,
    ) -> None:
        self._search, self._ranges, (self._tariff, self._constant) = search, ranges, objective
        self._prices_at, self._tolerance, self._pace = prices_at, tolerance, 0.0
        self.announce: Callable[[float], None] = lambda bound: None
        self._far = 100 * search.problem.typical_cost * max(len(self._tariff.weight), 1)  # beyond any real cost
        self.bound = -math.inf

    @property
    def cutoff(self) -> float:
        """Points that cost this much are of no interest. It is without the constant, as the tables are."""
        if math.isinf(best := self._search.cutoff):
            return best
        return best - self._constant - 0.9 * self._tolerance * max(abs(best), 1.0)

    def run(self) -> None:
        """Raise the bound for as long as that works.

        Raises:
            Infeasible: There is no point.
        """
        if not self._search.best.feasible:
            self._run(GIVE)
        if self._search.best.feasible:
            self._run(CLOSE_GIVE)

    def _run(self, give: float) -> None:
        graph, priced, had_point = Graph(self._ranges, self._tariff, give), self._search.best, self._search.best.feasible
        prices = Prices(*self._prices_at(priced), give)
        self._passing, self._cutting = Passing(graph), Cutting(graph)
        branches = [Branch(Tables(graph, prices))]
        while branches := [each for each in branches if each.bound < self.cutoff and not each.tables.is_empty]:
            self._note(min(each.bound for each in branches))
            if (best := self._search.best).feasible and not had_point:
                return
            if had_point and best is not priced and best.prices is not None:
                priced, prices = best, Prices(*self._prices_at(best), give)
            branch = min(branches, key=lambda each: each.bound)
            self._floor = min((each.bound for each in branches if each is not branch), default=math.inf)
            room = MOST_BOXES - sum(each.tables.size for each in branches if each is not branch)
            if halves := self._halves(branch, room):
                branches = [each for each in branches if each is not branch] + halves
            elif not self._advance(branch, prices, room):
                return
        if math.isinf(self.cutoff):
            raise Infeasible("a search over cells of all pressures and flows leaves none that meets every limit")
        self._note(math.inf)

    def _note(self, bound: float) -> None:
        """Points that were dropped cost the cutoff or more."""
        bound = min(bound, self.cutoff) + self._constant
        if (bound := bound - ROUNDING * max(abs(bound), 1.0)) > self.bound:
            self.bound = bound
            self.announce(bound)

    def _gap(self, branch: Branch) -> float:
        return self.cutoff - branch.bound if math.isfinite(self.cutoff - branch.bound) else self._far

    def _halves(self, branch: Branch, room: float) -> list[Branch]:
        """Where finer cells no longer help, the terms round a cycle disagree. Then a variable's range is split."""
        gaps, tour = branch.gaps, branch.tour
        stalled = len(gaps) > 2 and gaps[-1] > STALLED * gaps[-3] and gaps[-1] < 0.2 * abs(self.cutoff) < math.inf
        if not (tour and stalled and not self._passing.is_tree and P('BS',2e4) < 3 * branch.tables.size < room):
            return []
        halves = []
        for pieces in self._cutting.halves(branch.tables, tour.slack, self._gap(branch)):
            (tables := branch.tables.copy()).refine(pieces, tables.prices)
            halves.append(replace(branch, tables=tables, tour=None, gaps=gaps[-1:]))
        return halves

    def _advance(self, branch: Branch, prices: Prices, room: float) -> bool:
        """Do one round, or say that another is of no use."""
        tables, started, gaps = branch.tables, time.perf_counter(), branch.gaps
        if branch.tour:
            if math.isfinite(self.cutoff) and len(gaps) > HOPELESS and gaps[-1] > 0.98 * gaps[-1 - HOPELESS]:
                return False
            in_time = (self._search.deadline - started) / self._pace if tables.size > FEW_BOXES else math.inf
            budget = min(room, max(GROWTH * tables.size, FEW_BOXES), max(1.3 * in_time, 1.3 * tables.size))
            scale = SLACK * self._gap(branch) / math.sqrt(max(len(self._tariff.weight), 1))
            if (pieces := self._cutting.finer(tables, branch.tour.slack, scale, budget)) is None:
                return False
            tables.look_closer()
            tables.refine(pieces, prices)
            if tables.is_empty:
                return True
        size, before = tables.size, -math.inf
        for _ in range(0 if self._passing.is_tree or math.isinf(self.cutoff) else int(MOST_SWEEPS)):
            self._raise(branch, now := self._passing.sweep(tables, 2 * self._gap(branch)))
            if now >= self.cutoff:
                return True
            if now - before < WORTH_A_SWEEP * (self.cutoff - now):
                break
            before = now
        branch.tour = tour = self._passing.tour(tables, self.cutoff, self._far + self._gap(branch), self._search.rng)
        self._raise(branch, tour.bound)
        gaps.append(self._gap(branch))
        self._pace = (time.perf_counter() - started) / max(size, 1)
        logger.debug("%.2f gap %.6g in %d boxes -> %d, floor %g", self._search.deadline-time.perf_counter(), gaps[-1], size, tables.size, self.cutoff-self._floor)
        if branch.bound < self.cutoff and size > 20 * len(tables.tables):
            self._try(point_of(tables, tour.chosen), again=len(gaps) % 3 == 0)
        return True

    def _raise(self, branch: Branch, bound: float) -> None:
        branch.bound = max(branch.bound, bound)
        self._note(min(branch.bound, self._floor))

    def _try(self, point: Point, again: bool) -> None:
        search, before = self._search, self._search.best
        if again or point.choices not in search.tried:
            search.attempt(point, "bound")
            if search.best is not before and search.best.feasible:
                descent.settle(search, search.best)
