"""Solve the nodes of a branch and bound.

A node differs from its parent in one bound, so sequential quadratic programming from the parent's last model ends in
two or three steps, at a tenth of Ipopt's time. Ipopt takes the nodes on which that breaks down, and large programs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gaspyomo.nlp.ipopt import Multipliers, Nlp, Solution
from gaspyomo.nlp.program import Array
from gaspyomo.nlp.tree.equations import Breakdown
from gaspyomo.nlp.tree.quadratic import Quadratic

RELAXED, EXACT = 1e-4, 1e-7  # violations: enough to guide the branching, and to count as a point
AS_DEAR = 350  # free directions, at which one quadratic model takes as long as a solve by Ipopt
MOST_COLUMNS = 2000  # the first model is dense in all of them
NEAR, THERE = 0.03, 1e-4  # the last scaled step of a node, and of a point; the objective is right to its cube
DOUBT = 1.0  # how far the scaled objective may still fall after a step of length 1
STEPS = 15
PATIENCE = 3  # breakdowns more than successes, after which Ipopt takes all nodes

Solve = Callable[[Array, Array, Array, float], Solution]
"""From lower bounds, upper bounds, a start and a cutoff."""


class Node(NamedTuple):
    """A local optimum within some bounds."""

    objective: float
    x: Array
    solution: Solution | None = None  # if it is Ipopt's
    model: Quadratic | None = None
    prices: Array | None = None  # of the model's last step
    multipliers: Array | None = None  # that the model was made with


class Nodes:
    """`work` counts what was spent, in solves by Ipopt. `rows` is a mask of the rows that matter, by default all."""

    def __init__(self, nlp: Nlp, lower: Array, upper: Array, start: Array, whole: Array, rows: Array | None) -> None:
        self._nlp, self.work = nlp, 0.0
        self._sub = sub = nlp.subproblem(lower, upper, start, rows)
        self._scale, self._credit = abs(nlp.program.row_scale[-1]), 0
        if sub is not None and (count := len(sub.columns)):
            self._firm = np.flatnonzero(whole[sub.columns])
            self._weights = np.full(count, 0.1)  # of each column in the length of a step: a linear one matters little
            self._weights[np.append(*sub.hessianstructure())] = 1.0
            self._weights[self._firm] /= 3
            self._model_work = 0.05 + ((count - np.sum(sub.row_lower == sub.row_upper)) / AS_DEAR) ** 2
            self._credit = PATIENCE if self._model_work < 0.7 and count <= MOST_COLUMNS else 0

    def near(self, x: Array, multipliers: Multipliers) -> Node:
        """Return a parent for a first node: a local optimum within other bounds."""
        return self._modelled(Node(np.inf, x), multipliers)

    def of(self, found: Solution, cutoff: float, *, exactly: bool = False) -> Node | None:
        """Return an answer of Ipopt's as a node, or None if it is of no use."""
        self.work += 1
        if not (found.meets(EXACT if exactly else RELAXED) and found.objective < cutoff):
            return None
        node = Node(found.objective, found.x, found)
        return node if exactly else self._modelled(node, found.multipliers)

    def solve(
        self, by_ipopt: Solve, lower: Array, upper: Array, parent: Node, cutoff: float, *, exactly: bool = False
    ) -> Node | None:
        """Return the local optimum near the parent's, or None if there is none under the cutoff."""
        try:
            return self._quickly(lower, upper, parent, cutoff, exactly)
        except Breakdown:
            return self.of(by_ipopt(lower, upper, parent.x, cutoff), cutoff, exactly=exactly)

    def may_reach(self, lower: Array, upper: Array, start: Array, multipliers: Multipliers, cutoff: float) -> bool:
        """Say if a solve from this start could end under the cutoff. The multipliers are those of a point near it."""
        try:
            return self._quickly(lower, upper, self.near(start, multipliers), cutoff, False) is not None
        except Breakdown:
            return True

    def glance(self, lower: Array, upper: Array, parent: Node) -> float | None:
        """Guess the objective within these bounds from the parent's model, if it has one."""
        if parent.model is None or not self._credit:
            return None
        self.work += self._model_work / 6
        try:
            box = self._box(lower, upper)
            step = box and parent.model.step(*box, self._firm, parent.prices)
        except Breakdown:
            return None
        return np.inf if not step or step.miss > RELAXED else step.objective / self._scale

    def _quickly(self, lower: Array, upper: Array, parent: Node, cutoff: float, exactly: bool) -> Node | None:
        if parent.model is None or not self._credit:
            raise Breakdown
        self._credit -= 1
        with np.errstate(all="ignore"):
            found = self._by_steps(lower, upper, parent, cutoff * self._scale, exactly)
        self._credit = min(self._credit + 2, 3 * PATIENCE)
        return found

    def _modelled(self, node: Node, known: Multipliers) -> Node:
        if (sub := self._sub) is None or not self._credit:
            return node
        multipliers = self._nlp.program.scaled_multipliers(known.duals)[sub.rows]
        try:
            with np.errstate(all="ignore"):
                model = Quadratic(sub, node.x[sub.columns] / sub.size, multipliers)
        except Breakdown:
            self._credit -= 1
            return node
        return node._replace(model=model, multipliers=multipliers)

    def _box(self, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        """Return the bounds of the scaled columns, or None if presolve's contradict them."""
        sub = self._sub
        assert sub is not None
        lower, upper = np.maximum(lower, sub.reduced.lower), np.minimum(upper, sub.reduced.upper)
        if (lower - upper > 1e-6 * self._nlp.program.size).any():
            return None
        return np.minimum(lower, upper)[sub.columns] / sub.size, upper[sub.columns] / sub.size

    def _by_steps(self, lower: Array, upper: Array, parent: Node, cutoff: float, exactly: bool) -> Node | None:
        sub, model, prices, multipliers = self._sub, parent.model, parent.prices, parent.multipliers
        assert sub is not None and model is not None and multipliers is not None
        if (box := self._box(lower, upper)) is None:
            return None
        miss, expected = np.inf, -np.inf
        for number in range(STEPS):
            self.work += self._model_work / 6
            if (step := model.step(*box, self._firm, prices)) is None:
                return None
            length = float(np.abs(step.change * self._weights).max())
            y = np.clip(model.y + step.change / max(length, 1.0), *box)
            if step.miss > 0.1 * RELAXED:
                if number and (step.miss > 0.5 * miss or length < 0.1):
                    return None
                miss, expected, prices = step.miss, -np.inf, None
            elif step.objective - cutoff > length * (4 * abs(step.objective - expected) + length / 2 + DOUBT):
                return None
            elif length < (THERE if exactly else NEAR):
                x = np.clip(sub.expand(y), lower, upper)
                objective, violations = self._nlp.assess(x) if exactly else (step.objective / self._scale, np.zeros(1))
                if violations.max(initial=0.0) > EXACT:
                    raise Breakdown
                node = Node(objective, x, None, model, step.prices, multipliers)
                return node if objective * self._scale < cutoff else None
            else:
                expected, prices, multipliers = step.objective, step.prices, model.multipliers(step)
            self.work += self._model_work
            model = Quadratic(sub, y, multipliers, model)
        raise Breakdown
