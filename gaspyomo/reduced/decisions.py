"""The operator's decision groups as arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Group:
    """The decisions of one group that the model leaves possible; there may be none."""

    id: str
    numbers: Array  # of these decisions, among all the network's
    links: Array
    allowed: Array  # decisions × these links × modes
    direction: Array  # decisions × these links: 1 for flow ≥ 0, −1 for flow ≤ 0, or 0

    def only(self, kept: Array | list[int]) -> "Group":
        """Return the group with just these of its decisions."""
        return Group(self.id, self.numbers[kept], self.links, self.allowed[kept], self.direction[kept])

    def breaches(self, mode: Array) -> Array:
        """Return, for each decision, how many links are in a mode that it does not allow."""
        return (~self.allowed[:, np.arange(len(self.links)), mode[self.links]]).sum(axis=1)

    def nearest(self, mode: Array, flow: Array) -> int:
        """Return the position of the decision that these modes, and then these flows, break least."""
        against = np.maximum(-self.direction * np.nan_to_num(flow[self.links]), 0.0).sum(axis=1)
        return int(np.lexsort((against, self.breaches(mode)))[0])

    def nearest_only(self, mode: Array, flow: Array) -> "Group":
        """Return the group with just that decision."""
        return self.only([self.nearest(mode, flow)]) if len(self.numbers) > 1 else self


def combinations(groups: Sequence[Group]) -> Iterator[tuple[Group, ...]]:
    """Yield the groups with one decision each, in every way."""
    return product(*([group.only([at]) for at in range(len(group.numbers))] for group in groups))


def narrowed(
    groups: Sequence[Group], allowed: Array, flow_min: Array, flow_max: Array
) -> tuple[tuple[Group, ...], Array, Array, Array]:
    """Drop the decisions that need a mode which is not allowed, and the modes and flows that no decision allows.

    A group with one decision left says no more than the links' limits then do.
    """
    groups, allowed, flow_min, flow_max = list(groups), allowed.copy(), flow_min.copy(), flow_max.copy()
    before = -1
    while before != (before := int(allowed.sum())):
        for number, group in enumerate(groups):
            has_mode = np.any(group.allowed & allowed[group.links], axis=2)
            groups[number] = group = group.only(np.flatnonzero(has_mode.all(axis=1)))
            if len(group.numbers):
                allowed[group.links] &= group.allowed.any(axis=0)
    for group in (group for group in groups if len(group.numbers)):
        idle = ~group.allowed[:, :, :-1].any(axis=2)  # a closed link's flow has either sign
        forward, backward = (group.links[((group.direction == way) | idle).all(axis=0)] for way in (1, -1))
        flow_min[forward], flow_max[backward] = flow_min[forward].clip(min=0), flow_max[backward].clip(max=0)
    return tuple(groups), allowed, flow_min, flow_max
