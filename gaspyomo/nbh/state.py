"""What the steps of a search share: the tools, the best point, and the memory of what was tried."""

import copy
import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gaspyomo.nbh.arrays.cycles import CycleFinder
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, OutOfTime, Point, Trials
from gaspyomo.nbh.arrays.problem import BYPASS, Array, DecisionOptions, Problem
from gaspyomo.nbh.arrays.protocols import InfeasibilityProver, ModelGuide, Polisher
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nbh.dp.pressures import DpSolution, PressureDp, Round, RulePrices
from gaspyomo.nbh.settings import GAIN, MOVES, NLP_MOVES, PERTURBATION

logger = logging.getLogger(__name__)


class Finished(Exception):
    """Nothing better can exist."""


class OutOfWork(Exception):
    """The next step would pass `Search.most_work` or `Search.first_work`."""


class Search:
    """The state of one search."""

    def __init__(
        self,
        problem: Problem,
        polisher: Polisher,
        prover: Callable[[], InfeasibilityProver],
        seed: int,
        deadline: float,
    ) -> None:
        self.announce: Callable[[dict[str, Any]], None] = lambda row: None  # gets each new row of the history
        self.prover = prover  # made at the first call, since most searches need none
        self.effort = 1.0  # scales how much work each step may do
        self.polisher, self.rng, self.deadline = polisher, np.random.default_rng(seed), deadline
        self.best = replace(polisher.start, cost=math.inf, violation=math.inf)
        self.hints: list[Point] = []  # the modes and flows of other nominations
        self.history: list[dict[str, Any]] = []  # the stage and cost of each new best feasible point
        self.gains: list[tuple[float, float]] = []  # time.perf_counter and cost of each new best feasible point
        self.work = 0.0  # in DP solves; a unit is about 3 ms
        self.most_work = math.inf
        self.further_work = math.inf  # after the first feasible point
        self.first_work = self.first_deadline = math.inf  # by when there has to be a point
        self.later_deadline = math.inf  # once there is one
        self._tried = defaultdict[bytes, set[bytes]](set)  # by the decisions that were held
        self.branched: set[tuple[int, int, bytes]] = set()  # station, count, and the choices that it left
        self.visited: set[bytes] = set()  # the basins that kicks led to
        self.judged: set[bytes] = set()  # the modes whose unit counts were relaxed
        self.guide: ModelGuide | None = None
        self.exhausted: Point | None = None  # a best point for whose modes no other unit counts are left to try
        self._followed: Point | None = None
        self._failures = list[Point]()
        self.ceiling = math.inf  # a cost that is of no use even while there is no point
        self._stop = threading.Event()
        self._take_up(problem)

    def lane(self, stop: threading.Event) -> "Search":
        """Return a copy that can go on by itself in another thread, until `stop` is set."""
        lane = copy.copy(self)
        lane.announce, lane.history, lane.gains, lane._stop = lambda row: None, [], [], stop
        lane.polisher, lane.rng, lane._rule_prices = (
            self.polisher.copy(),
            self.rng.spawn(1)[0],
            copy.copy(self._rule_prices),
        )
        lane.tried, lane.branched, lane.visited, lane.judged = map(set, self.memories)
        lane._tried = defaultdict(set, {_key(self.problem): lane.tried})
        lane.work, lane.most_work = 0.0, self.most_work - self.work
        lane.first_work, lane.first_deadline = math.inf, self.later_deadline  # the search itself has a point
        return lane

    @property
    def memories(self) -> tuple[set[Any], ...]:
        """All that it remembers having tried."""
        return self.tried, self.branched, self.visited, self.judged

    def _take_up(self, problem: Problem) -> None:
        self.problem, self.polisher.groups, self._dp = problem, problem.groups, PressureDp(problem)
        self.tried = self._tried[_key(problem)]  # polished choices
        self._rule_prices = None if problem.rules is None else RulePrices(problem)
        self._joining = lru_cache(maxsize=64)(lambda key: Reduction(problem, np.frombuffer(key, dtype=bool)))
        self.cycles, self.link_costs = lru_cache(maxsize=16)(CycleFinder), self._dp.link_costs

    def follow(self, point: Point) -> None:
        """Let the DP see the model as it is near this local optimum, where it holds more than the network."""
        is_new = point is not self._followed and point.prices is not None and point.violation <= ROUGHLY_FEASIBLE
        if self.guide is not None and is_new:
            self._followed, rule_prices = point, self._rule_prices
            self._take_up(self.guide.at(self.problem, point))
            self._rule_prices = rule_prices

    @contextmanager
    def holding(self, groups: Sequence[DecisionOptions], mode: Array | None = None) -> Iterator[bool]:
        """Search with only these decisions in the block, and with these modes if any are given.

        Gives False if they contradict each other.
        """
        whole = self.problem
        if mode is not None or whole.choices:
            self._take_up(whole.within(groups, whole.allowed if mode is None else np.eye(3, dtype=bool)[mode]))
        try:
            yield all(len(group.numbers) for group in self.problem.groups)
        finally:
            if self.problem is not whole:
                self._take_up(whole)

    def deciding(self, point: Point, *, with_modes: bool = False) -> AbstractContextManager[bool]:
        """Hold the decisions that are nearest to a point. The DP and the moves know only the limits of single links."""
        groups = [group.nearest_only(point.mode, point.flow) for group in self.problem.groups]
        return self.holding(groups, point.mode if with_modes else None)

    @property
    def cutoff(self) -> float:
        """The cost that a point must be under to be of use."""
        return self.best.cost if self.best.feasible else self.ceiling

    @property
    def deadline_now(self) -> float:
        """The deadline, which may depend on whether there is a point."""
        return min(self.deadline, self.later_deadline if self.best.feasible else self.first_deadline)

    @property
    def best_in_dp_terms(self) -> float:
        """The size of the best point's cost on the scale of the DP's merits."""
        if self.problem.tariff is None:
            return abs(self.best.cost)
        return float(np.abs(self.link_costs(self.best)).sum())

    @property
    def paid_for_supplies(self) -> float:
        """What the best point's flexible supplies cost, on that scale too."""
        slopes = self.problem.tariff and self.problem.tariff.slopes
        return float(slopes.supply @ self.best.supply) if slopes else 0.0

    @property
    def depth(self) -> int:
        """How far beyond one descent a search without modes goes. It grows with the effort, and then the network."""
        by_effort = min(int(self.effort / PERTURBATION.effort_per_depth), 20)
        return max(len(self.best.mode) // PERTURBATION.small - 1, 0) * (self.effort > 1) + by_effort

    @property
    def is_small(self) -> bool:
        """Say if one branch and bound over all unit counts is quicker than moves that change a few of them."""
        problem = self.problem
        size = len(problem.p_min) + len(problem.pipe_k) + 5 * len(problem.allowed)
        has_choice = (problem.units_min < problem.units_max).any() and not problem.configured.any()
        return bool(has_choice and size <= NLP_MOVES.one_tree)

    @property
    def supernodes(self) -> Reduction:
        """What the pipes alone hold together."""
        return self.joining(np.zeros(len(self.problem.allowed), dtype=bool))

    def joining(self, joined: Array) -> Reduction:
        """Return the supernodes when these links hold their ends at equal pressures."""
        return self._joining(joined.tobytes())

    def reduction(self, point: Point, opened: Sequence[int] = ()) -> Reduction:
        """Return the supernodes for a DP near this point.

        The DP may switch any bypass but one on a loop of pipes and bypasses: there the pipes decide
        the flow, and no grid could hit equal pressures all round. Links that are `opened` count as not bypassed.
        """
        bypassed = point.mode == BYPASS
        bypassed[list(opened)] &= ~self.problem.switchable[list(opened)]
        if bypassed.any():
            bypassed &= self.supernodes.on_loops(bypassed) | ~self.problem.switchable
        return self.joining(bypassed)

    def dp(
        self,
        point: Point,
        trials: Trials,
        rounds: Sequence[Round],
        free: Array | None = None,
        reduction: Reduction | None = None,
    ) -> DpSolution:
        """Solve the DP for variations of a point."""
        reduction = reduction or self.reduction(point)
        solve = partial(self._solve_dp, reduction, point, rounds, free)
        return solve(trials) if self._rule_prices is None else self._rule_prices.solve(solve, trials, reduction.joined)

    def _solve_dp(
        self, reduction: Reduction, point: Point, rounds: Sequence[Round], free: Array | None, trials: Trials
    ) -> DpSolution:
        self.spend(0.6 + len(point.mode if free is None else free.nonzero()[0]) / 40 + len(point.pressure) / 2000)
        return self._dp.solve(reduction, point, trials, rounds, free)

    def nlp(self, point: Point, freedom: Freedom, cutoff: float = math.inf) -> Point:
        """Solve an NLP, without keeping its answer."""
        self.spend(
            _work(point, freedom.nodes) * (1 if freedom.units is None else 2 if freedom.direction is None else 8)
        )
        return self.polisher.polish(point, freedom, cutoff)

    def branch(self, point: Point, solves: float, nodes: Array | None = None, gap: float = GAIN.worthwhile) -> bool:
        """Choose the unit counts for a point's modes on the model itself, and keep the answer if it beats the best.

        Says if no other counts can gain the share `gap`, as far as local solves can tell.
        """
        self.spend(0.0)
        freedom, cutoff = self.relaxing(point, nodes), self.cutoff - gap * min(abs(self.cutoff), 1e300)
        found, work, is_closed = self.polisher.branch(point, freedom, cutoff, solves, gap)
        self.work += work * _work(point, freedom.nodes)
        if found.feasible and found.beats(self.best):
            self.keep(found if freedom.nodes is None else replace(found, prices=None), "branch")
        if is_closed and nodes is None and self.best.feasible and np.array_equal(point.mode, self.best.mode):
            self.exhausted = self.best
        return is_closed

    def attempt(self, point: Point, step: str, nodes: Array | None = None) -> Point:
        """Polish a point with its modes and unit counts, and keep it if it beats the best.

        `nodes` says where it differs from the best point.
        """
        self.tried.add(point.choices)
        best, nodes = self.best, self.confine(nodes)
        point = self.nlp(point, Freedom(nodes=nodes), self.cutoff)
        logger.debug("%s: cost %.8g, violation %.1e", step, point.cost, point.violation)
        if point.beats(best):
            self.keep(point if nodes is None else replace(point, prices=None), step)
        elif nodes is None and point.violation < 1e-2 and point.cost > best.cost:
            self._failures = [*self._failures[-49:], point]
        return point

    def keep(self, point: Point, stage: str, **details: Any) -> None:
        """Make a point the best one. `details` go into the history."""
        self.best = point
        if point.feasible and not (self.gains and self.gains[-1][1] < point.cost - 1e-6 * abs(point.cost)):
            self.most_work = min(self.most_work, self.work + self.further_work)
            if stage == "Ipopt" and self.gains and self.gains[-1][1] < point.cost + 1e-7 * abs(point.cost):
                self.gains[-1], self.history[-1]["cost"] = (self.gains[-1][0], point.cost), point.cost  # the same point
            else:
                self.gains.append((time.perf_counter(), point.cost))
                self.history.append({"stage": stage, "cost": point.cost, **details})
                self.announce(self.history[-1])
            if point.cost <= self.polisher.least_cost:
                raise Finished

    def relaxing(self, point: Point, nodes: Array | None) -> Freedom:
        """Return the freedom to change the unit counts near these nodes, by default all."""
        if nodes is None or not self.best.feasible:
            return Freedom(units=point.running)
        return Freedom(
            point.running & nodes[self.problem.ends[:, : len(point.units)]].any(axis=0), nodes=self.confine(nodes)
        )

    def confine(self, nodes: Array | None) -> Array | None:
        """Return the nodes to confine a polish to, or None for the whole network."""
        return nodes if nodes is not None and nodes.mean() < MOVES.local and self.best.feasible else None

    def is_promising(self, point: Point) -> bool:
        """Say if a point is worth a polish: it is new, and no tangent rules its unit counts out.

        With the modes fixed, the cost is close to convex in the logarithms of the unit counts. So
        the multipliers of a polished point bound the cost of other counts, as in Benders' method.
        """
        if point.choices in self.tried:
            return False
        best = self.best
        for known in (best, *self._failures) if best.feasible else ():
            rearranged = (known.units != point.units)[self.problem.configured].any()
            if known.prices is not None and np.array_equal(known.mode, point.mode) and not rearranged:
                units = known.units.clip(1)
                rise = known.prices.units @ (units * np.log(point.units.clip(1) / units))
                if rise > -GAIN.worthwhile * abs(best.cost):
                    return False
        return True

    def allow(self, work: float, per_links: float = math.inf) -> float:
        """Return the `work` at which to end a step that may do this much: times the effort, and for so many links."""
        return self.work + work * self.effort * max(len(self.best.mode) / per_links, 1)

    def solves_in(self, work: float, nodes: Array | None) -> float:
        """Return how many NLPs on these nodes make this much work."""
        return work / _work(self.best, nodes)

    def spend(self, work: float) -> None:
        """Count work that is about to be done, or raise if the work allowed or the time is up."""
        if self.work + work > (self.most_work if self.best.feasible else min(self.most_work, self.first_work)):
            raise OutOfWork
        self.work += work
        if time.perf_counter() >= self.deadline_now or self._stop.is_set():
            raise OutOfTime


def _key(problem: Problem) -> bytes:
    return b"".join(group.numbers.tobytes() for group in problem.groups)


def _work(point: Point, nodes: Array | None) -> float:
    """Return the work of one NLP on these nodes."""
    return 0.5 + (len(point.pressure) if nodes is None else nodes.sum() + len(point.pressure) / 20) / 50
