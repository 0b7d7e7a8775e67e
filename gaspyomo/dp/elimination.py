"""Non-sequential dynamic programming: minimise a sum of one- and two-variable tables."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import Array

_ALL = slice(None)
Table = tuple[tuple[int, ...], Array]
"""Variables, and a cost for each combination of their grid points, with a last axis over trials."""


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


def minimise(tables: Iterable[Table], order: Sequence[int], choice: Array) -> Array:
    """Return the best grid point of each variable in `order` (variables × trials); others stay as in `choice`."""
    rank, trials = {variable: position for position, variable in enumerate(order)}, np.arange(choice.shape[1])
    buckets: list[list[Table]] = [[] for _ in order]
    for variables, table in tables:
        scope = tuple(rank[v] for v in variables if v in rank)
        if not scope:
            continue
        if len(scope) == 2 and scope[0] > scope[1]:
            scope, table = scope[::-1], table.swapaxes(0, 1)
        elif len(scope) < len(variables):
            a, b = variables
            table = table[:, choice[b], trials] if a in rank else table.swapaxes(0, 1)[:, choice[a], trials]
        buckets[scope[0]].append((scope, table))

    for bucket in buckets:
        if rest := tuple(sorted({position for scope, _ in bucket for position in scope[1:]})):
            clock.check()
            bucket.sort(key=lambda entry: len(entry[0]))
            spread = (
                table[_ALL, *(_ALL if position in scope else None for position in rest)] for scope, table in bucket
            )
            buckets[rest[0]].append((rest, reduce(np.add, spread).min(axis=0)))

    best = choice.copy()
    for variable, bucket in zip(reversed(order), reversed(buckets), strict=True):
        if bucket:
            costs = (table[_ALL, *(best[order[position]] for position in scope[1:]), trials] for scope, table in bucket)
            best[variable] = reduce(np.add, costs).argmin(axis=0)
    return best
