"""Supply against demand, in each connected part of a network."""

import logging
import math
from dataclasses import replace
from typing import Any

import networkx as nx

from gaspyomo.base.display import ASSUMED
from gaspyomo.base.errors import InputError
from gaspyomo.network.data import N, NetworkData
from gaspyomo.network.elements import Station
from gaspyomo.network.nodes import Node

logger = logging.getLogger(__name__)

ROUNDING = 1e-3  # the largest miss, relative to the demand, that rounded nominations explain
NOISE = 1e-11  # what floating point explains
ROOM_FOR_FUEL = 2  # a factor on the bound of a source that may be cut; a row holds it to its share of the fuel


def parts(network: NetworkData) -> list[set[str]]:
    """Return the node ids of each connected part."""
    graph = nx.Graph()
    graph.add_nodes_from(node.id for node in network.nodes)
    graph.add_edges_from((arc.from_node, arc.to_node) for arc in network.pipes + network.links)
    return list(nx.connected_components(graph))


def burners(network: NetworkData) -> list[Station]:
    """Return the stations that can take fuel from the network."""
    return [station for station in network.stations if station.fuel_from is not None and "active" in station.modes]


def growing_sources(network: NetworkData) -> dict[str, tuple[list[str], list[str]]]:
    """Return the fixed sources that grow by one factor to cover some stations' fuel, and those stations.

    There is an entry, under its first source, for each connected part that burns gas and has no flexible supply.
    """
    found, burning = {}, burners(network) if network.objective != "curtailment" else []
    for part in parts(network) if burning else ():
        nodes = [node for node in network.nodes if node.id in part]
        sources = [node.id for node in nodes if (node.supply or 0.0) > 0]
        stations = [station.id for station in burning if station.fuel_from in part]
        if sources and stations and not any(low < high for low, high in (node.supply_range for node in nodes)):
            found[sources[0]] = sources, stations
    return found


def supply_limits(network: NetworkData) -> dict[str, tuple[float, float] | tuple[None, None]]:
    """Return each node's range of supplies, or None twice where it is fixed. Under curtailment, none is."""
    found: dict[str, Any] = {node.id: (node.supply_min, node.supply_max) for node in network.nodes}
    if network.objective == "curtailment":
        most = ROOM_FOR_FUEL if burners(network) else 1
        found |= {n.id: (min(n.supply, 0.0), most * max(n.supply, 0.0)) for n in network.nodes if n.supply}
    return found


def balanced(network: N) -> N:
    """Return the network with rounded nominations scaled to balance, or refuse a larger miss."""
    if network.objective == "curtailment":
        return network
    nodes = {node.id: node for node in network.nodes}
    scaled: dict[str, Node] = {}
    for part in parts(network):
        where = "" if len(part) == len(nodes) else f" in the part of the network with node {min(part)!r}"
        scaled |= _scaled_sources([nodes[name] for name in part], where)
    return replace(network, nodes=tuple((nodes | scaled).values())) if scaled else network


def _scaled_sources(nodes: list[Node], where: str) -> dict[str, Node]:
    least, most = zip(*(node.supply_range for node in nodes), strict=True)
    closest = least if math.fsum(least) > 0 else most if math.fsum(most) < 0 else ()
    excess = math.fsum(closest)
    demand = -math.fsum(supply for supply in closest if supply < 0)
    if abs(excess) <= NOISE * demand:
        return {}
    miss = (
        f"supply {'exceeds' if excess > 0 else 'falls short of'} demand by {abs(excess):.6g} kg/s{where} "
        f"({demand + excess:.8g} against {demand:.8g})"
    )
    sources = {node: node.supply_range[0] for node in nodes if node.supply is not None and node.supply > 0}
    total = math.fsum(sources.values())
    if abs(excess) > ROUNDING * demand * (1 + 1e-9) or total <= abs(excess):
        raise InputError(f"the nomination is unbalanced: {miss}")
    logger.warning("%s; the sources were scaled by %.9f to fit", miss, 1 - excess / total, extra=ASSUMED)
    return {node.id: node.scaled(1 - excess / total) for node in sources}
