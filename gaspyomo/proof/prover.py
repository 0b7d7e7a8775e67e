"""The proofs in their order: narrow the ranges, look for a cut, then split the ranges."""

import math
import time
from collections.abc import Iterator
from functools import cached_property

from gaspyomo.proof.branching import Refutation
from gaspyomo.proof.cuts import require_cuts
from gaspyomo.proof.limits import limits_of
from gaspyomo.proof.propagation import Infeasible, Ranges
from gaspyomo.reduced import clock
from gaspyomo.reduced.linear_frame import Limits
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Problem

MANY_STATIONS = 200  # beyond this, a bound does without their maps in the ranges: each takes 5 ms and 0.5 MB
FEW_PARTS, SHORT_LOOK = 40, 0.25  # of the ranges, and of the time, in a short look
LEAST_SECONDS, SECONDS_PER_ARC, MOST_SECONDS = 4.0, 0.04, 30.0  # for splitting the ranges, at effort 1


class Prover:
    """`binding` says that every point of the model is one of the problem; without that, nothing counts as a proof."""

    def __init__(self, problem: Problem, binding: bool, has_wider_supplies: bool = False) -> None:
        self._problem, self.binding, self.has_wider_supplies = problem, binding, has_wider_supplies
        self._has_checked = self._is_empty = False
        self._refutation: Refutation | None = None

    @cached_property
    def _ranges(self) -> Ranges:
        return self.fresh()

    def fresh(self) -> Ranges:
        """Return the ranges before any narrowing."""
        return Ranges(self._problem)

    def ranges(self) -> Ranges:
        """Return the ranges, narrowed as far as is worth the time. Raises Infeasible if one is empty."""
        arcs = self._ranges.arcs
        if arcs.problem.stations > MANY_STATIONS:
            self._ranges.narrow(without=range(arcs.pipes, arcs.pipes + arcs.problem.stations))
        else:
            self.check()
        return self._ranges

    def limits(self) -> Limits | None:
        """Return the narrowed ranges, or None if one is empty and that proves nothing."""
        self.check()
        return None if self._is_empty else limits_of(self._ranges)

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

    def near_points(self, effort: float, deadline: float) -> Iterator[Point]:
        """Go on splitting the ranges, and yield what comes near to a point. Raises Infeasible if no part is left."""
        self.check()
        if self._is_empty:
            return
        self._refutation = self._refutation or Refutation(self._ranges)
        seconds = max(effort, SHORT_LOOK) * min(LEAST_SECONDS + SECONDS_PER_ARC * len(self._ranges.flow), MOST_SECONDS)
        deadline = min(time.perf_counter() + seconds, deadline)
        yield from self._refutation.run(deadline, math.inf if effort else FEW_PARTS)
        if self._refutation.is_proven and self.binding:
            raise Infeasible("no choice of modes and flows meets the limits, even with every equation a little relaxed")
