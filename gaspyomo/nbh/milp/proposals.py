"""Modes from mixed-integer linear programs, for networks in which hardly any random setting works.

A program chooses a *layout* that has not been tried: the operator's decisions, and which stations run. Smaller ones
choose the other modes for it, and a polish and the DP make a point of each answer.

Pose one program, with some of its choices held or ruled out, and read HiGHS's answer.
"""

import logging
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaspyomo.nbh import descent
from gaspyomo.nbh.arrays.highs import LEAN, Highs
from gaspyomo.nbh.arrays.linear_model import Frame, Limits
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, Array, Problem
from gaspyomo.nbh.milp.approximation import INSIDE, Approximation, Reference
from gaspyomo.nbh.settings import GAIN, HONESTY, PROPOSALS
from gaspyomo.nbh.state import Search

logger = logging.getLogger(__name__)

LIMITS = {"threads": 1, "mip_max_nodes": 1000}  # a count, so that the answer does not depend on the machine
STALLED, SECONDS_PER_ROW = 6.0, 1e-3  # several times what a program takes: HiGHS can cycle within one node
LAYOUT_GAP, MODES_GAP, ANY_GAP = 0.02, 0.001, 0.7


class Effort(NamedTuple):
    """Answers above the cutoff are of no interest. A hard program gets HiGHS's heuristics, and any answer will do."""

    seed: int
    cutoff: float
    is_hard: bool


class Routing(NamedTuple):
    """The choices that decide the cost: the position of each group's decision, and which stations run."""

    decisions: tuple[int, ...]
    running: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class MilpSolution:
    """An answer. Errors are relative to the squared pressure, or for a station its distance from its domain."""

    point: Point
    layout: Routing
    switches: Array  # the mode of each
    pipe_error: Array  # flow variables
    station_error: Array

    @property
    def error(self) -> float:
        return float(max(self.pipe_error.max(initial=0.0), self.station_error.max(initial=0.0)))


class Posed:
    """A program. It is linear if all choices are `held` as in a guess; a layout leaves the other modes free."""

    def __init__(
        self, approximation: Approximation, reference: Reference, held: MilpSolution | Routing | None = None
    ) -> None:
        self._approximation, problem, limits = approximation, approximation.problem, approximation.limits
        self._layout, self.is_linear = (
            held.layout if isinstance(held, MilpSolution) else held,
            isinstance(held, MilpSolution),
        )
        limits = limits if self._layout is None else _within(limits, self._layout)
        samples = approximation.samples(reference, limits.possible[: problem.stations, ACTIVE])
        if isinstance(held, MilpSolution):
            limits = replace(limits, possible=np.eye(3, dtype=bool)[held.switches])
            samples = samples.at(held.point.units[samples.station] == samples.units)
        self._frame = frame = approximation.frame(limits, reference)
        program, mixture = frame.program, approximation.add_stations(frame, reference, samples)
        self._ways, own = np.unique(np.array([samples.station, samples.units]), axis=1, return_inverse=True)
        self._way = program.columns(0, np.ones(self._ways.shape[1]), whole=True)  # a configuration or a unit count
        program.add(program.rows(0, 0, (self._way, -1))[own.ravel()], mixture, 1)
        program.add(program.rows(0, 0, (frame.mode[: problem.stations, ACTIVE], -1))[self._ways[0]], self._way, 1)
        if problem.rules is not None:
            self._add_rules(frame)
        self.size, self.iterations = program.height, 0
        self.gave_up = False

    def rule_out(self, layouts: Iterable[Routing]) -> None:
        """Ask for at least one other choice than each of these layouts has."""
        program = self._frame.program
        for decisions, running in layouts:
            chosen = [own[at] for own, at in zip(self._frame.decision, decisions, strict=True) if len(own)]
            row = program.rows(-np.inf, len(chosen) + sum(running) - 1)
            program.add(row, chosen, 1)
            program.add(row, self._frame.mode[: len(running), ACTIVE], np.where(running, 1, -1))

    def solve(self, deadline: float, effort: Effort, start: Array | None = None) -> MilpSolution | None:
        """Return the best answer that is found, if there is one. `start` has modes for the first switches."""
        frame, (columns, rows, matrix) = self._frame, self._frame.program.arrays()
        columns[3] *= not self.is_linear
        gap = ANY_GAP if effort.is_hard else LAYOUT_GAP if self._layout is None else MODES_GAP
        options = {"mip_rel_gap": gap, "random_seed": effort.seed, "objective_bound": effort.cutoff}
        highs = Highs(columns, rows, matrix, **LIMITS, **({} if effort.is_hard else LEAN), **options)
        if start is not None and not effort.is_hard:
            highs.start_from(frame.mode[: len(start)].ravel(), np.eye(3)[start].ravel())
        patience = (STALLED + SECONDS_PER_ROW * self.size) * (2 if effort.is_hard else 1)
        x = highs.solve(min(deadline, time.perf_counter() + patience))
        self.iterations, self.gave_up = highs.iterations, x is None and not highs.has_ended
        if x is None or highs.objective > effort.cutoff:
            return None
        units, on = np.zeros(frame.limits.problem.stations), x[self._way] > 0.5
        units[self._ways[0, on]] = self._ways[1, on]
        point, chosen = frame.point(x, units), tuple(int(x[own].argmax()) if len(own) else 0 for own in frame.decision)
        layout = self._layout or Routing(chosen, tuple(point.running.tolist()))
        return MilpSolution(point, layout, x[frame.mode].argmax(axis=1), *self._approximation.errors(point))

    def relaxed(self, deadline: float) -> Point | None:
        """Return the pressures and flows of the program without its binaries. No station counts as running."""
        columns, rows, matrix = self._frame.program.arrays()
        columns[3] = 0
        if (x := Highs(columns, rows, matrix, **LIMITS).solve(deadline)) is None:
            return None
        point = self._frame.point(x, np.zeros(self._frame.limits.problem.stations))
        flow = self._frame.flow.of(x)[self._frame.limits.switches[: len(point.flow)]]
        return replace(point, flow=flow, mode=np.full(len(flow), BYPASS))

    def _add_rules(self, frame: Frame) -> None:
        """Add the user's rows in unit counts and modes."""
        problem, program = self._approximation.problem, frame.program
        assert problem.rules is not None
        units, entries = program.columns(0, np.full(problem.stations, np.inf)), problem.rules.matrix.tocoo()
        counts = problem.running_units(self._ways[1], self._ways[0])
        program.add(program.rows(0, 0, (units, -1))[self._ways[0]], self._way, counts)
        columns, rows = np.append(units, frame.mode[: len(problem.allowed)]), program.rows(*problem.rules[1:])
        program.add(rows[entries.row], columns[entries.col], entries.data)


def _within(limits: Limits, layout: Routing) -> Limits:
    limits = limits.deciding([group.only([at]) for group, at in zip(limits.groups, layout.decisions, strict=True)])
    possible = limits.possible.copy()
    possible[: len(layout.running)] &= np.array(layout.running, dtype=bool)[:, None] == (np.arange(3) == ACTIVE)
    return replace(limits, possible=possible)


ANY_COST = 1e30  # as a cutoff, it lets a polish give up once it is stuck


def are_needed(problem: Problem) -> bool:
    """Say if a network is routed by many valves, regulators or decisions, or is a large one with regulators.

    Flips and kicks get nowhere in the former, and in the latter a polish needs a program's answer to start from.
    """
    routers, ways = int(problem.switchable[problem.stations :].sum()), [len(group.numbers) for group in problem.groups]
    return is_routed(routers, ways) or (
        len(problem.p_min) > PROPOSALS.large and len(problem.network.regulators) >= PROPOSALS.many_routes
    )


def is_routed(routers: int, decisions: Iterable[int]) -> bool:
    """`routers` is how many valves and regulators can be switched; `decisions`, how many each group has."""
    return routers >= PROPOSALS.many_routes or math.prod(decisions) > PROPOSALS.few_combinations


class Proposer:
    """Remembers the layouts and the modes that it has tried."""

    def __init__(self, search: Search, limits: Limits) -> None:
        self._search, self._approximation = search, Approximation(limits, search.best)
        self._layouts, self._polished = list[Routing](), set[tuple[Routing, bytes]]()
        self._is_large = len(search.best.pressure) > PROPOSALS.large
        self._hard_ones: int | None = None

    @classmethod
    def of(cls, search: Search) -> "Proposer | None":
        """Return None if the ranges show that the search's view of the model has no point."""
        limits = search.prover().limits()
        if limits is not None and search.prover().has_wider_supplies:  # for the fuel, which the programs leave out
            low, high = search.problem.supply_min, search.problem.supply_max
            limits = replace(limits, problem=replace(limits.problem, supply_min=low, supply_max=high))
        return None if limits is None else cls(search, limits)

    def first_point(self) -> None:
        """Try the hints, and then other layouts until one has a point or a few have been tried."""
        search = self._search
        while search.hints and not search.best.feasible:
            if (layout := self._layout_of(hint := search.hints.pop(0))) not in self._layouts:
                guess = self._solve(Posed(self._approximation, self._first, layout), hint.mode)
                self._layouts += [layout] if guess else []
                self._follow(self._first, guess)
        for _ in range(PROPOSALS.first_layouts):
            if search.best.feasible or not (guess := self._new_layout(self._first)):
                return
            self._follow(self._first, guess)

    def insist(self, rounds: float) -> None:
        """Choose all modes again and again until there is a point, with cheating dearer where it occurred."""
        reference, start = self._first, None
        for _ in range(int(rounds)):
            if self._search.best.feasible or not (guess := self._solve(Posed(self._approximation, reference), start)):
                return
            settled = self._settle(reference := self._raised(reference, guess), guess)
            self._polish(settled)
            reference, start = self._raised(reference, settled), guess.switches

    def improve(self) -> None:
        """Try other layouts, until a few in a row gain nothing or none is left that promises to."""
        search, idle = self._search, 0
        if not self._polished or self._layout_of(search.best) not in self._layouts:  # the point is another step's
            self._layouts.append(self._layout_of(search.best))
            self._other_modes(search.best, self._layouts[-1])
        while idle < PROPOSALS.patience * search.effort**0.5:
            before, reference = search.best, self._approximation.reference(search.best, *HONESTY.other_layout)
            cutoff = PROPOSALS.near * search.best_in_dp_terms + PROPOSALS.margin * search.problem.typical_cost
            if not (guess := self._new_layout(reference, cutoff + search.paid_for_supplies)):
                return
            self._follow(reference, guess)
            idle = 0 if search.best.gains_on(before, GAIN.clear) else idle + 1

    @cached_property
    def _first(self) -> Reference:
        """A reference with about the right flows, from programs without binaries."""
        reference = self._approximation.reference(self._search.best, *HONESTY.first)
        for _ in range(PROPOSALS.relaxed):
            if point := Posed(self._approximation, reference).relaxed(self._search.deadline_now):
                reference = self._approximation.moved(reference, point)
        return reference

    def _layout_of(self, point: Point) -> Routing:
        groups = self._approximation.limits.groups
        return Routing(tuple(group.nearest(point.mode, point.flow) for group in groups), tuple(point.running.tolist()))

    def _new_layout(self, reference: Reference, cutoff: float = math.inf) -> MilpSolution | None:
        (posed := Posed(self._approximation, reference)).rule_out(self._layouts)
        if guess := self._solve(posed, cutoff=cutoff):
            self._layouts.append(guess.layout)
        return guess

    def _follow(self, reference: Reference, guess: MilpSolution | None) -> None:
        """Choose a layout's other modes until they give a point, each time with cheating dearer where it occurred."""
        for left in range(PROPOSALS.mending, -1, -1):
            if guess is None:
                return
            settled = self._settle(reference := self._raised(reference, guess), guess)
            if settled.error <= HONESTY.worth_a_polish and (point := self._polish(settled)):
                self._other_modes(point, guess.layout)
                return
            reference = self._raised(reference, settled)
            guess = self._solve(Posed(self._approximation, reference, guess.layout), guess.switches) if left else None

    def _other_modes(self, point: Point, layout: Routing) -> None:
        """Let programs at one price after another choose the modes near a layout's best point, while that gains."""
        search, idle, turn = self._search, 0, 0
        while idle < sum(point.cost - search.cutoff <= above * abs(search.cutoff) for above in PROPOSALS.above_best):
            reference = self._approximation.reference(point, *HONESTY.other_modes[turn % len(HONESTY.other_modes)])
            guess = self._solve(Posed(self._approximation, reference, layout), point.mode)
            if guess and self._is_large and self._is_new(guess):
                guess = self._settle(self._raised(reference, guess), guess)
            found = self._polish(guess) if guess else None
            idle, turn = 0 if found and found.gains_on(point, GAIN.clear) else idle + 1, turn + 1
            point = found if found and found.beats(point) else point

    def _settle(self, reference: Reference, guess: MilpSolution) -> MilpSolution:
        """Hold all choices, and let linear programs move the guess to where it is honest, if they can."""
        for step in range(PROPOSALS.settling):
            if guess.error <= INSIDE or not (found := self._solve(Posed(self._approximation, reference, guess))):
                break
            has_stalled = step >= 2 and found.error > 0.8 * guess.error
            guess = found
            reference = replace(self._raised(reference, found, 2 * HONESTY.rise), reach=reference.reach / 2)
            if has_stalled:
                break
        return guess

    def _is_new(self, guess: MilpSolution) -> bool:
        return (guess.layout, guess.point.choices) not in self._polished

    def _polish(self, guess: MilpSolution) -> Point | None:
        """Return the best point with a guess's modes, which need not beat the best of all, or None."""
        if not self._is_new(guess) or (self._is_large and guess.error > HONESTY.nearly_honest):
            return None
        self._polished.add((guess.layout, guess.point.choices))
        search, pairs = self._search, zip(self._approximation.limits.groups, guess.layout.decisions, strict=True)
        with search.holding([group.only([at]) for group, at in pairs], guess.point.mode):
            is_first = guess.error <= HONESTY.nearly_honest and not search.best.feasible
            return descent.best_units(search, guess.point, math.inf if is_first else ANY_COST, "MILP")

    def _raised(self, reference: Reference, guess: MilpSolution, factor: float = HONESTY.rise) -> Reference:
        return replace(
            self._approximation.moved(reference, guess.point),
            pipe_price=reference.pipe_price * np.where(guess.pipe_error > HONESTY.honest, factor, 1),
            station_price=reference.station_price * np.where(guess.station_error > INSIDE, factor, 1),
        )

    def _solve(self, posed: Posed, start: Array | None = None, cutoff: float = math.inf) -> MilpSolution | None:
        """Once HiGHS has given up on the way to a first point, it gets all its heuristics, but only a few programs."""
        search = self._search
        search.spend(0.0)
        if is_hard := self._hard_ones is not None and not posed.is_linear:
            if not self._hard_ones:
                return None
            self._hard_ones -= 1
        guess = posed.solve(search.deadline_now, Effort(int(search.rng.integers(2**31)), cutoff, is_hard), start)
        search.work += 1 + posed.size / 700 + posed.iterations * (1 + posed.size / 3000) / 100
        logger.debug("%d rows, %d iterations: error %s", posed.size, posed.iterations, guess and guess.error)
        if posed.gave_up and self._hard_ones is None and not (posed.is_linear or search.best.feasible):
            self._hard_ones = PROPOSALS.hard_ones
            return self._solve(posed, start, cutoff)
        return guess
