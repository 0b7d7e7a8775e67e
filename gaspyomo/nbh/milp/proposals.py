"""Modes from MILPs.

One MILP chooses a *routing* that has not been tried: the operator's decisions, and which stations run. Smaller ones
choose the other modes for it. A polish and the DP then make a point of each solution.
"""

import itertools
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh import descent
from gaspyomo.nbh.arrays.highs import INTEGRALITY, LEAN_HIGHS, Highs
from gaspyomo.nbh.arrays.linear_model import FeasibleRanges, LinearModel
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, Problem
from gaspyomo.nbh.milp.approximation import INSIDE, Approximation, Reference
from gaspyomo.nbh.settings import GAIN, LINEARISATION, PROPOSALS
from gaspyomo.nbh.state import Search

HIGHS_LIMITS = {"threads": 1, "mip_max_nodes": 1000}  # a count, so that the answer does not depend on the machine
STALLED = 6.0  # seconds, several times what a MILP takes: HiGHS can cycle within one node
SECONDS_PER_ROW = 1e-3  # that a MILP gets on top of those seconds
ROUTING_GAP = 0.02  # the relative gap at which HiGHS stops when it chooses a routing
MODES_GAP = 0.001  # the same when it chooses a routing's other modes
ANY_GAP = 0.7  # the same for a hard MILP, of which any solution will do


class MilpEffort(NamedTuple):
    """How to solve a MILP. A hard one gets HiGHS's heuristics, and any solution under the cutoff will do."""

    seed: int
    cutoff: float
    is_hard: bool


class Routing(NamedTuple):
    """The choices that decide the cost: the position of each group's decision, and which stations run."""

    decisions: tuple[int, ...]
    running: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class MilpSolution:
    """A MILP's solution.

    A pipe's error is relative to the squared pressure; a station's is its distance from its map.
    """

    point: Point
    routing: Routing
    switches: Array  # the mode of each
    pipe_error: Array  # flow variables
    station_error: Array

    @property
    def error(self) -> float:
        return float(max(self.pipe_error.max(initial=0.0), self.station_error.max(initial=0.0)))


class RoutingMilp:
    """One MILP. If a solution is `held`, so are all choices, and it is an LP. A routing leaves the other modes free."""

    def __init__(
        self, approximation: Approximation, reference: Reference, held: MilpSolution | Routing | None = None
    ) -> None:
        self._approximation = approximation
        problem = approximation.problem
        limits = approximation.limits
        self._routing = held.routing if isinstance(held, MilpSolution) else held
        self.is_linear = isinstance(held, MilpSolution)
        limits = limits if self._routing is None else _within(limits, self._routing)
        samples = approximation.samples(reference, limits.possible[: problem.stations, ACTIVE])
        if isinstance(held, MilpSolution):
            limits = replace(limits, possible=np.eye(3, dtype=bool)[held.switches])
            samples = samples.at(held.point.units[samples.station] == samples.units)
        self._linear = linear = approximation.linear(limits, reference)
        milp = linear.milp
        mixture = approximation.add_stations(linear, reference, samples)
        self._options, option_of = np.unique(np.array([samples.station, samples.units]), axis=1, return_inverse=True)
        # A binary for each configuration or unit count.
        self._option = milp.columns(0, np.ones(self._options.shape[1]), is_integer=True)
        milp.add(milp.rows(0, 0, (self._option, -1))[option_of.ravel()], mixture, 1)
        milp.add(milp.rows(0, 0, (linear.mode[: problem.stations, ACTIVE], -1))[self._options[0]], self._option, 1)
        if problem.rules is not None:
            self._add_rules(linear)
        self.size = milp.height
        self.iterations = 0
        self.gave_up = False

    def rule_out(self, routings: Iterable[Routing]) -> None:
        """Ask for at least one other choice than each of these routings has."""
        milp = self._linear.milp
        for decisions, running in routings:
            chosen = [
                binaries[position]
                for binaries, position in zip(self._linear.decision, decisions, strict=True)
                if len(binaries)
            ]
            row = milp.rows(-np.inf, len(chosen) + sum(running) - 1)
            milp.add(row, chosen, 1)
            milp.add(row, self._linear.mode[: len(running), ACTIVE], np.where(running, 1, -1))

    def solve(self, deadline: float, effort: MilpEffort, start: Array | None = None) -> MilpSolution | None:
        """Return the best answer that is found, if there is one. `start` has modes for the first switches."""
        linear = self._linear
        columns, rows, matrix = self._linear.milp.arrays()
        if self.is_linear:
            columns[INTEGRALITY] = 0
        gap = ROUTING_GAP if self._routing is None else MODES_GAP
        if effort.is_hard:
            gap = ANY_GAP
        options = {"mip_rel_gap": gap, "random_seed": effort.seed, "objective_bound": effort.cutoff}
        highs = Highs(columns, rows, matrix, **HIGHS_LIMITS, **({} if effort.is_hard else LEAN_HIGHS), **options)
        if start is not None and not effort.is_hard:
            highs.start_from(linear.mode[: len(start)].ravel(), np.eye(3)[start].ravel())
        patience = (STALLED + SECONDS_PER_ROW * self.size) * (2 if effort.is_hard else 1)
        x = highs.solve(min(deadline, time.perf_counter() + patience))
        self.iterations = highs.iterations
        self.gave_up = x is None and not highs.has_ended
        if x is None or highs.objective > effort.cutoff:
            return None
        units = np.zeros(linear.limits.problem.stations)
        on = x[self._option] > 0.5
        units[self._options[0, on]] = self._options[1, on]
        point = linear.point(x, units)
        chosen = tuple(int(x[binaries].argmax()) if len(binaries) else 0 for binaries in linear.decision)
        routing = self._routing or Routing(chosen, tuple(point.running.tolist()))
        return MilpSolution(point, routing, x[linear.mode].argmax(axis=1), *self._approximation.errors(point))

    def relaxed(self, deadline: float) -> Point | None:
        """Return the pressures and flows of the MILP without its binaries. No station counts as running."""
        columns, rows, matrix = self._linear.milp.arrays()
        columns[INTEGRALITY] = 0
        x = Highs(columns, rows, matrix, **HIGHS_LIMITS).solve(deadline)
        if x is None:
            return None
        point = self._linear.point(x, np.zeros(self._linear.limits.problem.stations))
        flow = self._linear.flow.of(x)[self._linear.limits.switches[: len(point.flow)]]
        return replace(point, flow=flow, mode=np.full(len(flow), BYPASS))

    def _add_rules(self, linear: LinearModel) -> None:
        """Add the user's rows in unit counts and modes."""
        problem = self._approximation.problem
        milp = linear.milp
        assert problem.rules is not None
        units = milp.columns(0, np.full(problem.stations, np.inf))
        entries = problem.rules.matrix.tocoo()
        counts = problem.running_units(self._options[1], self._options[0])
        milp.add(milp.rows(0, 0, (units, -1))[self._options[0]], self._option, counts)
        columns = np.append(units, linear.mode[: len(problem.allowed)])
        rows = milp.rows(*problem.rules[1:])
        milp.add(rows[entries.row], columns[entries.col], entries.data)


def _within(limits: FeasibleRanges, routing: Routing) -> FeasibleRanges:
    limits = limits.with_decisions(
        [group.only([at]) for group, at in zip(limits.groups, routing.decisions, strict=True)]
    )
    possible = limits.possible.copy()
    possible[: len(routing.running)] &= np.array(routing.running, dtype=bool)[:, None] == (np.arange(3) == ACTIVE)
    return replace(limits, possible=possible)


HUGE_CUTOFF = 1e30  # as a cutoff, it lets a polish give up once it is stuck


def are_needed(problem: Problem) -> bool:
    """Say if a network is routed by many valves, regulators or decisions, or is a large one with regulators.

    Flips and kicks get nowhere in the former. In the latter, a polish needs a MILP's solution to start from.
    """
    routers = int(problem.switchable[problem.stations :].sum())
    decisions = [len(group.numbers) for group in problem.groups]
    return is_routed(routers, decisions) or (
        len(problem.p_min) > PROPOSALS.large and len(problem.network.regulators) >= PROPOSALS.many_routes
    )


def is_routed(routers: int, decisions: Iterable[int]) -> bool:
    """`routers` is how many valves and regulators can be switched; `decisions`, how many each group has."""
    return routers >= PROPOSALS.many_routes or math.prod(decisions) > PROPOSALS.few_combinations


class Proposer:
    """Proposes modes to one search, and remembers the routings and modes that it has tried."""

    def __init__(self, search: Search, limits: FeasibleRanges) -> None:
        self._search = search
        self._approximation = Approximation(limits, search.best)
        self._routings: list[Routing] = []
        self._polished: set[tuple[Routing, bytes]] = set()
        self._is_large = len(search.best.pressure) > PROPOSALS.large
        self._hard_left: int | None = None

    @classmethod
    def of(cls, search: Search) -> "Proposer | None":
        """Return the proposer, or None if the ranges of pressures and flows show that the problem has no point."""
        limits = search.prover().limits()
        if limits is not None and search.prover().has_wider_supplies:  # for the fuel, which the MILPs leave out
            low, high = search.problem.supply_min, search.problem.supply_max
            limits = replace(limits, problem=replace(limits.problem, supply_min=low, supply_max=high))
        return None if limits is None else cls(search, limits)

    def first_point(self) -> None:
        """Try the hints, and then other routings until one has a point or a few have been tried."""
        search = self._search
        while search.hints and not search.best.feasible:
            hint = search.hints.pop(0)
            routing = self._routing_of(hint)
            if routing not in self._routings:
                solution = self._solve(RoutingMilp(self._approximation, self._first, routing), hint.mode)
                if solution:
                    self._routings.append(routing)
                self._follow(self._first, solution)
        for _ in range(PROPOSALS.first_routings):
            if search.best.feasible:
                return
            solution = self._new_routing(self._first)
            if solution is None:
                return
            self._follow(self._first, solution)

    def insist(self, rounds: float) -> None:
        """Choose all modes again and again until there is a point, with higher weights where there were errors."""
        reference = self._first
        start = None
        for _ in range(int(rounds)):
            if self._search.best.feasible:
                return
            solution = self._solve(RoutingMilp(self._approximation, reference), start)
            if solution is None:
                return
            reference = self._reweighted(reference, solution)
            settled = self._refine(reference, solution)
            self._polish(settled)
            reference = self._reweighted(reference, settled)
            start = solution.switches

    def improve(self) -> None:
        """Try other routings, until a few in a row gain nothing or none is left that promises to."""
        search = self._search
        idle = 0
        if not self._polished or self._routing_of(search.best) not in self._routings:  # the point is another step's
            self._routings.append(self._routing_of(search.best))
            self._other_modes(search.best, self._routings[-1])
        while idle < PROPOSALS.patience * search.effort**0.5:
            before = search.best
            reference = self._approximation.reference(search.best, *LINEARISATION.other_routing)
            cutoff = PROPOSALS.near * search.best_in_dp_terms + PROPOSALS.margin * search.problem.typical_cost
            solution = self._new_routing(reference, cutoff + search.paid_for_supplies)
            if not solution:
                return
            self._follow(reference, solution)
            idle = 0 if search.best.gains_on(before, GAIN.clear) else idle + 1

    @cached_property
    def _first(self) -> Reference:
        """A reference with about the right flows, from LP relaxations."""
        reference = self._approximation.reference(self._search.best, *LINEARISATION.first)
        for _ in range(PROPOSALS.relaxed):
            if point := RoutingMilp(self._approximation, reference).relaxed(self._search.deadline_now):
                reference = self._approximation.moved(reference, point)
        return reference

    def _routing_of(self, point: Point) -> Routing:
        groups = self._approximation.limits.groups
        return Routing(tuple(group.nearest(point.mode, point.flow) for group in groups), tuple(point.running.tolist()))

    def _new_routing(self, reference: Reference, cutoff: float = math.inf) -> MilpSolution | None:
        milp = RoutingMilp(self._approximation, reference)
        milp.rule_out(self._routings)
        if solution := self._solve(milp, cutoff=cutoff):
            self._routings.append(solution.routing)
        return solution

    def _follow(self, reference: Reference, solution: MilpSolution | None) -> None:
        """Choose a routing's other modes until they give a point, raising the weights where there were errors."""
        for mendings in range(PROPOSALS.mending + 1):
            if solution is None:
                return
            reference = self._reweighted(reference, solution)
            settled = self._refine(reference, solution)
            if settled.error <= LINEARISATION.worth_a_polish and (point := self._polish(settled)):
                self._other_modes(point, solution.routing)
                return
            reference = self._reweighted(reference, settled)
            if mendings < PROPOSALS.mending:
                solution = self._solve(RoutingMilp(self._approximation, reference, solution.routing), solution.switches)

    def _other_modes(self, point: Point, routing: Routing) -> None:
        """Let MILPs with one penalty after another choose the modes near a routing's best point, while that gains."""
        idle = 0
        weights = itertools.cycle(LINEARISATION.other_modes)
        while idle < self._patience_at(point):
            reference = self._approximation.reference(point, *next(weights))
            solution = self._solve(RoutingMilp(self._approximation, reference, routing), point.mode)
            if solution and self._is_large and self._is_new(solution):
                solution = self._refine(self._reweighted(reference, solution), solution)
            polished = self._polish(solution) if solution else None
            idle = 0 if polished and polished.gains_on(point, GAIN.clear) else idle + 1
            if polished and polished.beats(point):
                point = polished

    def _patience_at(self, point: Point) -> int:
        """Return how many MILPs in a row may gain nothing: the nearer a routing is to the best cost, the more."""
        cutoff = self._search.cutoff
        return sum(point.cost - cutoff <= above * abs(cutoff) for above in PROPOSALS.above_best)

    def _refine(self, reference: Reference, solution: MilpSolution) -> MilpSolution:
        """Hold all choices, and let LPs move the solution to where it is exact, if they can."""
        for step in range(PROPOSALS.settling):
            if solution.error <= INSIDE:
                break
            refined = self._solve(RoutingMilp(self._approximation, reference, solution))
            if refined is None:
                break
            has_stalled = step >= 2 and refined.error > 0.8 * solution.error
            solution = refined
            reference = replace(self._reweighted(reference, refined, 2 * LINEARISATION.rise), reach=reference.reach / 2)
            if has_stalled:
                break
        return solution

    def _is_new(self, solution: MilpSolution) -> bool:
        return (solution.routing, solution.point.choices) not in self._polished

    def _polish(self, solution: MilpSolution) -> Point | None:
        """Return the best point with a solution's modes, which need not beat the best of all, or None."""
        if not self._is_new(solution) or (self._is_large and solution.error > LINEARISATION.small_error):
            return None
        self._polished.add((solution.routing, solution.point.choices))
        search = self._search
        pairs = zip(self._approximation.limits.groups, solution.routing.decisions, strict=True)
        with search.holding([group.only([at]) for group, at in pairs], solution.point.mode):
            is_first = solution.error <= LINEARISATION.small_error and not search.best.feasible
            return descent.best_units(search, solution.point, math.inf if is_first else HUGE_CUTOFF, "MILP")

    def _reweighted(
        self, reference: Reference, solution: MilpSolution, factor: float = LINEARISATION.rise
    ) -> Reference:
        return replace(
            self._approximation.moved(reference, solution.point),
            pipe_price=reference.pipe_price * np.where(solution.pipe_error > LINEARISATION.negligible, factor, 1),
            station_price=reference.station_price * np.where(solution.station_error > INSIDE, factor, 1),
        )

    def _solve(self, milp: RoutingMilp, start: Array | None = None, cutoff: float = math.inf) -> MilpSolution | None:
        """Once HiGHS has given up on the way to a first point, it gets all its heuristics, but only a few MILPs."""
        search = self._search
        search.spend()
        if is_hard := self._hard_left is not None and not milp.is_linear:
            if not self._hard_left:
                return None
            self._hard_left -= 1
        solution = milp.solve(search.deadline_now, MilpEffort(int(search.rng.integers(2**31)), cutoff, is_hard), start)
        search.work += 1 + milp.size / 700 + milp.iterations * (1 + milp.size / 3000) / 100
        logger.debug("%d rows, %d iterations: error %s", milp.size, milp.iterations, solution and solution.error)
        if milp.gave_up and self._hard_left is None and not (milp.is_linear or search.best.feasible):
            self._hard_left = PROPOSALS.hard_milps
            return self._solve(milp, start, cutoff)
        return solution
