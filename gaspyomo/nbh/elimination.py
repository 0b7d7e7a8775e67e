"""Non-sequential dynamic programming: minimise a sum of one- and two-variable tables."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from gaspyomo.nbh.problem import Array

Table = tuple[tuple[int, ...], Array]
"""Variables, and a cost for each combination of their grid points."""


def orders(variables: Iterable[int], edges: Iterable[tuple[int, int]], width: int) -> list[list[int]]:
    """Return elimination orders in which no variable has more than `width` neighbours left.

    A graph of that width needs one order. A wider one gets several overlapping parts, each
    without the few variables that make it too wide; every variable is in at least one.
    """
    graph: dict[int, set[int]] = {variable: set() for variable in variables}
    for a, b in edges:
        if a != b and a in graph and b in graph:
            graph[a].add(b)
            graph[b].add(a)
    parts, left_out, never = [], Counter[int](), set(graph)
    while never:
        parts.append(_min_fill({v: set(near) for v, near in graph.items()}, width, left_out))
        missing = graph.keys() - set(parts[-1])
        left_out.update(missing)
        never &= missing
    return parts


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
            near = _remove(graph, variable)
            for a in near:
                graph[a] |= near - {a}
        for a in near:
            heapq.heappush(queue, score(a))
    return order


def _remove(graph: dict[int, set[int]], variable: int) -> set[int]:
    near = graph.pop(variable)
    for a in near:
        graph[a].remove(variable)
    return near


def minimise(tables: Iterable[Table], order: Sequence[int], choice: list[int]) -> list[int]:
    """Return the best grid point of each variable in `order`; the others stay as in `choice`."""
    rank = {variable: position for position, variable in enumerate(order)}
    buckets: list[list[Table]] = [[] for _ in order]
    for variables, table in tables:
        scope = tuple(rank[v] for v in variables if v in rank)
        if len(scope) < len(variables):
            table = table[tuple(slice(None) if v in rank else choice[v] for v in variables)]
        if len(scope) == 2 and scope[0] > scope[1]:
            scope, table = scope[::-1], table.T
        if scope:
            buckets[scope[0]].append((scope, table))

    for bucket in buckets:
        rest = tuple(sorted({position for scope, _ in bucket for position in scope[1:]}))
        if rest:
            total = 0
            for scope, table in sorted(bucket, key=lambda entry: len(entry[0])):
                total = total + table[(slice(None), *(slice(None) if position in scope else None for position in rest))]
            buckets[rest[0]].append((rest, total.min(axis=0)))  # type: ignore[attr-defined]

    best = list(choice)
    for variable, bucket in zip(reversed(order), reversed(buckets), strict=True):
        if bucket:
            costs = [
                table[(slice(None), *(best[order[position]] for position in scope[1:]))] for scope, table in bucket
            ]
            best[variable] = int(np.add.reduce(costs).argmin())
    return best
