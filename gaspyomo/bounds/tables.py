"""The DP on cells: for each term a table of the boxes in which a better point may still lie.

`MessagePassing` raises the bound by moving cost between terms, and drops the boxes that cannot hold a better point. A
cost that is moved at a port leaves the cost of every point as it is. So the sum of each table's least cost is a bound,
whatever has been moved. On a tree, one tour is the DP itself. `CellCutter` then halves the wide cells in which the
cheapest points may lie.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.bounds.graph import LinkTerm, TermGraph
from gaspyomo.bounds.intervals import Interval
from gaspyomo.bounds.settings import CUTS
from gaspyomo.bounds.terms import DualPrices, Term
from gaspyomo.kernels.arrays import Array
from gaspyomo.kernels.library import kernels
from gaspyomo.nbh.arrays.contraction import FIXED
from gaspyomo.nbh.arrays.points import Point, check_deadline
from gaspyomo.nbh.arrays.problem import ACTIVE, CLOSED

BLOCK = 2**14  # boxes that are priced at once, so that the work stays in the processor's cache
STRICT: dict[str, Any] = {"all": "ignore", "invalid": "raise"}  # a NaN would fail a test, and so drop a box unproven


class Pieces(NamedTuple):
    """What becomes of a variable's cells: each is dropped (0), kept (1) or cut in two (2)."""

    counts: Array
    cut: Array


class TermTable(NamedTuple):
    """A term's boxes. A box has a state at each of the term's ports: a number for its two cells there."""

    term: Term
    cells: dict[int, Array]  # by variable
    cost: Array
    states: dict[int, Array]  # by port

    def rows(self, kept: Array) -> "TermTable":
        cells = {key: column[kept] for key, column in self.cells.items()}
        states = {key: column[kept] for key, column in self.states.items()}
        return TermTable(self.term, cells, self.cost[kept], states)


class CellTables:
    """The cells of each variable, and the table of each term. Arrays are replaced and never changed, so a copy is
    cheap.

    Attributes:
        shifts: For each port and state, a cost that is moved from its second term to its first.
    """

    def __init__(self, graph: TermGraph, prices: DualPrices) -> None:
        self.graph = graph
        self.prices = prices
        first = np.zeros(1, np.intp)
        self.cells = [Interval(np.array([low]), np.array([high])) for low, high in graph.variables.limits]
        self.shifts = [np.zeros(1) for _ in graph.ports]
        self.tables = []
        for term in graph.terms:
            cells = dict.fromkeys((FIXED, *(quantity.variable for quantity in term.quantities)), first.astype(np.int16))
            self.tables.append(TermTable(term, cells, self._priced(term, cells), {}))
        for number, port in enumerate(graph.ports):
            for side in port.terms:
                self.tables[side].states[number] = first
        self.tables = [table.rows(table.cost < np.inf) for table in self.tables]

    @property
    def size(self) -> int:
        return sum(len(table.cost) for table in self.tables)

    @property
    def is_empty(self) -> bool:
        return any(not len(table.cost) for table in self.tables) or any(cell.is_empty.any() for cell in self.cells)

    def copy(self) -> "CellTables":
        other = copy.copy(self)
        other.cells = list(self.cells)
        other.shifts = list(self.shifts)
        other.tables = list(self.tables)
        return other

    def boxes(self, term: Term, cells: dict[int, Array]) -> list[Interval]:
        """Return the ranges of a term's quantities in these cells."""
        return [
            quantity.of(self.cells[quantity.variable])[cells[quantity.variable].astype(np.intp)]
            for quantity in term.quantities
        ]

    def size_after(self, pieces: Sequence[Array]) -> float:
        """Return about how many boxes there are to price, if each cell is cut into so many pieces."""
        total = 0.0
        for table in self.tables:
            step = len(table.cost) // 256 * 2 + 1
            counts = (pieces[variable][column[::step]] for variable, column in table.cells.items())
            total += len(table.cost) * float(np.mean(math.prod(counts)))
        return total

    def refine(self, plan: Sequence[Pieces], prices: DualPrices) -> None:
        """Drop and cut cells, and price the boxes that are new."""
        pieces, cuts = zip(*plan, strict=True)
        repriced = prices is not self.prices
        firsts = [(np.cumsum(piece) - piece).astype(np.int16) for piece in pieces]
        if repriced:
            self._reprice(prices)
        for variable, (cells, count, cut) in enumerate(zip(self.cells, pieces, cuts, strict=True)):
            low = cells.low.repeat(count)
            high = cells.high.repeat(count)
            halved = firsts[variable][count == 2]
            high[halved] = low[halved + 1] = cut[count == 2]
            self.cells[variable] = Interval(low, high)
        for number, table in enumerate(self.tables):
            self.tables[number] = self._refined(table, pieces, firsts, repriced)
        for number in range(len(self.shifts)):
            self._renumber(number)

    def halves(self, variable: int, value: float) -> list["CellTables"]:
        """Return the tables for a variable below and above a value."""
        unchanged = [Pieces(np.ones(len(cells.low), int), cells.low) for cells in self.cells]

        def refined(tables: CellTables, counts: Array) -> CellTables:
            pieces = Pieces(counts.astype(int), np.full(len(counts), value))
            other = tables.copy()
            other.refine([*unchanged[:variable], pieces, *unchanged[variable + 1 :]], self.prices)
            return other

        cut = refined(self, 1 + ((self.cells[variable].low < value) & (value < self.cells[variable].high)))
        return [refined(cut, side) for side in (cut.cells[variable].high <= value, cut.cells[variable].high > value)]

    def look_closer(self) -> None:
        """Let each station fit its charts to the boxes that it has left."""
        for number, table in enumerate(self.tables):
            term = table.term
            if isinstance(term, LinkTerm) and term.running and term.running.can_look_closer:
                check_deadline()
                with np.errstate(**STRICT):
                    self.tables[number] = table._replace(term=term.closer(self.boxes(term, table.cells), self.prices))

    def _refined(self, table: TermTable, pieces: Sequence[Array], firsts: Sequence[Array], repriced: bool) -> TermTable:
        parent = np.arange(len(table.cost))
        cells: dict[int, Array] = {}
        for variable, column in table.cells.items():
            old = column[parent]
            count = pieces[variable][old]
            new = firsts[variable][old]
            if (count != 1).any():
                children = np.arange(len(count)).repeat(count)
                parent = parent[children]
                new = new[children]
                cells = {key: cell[children] for key, cell in cells.items()}
                new[1:] += children[1:] == children[:-1]
            cells[variable] = new
        cost = table.cost[parent]
        is_new = np.bincount(parent, minlength=len(table.cost))[parent] > 1
        stale = slice(None) if repriced or is_new.all() else np.flatnonzero(is_new)
        priced = self._priced(table.term, {key: cell[stale] for key, cell in cells.items()})
        cost[stale] = priced if repriced else np.maximum(priced, cost[stale])
        kept = np.flatnonzero(cost < np.inf)
        states = {port: column[parent[kept]] for port, column in table.states.items()}
        return TermTable(table.term, {key: cell[kept] for key, cell in cells.items()}, cost[kept], states)

    def _priced(self, term: Term, cells: dict[int, Array]) -> Array:
        cost = np.empty(len(cells[FIXED]))
        for start in range(0, len(cost), BLOCK):
            check_deadline()
            part = {key: cell[start : start + BLOCK] for key, cell in cells.items()}
            with np.errstate(**STRICT):
                cost[start : start + BLOCK] = term.least(self.boxes(term, part), self.prices)
        return cost

    def _renumber(self, number: int) -> None:
        """Number a port's states anew. Each starts with the shift of the one that it was cut from."""
        port = self.graph.ports[number]
        tables = [self.tables[term] for term in port.terms]
        width = len(self.cells[port.flow].low)
        keys = [table.cells[port.pressure].astype(np.intp) * width + table.cells[port.flow] for table in tables]
        used = np.zeros(len(self.cells[port.pressure].low) * width, dtype=bool)
        used[keys[0]] = used[keys[1]] = True
        numbers = np.empty(len(used), np.intp)
        present = np.flatnonzero(used)
        numbers[present] = np.arange(len(present))
        shifts = np.zeros(len(present))
        for table, key in zip(tables, keys, strict=True):
            states = numbers[key]
            shifts[states] = self.shifts[number][table.states[number]]
            table.states[number] = states
        self.shifts[number] = shifts

    def _reprice(self, prices: DualPrices) -> None:
        """Take other prices. The shifts make up for the difference, as far as they can."""
        ends = prices.ends - self.prices.ends
        gas = prices.gas - self.prices.gas
        self.prices = prices
        for number, port in enumerate(self.graph.ports):
            if port.arc is not None:
                end, arc = port.arc
                table = self.tables[port.terms[0]]
                boxes = self.boxes(table.term, table.cells)
                square, flow = ((box.low + box.high) / 2 for box in (boxes[end], boxes[2]))
                price = (2 * end - 1) * gas[self.graph.ranges.arcs.ends[arc][end]] * (port.flow != FIXED)
                shifts = self.shifts[number].copy()
                states = table.states[number]
                shifts[states] = self.shifts[number][states] - ends[end, arc] * square - price * flow
                self.shifts[number] = shifts


Cells = dict[int, Array]  # by variable


class Tour(NamedTuple):
    """What one tour of the terms finds."""

    bound: float
    slack: list[Array]  # by variable and cell: how far above the bound its points are; infinite if it has none
    chosen: dict[int, Cells]  # by term: one cheap box, which fits those of its neighbours where that is possible


class MessageStep(NamedTuple):
    """One step of the tour through the terms."""

    term: int
    port: int | None  # by which it is left; a root is left by none
    is_last: bool  # visit of this term, on the way back to the root


class MessagePassing:
    """Moves cost between terms. At most `reach` is moved for one state, so one with no box gets a finite shift."""

    def __init__(self, graph: TermGraph) -> None:
        self._ports = graph.ports
        self._graph = nx.empty_graph(len(graph.terms))
        self._graph.add_edges_from((*port.terms, {"port": number}) for number, port in enumerate(graph.ports))
        self._roots = [min(part) for part in nx.connected_components(self._graph)]
        self.is_tree = len(graph.ports) + len(self._roots) == len(graph.terms)
        self._order = [term for root in self._roots for term in nx.bfs_tree(self._graph, root)]
        rank = {term: position for position, term in enumerate(self._order)}
        self._later, self._earlier = ([list[int]() for _ in graph.terms] for _ in range(2))
        for number, port in enumerate(graph.ports):
            first, second = sorted(port.terms, key=rank.__getitem__)
            self._later[first].append(number)
            self._earlier[second].append(number)

    def sweep(self, tables: CellTables, reach: float) -> float:
        """Pass through the terms and back, as tree-reweighted message passing does, and return the bound."""
        self._pass(tables, self._order, self._later, self._earlier, reach)
        return self._pass(tables, self._order[::-1], self._earlier, self._later, reach)

    def tour(self, tables: CellTables, cutoff: float, reach: float, rng: np.random.Generator) -> Tour:
        """Carry all cost round a spanning tree, so that each term in turn sees it all, and drop what reaches `cutoff`.

        The tables keep their own shifts, which are a better start for the next sweep.
        """
        shifts = list(tables.shifts)
        steps = self._steps(rng)
        least = np.zeros(len(tables.tables))
        for term, port, _ in (step for step in steps if step.is_last):
            cost = self._costs(tables, shifts, term)
            least[term] = cost.min()
            if port is not None:
                shifts[port] = shifts[port] + self._handed(tables, term, port, cost - least[term], reach)
        bound = float(least.sum())
        slack = [np.zeros(len(cells.low)) for cells in tables.cells]
        chosen = self._choose(tables, shifts, steps)
        alive = [np.ones(len(shift), dtype=bool) for shift in shifts]
        if bound >= cutoff:
            return Tour(bound, slack, chosen)
        for term, port, is_last in steps:
            table = tables.tables[term]
            cost = self._costs(tables, shifts, term)
            others = least.sum() - least[term]
            kept = cost < cutoff - others
            for number, states in table.states.items():
                kept &= alive[number][states]
            if not kept.any():
                return Tour(math.inf, slack, chosen)
            if not kept.all():
                survivors = np.flatnonzero(kept)
                table = tables.tables[term] = table.rows(survivors)
                cost = cost[survivors]
            if is_last:
                for number, states in table.states.items():
                    alive[number] = np.bincount(states, minlength=len(alive[number])) > 0
                for variable, cells in table.cells.items():
                    lowest = np.full(len(slack[variable]), np.inf)
                    kernels().lower_to(lowest, cells.astype(np.intp), cost)
                    np.maximum(slack[variable], lowest + others - bound, out=slack[variable])
            least[term] = cost.min()
            if port is not None:
                shifts[port] = shifts[port] + self._handed(tables, term, port, cost - least[term], reach)
        return Tour(max(bound, float(least.sum())), slack, chosen)

    def _pass(
        self, tables: CellTables, order: list[int], ahead: list[list[int]], behind: list[list[int]], reach: float
    ) -> float:
        """A term hands on no more than it has above its least cost, and gets nothing later. So that least stays."""
        bound = 0.0
        for term in order:
            cost = self._costs(tables, tables.shifts, term)
            least_cost = float(cost.min())
            bound += least_cost
            cost -= least_cost
            for port in ahead[term]:
                share = 1 / max(len(ahead[term]), len(behind[term]))
                tables.shifts[port] = tables.shifts[port] + share * self._handed(tables, term, port, cost, reach)
        return bound

    def _steps(self, rng: np.random.Generator) -> list[MessageStep]:
        """Return a walk along both sides of a random spanning tree."""
        steps = []
        shuffled = nx.empty_graph(len(self._graph))
        shuffled.add_edges_from(self._ports[port].terms for port in rng.permutation(len(self._ports)).tolist())
        for root in self._roots:
            for parent, child, kind in nx.dfs_labeled_edges(shuffled, root):
                if parent != child and kind != "nontree":
                    port = self._graph.edges[parent, child]["port"]
                    steps.append(
                        MessageStep(parent, port, False) if kind == "forward" else MessageStep(child, port, True)
                    )
            steps.append(MessageStep(root, None, True))
        return steps

    def _choose(self, tables: CellTables, shifts: list[Array], steps: list[MessageStep]) -> dict[int, Cells]:
        chosen = {}
        states: dict[int, int] = {}
        for term, _, _ in (step for step in reversed(steps) if step.is_last):
            table = tables.tables[term]
            cost = self._costs(tables, shifts, term)
            misfits = sum(column != states[port] for port, column in table.states.items() if port in states)
            best = int(np.where(misfits == np.min(misfits), cost, np.inf).argmin())
            states |= {port: int(column[best]) for port, column in table.states.items()}
            chosen[term] = {variable: column[best : best + 1] for variable, column in table.cells.items()}
        return chosen

    def _costs(self, tables: CellTables, shifts: list[Array], term: int) -> Array:
        check_deadline()
        cost = tables.tables[term].cost.copy()
        for port, states in tables.tables[term].states.items():
            kernels().add_shifts(cost, states, shifts[port], 1.0 if self._ports[port].terms[0] == term else -1.0)
        return cost

    def _handed(self, tables: CellTables, term: int, port: int, excess: Array, reach: float) -> Array:
        """Return the change of shifts that moves each state's least excess to the term across the port."""
        lowest = np.full(len(tables.shifts[port]), float(reach))
        kernels().lower_to(lowest, tables.tables[term].states[port], excess)
        return -lowest if self._ports[port].terms[0] == term else lowest


def point_of(tables: CellTables, chosen: Mapping[int, dict[int, Array]]) -> Point:
    """Return the middles of the cells that each term chose, with the best modes and units there."""
    graph = tables.graph
    problem = tables.graph.ranges.arcs.problem
    pipes = tables.graph.ranges.arcs.pipes
    cells = {variable: int(cell[0]) for by_variable in chosen.values() for variable, cell in by_variable.items()}
    middles = [(cell.low + cell.high)[cells.get(variable, 0)] / 2 for variable, cell in enumerate(tables.cells)]
    square, flow = (
        np.array([scale * middles[variable] + offset for variable, scale, offset in quantities])
        for quantities in (graph.variables.potential, graph.variables.flow)
    )
    options = []
    for number in (graph.of_arc[arc] for arc in range(pipes, len(flow))):
        term = tables.tables[number].term
        assert isinstance(term, LinkTerm)
        options.append(term.best_option(tables.boxes(term, chosen[number]), tables.prices))
    mode, units = np.array(options, dtype=int).reshape(-1, 2).T
    pipe_flow = flow[:pipes]
    flow = np.where(mode == CLOSED, 0.0, flow[pipes:])
    supply = np.clip(
        -(problem.incidence @ flow + problem.pipe_incidence @ pipe_flow), problem.supply_min, problem.supply_max
    )
    pressure = problem.network.gas.pressure_of(square.clip(0))
    return Point(pressure, supply, pipe_flow, flow, mode, (units * (mode == ACTIVE))[: problem.stations])


NARROWEST = 1e-6  # relative
MAX_CELLS = {True: 4096, False: 2048}  # of a pressure, and of a flow


class CellCutter:
    """Cells are halved on a scale that is linear near 0, and logarithmic beyond the usual pressure or flow."""

    def __init__(self, graph: TermGraph) -> None:
        variables = graph.variables
        problem = graph.ranges.arcs.problem
        flow = 0.8 * float(np.abs(np.clip(0.0, problem.supply_min, problem.supply_max)).max()) or 4.0
        squared = 0.1 * float(np.median(problem.p_max)) ** 2
        zeros: list[list[float]] = [[] for _ in variables.limits]
        for variable, scale, offset in variables.flow:
            zeros[variable].append(-offset / scale)
        self._is_pressure = variables.is_pressure
        self._zeros = [float(np.median(values or [0.0])) for values in zeros]
        self._sizes = [squared if is_pressure else flow for is_pressure in variables.is_pressure]

    def finer(self, tables: CellTables, slack: list[Array], scale: float, budget: float) -> list[Pieces] | None:
        """Return what becomes of each variable's cells, or None if no cut fits in a `budget` of boxes.

        A cell whose slack is `scale` has to be twice as wide as one with none.
        """
        urgency = []
        cuts = []
        for variable, cells in enumerate(tables.cells):
            width, middle = self._measured(variable, cells)
            need = np.where((width > NARROWEST) & (variable != FIXED), width / (1 + slack[variable] / scale), 0.0)
            room = MAX_CELLS[self._is_pressure[variable]] - int(np.isfinite(slack[variable]).sum())
            need[np.argsort(-need)[room:]] = 0.0
            urgency.append(need)
            cuts.append(middle)
        every = np.concatenate(urgency)
        ranked = np.sort(every[every > 0])[::-1]
        if len(ranked):
            for share in CUTS.shares:
                threshold = max(ranked[int(share * (len(ranked) - 1))], CUTS.least_urgent * ranked[len(ranked) // 10])
                counts = [
                    np.isfinite(cell_slack) * (1 + (need >= threshold))
                    for need, cell_slack in zip(urgency, slack, strict=True)
                ]
                if tables.size_after(counts) <= budget:
                    return [Pieces(*pair) for pair in zip(counts, cuts, strict=True)]
        return None

    def split(self, tables: CellTables, slack: list[Array], gap: float) -> tuple[int, float] | None:
        """Return the variable whose best cells lie furthest apart, and a value between them."""
        candidates = []
        for variable, cells in enumerate(tables.cells):
            tied = np.flatnonzero(slack[variable] <= slack[variable].min() + CUTS.tied * gap)
            if len(tied) > 2:
                width, middle = self._measured(variable, Interval(cells.high[tied[0]], cells.low[tied[-1]]))
                weight = CUTS.split_pressure if self._is_pressure[variable] else 1
                candidates.append((float(width) * weight, variable, float(middle)))
        return max(candidates)[1:] if candidates and max(candidates)[0] > NARROWEST else None

    def _measured(self, variable: int, cells: Interval) -> tuple[Array, Array]:
        """Return the widths and the middles."""
        zero = self._zeros[variable]
        size = self._sizes[variable]
        low, high = (np.arcsinh((end - zero) / size) for end in (cells.low, cells.high))
        middle = np.clip(zero + size * np.sinh((low + high) / 2), cells.low, cells.high)
        if self._is_pressure[variable]:
            return CUTS.pressure_weight * (high - low), middle
        # A price makes a wide cell expensive, however large the flow.
        plain = CUTS.flow_weight * (cells.high - cells.low) / size
        return plain**0.75 * (high - low) ** 0.25, middle
