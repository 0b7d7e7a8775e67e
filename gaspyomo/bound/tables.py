"""Cells of each variable, and for each term a table of the boxes of cells in which a better point may still lie."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.bound.arcs import LinkTerm
from gaspyomo.bound.graph import Graph
from gaspyomo.bound.terms import Prices, Term
from gaspyomo.proof.intervals import Interval
from gaspyomo.reduced import clock
from gaspyomo.reduced.contraction import FIXED
from gaspyomo.reduced.problem import Array

BLOCK = 2**14  # boxes that are priced at once, so that the work stays in the processor's cache
STRICT: dict[str, Any] = {"all": "ignore", "invalid": "raise"}  # a NaN would fail a test, and so drop a box unproven


class Pieces(NamedTuple):
    """What becomes of a variable's cells: each is dropped (0), kept (1) or cut in two (2)."""

    counts: Array
    cut: Array


class Table(NamedTuple):
    """A term's boxes. A box has a state at each of the term's ports: a number for its two cells there."""

    term: Term
    cells: dict[int, Array]  # by variable
    cost: Array
    states: dict[int, Array]  # by port

    def rows(self, at: Array) -> "Table":
        cells, states = ({key: column[at] for key, column in each.items()} for each in (self.cells, self.states))
        return Table(self.term, cells, self.cost[at], states)


class Tables:
    """`shifts` has, for each port and state, a cost that is moved from its second term to its first.

    Arrays are replaced and never changed, so a copy is cheap.
    """

    def __init__(self, graph: Graph, prices: Prices) -> None:
        self.graph, self.prices, first = graph, prices, np.zeros(1, np.intp)
        self.cells = [Interval(np.array([low]), np.array([high])) for low, high in graph.variables.limits]
        self.shifts = [np.zeros(1) for _ in graph.ports]
        self.tables = []
        for term in graph.terms:
            cells = dict.fromkeys((FIXED, *(each.variable for each in term.quantities)), first.astype(np.int16))
            self.tables.append(Table(term, cells, self._priced(term, cells), {}))
        for number, port in enumerate(graph.ports):
            for side in port.terms:
                self.tables[side].states[number] = first
        self.tables = [table.rows(table.cost < np.inf) for table in self.tables]

    @property
    def size(self) -> int:
        return sum(len(table.cost) for table in self.tables)

    @property
    def is_empty(self) -> bool:
        return any(not len(table.cost) for table in self.tables) or any(each.is_empty.any() for each in self.cells)

    def copy(self) -> "Tables":
        other = copy.copy(self)
        other.cells, other.shifts, other.tables = list(self.cells), list(self.shifts), list(self.tables)
        return other

    def boxes(self, term: Term, cells: dict[int, Array]) -> list[Interval]:
        """Return the ranges of a term's quantities in these cells."""
        return [each.of(self.cells[each.variable])[cells[each.variable].astype(np.intp)] for each in term.quantities]

    def size_after(self, pieces: Sequence[Array]) -> float:
        """Return about how many boxes there are to price, if each cell is cut into so many pieces."""
        total = 0.0
        for table in self.tables:
            step = len(table.cost) // 256 * 2 + 1
            counts = (pieces[variable][column[::step]] for variable, column in table.cells.items())
            total += len(table.cost) * float(np.mean(math.prod(counts)))
        return total

    def refine(self, plan: Sequence[Pieces], prices: Prices) -> None:
        """Drop and cut cells, and price the boxes that are new."""
        pieces, cuts = zip(*plan, strict=True)
        repriced, firsts = prices is not self.prices, [(np.cumsum(each) - each).astype(np.int16) for each in pieces]
        if repriced:
            self._reprice(prices)
        for variable, (cells, count, cut) in enumerate(zip(self.cells, pieces, cuts, strict=True)):
            low, high, at = cells.low.repeat(count), cells.high.repeat(count), firsts[variable][count == 2]
            high[at] = low[at + 1] = cut[count == 2]
            self.cells[variable] = Interval(low, high)
        for number, table in enumerate(self.tables):
            self.tables[number] = self._refined(table, pieces, firsts, repriced)
        for number in range(len(self.shifts)):
            self._renumber(number)

    def halves(self, variable: int, at: float) -> list["Tables"]:
        """Return the tables for a variable's values below and above a cut."""
        whole = [Pieces(np.ones(len(cells.low), int), cells.low) for cells in self.cells]

        def refined(tables: Tables, counts: Array) -> Tables:
            own = Pieces(counts.astype(int), np.full(len(counts), at))
            (other := tables.copy()).refine([*whole[:variable], own, *whole[variable + 1 :]], self.prices)
            return other

        cut = refined(self, 1 + ((self.cells[variable].low < at) & (at < self.cells[variable].high)))
        return [refined(cut, side) for side in (cut.cells[variable].high <= at, cut.cells[variable].high > at)]

    def look_closer(self) -> None:
        """Let each station fit its charts to the boxes that it has left."""
        for number, table in enumerate(self.tables):
            if isinstance(term := table.term, LinkTerm) and term.running and term.running.can_look_closer:
                clock.check()
                with np.errstate(**STRICT):
                    self.tables[number] = table._replace(term=term.closer(self.boxes(term, table.cells), self.prices))

    def _refined(self, table: Table, pieces: Sequence[Array], firsts: Sequence[Array], repriced: bool) -> Table:
        parent, cells = np.arange(len(table.cost)), dict[int, Array]()
        for variable, column in table.cells.items():
            old = column[parent]
            count, new = pieces[variable][old], firsts[variable][old]
            if (count != 1).any():
                at = np.arange(len(count)).repeat(count)
                parent, new, cells = parent[at], new[at], {key: each[at] for key, each in cells.items()}
                new[1:] += at[1:] == at[:-1]
            cells[variable] = new
        cost = table.cost[parent]
        is_new = np.bincount(parent, minlength=len(table.cost))[parent] > 1
        stale = slice(None) if repriced or is_new.all() else np.flatnonzero(is_new)
        priced = self._priced(table.term, {key: each[stale] for key, each in cells.items()})
        cost[stale] = priced if repriced else np.maximum(priced, cost[stale])
        kept = np.flatnonzero(cost < np.inf)
        states = {port: column[parent[kept]] for port, column in table.states.items()}
        return Table(table.term, {key: each[kept] for key, each in cells.items()}, cost[kept], states)

    def _priced(self, term: Term, cells: dict[int, Array]) -> Array:
        cost = np.empty(len(cells[FIXED]))
        for start in range(0, len(cost), BLOCK):
            clock.check()
            part = {key: each[start : start + BLOCK] for key, each in cells.items()}
            with np.errstate(**STRICT):
                cost[start : start + BLOCK] = term.least(self.boxes(term, part), self.prices)
        return cost

    def _renumber(self, number: int) -> None:
        """Number a port's states anew. Each starts with the shift of the one that it was cut from."""
        port = self.graph.ports[number]
        tables, width = [self.tables[term] for term in port.terms], len(self.cells[port.flow].low)
        keys = [table.cells[port.pressure].astype(np.intp) * width + table.cells[port.flow] for table in tables]
        used = np.zeros(len(self.cells[port.pressure].low) * width, dtype=bool)
        used[keys[0]] = used[keys[1]] = True
        numbers, found = np.empty(len(used), np.intp), np.flatnonzero(used)
        numbers[found], shifts = np.arange(len(found)), np.zeros(len(found))
        for table, key in zip(tables, keys, strict=True):
            shifts[states := numbers[key]] = self.shifts[number][table.states[number]]
            table.states[number] = states
        self.shifts[number] = shifts

    def _reprice(self, prices: Prices) -> None:
        """Take other prices. The shifts make up for the difference, as far as they can."""
        ends, gas, self.prices = prices.ends - self.prices.ends, prices.gas - self.prices.gas, prices
        for number, port in enumerate(self.graph.ports):
            if port.arc is not None:
                (end, arc), table = port.arc, self.tables[port.terms[0]]
                boxes = self.boxes(table.term, table.cells)
                square, flow = ((each.low + each.high) / 2 for each in (boxes[end], boxes[2]))
                price = (2 * end - 1) * gas[self.graph.ranges.arcs.ends[arc][end]] * (port.flow != FIXED)
                shifts, states = self.shifts[number].copy(), table.states[number]
                shifts[states] = self.shifts[number][states] - ends[end, arc] * square - price * flow
                self.shifts[number] = shifts
