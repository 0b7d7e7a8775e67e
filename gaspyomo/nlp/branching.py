"""Branch and bound over local solves. On a nonconvex program it is a heuristic and proves nothing."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.nlp.ipopt import Solution
from gaspyomo.nlp.program import Array

WHOLE = 1e-4  # an integer this near to a whole number needs no branch
RELAXED, EXACT = 1e-4, 1e-7  # violations: enough to guide the branching, and to count as a point
GAIN = 1e-5  # the least relative gain that a node must promise

Solve = Callable[[Array, Array, Array, float], Solution]
"""From lower bounds, upper bounds, a start and a cutoff."""


class _Node(NamedTuple):
    lower: Array  # of the integers
    upper: Array
    parent: Solution
    position: int  # of the integer that was branched on
    up: bool


def branch_and_bound(
    solve: Solve, lower: Array, upper: Array, start: Array, whole: Array, cutoff: float, solves: int, deadline: float
) -> Solution:
    """Return the best point under `cutoff` with whole values in the mask `whole`, or else an infeasible one.

    It stops after about `solves` solves, but goes on for two dives more while there is no cutoff yet.
    """
    columns = np.flatnonzero(whole & (lower < upper))
    root = solve(lower, upper, start, cutoff)
    if not len(columns):
        return root
    best = replace(root, violations=np.append(root.violations, 1.0))
    rises, waiting = _Rises(len(columns)), list[_Node]()
    low, high, now, used = lower[columns], upper[columns], root, 1

    def within(low: Array, high: Array, start: Array) -> Solution:
        least, most = lower.copy(), upper.copy()
        least[columns], most[columns] = low, high
        return solve(least, most, start, cutoff)

    while True:
        diving = _meets(now, RELAXED, cutoff)
        x = now.x[columns].clip(low, high)
        fractional = np.abs(x - np.rint(x)) > WHOLE
        if diving and (now is root or not fractional.any()):
            rounded, used = within(np.rint(x), np.rint(x), now.x), used + 1
            if _meets(rounded, EXACT, cutoff):
                best, cutoff = rounded, rounded.objective - GAIN * abs(rounded.objective)
        if diving := diving and fractional.any():
            at = int(np.where(fractional, rises.scores(x % 1), -1.0).argmax())
            below, above = high.copy(), low.copy()
            below[at], above[at] = np.floor(x[at]), np.ceil(x[at])
            children = [_Node(low, below, now, at, False), _Node(above, high, now, at, True)]
            waiting += children if x[at] % 1 > 0.5 else children[::-1]
        waiting = [node for node in waiting if node.parent.objective < cutoff]
        spent = used >= solves + (2 * len(columns) if np.isinf(cutoff) else 0)
        if not waiting or spent or time.perf_counter() >= deadline:
            return best
        deepest = diving or np.isinf(cutoff)
        node = waiting.pop(-1 if deepest else int(np.argmin([node.parent.objective for node in waiting])))
        low, high, now, used = node.lower, node.upper, within(node.lower, node.upper, node.parent.x), used + 1
        rises.learn(node, node.parent.x[columns[node.position]] % 1, now, cutoff)


def _meets(solution: Solution, tolerance: float, cutoff: float) -> bool:
    return solution.meets(tolerance) and solution.objective < cutoff


class _Rises:
    """Pseudocosts: how much the objective rose for each unit that an integer was pushed down or up."""

    def __init__(self, count: int) -> None:
        self._total, self._seen = np.zeros((2, count)), np.zeros((2, count))

    def learn(self, node: _Node, fraction: float, child: Solution, cutoff: float) -> None:
        reached = child.objective if _meets(child, RELAXED, cutoff) else cutoff
        if np.isfinite(reached):
            distance = max(1 - fraction if node.up else fraction, 0.05)
            self._total[int(node.up), node.position] += max(reached - node.parent.objective, 0.0) / distance
            self._seen[int(node.up), node.position] += 1

    def scores(self, fraction: Array) -> Array:
        usual = (self._total.sum() + 1e-12) / max(self._seen.sum(), 1)
        down, up = np.where(self._seen > 0, self._total / self._seen.clip(1), usual) + 1e-3 * usual
        return down * fraction * up * (1 - fraction)
