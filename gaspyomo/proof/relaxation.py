"""A mixed-integer linear program that holds every feasible point, and gets tighter where its answer is wrong.

In squared pressures, each arc is a choice between convex pieces. If the program has no answer, the network has none.
If it has one, its modes are a good guess for the search.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gaspyomo.nbh import clock
from gaspyomo.nbh.problem import ACTIVE, Array, Point
from gaspyomo.proof.arcs import Box
from gaspyomo.proof.linear import TINY, Program
from gaspyomo.proof.propagation import Ranges

TANGENTS = 4  # below each piece of a pipe's curve
NEAR = 4e-3, 5e-4, 5e-5  # relative; pieces that are off by the first of these are split before any others
SHARES = 0.01, 0.03, 0.1, 0.3, 1.0  # of the way from a reference flow to each end of its range
RUNNING = 0.1  # the cost of an active station

Own = tuple[int, int, int]  # the columns of an arc's squared pressures and its flow


class Piece(NamedTuple):
    mode: int
    box: Box


class Relaxation:
    """Call `solve` and `tighten` in turn."""

    def __init__(self, ranges: Ranges) -> None:
        self._ranges, self._arcs = ranges, ranges.arcs
        self._bar = max(high for _, high in ranges.pressure) / 10  # the units of the program
        certain = max(max(low, -high, 1e-2) for low, high in ranges.supply)
        carried = (max(-low, high) for arc, (low, high) in enumerate(ranges.flow) if self._arcs.has_friction(arc))
        self._kg = max(certain / 10, max(carried, default=0.0) / 1000)
        self._pieces: list[list[Piece]] = []
        for arc, modes in enumerate(ranges.modes):
            box = ranges.box(arc)
            parts = _halves(box, 4, 0.0) if arc < self._arcs.pipes and self._is_curved(arc) else [box]
            self._pieces.append(self._narrowed(arc, itertools.product(modes, parts)))
        self._chosen: list[int] = []

    def solve(self, deadline: float) -> Point | None:
        """Return an answer that leans to few active stations, or None if the search for one gave up.

        Raises:
            Infeasible: There is none.
        """
        program, columns, choices = self._program(None)
        if (x := program.first_answer(deadline)) is None:
            return None
        self._chosen = [int(x[each].argmax()) for each in choices]
        return self._point(x, columns, choices)

    def near(self, pipe_flow: Array, deadline: float) -> Point | None:
        """Return modes that work with about these flows in the pipes, or None. It is quick, and proves nothing."""
        program, columns, choices = self._program(pipe_flow.tolist())
        return None if (x := program.good_answer(deadline)) is None else self._point(x, columns, choices)

    def _program(self, reference: list[float] | None) -> tuple[Program, list[list[int]], list[list[int]]]:
        """Return the program, its columns of squared pressures, supplies and flows, and those of each arc's pieces."""
        program, ranges, problem, pipes = Program(), self._ranges, self._arcs.problem, self._arcs.pipes
        squares = [program.column((low / self._bar) ** 2, (high / self._bar) ** 2) for low, high in ranges.pressure]
        flows = [program.column(low / self._kg, high / self._kg) for low, high in ranges.flow]
        exact = zip(problem.supply_min.tolist(), problem.supply_max.tolist(), strict=True)
        supplies = [program.column(low / self._kg, high / self._kg) for low, high in exact]
        balances, choices = [[(column, -1.0)] for column in supplies], list[list[int]]()
        for arc, (tail, head) in enumerate(self._arcs.ends):
            balances[tail].append((flows[arc], 1))
            balances[head].append((flows[arc], -1))
            own, pieces = (squares[tail], squares[head], flows[arc]), self._pieces[arc]
            if reference is not None and self._arcs.has_friction(arc):
                choices.append([])
                self._add_samples(program, arc, reference[arc], own)
                continue
            choices.append(chosen := program.choice(len(pieces)))
            (self._add_curve if self._arcs.has_friction(arc) else self._add_boxes)(program, arc, chosen, own)
            if pipes <= arc < pipes + problem.stations:
                program.costs += [
                    (on, RUNNING) for on, piece in zip(chosen, pieces, strict=True) if piece.mode == ACTIVE
                ]
        for terms in balances:
            program.row(0, terms, 0)
        return program, [squares, supplies, flows], choices

    def _point(self, x: Array, columns: list[list[int]], choices: list[list[int]]) -> Point:
        (squares, supply, flow), problem, pipes = (x[each] for each in columns), self._arcs.problem, self._arcs.pipes
        pairs = zip(self._pieces[pipes:], choices[pipes:], strict=True)
        mode = np.array([pieces[x[chosen].argmax()].mode for pieces, chosen in pairs], dtype=int)
        units, flow = (
            (mode[: problem.stations] == ACTIVE) * (problem.units_min + problem.units_max) / 2,
            self._kg * flow,
        )
        return Point(self._bar * np.sqrt(squares.clip(0)), self._kg * supply, flow[:pipes], flow[pipes:], mode, units)

    def tighten(self, point: Point) -> bool:
        """Split each piece in which the last answer is off the arc's equation. Says if there were any."""
        return any(self._split(point, near) for near in NEAR)

    def _split(self, point: Point, share: float) -> bool:
        split = False
        for arc, flow in enumerate(np.append(point.pipe_flow, point.flow).tolist()):
            (mode, box), at = (
                self._pieces[arc][self._chosen[arc]],
                [*point.pressure[self._arcs.ends[arc]].tolist(), flow],
            )
            near = Box(*(value + side * share * (abs(value) + 0.01) for value in at for side in (-1, 1)))
            if self._arcs.narrow(arc, mode, near) is None:
                widths = [
                    (box[side + 1] - box[side]) / (abs(box[side]) + abs(box[side + 1]) + 1e-9) for side in (0, 2, 4)
                ]
                side = 2 if self._arcs.has_friction(arc) else int(np.argmax(widths[: 3 if self._is_curved(arc) else 2]))
                low, high = box[2 * side : 2 * side + 2]
                parts = _halves(box, 2 * side, min(max(at[side], 0.85 * low + 0.15 * high), 0.15 * low + 0.85 * high))
                self._pieces[arc].pop(self._chosen[arc])
                self._pieces[arc] += self._narrowed(arc, ((mode, part) for part in parts))
                split = True
        return split

    def _is_curved(self, arc: int) -> bool:
        """Say if the arc's flow matters to its pressures."""
        pipes, problem = self._arcs.pipes, self._arcs.problem
        return (
            self._arcs.has_friction(arc) or bool(problem.pipe_loss[arc])
            if arc < pipes
            else arc < pipes + problem.stations
        )

    def _narrowed(self, arc: int, pieces: Iterable[tuple[int, Box]]) -> list[Piece]:
        clock.check()
        return [Piece(mode, left) for mode, box in pieces if (left := self._arcs.narrow(arc, mode, box))]

    def _add_curve(self, program: Program, arc: int, chosen: list[int], own: Own) -> None:
        """Each piece of u|u| lies between its chord and its tangents, so in the hull of their corners."""
        weighted: list[tuple[int, float, float]] = []
        for on, (_, box) in zip(chosen, self._pieces[arc], strict=True):
            wide = box.flow_high - box.flow_low > 1e-2 * abs(box.flow_high)
            at = np.linspace(box.flow_low, box.flow_high, TANGENTS + 1 if wide else 2).tolist()
            corners = [(a, a * abs(a)) for a in (at[0], at[-1])]
            corners += [((a + b) / 2, math.copysign(a * b, a + b)) for a, b in itertools.pairwise(at)]
            weighted += (added := [(program.column(0, 1), u, f) for u, f in corners])
            program.row(0, [(on, -1), *((column, 1) for column, _, _ in added)], 0)
        self._add_mixture(program, arc, weighted, own)

    def _add_samples(self, program: Program, arc: int, reference: float, own: Own) -> None:
        """Mix points of the curve. The mixture is off it by at most k·(u − reference)², which is therefore the cost."""
        low, high = self._ranges.flow[arc]
        reference = min(max(reference, low), high)
        at = [reference] + [reference + share * (end - reference) for end in (low, high) for share in SHARES]
        at = at if high - low > 1e-3 * abs(high) + 1e-4 else [low, high]
        weighted = [(program.column(0, 1), u, u * abs(u)) for u in at]
        program.row(1, [(column, 1) for column, _, _ in weighted], 1)
        program.costs += [(column, self._arcs.k[arc] * ((u - reference) / self._bar) ** 2) for column, u, _ in weighted]
        self._add_mixture(program, arc, weighted, own)

    def _add_mixture(self, program: Program, arc: int, weighted: list[tuple[int, float, float]], own: Own) -> None:
        program.row(0, [(own[2], -1.0), *((column, u / self._kg) for column, u, _ in weighted)], 0)
        losses = [(column, self._arcs.k[arc] * f / self._bar**2) for column, _, f in weighted]
        program.row(-TINY, [(own[0], -1.0), (own[1], self._arcs.weight[arc]), *losses], TINY)

    def _add_boxes(self, program: Program, arc: int, chosen: list[int], own: Own) -> None:
        """Where there are several pieces, each has copies of the arc's variables, which are 0 unless it is chosen."""
        sums = [[(column, -1.0)] for column in own]
        for on, (_, box) in zip(chosen, self._pieces[arc], strict=True):
            limits = [(limit / self._bar) ** 2 for limit in box[:4]] + [limit / self._kg for limit in box[4:6]]
            copies = []
            for column, terms, low, high in zip(own, sums, limits[::2], limits[1::2], strict=True):
                copies.append(program.column(min(low, 0.0), max(high, 0.0)) if len(chosen) > 1 else column)
                program.row(0, [(copies[-1], 1), (on, -low)], math.inf)
                program.row(-math.inf, [(copies[-1], 1), (on, -high)], 0)
                terms.append((copies[-1], 1))
            is_exact = box.ratio_low == box.ratio_high
            if box.ratio_low > 0:
                program.row(0, [(copies[1], 1), (copies[0], -(box.ratio_low**2))], 0 if is_exact else math.inf)
            if box.ratio_high < 100 and not is_exact:
                program.row(-math.inf, [(copies[1], 1), (copies[0], -(box.ratio_high**2))], 0)
        for terms in sums if len(chosen) > 1 else ():
            program.row(0, terms, 0)


def _halves(box: Box, side: int, at: float) -> list[Box]:
    """Split the range that starts at this position of the box, if `at` is inside it."""
    if not box[side] < at < box[side + 1]:
        return [box]
    return [box._replace(**{box._fields[side + 1]: at}), box._replace(**{box._fields[side]: at})]
