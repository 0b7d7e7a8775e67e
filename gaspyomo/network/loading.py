"""A nomination that grows with one delivery: that of a node, or that of all demands together."""

import math
from dataclasses import dataclass, replace
from typing import Generic

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.base.fields import Value
from gaspyomo.network.balance import parts
from gaspyomo.network.data import N
from gaspyomo.network.nodes import Node


@dataclass(frozen=True)
class Loading(Generic[N]):
    """Each node in `lines` supplies a + b·delivery.

    Flexible sources keep their ranges. Where one balances, fixed sources keep their nominations, and else their shares.
    """

    network: N
    at: str | None
    nominated: float  # kg/s; of a demand with a range, the most
    lines: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, network: N, at: object = None) -> "Loading[N]":
        """Return the loading at a node, or of all demands."""
        nodes = {node.id: node for node in network.nodes}
        if at is None:
            wanted = {node.id: -node.supply_range[0] for node in network.nodes if node.is_sink}
            if not (nominated := math.fsum(wanted.values())):
                raise InputError(f"{network.name}: it has no demand to multiply; name a node to deliver at")
            lines = {name: (0.0, -demand / nominated) for name, demand in wanted.items()}
        elif (name := str(at)) not in nodes:
            raise InputError(f"there is no node {name!r} to deliver at; {suggestion(name, nodes)}")
        elif nodes[name].supply_range[0] >= 0 and nodes[name].supply_range[1] > 0:
            raise InputError(f"node {name!r} is a source; name a node to deliver at")
        else:
            nominated, lines = -nodes[name].supply_range[0] + 0.0, {name: (0.0, -1.0)}
        for part in parts(network):
            lines |= _sources([node for node in network.nodes if node.id in part], lines, nominated)
        return cls(network, None if at is None else str(at), nominated, lines)

    def supply(self, name: str, delivery: Value) -> Value:
        """Return what one of the nodes in `lines` supplies."""
        return self.lines[name][0] + self.lines[name][1] * delivery

    def carrying(self, delivery: float) -> N:
        """Return the network with this delivery."""
        return self.between(delivery, delivery)

    def between(self, least: float, most: float, room: float = 1.0) -> N:
        """Return the network with the supplies' ranges for these deliveries. `room` is a factor on a source's most."""

        def loaded(node: Node) -> Node:
            low, high = sorted(self.supply(node.id, delivery) + 0.0 for delivery in (least, most))
            return node.supplying(low, high * room if high > 0 else high)

        return replace(self.network, nodes=tuple(loaded(n) if n.id in self.lines else n for n in self.network.nodes))


def _sources(
    nodes: list[Node], lines: dict[str, tuple[float, float]], nominated: float
) -> dict[str, tuple[float, float]]:
    """Return the lines of the fixed sources in one part of a network."""
    if not (growth := -math.fsum(lines[node.id][1] for node in nodes if node.id in lines)):
        return {}
    others = [node for node in nodes if node.id not in lines]
    held = -math.fsum(sum(node.supply_range) / 2 for node in others if node.is_sink)
    sources = [node for node in others if not node.is_sink and node.supply_range[1] > 0]
    fixed = {node.id: node.supply for node in sources if node.supply}
    if not sources:
        name = next(node.id for node in nodes if node.id in lines)
        raise InputError(f"no source can feed node {name!r}; give one a supply, or a range of them")
    if any(node.supply is None and node.working_volume is None for node in sources):  # a storage does not balance
        return {}
    total = math.fsum(fixed.values()) if len(fixed) == len(sources) else held + growth * nominated
    return {name: (own / total * held, own / total * growth) for name, own in fixed.items()} if total else {}
