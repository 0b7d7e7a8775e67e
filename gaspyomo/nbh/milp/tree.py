"""Branch and bound for a MILP whose binaries form *choices*: sets of which exactly one *member* is 1.

The relaxation of a valve says next to nothing, so bounds cut off little, and cutting planes do not help. Learning does.
The multipliers of an LP that fails name the few choices that are to blame, and this *conflict* then rules out other
nodes without an LP. A leaf gives a conflict too, so that the next one is not the same valley with another valve that
does not matter. Nothing here is a proof.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.highs import COST, DEVEX, INTEGRALITY, Highs, LpAnswer, Milp, dual_bound

FITS = 1e-6  # how far a binary may be from 1, or a row from its range as a share of its span
OVERSHOOT = 0.1  # of the cutoff: an LP goes so far beyond it, which gives a conflict with fewer choices
from gaspyomo.nbh.settings import E
VALLEY = E("VAL",2e-3)  # of a leaf's cost: nodes that its multipliers show to gain less than this are in the same valley
SAFETY = 0.01  # of the excess by which a node fails: a conflict needs as much, so that a tie rules nothing out
FIRST_BLAME = 0.1  # of each choice, before any conflict
ITERATIONS_PER_ROW = 20  # beyond this, the simplex method is cycling


class Conflicts(NamedTuple):
    """Reasons for which a node is of no use. Each member that the node rules out adds its rise to a conflict's bound.

    Attributes:
        rises: Conflicts × members.
        enough: The sum of rises from which a node fails, whatever the cutoff.
        base: The bound on the cost before any rise; −∞ where it says nothing of the cost.
    """

    rises: Array
    enough: Array
    base: Array

    @classmethod
    def one(cls, rises: Array, enough: float = math.inf, base: float = -math.inf) -> "Conflicts":
        return cls(rises[None], np.array([enough]), np.array([base]))

    def plus(self, other: "Conflicts") -> "Conflicts":
        return Conflicts(*map(np.concatenate, zip(self, other, strict=True)))

    def needed(self, cutoff: float) -> Array:
        """Return the sum of rises from which a node fails with this cutoff."""
        return np.minimum(self.enough, cutoff - self.base)


class Choices:
    """The choices that the MILPs of one network share, and what their trees have learnt about them.

    Attributes:
        sizes: How many members each has. Those of one choice are numbered in a row, from its entry in `firsts`.
        is_roundable: By choice: it has no cost, and shares no row with another such choice. It needs no branch as long
            as one of its members fits the rest of the LP's answer.
        choice_of: By member.
        blame: Each choice's share in all conflicts so far. A tree branches on the most blamed one first.
        conflicts: Those of infeasible LPs, which hardly differ from one MILP to the next.
    """

    def __init__(self, sizes: Sequence[int], is_roundable: Array) -> None:
        self.sizes = np.array(sizes, dtype=int)
        self.is_roundable = is_roundable
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.choice_of = np.repeat(np.arange(len(sizes)), self.sizes)
        self.blame = np.full(len(sizes), FIRST_BLAME)
        self.conflicts = Conflicts(np.zeros((0, len(self.choice_of))), np.zeros(0), np.zeros(0))

    def sums(self, values: Array) -> Array:
        """Return each choice's sum of values whose last axis is over the members."""
        return np.add.reduceat(values, self.firsts, axis=-1)

    def least(self, values: Array) -> Array:
        """Return each choice's member with the least value; of several, the first."""
        return np.lexsort((values, self.choice_of))[self.firsts]

    def narrowed(self, is_open: Array, conflicts: Conflicts, cutoff: float) -> Array | None:
        """Return the open members that lead into no conflict, or None if a choice has none left."""
        needed = conflicts.needed(cutoff)
        while (counts := self.sums(is_open)).all():
            room = needed - conflicts.rises @ ~is_open
            if (room <= 0).any():
                return None
            is_undecided = is_open & (counts > 1)[self.choice_of]
            near = conflicts.rises @ is_undecided >= room
            rises = conflicts.rises[near] * is_undecided
            if_chosen = self.sums(rises)[:, self.choice_of] - rises  # which rules out the others of its choice
            is_doomed = is_undecided & (if_chosen >= room[near, None]).any(axis=0)
            if not is_doomed.any():
                return is_open
            is_open = is_open & ~is_doomed
        return None


class ChoiceTerms(NamedTuple):
    """What the choices add to the rows. A *term* is one choice in one row, and has an entry for each member."""

    row: Array
    member: Array
    factor: Array
    term: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array, choices: Choices) -> "ChoiceTerms":
        """Return those of a matrix that is rows × members."""
        entries = matrix.tocoo()
        count = max(len(choices.sizes), 1)
        rows, chosen = np.divmod(np.unique(entries.row.astype(int) * count + choices.choice_of[entries.col]), count)
        sizes = choices.sizes[chosen]
        term = np.repeat(np.arange(len(rows)), sizes)
        member = (choices.firsts[chosen] - np.cumsum(sizes) + sizes)[term] + np.arange(len(term))
        return cls(rows[term], member, matrix[rows[term], member] if len(term) else np.zeros(0), term)

    def ranges(self, rows: int) -> Array:
        """Return the least and the most that the choices add to each of so many rows."""
        firsts = np.flatnonzero(np.diff(self.term, prepend=-1))
        ends = (extreme.reduceat(self.factor, firsts) for extreme in (np.minimum, np.maximum))
        return np.array([np.bincount(self.row[firsts], end, rows) for end in ends])


class NodeLp:
    """The LP of a tree's nodes: its MILP without the fixed columns, and without the rows that cannot bind.

    Args:
        milp: Its columns have finite ranges, and a row makes each choice's binaries sum to 1.
        choices: The members of each choice.
        binaries: The column of each member.
    """

    def __init__(self, milp: Milp, choices: Choices, binaries: Array) -> None:
        columns, rows, matrix = milp.arrays()
        columns[INTEGRALITY] = 0
        is_free = columns[0] != columns[1]
        self._free = np.flatnonzero(is_free)
        self._fixed = np.where(is_free, 0.0, columns[0])
        self._constant = float(columns[COST] @ self._fixed)
        self._columns = columns[:, is_free]
        self._binaries = np.searchsorted(self._free, binaries)
        rows = rows - matrix @ self._fixed
        matrix = matrix[:, self._free].tocsr()

        low, high = self._row_ranges(matrix, choices)
        tolerance = 1e-7 * (1 + np.abs(low) + np.abs(high))
        binds = (low < rows[0] - tolerance) | (high > rows[1] + tolerance)
        binds |= (rows[0] == rows[1]) & (np.diff(matrix[:, self._binaries].indptr) > 0)  # the sums that make choices
        self._rows = rows[:, binds]
        self._span = (high - low + tolerance)[binds]
        self._matrix = matrix[binds]
        self._transposed = self._matrix.T.tocsr()
        self._terms = ChoiceTerms.of(self._matrix[:, self._binaries], choices)
        self._is_open = np.ones(len(binaries), dtype=bool)
        self.height = len(self._span)
        options = {"simplex_dual_edge_weight_strategy": DEVEX, "presolve": "off"}
        options["simplex_iteration_limit"] = ITERATIONS_PER_ROW * (self.height + 100)
        self.highs = Highs(self._columns, self._rows, self._matrix.tocsc(), **options)

    def solve(self, is_open: Array, cutoff: float, deadline: float) -> LpAnswer:
        """Solve with only these members. It may stop once the cost is sure to pass the cutoff."""
        changed = np.flatnonzero(is_open != self._is_open)
        self._is_open = is_open
        self.highs.set_ranges(self._binaries[changed], np.zeros(len(changed)), is_open[changed])
        return self.highs.solve_again(cutoff - self._constant, deadline)

    def cost(self, x: Array) -> float:
        """Return the MILP's objective at an answer."""
        return float(self._columns[COST] @ x) + self._constant

    def values(self, x: Array) -> Array:
        """Return each member's value in an answer."""
        return x[self._binaries]

    def misses(self, x: Array) -> Array:
        """Return for each member by what share of its span a row is missed, if it is chosen and all else stays."""
        row, member, factor, term = self._terms
        present = np.bincount(term, factor * self.values(x)[member])
        sums = (self._matrix @ x)[row] - present[term] + factor
        low, high = self._rows[:, row]
        misses = np.zeros(len(self._binaries))
        np.maximum.at(misses, member, np.maximum(low - sums, sums - high) / self._span[row])
        return misses

    def expanded(self, x: Array, chosen: Array) -> Array:
        """Return all of the MILP's columns for an answer, with these members chosen."""
        columns = self._fixed.copy()
        columns[self._free] = x
        columns[self._free[self._binaries]] = 0.0
        columns[self._free[self._binaries[chosen]]] = 1.0
        return columns

    def conflict(self, answer: LpAnswer, is_open: Array) -> Conflicts | None:
        """Return what the multipliers of a node's answer say about other nodes, if there are any."""
        if answer.multipliers is None:
            return None
        cost = self._columns[COST] * (not answer.is_infeasible)
        bound, reduced = dual_bound(cost, self._columns[:2], self._rows, self._transposed, answer.multipliers)
        rises = (-reduced[self._binaries]).clip(0)
        if not answer.is_infeasible:
            return Conflicts.one(rises, base=bound + self._constant)
        excess = bound + rises @ ~is_open
        return Conflicts.one(rises, enough=SAFETY * excess - bound) if excess > 0 else None

    def _row_ranges(self, matrix: sparse.csr_array, choices: Choices) -> Array:
        ranges = self._columns[:2].copy()
        ranges[:, self._binaries] = 0.0
        middle = matrix @ ranges.mean(axis=0)
        half = abs(matrix) @ np.abs(ranges[1] - ranges[0]) / 2
        return ChoiceTerms.of(matrix[:, self._binaries], choices).ranges(len(middle)) + [middle - half, middle + half]


class Leaf(NamedTuple):
    """A solution of the MILP, with the conflict that its multipliers give."""

    x: Array
    cost: float
    is_chosen: Array  # by member
    conflict: Conflicts | None


class Tree:
    """Depth-first searches of one MILP, each of which has the conflicts of those before it.

    Args:
        lp: That of the MILP.
        choices: The tree adds to what they have learnt.
        on_node: Is called after each LP, and may raise.

    Attributes:
        cutoff: Nodes that cost this much are left out. It may be lowered between two leaves of a search.
        has_ended: The last search left no node.
    """

    def __init__(self, lp: NodeLp, choices: Choices, on_node: Callable[[NodeLp], None]) -> None:
        self.lp = lp
        self._choices = choices
        self._on_node = on_node
        self._conflicts = choices.conflicts
        self.cutoff = math.inf
        self.has_ended = False

    def leaves(self, is_open: Array, nodes: float, deadline: float, is_forced: Array | bool = False) -> Iterator[Leaf]:
        """Yield solutions under the cutoff.

        Args:
            is_open: The members that may be chosen.
            nodes: How many LPs it may solve.
            deadline: A value of time.perf_counter.
            is_forced: The choices on which it branches even where an LP's answer decides them. A leaf stands for its
                whole node, so it would hide their other members.
        """
        choices = self._choices
        waiting = [(is_open, -math.inf)]
        self.has_ended = False
        while waiting and nodes > 0:
            members, bound = waiting.pop()
            node = choices.narrowed(members, self._conflicts, self.cutoff) if bound < self.cutoff else None
            if node is None:
                continue
            answer = self.lp.solve(node, self.cutoff + OVERSHOOT * abs(self.cutoff), deadline)
            self._on_node(self.lp)
            nodes -= 1
            if answer.x is None or (cost := self.lp.cost(answer.x)) >= self.cutoff:
                self._learn(answer, node)
                continue
            misses = self._misses(answer.x, node)
            nearest = choices.least(misses)
            is_undecided = (misses[nearest] > FITS) | (is_forced & (choices.sums(node) > 1))
            if is_undecided.any():
                waiting += [(child, cost) for child in self._children(node, misses, is_undecided)]
                continue
            is_chosen = np.isin(np.arange(len(node)), nearest)
            yield Leaf(self.lp.expanded(answer.x, nearest), cost, is_chosen, self.lp.conflict(answer, node))
        self.has_ended = not waiting

    def rule_out(self, is_open: Array) -> None:
        """Leave out from now on every solution that has only these members."""
        self._conflicts = self._conflicts.plus(Conflicts.one(1.0 * ~is_open, enough=np.count_nonzero(~is_open)))

    def rule_out_valley(self, leaf: Leaf) -> None:
        """Leave out from now on the nodes that a leaf's multipliers show to be no cheaper than it."""
        if leaf.conflict is not None:
            enough = leaf.cost - VALLEY * abs(leaf.cost) - leaf.conflict.base
            self._conflicts = self._conflicts.plus(leaf.conflict._replace(enough=enough))

    def _misses(self, x: Array, is_open: Array) -> Array:
        """Return how far each member is from the answer. Those that fit are all equally far."""
        is_roundable = self._choices.is_roundable[self._choices.choice_of]
        misses = np.where(is_roundable, self.lp.misses(x), 1 - self.lp.values(x))
        return np.where(is_open, misses.clip(FITS), np.inf)

    def _children(self, is_open: Array, misses: Array, is_undecided: Array) -> Iterator[Array]:
        """Yield a node for each member of the most blamed choice. The one that is nearest to the answer comes last."""
        choices = self._choices
        choice = np.where(is_undecided, choices.blame / choices.sums(is_open), 0.0).argmax()
        members = np.flatnonzero(is_open & (choices.choice_of == choice))
        for member in members[np.argsort(misses[members], kind="stable")][::-1].tolist():
            child = is_open & (choices.choice_of != choice)
            child[member] = True
            yield child

    def _learn(self, answer: LpAnswer, is_open: Array) -> None:
        """Keep the conflict by which a node has no solution under the cutoff, and blame its choices."""
        conflict = self.lp.conflict(answer, is_open)
        if conflict is None:
            return
        choices = self._choices
        needed = max(float(conflict.needed(self.cutoff)[0]), 1e-300)
        choices.blame += choices.sums(conflict.rises[0] * ~is_open).clip(max=needed) / needed
        self._conflicts = self._conflicts.plus(conflict)
        if answer.is_infeasible:
            choices.conflicts = choices.conflicts.plus(conflict)
