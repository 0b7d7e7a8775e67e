"""Branch and bound over local solves. On a nonconvex NLP it is a heuristic, and proves nothing.

A node differs from its parent in one bound, so a few steps of the compiled method from the parent's answer solve it.
"""

import heapq
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array, InteriorOptions
from gaspyomo.nlp.local import LocalOptions, LocalSolver, Multipliers, Solution, on_piece

RELAXED = 1e-4  # a violation that is small enough to guide the branching
EXACT = 1e-7  # a violation that is small enough for a feasible point
NODE = LocalOptions(
    InteriorOptions(barrier=1e-3, push=1e-2, violation=1e-5, gap=2e-6, iterations=30), None, is_warm=True
)
LEAF = LocalOptions(
    InteriorOptions(barrier=1e-3, push=1e-2, violation=1e-9, gap=1e-8, iterations=30), None, is_warm=True
)
NODE_WORK = 0.15  # of a node, in solves from a proposal

Solve = Callable[[Array, Array, Array, float], Solution]
"""From lower bounds, upper bounds, a start and a cutoff."""


class Nodes:
    """Solves the nodes of one tree, and counts that as `work`, in units of a solve from a cold start.

    A node that the warm start leaves open goes to the caller's `solve`. `rows` is a mask of the rows that matter.
    """

    def __init__(self, nlp: LocalSolver, solve: Solve, rows: Array | None, deadline: float) -> None:
        self._nlp = nlp
        self._solve = solve
        self._rows = rows
        self._deadline = deadline
        self.work = 0.0

    def solve(
        self, lower: Array, upper: Array, start: Array, warm: Multipliers, cutoff: float, *, exactly: bool = False
    ) -> Solution:
        """Return the local optimum near a parent's point and multipliers, or where it gave up on the cutoff."""
        self.work += NODE_WORK
        options = LEAF if exactly else NODE
        solution = self._nlp.solve(
            lower, upper, start, options, deadline=self._deadline, cutoff=cutoff, warm=warm, only=self._rows
        )
        if solution.is_inconclusive(cutoff):
            self.work += 1
            solution = self._solve(lower, upper, start, cutoff)
        return solution


def usable(solution: Solution, cutoff: float, tolerance: float = RELAXED) -> Solution | None:
    """Return a solution if it can serve as a node."""
    return (
        solution
        if solution.meets(tolerance) and solution.objective < cutoff and solution.ending != "above cutoff"
        else None
    )


NEARLY_INTEGER = 1e-3  # an integer this near to a whole number is rounded, and branched on only if that fails
GAP = 2e-5  # the least relative gain that a node must promise


@dataclass(frozen=True)
class Minlp:
    """An NLP's bounds, with integers: the task of finding a point whose objective is under `cutoff`."""

    lower: Array
    upper: Array
    is_integer: Array
    start: Array
    multipliers: Multipliers | None = None  # of the start, if that is a local optimum
    cutoff: float = np.inf
    gap: float = GAP
    widest_gap: float = np.inf  # between the cutoff and the relaxation, beyond which it does not try
    work: float = 60  # in solves from a proposal; with no cutoff yet, two dives more
    deadline: float = np.inf
    rows: Array | None = None  # a mask of those that matter
    on_point: Callable[[Solution], None] = lambda solution: None  # gets each better point as soon as it is found


class Tree(NamedTuple):
    """The end of a branch and bound."""

    best: Solution  # infeasible, if none was found
    work: float
    is_closed: bool  # no node is left that promises a gain


class _Branch(NamedTuple):
    estimate: float
    number: int  # settles ties
    low: Array  # of the integers
    high: Array
    parent: Solution
    position: int  # of the integer that was branched on
    up: int


def branch_and_bound(nlp: LocalSolver, solve: Solve, task: Minlp) -> Tree:
    """Dive towards the cheaper side, and go on from the most promising branch. `solve` has the last word on a point."""
    if not (task.is_integer & (task.lower < task.upper)).any():
        return Tree(solve(task.lower, task.upper, task.start, task.cutoff), 1, True)
    search = _TreeSearch(nlp, solve, task)
    is_closed = search.run()
    return Tree(search.answer(), search.nodes.work, is_closed)


class _TreeSearch:
    def __init__(self, nlp: LocalSolver, solve: Solve, task: Minlp) -> None:
        self._task = task
        self._solve = solve
        self._nlp = nlp
        self._cutoff = task.cutoff
        self._columns = np.flatnonzero(task.is_integer & (task.lower < task.upper))
        self._pseudocosts = _Pseudocosts(len(self._columns))
        self._numbers = itertools.count()
        self._best: Solution | None = None
        self._tried: set[bytes] = set()
        start = task.start
        multipliers = task.multipliers
        self._first = None
        if multipliers is None or len(nlp.program.switches):
            self._first = solve(task.lower, task.upper, start, task.cutoff)
            start = self._first.x
            multipliers = self._first.multipliers
        self.nodes = Nodes(on_piece(nlp, start), solve, task.rows, task.deadline)
        if self._first is None:
            self._root = usable(self.nodes.solve(task.lower, task.upper, start, multipliers, task.cutoff), task.cutoff)
        else:
            self._root = usable(self._first, task.cutoff)

    def run(self) -> bool:
        """Say if the tree was searched to its end."""
        task = self._task
        waiting: list[_Branch] = []
        node = self._root
        low, high = task.lower[self._columns], task.upper[self._columns]
        if node is not None and task.cutoff - node.objective > task.widest_gap * abs(task.cutoff or 1.0):
            return False
        while True:
            children = [] if node is None else self._children(node, low, high)
            for child in children[1:]:
                heapq.heappush(waiting, child)
            while waiting and waiting[0].parent.objective >= self._cutoff:
                heapq.heappop(waiting)
            if not (children or waiting):
                return True
            grace = 2 * len(self._columns) if np.isinf(self._cutoff) else 0
            if self.nodes.work >= task.work + grace or time.perf_counter() >= task.deadline:
                return False
            branch = children[0] if children else self._next(waiting)
            low = branch.low
            high = branch.high
            parent = branch.parent
            node = usable(
                self.nodes.solve(*self._box(low, high), parent.x, parent.multipliers, self._cutoff), self._cutoff
            )
            rise = (self._cutoff if node is None else node.objective) - parent.objective
            self._pseudocosts.learn(branch.position, branch.up, parent.x[self._columns[branch.position]] % 1, rise)

    def answer(self) -> Solution:
        """Return the best point as Ipopt leaves it, or else an infeasible one."""
        task = self._task
        best = self._best
        if best is None:
            x = task.start if self._root is None else self._root.x
            relaxed = self._first or replace(self._nlp.as_given(x), ending="stopped")
            return replace(relaxed, violations=np.append(relaxed.violations, 1.0))
        if not len(self._nlp.program.switches):
            return best
        rounded = np.rint(best.x[self._columns])  # the nodes kept to one piece
        solution = self._solve(*self._box(rounded, rounded), best.x, np.inf)
        return (
            solution
            if solution.meets(EXACT) and solution.objective <= best.objective + GAP * abs(best.objective)
            else best
        )

    def _next(self, waiting: list[_Branch]) -> _Branch:
        """With no point yet, the latest branch is the nearest to one."""
        if np.isfinite(self._cutoff):
            return heapq.heappop(waiting)
        latest = waiting.pop(max(range(len(waiting)), key=lambda position: waiting[position].number))
        heapq.heapify(waiting)
        return latest

    def _box(self, low: Array, high: Array) -> tuple[Array, Array]:
        lower, upper = self._task.lower.copy(), self._task.upper.copy()
        lower[self._columns] = low
        upper[self._columns] = high
        return lower, upper

    def _children(self, node: Solution, low: Array, high: Array) -> list[_Branch]:
        """Return a node's two branches, the more promising first. If it is whole, try it as a point instead."""
        x = node.x[self._columns].clip(low, high)
        miss = np.abs(x - np.rint(x))
        rise = self._pseudocosts.expected(x % 1).min(axis=0) @ (miss > NEARLY_INTEGER)
        if node is self._root or miss.max() <= NEARLY_INTEGER or node.objective + rise < self._cutoff:
            self._round(node, np.rint(x))
        fractional = miss > (NEARLY_INTEGER if miss.max() > NEARLY_INTEGER else 1e-9)
        if node.objective >= self._cutoff or not fractional.any():
            return []

        def side(position: int, up: int) -> tuple[Array, Array]:
            ends = low.copy(), high.copy()
            ends[1 - up][position] = np.floor(x[position]) + up
            return ends

        rises = self._pseudocosts.expected(x % 1)
        at = int(np.where(fractional, rises.prod(axis=0), -1.0).argmax())
        estimates = node.objective + rises[:, at]
        return sorted(_Branch(estimates[up], next(self._numbers), *side(at, up), node, at, up) for up in (0, 1))

    def _round(self, node: Solution, rounded: Array) -> None:
        """Try these values as a point. Whether or not that works, its multipliers show which of them cost something."""
        key = (rounded + 0.0).tobytes()
        if key not in self._tried:
            self._tried.add(key)
            solution = self.nodes.solve(
                *self._box(rounded, rounded), node.x, node.multipliers, self._cutoff, exactly=True
            )
            move = rounded - node.x[self._columns]
            blame = np.maximum(np.nan_to_num(solution.multipliers.reduced_costs[self._columns]) * move, 0.0)
            if usable(solution, self._cutoff, EXACT):
                self._best = solution
                self._cutoff = solution.objective - self._task.gap * abs(solution.objective) - 1e-12
                self._task.on_point(solution)
            if 0 < blame.sum() < np.inf:
                rise = min(self._cutoff - node.objective, 0.1 * abs(node.objective))
                rates = blame * (max(rise, 0.0) / blame.sum()) / np.abs(move).clip(0.05)
                self._pseudocosts.suspect(rates, np.abs(move) > NEARLY_INTEGER)


class _Pseudocosts:
    """Pseudocosts: how much the objective rose for each unit that an integer was pushed down or up."""

    def __init__(self, count: int) -> None:
        self._total, self._seen, self._dead_ends = np.zeros((3, 2, count))
        self._suspected = np.full(count, np.nan)

    def suspect(self, rates: Array, moved: Array) -> None:
        """Note what rounding seemed to cost. It stands in until an integer has been branched on."""
        self._suspected[moved] = np.fmax(rates, self._suspected / 2)[moved]

    def learn(self, position: int, up: int, fraction: float, rise: float) -> None:
        """Note what a branch cost. An infinite rise means that it had no point."""
        if np.isfinite(rise):
            self._total[up, position] += max(rise, 0.0) / max(abs(up - fraction), 0.05)
            self._seen[up, position] += 1
        else:
            self._dead_ends[up, position] += 1

    def expected(self, fraction: Array) -> Array:
        """Return the rise on the way down and up. A side without a point counts as ten times the usual."""
        usual = (self._total.sum() + 1e-12) / max(self._seen.sum(), 1)
        counts = self._seen + self._dead_ends
        guessed = np.where(np.isnan(self._suspected), usual, self._suspected + usual / 20)
        rates = np.where(counts > 0, (self._total + 10 * usual * self._dead_ends) / counts.clip(1), guessed)
        return (rates + 1e-3 * usual) * np.array([fraction, 1 - fraction])
