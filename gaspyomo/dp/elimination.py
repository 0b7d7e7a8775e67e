"""Non-sequential dynamic programming: minimise a sum of one- and two-variable tables."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from gaspyomo.native.layouts import indices
from gaspyomo.native.library import kernels
from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import Array


def orders(variables: Iterable[int], edges: Iterable[tuple[int, int]], width: int) -> list[list[int]]:
    """Return elimination orders in which no variable has more than `width` neighbours left.

    A graph of that width needs one order. A wider one gets several overlapping parts, each
    without the few variables that make it too wide; every variable is in at least one.
    """
    graph = _graph(variables, edges)
    parts, left_out, never = [], Counter[int](), set(graph)
    while never:
        clock.check()
        parts.append(_min_fill({v: set(near) for v, near in graph.items()}, width, left_out))
        missing = graph.keys() - set(parts[-1])
        left_out.update(missing)
        never &= missing
    return parts


def width_of(variables: Iterable[int], edges: Iterable[tuple[int, int]]) -> int:
    """Return the most neighbours that a variable has left when all are eliminated in one order."""
    graph = _graph(variables, edges)
    order = _min_fill({v: set(near) for v, near in graph.items()}, len(graph), Counter())
    return max((len(_eliminate(graph, variable)) for variable in order), default=0)


def _graph(variables: Iterable[int], edges: Iterable[tuple[int, int]]) -> dict[int, set[int]]:
    graph: dict[int, set[int]] = {variable: set() for variable in variables}
    for a, b in edges:
        if a != b and a in graph and b in graph:
            graph[a].add(b)
            graph[b].add(a)
    return graph


def _min_fill(graph: dict[int, set[int]], width: int, left_out: Counter[int]) -> list[int]:
    def score(variable: int) -> tuple[int, int, int]:
        near = graph[variable]
        if len(near) > width:
            return width * width, len(near), variable
        return sum(b not in graph[a] for a, b in combinations(near, 2)), len(near), variable

    queue, order = sorted(map(score, graph)), []
    while graph:
        entry = heapq.heappop(queue)
        variable = entry[2]
        if variable not in graph:
            continue
        if entry != (current := score(variable)):
            heapq.heappush(queue, current)
            continue
        if len(graph[variable]) > width:
            heapq.heappush(queue, entry)
            near = _remove(graph, min(graph, key=lambda v: (left_out[v], -len(graph[v]))))
        else:
            order.append(variable)
            near = _eliminate(graph, variable)
        for a in near:
            heapq.heappush(queue, score(a))
    return order


def _eliminate(graph: dict[int, set[int]], variable: int) -> set[int]:
    near = _remove(graph, variable)
    for a in near:
        graph[a] |= near - {a}
    return near


def _remove(graph: dict[int, set[int]], variable: int) -> set[int]:
    near = graph.pop(variable)
    for a in near:
        graph[a].remove(variable)
    return near


class Elimination:
    """Minimises over the variables of several orders in turn. It serves any numbers in tables of this structure.

    All tables lie in one array, with the trials as their last axis: first two for its own use, then one for each of
    `count` variables, then one for each pair. The `size` counts their entries, and those of the steps' results.
    """

    def __init__(
        self, count: int, pairs: Sequence[tuple[int, int]], parts: Sequence[Sequence[int]], points: int
    ) -> None:
        self._points, self._pairs = points, pairs
        self.singles = slice(2 * points, (2 + count) * points)
        self.doubles = slice(self.singles.stop, self.singles.stop + len(pairs) * points**2)
        self.size = self.doubles.stop
        plans = [self._plan(order) for order in parts]
        self._plans = plans + plans[:-1]

    def minimise(self, tables: Array, choice: Array) -> None:
        """Change `choice` (variables × trials) to the best points. The trials fill whole vectors."""
        tables[: self.singles.start] = 0.0
        singles = tables[self.singles].copy()
        for plan in self._plans:
            clock.check()
            tables[self.singles] = singles
            kernels().eliminate(*plan, tables.ravel(), choice, self._points)

    def _plan(self, order: Sequence[int]) -> tuple[Array, Array, Array]:
        points, rank = self._points, {variable: position for position, variable in enumerate(order)}
        buckets, held = [list[tuple[int, dict[int, int]]]() for _ in order], []  # places, and strides by rank
        for number, (a, b) in enumerate(self._pairs):
            place = self.doubles.start + number * points**2
            if a in rank and b in rank:
                strides = {rank[a]: points + 1} if a == b else {rank[a]: points, rank[b]: 1}
                buckets[min(strides)].append((place, strides))
            elif a in rank or b in rank:
                own, *rest = (a, points, 1, b) if a in rank else (b, 1, points, a)
                held.append((place, self.singles.start + own * points, *rest))
        steps, terms, end = [], list[list[int]](), self.doubles.stop
        for position, bucket in enumerate(buckets):
            rest = sorted({other for _, strides in bucket for other in strides} - {position})
            own = self.singles.start + order[position] * points
            steps.append([order[position], len(terms), len(terms) + len(bucket), own, end, len(rest)])
            steps[-1] += [order[other] for other in rest]
            terms += [[place, *(strides.get(each, 0) for each in (position, *rest))] for place, strides in bucket]
            if rest:
                buckets[rest[0]].append((end, {other: points**power for power, other in enumerate(reversed(rest))}))
                end += points ** len(rest)
        self.size = max(self.size, end)
        return _rows(steps), _rows(terms), _rows(held)


def _rows(rows: Sequence[Sequence[int]]) -> Array:
    width = max(map(len, rows), default=0)
    return indices([[*row, *[0] * (width - len(row))] for row in rows]).reshape(len(rows), width)
