"""A MILP's binaries as *choices*, of which exactly one *member* is 1, and the conflicts between them.

A node of a tree is a mask over all members: those that are still open.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array

FADING = 0.97  # of the blame, with each new conflict
LEAST_BLAME = 0.1  # of any choice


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
        """Return a single conflict."""
        return cls(rises[None], np.array([enough]), np.array([base]))

    @classmethod
    def against(cls, members: Array) -> "Conflicts":
        """Return the conflict of the nodes that rule out all members in this mask."""
        return cls.one(1.0 * members, enough=float(members.sum()))

    def plus(self, other: "Conflicts") -> "Conflicts":
        """Return these and the others."""
        return Conflicts(*map(np.concatenate, zip(self, other, strict=True)))

    def room(self, is_open: Array, cutoff: float) -> Array:
        """Return how much further each one's bound would have to rise for a node to fail; 0 or less if it does."""
        return np.minimum(self.enough, cutoff - self.base) - self.rises @ (1.0 - is_open)


class Choices:
    """The choices that the MILPs of one network share, and what their trees have learnt about them.

    Attributes:
        sizes: How many members each has. Those of one choice are numbered in a row, from its entry in `firsts`.
        is_roundable: By choice: it has no cost, and shares no row with another such choice. It needs no branch as long
            as one of its members fits the rest of an LP's answer.
        choice_of: By member.
        conflicts: Those of infeasible LPs, which hardly differ from one MILP to the next.
    """

    def __init__(self, sizes: Sequence[int], is_roundable: Array) -> None:
        self.sizes = np.array(sizes, dtype=int)
        self.is_roundable = is_roundable
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.choice_of = np.repeat(np.arange(len(sizes)), self.sizes)
        self.conflicts = Conflicts(np.zeros((0, len(self.choice_of))), np.zeros(0), np.zeros(0))
        self._blame = np.zeros(len(sizes))

    def sums(self, values: Array) -> Array:
        """Return each choice's sum of values whose last axis is over the members."""
        return np.add.reduceat(values, self.firsts, axis=-1)

    def least(self, values: Array) -> Array:
        """Return each choice's member with the least value; of several, the first."""
        return np.lexsort((values, self.choice_of))[self.firsts]

    def without_doomed(self, is_open: Array, conflicts: Conflicts, room: Array) -> Array:
        """Return the open members that can be chosen within the `room` that each conflict has left."""
        is_undecided = is_open & (self.sums(is_open) > 1)[self.choice_of]
        near = conflicts.rises @ (1.0 * is_undecided) >= room
        rises = conflicts.rises[near] * is_undecided
        if_chosen = self.sums(rises)[:, self.choice_of] - rises  # which rules out the others of its choice
        return is_open & ~(is_undecided & (if_chosen >= room[near, None]).any(axis=0))

    def blame(self, conflict: Conflicts, is_open: Array, cutoff: float) -> None:
        """Blame each choice by its share in the conflict by which a node fails."""
        needed = max(float(conflict.room(np.ones_like(is_open), cutoff)[0]), 1e-300)
        self._blame = FADING * self._blame + self.sums(conflict.rises[0] * ~is_open).clip(max=needed) / needed

    def most_urgent(self, is_undecided: Array, is_open: Array) -> int:
        """Return the choice in this mask that has the most blame for each of its open members."""
        return int(np.where(is_undecided, (self._blame + LEAST_BLAME) / self.sums(is_open), 0.0).argmax())
