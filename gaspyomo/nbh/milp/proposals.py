"""Modes from mixed-integer linear programs, for networks in which hardly any random setting works.

A program chooses a *layout* that has not been tried: the operator's decisions, and which stations run. Smaller ones
choose the other modes for it, and a polish and the DP make a point of each answer.
"""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gaspyomo.nbh import descent
from gaspyomo.nbh.milp.approximation import Approximation, Reference
from gaspyomo.nbh.milp.guesses import Effort, Guess, Layout, Posed
from gaspyomo.nbh.milp.samples import INSIDE
from gaspyomo.nbh.milp.settings import HONESTY, PROPOSALS
from gaspyomo.nbh.settings import GAIN
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.linear_frame import Limits
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Array, Problem

logger = logging.getLogger(__name__)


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
        self._layouts, self._polished = list[Layout](), set[tuple[Layout, bytes]]()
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

    def _layout_of(self, point: Point) -> Layout:
        groups = self._approximation.limits.groups
        return Layout(tuple(group.nearest(point.mode, point.flow) for group in groups), tuple(point.running.tolist()))

    def _new_layout(self, reference: Reference, cutoff: float = math.inf) -> Guess | None:
        (posed := Posed(self._approximation, reference)).rule_out(self._layouts)
        if guess := self._solve(posed, cutoff=cutoff):
            self._layouts.append(guess.layout)
        return guess

    def _follow(self, reference: Reference, guess: Guess | None) -> None:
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

    def _other_modes(self, point: Point, layout: Layout) -> None:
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

    def _settle(self, reference: Reference, guess: Guess) -> Guess:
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

    def _is_new(self, guess: Guess) -> bool:
        return (guess.layout, guess.point.choices) not in self._polished

    def _polish(self, guess: Guess) -> Point | None:
        """Return the best point with a guess's modes, which need not beat the best of all, or None."""
        if not self._is_new(guess) or (self._is_large and guess.error > HONESTY.nearly_honest):
            return None
        self._polished.add((guess.layout, guess.point.choices))
        search, pairs = self._search, zip(self._approximation.limits.groups, guess.layout.decisions, strict=True)
        with search.holding([group.only([at]) for group, at in pairs], guess.point.mode):
            is_first = guess.error <= HONESTY.nearly_honest and not search.best.feasible
            return descent.best_units(search, guess.point, math.inf if is_first else ANY_COST, "MILP")

    def _raised(self, reference: Reference, guess: Guess, factor: float = HONESTY.rise) -> Reference:
        return replace(
            self._approximation.moved(reference, guess.point),
            pipe_price=reference.pipe_price * np.where(guess.pipe_error > HONESTY.honest, factor, 1),
            station_price=reference.station_price * np.where(guess.station_error > INSIDE, factor, 1),
        )

    def _solve(self, posed: Posed, start: Array | None = None, cutoff: float = math.inf) -> Guess | None:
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
