"""Switchable links that run side by side, or beside pipes. The DP cannot switch those."""

from collections import defaultdict

import numpy as np

from gaspyomo.reduced.reduction import Reduction


def twins(supernodes: Reduction) -> list[list[int]]:
    """Group the switchable links that run side by side: from or to one node, between the same supernodes.

    Switching one alone would only send its gas through the other.
    """
    problem, ends = supernodes.problem, supernodes.ends.T.tolist()
    groups: list[list[int]] = []
    left = np.setdiff1d(np.flatnonzero(problem.switchable), [back for _, back in problem.opposed]).tolist()
    for end in (0, 1):
        found = defaultdict(list)
        for link in left:
            found[int(problem.ends[end, link]), *ends[link]].append(link)
        groups += [group for group in found.values() if len(group) > 1]
        left = [group[0] for group in found.values() if len(group) == 1]
    return groups + [[link] for link in left]


def is_meshed(supernodes: Reduction) -> bool:
    """Say if any switchable link has a twin or a path of pipes beside it."""
    tails, heads = supernodes.ends
    return any(len(group) > 1 or tails[group[0]] == heads[group[0]] for group in twins(supernodes))
