"""A nomination that grows with one delivery, or with one injection."""

import math
from dataclasses import dataclass, replace
from typing import Generic

from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.core.fields import Value
from gaspyomo.network.checks import comparable_supplies, connected_parts
from gaspyomo.network.data import N, NetworkData
from gaspyomo.network.elements import Node

Lines = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Loading(Generic[N]):
    """A nomination that grows with one delivery: that of the node `at`, or that of all demands together.

    Each node in `lines` supplies a + b·delivery. Flexible sources keep their ranges. Where one of them balances the
    network, fixed sources keep their nominations, and otherwise their shares. At an entry, the delivery is what enters.
    """

    network: N
    at: str | None
    nominated: float  # kg/s; of a range, the most
    lines: Lines

    @classmethod
    def of(cls, network: N, at: object = None) -> "Loading[N]":
        """Return the loading at a node, or of all demands."""
        nodes = {node.id: node for node in network.nodes}
        if at is None:
            wanted = {node.id: -node.supply_range[0] for node in network.nodes if node.is_sink}
            nominated = math.fsum(wanted.values())
            if not nominated:
                raise InputError(f"{network.name}: it has no demand to multiply; name a node to deliver at")
            lines = {name: (0.0, -demand / nominated) for name, demand in wanted.items()}
        elif (name := str(at)) not in nodes:
            raise InputError(f"there is no node {name!r} to deliver at; {suggestion(name, nodes)}")
        elif nodes[name].is_source:
            nominated = nodes[name].supply_range[1]
            lines = {name: (0.0, 1.0)}
        else:
            nominated = -nodes[name].supply_range[0] + 0.0
            lines = {name: (0.0, -1.0)}
        for part in connected_parts(network):
            lines |= _sources(network, part, lines, nominated)
        return cls(network, None if at is None else str(at), nominated, lines)

    @property
    def is_injection(self) -> bool:
        """Say if the gas enters at the node."""
        return self.at is not None and self.lines[self.at][1] > 0

    @property
    def usual(self) -> float:
        """A delivery of about the right size, at which no source has run dry."""
        demand = sum(-node.supply_range[0] for node in self.network.nodes if node.is_sink)
        dry = [-start / slope for start, slope in self.lines.values() if start > 0 > slope]
        return min([self.nominated or 0.1 * demand or 10.0, *(0.9 * delivery for delivery in dry)])

    def supply(self, name: str, delivery: Value) -> Value:
        """Return what one of the nodes in `lines` supplies."""
        return self.lines[name][0] + self.lines[name][1] * delivery

    def carrying(self, delivery: float) -> N:
        """Return the network with this delivery."""
        return self.between(delivery, delivery)

    def between(self, low_delivery: float, high_delivery: float, room: float = 1.0) -> N:
        """Return the network with the supplies' ranges for these deliveries. `room` is a factor on a source's most."""

        def loaded(node: Node) -> Node:
            low, high = sorted(self.supply(node.id, delivery) + 0.0 for delivery in (low_delivery, high_delivery))
            if node.id == self.at:  # a range does not grow with the fuel
                return node.supplying(low, high, as_range=self.is_injection)
            if node.is_source:
                return node.supplying(max(low, 0.0), room * max(high, 0.0))
            return node.supplying(low, high)

        return replace(
            self.network, nodes=tuple(loaded(node) if node.id in self.lines else node for node in self.network.nodes)
        )


def _worth_of_a_kg(network: NetworkData, nodes: list[Node]) -> dict[str, float]:
    """Return what one kg/s of each node's stated supply counts as in the balance of these nodes."""
    with_one_kg = []
    for node in nodes:
        supply = -1.0 if node.is_sink else 1.0
        with_one_kg.append(node.supplying(supply, supply))
    return {node.id: abs(low + high) / 2 for node, low, high in comparable_supplies(network, with_one_kg)}


def _sources(network: NetworkData, part: set[str], lines: Lines, nominated: float) -> Lines:
    """Return the lines of the fixed sources in one part of a network."""
    nodes = [node for node in network.nodes if node.id in part]
    worth = _worth_of_a_kg(network, nodes)
    growth = -math.fsum(lines[node.id][1] * worth[node.id] for node in nodes if node.id in lines)
    if not growth:
        return {}
    others = [node for node in nodes if node.id not in lines]
    held = -math.fsum(sum(node.supply_range) / 2 * worth[node.id] for node in others if node.is_sink)
    sources = [node for node in others if not node.is_sink and node.supply_range[1] > 0]
    fixed = {node.id: node.supply for node in sources if node.supply}
    if not sources and growth > 0:
        name = next(node.id for node in nodes if node.id in lines)
        raise InputError(f"no source can feed node {name!r}; give one a supply, or a range of them")
    if any(node.supply is None and node.working_volume is None for node in sources):  # a storage does not balance
        return {}
    total = held + growth * nominated
    if len(fixed) == len(sources):
        total = math.fsum(supply * worth[name] for name, supply in fixed.items())
    return {name: (supply / total * held, supply / total * growth) for name, supply in fixed.items()} if total else {}
