"""The state that the steps of NBH share: the problem, the DP, the polisher, and the memory of what was tried."""

import copy
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.anytime import AnytimeSearch, Finished
from gaspyomo.nbh.arrays.cycles import Cycle, CycleFinder
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import BYPASS, DecisionOptions, Problem
from gaspyomo.nbh.arrays.protocols import InfeasibilityProver, ModelGuide, Polisher
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nbh.dp.pressures import DpSolution, PressureDp, Round, RulePrices
from gaspyomo.nbh.settings import GAIN, GRIDS, NLP_MOVES, PERTURBATION, REACH
from gaspyomo.nbh.subsolver import PressureSolver, PressureTask


class Search(AnytimeSearch[Point]):
    """One run of NBH on one network, as a move sees it. Masks called `nodes` say where a point differs from the best.

    Attributes:
        best: The best `Point` so far. It is feasible if the search `has_point`.
        root: The relaxation that the search set out from, or else its first point.
        problem: The network as arrays: `p_min` and `p_max` by node, `ends` (2 × links), the modes that are `allowed`
            (links × 3), `units_min` and `units_max` by station, and the `network` itself.
        rng: A NumPy generator that follows the solve's seed.
        effort: 1, or more where the time limit is above 10 s.
        is_national: MILPs have set its modes, and it is too large for moves that take many polishes.
    """

    def __init__(
        self,
        problem: Problem,
        polisher: Polisher,
        prover: Callable[[], InfeasibilityProver],
        seed: int,
        deadline: float,
    ) -> None:
        super().__init__(replace(polisher.start, cost=math.inf, violation=math.inf), deadline)
        self.polisher = polisher
        self.prover = prover  # made at the first call, since most searches need none
        self.pressure_solver: PressureSolver = PressureTask.by_dp
        self.root = self.best
        self.move_name = ""  # of the one that is running
        self.is_national = False
        self.leaves_gas_limits = False  # to another search, if nothing else stands between it and a point
        self.guide: ModelGuide | None = None
        self.rng = np.random.default_rng(seed)
        self.ceiling = math.inf  # a cost that is of no use even while there is no point
        self.visited: set[bytes] = set()  # the basins that kicks led to
        self.judged: set[bytes] = set()  # the modes whose unit counts were relaxed
        self.exhausted: Point | None = None  # a best point for whose modes no other unit counts are left to try
        self._tried = defaultdict[bytes, set[bytes]](set)  # by the decisions that were held
        self._followed: Point | None = None
        self._failures: list[Point] = []
        self._set_problem(problem)

    @property
    def has_point(self) -> bool:
        """Say if the best point is feasible."""
        return self.best.feasible

    def worker(self, stop: threading.Event) -> "Search":
        """Return a copy that can go on by itself in another thread, until `stop` is set."""
        worker = copy.copy(self)
        worker.announce = lambda row: None
        worker.history = []
        worker.gains = []
        worker.stop = stop
        worker.polisher = self.polisher.copy()
        worker.rng = self.rng.spawn(1)[0]
        worker._rule_prices = copy.copy(self._rule_prices)
        worker.tried, worker.visited, worker.judged = map(set, self.memories)
        worker._tried = defaultdict(set, {_decisions_key(self.problem): worker.tried})
        worker.work = 0.0
        worker.max_work = self.max_work - self.work
        worker.work_without_point = math.inf
        worker.deadline_without_point = self.soft_deadline  # the search itself has a point
        return worker

    @property
    def memories(self) -> tuple[set[Any], ...]:
        """All that it remembers having tried."""
        return self.tried, self.visited, self.judged

    def _set_problem(self, problem: Problem) -> None:
        self.problem = problem
        self.polisher.groups = problem.groups
        self._dp = PressureDp(problem)
        self.tried = self._tried[_decisions_key(problem)]  # polished choices
        self._rule_prices = None if problem.rules is None else RulePrices(problem)
        self._joining = lru_cache(maxsize=64)(lambda key: Reduction(problem, np.frombuffer(key, dtype=bool)))
        self.cycles = lru_cache(maxsize=16)(CycleFinder)
        self.link_costs = self._dp.link_costs

    def follow_model(self, point: Point) -> None:
        """Let the DP see the model as it is near this local optimum, where it holds more than the network."""
        is_new = point is not self._followed and point.prices is not None and point.violation <= ROUGHLY_FEASIBLE
        if self.guide is not None and is_new:
            self._followed = point
            rule_prices = self._rule_prices
            self._set_problem(self.guide.at(self.problem, point))
            self._rule_prices = rule_prices

    @contextmanager
    def holding(self, groups: Sequence[DecisionOptions], mode: Array | None = None) -> Iterator[bool]:
        """Search with only these decisions in the block, and with these modes if any are given.

        Gives False if they contradict each other.
        """
        unrestricted = self.problem
        if mode is not None or unrestricted.choices:
            self._set_problem(
                unrestricted.within(groups, unrestricted.allowed if mode is None else np.eye(3, dtype=bool)[mode])
            )
        try:
            yield all(len(group.numbers) for group in self.problem.groups)
        finally:
            if self.problem is not unrestricted:
                self._set_problem(unrestricted)

    def holding_decisions(self, point: Point, *, with_modes: bool = False) -> AbstractContextManager[bool]:
        """Hold the decisions that are nearest to a point. The DP and the moves know only the limits of single links."""
        groups = [group.nearest_only(point.mode, point.flow) for group in self.problem.groups]
        return self.holding(groups, point.mode if with_modes else None)

    @property
    def cutoff(self) -> float:
        """The cost that a point must be under to be of use."""
        return self.best.cost if self.best.feasible else self.ceiling

    def in_dp_terms(self, point: Point) -> float:
        """Return the size of a point's cost, on the scale of the DP's merits."""
        if self.problem.tariff is None:
            return abs(point.cost)
        return float(np.abs(self.link_costs(point)).sum())

    def paid_for_supplies(self, point: Point) -> float:
        """Return what a point's flexible supplies cost, on that scale too."""
        slopes = self.problem.tariff and self.problem.tariff.slopes
        return float(slopes.supply @ point.supply) if slopes else 0.0

    @property
    def depth(self) -> int:
        """How far beyond one descent a search without modes goes. It grows with the effort, and then the network."""
        by_effort = min(int(self.effort / PERTURBATION.effort_per_depth), 20)
        by_size = max(len(self.best.mode) // PERTURBATION.small - 1, 0) if self.effort > 1 else 0
        return by_size + by_effort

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

    def shortest_cycles(self, point: Point | None = None) -> list[Cycle]:
        """Return a short cycle through each link whose flow is a choice at a point, by default the best."""
        finder = self.cycles(self.reduction(self.best if point is None else point))
        return finder.through(finder.arcs, self.rng, spread=0.0)

    def dp(
        self,
        point: Point,
        trials: Trials,
        rounds: Sequence[Round] = GRIDS.fine,
        free: Array | None = None,
        reduction: Reduction | None = None,
    ) -> DpSolution:
        """Return the pressure subsolver's answer for variations of a point. `free` is a mask of supernodes."""
        reduction = reduction or self.reduction(point)
        solve = partial(self._solve_dp, reduction, point, rounds, free)
        return solve(trials) if self._rule_prices is None else self._rule_prices.solve(solve, trials, reduction.joined)

    def _solve_dp(
        self, reduction: Reduction, point: Point, rounds: Sequence[Round], free: Array | None, trials: Trials
    ) -> DpSolution:
        self.spend(0.6 + len(point.mode if free is None else free.nonzero()[0]) / 40 + len(point.pressure) / 2000)
        answer: object = self.pressure_solver(PressureTask(point, trials, rounds, reduction, free, self._dp, self.nlp))
        if not isinstance(answer, DpSolution):
            found = type(answer).__name__
            raise InputError(f"the pressure subsolver should return task.answer(points) or task.by_dp(), found {found}")
        return answer

    def nlp(self, point: Point, freedom: Freedom, cutoff: float = math.inf) -> Point:
        """Solve an NLP, without keeping its answer."""
        work = _nlp_work(point, freedom.nodes)
        if freedom.units is not None:
            work *= 2 if freedom.direction is None else 8
        self.spend(work)
        return self.polisher.polish(point, freedom, cutoff)

    def branch(self, point: Point, solves: float, nodes: Array | None = None, gap: float = GAIN.worthwhile) -> bool:
        """Choose the unit counts for a point's modes on the model itself, and keep the answer if it beats the best.

        Says if no other counts can gain the share `gap`, as far as local solves can tell.
        """
        self.spend()
        freedom = self.freedom_near(point, nodes)
        cutoff = self.cutoff - gap * min(abs(self.cutoff), 1e300)

        def offer(branched: Point) -> None:
            if branched.feasible and branched.beats(self.best):
                self.keep(branched if freedom.nodes is None else replace(branched, prices=None), "branch")

        branched, work, is_closed = self.polisher.branch(point, freedom, cutoff, solves, gap, offer)
        self.work += work * _nlp_work(point, freedom.nodes)
        offer(branched)
        if is_closed and nodes is None and self.best.feasible and np.array_equal(point.mode, self.best.mode):
            self.exhausted = self.best
        return is_closed

    def try_point(self, point: Point, step: str = "", nodes: Array | None = None) -> Point:
        """Polish a point with its modes and unit counts, keep it if it beats the best, and return it.

        The polish gives up where it cannot gain. `step` names a gain in the history, by default after the move.
        """
        step = step or self.move_name
        self.tried.add(point.choices)
        best = self.best
        nodes = self.confine(nodes)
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
        last_time, last_cost = self.gains[-1] if self.gains else (0.0, math.inf)
        if not point.feasible or last_cost < point.cost - 1e-6 * abs(point.cost):
            return
        self.max_work = min(self.max_work, self.work + self.work_after_point)
        if stage == "Ipopt" and last_cost < point.cost + 1e-7 * abs(point.cost):  # the same point, more exactly
            self.gains[-1] = last_time, point.cost
            self.history[-1]["cost"] = point.cost
        else:
            self.record(point.cost, stage, **details)
        if point.cost <= self.polisher.least_cost:
            raise Finished

    def freedom_near(self, point: Point, nodes: Array | None) -> Freedom:
        """Return the freedom to change the unit counts near these nodes, by default all."""
        if nodes is None or not self.best.feasible:
            return Freedom(units=point.running)
        return Freedom(
            point.running & nodes[self.problem.ends[:, : len(point.units)]].any(axis=0), nodes=self.confine(nodes)
        )

    def confine(self, nodes: Array | None) -> Array | None:
        """Return the nodes to confine a polish to, or None for the whole network."""
        return nodes if nodes is not None and nodes.mean() < REACH.local and self.best.feasible else None

    def is_promising(self, point: Point) -> bool:
        """Say if a point is worth a polish: it is new, and no tangent rules its unit counts out.

        With the modes fixed, the cost is close to convex in the logarithms of the unit counts. So
        the multipliers of a polished point bound the cost of other counts, as in Benders' method.
        """
        if point.choices in self.tried:
            return False
        if not self.has_point:
            return True
        for known in (self.best, *self._failures):
            rearranged = (known.units != point.units)[self.problem.configured].any()
            if known.prices is not None and np.array_equal(known.mode, point.mode) and not rearranged:
                units = known.units.clip(1)
                rise = known.prices.units @ (units * np.log(point.units.clip(1) / units))
                if rise > -GAIN.worthwhile * abs(self.best.cost):
                    return False
        return True

    def work_limit(self, work: float, per_links: float = math.inf) -> float:
        """Return the `work` at which to end a step that may do this much, times the effort, for each `per_links`."""
        return self.work + work * self.effort * max(len(self.best.mode) / per_links, 1)

    def solves_in(self, work: float, nodes: Array | None) -> float:
        """Return how many NLPs on these nodes make this much work."""
        return work / _nlp_work(self.best, nodes)


def _decisions_key(problem: Problem) -> bytes:
    return b"".join(group.numbers.tobytes() for group in problem.groups)


def _nlp_work(point: Point, nodes: Array | None) -> float:
    """Return the work of one NLP on these nodes."""
    return 0.5 + (len(point.pressure) if nodes is None else nodes.sum() + len(point.pressure) / 20) / 50
