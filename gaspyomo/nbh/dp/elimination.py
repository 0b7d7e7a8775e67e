"""Non-sequential dynamic programming: minimise a sum of one- and two-variable tables."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from gaspyomo.kernels.arrays import Array, indices
from gaspyomo.kernels.library import kernels
from gaspyomo.nbh.arrays.points import check_deadline


def orders(variables: Iterable[int], edges: Iterable[tuple[int, int]], width: int) -> list[list[int]]:
    """Return elimination orders in which no variable has more than `width` neighbours left.

    A graph of that width needs one order. A wider one gets several overlapping parts, each
    without the few variables that make it too wide; every variable is in at least one.
    """
    graph = _graph(variables, edges)
    parts = []
    left_out = Counter[int]()
    never = set(graph)
    while never:
        check_deadline()
        parts.append(_min_fill({variable: set(near) for variable, near in graph.items()}, width, left_out))
        missing = graph.keys() - set(parts[-1])
        left_out.update(missing)
        never &= missing
    return parts


def width_of(variables: Iterable[int], edges: Iterable[tuple[int, int]]) -> int:
    """Return the most neighbours that a variable has left when all are eliminated in one order."""
    graph = _graph(variables, edges)
    order = _min_fill({variable: set(near) for variable, near in graph.items()}, len(graph), Counter())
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

    queue = sorted(map(score, graph))
    order = []
    while graph:
        entry = heapq.heappop(queue)
        variable = entry[2]
        if variable not in graph:
            continue
        current = score(variable)
        if entry != current:
            heapq.heappush(queue, current)
            continue
        if len(graph[variable]) > width:
            heapq.heappush(queue, entry)
            near = _remove(graph, min(graph, key=lambda other: (left_out[other], -len(graph[other]))))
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

    All tables lie in one array, with the trials as their last axis: two for its own use, one for each of `count`
    variables, one for each pair, and the steps' results.
    """

    def __init__(self, count: int, pairs: Sequence[tuple[int, int]], parts: Sequence[Sequence[int]]) -> None:
        self._count = count
        self._pairs = pairs
        self._plans = [self._plan(order) for order in parts]
        self._sized: dict[int, tuple[int, list[Any]]] = {}

    def tables(self, points: int, trials: int) -> tuple[Array, Array, Array]:
        """Return the room for all tables, and its parts for the caller to fill: the variables' and the pairs'."""
        if points not in self._sized:
            plans = [_sized(*plan, points) for plan in self._plans]
            self._sized[points] = max((size for size, _ in plans), default=0), [plan for _, plan in plans + plans[:-1]]
        singles = (2 + self._count) * points
        doubles = singles + len(self._pairs) * points**2
        room = np.empty((max(self._sized[points][0], doubles), trials), np.float32)
        room[:singles] = 0.0
        return room, room[2 * points : singles], room[singles:doubles]

    def minimise(self, room: Array, points: int, choice: Array) -> None:
        """Change `choice` (variables × trials) to the best points. The trials fill whole vectors."""
        singles = room[: (2 + self._count) * points].copy()
        for plan in self._sized[points][1]:
            check_deadline()
            room[: len(singles)] = singles
            kernels().eliminate(*plan, room.ravel(), choice, np.zeros(plan[0].shape[1], np.uint32), points)

    def _plan(self, order: Sequence[int]) -> tuple[Array, Array, Array, Array]:
        """Return each table's number of axes, and the rows for `eliminate` with tables and axes in them.

        Axes count from 1 for the last; −1 is a diagonal, and 0 none.
        """
        rank = {variable: position for position, variable in enumerate(order)}
        axes = [1] * (2 + self._count)
        buckets = [list[tuple[int, dict[int, int]]]() for _ in order]  # tables, and their axes by rank
        held = []
        for table, (a, b) in enumerate(self._pairs, start=len(axes)):
            if a in rank and b in rank:
                scope = {rank[a]: -1} if a == b else {rank[a]: 2, rank[b]: 1}
                buckets[min(scope)].append((table, scope))
            elif a in rank or b in rank:
                held.append((table, 2 + a, 2, 1, b) if a in rank else (table, 2 + b, 1, 2, a))
        steps = []
        terms: list[list[int]] = []
        axes = axes + [2] * len(self._pairs)
        for position, (variable, bucket) in enumerate(zip(order, buckets, strict=True)):
            rest = sorted({other for _, scope in bucket for other in scope if other != position})
            step = [variable, len(terms), len(terms) + len(bucket), 2 + variable, len(axes), len(rest)]
            steps.append(step + [order[other] for other in rest])
            terms += [[table, *[scope.get(member, 0) for member in (position, *rest)]] for table, scope in bucket]
            if rest:
                buckets[rest[0]].append((len(axes), {other: len(rest) - axis for axis, other in enumerate(rest)}))
            axes.append(len(rest))
        return np.array(axes), _rows(steps, 6), _rows(terms, 2), _rows(held, 5)


def _sized(axes: Array, steps: Array, terms: Array, held: Array, points: int) -> tuple[int, tuple[Array, ...]]:
    ends = (points**axes).cumsum()
    strides = np.array([0, *(points**power for power in range(axes.max())), points + 1])
    places = ends - points**axes
    steps = steps.copy()
    terms = terms.copy()
    held = held.copy()
    steps[:, 3:5] = places[steps[:, 3:5]]
    terms[:, 0] = places[terms[:, 0]]
    held[:, :2] = places[held[:, :2]]
    terms[:, 1:] = strides[terms[:, 1:]]
    held[:, 2:4] = strides[held[:, 2:4]]
    return int(ends[-1]), (indices(steps), indices(terms), indices(held))


def _rows(rows: Sequence[Sequence[int]], min_width: int) -> Array:
    width = max([min_width, *map(len, rows)])
    return np.array([[*row, *[0] * (width - len(row))] for row in rows], dtype=int).reshape(-1, width)
