"""Pose one program, with some of its choices held or ruled out, and read HiGHS's answer."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gaspyomo.nbh.milp.approximation import Approximation, Reference
from gaspyomo.reduced.linear import LEAN, Highs
from gaspyomo.reduced.linear_frame import Frame, Limits
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import ACTIVE, BYPASS, Array

LIMITS = {"threads": 1, "mip_max_nodes": 1000}  # a count, so that the answer does not depend on the machine
STALLED, SECONDS_PER_ROW = 6.0, 1e-3  # several times what a program takes: HiGHS can cycle within one node
LAYOUT_GAP, MODES_GAP, ANY_GAP = 0.02, 0.001, 0.7


class Effort(NamedTuple):
    """Answers above the cutoff are of no interest. A hard program gets HiGHS's heuristics, and any answer will do."""

    seed: int
    cutoff: float
    is_hard: bool


class Layout(NamedTuple):
    """The choices that decide the cost: the position of each group's decision, and which stations run."""

    decisions: tuple[int, ...]
    running: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Guess:
    """An answer. Errors are relative to the squared pressure, or for a station its distance from its domain."""

    point: Point
    layout: Layout
    switches: Array  # the mode of each
    pipe_error: Array  # flow variables
    station_error: Array

    @property
    def error(self) -> float:
        return float(max(self.pipe_error.max(initial=0.0), self.station_error.max(initial=0.0)))


class Posed:
    """A program. It is linear if all choices are `held` as in a guess; a layout leaves the other modes free."""

    def __init__(self, approximation: Approximation, reference: Reference, held: Guess | Layout | None = None) -> None:
        self._approximation, problem, limits = approximation, approximation.problem, approximation.limits
        self._layout, self.is_linear = held.layout if isinstance(held, Guess) else held, isinstance(held, Guess)
        limits = limits if self._layout is None else _within(limits, self._layout)
        samples = approximation.samples(reference, limits.possible[: problem.stations, ACTIVE])
        if isinstance(held, Guess):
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

    def rule_out(self, layouts: Iterable[Layout]) -> None:
        """Ask for at least one other choice than each of these layouts has."""
        program = self._frame.program
        for decisions, running in layouts:
            chosen = [own[at] for own, at in zip(self._frame.decision, decisions, strict=True) if len(own)]
            row = program.rows(-np.inf, len(chosen) + sum(running) - 1)
            program.add(row, chosen, 1)
            program.add(row, self._frame.mode[: len(running), ACTIVE], np.where(running, 1, -1))

    def solve(self, deadline: float, effort: Effort, start: Array | None = None) -> Guess | None:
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
        layout = self._layout or Layout(chosen, tuple(point.running.tolist()))
        return Guess(point, layout, x[frame.mode].argmax(axis=1), *self._approximation.errors(point))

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


def _within(limits: Limits, layout: Layout) -> Limits:
    limits = limits.deciding([group.only([at]) for group, at in zip(limits.groups, layout.decisions, strict=True)])
    possible = limits.possible.copy()
    possible[: len(layout.running)] &= np.array(layout.running, dtype=bool)[:, None] == (np.arange(3) == ACTIVE)
    return replace(limits, possible=possible)
