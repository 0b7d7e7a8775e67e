"""What a search turns to when it finds no point."""

import contextlib
import time
from functools import cached_property

from gaspyomo.nbh import clock, switching
from gaspyomo.nbh.problem import Array, Problem
from gaspyomo.nbh.state import Search
from gaspyomo.proof.cuts import require_cuts
from gaspyomo.proof.propagation import Infeasible, Ranges
from gaspyomo.proof.relaxation import Relaxation

MANY_STATIONS = 200  # beyond this, a bound does without their maps in the ranges: each takes 5 ms and 0.5 MB
STEPS = 4  # of guessing, before the relaxation proper
ROUNDS = 12  # of the relaxation, at effort 1
LEAST_SECONDS, SECONDS_PER_ARC, MOST_SECONDS = 4.0, 0.04, 30.0  # for all its rounds, likewise


class Prover:
    """`binding` says that every point of the model is one of the problem; without that, nothing counts as a proof."""

    def __init__(self, problem: Problem, pipe_low: Array, pipe_high: Array, binding: bool) -> None:
        self._parts, self.binding = (problem, pipe_low, pipe_high), binding
        self._has_checked = self._is_empty = False

    @cached_property
    def _ranges(self) -> Ranges:
        return self.fresh()

    def fresh(self) -> Ranges:
        """Return the ranges before any narrowing."""
        return Ranges(*self._parts)

    def ranges(self) -> Ranges:
        """Return the ranges, narrowed as far as is worth the time. Raises Infeasible if one is empty."""
        arcs = self._ranges.arcs
        if arcs.problem.stations > MANY_STATIONS:
            self._ranges.narrow(without=range(arcs.pipes, arcs.pipes + arcs.problem.stations))
        else:
            self.check()
        return self._ranges

    def check(self) -> None:
        """Raise Infeasible if the ranges alone show it."""
        if self._has_checked:
            return
        clock.check()
        try:
            self._has_checked = True
            require_cuts(self._ranges)
            self._ranges.narrow()
            require_cuts(self._ranges)
        except Infeasible:
            self._is_empty = True
            if self.binding:
                raise

    def guide(self, search: Search, effort: float) -> None:
        """Try the modes of ever tighter relaxations until one gives a point. Raises Infeasible if one is empty."""
        self.check()
        if self._is_empty:
            return
        seconds = effort * min(LEAST_SECONDS + SECONDS_PER_ARC * len(self._ranges.flow), MOST_SECONDS)
        deadline = min(time.perf_counter() + seconds, search.deadline_now)
        with contextlib.suppress(*() if self.binding else (Infeasible,)):
            relaxation = Relaxation(self._ranges)
            _near_guesses(search, relaxation, search.best.pipe_flow, deadline)
            for _ in range(int(ROUNDS * effort)):
                if search.best.feasible or time.perf_counter() > deadline or not (guess := relaxation.solve(deadline)):
                    return
                switching.attempt_modes(search, guess, "relaxation")
                _near_guesses(search, relaxation, guess.pipe_flow, deadline, 1)
                if not relaxation.tighten(guess):
                    return


def _near_guesses(search: Search, relaxation: Relaxation, flow: Array, deadline: float, steps: int = STEPS) -> None:
    """Try the modes that suit these flows in the pipes, then those that suit that answer's flows, and so on."""
    for _ in range(steps if search.problem.switchable.any() else 0):
        if search.best.feasible or time.perf_counter() > deadline or not (guess := relaxation.near(flow, deadline)):
            return
        if guess.choices in search.tried:
            return
        switching.attempt_modes(search, guess, "relaxation")
        flow = guess.pipe_flow
