"""Show that some ranges hold no point: narrow them by linear programs, and split them until each part is empty."""

import logging
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from gaspyomo.proof.certificates import GIVE, Certified, Least
from gaspyomo.proof.limits import limits_of
from gaspyomo.proof.misses import EXACT, NEAR, Misses
from gaspyomo.proof.propagation import Infeasible, Ranges
from gaspyomo.proof.relaxation import Relaxation
from gaspyomo.reduced import clock
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import ACTIVE, Array

logger = logging.getLogger(__name__)

NARROWED, WORTH_A_ROUND = 4, 0.2  # flows in each part; the share of their ranges that has to go for another round
MOST_NARROWED = 100  # flows, before the first split

Extension = Callable[[Relaxation, Ranges], Array]
"""Adds rows that leave out points of no interest, and returns a cost for each column to guide the search."""


def _running(relaxation: Relaxation, ranges: Ranges) -> Array:
    """Leave nothing out, and lean to few running stations."""
    frame = relaxation.frame
    return 1.0 * np.isin(np.arange(frame.program.width), frame.mode[: ranges.arcs.problem.stations, ACTIVE])


class Refutation:
    """A depth-first search, which can go on after a pause."""

    def __init__(self, ranges: Ranges, extend: Extension = _running) -> None:
        self._waiting, self._extend, self._contraction = [ranges.copy()], extend, limits_of(ranges).contraction()
        self._is_whole, self.is_stuck, self.parts = True, False, 0

    @property
    def is_proven(self) -> bool:
        return not (self._waiting or self.is_stuck)

    def run(self, deadline: float, parts: float = math.inf) -> Iterator[Point]:
        """Explore so many parts, and yield the answers that are nearly points.

        It `is_stuck` once a part could be neither emptied nor split. It may then still find points, but no proof.
        """
        enough = self.parts + parts
        while self._waiting and self.parts < enough and time.perf_counter() < deadline:
            self.parts += 1
            try:
                left, misses = self._explore(self._waiting[-1], deadline)
            except Infeasible:
                self._waiting.pop()
                continue
            self._waiting[-1:] = left
            self._is_whole &= len(left) == 1
            self.is_stuck |= not left
            if misses and misses.worst < NEAR:
                yield misses.point
        logger.debug("%d parts explored, %d waiting", self.parts, len(self._waiting))

    def _explore(self, ranges: Ranges, deadline: float) -> tuple[list[Ranges], Misses | None]:
        """Return what is left of a part, or nothing if there is no way on. Raises Infeasible if it is empty."""
        ranges.follow_changes()
        relaxation = Relaxation(limits_of(ranges), self._contraction)
        frame = relaxation.frame
        if (frame.ranges[0] > frame.ranges[1] + GIVE * (1 + np.abs(frame.ranges[1]))).any():
            raise Infeasible("a range is empty")
        cost, program = self._extend(relaxation, ranges), Certified(frame.program)
        if (x := _least(program, cost, deadline).x) is None:
            return [ranges] * (time.perf_counter() >= deadline), None
        misses = Misses(relaxation, ranges, x)
        if misses.worst < EXACT:
            return misses.split_running() if self._extend is not _running else [], misses
        if misses.group is None and self._narrow(program, relaxation, ranges, misses.pipes, deadline) > WORTH_A_ROUND:
            return [ranges], misses
        return misses.split(), misses

    def _narrow(
        self, program: Certified, relaxation: Relaxation, ranges: Ranges, misses: Array, deadline: float
    ) -> float:
        """Find the least and the most of the flows whose pipes miss most. Returns about what share was cut off."""
        frame, order, cuts = relaxation.frame, np.argsort(-misses, kind="stable"), []
        wanted = np.isin(order, relaxation.curved) if self._is_whole else misses[order] > EXACT
        columns = order[wanted][: MOST_NARROWED if self._is_whole else NARROWED]
        for column in columns.tolist():
            (low, high), unit = program.ranges[:, column].tolist(), 1.0 * (np.arange(frame.program.width) == column)
            least = max(low, _least(program, unit, deadline).bound)
            most = min(high, -_least(program, -unit, deadline).bound)
            if least > most:
                raise Infeasible("a range is empty")
            program.narrow(column, least, most)
            cuts.append((high - most + least - low) / (high - low + 1e-9))
        arcs = np.flatnonzero(np.isin(frame.flow.variable[: len(ranges.flow)], columns))
        for arc, (low, high) in zip(arcs.tolist(), frame.flow.at(arcs).between(program.ranges).T.tolist(), strict=True):
            ranges.restrict_flow(arc, low, high)
        return float(np.average(cuts, weights=misses[columns] + 1e-9)) if cuts else 0.0


def _least(program: Certified, cost: Array, deadline: float) -> Least:
    clock.check()
    if (least := program.least(cost, deadline)).bound == math.inf:
        raise Infeasible("a linear relaxation is empty")
    return least
