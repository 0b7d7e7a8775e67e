"""Raise the bound by moving cost between terms, and drop the boxes that cannot hold a better point.

A cost that is moved at a port leaves the cost of every point as it is. So the sum of each table's least cost is a
bound, whatever has been moved. On a tree, one pass is the DP itself.
"""

import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.bound.graph import Graph
from gaspyomo.bound.tables import Tables
from gaspyomo.nbh import clock
from gaspyomo.nbh.problem import Array


class Tour(NamedTuple):
    bound: float
    slack: list[Array]  # by variable and cell: how far above the bound every point in it is
    chosen: dict[int, dict[int, Array]]  # by term: the cells of one cheap box, and those fit along a spanning tree


class Passing:
    def __init__(self, graph: Graph) -> None:
        self._ports = graph.ports
        self._graph = nx.empty_graph(len(graph.terms))
        self._graph.add_edges_from((*port.terms, {"port": number}) for number, port in enumerate(graph.ports))
        self._roots = [min(part) for part in nx.connected_components(self._graph)]
        self.is_tree = len(graph.ports) + len(self._roots) == len(graph.terms)
        self._order = [term for root in self._roots for term in (root, *(b for _, b in nx.bfs_edges(self._graph, root)))]
        rank = {term: position for position, term in enumerate(self._order)}
        self._later, self._earlier = [[list[int]() for _ in graph.terms] for _ in range(2)]
        for number, port in enumerate(graph.ports):
            first, second = sorted(port.terms, key=rank.__getitem__)
            self._later[first].append(number)
            self._earlier[second].append(number)

    def sweep(self, tables: Tables, reach: float) -> float:
        """Pass through the terms and back, each handing on shares of its least costs. Return the bound."""
        bound = 0.0
        for order, ahead, behind in (self._order, self._later, self._earlier), (self._order[::-1], self._earlier, self._later):
            bound = 0.0
            for term in order:
                cost, least = self._costs(tables, tables.shifts, term)
                bound += least
                for port in ahead[term]:
                    share = 1 / max(len(ahead[term]), len(behind[term]))
                    self._hand_on(tables, tables.shifts, term, port, cost, least, reach, share)
        return bound

    def tour(self, tables: Tables, cutoff: float, reach: float, rng: np.random.Generator) -> Tour:
        """Carry all cost round a spanning tree, so that each term in turn sees the most. It drops what reaches `cutoff`."""
        shifts, steps = list(tables.shifts), self._steps(rng)
        least = np.zeros(len(tables.tables))
        for term, port in (step for step in steps if step[1] is None or step[2] == "up" for step in [step[:2]]):
            cost, least[term] = self._costs(tables, shifts, term)
            if port is not None:
                self._hand_on(tables, shifts, term, port, cost, least[term], reach)
        bound, slack = float(least.sum()), [np.zeros(len(cells.low)) for cells in tables.cells]
        chosen = self._choose(tables, shifts, steps)
        alive = [np.ones(len(each), dtype=bool) for each in shifts]
        for term, port, way in steps if bound < cutoff else ():
            cost, least[term] = self._costs(tables, shifts, term)
            table, excess = tables.tables[term], cost + (least.sum() - least[term] - bound)
            kept = excess < cutoff - bound
            for number, states in table.states.items():
                kept &= alive[number][states]
            if not kept.all():
                if not len(at := np.flatnonzero(kept)):
                    return Tour(math.inf, slack, chosen)
                tables.tables[term], cost, excess = (table := table.rows(at)), cost[at], excess[at]
            if way != "down":
                for number, states in table.states.items():
                    alive[number] = np.bincount(states, minlength=len(alive[number])) > 0
                for variable, cells in table.cells.items():
                    np.minimum.at(lowest := np.full(len(slack[variable]), np.inf), cells.astype(np.intp), excess)
                    np.maximum(slack[variable], lowest, out=slack[variable])
            least[term] = cost.min()
            if port is not None:
                self._hand_on(tables, shifts, term, port, cost, least[term], reach)
        return Tour(max(bound, float(least.sum())), slack, chosen)

    def _steps(self, rng: np.random.Generator) -> list[tuple[int, int | None, str]]:
        """Return a walk along both sides of a random spanning tree: a term, the port that it is left by, and which way."""
        steps: list[tuple[int, int | None, str]] = []
        for root in self._roots:
            for a, b, kind in nx.dfs_labeled_edges(self._graph, root, sort_neighbors=lambda near: rng.permutation(list(near)).tolist()):
                if a != b and kind != "nontree":
                    port = self._graph.edges[a, b]["port"]
                    steps.append((a, port, "down") if kind == "forward" else (b, port, "up"))
            steps.append((root, None, "up"))
        return steps

    def _choose(self, tables: Tables, shifts: list[Array], steps: list[tuple[int, int | None, str]]) -> dict[int, dict[int, Array]]:
        chosen, states = {}, dict[int, int]()
        for term, _, _ in (step for step in reversed(steps) if step[2] == "up"):
            table, (cost, _) = tables.tables[term], self._costs(tables, shifts, term)
            misfits = sum(column != states[port] for port, column in table.states.items() if port in states)
            best = int(np.where(misfits == np.min(misfits), cost, np.inf).argmin())
            states = {port: int(column[best]) for port, column in table.states.items()} | states
            chosen[term] = {variable: column[best : best + 1] for variable, column in table.cells.items()}
        return chosen

    def _costs(self, tables: Tables, shifts: list[Array], term: int) -> tuple[Array, float]:
        clock.check()
        table = tables.tables[term]
        cost = table.cost.copy()
        for port, states in table.states.items():
            (np.add if self._ports[port].terms[0] == term else np.subtract)(cost, shifts[port].take(states), out=cost)
        return cost, float(cost.min())

    def _hand_on(
        self, tables: Tables, shifts: list[Array], term: int, port: int, cost: Array, least: float, reach: float, share: float = 1.0
    ) -> None:
        """Move a share of what each state costs above the term's least, up to `reach`, to the term across the port."""
        lowest = np.full(len(shifts[port]), least + reach)
        np.minimum.at(lowest, tables.tables[term].states[port], cost)
        shifts[port] = shifts[port] + (lowest - least) * (-share if self._ports[port].terms[0] == term else share)
