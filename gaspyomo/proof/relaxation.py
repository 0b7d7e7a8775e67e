"""A mixed-integer linear program that holds every feasible point, and gets tighter where its answer is wrong.

In squared pressures, each arc is a choice between convex pieces. If the program has no answer, the network has none.
If it has one, its modes are a good guess for the search.
"""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaspyomo.nbh import clock
from gaspyomo.nbh.problem import ACTIVE, Array, Point
from gaspyomo.proof.arcs import NO_PRESSURE, Box
from gaspyomo.proof.propagation import Infeasible, Ranges

TANGENTS = 4  # below each piece of a pipe's curve
NEAR = 4e-3, 5e-4, 5e-5  # relative; pieces that are off by the first of these are split before any others
MOST_NODES = 2000  # of one branch and bound; a count, so that the answer does not depend on the machine

EMPTY = 2  # SciPy's status

Terms = list[tuple[int, float]]


class Piece(NamedTuple):
    mode: int
    box: Box


class _Program:
    """Columns and rows, as they are added."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, bool]] = []
        self.rows: list[tuple[float, Terms, float]] = []

    def column(self, low: float, high: float, whole: bool = False) -> int:
        self.columns.append((low, high, whole))
        return len(self.columns) - 1

    def row(self, low: float, terms: Terms, high: float) -> None:
        self.rows.append((low, terms, high))

    def choice(self, count: int) -> list[int]:
        chosen = [self.column(0, 1, count > 1) for _ in range(count)]
        self.row(1, [(column, 1) for column in chosen], 1)
        return chosen

    def solve(self, costs: Terms, deadline: float, **options: Any) -> Any:
        """Return SciPy's answer, or None if the time is up."""
        from scipy.optimize import milp  # slow to import

        entries = [(number, column, value) for number, row in enumerate(self.rows) for column, value in row[1]]
        rows, columns, values = zip(*entries, strict=True)
        matrix = sparse.csc_array(
            (values, np.array([rows, columns], dtype=np.int32)), (len(self.rows), len(self.columns))
        )
        (low, high, whole), objective = np.array(self.columns).T, np.zeros(len(self.columns))
        for column, cost in costs:
            objective[column] += cost
        options |= {"time_limit": min(max(deadline - time.perf_counter(), 1e-3), 1e9), "node_limit": MOST_NODES}
        sides = [row[0] for row in self.rows], [row[2] for row in self.rows]
        problem = {"integrality": whole, "bounds": (low, high), "constraints": (matrix, *sides), "options": options}
        return _in_thread(partial(milp, objective, **problem), deadline)


class Relaxation:
    """Call `solve` and `tighten` in turn."""

    def __init__(self, ranges: Ranges) -> None:
        self._ranges, self._arcs = ranges, ranges.arcs
        self._bar = max(high for _, high in ranges.pressure) / 10  # the units of the program
        self._kg = max(max(low, -high, 1e-2) for low, high in ranges.supply) / 10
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
        program, ranges, pipes = _Program(), self._ranges, self._arcs.pipes
        squares = [program.column((low / self._bar) ** 2, (high / self._bar) ** 2) for low, high in ranges.pressure]
        flows = [program.column(low / self._kg, high / self._kg) for low, high in ranges.flow]
        supplies = [program.column(low / self._kg, high / self._kg) for low, high in ranges.supply]
        balances, choices, costs = [[(column, -1.0)] for column in supplies], [], Terms()
        for arc, (tail, head) in enumerate(self._arcs.ends):
            balances[tail].append((flows[arc], 1))
            balances[head].append((flows[arc], -1))
            choices.append(program.choice(len(self._pieces[arc])))
            add = self._add_curve if self._arcs.has_friction(arc) else self._add_boxes
            add(program, arc, choices[-1], (squares[tail], squares[head], flows[arc]))
            if pipes <= arc < pipes + self._arcs.problem.stations:
                costs += [
                    (on, 1.0) for on, piece in zip(choices[-1], self._pieces[arc], strict=True) if piece.mode == ACTIVE
                ]
        for terms in balances:
            program.row(0, terms, 0)
        answer = program.solve(costs, deadline, mip_rel_gap=1.0)
        # HiGHS's presolve has been known to lose points, so it does not have the last word.
        if (
            answer
            and answer.status == EMPTY
            and (answer := program.solve([], deadline, presolve=False))
            and answer.status == EMPTY
        ):
            raise Infeasible("no choice of modes and flows meets the limits, even with every equation a little relaxed")
        if answer is None or answer.x is None:
            return None
        x: Array = answer.x
        self._chosen = [int(x[columns].argmax()) for columns in choices]
        mode = np.array([pieces[at].mode for pieces, at in zip(self._pieces, self._chosen, strict=True)], dtype=int)[
            pipes:
        ]
        flow, problem = self._kg * x[flows], self._arcs.problem
        units = (mode[: problem.stations] == ACTIVE) * (problem.units_min + problem.units_max) / 2
        return Point(
            self._bar * np.sqrt(x[squares].clip(0)), self._kg * x[supplies], flow[:pipes], flow[pipes:], mode, units
        )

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

    def _add_curve(self, program: _Program, arc: int, chosen: list[int], own: tuple[int, int, int]) -> None:
        """Each piece of u|u| lies between its chord and its tangents, so in the hull of their corners."""
        flow, loss = [(own[2], -1.0)], [(own[0], -1.0), (own[1], self._arcs.weight[arc])]
        for on, (_, box) in zip(chosen, self._pieces[arc], strict=True):
            wide = box.flow_high - box.flow_low > 1e-2 * abs(box.flow_high)
            at = np.linspace(box.flow_low, box.flow_high, TANGENTS + 1 if wide else 2).tolist()
            corners = [(a, a * abs(a)) for a in (at[0], at[-1])]
            corners += [((a + b) / 2, math.copysign(a * b, a + b)) for a, b in itertools.pairwise(at)]
            weights = [program.column(0, 1) for _ in corners]
            program.row(0, [(on, -1), *((column, 1) for column in weights)], 0)
            flow += [(column, u / self._kg) for column, (u, _) in zip(weights, corners, strict=True)]
            loss += [
                (column, self._arcs.k[arc] * f / self._bar**2) for column, (_, f) in zip(weights, corners, strict=True)
            ]
        program.row(0, flow, 0)
        program.row(-1e-5, loss, 1e-5)

    def _add_boxes(self, program: _Program, arc: int, chosen: list[int], own: tuple[int, int, int]) -> None:
        """Each piece has copies of the arc's variables, which are 0 unless it is chosen."""
        sums = [[(column, -1.0)] for column in own]
        for on, (_, box) in zip(chosen, self._pieces[arc], strict=True):
            limits = [(limit / self._bar) ** 2 for limit in box[:4]] + [limit / self._kg for limit in box[4:6]]
            copies = []
            for terms, low, high in zip(sums, limits[::2], limits[1::2], strict=True):
                copies.append(program.column(min(low, 0.0), max(high, 0.0)))
                program.row(0, [(copies[-1], 1), (on, -low)], math.inf)
                program.row(-math.inf, [(copies[-1], 1), (on, -high)], 0)
                terms.append((copies[-1], 1))
            if box.ratio_low > 0:
                program.row(0, [(copies[1], 1), (copies[0], -(box.ratio_low**2))], math.inf)
            if box.ratio_high < 100:
                program.row(-math.inf, [(copies[1], 1), (copies[0], -(box.ratio_high**2))], NO_PRESSURE)
        for terms in sums:
            program.row(0, terms, 0)


def _in_thread(work: Callable[[], Any], deadline: float) -> Any:
    """HiGHS sees no Ctrl-C and can overrun its limit, so the caller only waits for it."""
    future = Future[Any]()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while time.perf_counter() < deadline + 0.2:
        if wait([future], 0.05).done:
            return future.result()
    return None


def _halves(box: Box, side: int, at: float) -> list[Box]:
    """Split the range that starts at this position of the box, if `at` is inside it."""
    if not box[side] < at < box[side + 1]:
        return [box]
    return [box._replace(**{box._fields[side + 1]: at}), box._replace(**{box._fields[side]: at})]
