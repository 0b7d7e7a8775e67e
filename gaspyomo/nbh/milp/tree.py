"""Branch and bound that learns from its conflicts, as a SAT solver does.

The relaxation of a valve says next to nothing, so bounds cut off little, and cutting planes do not help. But the
multipliers of an LP that fails name the few choices that are to blame. This *conflict* rules out other nodes without an
LP, and lets the search jump back over the branches that had no part in it. Nothing here is a proof.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.highs import LpAnswer
from gaspyomo.nbh.milp.choices import Choices, Conflicts
from gaspyomo.nbh.milp.node_lp import NodeLp

FITS = 1e-6  # how far a binary may be from 1, or a row from its range as a share of its span
OVERSHOOT = 0.1  # of the cutoff: an LP goes so far beyond it, which gives a conflict with fewer choices
VALLEY = 2e-3  # of a leaf's cost: nodes that its multipliers show to gain less than this are in the same valley


class Leaf(NamedTuple):
    """A solution of the MILP, with the conflict that its multipliers give."""

    x: Array
    cost: float
    is_chosen: Array  # by member
    conflict: Conflicts | None


@dataclass
class Branching:
    """A node whose children each choose another member of one choice.

    Attributes:
        is_open: By member.
        answer: That of its LP, or of an ancestor's.
        members: Those that are left to try; the last comes next.
        reason: A mask of the members that were ruled out above it, and by which its children so far have failed.
    """

    is_open: Array
    answer: LpAnswer
    members: list[int]
    reason: Array


class Tree:
    """Depth-first searches of one MILP, each of which has the conflicts of the LPs before it.

    Args:
        lp: That of the MILP.
        choices: The tree adds to what they have learnt.
        on_lp: Is called after each LP, and may raise.
        is_forced: The choices on which it branches even where an LP's answer decides them. A leaf stands for its whole
            node, so it would hide their other members.
        is_preferred: The members that it tries first, such as those of a good solution.

    Attributes:
        cutoff: Nodes that cost this much are left out. It may be lowered between two leaves of a search.
    """

    def __init__(
        self,
        lp: NodeLp,
        choices: Choices,
        on_lp: Callable[[NodeLp], None],
        is_forced: Array | bool = False,
        is_preferred: Array | bool = False,
    ) -> None:
        self._lp = lp
        self._choices = choices
        self._on_lp = on_lp
        self._is_forced = is_forced
        self._is_preferred = is_preferred
        self._lasting = choices.conflicts
        self._conflicts = self._lasting  # with those that hold in the present search alone
        self._path: list[Branching] = []
        self._lps = 0
        self.cutoff = math.inf

    def leaves(self, is_open: Array, lps: float, deadline: float, patience: float = math.inf) -> Iterator[Leaf]:
        """Yield solutions under the cutoff.

        Args:
            is_open: The members that may be chosen.
            lps: How many it may solve.
            deadline: A value of time.perf_counter.
            patience: How many LPs it may solve after a leaf, without finding another.
        """
        self._conflicts = self._lasting
        self._path = []
        last_lp = self._lps + lps
        node = is_open
        answer = LpAnswer()
        out_of_patience = math.inf
        while self._lps < min(last_lp, out_of_patience):
            depth = len(self._path)
            if leaf := self._visit(node, answer, deadline):
                out_of_patience = self._lps + patience
                yield leaf
            if len(self._path) == depth and not self._backtrack(self._reason(node)):
                return
            node = self._next_child()
            answer = self._path[-1].answer

    def rule_out(self, is_open: Array) -> None:
        """Leave out from now on every solution that has only these members."""
        self._keep(Conflicts.against(~is_open))

    def rule_out_valley(self, leaf: Leaf) -> None:
        """Leave out from now on the nodes that a leaf's multipliers show to be no cheaper than it.

        The next leaf is then not the same solution with another mode for some valve that does not matter.
        """
        if leaf.conflict is not None:
            self._keep(leaf.conflict._replace(enough=leaf.cost - VALLEY * abs(leaf.cost) - leaf.conflict.base))

    def _visit(self, is_open: Array, known: LpAnswer, deadline: float) -> Leaf | None:
        """Branch at a node, unless it fails or is a leaf. `known` is an ancestor's answer."""
        choices = self._choices
        room = self._conflicts.room(is_open, self.cutoff)
        if (room <= 0).any():
            return None
        is_left = choices.without_doomed(is_open, self._conflicts, room)
        has_several = choices.sums(is_open) > 1
        members_left = np.where(has_several, choices.sums(is_left), np.inf)
        if (members_left <= 1).any():  # the conflicts decide a choice, so an LP can wait
            self._branch(is_open, known, int(members_left.argmin()), order=is_left)  # the doomed first: they cost no LP
            return None
        answer = self._solved(is_open, known, deadline)
        if answer.x is None or self._lp.cost(answer.x) >= self.cutoff:
            self._learn(answer, is_open)
            return None
        misses = self._misses(answer.x, is_left)
        nearest = choices.least(misses)
        is_undecided = ((misses[nearest] > FITS) | self._is_forced) & has_several
        if is_undecided.any():
            order = np.where(self._is_preferred & is_left, 0.0, misses)
            self._branch(is_open, answer, choices.most_urgent(is_undecided, is_left), order)
            return None
        is_chosen = np.isin(np.arange(len(is_open)), nearest)
        conflict = self._learn(answer, is_open)
        return Leaf(self._lp.expanded(answer.x, nearest), self._lp.cost(answer.x), is_chosen, conflict)

    def _solved(self, is_open: Array, known: LpAnswer, deadline: float) -> LpAnswer:
        """Return the answer of a node's LP. That of an ancestor serves if it has only open members."""
        if known.x is not None and self._lp.values(known.x)[~is_open].max(initial=0.0) <= FITS:
            return known
        answer = self._lp.solve(is_open, self.cutoff + OVERSHOOT * abs(self.cutoff), deadline)
        self._lps += 1
        self._on_lp(self._lp)
        return answer

    def _misses(self, x: Array, is_open: Array) -> Array:
        """Return how far each member is from an answer. Those that fit are all equally far."""
        is_roundable = self._choices.is_roundable[self._choices.choice_of]
        misses = np.where(is_roundable, self._lp.misses(x), 1 - self._lp.values(x))
        return np.where(is_open, misses.clip(FITS), np.inf)

    def _branch(self, is_open: Array, answer: LpAnswer, choice: int, order: Array) -> None:
        """Branch on a choice. The member with the least value in `order` comes first."""
        members = np.flatnonzero(is_open & (self._choices.choice_of == choice))
        members = members[np.argsort(order[members], kind="stable")][::-1]
        self._path.append(Branching(is_open, answer, members.tolist(), np.zeros_like(is_open)))

    def _next_child(self) -> Array:
        choice_of = self._choices.choice_of
        parent = self._path[-1]
        member = parent.members.pop()
        child = parent.is_open & (choice_of != choice_of[member])
        child[member] = True
        return child

    def _learn(self, answer: LpAnswer, is_open: Array) -> Conflicts | None:
        """Keep and return the conflict of a node's LP."""
        conflict = self._lp.conflict(answer, is_open)
        if conflict is not None:
            self._keep(conflict)
            cost = math.inf if answer.x is None else self._lp.cost(answer.x)
            self._choices.blame(conflict, is_open, min(self.cutoff, cost))
            if answer.is_infeasible:
                self._choices.conflicts = self._choices.conflicts.plus(conflict)
        return conflict

    def _keep(self, conflict: Conflicts) -> None:
        self._lasting = self._lasting.plus(conflict)
        self._conflicts = self._conflicts.plus(conflict)

    def _reason(self, is_open: Array) -> Array:
        """Return a mask of a few members that branches have ruled out, and by which a node fails.

        They are from the conflict that the path reached first, so that the search can jump back far.
        """
        at_root = self._path[0].is_open if self._path else is_open
        failing = self._conflicts.room(is_open, self.cutoff) <= 0
        members = np.flatnonzero(at_root & ~is_open)
        if not failing.any() or not len(members):
            return at_root & ~is_open
        depth = np.sum([branching.is_open for branching in self._path], axis=0)
        members = members[np.argsort(depth[members], kind="stable")]
        conflicts = Conflicts(*(part[failing] for part in self._conflicts))
        rises = conflicts.rises[:, members]
        room = conflicts.room(at_root, self.cutoff)
        lengths = (np.cumsum(rises, axis=1) - rises < room[:, None]).sum(axis=1)
        first = lengths.argmin()
        rises = rises[first, : lengths[first]]
        smallest = np.argsort(rises, kind="stable")
        is_needed = np.cumsum(rises[smallest]) > max(rises.sum() - room[first], 0.0)
        reason = np.zeros_like(is_open)
        reason[members[smallest[is_needed]]] = True
        return reason

    def _backtrack(self, reason: Array) -> bool:
        """Go up from a failed node to the last branch that is to blame and has a child left. Says if there is one."""
        while self._path:
            branching = self._path[-1]
            if (reason & branching.is_open).any():
                branching.reason |= reason & ~branching.is_open
                if branching.members:
                    return True
                reason = branching.reason
                self._conflicts = self._conflicts.plus(Conflicts.against(reason))
            self._path.pop()
        return False
