"""Raise the bound by moving cost between terms, and drop the boxes that cannot hold a better point.

A cost that is moved at a port leaves the cost of every point as it is. So the sum of each table's least cost is a
bound, whatever has been moved. On a tree, one tour is the DP itself.
"""

import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.bound.graph import Graph
from gaspyomo.bound.tables import Tables
from gaspyomo.native.library import kernels
from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import Array

Cells = dict[int, Array]  # by variable


class Tour(NamedTuple):
    bound: float
    slack: list[Array]  # by variable and cell: how far above the bound its points are; infinite if it has none
    chosen: dict[int, Cells]  # by term: one cheap box, which fits those of its neighbours where that is possible


class Step(NamedTuple):
    term: int
    port: int | None  # by which it is left; a root is left by none
    is_last: bool  # visit of this term, on the way back to the root


class Passing:
    """No more than `reach` is moved for one state, so that a state without a box gets a finite shift."""

    def __init__(self, graph: Graph) -> None:
        self._ports, self._graph = graph.ports, nx.empty_graph(len(graph.terms))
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

    def sweep(self, tables: Tables, reach: float) -> float:
        """Pass through the terms and back, as tree-reweighted message passing does, and return the bound."""
        self._pass(tables, self._order, self._later, self._earlier, reach)
        return self._pass(tables, self._order[::-1], self._earlier, self._later, reach)

    def tour(self, tables: Tables, cutoff: float, reach: float, rng: np.random.Generator) -> Tour:
        """Carry all cost round a spanning tree, so that each term in turn sees it all, and drop what reaches `cutoff`.

        The tables keep their own shifts, which are a better start for the next sweep.
        """
        shifts, steps, least = list(tables.shifts), self._steps(rng), np.zeros(len(tables.tables))
        for term, port, _ in (step for step in steps if step.is_last):
            least[term] = (cost := self._costs(tables, shifts, term)).min()
            if port is not None:
                shifts[port] = shifts[port] + self._handed(tables, term, port, cost - least[term], reach)
        bound, slack = float(least.sum()), [np.zeros(len(cells.low)) for cells in tables.cells]
        chosen, alive = self._choose(tables, shifts, steps), [np.ones(len(each), dtype=bool) for each in shifts]
        for term, port, is_last in steps if bound < cutoff else ():
            table, cost = tables.tables[term], self._costs(tables, shifts, term)
            others = least.sum() - least[term]
            kept = cost < cutoff - others
            for number, states in table.states.items():
                kept &= alive[number][states]
            if not kept.any():
                return Tour(math.inf, slack, chosen)
            if not kept.all():
                tables.tables[term], cost = (table := table.rows(at := np.flatnonzero(kept))), cost[at]
            for number, states in table.states.items() if is_last else ():
                alive[number] = np.bincount(states, minlength=len(alive[number])) > 0
            for variable, cells in table.cells.items() if is_last else ():
                kernels().lower_to(lowest := np.full(len(slack[variable]), np.inf), cells.astype(np.intp), cost)
                np.maximum(slack[variable], lowest + others - bound, out=slack[variable])
            least[term] = cost.min()
            if port is not None:
                shifts[port] = shifts[port] + self._handed(tables, term, port, cost - least[term], reach)
        return Tour(max(bound, float(least.sum())), slack, chosen)

    def _pass(
        self, tables: Tables, order: list[int], ahead: list[list[int]], behind: list[list[int]], reach: float
    ) -> float:
        """A term hands on no more than it has above its least cost, and gets nothing later. So that least stays."""
        bound = 0.0
        for term in order:
            cost = self._costs(tables, tables.shifts, term)
            bound += (least := float(cost.min()))
            cost -= least
            for port in ahead[term]:
                share = 1 / max(len(ahead[term]), len(behind[term]))
                tables.shifts[port] = tables.shifts[port] + share * self._handed(tables, term, port, cost, reach)
        return bound

    def _steps(self, rng: np.random.Generator) -> list[Step]:
        """Return a walk along both sides of a random spanning tree."""
        steps, shuffled = [], nx.empty_graph(len(self._graph))
        shuffled.add_edges_from(self._ports[port].terms for port in rng.permutation(len(self._ports)).tolist())
        for root in self._roots:
            for parent, child, kind in nx.dfs_labeled_edges(shuffled, root):
                if parent != child and kind != "nontree":
                    port = self._graph.edges[parent, child]["port"]
                    steps.append(Step(parent, port, False) if kind == "forward" else Step(child, port, True))
            steps.append(Step(root, None, True))
        return steps

    def _choose(self, tables: Tables, shifts: list[Array], steps: list[Step]) -> dict[int, Cells]:
        chosen, states = {}, dict[int, int]()
        for term, _, _ in (step for step in reversed(steps) if step.is_last):
            table, cost = tables.tables[term], self._costs(tables, shifts, term)
            misfits = sum(column != states[port] for port, column in table.states.items() if port in states)
            best = int(np.where(misfits == np.min(misfits), cost, np.inf).argmin())
            states |= {port: int(column[best]) for port, column in table.states.items()}
            chosen[term] = {variable: column[best : best + 1] for variable, column in table.cells.items()}
        return chosen

    def _costs(self, tables: Tables, shifts: list[Array], term: int) -> Array:
        clock.check()
        cost = tables.tables[term].cost.copy()
        for port, states in tables.tables[term].states.items():
            kernels().add_shifts(cost, states, shifts[port], 1.0 if self._ports[port].terms[0] == term else -1.0)
        return cost

    def _handed(self, tables: Tables, term: int, port: int, excess: Array, reach: float) -> Array:
        """Return the change of shifts that moves each state's least excess to the term across the port."""
        lowest = np.full(len(tables.shifts[port]), float(reach))
        kernels().lower_to(lowest, tables.tables[term].states[port], excess)
        return -lowest if self._ports[port].terms[0] == term else lowest
